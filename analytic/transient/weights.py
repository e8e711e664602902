"""Coefficients of U^j for a stage of random length X, cut short where its tail is long."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from bmapq.model import Law


def lagrange(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The Lagrange polynomial of each node (rows) at each point."""
    others = [np.delete(nodes, index)[:, None] for index in range(len(nodes))]
    pairs = zip(nodes, others, strict=True)
    return np.array([((points - rest) / (node - rest)).prod(axis=0) for node, rest in pairs])


def with_tail_folded(law: Law, rate: float, weights: np.ndarray, degree: int) -> np.ndarray:
    """The mixed-Poisson weights, with the missing tail moved to a few of the later ones.

    The result has the exact moments up to `degree`. After many jumps, whatever is measured is a
    polynomial in their number, so nothing is lost however heavy the tail.
    """
    count = len(weights)
    nodes = np.linspace(count - 1, count // 2, degree + 1).round()
    # The moments of N / count, from its factorial moments rate^k E X^k.
    moments = np.zeros(degree + 1)
    for order in range(degree + 1):
        falling = polynomial.polyfromroots(np.arange(order) / count)
        factorial_moment = (rate / count) ** order * law.moment(order)
        moments[order] = factorial_moment - falling[:order] @ moments[:order]
    missing = moments - weights @ polynomial.polyvander(np.arange(count) / count, degree)
    folded = weights.copy()
    folded[nodes.astype(int)] += np.linalg.solve(
        polynomial.polyvander(nodes / count, degree).T, missing
    )
    return folded


def occupancy_weights(
    law: Law, rate: float, s: np.ndarray, weights: np.ndarray, depth: int, *, tails: bool = False
) -> np.ndarray:
    """v[r, j] = E int_0^X exp(-s u) Poisson(j; rate u) (X - u)^r / r! du, for r < depth.

    By parts, (rate + s) v[r, j] = rate v[r, j - 1] - v[r - 1, j], with the mixed-Poisson
    `weights` as the last term for r = 0, and E X^r / r! as the first for j = 0.

    Upwards, the recursion ends in rounding noise, which high moments magnify. To keep the digits of
    the `tails`, pass all the weights that matter: it then runs downwards from zero, at the points
    where that gives the same but for noise.
    """
    result, pole = np.empty((depth, *weights.shape), complex), rate + s
    for power in range(depth):
        lower = result[power - 1] if power else weights
        first = law.moment(power) / math.factorial(power)
        result[power] = _climb(first, lower, rate, pole)
        if tails:
            with np.errstate(over="ignore", invalid="ignore"):
                downwards = _descend(lower, len(lower), rate, pole)
                alike = np.abs(pole * downwards[0] + lower[0] - first) < 2e-14 * first
            result[power][:, alike] = downwards[:, alike]
    return result


def _descend(terms: np.ndarray, count: int, rate: float, pole: np.ndarray) -> np.ndarray:
    """The first `count` v of `_climb`, downwards from v = 0 at the last term."""
    result, value = np.zeros((count, *pole.shape), complex), np.zeros(pole.shape, complex)
    ratio, scaled = pole / rate, terms / rate
    for j in range(len(terms) - 1, 0, -1):
        value = ratio * value + scaled[j]
        if j <= count:
            result[j - 1] = value
    return result


def _climb(
    first: np.ndarray | float, terms: np.ndarray, rate: float, pole: np.ndarray
) -> np.ndarray:
    """Solve pole v[j] = rate v[j - 1] - terms[j] upwards, from rate v[-1] = first."""
    result = np.empty((len(terms), *pole.shape), complex)
    inverse, carried = 1 / pole, first
    for j, term in enumerate(terms):
        result[j] = (carried - term) * inverse
        carried = rate * result[j]
    return result


def residual_weights(
    weights: Callable[[int], np.ndarray],
    count: int,
    rate: float,
    gaps: np.ndarray,
    transforms: np.ndarray,
) -> np.ndarray:
    """v[j] = E int_0^X exp(-s u) Poisson(j; rate u) exp(-w (X - u)) du, for j < count.

    `weights(n)` gives up to n mixed-Poisson weights: a vector for s = 0, or else shaped (j, s, 1).
    `gaps` is s - w, and `transforms` is E exp(-w X).

    By parts, (rate + s - w) v[j] = rate v[j - 1] - weights[j]. This runs upwards where that
    magnifies errors less than a hundred times, and otherwise downwards from so far up that the
    start does not matter.
    """
    pole = rate + gaps
    upwards = np.abs(pole) > rate * math.exp(-math.log(100) / count)
    terms = weights(count if upwards.all() else 9 * count)
    negligible = np.zeros((max(count - len(terms), 0), *terms.shape[1:]))
    terms = np.concatenate([terms, negligible])
    result = _climb(transforms, terms[:count], rate, np.where(upwards, pole, rate))
    if not upwards.all():
        rest = ~upwards
        if terms.ndim > 1:
            terms = terms[:, np.nonzero(rest)[0], 0]
        result[:, rest] = _descend(terms, count, rate, pole[rest])
    return result
