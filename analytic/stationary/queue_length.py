"""The queue length and the arrival phase: at an arbitrary time, at departures and at arrivals."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.stationary.equilibrium import Equilibrium, LevelMeasure
from bmapq.analytic.stationary.steady_state import MOST_LEVELS, SteadyState, to_relative_accuracy
from bmapq.analytic.value import Value
from bmapq.model import InputError, NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR

_ROUGH_FLOOR, _ROUGH_MARGIN = 1e-13, 1e-9
"""The far tails of the laws cost the most. A quantile is a whole number, and does without them
unless the cdf passes this close to its probability."""

_QUICK_LEVELS = 4096
"""How far to look for the end of the distribution, when asked about a level past the limit."""


def at_arrivals(equilibrium: Equilibrium) -> LevelMeasure:
    """The rate of batches by the level and phase that they find."""
    time = equilibrium.customers
    rates = np.empty((len(time.head) + 1, time.head.shape[1]))
    for levels, by_size in arrival_runs(equilibrium.queue, len(rates)):
        rates[levels] = by_size.sum(axis=0)
    return LevelMeasure(time.head * rates[:-1], time.tail * rates[-1])


def not_in_service(equilibrium: Equilibrium) -> LevelMeasure:
    """The fraction of time by the number who wait, which is one below the level in a service."""
    times, tail = equilibrium.times, equilibrium.tail
    serving = times["service"]
    others = [time for stage, time in times.items() if stage != "service"]
    head = np.sum([time.head for time in others], axis=0)
    beyond = np.sum([time.tail for time in others], axis=0)
    if tail is None:
        return LevelMeasure(head + np.roll(serving.head, -1, axis=0), serving.tail)
    # The tail now starts a level earlier, which multiplies the others' series by z.
    shifted = serving.tail + tail.z[0] * beyond
    shifted[1:] += beyond[:-1]
    shifted[0] += head[-1]
    return LevelMeasure(head[:-1] + serving.head[1:], shifted)


EPOCHS: dict[str, Callable[[Equilibrium], LevelMeasure]] = {
    "customers": lambda equilibrium: equilibrium.customers,
    "customers_at_departure": lambda equilibrium: equilibrium.departures,
    "customers_at_arrival": at_arrivals,
    "waiting": not_in_service,
}


def phase_pmf(steady: SteadyState, epoch: str) -> np.ndarray:
    """The law of the arrival phase at one of the `EPOCHS`."""

    def compute(floor: float) -> np.ndarray:
        measure = EPOCHS[epoch](steady.solve(floor=floor))
        return (measure.head.sum(axis=0) + measure.tail[:1].sum(axis=0)) / measure.mass

    return to_relative_accuracy(compute)


class LevelDistribution(CountDistribution):
    """The number of customers present, or waiting, at one of the `EPOCHS`."""

    def __init__(self, name: str, steady: SteadyState) -> None:
        super().__init__(name)
        self._steady, self._measure = steady, EPOCHS[name]
        self._lag = int(name == "waiting")  # How many fewer counts than levels are listed.

    def joint_pmf(self, levels: ArrayLike) -> np.ndarray:
        """P(level, phase), with the phases along a new last axis; at arrivals, just before."""
        wanted = np.asarray(levels, float)
        if not ((wanted >= 0) & (wanted % 1 == 0)).all():
            raise InputError("must be whole numbers that are not negative", "levels")

        def compute(floor: float) -> np.ndarray:
            measure = self._listing(wanted.max(initial=0), floor)
            rows = np.vstack([measure.head, 0 * measure.head[0]]) / measure.mass
            return rows[np.minimum(wanted, len(measure.head)).astype(np.int64)]

        return to_relative_accuracy(compute)

    def _listing(self, level: float, floor: float) -> LevelMeasure:
        """A measure that lists `level`, or all levels whose probability a float can hold."""

        def exhausted(equilibrium: Equilibrium) -> bool:
            return equilibrium.customers.tail[0].sum() <= max(floor * 1e-6, 1e-308)

        if level < MOST_LEVELS:
            return self._measure(self._steady.reaching(exhausted, level + 1 + self._lag, floor))
        equilibrium = self._steady.reaching(exhausted, _QUICK_LEVELS, floor)
        if equilibrium.tail and not exhausted(equilibrium):
            raise NoAnswerError(f"level {level:,.0f} is past the limit of {MOST_LEVELS:,} levels")
        return self._measure(equilibrium)

    def _is_finite(self, order: int) -> bool:
        return order + 1 < self._steady.tail_index or not self._steady.unbounded

    def _moment(self, order: int) -> float:
        queue = self._steady.queue
        if order == 1 and self._name == "customers" and (wait := self._steady.plain_mean_wait):
            return queue.arrivals.mean_rate * (wait + queue.service.mean)
        measure = self._measure(self._steady.solve(order=order))
        return measure.moment(order) / measure.mass

    def _variance(self) -> float:
        measure = self._measure(self._steady.solve(order=2))
        return measure.moment(2, measure.moment(1) / measure.mass) / measure.mass

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        capacity = self._steady.queue.capacity or math.inf
        highest = capacity - (self._name == "customers_at_departure")
        possible = {"cdf": x >= 0, "tail": x < highest, "pmf": (x <= highest) & (x % 1 == 0)}
        asked = x[possible[statistic]]

        def compute(floor: float) -> np.ndarray:
            measure = self._listing(asked.max(initial=0), floor)
            return self._read_off(statistic, asked, *_shares(measure))

        values = np.zeros(len(x))
        values[possible[statistic]] = to_relative_accuracy(compute)
        return values, None

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        def compute(floor: float) -> np.ndarray:
            equilibrium = self._steady.solve(floor=floor)
            sums = [self._measure(equilibrium.closed_at(x)).generating(x) for x in z.tolist()]
            return np.array(sums) / self._measure(equilibrium).mass

        return to_relative_accuracy(compute)

    def _quantile(self, below: float, above: float) -> Value:
        def enough(equilibrium: Equilibrium) -> bool:
            return _shares(self._measure(equilibrium))[1] < above

        def guess(equilibrium: Equilibrium) -> float:
            """Where the tail would end if it went on falling as it does."""
            pmf, rest = _shares(self._measure(equilibrium))
            if len(pmf) < 30:
                return self.mean() if below > 0.5 and self._is_finite(2) else 0
            fall = math.log1p(pmf[-10:].sum() / rest) / 10
            return len(pmf) + min(1.2 * math.log(rest / above) / max(fall, 1e-300), 7 * len(pmf))

        def listing(floor: float) -> tuple[np.ndarray, float]:
            return _shares(self._measure(self._steady.reaching(enough, floor=floor, guess=guess)))

        if self._steady.unbounded and min(below, above) > 1e-5:
            pmf, rest = listing(_ROUGH_FLOOR)
            margin = np.abs(self._read_off("tail", np.arange(len(pmf)), pmf, rest) - above).min()
            if margin * (1 - self._steady.queue.load) > _ROUGH_MARGIN:
                return self._first_reaching(below, above, pmf, rest)
        floor = DEFAULT_FLOOR if min(below, above) > 1e-12 else 1e-305
        return self._first_reaching(below, above, *listing(floor))


def _shares(measure: LevelMeasure) -> tuple[np.ndarray, float]:
    return measure.head.sum(axis=1) / measure.mass, measure.tail[:1].sum() / measure.mass
