"""Quantiles of a distribution function that is known only to within an error, and may jump."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.model import NoAnswerError

_STRIDE = 2.9
_MOST_STRIDES = 60


def quantile(
    cdf: Callable[[np.ndarray], Estimate], probability: float, scale: float
) -> tuple[float, float]:
    """The least x with cdf(x) >= probability, and how far from it the errors of cdf allow it to be.

    The bracket's ends are `scale` times powers of 2.9, so that searches on one `Inverse` share
    its transform values.
    """

    def reached(points: np.ndarray | list[float]) -> np.ndarray:
        values, errors = cdf(np.asarray(points))
        return values + np.minimum(errors, 1e-9) >= probability

    if reached([0.0])[0]:
        return 0.0, 0.0
    power = 0
    while not reached([scale * _STRIDE**power])[0] and power < _MOST_STRIDES:
        power += 1
    while reached([scale * _STRIDE ** (power - 1)])[0] and power > -_MOST_STRIDES:
        power -= 1
    low, high = scale * _STRIDE ** (power - 1), scale * _STRIDE**power
    if power == -_MOST_STRIDES:
        return high, high
    while high - low > 1e-12 * high:
        points = np.linspace(low, high, 12)
        first = 1 + np.append(reached(points[1:-1]), True).argmax()
        low, high = points[first - 1], points[first]
    # The cdf takes a point just short of a jump to be on it, so the search stops that much early.
    found = high * (1 + SNAP)
    if abs(float(f"{found:.7g}") - found) < 2 * SNAP * found:
        found = float(f"{found:.7g}")
    for offsets in found * np.array([np.geomspace(3e-9, 1e-5, 12), np.geomspace(2e-5, 0.5, 12)]):
        below, below_errors = cdf(found - offsets)
        above, above_errors = cdf(found + offsets)
        sure = (below + below_errors < probability) & (above - above_errors >= probability)
        if sure.any():
            return found, float(offsets[sure.argmax()])
    if power == _MOST_STRIDES or probability > 1 - 1e-8:
        raise NoAnswerError(f"the quantile at {probability} lies too far out in the tail to find")
    return found, found
