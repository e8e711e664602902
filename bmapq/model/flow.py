"""The family exp(T t), in whatever form a solver keeps its matrices.

A law needs only sums and products to average exp(T X) over its duration X, so it never sees T.
A solver with a structured T (block-banded, say) describes it as a `Flow`.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from bmapq.model.checks import read_only

DEFAULT_FLOOR = 1e-24
"""The probability that a law's tail may have where it is cut."""


class Flow(ABC):
    """Functions of one generator T, each held as an array on which + and scaling work.

    `rate` is a uniformization rate, with P = I + T / rate. Entries of exp(T t) that are wanted
    grow no faster than t ** `degree`. Tails of relative weight below `floor` are dropped.
    """

    rate: float
    degree: int
    floor: float
    product_time: float
    """Roughly how many microseconds one product takes."""

    @abstractmethod
    def series(self, weights: np.ndarray) -> np.ndarray:
        """sum_j weights[i, j] P^j, stacked over i."""

    @abstractmethod
    def series_cost(self, terms: float) -> float:
        """What a series of that many terms costs, in products; inf if it may not be used."""

    @abstractmethod
    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """left @ right, for each of the stack `rights`."""

    @abstractmethod
    def resolvent(self, rate: float) -> np.ndarray:
        """(I - T / rate)^-1, the average of exp(T X) over an exponential X."""

    @abstractmethod
    def conserve(self, element: np.ndarray) -> np.ndarray:
        """Restore the row sums that must be 1, whose rounding would double with each squaring."""

    def identity(self) -> np.ndarray:
        return self.series(np.ones((1, 1)))[0]

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.products(left, right[None])[0]

    def square(self, element: np.ndarray) -> np.ndarray:
        return self.conserve(self.product(element, element))

    def power(self, element: np.ndarray, exponent: int) -> np.ndarray:
        result = element
        for count, bit in enumerate(bin(exponent)[3:], 1):
            result = self.product(result, result) if count % 5 else self.square(result)
            if bit == "1":
                result = self.product(result, element)
        return result

    def geometric(self, element: np.ndarray, repeat: float) -> np.ndarray:
        """(1 - p) sum_n (p A)^n, as the product of the factors I + (p A)^(2^k): no subtraction."""
        total, mass, logarithm = self.identity(), 1.0, math.log(repeat)
        while logarithm > math.log(self.floor) - 5 * self.degree:
            total = total + math.exp(logarithm) * self.product(element, total)
            mass *= 1 + math.exp(logarithm)
            element, logarithm = self.square(element), 2 * logarithm
        return total / mass


class DenseFlow(Flow):
    """exp(T t) for a dense real or complex matrix T, or a stack of them."""

    def __init__(
        self, generator: np.ndarray, degree: int = 0, rate: float = 0.0, closed: bool = False
    ) -> None:
        """A `rate` vouches that I + T / rate has bounded powers, and lets a law reuse weights.

        `closed` vouches that T generates a Markov chain, which saves finding that out.
        """
        self.generator, self.degree, self.floor = generator, degree, DEFAULT_FLOOR
        self._eye = _identity(generator.shape[-1])
        self.product_time = 1 + generator.size * generator.shape[-1] / 10_000
        self._bounded, self._closed = True, closed
        if not rate:
            rate = float(np.abs(np.diagonal(generator, axis1=-2, axis2=-1)).max()) or 1.0
            norm = np.abs(self._eye + generator / rate).sum(axis=-1).max()
            self._bounded = bool(norm <= 1 + 1e-14)
            rate *= max(1.0, float(norm))
        self.rate = rate

    def series(self, weights: np.ndarray) -> np.ndarray:
        """By Paterson and Stockmeyer's scheme: a polynomial in P^b of polynomials in P."""
        count, terms = weights.shape
        inner = math.isqrt(terms - 1) + 1
        outer = -(-terms // inner)
        padded = np.zeros((count, outer * inner), weights.dtype)
        padded[:, :terms] = weights
        powers = matrix_powers(self._eye + self.generator / self.rate, inner + 1)
        blocks = padded.reshape(-1, inner) @ powers[:inner].reshape(inner, -1)
        blocks = blocks.reshape(count, outer, *self.generator.shape)
        total = blocks[:, -1]
        for index in range(outer - 2, -1, -1):
            total = total @ powers[inner] + blocks[:, index]
        return total

    def series_cost(self, terms: float) -> float:
        return 2 * math.sqrt(terms) if self._bounded else math.inf

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        return left @ rights

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return left @ right

    def resolvent(self, rate: float) -> np.ndarray:
        # The transpose is dominant by columns, so elimination swaps no rows and keeps the signs.
        inverse = np.linalg.inv((self._eye - self.generator / rate).mT).mT
        return self.conserve(inverse) if self.rate > 1000 * rate else inverse

    def conserve(self, element: np.ndarray) -> np.ndarray:
        if self._closed:
            return element / element.sum(axis=-1, keepdims=True)
        if self._closed_classes is None:
            return element
        mass = np.where(self._closed_classes, element, 0).sum(axis=-1, keepdims=True)
        return np.divide(element, mass, out=element.copy(), where=self._closed_classes)

    @cached_property
    def _closed_classes(self) -> np.ndarray | None:
        """Marks the pairs of states that communicate within a block whose rows sum to zero."""
        generator = self.generator
        reach = ((generator != 0) | (self._eye > 0)).astype(np.float32)
        for _ in range((generator.shape[-1] - 1).bit_length()):
            if reach.all():
                break
            reach = np.sign(reach @ reach)
        together = reach * np.swapaxes(reach, -1, -2) > 0
        inside = np.where(together, generator, 0)
        leaks = np.abs(inside.sum(axis=-1)) > 4e-15 * np.abs(inside).sum(axis=-1)
        leaks |= ((inside.imag != 0) | (inside.real * (1 - self._eye) < 0)).any(axis=-1)
        closed = together & ~(together & leaks[..., None, :]).any(axis=-1, keepdims=True)
        return closed if closed.any() else None


@lru_cache(maxsize=16)
def _identity(size: int) -> np.ndarray:
    return read_only(np.eye(size))


def matrix_powers(matrix: np.ndarray, count: int) -> np.ndarray:
    """A^0, ..., A^(count - 1), stacked along a new first axis."""
    powers = np.empty((max(count, 2), *matrix.shape), matrix.dtype)
    powers[0], powers[1] = _identity(matrix.shape[-1]), matrix
    done = 2
    while done < count:
        more = min(done - 1, count - done)
        np.matmul(powers[1 : more + 1], powers[done - 1], out=powers[done : done + more])
        done += more
    return powers[:count]
