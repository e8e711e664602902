"""The transform of the departures that leave each level behind, summed over all departures."""

from __future__ import annotations

import math

import numpy as np

from bmapq.analytic.transient.chain import NEGLIGIBLE, support
from bmapq.analytic.transient.clocks import Discounts
from bmapq.analytic.transient.limits import CALL, MOST_LEVELS, require
from bmapq.analytic.transient.tables import Table, TabledRounds, Tables
from bmapq.model import Law


class Renewal:
    """Solves x = b + x P(s), where P(s) is the kernel of the Markov renewal process at departures.

    These are the equations of Shin and Pearce, section 5, for any rules. The process goes down one
    node at a time, so the nodes are censored from the bottom up, with one row in hand, until the
    discounted chance of going higher is negligible. A node is a departure that leaves a level;
    with vacations, the starts of services are nodes too, in between.
    """

    def __init__(self, tables: Tables, clock: Discounts) -> None:
        self._tables, self._clock, self._chain = tables, clock, tables.chain
        queue = self._queue = tables.chain.queue
        self._stride = 2 if any(row.probability for _, row in queue.vacations) else 1
        self._kernels: dict[str, tuple[Table, np.ndarray]] = {}
        laws = {queue.service, *(law for _, law in queue.service_levels)}
        slowest_decay = max(float(law.transform(clock.s.real.min())) for law in laws)
        departures = math.log(NEGLIGIBLE) / math.log(min(max(slowest_decay, 1e-300), 1 - 1e-16))
        self._lowest = max(0, queue.start.customers - math.ceil(departures))
        overload = max(0.0, 1 - 1 / queue.load) if queue.load else 0.0
        growth = overload * queue.arrivals_at(queue.homogeneous_from).mean_rate * tables.horizon
        require(min(growth, tables.top), MOST_LEVELS, "levels")

    def solve(self, sources: np.ndarray) -> np.ndarray:
        """x, for b = `sources`; both are masses just after departures."""
        phases, stride, points = self._chain.phases, self._stride, len(self._clock.s)
        floor = 100 * NEGLIGIBLE * np.abs(sources).max()
        first, last_source = stride * self._lowest, stride * (support(sources, floor).stop - 1)
        factors: list[np.ndarray] = []
        # The censored row of the node in hand, with the censored b under it, from that node up.
        rows = np.zeros((points, phases + 1, phases), complex)
        for node in range(first, stride * (self._tables.top - 1) + 1):
            down, up = self._row(node)
            if node > first:
                factors.append(self._factor(down, rows))
                rows = _shift(factors[-1], rows, max(up.shape[2], rows.shape[2] - phases))
            else:
                rows = np.zeros((points, phases + 1, up.shape[2]), complex)
            rows[:, :phases, : up.shape[2]] += up
            if node % stride == 0 and node <= last_source:
                rows[:, phases, :phases] += sources[node // stride, :, 0].T
            self._chain.meter.spend(4 * CALL + 1500 * points + rows.size * (8 + phases))
            if node >= last_source and node % 4 == 0 and np.abs(rows[:, phases]).max() <= floor:
                break
        factors.append(self._factor(np.zeros((points, phases, phases)), rows))
        visits = np.zeros((first + len(factors) + 1, points, 1, phases), complex)
        for node in range(first + len(factors) - 1, first - 1, -1):
            factor = factors[node - first]
            visits[node] = factor[:, phases:] + visits[node + 1] @ factor[:, :phases]
        return np.ascontiguousarray(visits[:-1:stride].transpose(0, 3, 2, 1))

    def _factor(self, down: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The visits to the node in hand, per visit to the next node up and on account of b."""
        phases = self._chain.phases
        entering = np.concatenate([down, rows[:, phases:, :phases]], axis=1)
        return entering @ np.linalg.inv(np.eye(phases) - rows[:, :phases, :phases])

    def _row(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The blocks of P(s) from a node: to the one below, and to itself and those above."""
        level, phases, points = -(-node // self._stride), self._chain.phases, len(self._clock.s)
        if not node:
            each_phase = np.eye(phases)[None, :, :, None] * self._clock.zero
            ends = TabledRounds(self._tables, self._clock).next_departure(each_phase)
            return np.empty(0), self._spread(ends.transpose(3, 2, 0, 1))
        if self._stride == 1 or node % 2:
            blocks = self._kernel(self._queue.service_at(level), level, "service")
        elif vacation := self._queue.vacation_at(level):
            blocks = vacation.probability * self._kernel(vacation.length, level, "vacation")
            blocks[:, :, :phases] += (1 - vacation.probability) * np.eye(phases)
        else:
            blocks = np.broadcast_to(np.eye(phases, 2 * phases), (points, phases, 2 * phases))
        return blocks[:, :, :phases], blocks[:, :, phases:]

    def _kernel(self, law: Law, level: int, role: str) -> np.ndarray:
        """The row of a stage, kept for as long as the levels share a table."""
        table = self._tables.find(law, level)
        if self._kernels.get(role, (None,))[0] is not table:
            kernel = self._tables.kernel(table, self._clock.weights(law))
            self._kernels[role] = table, self._spread(kernel)
        return self._kernels[role][1]

    def _spread(self, blocks: np.ndarray) -> np.ndarray:
        """Lay out (point, phase, level, phase) as a row over the nodes, with a spare one on top."""
        points, phases, levels, _ = blocks.shape
        row = np.zeros((points, phases, self._stride * (levels - 1) + 2, phases), complex)
        row[:, :, : -1 : self._stride] = blocks
        return row.reshape(points, phases, -1)


def _shift(factor: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    """What passes through the node in hand, as rows that start at the next node."""
    phases = factor.shape[2]
    passed = rows.shape[2] - phases
    shifted = np.empty((len(rows), phases + 1, width), complex)
    np.matmul(factor, rows[:, :phases, phases:], out=shifted[:, :, :passed])
    shifted[:, :, passed:] = 0
    shifted[:, phases, :passed] += rows[:, phases, phases:]
    return shifted
