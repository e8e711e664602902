"""Arrays whose first axis is the level, and which end where their mass does."""

import numpy as np


def padded(masses: np.ndarray, levels: int) -> np.ndarray:
    """A copy with zeros added on top, to make at least so many levels."""
    result = np.zeros((max(levels, len(masses)), *masses.shape[1:]), masses.dtype)
    result[: len(masses)] = masses
    return result


def added(total: np.ndarray, part: np.ndarray, low: int = 0) -> np.ndarray:
    """`total`, changed in place if it is long enough, plus masses that start at level `low`."""
    if len(total) < low + len(part):
        total = padded(total, low + len(part))
    total[low : low + len(part)] += part
    return total
