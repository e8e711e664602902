"""The generator T of (level, phase) while nobody leaves: the counting process of admissions.

Block (n, n + k) of T is D_k of the arrival process at level n, so exp(T t) holds the counting
matrices P(k, t) of Lucantoni, "Further transient analysis of the BMAP/G/1 queue", and of Hofmann,
"The BMAP/G/1 queue with level dependent arrivals", where they depend on the level.

A finite buffer ends the levels by its rejection rule. An endless queue is ended exactly, with no
truncation, at any level n from which nothing changes. A customer count n + e then stands in the
closing blocks as

    G^e,    z^e,    [z, G]_e = (z^e - G^e) / (z - G) = sum_{i < e} z^i G^(e - 1 - i).

The first folds the excess back onto level n, as if it were served in no time; that censors the
chain to the levels up to n. The other two carry the generating function of the tail and of
Ramaswami's sums, as Taylor series in z - 1 or at one point z. All have non-negative entries.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.linalg.banded import Banded, require_room
from bmapq.model import Queue

_MOST_CLOSING_LEVELS = 16


@dataclass(frozen=True)
class Tail:
    """How an endless queue is closed at `level`; `z` is a power series, and may be empty."""

    level: int
    fundamental: np.ndarray
    z: np.ndarray

    def entries(self, count: int) -> np.ndarray:
        """The closing blocks of each excess below `count`: (excess and phase, closing state)."""
        m, terms = len(self.fundamental), len(self.z)
        table = np.zeros((count, 1 + 2 * terms, m, m), np.result_type(self.fundamental, self.z))
        table[0, : 1 + min(terms, 1)] = identity = np.eye(m)
        power = np.eye(1, terms)[0]
        for excess in range(1, count):
            earlier, row = table[excess - 1], table[excess]
            np.matmul(earlier, self.fundamental, out=row)
            if terms:
                power = np.convolve(power, self.z)[:terms]
                row[1 : 1 + terms] = power[:, None, None] * identity
                row[1 + terms :] += earlier[1 : 1 + terms]
        return table.transpose(0, 2, 1, 3).reshape(count * m, -1)


def arrival_runs(queue: Queue, levels: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The runs of levels below `levels` with one arrival process, each with its rates D_k e.

    The rates are an array (batch size from 1, phase).
    """
    lows = [0, *(level for level, _ in queue.arrival_levels if level < levels)]
    for low, high in zip(lows, [*lows[1:], levels], strict=True):
        yield slice(low, high), queue.arrivals_at(low).matrices[1:].sum(axis=2)


def counting_generator(
    queue: Queue,
    tail: Tail | None,
    matrices_at: Callable[[int], np.ndarray] | None = None,
) -> Banded:
    """T for the queue's buffer or, without one, up to the `tail`.

    `matrices_at` replaces the queue's D0, D1, ...; it may change where those do, and at level 1.
    """
    changes = [0, *([1] if matrices_at else []), *(level for level, _ in queue.arrival_levels)]
    top = tail.level if tail else queue.capacity or 0
    changes = sorted({level for level in changes if level <= top})
    tables = [matrices_at(n) if matrices_at else queue.arrivals_at(n).matrices for n in changes]
    m, band = tables[0].shape[1], max(map(len, tables))
    complete = tail is None and queue.buffer is not None and queue.buffer.rejection == "complete"
    real = min(band - 1, top) if complete and band <= _MOST_CLOSING_LEVELS else 1
    levels = top + 1 - real
    # Complete rejection changes the diagonal of the top levels: closing ones, or else own rows.
    rows = levels if complete and real < band - 1 else min(levels, changes[-1] + 1)
    columns = 1 + 2 * len(tail.z) if tail else real
    require_room((rows * band + 8 * levels * columns) * m * m, f"a chain on {top + 1:,} levels")

    entries = tail.entries(band) if tail else _buffer_entries(m, band, real, complete)
    wide = np.zeros((len(tables), m, band * m), np.result_type(entries, *tables))
    for row, table in zip(wide, tables, strict=True):
        row[:, : len(table) * m] = table.transpose(1, 0, 2).reshape(m, -1)
    table_of = np.searchsorted(changes, np.arange(top + 1), side="right") - 1
    body = wide[table_of[:rows]]
    closing = np.zeros((levels + columns, m, columns * m), wide.dtype)
    for level in range(max(0, levels - band + 1), top + 1):
        row = wide[table_of[level]]
        least = max(0, levels - level)  # The least batch that reaches the closing blocks.
        first = (level + least - levels) * m
        closing[level] = row[:, least * m :] @ entries[first : first + (band - least) * m]
        if complete:
            rejected = row[:, (top - level + 1) * m :].reshape(m, -1, m).sum(axis=1)
            own = level - levels
            if own >= 0:
                closing[level, :, own * m : (own + 1) * m] += rejected
            elif level < rows:
                body[level, :, :m] += rejected
    if tail:
        _spread_tail_rows(closing[levels:], len(tail.z))
    return Banded(body, np.minimum(np.arange(levels), rows - 1), closing, real)


def _buffer_entries(m: int, band: int, real: int, complete: bool) -> np.ndarray:
    lands = np.eye(band + real, real) if complete else np.ones((band, 1))
    return np.kron(lands, np.eye(m))


def _spread_tail_rows(corner: np.ndarray, terms: int) -> None:
    """From the row (D[G], D(z), D[z, G]), make [[D[G], 0, 0], [0, D(z), D[z, G]], [0, 0, D[G]]]."""
    m = corner.shape[1]
    row, series = corner[0], terms * m
    for a in range(terms):
        kept = series - a * m
        for start in (m, m + series):
            corner[1 + a, :, start + a * m : start + series] = row[:, start : start + kept]
        own = 1 + terms + a
        corner[own, :, own * m : (own + 1) * m] = row[:, :m]
    row[:, m:] = 0
