"""A linear solve with a first-order bound on its rounding error."""

import numpy as np


def solve_with_bound(
    system: np.ndarray,
    sizes: np.ndarray,
    right: np.ndarray,
    right_sizes: np.ndarray,
    by: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """right @ inverse(system) @ by, and how it moves with the terms that the sizes add up.

    Callers replace the first equation by the sum of all, whose coefficients they know accurately.
    """
    inverse = np.linalg.inv(system)
    row, column = right[..., None, :] @ inverse, inverse @ by[..., None]
    error = (right_sizes[..., None, :] + np.abs(row) @ sizes) @ np.abs(column)
    return (row @ by[..., None])[..., 0, 0], error[..., 0, 0]
