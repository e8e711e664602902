"""Gauss-Legendre quadrature on [0, 1], and its use for polynomials times a fast wave."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

ORDER = 20
_ROOTS, _GAUSS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _GAUSS / 2

TO_LEGENDRE = legendre.legvander(_ROOTS, ORDER - 1) * WEIGHTS[:, None] * (2 * np.arange(ORDER) + 1)
"""From a polynomial's values at the nodes to its Legendre coefficients."""

RESOLVED_WAVE = 16
"""The nodes integrate exp(-z u) times a smooth function to rounding for |z| up to this."""


def lagrange_basis(points: np.ndarray) -> np.ndarray:
    """The Lagrange polynomials of the nodes, along a new last axis, at points of [0, 1]."""
    return legendre.legvander(2 * points - 1, ORDER - 1) @ TO_LEGENDRE.T


def wave_values(exponents: np.ndarray) -> np.ndarray:
    """What stands for exp(-z u) at the nodes, for each z, however large: Filon's rule.

    Its integrals against the Legendre polynomials come from a finer rule or, where z is large,
    from their three-term recurrence.
    """
    integrals = np.empty((len(exponents), ORDER), exponents.dtype)
    large = np.abs(exponents) > 4 * ORDER
    nodes, weights = _fine_rule()
    integrals[~large] = np.exp(-np.outer(exponents[~large], nodes)) @ weights
    if large.any():
        z = exponents[large]
        columns = [(1 - np.exp(-z)) / z]
        columns.append((2 * columns[0] - 1 - np.exp(-z)) / z)
        for degree in range(1, ORDER - 1):
            columns.append(columns[-2] + (4 * degree + 2) / z * columns[-1])
        integrals[large] = np.transpose(columns)
    return integrals @ TO_LEGENDRE.T / WEIGHTS


@cache
def _fine_rule() -> tuple[np.ndarray, np.ndarray]:
    roots, weights = legendre.leggauss(3 * ORDER)
    return (roots + 1) / 2, legendre.legvander(roots, ORDER - 1) * weights[:, None] / 2
