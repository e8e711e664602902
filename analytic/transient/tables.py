"""Stages at many discounts at once, from tables of the powers of U that all discounts share."""

from __future__ import annotations

import bisect
import math

import numpy as np

from bmapq.analytic.transient.chain import NEGLIGIBLE, Chain, support
from bmapq.analytic.transient.clocks import Discounts, jumps_within
from bmapq.analytic.transient.limits import CALL, MOST_ENTRIES, require
from bmapq.analytic.transient.rounds import Rounds
from bmapq.model import Law
from bmapq.model.laws.poisson import poisson_bound


class Tables:
    """Rows of U^j, which serve every s. Levels far from any change of rule share one table."""

    def __init__(self, chain: Chain, horizon: float) -> None:
        self.chain, self.horizon = chain, horizon
        self.top = chain.highest_by(horizon) + 1
        self._most_jumps = int(poisson_bound(chain.rate * horizon, NEGLIGIBLE))
        self._tables: dict[tuple[Law, int], np.ndarray] = {}
        self._shared: dict[tuple[Law, int], tuple[int, int]] = {}
        self._entries = 0

    def find(self, law: Law, level: int) -> tuple[int, np.ndarray]:
        """The level that the table for a stage begun here was made for; and (j, i, rise, i')."""
        chain = self.chain
        segment = bisect.bisect_right(chain.changes, level)
        end = min([*chain.changes[segment : segment + 1], chain.queue.capacity or math.inf])
        if (law, segment) in self._shared:
            source, span = self._shared[law, segment]
            if level + span <= end:
                return source, self._tables[law, source]
        if (law, level) not in self._tables:
            table = self._tables[law, level] = self._build(law, level)
            if level + table.shape[2] + chain.batch <= end:
                self._shared[law, segment] = level, table.shape[2] + chain.batch
        return level, self._tables[law, level]

    def _build(self, law: Law, level: int) -> np.ndarray:
        chain, phases = self.chain, self.chain.phases
        count = min(jumps_within(law, chain.rate), self._most_jumps)
        chances = law.poisson_weights(chain.rate, count)
        chances[-1] += max(0.0, 1 - chances.sum() - 1e-13)  # Stages that outlast the horizon.
        high = level + int(max(1, min(chain.rise(count), chain.ceiling - level, self.top) + 1))
        trial = chain.powers(np.ones((1, phases)), count, level, high)
        rises = np.sum([np.tensordot(chances[block], masses, 1) for block, masses in trial], axis=0)
        width = max(1, support(rises, NEGLIGIBLE).stop)
        require(self._entries + count * width * phases**2, MOST_ENTRIES, "numbers in one table")
        table = np.empty((count, phases, width, phases))
        for block, masses in chain.powers(np.eye(phases)[None], count, level, level + width):
            table[block] = masses.transpose(0, 3, 1, 2)
        self._entries += table.size
        return table

    def kernel(self, table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """sum_j weights[j, point] table[j], as an array (point, phase, rise, phase)."""
        table = table[: len(weights), :, : self.chain.rise(len(weights)) + 1]
        self.chain.meter.spend(5 * CALL + table.size * (1 + weights.shape[1] / 5))
        real, imaginary = np.tensordot([weights.real.T, weights.imag.T], table, 1)
        return real + 1j * imaginary

    def carry(
        self, masses: np.ndarray, low: int, law: Law, weights: np.ndarray, *, phases: bool = True
    ) -> np.ndarray:
        """sum_j weights[j] masses U^j from level 0, for masses from level `low`; or summed over
        the final phase, if `phases` is false."""
        _, _, cases, points = masses.shape
        ends, made_for = (
            np.zeros((points, cases, 0, self.chain.phases if phases else 1), complex),
            -1,
        )
        for level, starts in enumerate(masses.transpose(0, 3, 2, 1), low):
            source, table = self.find(law, level)
            if source != made_for:
                made_for = source
                kernel = self.kernel(table if phases else table.sum(axis=3, keepdims=True), weights)
            width = kernel.shape[2]
            if (short := low + len(masses) + width - 1 - ends.shape[2]) > 0:
                ends = np.pad(ends, ((0, 0), (0, 0), (0, short), (0, 0)))
            self.chain.meter.spend(2 * CALL + 300 * points + 4 * cases * kernel.size)
            moved = starts @ kernel.reshape(*kernel.shape[:2], -1)
            ends[:, :, level : level + width] += moved.reshape(points, cases, width, -1)
        return np.ascontiguousarray(ends.transpose(2, 3, 1, 0)[: self.top])


class TabledRounds(Rounds):
    """Rounds on the levels that can be reached by the horizon."""

    clock: Discounts

    def __init__(self, tables: Tables, clock: Discounts) -> None:
        super().__init__(tables.chain, clock, tables.top)
        self.tables = tables

    def climb(self, masses: np.ndarray, low: int, law: Law) -> np.ndarray:
        return self.tables.carry(masses, low, law, self.clock.weights(law))

    def topped_up(self, ends: np.ndarray, total: np.ndarray) -> np.ndarray:
        return ends
