"""The wait or sojourn of those who arrive in a window, when the schedule changes as they wait."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bmapq.analytic.markov.chain.size import require_few_changes
from bmapq.analytic.markov.distributions import Duration
from bmapq.analytic.markov.numerics.course import Course, Trajectory
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.model import NoAnswerError
from bmapq.progress import task

_TOLERANCE, _LEFT_WAITING = 1e-9, 1e-15


class CohortDuration(Duration):
    """Customers enter their own course at the rate factor * p(t) @ `injection`, for p(t) on the
    `pool`'s trajectory and t in the `window`, and have ended well once in a state that is `done`.

    Moments and the transform come from one pass of both chains together. The cdf at x is an
    integral over the time of arrival t: in closed form where no change falls between t and t + x,
    and by adaptive quadrature elsewhere.
    """

    _precision = 1e-9

    def __init__(
        self,
        name: str,
        pool: Trajectory,
        injection: Any,
        own: Course,
        done: np.ndarray,
        window: tuple[float, float],
    ) -> None:
        super().__init__(name)
        self._pool, self._own, self._done, self._window = pool, own, done, window
        admitted = injection.T @ pool.over(*window).exposure
        if not admitted.sum() > 0:
            raise NoAnswerError(f"{name} is not defined where nobody arrives and is served")
        self._injection, self._at_once = (
            injection / admitted.sum(),
            admitted[done].sum() / admitted.sum(),
        )
        self._unit = 1 / own.outflows[0, own.outflows[0] > 0].mean() if not done.all() else 1.0
        self._ages: list[float] = []

    def _age_sum(self, order: int) -> float:
        """E[(X / unit)^order / order!; served]."""
        if len(self._ages) <= order:
            self._ages = self._follow(max(order, 1), 0.0)
        return self._ages[order]

    @cached_property
    def _served(self) -> float:
        return self._age_sum(0)

    @property
    def _atom(self) -> float:  # type: ignore[override]
        return self._at_once / self._served

    def _moment(self, order: int) -> float:
        return self._age_sum(order) * math.factorial(order) * self._unit**order / self._served

    def _transform(self, s: np.ndarray) -> np.ndarray:
        if s.imag.any():
            raise NoAnswerError(f"under this schedule the transform of {self._name} needs a real s")
        return np.array([self._follow(0, x)[0] for x in s.real.tolist()]) / self._served

    def _follow(self, order: int, discount: float) -> list[float]:
        """The weights y_k that end well, where y_k' = y_k (T - discount) + y_(k-1) / unit."""
        pool, own, (start, end) = self._pool.course, self._own, self._window
        ageing = np.flatnonzero(~self._done)
        older = Entries(ageing, ageing + own.size, np.full(len(ageing), 1 / self._unit))
        outflows = own.outflows + np.outer([discount, 0], ~self._done)
        aged = _side_by_side([replace(own, outflows=outflows)] * (order + 1))
        steps = (older.shifted(k * own.size, k * own.size) for k in range(order))
        aged = replace(aged, fixed=Entries.joined(aged.fixed, *steps))
        both, joins = _side_by_side([pool, aged]), self._injection.tocoo()
        joining = Entries(joins.row, joins.col + pool.size, joins.data)
        both = replace(both, scaled=Entries.joined(both.scaled, joining))
        with task(
            f"following those who arrive from {start:g} to {end:g}", total=end - start
        ) as bar:
            vector = np.append(self._pool.at(start)[0], np.zeros(aged.size))
            vector = both.advance(vector, start, end, bar.update).vector[pool.size :]
        under_way, stride = np.tile(~self._done, order + 1), 10 * self._unit
        while np.abs(vector[under_way]).sum() > _LEFT_WAITING * vector.sum():
            if stride > 1e12 * self._unit:
                raise NoAnswerError(
                    f"{self._name} is not defined: some who arrive in this window wait for ever"
                )
            vector, end = aged.advance(vector, end, end + stride).vector, end + stride
            stride *= 1.5
        return (vector.reshape(order + 1, -1) @ self._done).tolist()

    def _tail(self, x: float) -> tuple[float, float]:
        if not x:
            return max(1 - self._atom, 0.0), _TOLERANCE
        (start, end), timeline = self._window, self._own.timeline
        require_few_changes(self._name, timeline.index(end + x) - timeline.index(start))
        changes = np.array([first for first, *_ in timeline.stretches(start, end + x)][1:])
        edges = np.unique(np.clip([start, end, *changes, *(changes - x)], start, end)).tolist()
        with task(f"the distribution of {self._name}", total=len(edges) - 1) as bar:
            parts = []
            for first, last in pairwise(edges):
                parts.append(self._ended_within(x, first, last))
                bar.update()
        ended, error = np.sum(parts, axis=0) / self._served
        return max(1 - float(ended), 0.0), float(error) + _TOLERANCE

    def _ended_within(self, x: float, first: float, last: float) -> tuple[float, float]:
        """Of the arrivals between two times, which all meet the same changes within x."""
        from scipy.integrate import quad

        timeline, middle = self._own.timeline, (first + last) / 2

        def ended(exposure: np.ndarray, time: float) -> float:
            passage = self._own.advance(self._injection.T @ exposure, time, time + x)
            return float(passage.vector @ self._done)

        if timeline.index(middle) == timeline.index(middle + x):
            return ended(self._pool.over(first, last).exposure, middle), 0.0
        factor = timeline.factors[timeline.index(middle) % len(timeline.factors)]
        self._pool.at(first)
        return quad(
            lambda time: ended(factor * self._pool.at(time)[0], time),
            first,
            last,
            epsabs=10 * _TOLERANCE * self._served,
            epsrel=0,
            full_output=True,
        )[:2]


def _side_by_side(courses: list[Course]) -> Course:
    """One course on the states of all, with no rates between them."""
    firsts = np.cumsum([0, *(course.size for course in courses)]).tolist()

    def joined(part: str) -> Entries:
        pairs = zip(courses, firsts, strict=False)
        return Entries.joined(*(getattr(course, part).shifted(at, at) for course, at in pairs))

    return Course(
        courses[0].timeline,
        joined("fixed"),
        joined("scaled"),
        np.hstack([course.outflows for course in courses]),
        np.concatenate([course.regimes for course in courses]),
        joined("jumps"),
    )
