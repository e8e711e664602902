"""A Markov chain under a timetable: its rates stay between changes, at which it may jump."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.exponential import Generator

_MOST_KEPT = 20_000_000
"""Numbers in the vectors that a trajectory keeps."""

Report = Callable[[float], None]


def _silent(_: float) -> None:
    """Report to nobody."""


class Timeline:
    """Stretches of time with one factor and one regime; with a `period` they come again."""

    def __init__(
        self, times: np.ndarray, factors: np.ndarray, regimes: np.ndarray, period: float | None
    ) -> None:
        new = np.append(True, (np.diff(factors) != 0) | (np.diff(regimes) != 0))
        self.times: list[float] = times[new].tolist()
        self.factors: list[float] = factors[new].tolist()
        self.regimes: list[int] = regimes[new].tolist()
        self.period = period if len(self.times) > 1 else None

    @classmethod
    def constant(cls, factor: float = 1.0, regime: int = 0) -> "Timeline":
        return cls(np.zeros(1), np.array([factor]), np.array([regime]), None)

    @property
    def switches(self) -> np.ndarray:
        """The pairs of different regimes that follow each other, as two rows."""
        regimes = self.regimes + self.regimes[:1] * bool(self.period)
        pairs = {pair for pair in zip(regimes, regimes[1:], strict=False) if pair[0] != pair[1]}
        return np.array(sorted(pairs), np.int64).reshape(-1, 2).T.copy()

    def _start(self, index: int) -> float:
        """Of a stretch, counted on through the periods."""
        cycle, row = divmod(index, len(self.times))
        return self.times[row] + (cycle * (self.period or math.inf) if cycle else 0.0)

    def index(self, time: float) -> int:
        """The stretch that holds this instant."""
        cycle, offset = divmod(time, self.period) if self.period else (0, time)
        index = int(cycle) * len(self.times) + bisect.bisect_right(self.times, offset) - 1
        return index + (self._start(index + 1) <= time) - (self._start(index) > time)

    def stretches(self, start: float, end: float) -> Iterator[tuple[float, float, float, int, int]]:
        """(from, to, factor, regime, the regime at `to`) for the parts of an interval."""
        index, rows = self.index(start), len(self.times)
        while start < end:
            change = self._start(index + 1)
            stop, row, following = min(change, end), index % rows, (index + (change <= end)) % rows
            yield start, stop, self.factors[row], self.regimes[row], self.regimes[following]
            start, index = stop, index + 1


class Passage(NamedTuple):
    """A vector at the end of an interval, with its integral, plain and times the factor."""

    vector: np.ndarray
    time: np.ndarray
    exposure: np.ndarray
    error: float


@dataclass(frozen=True)
class Course:
    """Rates `fixed + factor * scaled` among the states of the regime in force.

    `outflows` has shape (2, states), for the two parts. `regimes` labels the states, and `jumps`
    holds the probabilities of the states of a new regime. If the chain `conserves` its mass, that
    is restored after every stretch.
    """

    timeline: Timeline
    fixed: Entries
    scaled: Entries
    outflows: np.ndarray
    regimes: np.ndarray
    jumps: Entries
    conserves: bool = False

    @property
    def size(self) -> int:
        return len(self.regimes)

    @cached_property
    def _generators(self) -> dict[int, tuple[np.ndarray, Generator]]:
        return {}

    @cached_property
    def _switches(self) -> dict[tuple[int, int], Entries]:
        return {}

    def generator(self, regime: int) -> tuple[np.ndarray, Generator]:
        """The states of a regime, and the rates among them."""
        if regime not in self._generators:
            own = self.regimes == regime
            parts = self.fixed.within(own), self.scaled.within(own), self.outflows[:, own]
            self._generators[regime] = np.flatnonzero(own), Generator(*parts, self.conserves)
        return self._generators[regime]

    def _switched(self, vector: np.ndarray, before: int, after: int) -> np.ndarray:
        if (before, after) not in self._switches:
            rows, columns = self.regimes[self.jumps.rows], self.regimes[self.jumps.columns]
            self._switches[before, after] = self.jumps.where((rows == before) & (columns == after))
        return self._switches[before, after].carry(vector, self.size)

    def advance(
        self, vector: np.ndarray, start: float, end: float, report: Report = _silent
    ) -> Passage:
        """From `start` to `end`. A vector at the instant of a change has made its jump."""
        vector, (time, exposure), error = vector.copy(), np.zeros((2, self.size)), 0.0
        mass = vector.sum()
        for first, last, factor, regime, following in self.timeline.stretches(start, end):
            own, generator = self.generator(regime)
            step = generator.advance(vector[own], last - first, factor, report)
            vector[own], error = step.vector, error + step.error
            time[own] += step.integral
            exposure[own] += factor * step.integral
            if self.conserves and vector.any():
                vector += (mass - vector.sum()) / np.abs(vector).sum() * np.abs(vector)
            if following != regime:
                vector = self._switched(vector, regime, following)
        return Passage(vector, time, exposure, error)


class Trajectory:
    """The vector of a course at any time. It keeps those it has found, and goes on from them.

    `watch` is called with each passage made, and returns what that adds to the error.
    """

    def __init__(
        self, course: Course, start: np.ndarray, watch: Callable[[Passage], float] | None = None
    ) -> None:
        self.course, self._watch = course, watch
        self._times, self._known = [0.0], [(start, 0.0)]
        self.report: Report = _silent

    def at(self, time: float) -> tuple[np.ndarray, float]:
        """The vector, and the estimated error in the sum of its entries."""
        index = bisect.bisect_right(self._times, time) - 1
        if self._times[index] == time:
            return self._known[index]
        passage = self.over(self._times[index], time)
        return passage.vector, passage.error

    def over(self, start: float, end: float) -> Passage:
        vector, error = self.at(start)
        passage = self.course.advance(vector, start, end, self.report)
        error += passage.error + (self._watch(passage) if self._watch else 0.0)
        if len(self._times) > max(4, _MOST_KEPT // len(vector)):
            del self._times[1::2], self._known[1::2]
        index = bisect.bisect_right(self._times, end)
        if self._times[index - 1] != end:
            self._times.insert(index, end)
            self._known.insert(index, (passage.vector, error))
        return passage._replace(error=error)
