"""Moments as Taylor coefficients, with no numerical differentiation.

A function of an upper triangular Toeplitz matrix holds the function's Taylor coefficients in its
first row. So the formulas take each argument as a *variable*: an array of shape (..., k, k), which
is a stack of plain numbers for k = 1, and a power series of k terms in a step h otherwise. A matrix
over m phases then has the shape (..., km, km).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import Law

STEP = 2.0**-50
"""So short that a series has the norm of its first term, and is averaged over a law as easily."""

_SHAKE = 4e-15
Shake = Callable[[np.ndarray], np.ndarray]


def variable(values: ArrayLike) -> np.ndarray:
    """Numbers as a stack of 1 by 1 matrices."""
    return np.asarray(values)[..., None, None]


def z_near_one(terms: int) -> np.ndarray:
    """z = exp(h), at which E z^N has the coefficients E N^r / r!."""
    return np.sum([np.eye(terms, k=r) * STEP**r / math.factorial(r) for r in range(terms)], axis=0)


def s_near_zero(terms: int, unit: float) -> np.ndarray:
    """s = -h / unit, at which E exp(-s X) has the coefficients E (X / unit)^r / r!."""
    return -STEP / unit * np.eye(terms, k=1)


def constant(matrix: np.ndarray, terms: int) -> np.ndarray:
    """A matrix, or a stack, as a series that does not depend on h."""
    return matrix if terms == 1 else np.kron(np.eye(terms), matrix)


def polynomial(matrices: np.ndarray, z: np.ndarray) -> np.ndarray:
    """sum_k matrices[k] z^k for a variable z; of a BMAP, that is D(z)."""
    if z.shape[-1] == 1:
        return np.tensordot(z[..., 0] ** np.arange(len(matrices)), matrices, 1)
    powers = [np.broadcast_to(np.eye(z.shape[-1]), z.shape)]
    while len(powers) < len(matrices):
        powers.append(powers[-1] @ z)
    size = z.shape[-1] * matrices.shape[-1]
    blocks = np.einsum("k...ab,kij->...aibj", np.array(powers), matrices, optimize=True)
    return blocks.reshape(*z.shape[:-2], size, size)


def average_exponential(law: Law, generator: np.ndarray, terms: int) -> np.ndarray:
    """E exp(generator X) for a series of that many terms."""
    if generator.shape[-1] == 1:
        return np.asarray(law.transform(-generator))
    stack = generator.reshape(-1, *generator.shape[-2:]) if generator.ndim > 3 else generator
    return law.matrix_transform(stack, degree=terms - 1).reshape(generator.shape)


def taylor_terms(series: np.ndarray, terms: int) -> np.ndarray:
    """The coefficients of h^r in a matrix or in a row of a series, along a new first axis."""
    m = series.shape[-1] // terms
    top = series[:m] if series.ndim == 2 else series
    return np.array([top[..., r * m : (r + 1) * m] / STEP**r for r in range(terms)])


def factorials(count: int) -> np.ndarray:
    return np.array([float(math.factorial(r)) for r in range(count)])


def product_term(
    vectors: np.ndarray | list[np.ndarray], matrices: np.ndarray, power: int
) -> np.ndarray:
    """What these first coefficients of a series add to that power of its product with another."""
    total = np.zeros(matrices.shape[-1])
    return sum((vector @ matrices[power - j] for j, vector in enumerate(vectors)), total)


def quotient(U: np.ndarray, B: np.ndarray) -> np.ndarray:
    """The coefficients of the vector x with x(h) B(h) = U(h): one fewer than are given.

    The rows of B(0) sum to zero, so each x_r takes one of its equations from the row sums at the
    next power: section 1.3 of the MAP/D/1 chapter.
    """
    system = np.column_stack([B[1].sum(axis=1), B[0][:, 1:]]).T
    x: list[np.ndarray] = []
    for r in range(len(B) - 1):
        right = U[r] - product_term(x, B, r)
        right[0] = (U[r + 1] - product_term(x, B, r + 1)).sum()
        x.append(np.linalg.solve(system, right))
    return np.array(x)


def with_rounding_error(compute: Callable[[Shake], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A result, and the most that it moves when the data that it passes to `shake` are shaken."""
    random = np.random.default_rng(0)

    def shake(data: np.ndarray) -> np.ndarray:
        return data * (1 + _SHAKE * random.normal(size=data.shape))

    found = compute(lambda data: data)
    return found, np.max([np.abs(compute(shake) - found) for _ in range(4)], axis=0)
