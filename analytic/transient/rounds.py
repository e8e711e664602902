"""The server's rules from one departure to the next, applied to masses on levels and phases."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from bmapq.analytic.transient.chain import Chain, added, padded, support
from bmapq.analytic.transient.clocks import Clock
from bmapq.analytic.transient.limits import CALL
from bmapq.model import Law, Queue


def last_server_change(queue: Queue) -> int:
    """The level from which the server behaves the same whatever the level."""
    changes = [level for level, _ in (*queue.service_levels, *queue.vacations)]
    return int(min(max([queue.idle.threshold, *changes]), queue.capacity or math.inf))


class Rounds:
    """Carries masses, arrays (level, phase, case, channel), through the server's stages.

    A stage of length X multiplies them by E[clock(X) exp(Q X)] = sum_j weight[j] U^j. Level `top`
    stands for all the levels from there up, without regard to the phase.
    """

    def __init__(self, chain: Chain, clock: Clock, top: float = math.inf) -> None:
        self.chain, self.queue, self.clock, self.top = chain, chain.queue, clock, top
        self._holding = cache(self._holding_matrix)
        self._unmoved = cache(self._unmoved_matrix)

    def start(self) -> np.ndarray:
        """The masses at time 0."""
        level = int(min(self.queue.start.customers, self.top))
        masses = np.zeros(
            (level + 1, self.chain.phases, 1, len(self.clock.zero)), self.clock.zero.dtype
        )
        masses[level, :, 0] = np.outer(self.queue.start_phase, self.clock.zero)
        return masses

    def next_departure(self, masses: np.ndarray) -> np.ndarray:
        """From just after one departure to just after the next."""
        starts = self.service_starts(masses)
        ends = np.zeros_like(starts[:1], shape=(2, *starts.shape[1:]))
        for low, high in spans(self.queue.service_levels, 1, len(starts)):
            ends = added(
                ends, self.stage(starts[low:high], low, self.queue.service_at(low), "busy")
            )
        return ends[1 : max(2, support(ends).stop)]

    def service_starts(self, masses: np.ndarray) -> np.ndarray:
        """From just after a departure to the start of the next service."""
        starts = masses.copy()
        starts[0] = 0
        for low, high in spans(self.queue.vacations, 1, len(masses)):
            if vacation := self.queue.vacation_at(low):
                leaving = vacation.probability * masses[low:high]
                starts[low:high] -= leaving
                starts = added(starts, self.stage(leaving, low, vacation.length, "vacation"))
        return added(starts, self._from_empty(masses[:1])) if support(masses[:1]) else starts

    def _from_empty(self, masses: np.ndarray) -> np.ndarray:
        idle, setup = self.queue.idle, self.queue.setup
        starts = np.zeros_like(masses)
        if idle.keep_alive is not None:
            cold = self.clock_at(0).apply(
                masses[0], self._unmoved(self.clock_at(0), 0, idle.keep_alive)
            )
            starts = self._hold(starts, masses[0] - cold, 0, "warm")
            masses = cold[None]
        if idle.vacation is not None and idle.policy == "multiple-vacations":
            woken = self._vacations_until(masses.copy(), idle.threshold, idle.vacation)
        else:
            if idle.vacation is not None:
                masses = self.stage(masses, 0, idle.vacation, "vacation")
            woken = self.wait_until(masses.copy(), idle.threshold)
        if setup is not None and setup.probability:
            starts = added(starts, self.stage(setup.probability * woken, 0, setup.length, "setup"))
            woken *= 1 - setup.probability
        return added(starts, woken)

    def wait_until(self, masses: np.ndarray, threshold: int) -> np.ndarray:
        """Let arrivals raise the masses, which this consumes, to the threshold or above."""
        level = 0
        while level < min(threshold, len(masses)):
            if masses[level].any():
                masses = self._hold(masses, masses[level].copy(), level, "idle")
                masses[level] = 0
            level += 1
        return masses

    def _hold(self, total: np.ndarray, entering: np.ndarray, level: int, state: str) -> np.ndarray:
        """Stay at a level until somebody is admitted, and add what results to `total`."""
        clock = self.clock_at(level)
        spent = clock.apply(entering, self._holding(clock, level))
        self.on_hold(spent, level, state)
        for rise, rates in self.chain.moves(level):
            if rise and rates.any():
                self.chain.meter.spend(2 * CALL + spent.size * len(rates))
                moved = np.tensordot(rates, spent, (0, 0))[None]
                total = added(total, moved, int(min(level + rise, self.top)))
        return total

    def _vacations_until(self, masses: np.ndarray, threshold: int, law: Law) -> np.ndarray:
        level = 0
        while level < min(threshold, len(masses)):
            if masses[level].any():
                clock = self.clock_at(level)
                unmoved = self._unmoved(clock, level, law)
                repeats = np.linalg.inv(np.eye(unmoved.shape[-1]) - unmoved)
                starts = clock.apply(masses[level], repeats)
                masses = added(masses, self.stage(starts[None], level, law, "vacation"))
                masses[level] = 0
            level += 1
        return masses

    def _holding_matrix(self, clock: Clock, level: int) -> np.ndarray:
        return np.linalg.inv(-clock.lift(self.chain.staying(level)))

    def _unmoved_matrix(self, clock: Clock, level: int, law: Law) -> np.ndarray:
        """The transform of a duration on the event that nobody is admitted during it."""
        lifted = clock.lift(self.chain.staying(level))
        self.chain.meter.spend(100 * CALL + 100 * lifted.size * lifted.shape[-1])
        return law.matrix_transform(lifted, degree=clock.degree)

    def stage(self, masses: np.ndarray, low: int, law: Law, state: str) -> np.ndarray:
        """The masses, from level 0, at the end of a stage that these begin from level `low`."""
        ends = np.zeros_like(masses, shape=(1, *masses.shape[1:]))
        held = support(masses)
        if not held:
            return ends
        masses, low = masses[held.start : held.stop], low + held.start
        self.on_stage(masses, low, law, state)
        if low < self.top:
            part = masses[: int(min(len(masses), self.top - low))]
            ends = self.climb(part, low, law)
        if len(ends) >= self.top or low + len(masses) > self.top:
            (total,) = self.clock.delayed(masses.sum(axis=(0, 1)), self.clock.whole(law)[None])
            ends = self.topped_up(ends, total)
        return ends

    def climb(self, masses: np.ndarray, low: int, law: Law) -> np.ndarray:
        """The part of `stage` that ends below the top."""
        clock, weights = self.clock, self.clock.weights(law)
        high = self.reach(low + len(masses), len(weights))
        part = self.chain.series(
            lambda j: clock.delayed(masses, weights[j]), len(weights), low, high
        )
        return added(np.zeros_like(part[:0]), part, low)

    def reach(self, high: int, jumps: int) -> int:
        """Where the levels below `high` end after so many jumps, short of the top."""
        return int(min(high + self.chain.rise(jumps), max(high, self.chain.ceiling + 1), self.top))

    def topped_up(self, ends: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Put on the top level whatever of the total is not below it."""
        if self.top > self.chain.ceiling:
            return ends
        ends = padded(ends, int(self.top) + 1)
        ends[int(self.top), 0] += total - ends.sum(axis=(0, 1))
        return ends

    def clock_at(self, level: int) -> Clock:
        """The clock that runs while the server waits at this level."""
        return self.clock

    def on_stage(self, masses: np.ndarray, low: int, law: Law, state: str) -> None:
        """Told of the masses that begin each stage."""

    def on_hold(self, spent: np.ndarray, level: int, state: str) -> None:
        """Told of the time spent warm or idle at each level."""


def spans(rows: tuple[tuple[int, object], ...], low: int, high: int) -> Iterator[tuple[int, int]]:
    """Split the levels [low, high) where a row begins."""
    cuts = [low, *(level for level, _ in rows if low < level < high), high]
    return ((a, b) for a, b in zip(cuts, cuts[1:], strict=False) if a < b)
