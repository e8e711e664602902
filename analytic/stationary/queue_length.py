"""The queue length and the arrival phase: at an arbitrary time, at departures and at arrivals."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.stationary.equilibrium import Equilibrium, LevelMeasure
from bmapq.analytic.stationary.far_levels import FARTHEST
from bmapq.analytic.stationary.steady_state import MOST_LEVELS, SteadyState, to_relative_accuracy
from bmapq.analytic.stationary.unlisted import RELATIVE_ERROR, UnlistedLevels
from bmapq.analytic.value import Value
from bmapq.model import InputError, NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR

_ROUGH_FLOOR, _ROUGH_MARGIN = 1e-13, 1e-9
"""The far tails of the laws cost the most. A quantile is a whole number, and does without them
unless the cdf passes this close to its probability."""

_QUICK_LEVELS = 4096
"""How far to look for the end of the distribution, when asked about a level past the limit."""

_QUANTILE_ERROR = 5e-4
"""The relative error that a quantile may have if it is too far out to list."""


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
        self._unlisted = UnlistedLevels(steady, self._measure)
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

    def _listing(self, level: float, floor: float, least: float = 0) -> LevelMeasure:
        """A measure that lists `level`, or all levels whose probability a float can hold.

        Those are known to be at `least` so many.
        """
        exhausted = partial(_exhausted, floor)
        if level < MOST_LEVELS:
            most = level + 1 + self._lag
            return self._measure(self._steady.reaching(exhausted, most, floor, least=least))
        if least <= _QUICK_LEVELS:
            equilibrium = self._steady.reaching(exhausted, _QUICK_LEVELS, floor, least=least)
            if not equilibrium.tail or exhausted(equilibrium):
                return self._measure(equilibrium)
        raise NoAnswerError(f"level {level:,.0f} is past the limit of {MOST_LEVELS:,} levels")

    def _quick_to_list(self, level: float) -> bool:
        """Whether listing is the quicker way to that level; if so, it is done."""
        if not self._steady.unbounded or level > FARTHEST:
            return True
        exhausted, most = partial(_exhausted, DEFAULT_FLOOR), level + 1 + self._lag
        equilibrium = self._steady.reaching(
            exhausted, most if level < MOST_LEVELS else _QUICK_LEVELS, thrifty=True
        )
        return equilibrium.counting.top >= most or exhausted(equilibrium)

    def _is_finite(self, order: int) -> bool:
        return order + 1 < self._steady.tail_index or not self._steady.unbounded

    def _moment(self, order: int) -> float:
        if order == 1 and (mean := self._steady.plain_mean(self._name)):
            return mean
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
        (values, errors), least = np.zeros((2, len(x))), 0
        if not self._quick_to_list(asked.max(initial=0)):
            listed = self._read_off(statistic, asked, *self._unlisted.shortest)
            found, bounds, least = self._unlisted.probabilities(statistic, asked, listed)
            if (bounds <= RELATIVE_ERROR * found).all():
                values[possible[statistic]], errors[possible[statistic]] = found, bounds
                return values, errors

        def compute(floor: float) -> np.ndarray:
            measure = self._listing(asked.max(initial=0), floor, least)
            return self._read_off(statistic, asked, *measure.shares)

        values[possible[statistic]] = to_relative_accuracy(compute)
        return values, None

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        def compute(floor: float) -> np.ndarray:
            equilibrium = self._steady.solve(floor=floor)
            sums = [self._measure(equilibrium.closed_at(x)).generating(x) for x in z.tolist()]
            return np.array(sums) / self._measure(equilibrium).mass

        return to_relative_accuracy(compute)

    def _quantile(self, below: float, above: float) -> Value:
        """From a listing while that is the quicker, then by inversion; a close call is listed."""

        def enough(equilibrium: Equilibrium) -> bool:
            return self._measure(equilibrium).shares[1] < above

        def guess(equilibrium: Equilibrium) -> float:
            """Where the tail would end if it went on falling as it does."""
            pmf, rest = self._measure(equilibrium).shares
            if len(pmf) < 30:
                return self.mean() if below > 0.5 and self._is_finite(2) else 0
            fall = math.log1p(pmf[-10:].sum() / rest) / 10
            return len(pmf) + min(1.2 * math.log(rest / above) / max(fall, 1e-300), 7 * len(pmf))

        def listing(floor: float, **search: Any) -> tuple[np.ndarray, float]:
            found = self._steady.reaching(enough, floor=floor, guess=guess, **search)
            return self._measure(found).shares

        unbounded, rest = self._steady.unbounded, 0.0
        if unbounded and min(below, above) > 1e-5:
            pmf, rest = listing(_ROUGH_FLOOR, thrifty=True)
            margin = np.abs(self._read_off("tail", np.arange(len(pmf)), pmf, rest) - above).min()
            if rest < above and margin * (1 - self._steady.queue.load) > _ROUGH_MARGIN:
                return self._first_reaching(below, above, pmf, rest)
        floor = DEFAULT_FLOOR if min(below, above) > 1e-12 else 1e-305
        if rest < above:
            pmf, rest = listing(floor, thrifty=unbounded)
        if rest < above:
            return self._first_reaching(below, above, pmf, rest)
        lowest, level, highest = self._unlisted.quantile(above, len(pmf))
        if lowest == highest:
            return Value(float(level))
        error = max(highest - level, level - lowest)
        close = error <= max(1, _QUANTILE_ERROR * level)
        try:
            pmf, rest = listing(floor, least=2 + (highest if close else lowest))
        except NoAnswerError:
            if not close:
                raise
            return Value(float(level), float(error))
        return self._first_reaching(below, above, pmf, rest)


def _exhausted(floor: float, equilibrium: Equilibrium) -> bool:
    """Whether the levels that are not listed hold nothing that counts at this floor."""
    return bool(equilibrium.customers.tail[0].sum() <= max(floor * 1e-6, 1e-308))
