"""Carry the time T that a mass has taken: as exp(-s T) at many s, or as its powers.

Masses are arrays (level, phase, channel). The channels are an element of one of the algebras in
`embedded.transforms`; a clock adds how many jumps of a stage are followed, and keeps the results.
"""

import math
from abc import ABC, abstractmethod
from functools import cache, lru_cache
from typing import cast

import numpy as np

from bmapq.analytic.embedded.transforms import MomentSeries, TransformAlgebra, TransformValues
from bmapq.analytic.transient.limits import MOST_ENTRIES, MOST_JUMPS, NEGLIGIBLE, require
from bmapq.analytic.transient.uniformization import jumps_that_count, jumps_within
from bmapq.analytic.transient.weights import with_tail_folded
from bmapq.model import Law
from bmapq.model.laws.base import trim_weights
from bmapq.model.laws.poisson import poisson_bound


class Clock(ABC):
    """`zero` holds the channels of a unit mass that has taken no time. For a stage X:

    whole(law)                      the channels of X;
    weights(law)[j]                 those on the event that U jumps j times during X;
    remainders(law, n)[i]           those of what is left of X after jump i + 1, for i < n;
    remainder_weights(law, n)[i, j] the same on the event that j more jumps follow.
    """

    degree = 0

    def __init__(self, algebra: TransformAlgebra, rate: float) -> None:
        self._algebra, self._rate, self.zero = algebra, rate, algebra.one
        seen = self._seen = cache(self._view)
        self.whole = cache(lambda law: algebra.transform(seen(law)))
        self.weights = cache(lambda law: algebra.weights(seen(law), rate, self.count(law)))
        self.remainders = cache(lambda law, n: rate * algebra.residual(seen(law), rate, n))
        self.remainder_weights = lru_cache(maxsize=8)(self._remainder_weights)

    def delayed(self, masses: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The masses after a further, independent time: one for each row of `channels`."""
        rows = channels.reshape(len(channels), *[1] * (masses.ndim - 1), -1)
        return rows * masses if len(self.zero) == 1 else self._algebra.times(rows, masses)

    def _view(self, law: Law) -> Law:
        """The law as the algebra is to see it."""
        return law

    @abstractmethod
    def count(self, law: Law) -> int:
        """How many jumps of a stage are followed."""

    @abstractmethod
    def _remainder_weights(self, law: Law, count: int) -> np.ndarray: ...

    @abstractmethod
    def lift(self, generator: np.ndarray) -> np.ndarray:
        """The matrix, or stack, whose exponential moves the phase and runs the clock."""

    @abstractmethod
    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        """One level's masses times a function of a lifted matrix."""


class DiscountClock(Clock):
    """Channel c holds E exp(-s[c] T). What happens after `horizon` may be left out."""

    def __init__(self, rate: float, s: np.ndarray, horizon: float = math.inf) -> None:
        super().__init__(TransformValues(s), rate)
        self._s = s
        self._most_jumps = min(jumps_that_count(rate, s), poisson_bound(rate * horizon, NEGLIGIBLE))

    def count(self, law: Law) -> int:
        count = int(min(jumps_within(law, self._rate), self._most_jumps))
        require(count, MOST_JUMPS, "jumps of the arrival process within one stage")
        return count

    def _remainder_weights(self, law: Law, count: int) -> np.ndarray:
        """Their generating function in z is `remainders` at s + rate (1 - z)."""
        jumps, rate = self.count(law), self._rate
        require(4 * count * jumps * len(self._s), MOST_ENTRIES, "numbers in one table")
        circle = np.exp(2j * np.pi * np.arange(jumps) / jumps)
        shifted = TransformValues(np.add.outer(rate * (1 - circle), self._s).ravel())
        remainders = rate * shifted.residual(law, rate, count).reshape(count, jumps, -1)
        return np.fft.fft(remainders, axis=1) / jumps

    def lift(self, generator: np.ndarray) -> np.ndarray:
        return generator - self._s[:, None, None] * np.eye(len(generator))

    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        return np.einsum("ic,cij->jc", masses, lifted)


class MomentClock(Clock):
    """Channel p holds E (T / unit)^p / p!, for p <= order.

    A stage is followed for at most `most_jumps`; the rest of its tail is folded in, so as to keep
    moments up to `degree`, and `folded` tells that it was. Moments from `tail_index` on are
    infinite, and their channels mean nothing.
    """

    def __init__(self, rate: float, order: int, unit: float, degree: int, most_jumps: int) -> None:
        super().__init__(MomentSeries(order), rate * unit)
        self._unit, self.degree, self.most_jumps = unit, degree, most_jumps
        self.folded, self.tail_index = False, math.inf

    def moments(self, channels: np.ndarray) -> np.ndarray:
        """E (T / unit)^p, from the channels of T."""
        orders = np.arange(len(self.zero))
        factorials = np.maximum(orders, 1).cumprod()
        return np.where(orders < self.tail_index, channels * factorials, math.inf)

    def _view(self, law: Law) -> Law:
        self.tail_index, rate = min(self.tail_index, law.tail_index), self._rate / self._unit
        degree = max(k for k in range(self.degree + 1) if k < law.tail_index)
        count = min(law.poisson_reach(rate, NEGLIGIBLE, degree), self.most_jumps)
        weights = law.poisson_weights(rate, count)
        if count < self.most_jumps:
            weights = trim_weights(weights, NEGLIGIBLE, degree)
        else:
            weights, self.folded = with_tail_folded(law, rate, weights, degree), True
        return cast(Law, _Tabulated(law, self._unit, weights))

    def count(self, law: Law) -> int:
        return self._seen(law).poisson_reach(self._rate)

    def _remainder_weights(self, law: Law, count: int) -> np.ndarray:
        """E[(X - t)^p / p!; j more jumps] is C(j + p, p) / rate^p times a later plain weight."""
        later, orders = np.arange(self.count(law))[:, None], np.arange(len(self.zero))
        require(count * later.size * orders.size, MOST_ENTRIES, "numbers in one table")
        ratios = np.where(orders, (later + orders) / (np.maximum(orders, 1) * self._rate), 1)
        plain = self._seen(law).poisson_weights(self._rate, count + later.size + orders.size)
        return ratios.cumprod(axis=1) * plain[np.add.outer(np.arange(1, count + 1), later + orders)]

    def lift(self, generator: np.ndarray) -> np.ndarray:
        size = len(self.zero)
        ticking = np.kron(np.eye(size, k=1), np.eye(len(generator))) / self._unit
        return np.kron(np.eye(size), generator) + ticking

    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        return (masses.T.reshape(-1, len(lifted)) @ lifted).reshape(-1, len(masses)).T


class _Tabulated:
    """What `MomentSeries` asks of a law: its moments, here in `unit`, and these `weights`."""

    def __init__(self, law: Law, unit: float, weights: np.ndarray) -> None:
        self._law, self._unit, self._weights, self.tail_index = law, unit, weights, law.tail_index

    def moment(self, order: int) -> float:
        return self._law.moment(order) / self._unit**order

    def poisson_reach(self, rate: float, **_: float) -> int:
        return len(self._weights)

    def poisson_weights(self, rate: float, count: int) -> np.ndarray:
        return np.pad(self._weights[:count], (0, max(0, count - len(self._weights))))
