"""E exp((T - s) X) for a duration X, and for a stack of small matrices T, one for each point s."""

import math
from functools import cached_property, lru_cache

import numpy as np

from bmapq.analytic.transient.limits import NEGLIGIBLE
from bmapq.analytic.transient.transforms.stacks import Packing, inverse, plus_diagonal
from bmapq.analytic.transient.weights import occupancy_weights
from bmapq.model import Law
from bmapq.model.flow import Flow


class DiscountedLaw:
    """A law at the points `s`. `rate` uniformizes every T, and exp(T u) grows at most as u^degree.

    A short duration takes a series in the law's discounted weights, which costs the same at any
    frequency. A long one takes scaling and squaring, whose cost grows with the logarithm of rate
    times duration.
    """

    def __init__(self, law: Law, rate: float, s: np.ndarray, degree: int = 0) -> None:
        self._law, self._s, self._degree = law, s, degree
        # Far slower jumps than the duration would cost digits in `occupancy_weights`.
        self._rate = max(rate, 0.1 / law.mean) if law.mean else rate or 1.0
        self._terms = _series_length(law, self._rate, degree)

    @property
    def products(self) -> float:
        """Roughly how many products an average takes."""
        return self._terms or (30 if self._law.scv == 0 else 400)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self._law.poisson_weights(self._rate, self._terms, self._s).T

    def transform(self, generator: np.ndarray) -> np.ndarray:
        """E exp((T - s) X)."""
        if len(generator) == 1 and not self._terms:
            return self._law.transform(self._s - generator)
        return self.with_occupancy(generator, np.zeros((len(generator), 0)), 0)[0]

    def with_occupancy(
        self, generator: np.ndarray, columns: np.ndarray, depth: int
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """`transform`, and E int_0^X exp((T - s) u) (X - u)^r / r! du @ columns for r < depth.

        They are blocks of the exponential of one larger matrix: Van Loan, "Computing integrals
        involving the matrix exponential". The entries of `columns` are 0 or 1.
        """
        (size, width), unit = columns.shape, self._law.mean or 1.0
        whole = np.zeros((size + depth * width,) * 2 + self._s.shape, complex)
        whole[:size, :size] = generator
        whole[:size, size : size + width] = columns[:, :, None] / unit
        whole[size:, size:] = np.eye(depth * width, k=width)[:, :, None] / unit
        packing = _packing(whole.any(axis=2).tobytes(), len(whole))
        if self._terms:
            mean, unit = self._series(whole, packing, columns, depth), 1.0
        else:
            plus_diagonal(whole[:size, :size], -self._s)
            rate = 2 * self._rate + np.abs(self._s).max()
            flow = _StackFlow(whole, packing, rate, max(self._degree, depth), size)
            mean = self._law.expect(flow)
        rows = packing.unpack(mean)[:size]
        blocks = (rows[:, size + r * width : size + (r + 1) * width] for r in range(depth))
        return rows[:, :size], [block * unit ** (r + 1) for r, block in enumerate(blocks)]

    def _series(
        self, whole: np.ndarray, packing: Packing, columns: np.ndarray, depth: int
    ) -> np.ndarray:
        """sum_j (I + T / rate)^j [weights[j] I, occupancy weights[j] columns], by Horner's rule."""
        (size, width), (rows, places) = columns.shape, np.nonzero(columns)
        step = packing.pack(plus_diagonal(whole / self._rate, 1.0))
        occupancy = occupancy_weights(
            self._law, self._rate, self._s, self._weights, depth, tails=self._degree > 2
        )
        weights = np.array([self._weights, *occupancy])
        parts = np.stack([weights.real, weights.imag], axis=2)
        slots = [packing.slots[rows, size + r * width + places] for r in range(depth)]
        slots.insert(0, packing.slots.diagonal()[:size])
        total, term = np.zeros((2, 1, *step.shape))
        for j in reversed(range(self._terms)):
            term[...] = 0
            for entries, part in zip(slots, parts, strict=True):
                term[0, entries] = part[j]
            total, term = packing.add_products(term, step, total), total
        return total[0]


@lru_cache(maxsize=64)
def _packing(nonzero: bytes, size: int) -> Packing:
    return Packing(np.frombuffer(nonzero, bool).reshape(size, size))


@lru_cache(maxsize=256)
def _series_length(law: Law, rate: float, degree: int) -> int:
    """How many weights a series needs; 0 if squaring is cheaper."""
    most = 60 if law.scv == 0 else 300 + 4 * len(law.breakpoints)
    if law.poisson_reach(rate, NEGLIGIBLE, degree) > most:
        return 0
    return len(law.useful_weights(rate, NEGLIGIBLE, degree)) + 1


class _StackFlow(Flow):
    """exp(T t), packed, for a stack of T that is nilpotent in the states from `decaying` on."""

    def __init__(
        self, generator: np.ndarray, packing: Packing, rate: float, degree: int, decaying: int
    ) -> None:
        self.rate, self.degree, self.floor = rate, degree, NEGLIGIBLE
        self.product_time = 5 + generator.size * len(generator) / 30_000
        self._generator, self._packing, self._decaying = generator, packing, decaying

    @cached_property
    def _step(self) -> np.ndarray:
        return self._packing.pack(plus_diagonal(self._generator / self.rate, 1.0))

    def series(self, weights: np.ndarray) -> np.ndarray:
        """By Paterson and Stockmeyer's scheme, unless many series share the powers."""
        (count, terms), step, add = weights.shape, self._step, self._packing.add_products
        inner = terms if count > 2 else math.isqrt(terms - 1) + 1
        powers = np.zeros((inner + 1, *step.shape))
        powers[0, self._packing.slots.diagonal(), 0], powers[1] = 1, step
        for j in range(1, inner):
            add(powers[j + 1 : j + 2], step, powers[j : j + 1])
        total = None
        for first in reversed(range(0, terms, inner)):
            part = weights[:, first : first + inner]
            term = np.tensordot(part, powers[: part.shape[1]], 1)
            total = term if total is None else add(term, powers[inner], total)
        assert total is not None
        return total

    def series_cost(self, terms: float) -> float:
        return math.inf

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        return self._packing.add_products(np.zeros(rights.shape), left, rights)

    def resolvent(self, rate: float) -> np.ndarray:
        return self._packing.pack(inverse(plus_diagonal(-self._generator / rate, 1.0)))

    def conserve(self, element: np.ndarray) -> np.ndarray:
        element[self._packing.slots.diagonal()[self._decaying :], 0] = 1
        return element
