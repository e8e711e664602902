"""The number of customers at an arbitrary time, at departures and at arrivals; and the loss."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.stationary.equilibrium import Equilibrium, Profile
from bmapq.analytic.stationary.steady_state import MOST_LEVELS, SteadyState, to_relative_accuracy
from bmapq.analytic.value import Value
from bmapq.model import InputError, NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR

_QUICK_LEVELS = 4096
"""How far to look for the end of the distribution, when asked about a level past the limit."""


def at_arrivals(equilibrium: Equilibrium) -> Profile:
    """The rate of batches by the level and phase that they find."""
    time = equilibrium.customers
    rates = np.empty((len(time.head) + 1, time.head.shape[1]))
    for levels, by_size in arrival_runs(equilibrium.queue, len(rates)):
        rates[levels] = by_size.sum(axis=0)
    return Profile(time.head * rates[:-1], time.tail * rates[-1])


def loss_probability(steady: SteadyState) -> float:
    """Customers lost per customer offered."""
    buffer = steady.queue.buffer
    if buffer is None:
        return 0.0

    def compute(floor: float) -> np.ndarray:
        time = steady.solve(floor=floor).customers.head
        offered = lost = 0.0
        for levels, by_size in arrival_runs(steady.queue, len(time)):
            sizes = np.arange(1, len(by_size) + 1)
            offered += sizes @ by_size @ time[levels].sum(axis=0)
            for level in range(max(levels.start, len(time) - len(sizes)), levels.stop):
                excess = np.maximum(level + sizes - buffer.capacity, 0)
                refused = excess if buffer.rejection == "partial" else sizes * (excess > 0)
                lost += refused @ by_size @ time[level]
        return np.array(lost / offered)

    return float(to_relative_accuracy(compute))


EPOCHS: dict[str, Callable[[Equilibrium], Profile]] = {
    "customers": lambda equilibrium: equilibrium.customers,
    "customers_at_departure": lambda equilibrium: equilibrium.departures,
    "customers_at_arrival": at_arrivals,
}


class LevelDistribution(CountDistribution):
    """The number of customers present at one kind of epoch."""

    def __init__(self, name: str, steady: SteadyState) -> None:
        super().__init__(name)
        self._steady, self._profile = steady, EPOCHS[name]

    def joint_pmf(self, levels: ArrayLike) -> np.ndarray:
        """P(level, phase), with the phases along a new last axis; at arrivals, just before."""
        wanted = np.asarray(levels, float)
        if not ((wanted >= 0) & (wanted % 1 == 0)).all():
            raise InputError("must be whole numbers that are not negative", "levels")

        def compute(floor: float) -> np.ndarray:
            profile = self._listing(wanted.max(initial=0), floor)
            rows = np.vstack([profile.head, 0 * profile.head[0]]) / profile.mass
            return rows[np.minimum(wanted, len(profile.head)).astype(np.int64)]

        return to_relative_accuracy(compute)

    def _listing(self, level: float, floor: float) -> Profile:
        """A profile that lists `level`, or all levels whose probability a float can hold."""

        def exhausted(equilibrium: Equilibrium) -> bool:
            return equilibrium.customers.tail[0].sum() <= max(floor * 1e-6, 1e-308)

        if level < MOST_LEVELS:
            return self._profile(self._steady.reaching(exhausted, level + 1, floor))
        equilibrium = self._steady.reaching(exhausted, _QUICK_LEVELS, floor)
        if equilibrium.tail and not exhausted(equilibrium):
            raise NoAnswerError(f"level {level:,.0f} is past the limit of {MOST_LEVELS:,} levels")
        return self._profile(equilibrium)

    def _is_finite(self, order: int) -> bool:
        return order + 1 < self._steady.tail_index or not self._steady.unbounded

    def _moment(self, order: int) -> float:
        queue = self._steady.queue
        if order == 1 and self._name == "customers" and (wait := self._steady.plain_mean_wait):
            return queue.arrivals.mean_rate * (wait + queue.service.mean)
        profile = self._profile(self._steady.solve(order=order))
        return profile.moment(order) / profile.mass

    def _variance(self) -> float:
        profile = self._profile(self._steady.solve(order=2))
        return profile.moment(2, profile.moment(1) / profile.mass) / profile.mass

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        capacity = self._steady.queue.capacity or math.inf
        highest = capacity - (self._name == "customers_at_departure")
        possible = {"cdf": x >= 0, "tail": x < highest, "pmf": (x <= highest) & (x % 1 == 0)}
        asked = x[possible[statistic]]

        def compute(floor: float) -> np.ndarray:
            profile = self._listing(asked.max(initial=0), floor)
            return self._read_off(statistic, asked, *_shares(profile))

        values = np.zeros(len(x))
        values[possible[statistic]] = to_relative_accuracy(compute)
        return values, None

    def _quantile(self, below: float, above: float) -> Value:
        def enough(equilibrium: Equilibrium) -> bool:
            return _shares(self._profile(equilibrium))[1] < above

        floor = DEFAULT_FLOOR if min(below, above) > 1e-12 else 1e-305
        first = int(self.mean()) if below > 0.5 and self._is_finite(2) else 0
        profile = self._profile(self._steady.reaching(enough, floor=floor, first=first))
        return self._first_reaching(below, above, *_shares(profile))


def _shares(profile: Profile) -> tuple[np.ndarray, float]:
    return profile.head.sum(axis=1) / profile.mass, profile.tail[:1].sum() / profile.mass
