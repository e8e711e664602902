"""Banded matrices for many points s at once, and the Markov renewal equations at departures.

With P(s) the kernel from the end of one service to the end of the next, the discounted number of
services that end in each state solves x = b + x P(s): Shin and Pearce, "The BMAP/G/1 vacation
queue with queue-length dependent vacation schedule", section 5. The level falls by at most one, so
block elimination from the bottom up needs only one row in hand.
"""

from dataclasses import dataclass

import numpy as np

from bmapq.analytic.linalg import banded_kernels, sweeps
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.linalg.banded_kernels import Matrix, push
from bmapq.analytic.linalg.blocks import add_product, add_scaled, clear, set_block, visits
from bmapq.analytic.linalg.kernel import kernel


@dataclass(frozen=True)
class BandedStack(Banded):
    """A `Banded` with a first axis of points on `body` and `closing`, and on the rows it takes."""

    @property
    def phases(self) -> int:
        return self.closing.shape[2]

    @property
    def blocks(self) -> int:
        return self.closing.shape[1]

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        out = np.zeros(vectors.shape, complex)
        _apply(out, np.ascontiguousarray(vectors), self.arrays)
        return out

    def repeat_below(
        self, masses: np.ndarray, threshold: int, one: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`sweeps.repeat_below` at each point."""
        spent, pending = np.zeros(masses.shape, complex), masses.copy()
        room = sweeps._room((self.body[0], self.row_of, self.closing[0]))
        _repeat_below(spent, pending, self.arrays, threshold, self.top, one, *room)
        return spent, pending


def discounted(generator: Banded, s: np.ndarray) -> BandedStack:
    """T - s I at each point."""
    m, levels = generator.phases, generator.levels
    body, closing = (
        np.repeat(x[None] + 0j, len(s), 0) for x in (generator.body, generator.closing)
    )
    body[..., :m] -= s[:, None, None, None] * np.eye(m)
    corner = np.eye(closing.shape[3]).reshape(-1, m, closing.shape[3])
    closing[:, levels:] -= s[:, None, None, None] * corner
    return BandedStack(body, generator.row_of, closing, generator.real)


def service_ends(
    first: np.ndarray, after_idle: np.ndarray, service: Banded, vacation: Banded | None
) -> np.ndarray:
    """x for b = `first`, both as arrays (point, 1, state), by the level at which services end.

    `after_idle` is the row of P(s) for a service that ends at level 1: (point, phase, state).
    """
    m, blocks, stride = service.phases, service.blocks, 2 if vacation else 1
    out, room = np.zeros(first.shape, complex), np.zeros((4, m + 1, m), complex)
    room[0, :m] = np.eye(m)
    rows = np.zeros((2, stride, m + 1, blocks * m), complex)
    factors = np.zeros((stride * (blocks - 1), m + 1, m), complex)
    used = np.flatnonzero(after_idle[:, :, : service.levels * m].any(axis=(0, 1)))
    reach = int(used.max(initial=0)) // m
    steps = (vacation or service).arrays, service.arrays
    _service_ends(out, first, after_idle, reach, *steps, rows, factors, room)
    return out


@kernel
def _apply(out: np.ndarray, vectors: np.ndarray, stack: Matrix) -> None:
    for p in range(len(out)):
        banded_kernels.apply(out[p], vectors[p], (stack[0][p], stack[1], stack[2][p]))


@kernel
def _repeat_below(
    spent: np.ndarray,
    pending: np.ndarray,
    stack: Matrix,
    threshold: int,
    top: int,
    one: float,
    row: np.ndarray,
    room: np.ndarray,
) -> None:
    for p in range(len(spent)):
        step = stack[0][p], stack[1], stack[2][p]
        sweeps._repeat_below(spent[p], pending[p], step, threshold, top, 0, one, row, room)


@kernel
def _service_ends(
    out: np.ndarray,
    first: np.ndarray,
    after_idle: np.ndarray,
    reach: int,
    after_end: Matrix,
    service: Matrix,
    rows: np.ndarray,
    factors: np.ndarray,
    room: np.ndarray,
) -> None:
    """Eliminate upwards, and then substitute downwards, at each point."""
    stride, m = rows.shape[1], room.shape[2]
    for p in range(len(out)):
        from_end = after_end[0][p], after_end[1], after_end[2][p]
        from_start = service[0][p], service[1], service[2][p]
        _eliminate(factors, first[p], after_idle[p], reach, from_end, from_start, rows, room)
        for node in range(len(factors) - 1, -1, -1):
            factor = factors[node]
            if node + 1 < len(factors):
                add_product(factor[m:], 0, factors[node + 1, m:], 0, factor[:m], 0, m)
            if node % stride == 0:
                set_block(out[p], node // stride + 1, factor[m:], 0, m)


@kernel
def _eliminate(
    factors: np.ndarray,
    first: np.ndarray,
    after_idle: np.ndarray,
    reach: int,
    from_end: Matrix,
    from_start: Matrix,
    rows: np.ndarray,
    room: np.ndarray,
) -> None:
    """Fill `factors`: the visits to each node, per visit to the next one up and on account of b.

    The nodes are the ends of services at the levels 1, 2, ...; with vacations, each is followed by
    the start of a service at its level. A node leads to the one before it, or to later ones.
    `rows` is room for the censored rows of two nodes, each (kind of node, phase and then b, state).
    """
    stride, m, listed = rows.shape[1], room.shape[2], len(from_start[1])
    identity, entering, stay, times = room[0, :m], room[1], room[2, :m], room[3, :m]
    last, width = reach, rows.shape[3]
    for node in range(len(factors) + 1):
        kind, level = node % stride, node // stride + 1
        below, at = (node - 1) % stride, (node - 1) // stride + 1
        hand, row = rows[(node + 1) % 2], rows[node % 2]
        for part in range(stride):
            clear(row[part], at * m, width if node < 2 else (last + 1) * m)
            clear(row[part], listed * m, width)
        if node == 0:
            for i in range(m):
                add_scaled(row[0, i], 1.0, after_idle[i])
        elif node < len(factors):
            reached = push(row[below, :m], identity, 0, at, from_start if kind else from_end)
            last = max(last, min(reached, listed - 1))
        if node:
            set_block(entering[:m], 0, row[below, :m], at, m)
            set_block(entering[m:], 0, hand[below, m:], at, m)
            set_block(stay, 0, hand[below, :m], at, m)
            visits(times, stay, stay, 0, 1.0)
            factor = factors[node - 1]
            clear(factor, 0, m)
            add_product(factor, 0, entering, 0, times, 0, m)
            for part in range(stride):
                low = level + (part < kind)
                for a, b in ((low * m, (last + 1) * m), (max(low, listed) * m, width)):
                    add_product(row[part], 0, factor, 0, hand[part, :m], a, b)
                    add_scaled(row[part, m, a:b], 1.0, hand[part, m, a:b])
        if kind == 0 and node < len(factors):
            states = slice(level * m, (level + 1) * m)
            add_scaled(row[0, m, states], 1.0, first[0, states])
