"""Quantiles of a distribution function that is known only to within an error, and may jump."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.model import NoAnswerError

_STRIDE = 2.9
_MOST_STRIDES = 60
_EVENLY = np.arange(1, 6) / 6
_AROUND = np.array([-3e-2, -1e-3, -1e-5, -1e-8, 1e-8, 1e-5, 1e-3, 3e-2])
_CLOSE, _NARROW = 1e-11, 1e-4
"""Relative to the root: the error to aim at, and the widest bracket in which to interpolate it."""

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
    found = _first_reached(excess, ends, np.array([below, above]), probability) * (1 + SNAP)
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
    excess: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray,
    values: np.ndarray,
    probability: float,
) -> float:
    """Close in on the change of sign between two points.

    Each round looks around the root that interpolation suggests, and evenly in any case. Where
    the cdf is smooth, two interpolations soon agree on the root, which ends the search.
    """
    first = 1
    while (width := points[first] - points[first - 1]) > _CLOSE * points[first]:
        near = slice(max(0, first - 2), first + 2)
        root, doubt = _interpolated(points[near], values[near], probability)
        low, high = points[first - 1 : first + 1]
        if not low < root < high:
            below, above = values[first - 1 : first + 1]
            root = low + width * (below / (below - above) if below < 0 <= above else 0.5)
        elif doubt < _CLOSE * root and width < _NARROW * root:
            return root
        inner = np.unique(np.append(low + width * _EVENLY, root + width * _AROUND))
        inner = inner[(inner > low) & (inner < high)]
        found = excess(inner)
        points = np.concatenate([points[:first], inner, points[first:]])
        values = np.concatenate([values[:first], found, values[first:]])
        first += int(np.append(found >= 0, True).argmax())
    return float(points[first])


def _interpolated(
    points: np.ndarray, excesses: np.ndarray, probability: float
) -> tuple[float, float]:
    """The root by Neville's scheme, and how far the two of the next lower degree are apart.

    It is a polynomial in the log of the odds, in which an exponential tail is a line. The root is
    nan if the cdf does not rise through the points, and fewer than four leave it in doubt.
    """
    cdf = [0.0, *(excesses + probability).tolist(), 1.0]
    if any(left >= right for left, right in pairwise(cdf)):
        return math.nan, math.inf
    target = math.log(probability / (1 - probability))
    odds = [math.log(value / (1 - value)) - target for value in cdf[1:-1]]
    if len(set(odds)) < len(odds):
        return math.nan, math.inf
    roots = points.tolist()
    for degree in range(1, len(odds)):
        doubt = abs(roots[-1] - roots[0])
        steps = zip(pairwise(roots), odds, odds[degree:], strict=False)
        roots = [left + (right - left) * u / (u - v) for (left, right), u, v in steps]
    return roots[0], doubt if len(odds) == 4 else math.inf
