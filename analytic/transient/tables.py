"""Stages at many discounts at once, from tables of the powers of U that all discounts share."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.analytic.transient.chain import NEGLIGIBLE, Chain, support
from bmapq.analytic.transient.clocks import Discounts, jumps_within
from bmapq.analytic.transient.limits import CALL, MOST_ENTRIES, MOST_JUMPS, require
from bmapq.analytic.transient.rounds import Rounds
from bmapq.analytic.transient.thinning import Thinning
from bmapq.model import Law
from bmapq.model.laws.poisson import poisson_bound


@dataclass(frozen=True, eq=False)
class Table:
    """The blocks of U^j from one level, for the kept j, as an array (j, phase, rise, phase)."""

    thinning: Thinning
    rows: np.ndarray

    @cached_property
    def totals(self) -> np.ndarray:
        return self.rows.sum(axis=3, keepdims=True)


class Tables:
    """Rows of U^j, which serve every s. Levels far from any change of rule share one table."""

    def __init__(self, chain: Chain, horizon: float) -> None:
        self.chain, self.horizon = chain, horizon
        self.top = chain.highest_by(horizon) + 1
        self._most_jumps = int(poisson_bound(chain.rate * horizon, NEGLIGIBLE))
        self._tables: dict[tuple[int, int], Table] = {}
        self._shared: dict[tuple[int, int], Table] = {}
        self._entries = 0

    def find(self, law: Law, level: int) -> Table:
        """The table for a stage begun at this level."""
        chain = self.chain
        segment = bisect.bisect_right(chain.changes, level)
        end = min([*chain.changes[segment : segment + 1], chain.queue.capacity or math.inf])

        def clear_of_changes(table: Table) -> bool:
            return level + table.rows.shape[2] + chain.batch <= end

        # Laws are told apart by identity, since hashing an empirical one reads all its samples.
        if (shared := self._shared.get((id(law), segment))) and clear_of_changes(shared):
            return shared
        if (id(law), level) not in self._tables:
            table = self._tables[id(law), level] = self._build(law, level)
            if clear_of_changes(table):
                self._shared[id(law), segment] = table
        return self._tables[id(law), level]

    def _build(self, law: Law, level: int) -> Table:
        chain, phases = self.chain, self.chain.phases
        count = min(jumps_within(law, chain.rate), self._most_jumps)
        require(count, MOST_JUMPS, "jumps of the arrival process within one stage")
        chances = law.poisson_weights(chain.rate, count)
        chances[-1] += max(0.0, 1 - chances.sum() - 1e-13)  # Stages that outlast the horizon.
        high = level + int(max(1, min(chain.rise(count), chain.ceiling - level, self.top) + 1))
        # One trial run finds the width that matters, and how smoothly U^j changes with j.
        mixer = np.cos(np.arange(1.0, 1 + 4 * (high - level) * phases) ** 2).reshape(-1, phases, 4)
        rises, samples = np.zeros((high - level, phases)), np.empty((count, 4))
        start = np.arange(1.0, phases + 1)[None] / math.comb(phases + 1, 2)
        for block, masses in chain.powers(start, count, level, high):
            rises += np.tensordot(chances[block], masses, 1)
            samples[block] = np.tensordot(masses, mixer, 2)
        width, thinning = max(1, support(rises, NEGLIGIBLE / phases).stop), Thinning(samples)
        self._entries += len(thinning.kept) * width * phases**2
        require(self._entries, MOST_ENTRIES, "numbers in one table")
        rows = []
        for block, masses in chain.powers(np.eye(phases)[None], count, level, level + width):
            first, last = np.searchsorted(thinning.kept, [block.start, block.stop])
            rows.append(masses[thinning.kept[first:last] - block.start].transpose(0, 3, 1, 2))
        return Table(thinning, np.ascontiguousarray(np.concatenate(rows)))

    def kernel(self, table: Table, weights: np.ndarray, *, phases: bool = True) -> np.ndarray:
        """sum_j weights[j, point] U^j, as an array (point, phase, rise, phase or their sum)."""
        gathered = table.thinning.gather(weights.view(float))
        rows = table.rows if phases else table.totals
        rows = rows[
            : len(gathered), :, : self.chain.rise(table.thinning.kept[len(gathered) - 1]) + 1
        ]
        self.chain.meter.spend(
            5 * CALL + 10 * weights.size + rows.size * (1 + weights.shape[1] / 5)
        )
        parts = np.tensordot(gathered.T, rows, 1)
        return parts[::2] + 1j * parts[1::2]

    def carry(
        self, masses: np.ndarray, low: int, law: Law, weights: np.ndarray, *, phases: bool = True
    ) -> np.ndarray:
        """sum_j weights[j] masses U^j from level 0, for masses from level `low`; or summed over
        the final phase, if `phases` is false."""
        _, _, cases, points = masses.shape
        ends = np.zeros((points, cases, 0, self.chain.phases if phases else 1), complex)
        made_for = None
        for level, starts in enumerate(masses.transpose(0, 3, 2, 1), low):
            if (table := self.find(law, level)) is not made_for:
                made_for, kernel = table, self.kernel(table, weights, phases=phases)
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
