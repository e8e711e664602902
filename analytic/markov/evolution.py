"""A pool's Markov chain at an instant, over a window, and over a period in the long run."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.markov.chain.configuration import BUSY, MINIMUM, NO_LIMIT
from bmapq.analytic.markov.chain.cuts import transient_top
from bmapq.analytic.markov.chain.events import CHANGE
from bmapq.analytic.markov.chain.generator import Chain, levels_of, start_state
from bmapq.analytic.markov.chain.rules import rules_of
from bmapq.analytic.markov.chain.size import transient_states
from bmapq.analytic.markov.numerics.course import Course, CutTooLow, Passage, Timeline, Trajectory
from bmapq.analytic.markov.numerics.periodic import recurring
from bmapq.analytic.markov.occupancy import Occupancy
from bmapq.analytic.markov.reading import read_off
from bmapq.analytic.markov.stationary import Stationary
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue
from bmapq.progress import task

if TYPE_CHECKING:
    from bmapq.analytic.markov.durations.tagged import TaggedCustomer

Result = TypeVar("Result")


class Evolution:
    """The chain from the queue's start or, if `periodic`, from a period's start in the long run."""

    def __init__(self, queue: Queue, periodic: bool = False) -> None:
        self.queue, self._periodic = queue, periodic
        self._cut: _CutChain | None = None

    @cached_property
    def _start(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Configurations at time 0, before they settle; their weights by phase; and the error."""
        queue = self.queue
        if queue.start.steady:
            seeds, weights, error = Stationary(queue.without_schedule()).occupancy.listed(1e-14)
        else:
            servers = queue.servers.count if queue.start.servers is None else queue.start.servers
            seeds = start_state(queue, rules_of(queue), queue.start.customers, servers)
            weights, error = queue.start_phase[None], 0.0
        seeds[:, MINIMUM] = queue.timetable.minimums[0]
        return seeds, weights, error

    def on_high_enough_cut(self, horizon: float, work: Callable[["_CutChain"], Result]) -> Result:
        """Do the work on ever higher cuts, until hardly anything reaches the top."""
        seeds, weights, error = self._start
        top = self._cut.chain.top if self._cut else int(levels_of(seeds).max())
        if not self._cut or top < transient_top(self.queue, horizon):
            self._cut, top = None, max(top, transient_top(self.queue, horizon))
        while True:
            try:
                if self._cut is None:
                    self._cut = _CutChain(self.queue, top, seeds, weights, error, self._periodic)
                return work(self._cut)
            except CutTooLow:
                self._cut, top = None, min(2 * top, self.queue.capacity or NO_LIMIT)

    def evaluate(self, metrics: Sequence[Metric]) -> dict[Metric, Value]:
        """Metrics at times and over windows, in one pass."""

        def span(metric: Metric) -> tuple[float, float]:
            return metric.when or 0.0, metric.until or metric.when or 0.0

        ordered, horizon = sorted(metrics, key=span), max(span(metric)[1] for metric in metrics)

        def work(cut: _CutChain) -> dict[Metric, Value]:
            values: dict[Metric, Value] = {}
            with task("solving over time", total=horizon) as bar:
                for (start, end), group in groupby(ordered, span):
                    cut.trajectory.report = bar.update
                    values |= read_off(_Window(cut, start, end), list(group))
                    bar.done = start
            return values

        return self.on_high_enough_cut(horizon, work)


class Periodic:
    """A random instant of the period, in the long run."""

    def __init__(self, queue: Queue) -> None:
        period = queue.timetable.period
        assert period is not None
        self._window = Evolution(queue, periodic=True).on_high_enough_cut(
            period, lambda cut: _Window(cut, 0.0, period)
        )
        self.value, self.distribution = self._window.value, self._window.distribution

    @property
    def residuals(self) -> dict[str, float]:
        occupancy = self._window.occupancy
        return {"flow": occupancy.flows.imbalance, "period": occupancy.error}


class _CutChain:
    """The chain up to level `top`, and its trajectory."""

    def __init__(
        self,
        queue: Queue,
        top: int,
        seeds: np.ndarray,
        weights: np.ndarray,
        error: float,
        periodic: bool,
    ) -> None:
        table = queue.timetable
        timeline = Timeline(table.times, table.factors, table.minimums, table.period)
        rules = rules_of(queue)._replace(changes=timeline.switches)
        expected = transient_states(queue, top) / queue.phases
        chain = self.chain = Chain(queue, rules, seeds, top, expected=expected)
        fixed, scaled, jumps = chain.fixed, chain.arrivals, chain.rates(CHANGE)
        outflows = np.array([fixed.row_sums(chain.size), scaled.row_sums(chain.size)])
        regimes = chain.states[:, MINIMUM].repeat(chain.phases)
        course = Course(timeline, fixed, scaled, outflows, regimes, jumps, True, chain.overflow)
        start, self.error, self._period = chain.entered(weights), error, None
        if periodic:
            self._period, self.error = recurring(course, start, table.period or 0.0)
        self.trajectory = Trajectory(course, self._period.vector if self._period else start)

    def over(self, start: float, end: float) -> Passage:
        """A periodic chain is only asked for its period, which it has passed already."""
        return self._period or self.trajectory.over(start, end)

    @cached_property
    def tagged(self) -> "TaggedCustomer":
        from bmapq.analytic.markov.durations.tagged import TaggedCustomer

        return TaggedCustomer(self.chain, self.chain.states)


class _Window:
    """The time from `start` to `end`; an instant, if they are equal."""

    def __init__(self, cut: _CutChain, start: float, end: float) -> None:
        self._cut, self._start, self._end = cut, start, end
        chain, (first, error) = cut.chain, cut.trajectory.at(start)
        time, exposure, filling = first, first, 0.0
        if end > start:
            last, time, exposure, error = cut.over(start, end)
            time, exposure = time / (end - start), exposure / (end - start)
            busy = chain.states[:, BUSY].repeat(chain.phases)
            filling = float((last - first) @ busy) / (end - start)
        time, exposure = (np.maximum(x, 0).reshape(-1, chain.phases) for x in (time, exposure))
        self.occupancy = Occupancy(chain, time, exposure, None, filling, error + cut.error)
        self._distributions: dict[str, Distribution] = {}

    def value(self, metric: Metric) -> Value | None:
        if metric.quantity == "departures":  # Its mean: the only statistic that `scope` lets by.
            served = _Window(self._cut, 0.0, self._end).occupancy.flows.served * self._end
            return Value(served, self.occupancy.error * max(served, 1.0))
        if metric.statistic is not None:
            return None
        return self.occupancy.flows.value(
            self._cut.chain.queue, metric.quantity, self.occupancy.error
        )

    def distribution(self, quantity: str) -> Distribution:
        if quantity not in self._distributions:
            is_time = quantity in ("wait", "sojourn")
            make = self._duration if is_time else self.occupancy.distribution
            self._distributions[quantity] = make(quantity)
        return self._distributions[quantity]

    def _duration(self, quantity: str) -> Distribution:
        tagged, trajectory, error = self._cut.tagged, self._cut.trajectory, self.occupancy.error
        timeline, exposure = trajectory.course.timeline, self.occupancy.exposure.ravel()
        settled = not timeline.period and self._start >= timeline.times[-1]
        if settled or not tagged.minds_later:
            last = timeline.factors[-1], timeline.regimes[-1]
            return tagged.duration(quantity, exposure, *last).cut(error)
        from bmapq.analytic.markov.durations.cohort import CohortDuration

        own, done = tagged.course(quantity, timeline)
        injection = tagged.injection.copy()
        injection.resize(injection.shape[0], own.size)
        window = self._start, self._end
        return CohortDuration(quantity, trajectory, injection, own, done, window).cut(error)
