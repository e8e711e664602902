"""Quantiles of a distribution function that is known only to within an error, and may jump."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.model import NoAnswerError

_STRIDE = 2.9
_MOST_STRIDES = 60
_EVENLY = np.arange(1, 6) / 6
_AROUND = np.array([-3e-2, -1e-3, -1e-5, -1e-8, 1e-8, 1e-5, 1e-3, 3e-2])
_MARGINS = (np.geomspace(3e-9, 1e-5, 12), np.geomspace(2e-5, 0.5, 12))


def quantile(
    cdf: Callable[[np.ndarray], Estimate], probability: float, scale: float
) -> tuple[float, float]:
    """Find the least x with cdf(x) >= probability.

    Parameters
    ----------
    cdf : callable
        From an array of x to the values and their errors. It need be accurate only where the
        value is close to `probability`.
    probability : float
        Strictly between 0 and 1.
    scale : float
        About the mean. The search starts from a bracket of it times powers of 2.9, so that
        searches on one `Inverse` share its transform values.

    Returns
    -------
    x, error : float
        The quantile, and how far from it the errors of `cdf` allow the true one to be.

    Examples
    --------
    >>> round(quantile(lambda x: (1 - np.exp(-x), 0 * x), 0.99, 1.0)[0], 6)
    4.60517
    """

    def excess(points: np.ndarray | list[float]) -> np.ndarray:
        values, errors = cdf(np.asarray(points))
        return values + np.minimum(errors, 1e-9) - probability

    if excess([0.0])[0] >= 0:
        return 0.0, 0.0
    power = max(0, math.ceil(math.log(-math.log1p(-probability), _STRIDE)))
    while (above := excess([scale * _STRIDE**power])[0]) < 0 and power < _MOST_STRIDES:
        power += 1
    while (below := excess([scale * _STRIDE ** (power - 1)])[0]) >= 0 and power > -_MOST_STRIDES:
        power, above = power - 1, below
    ends = scale * _STRIDE ** np.array([power - 1.0, power])
    if power == -_MOST_STRIDES:
        return float(ends[1]), float(ends[1])
    # The cdf takes a point just short of a jump to be on it, so the search stops that much early.
    found = _first_reached(excess, ends, np.array([below, above])) * (1 + SNAP)
    if abs(float(f"{found:.7g}") - found) < 2 * SNAP * found:
        found = float(f"{found:.7g}")
    for margins in _MARGINS:
        values, errors = (
            part.reshape(2, -1) for part in cdf(found * np.append(1 - margins, 1 + margins))
        )
        sure = (values[0] + errors[0] < probability) & (values[1] - errors[1] >= probability)
        if sure.any():
            return found, float(found * margins[sure.argmax()])
    if power == _MOST_STRIDES or probability > 1 - 1e-8:
        raise NoAnswerError(f"the quantile at {probability} lies too far out in the tail to find")
    return found, found


def _first_reached(
    excess: Callable[[np.ndarray], np.ndarray], ends: np.ndarray, values: np.ndarray
) -> float:
    """Close in on a change of sign: by the secant where that works, and evenly in any case."""
    while (width := ends[1] - ends[0]) > 1e-11 * ends[1]:
        secant = values[0] / (values[0] - values[1]) if values[0] < 0 <= values[1] else 0.5
        shares = np.unique(np.append(_EVENLY, secant + _AROUND))
        inner = ends[0] + width * shares[(shares > 0) & (shares < 1)]
        points = np.concatenate([ends[:1], inner, ends[1:]])
        found = np.concatenate([values[:1], excess(inner), values[1:]])
        first = 1 + np.append(found[1:-1] >= 0, True).argmax()
        ends, values = points[first - 1 : first + 1], found[first - 1 : first + 1]
    return float(ends[1])
