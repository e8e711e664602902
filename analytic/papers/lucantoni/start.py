"""The level at time 0, and its transform U_0."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.linalg import matrix_power
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.matrices import substitute
from bmapq.analytic.papers.common.transforms import numbers
from bmapq.model import InputError

InitialTransform = Callable[[np.ndarray], np.ndarray]
"""From a matrix X, or a stack, to U_0(X) = sum_i diag(r_i) X^i, where r_i = P(level i | phase)."""


def at_level(level: int) -> InitialTransform:
    return lambda X: matrix_power(X, level)


def initial_transform(level: int, phases: int, law: ArrayLike | None) -> InitialTransform:
    """U_0 for the caller's `initial_levels`, or for the one `level` if there are none."""
    if law is None:
        return at_level(level)
    table = numbers("initial_levels", law)
    if table.shape[1:] not in ((), (phases,)) or not table.ndim:
        raise InputError(
            f"must list the probabilities of levels 0, 1, ..., or have a row of {phases} for each "
            "level: its probability given each phase",
            "initial_levels",
        )
    if not ((table >= 0).all() and (np.abs(table.sum(axis=0) - 1) < 1e-9).all()):
        raise InputError(
            "must not be negative, and must sum to 1 over the levels", "initial_levels"
        )
    rows = np.broadcast_to(table.reshape(len(table), -1), (len(table), phases))
    return partial(substitute, rows[:, None, :] * np.eye(phases))
