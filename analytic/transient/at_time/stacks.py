"""Small dense matrices, one for each point s, as complex arrays (row, column, point).

With the points last, one instruction serves several of them, and an entry that is zero at all
points is skipped.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from bmapq.analytic.linalg.kernel import kernel
from bmapq.analytic.transient.limits import NEGLIGIBLE
from bmapq.analytic.transient.weights import occupancy_weights
from bmapq.model import Law
from bmapq.model.flow import Flow


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right at each point."""
    out = np.zeros((len(left), *right.shape[1:]), complex)
    add_product(out, left, right)
    return out


def add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out += left @ right at each point; `out` is contiguous."""
    factors = (np.ascontiguousarray(factor, complex) for factor in (left, right))
    _add_product(out, *factors, np.empty(right.shape[:2], np.bool_))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse at each point."""
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return np.linalg.inv(matrix.transpose(2, 0, 1)).transpose(1, 2, 0)


def repeated(matrix: np.ndarray, points: int) -> np.ndarray:
    """One matrix at every point."""
    return np.repeat(matrix[:, :, None].astype(complex), points, axis=2)


def plus_diagonal(matrix: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """`matrix`, changed in place, with the values added to its diagonal."""
    np.einsum("iip->ip", matrix)[...] += values
    return matrix


class DiscountedLaw:
    """Averages exp((T - s) u) over the law of a duration X, for a stack of T.

    `rate` uniformizes every T, whose exponential grows no faster than u^degree. A short duration
    takes a series in the law's discounted weights, which costs the same at any frequency. A long
    one takes scaling and squaring, whose cost grows with the logarithm of rate times duration.
    """

    def __init__(self, law: Law, rate: float, s: np.ndarray, degree: int = 0) -> None:
        # Far slower jumps than the duration would cost digits in `occupancy_weights`.
        self._law, self._s, self._degree = law, s, degree
        self._rate = max(rate, 0.1 / law.mean) if law.mean else rate or 1.0
        self._terms = _series_length(law, self._rate, degree)

    @property
    def products(self) -> float:
        """Roughly how many products an average takes."""
        return self._terms or (30 if self._law.scv == 0 else 400)

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.ascontiguousarray(self._law.poisson_weights(self._rate, self._terms, self._s).T)

    def transform(self, generator: np.ndarray) -> np.ndarray:
        """E exp((T - s) X)."""
        if self._terms:
            return self._series(generator, self._weights, np.eye(len(generator)))
        if len(generator) == 1:
            return self._law.transform(self._s - generator)
        return self.with_occupancy(generator, np.zeros((len(generator), 0)), 0)[0]

    def with_occupancy(
        self, generator: np.ndarray, columns: np.ndarray, depth: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """`transform`, and E int_0^X exp((T - s) u) (X - u)^r / r! du @ columns for r < depth.

        For a long duration they are blocks of one exponential: Van Loan, "Computing integrals
        involving the matrix exponential".
        """
        law, s, (size, width) = self._law, self._s, columns.shape
        if self._terms:
            weights = occupancy_weights(law, self._rate, s, self._weights, depth)
            return self.transform(generator), [self._series(generator, w, columns) for w in weights]
        added = depth * width
        whole = np.zeros((size + added, size + added, len(s)), complex)
        whole[:size, :size] = plus_diagonal(generator.copy(), -s)
        whole[:size, size : size + width] = columns[:, :, None] / law.mean
        whole[size:, size:] = np.eye(added, k=width)[:, :, None] / law.mean
        rate = 2 * self._rate + np.abs(s).max()
        mean = law.expect(_StackFlow(whole, rate, max(self._degree, depth - 1), size))[:size]
        blocks = (mean[:, size + r * width : size + (r + 1) * width] for r in range(depth))
        return mean[:, :size], [block * law.mean ** (r + 1) for r, block in enumerate(blocks)]

    def _series(
        self, generator: np.ndarray, weights: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """sum_j weights[j] (I + T / rate)^j @ columns, by Horner's rule; `columns` are 0 or 1."""
        step, ones = plus_diagonal(generator / self._rate, 1.0), np.nonzero(columns)
        total = None
        for weight in weights[::-1]:
            term = np.zeros((*columns.shape, len(self._s)), complex)
            term[ones] = weight
            if total is not None:
                add_product(term, step, total)
            total = term
        assert total is not None
        return total


@lru_cache(maxsize=256)
def _series_length(law: Law, rate: float, degree: int) -> int:
    """How many weights a series needs; 0 if squaring is cheaper."""
    most = 60 if law.scv == 0 else 300 + 4 * len(law.breakpoints)
    if law.poisson_reach(rate, NEGLIGIBLE, degree) > most:
        return 0
    return len(law.useful_weights(rate, NEGLIGIBLE, degree)) + degree


class _StackFlow(Flow):
    """exp(T t) for a stack of T, which is nilpotent in the states from `decaying` on."""

    def __init__(self, generator: np.ndarray, rate: float, degree: int, decaying: int) -> None:
        self.rate, self.degree, self.floor = rate, degree, NEGLIGIBLE
        self.product_time = 5 + generator.size * len(generator) / 10_000
        self._generator, self._decaying = generator, decaying
        self._eye = repeated(np.eye(len(generator)), generator.shape[2])

    def series(self, weights: np.ndarray) -> np.ndarray:
        """By Paterson and Stockmeyer's scheme, unless many series share the powers."""
        count, terms = weights.shape
        inner = terms if count > 2 else math.isqrt(terms - 1) + 1
        powers = np.zeros((inner + 1, *self._eye.shape), complex)
        powers[0], powers[1] = self._eye, self._eye + self._generator / self.rate
        for j in range(1, inner):
            add_product(powers[j + 1], powers[1], powers[j])
        flat, total = powers.reshape(inner + 1, -1).view(float), None
        for first in reversed(range(0, terms, inner)):
            part = weights[:, first : first + inner]
            term = (part @ flat[: part.shape[1]]).view(complex).reshape(count, *self._eye.shape)
            for row in range(0 if total is None else count):
                add_product(term[row], powers[inner], total[row])  # type: ignore[index]
            total = term
        return term

    def series_cost(self, terms: float) -> float:
        return math.inf

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return product(left, right)

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        out = np.zeros(rights.shape, complex)
        for result, right in zip(out, rights, strict=True):
            add_product(result, left, right)
        return out

    def resolvent(self, rate: float) -> np.ndarray:
        return np.ascontiguousarray(inverse(self._eye - self._generator / rate))

    def conserve(self, element: np.ndarray) -> np.ndarray:
        np.einsum("iip->ip", element)[self._decaying :] = 1
        return element


def _add_product_in_numpy(out: np.ndarray, left: np.ndarray, right: np.ndarray, _: object) -> None:
    out += np.einsum("ikp,kjp->ijp", left, right)


@kernel(in_numpy=_add_product_in_numpy, fastmath={"contract"})
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, used: np.ndarray) -> None:
    inner, columns, points = right.shape
    for k in range(inner):
        for j in range(columns):
            used[k, j] = _any(right[k, j])
    for i in range(len(left)):
        for k in range(inner):
            if _any(left[i, k]):
                for j in range(columns):
                    if used[k, j]:
                        total, first, second = out[i, j], left[i, k], right[k, j]
                        for p in range(points):
                            total[p] += first[p] * second[p]


@kernel
def _any(values: np.ndarray) -> bool:
    """The first value nearly always tells; the loop over the rest has no branch, to be quick."""
    found = values[0] != 0
    for p in range(0 if found else len(values)):
        found |= (values[p].real != 0) | (values[p].imag != 0)
    return found
