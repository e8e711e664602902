"""One step of the embedded chain, from a departure to the next, applied to masses."""

import math
from functools import cache

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, Server, stage_rules
from bmapq.analytic.linalg.masses import added, padded
from bmapq.analytic.transient.by_index.clocks import Clock
from bmapq.analytic.transient.limits import CALL
from bmapq.analytic.transient.uniformization import UniformizedChain, support
from bmapq.model import Law, Queue


def last_server_change(queue: Queue) -> int:
    """The level from which the server behaves the same whatever the level."""
    changes = [level for level, _ in (*queue.service_levels, *queue.vacations)]
    return int(min(max([queue.idle.threshold, *changes]), queue.capacity or math.inf))


class Stepper(Server):
    """Carries masses, arrays (level, phase, channel), through the server's stages.

    A stage of length X multiplies them by E[clock(X) exp(Q X)] = sum_j weight[j] U^j. Level `top`
    stands for all the levels from there up, without regard to the phase.
    """

    def __init__(self, chain: UniformizedChain, clock: Clock, top: float = math.inf) -> None:
        self.chain, self.queue, self.clock, self.top = chain, chain.queue, clock, top
        self._rules = {x: stage_rules(self.queue, x, from_start=True) for x in TIMED_STAGES}
        self._holding = cache(self._holding_matrix)
        self._unmoved = cache(self._unmoved_matrix)

    def start(self) -> np.ndarray:
        """The masses at time 0."""
        level, zero = int(min(self.queue.start.customers, self.top)), self.clock.zero
        masses = np.zeros((level + 1, self.chain.phases, len(zero)), zero.dtype)
        masses[level] = np.outer(self.queue.start_phase, zero)
        return masses

    def next_departure(self, masses: np.ndarray) -> np.ndarray:
        """From just after one departure to just after the next."""
        ends = padded(self.through("service", self.service_starts(masses)), 2)
        return ends[1 : max(2, support(ends).stop)]

    def service_starts(self, masses: np.ndarray) -> np.ndarray:
        """From just after a departure to the start of the next service."""
        some = masses.copy()
        some[0] = 0
        starts = self.through("vacation", some)
        return added(starts, self.first_service(masses[:1])) if support(masses[:1]) else starts

    def through(self, stage: str, masses: np.ndarray) -> np.ndarray:
        if not (rules := self._rules[stage]):
            return masses
        ends, highs = np.zeros_like(masses[:1]), [*(rule[0] for rule in rules[1:]), len(masses)]
        for (low, law, chance), high in zip(rules, highs, strict=True):
            if len(part := masses[low:high]) and chance < 1:
                ends = added(ends, (1 - chance) * part, low)
            if len(part) and law and chance:
                ends = added(ends, self.stage(chance * part, low, law))
        return ends

    def while_warm(self, emptied: np.ndarray, keep_alive: Law) -> tuple[np.ndarray, np.ndarray]:
        clock = self.clock_at(0)
        cold = clock.apply(emptied[0], self._unmoved(clock, 0, keep_alive))
        return cold[None], self._hold(np.zeros_like(emptied), emptied[0] - cold, 0)

    def until_threshold(self, stage: str, masses: np.ndarray) -> np.ndarray:
        masses, level, law = masses.copy(), 0, self.queue.idle.vacation
        while level < min(self.queue.idle.threshold, len(masses)):
            if masses[level].any() and stage == "idle":
                masses = self._hold(masses, masses[level].copy(), level)
            elif masses[level].any() and law:
                clock = self.clock_at(level)
                unmoved = self._unmoved(clock, level, law)
                repeats = np.linalg.inv(np.eye(unmoved.shape[-1]) - unmoved)
                starts = clock.apply(masses[level], repeats)
                masses = added(masses, self.stage(starts[None], level, law))
            masses[level] = 0
            level += 1
        return masses

    def merged(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        return added(some, others)

    def _hold(self, total: np.ndarray, entering: np.ndarray, level: int) -> np.ndarray:
        """Stay at a level until somebody is admitted, and add what results to `total`."""
        clock = self.clock_at(level)
        spent = clock.apply(entering, self._holding(clock, level))
        for rise, rates in self.chain.moves(level):
            if rise and rates.any():
                self.chain.meter.spend(2 * CALL + spent.size * len(rates))
                total = added(total, (rates.T @ spent)[None], int(min(level + rise, self.top)))
        return total

    def _holding_matrix(self, clock: Clock, level: int) -> np.ndarray:
        return np.linalg.inv(-clock.lift(self.chain.staying(level)))

    def _unmoved_matrix(self, clock: Clock, level: int, law: Law) -> np.ndarray:
        """The transform of a duration on the event that nobody is admitted during it."""
        lifted = clock.lift(self.chain.staying(level))
        self.chain.meter.spend(100 * CALL + 100 * lifted.size * lifted.shape[-1])
        return law.matrix_transform(lifted, degree=clock.degree)

    def stage(self, masses: np.ndarray, low: int, law: Law) -> np.ndarray:
        """The masses, from level 0, at the end of a stage that these begin from level `low`."""
        ends = np.zeros_like(masses, shape=(1, *masses.shape[1:]))
        held = support(masses)
        if not held:
            return ends
        masses, low = masses[held.start : held.stop], low + held.start
        if low < self.top:
            part = masses[: int(min(len(masses), self.top - low))]
            ends = self._climb(part, low, law)
        if len(ends) >= self.top or low + len(masses) > self.top:
            (total,) = self.clock.delayed(masses.sum(axis=(0, 1)), self.clock.whole(law)[None])
            ends = self.topped_up(ends, total)
        return ends

    def _climb(self, masses: np.ndarray, low: int, law: Law) -> np.ndarray:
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
