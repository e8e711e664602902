"""A Markov chain under a timetable: its rates stay between changes, at which it may jump."""

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.exponential import Generator

_MOST_KEPT = 20_000_000
"""Numbers in the vectors that a trajectory keeps."""

_MOST_OVERFLOW = 1e-11

Report = Callable[[float], None]


class CutTooLow(Exception):
    """In one passage, more than `_MOST_OVERFLOW` moves would have gone past a cut."""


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
    holds the probabilities of the states of a new regime. `overflow` has the scaled rates that a
    cut has removed. The cut chain and the whole one move together until the first such move, so
    their expected number bounds the error of every probability.
    """

    timeline: Timeline
    fixed: Entries
    scaled: Entries
    outflows: np.ndarray
    regimes: np.ndarray
    jumps: Entries
    conserves: bool = False
    overflow: np.ndarray | None = None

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
        (time, exposure), error, overflowed = np.zeros((2, self.size)), 0.0, 0.0
        for regime, stretches in groupby(self.timeline.stretches(start, end), itemgetter(3)):
            own, generator = self.generator(regime)
            part, plain, weighted = vector[own], np.zeros(len(own)), np.zeros(len(own))
            mass, overflow = part.sum(), None if self.overflow is None else self.overflow[own]
            for first, last, factor, _, following in stretches:  # noqa: B007
                part, integral, step_error = generator.advance(part, last - first, factor, report)
                plain += integral
                weighted += factor * integral
                error += step_error
                overflowed += 0.0 if overflow is None else factor * float(integral @ overflow)
                if overflowed > _MOST_OVERFLOW:
                    raise CutTooLow
            if self.conserves and mass > 0.5:  # Rounding must not add up over many passages.
                part = part * (mass / part.sum())
            vector = np.zeros(self.size)
            vector[own] = part
            time[own] += plain
            exposure[own] += weighted
            if following != regime:
                vector = self._switched(vector, regime, following)
        return Passage(vector, time, exposure, error + abs(overflowed))


class Trajectory:
    """The vector of a course at any time. It keeps those it has found, and goes on from them."""

    def __init__(self, course: Course, start: np.ndarray) -> None:
        self.course, self._times, self._known = course, [0.0], [(start, 0.0)]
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
        error += passage.error
        self._keep(end, passage.vector, error)
        return passage._replace(error=error)

    def _keep(self, end: float, vector: np.ndarray, error: float) -> None:
        if len(self._times) > max(4, _MOST_KEPT // len(vector)):
            del self._times[1::2], self._known[1::2]
        index = bisect.bisect_right(self._times, end)
        if self._times[index - 1] != end:
            self._times.insert(index, end)
            self._known.insert(index, (vector, error))
