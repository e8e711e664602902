"""A sparse matrix as a list of its entries, which is cheap to make, cut and join."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Entries:
    """`values[i]` lies at (`rows[i]`, `columns[i]`). Entries in one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls) -> "Entries":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def joined(cls, *parts: "Entries") -> "Entries":
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def __mul__(self, factor: float) -> "Entries":
        return Entries(self.rows, self.columns, factor * self.values)

    def where(self, chosen: np.ndarray | slice) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def shifted(self, rows: int, columns: int) -> "Entries":
        return Entries(self.rows + rows, self.columns + columns, self.values)

    def within(self, kept: np.ndarray) -> "Entries":
        """The square part on the `kept` rows and columns, numbered anew."""
        rank, inside = kept.cumsum() - 1, self.where(kept[self.rows] & kept[self.columns])
        return Entries(rank[inside.rows], rank[inside.columns], inside.values)

    def times_identity(self, order: int) -> "Entries":
        """The Kronecker product with an identity matrix."""
        if order == 1:
            return self
        inner = np.arange(order)
        rows, columns = self.rows[:, None] * order + inner, self.columns[:, None] * order + inner
        return Entries(rows.ravel(), columns.ravel(), self.values.repeat(order))

    def row_sums(self, size: int) -> np.ndarray:
        return np.bincount(self.rows, self.values, size).astype(float, copy=False)

    def carry(self, vector: np.ndarray, size: int) -> np.ndarray:
        """The row vector times the matrix."""
        weights = vector[self.rows] * self.values
        return np.bincount(self.columns, weights, size).astype(float, copy=False)

    def dense(self, height: int, width: int) -> np.ndarray:
        flat = np.bincount(self.rows * width + self.columns, self.values, height * width)
        return flat.astype(float, copy=False).reshape(height, width)
