"""Laplace transforms, in the time t, of the state of the queue at t."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bmapq.analytic.transient.chain import Chain, added, padded, stages_of
from bmapq.analytic.transient.clocks import Discounts
from bmapq.analytic.transient.limits import CALL
from bmapq.analytic.transient.renewal import Renewal
from bmapq.analytic.transient.rounds import spans
from bmapq.analytic.transient.tables import TabledRounds, Tables
from bmapq.analytic.transient.weights import occupancy_weights
from bmapq.model import Law, Queue
from bmapq.model.metrics import SERVER_STATES


def tables_until(queue: Queue, time: float) -> Tables:
    """What the snapshots for times up to this one share."""
    # Far slower jumps than stages would cost digits in `occupancy_weights`.
    chain = Chain(queue, least_rate=0.1 / max(law.mean for law in stages_of(queue)))
    return Tables(chain, horizon=2 * time)


class _Recorder(TabledRounds):
    """Adds up the discounted time that each state of the server spends at each level."""

    def __init__(self, tables: Tables, clock: Discounts) -> None:
        super().__init__(tables, clock)
        self.spent = {state: np.zeros((1, len(clock.s)), complex) for state in SERVER_STATES}

    def occupancy(self, masses: np.ndarray, low: int, law: Law, order: int = 0) -> list[np.ndarray]:
        """By level, the time spent in stages begun by the masses, times powers of what is left."""
        clock = self.clock
        self.chain.meter.spend(clock.count(law) * ((order + 1) * CALL / 4 + 150 * len(clock.s)))
        weights = occupancy_weights(law, clock.rate, clock.s, clock.weights(law), order)
        return [
            self.tables.carry(masses, low, law, each, phases=False)[:, 0, 0] for each in weights
        ]

    def on_stage(self, masses: np.ndarray, low: int, law: Law, state: str) -> None:
        if low < self.top:
            (spent,) = self.occupancy(masses[: int(self.top) - low], low, law)
            self.spent[state] = added(self.spent[state], spent)

    def on_hold(self, spent: np.ndarray, level: int, state: str) -> None:
        self.spent[state] = added(self.spent[state], spent.sum(axis=(0, 1))[None], level)


class Snapshot:
    """The transforms at the points s, which run along the last axis of every array here."""

    def __init__(self, tables: Tables, s: np.ndarray) -> None:
        self.chain, self.s = tables.chain, s
        self.clock = Discounts(self.chain.rate, s, tables.horizon)
        self._renewal = Renewal(tables, self.clock)
        self._recorder = _Recorder(tables, self.clock)
        self._start = self._recorder.start()
        self._visits = self._renewal.solve(self._start)

    def departure_subsets(self, order: int) -> list[np.ndarray]:
        """E C(N(t), k) for k = 1..order, where N counts departures: b (P (I - P)^-1)^k / s."""
        sources, visits, subsets = self._start, self._visits, []
        for size in range(1, order + 1):
            sources = added(visits.copy(), -sources)
            subsets.append(sources.sum(axis=(0, 1, 2)) / self.s)
            if size < order:
                visits = self._renewal.solve(sources)
        return subsets

    @cached_property
    def service_starts(self) -> np.ndarray:
        return self._recorder.service_starts(self._visits)[: int(self._recorder.top)]

    @cached_property
    def off_duty(self) -> np.ndarray:
        """The probability of each level with no service going on."""
        total = np.zeros_like(self.service_starts[:, 0, 0])
        for state in SERVER_STATES[1:]:
            total = added(total, self._recorder.spent[state])
        return total

    @cached_property
    def states(self) -> dict[str, np.ndarray]:
        """For each state of the server, its joint probability with each level."""
        queue, starts = self.chain.queue, self.service_starts
        for low, high in spans(queue.service_levels, 1, len(starts)):
            self._recorder.on_stage(starts[low:high], low, queue.service_at(low), "busy")
        return self._recorder.spent

    @cached_property
    def levels(self) -> np.ndarray:
        """The probability of each level."""
        return added(self.off_duty.copy(), self.states["busy"])

    def residuals(self, order: int) -> list[np.ndarray]:
        """E[R^r; busy at each level] for r <= order, where R is the rest of the one service law."""
        starts = padded(self.service_starts, 2)[1:]
        return self._recorder.occupancy(starts, 1, self.chain.queue.service_at(1), order)
