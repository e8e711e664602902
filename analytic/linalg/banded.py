"""Block upper-triangular matrices over (level, phase), stored by their band."""

from dataclasses import dataclass

import numpy as np

from bmapq.analytic.linalg import banded_kernels as kernels
from bmapq.model import NoAnswerError

MOST_ENTRIES = 60_000_000


@dataclass(frozen=True)
class Banded:
    """A matrix on `levels` ordinary levels followed by a few closing blocks, of m phases each.

    Block row l holds `body[row_of[l]]` from its diagonal onwards, as far as the last ordinary
    level, so levels that behave alike share one row. It holds `closing[l]` in the closing
    columns; the last rows of `closing` are those of the closing blocks themselves. The first
    `real` closing blocks are the top levels; any others carry generating functions of a tail.
    """

    body: np.ndarray
    row_of: np.ndarray
    closing: np.ndarray
    real: int

    @property
    def phases(self) -> int:
        return self.closing.shape[1]

    @property
    def levels(self) -> int:
        return len(self.row_of)

    @property
    def top(self) -> int:
        """The highest real level."""
        return self.levels + self.real - 1

    @property
    def blocks(self) -> int:
        return len(self.closing)

    @property
    def arrays(self) -> kernels.Matrix:
        return self.body, self.row_of, self.closing

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """Row vectors, of `blocks * phases` entries each, times the matrix."""
        out = np.zeros(vectors.shape, vectors.dtype)
        kernels.apply(out, vectors, self.arrays)
        return out

    def block_rows(self, low: int, count: int) -> np.ndarray:
        """The rows of `count` levels from `low` on, from the diagonal on and at most that wide.

        They lead to real levels only, and levels above the top have no transitions.
        """
        m, levels = self.phases, self.levels
        width = min(self.body.shape[2] // m, count)
        rows = np.zeros((count, m, width * m))
        ordinary = self.row_of[low : low + count]
        rows[: len(ordinary)] = self.body[ordinary, :, : width * m]
        for level in range(max(low, levels - width + 1), min(low + count, self.top + 1)):
            row = rows[level - low, :, max(0, levels - level) * m :]
            closing = self.closing[level, :, max(0, level - levels) * m : self.real * m]
            row[:] = 0
            row[:, : closing.shape[1]] = closing[:, : row.shape[1]]
        return rows

    def window(self, low: int, high: int) -> "Banded":
        """A generator from level `low` on; if it is cut at `high`, higher levels absorb."""
        m, low = self.phases, min(low, self.levels)
        row_of = self.row_of[low:high]
        body = self.body[row_of[0] : row_of[-1] + 1] if len(row_of) else self.body[:0]
        row_of = row_of - row_of[0] if len(row_of) else row_of
        if high >= self.levels:
            return Banded(body, row_of, self.closing[low:], self.real)
        closing = np.zeros((len(row_of) + 1, m, m), body.dtype)
        for level in range(max(0, len(row_of) - body.shape[2] // m), len(row_of)):
            leaving = body[row_of[level], :, (len(row_of) - level) * m :]
            closing[level] = leaving.reshape(m, -1, m).sum(axis=1)
        return Banded(body, row_of, closing, 1)


def require_room(entries: float, what: str) -> None:
    if entries > MOST_ENTRIES:
        raise NoAnswerError(
            f"{what} would take {entries:.2g} numbers, past the limit of {MOST_ENTRIES:,}: "
            "use fewer levels or phases, or simulate"
        )
