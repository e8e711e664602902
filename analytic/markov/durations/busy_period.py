"""From an admission into an empty pool until it is next empty: the time, and the number served."""

import math
from functools import cached_property

import numpy as np
from scipy.special import stirling2

from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.markov.chain.events import DEPARTURE, OTHER
from bmapq.analytic.markov.chain.generator import Chain, levels_of
from bmapq.analytic.markov.durations.absorption import AbsorbingChain, AbsorptionTime
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError

_MOST_WORK = 2e8
"""States times departures, in a list of the probabilities of the number served."""


class BusyPeriod:
    """The chain above level 0, from a steady state listed as configurations and their `time`."""

    def __init__(self, pool: Chain, states: np.ndarray, time: np.ndarray) -> None:
        chain = Chain(
            pool.queue, pool.rules, states, int(levels_of(states).max()), False, len(states)
        )
        steady, self._occupied = chain.entered(time), (chain.levels > 0).repeat(chain.phases)
        entering = chain.arrivals.carry(steady * ~self._occupied, chain.size)[self._occupied]
        self._departures = chain.rates(DEPARTURE)
        self._others = Entries.joined(chain.rates(OTHER), chain.arrivals)
        self.start, self.whole = entering / (entering.sum() or 1.0), self.marking(1.0)
        occupied = float(steady @ self._occupied)
        if not occupied:
            raise NoAnswerError("a busy period is not defined, since nobody arrives")
        # The renewal theorem gives the mean length too, and shows what rounding has done.
        if occupied > 1 - 1e-10 or not math.isclose(
            self.start @ self.whole.power(1) * entering.sum(), occupied, rel_tol=1e-8
        ):
            raise NoAnswerError(
                "the pool is so rarely empty that only a busy period's mean is known"
            )

    def _split(self, rates: Entries) -> tuple[Entries, np.ndarray]:
        """The rates that keep the pool occupied, and for each state the rate that empties it."""
        emptying = rates.where(~self._occupied[rates.columns]).row_sums(len(self._occupied))
        return rates.within(self._occupied), emptying[self._occupied]

    @cached_property
    def departures(self) -> tuple[Entries, np.ndarray]:
        return self._split(self._departures)

    def marking(self, z: float) -> AbsorbingChain:
        """The chain in which each departure is a failure with chance 1 - z."""
        (others, giving_up), (departures, last) = self._split(self._others), self.departures
        failure = (1 - z) * (departures.row_sums(len(last)) + last)
        return AbsorbingChain(Entries.joined(others, departures * z), giving_up + z * last, failure)

    def length(self) -> AbsorptionTime:
        return AbsorptionTime("busy_period", self.whole, self.start, 0.0)


class NumberServed(CountDistribution):
    """With D the rates of departure and T all rates, the factorial moments of the number are
    k! alpha ((-T)^-1 D)^k e; its probabilities follow departure by departure, by (D - T)^-1."""

    def __init__(self, period: BusyPeriod) -> None:
        super().__init__("busy_period_customers")
        self._period, self._pmf, self._vector = period, [0.0], period.start

    def _is_finite(self, order: int) -> bool:
        return True

    def _moment(self, order: int) -> float:
        (departures, last), vector, total = self._period.departures, self._period.start, 0.0
        for k in range(1, order + 1):
            times = self._period.whole.inverse.left(vector)
            vector = departures.carry(times, len(last))
            total += (
                stirling2(order, k, exact=True) * math.factorial(k) * (vector.sum() + times @ last)
            )
        return total

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        return np.array([self._period.start @ self._period.marking(x).power(0) for x in z.tolist()])

    @cached_property
    def _until_departure(self) -> AbsorbingChain:
        return self._period.marking(0.0)

    def _listed(self, largest: float, floor: float) -> tuple[np.ndarray, float]:
        """The last entry of `_pmf` lacks those who give up after that many departures."""
        (departures, last), chain = self._period.departures, self._until_departure
        while len(self._pmf) < largest + 2 and self._vector.sum() + self._pmf[-1] > floor:
            if len(self._pmf) * (len(last) + 500) > _MOST_WORK:
                raise NoAnswerError(f"this needs more than {len(self._pmf):,} departures listed")
            times = chain.inverse.left(self._vector)
            self._pmf[-1] += float(times @ chain.success)
            self._pmf.append(float(times @ last))
            self._vector = departures.carry(times, len(last))
        return np.array(self._pmf[:-1]), float(self._vector.sum()) + self._pmf[-1]

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        values = self._read_off(statistic, x, *self._listed(x.max(), 1e-300))
        return (values * (x % 1 == 0) if statistic == "pmf" else values), None

    def _quantile(self, below: float, above: float) -> Value:
        return self._first_reaching(below, above, *self._listed(math.inf, above / 2))
