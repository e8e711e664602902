"""Waits and workload as the time left in a stage plus so many customers' times.

If the server's rules do not depend on the level, a customer with r others ahead waits for the
rest of the stage that it finds, and then for a time with transform

    v c^(r - 1) after a service,    c^r after a set-up or vacation,    u c^r before a set-up,

where v, u and b are the transforms of a vacation slot, a set-up slot and a service, and c = v b.
The workload has the same form with v = u = 1. Otherwise this is the wait under the rules of the
highest levels, and `tagged_customer.py` adds the difference.

Transforms lie along a last axis, as points or as moments; see `embedded/transforms.py`.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.embedded.transforms import MomentSeries, TransformAlgebra, TransformValues
from bmapq.analytic.linalg.banded import require_room
from bmapq.analytic.stationary.equilibrium import Equilibrium, LevelMeasure
from bmapq.analytic.waiting.stage_found import StageFound, tick_rate
from bmapq.model import Queue


@dataclass(frozen=True)
class WorkAhead:
    """The factors above for one quantity: "wait", "sojourn" or "workload"."""

    queue: Queue
    quantity: str
    algebra: TransformAlgebra

    def _slot(self, stage: str) -> np.ndarray:
        rules = stage_rules(self.queue, stage)
        if not rules or (self.quantity == "workload" and stage != "service"):
            return self.algebra.one
        return self.algebra.sometimes(*rules[-1][1:])

    @functools.cached_property
    def service(self) -> np.ndarray:
        return self._slot("service")

    @functools.cached_property
    def vacation(self) -> np.ndarray:
        return self._slot("vacation")

    @functools.cached_property
    def setup(self) -> np.ndarray:
        return self._slot("setup")

    @functools.cached_property
    def each(self) -> np.ndarray:
        """c, the time for one customer ahead."""
        return self.algebra.times(self.vacation, self.service)

    @property
    def own(self) -> np.ndarray:
        return self.service if self.quantity == "sojourn" else self.algebra.one

    def prefix(self, stage: str) -> np.ndarray:
        """The factor beside the powers of c, after a stage of this name."""
        extra = {"service": self.vacation, "idle": self.setup, "idle_vacation": self.setup}
        return self.algebra.times(extra[stage], self.own) if stage in extra else self.own

    def counts_residual(self, stage: str) -> bool:
        if self.quantity == "workload":
            return stage == "service"
        return stage not in ("warm", "idle")

    def observers(self, levels: int) -> np.ndarray:
        """[n, i, j]: the rate of customers who find level n and phase i, with j of a batch ahead.

        The workload is seen by one observer at unit rate.
        """
        queue = self.queue
        if self.quantity == "workload":
            return np.ones((levels, queue.phases, 1))
        parts = list(arrival_runs(queue, levels))
        largest = max(len(by_size) for _, by_size in parts)
        require_room(levels * queue.phases * largest, "the places of a customer in its batch")
        rates = np.zeros((levels, queue.phases, largest))
        for rows, by_size in parts:
            rates[rows, :, : len(by_size)] = by_size.T
        fits = np.arange(levels)[:, None, None] + np.arange(largest) < (queue.capacity or math.inf)
        if queue.buffer and queue.buffer.rejection == "complete":
            rates *= fits
        return np.cumsum(rates[..., ::-1], axis=-1)[..., ::-1] * fits


def at_points(queue: Queue, quantity: str, s: np.ndarray, most: int) -> Iterator[WorkAhead]:
    """The factors at the points s, for at most so many at a time."""
    for first in range(0, len(s), most := max(1, most)):
        yield WorkAhead(queue, quantity, TransformValues(s[first : first + most]))


def by_ahead(measure: np.ndarray, observers: np.ndarray, stage: str) -> np.ndarray:
    """From [..., level, phase] to [..., the power of c]."""
    levels, _, largest = observers.shape
    ahead = np.zeros((*measure.shape[:-2], levels + largest))
    for place in range(largest):
        ahead[..., place : place + levels] += np.einsum(
            "...ni,ni->...n", measure, observers[..., place]
        )
    return ahead[..., 1:] if stage == "service" else ahead


def moment_series(work: WorkAhead, equilibrium: Equilibrium) -> np.ndarray:
    """E X^k / k!, not yet divided by the rate of observers.

    A sum of w_r c^r is sum_k (c - 1)^k sum_r C(r, k) w_r, and the tail supplies its binomial
    moments directly, so nothing is cut.
    """
    algebra = work.algebra
    assert isinstance(algebra, MomentSeries)
    growth = [algebra.one]
    for _ in range(algebra.order):
        growth.append(algebra.times(growth[-1], work.each - algebra.one))
    listed = len(equilibrium.customers.head)
    observers = work.observers(listed + 1)

    def power_sum(weights: np.ndarray, first: int = 0) -> np.ndarray:
        steps = np.arange(algebra.order)
        factors = (np.arange(first, first + len(weights))[:, None] - steps) / (steps + 1)
        return np.append(weights.sum(), weights @ np.cumprod(factors, axis=1)) @ growth

    def seen(measure: LevelMeasure, stage: str) -> np.ndarray:
        total = power_sum(by_ahead(measure.head, observers[:-1], stage))
        for k, row in enumerate(measure.tail[: algebra.order + 1]):
            beyond = power_sum(row @ observers[-1], listed - (stage == "service"))
            total += algebra.times(growth[k], beyond)
        return total

    total = 0 * algebra.one
    for stage, time in equilibrium.times.items():
        series = seen(time, stage)
        for left in range(1, algebra.order + 1 if work.counts_residual(stage) else 0):
            series[left:] += seen(equilibrium.residual_times(stage, left), stage)[:-left]
        total += algebra.times(series, work.prefix(stage))
    return total


def flow_error(equilibrium: Equilibrium) -> float:
    """The relative difference between the rates of admission and of departure."""
    admitted = moment_series(WorkAhead(equilibrium.queue, "wait", MomentSeries(0)), equilibrium)[0]
    return float(abs(admitted / equilibrium.departures.mass - 1))


class LevelSum:
    """The transform as a sum over the listed levels of an equilibrium: fast at many points."""

    def __init__(
        self,
        work: WorkAhead,
        equilibrium: Equilibrium,
        sources: list[StageFound],
        per: float,
    ) -> None:
        observers = work.observers(len(equilibrium.customers.head))
        self._rate = tick_rate(equilibrium.counting)
        self._parts = [
            (source.stage, source.law, by_ahead(source.ticks, observers, source.stage))
            for source in sources
            if work.counts_residual(source.stage)
        ]
        self._parts += [
            (stage, None, by_ahead(time.head[None] / per, observers, stage))
            for stage, time in equilibrium.times.items()
            if not work.counts_residual(stage)
        ]

    def transform(self, work: WorkAhead) -> np.ndarray:
        algebra = work.algebra
        assert isinstance(algebra, TransformValues)
        longest = max((ahead.shape[1] for _, _, ahead in self._parts), default=0)
        powers = np.cumprod(np.vstack([algebra.one, np.tile(work.each, (longest, 1))]), axis=0)
        powers[np.abs(powers) < 1e-40] = 0
        total = 0 * algebra.one
        for stage, law, ahead in self._parts:
            seen = (ahead @ powers[: ahead.shape[1]].view(float)).view(complex)
            value = seen[-1]
            if law:  # The last row holds for every later tick as well.
                changing = algebra.residual(law, self._rate, len(seen)) * (seen - seen[-1])
                value = changing.sum(axis=0) + seen[-1] * algebra.complement(law) / algebra.s
            total += value * work.prefix(stage)
        return total
