"""Two ways to keep the time T that a mass has taken: exp(-s T) at many s, or its powers.

Masses are arrays (level, phase, case, channel). A clock says what the channels mean.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cache, lru_cache

import numpy as np
from scipy.special import comb

from bmapq.analytic.transient.chain import NEGLIGIBLE
from bmapq.analytic.transient.limits import MOST_ENTRIES, MOST_JUMPS, require
from bmapq.analytic.transient.weights import residual_weights, with_tail_folded
from bmapq.model import Law
from bmapq.model.laws.base import trim_weights
from bmapq.model.laws.poisson import poisson_bound


class Clock(ABC):
    """`zero` holds the channels of a unit mass that has taken no time."""

    zero: np.ndarray
    degree = 0

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.weights = cache(self._weights)
        self.whole = cache(self._whole)
        self.remainders = cache(self._remainders)
        self.remainder_weights = lru_cache(maxsize=8)(self._remainder_weights)

    @abstractmethod
    def _weights(self, law: Law) -> np.ndarray:
        """For each j, the channels of X on the event that U jumps j times during X."""

    @abstractmethod
    def _whole(self, law: Law) -> np.ndarray:
        """The channels of X."""

    @abstractmethod
    def _remainders(self, law: Law, count: int) -> np.ndarray:
        """For i < count, the channels of what is left of X after jump i + 1, if there is one."""

    @abstractmethod
    def _remainder_weights(self, law: Law, count: int) -> np.ndarray:
        """`remainders`, split along a second axis by the number of jumps that follow."""

    @abstractmethod
    def delayed(self, masses: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """The masses after a further, independent time: one for each row of `channels`."""

    @abstractmethod
    def lift(self, generator: np.ndarray) -> np.ndarray:
        """The matrix, or stack, whose exponential moves the phase and runs the clock."""

    @abstractmethod
    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        """One level's masses times a function of a lifted matrix."""


@lru_cache(maxsize=4096)
def jumps_within(law: Law, rate: float) -> int:
    """A number of jumps that a stage all but surely stays below."""
    reach = law.poisson_reach(rate, NEGLIGIBLE)
    if reach > 5000:
        return reach
    return len(trim_weights(law.poisson_weights(rate, reach), NEGLIGIBLE, 0))


class Discounts(Clock):
    """Channel c holds E exp(-s[c] T). What happens after `horizon` may be left out."""

    def __init__(self, rate: float, s: np.ndarray, horizon: float = math.inf) -> None:
        super().__init__(rate)
        self.s, self.zero = s, np.ones(len(s), complex)
        self.most_jumps = math.ceil(-math.log(NEGLIGIBLE) / math.log1p(s.real.min() / rate)) + 1
        if horizon < math.inf:
            self.most_jumps = min(self.most_jumps, int(poisson_bound(rate * horizon, NEGLIGIBLE)))

    def count(self, law: Law) -> int:
        count = min(jumps_within(law, self.rate), self.most_jumps)
        require(count, MOST_JUMPS, "jumps of the arrival process within one stage")
        return count

    def _weights(self, law: Law) -> np.ndarray:
        weights = law.poisson_weights(self.rate, self.count(law), self.s)
        return np.ascontiguousarray(weights.T, complex)

    def _whole(self, law: Law) -> np.ndarray:
        return law.transform(self.s)

    def _remainders(self, law: Law, count: int) -> np.ndarray:
        return self._remainders_at(law, count, self.s)

    def _remainders_at(self, law: Law, count: int, s: np.ndarray) -> np.ndarray:
        def weights(wanted: int) -> np.ndarray:
            enough = max(count, min(wanted, jumps_within(law, self.rate)))
            return law.poisson_weights(self.rate, enough)

        return self.rate * residual_weights(weights, count, self.rate, -s, law.transform(s))

    def _remainder_weights(self, law: Law, count: int) -> np.ndarray:
        """Their generating function in z is `remainders` at s + rate (1 - z)."""
        jumps = self.count(law)
        require(2 * count * jumps * len(self.s), MOST_ENTRIES, "numbers in one table")
        circle = np.exp(2j * np.pi * np.arange(jumps) / jumps)
        shifted = np.add.outer(self.rate * (1 - circle), self.s)
        return np.fft.fft(self._remainders_at(law, count, shifted), axis=1) / jumps

    def delayed(self, masses: np.ndarray, channels: np.ndarray) -> np.ndarray:
        return masses * channels.reshape(len(channels), *[1] * (masses.ndim - 1), -1)

    def lift(self, generator: np.ndarray) -> np.ndarray:
        return generator - self.s[:, None, None] * np.eye(len(generator))

    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        return (masses.T @ lifted).T


class Powers(Clock):
    """Channel p holds E (T / unit)^p / p!, for p <= order.

    A stage is followed for at most `most_jumps`; the rest of its tail is folded in, so as to keep
    moments up to `degree`, and `folded` tells that it was. Moments from `tail_index` on are
    infinite, and their channels mean nothing.
    """

    def __init__(self, rate: float, order: int, unit: float, degree: int, most_jumps: int) -> None:
        super().__init__(rate)
        self.unit, self.degree, self.most_jumps = unit, degree, most_jumps
        self.zero = np.eye(order + 1)[0]
        self.folded, self.tail_index = False, math.inf
        self._orders = np.arange(order + 1)
        self._lags = self._orders - self._orders[:, None]
        self._plain = cache(self._plain_weights)

    def moments(self, channels: np.ndarray) -> np.ndarray:
        """E (T / unit)^p, from the channels of T."""
        factorials = [math.factorial(power) for power in self._orders]
        return np.where(self._orders < self.tail_index, channels * factorials, math.inf)

    def _plain_weights(self, law: Law) -> np.ndarray:
        self.tail_index = min(self.tail_index, law.tail_index)
        degree = max(k for k in range(self.degree + 1) if k < law.tail_index)
        count = min(law.poisson_reach(self.rate, NEGLIGIBLE, degree), self.most_jumps)
        weights = law.poisson_weights(self.rate, count)
        trimmed = trim_weights(weights, NEGLIGIBLE, degree)
        if count < self.most_jumps:
            return trimmed
        self.folded = True
        return with_tail_folded(law, self.rate, weights, degree)

    def _shifted(self, weights: np.ndarray, skipped: np.ndarray) -> np.ndarray:
        """C(j + p, p) weights[skipped + j + p] / (rate unit)^p, along the axes j and p."""
        counts = np.arange(len(weights))[:, None] + self._orders
        factors = comb(counts, self._orders) / (self.rate * self.unit) ** self._orders
        places = np.minimum(np.add.outer(skipped, counts), len(weights))
        return factors * np.append(weights, 0)[places]

    def _weights(self, law: Law) -> np.ndarray:
        return self._shifted(self._plain(law), np.array(0))

    def _whole(self, law: Law) -> np.ndarray:
        self.tail_index = min(self.tail_index, law.tail_index)
        moments = [law.moment(p) / self.unit**p / math.factorial(p) for p in range(len(self.zero))]
        return np.nan_to_num(moments, posinf=0.0)

    def _remainders(self, law: Law, count: int) -> np.ndarray:
        """E C(N - i - 1, p) over N > i is the (p + 1)-fold tail sum of the weights."""
        tails, columns = np.append(self._plain(law), np.zeros(count + len(self.zero))), []
        for power in self._orders:
            tails = np.cumsum(tails[::-1])[::-1]
            columns.append(tails[power + 1 : power + 1 + count] / (self.rate * self.unit) ** power)
        return np.stack(columns, axis=1)

    def _remainder_weights(self, law: Law, count: int) -> np.ndarray:
        weights = self._plain(law)
        require(count * len(weights) * len(self.zero), MOST_ENTRIES, "numbers in one table")
        return self._shifted(weights, np.arange(1, count + 1))

    def delayed(self, masses: np.ndarray, channels: np.ndarray) -> np.ndarray:
        if len(self.zero) == 1:
            return np.multiply.outer(channels[:, 0], masses)
        convolutions = np.where(self._lags >= 0, channels[:, self._lags], 0)
        delayed = masses.reshape(-1, len(self.zero)) @ convolutions
        return delayed.reshape(len(channels), *masses.shape)

    def lift(self, generator: np.ndarray) -> np.ndarray:
        size = len(self.zero)
        ticking = np.kron(np.eye(size, k=1), np.eye(len(generator))) / self.unit
        return np.kron(np.eye(size), generator) + ticking

    def apply(self, masses: np.ndarray, lifted: np.ndarray) -> np.ndarray:
        phases, cases, _ = masses.shape
        rows = masses.transpose(1, 2, 0).reshape(-1, len(lifted)) @ lifted
        return rows.reshape(cases, -1, phases).transpose(2, 0, 1)
