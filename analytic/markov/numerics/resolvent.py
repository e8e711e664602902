"""(s I - Q)^-1 for a sparse generator Q, by elimination, which needs no pivoting on it."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from bmapq.analytic.markov.numerics.entries import Entries

_SMALL_CLASS, _SMALL_CHAIN = 32, 500


class Resolvents:
    """For Q = fixed + factor * scaled - diag(outflows), at any s and factor.

    The states are sorted into communicating classes, which makes Q block triangular.
    """

    def __init__(self, rates: Entries, scales: np.ndarray, outflows: np.ndarray) -> None:
        size = outflows.shape[1]
        links = sparse.csr_array((np.ones(len(scales)), (rates.columns, rates.rows)), (size, size))
        classes = connected_components(links, connection="strong")[1]
        self.largest_class = int(np.bincount(classes).max())
        self._order = classes.argsort(kind="stable")
        self._rank, self._classes = self._order.argsort(), classes[self._order]
        rows = np.append(self._rank[rates.rows], self._rank)
        columns = np.append(self._rank[rates.columns], self._rank)
        places, which = np.unique(rows * size + columns, return_inverse=True)
        starts = places.searchsorted(np.arange(size + 1) * size)
        self._pattern = (places % size).astype(np.int32), starts.astype(np.int32)
        self._diagonal, self._parts = which[len(scales) :], np.zeros((2, len(places)))
        for part, chosen in zip(self._parts, (~scales, scales), strict=True):
            part += np.bincount(which[: len(scales)], rates.values * chosen, len(places))
        self._parts[:, self._diagonal] -= outflows

    def at(self, s: complex, factor: float = 1.0) -> "Resolvent":
        values, size = -(self._parts[0] + factor * self._parts[1]) + 0 * s, len(self._rank)
        values[self._diagonal] += s
        transposed = sparse.csc_array((values, *self._pattern), (size, size))
        if self.largest_class <= _SMALL_CLASS or size <= _SMALL_CHAIN:
            return Resolvent(_factors(transposed, "NATURAL"), self._rank, self._rank)
        if self.largest_class > 0.9 * size:
            return Resolvent(_factors(transposed, "MMD_AT_PLUS_A"), self._rank, self._rank)
        return self._by_classes(transposed.tocoo())

    def _by_classes(self, matrix: Any) -> "Resolvent":
        """Only the classes' own blocks are factored, as L U, so the rest, E, causes no fill.

        (L U + E) x = b is then L y + E x = b with U x = y, which in the right order is triangular.
        """
        own, size = self._classes[matrix.row] == self._classes[matrix.col], len(self._rank)
        blocks = sparse.csc_array(
            (matrix.data[own], (matrix.row[own], matrix.col[own])), matrix.shape
        )
        factors = _factors(blocks, "MMD_AT_PLUS_A")
        pivot, steps = factors.perm_c, np.arange(size)
        between = (matrix.data[~own], (pivot[matrix.row[~own]], pivot[matrix.col[~own]]))
        rest = sparse.coo_array(between, matrix.shape)
        both = sparse.block_array(
            [[factors.L, rest], [-sparse.eye_array(size), factors.U]], format="coo"
        )
        classes = np.tile(self._classes[pivot.argsort()], 2)
        place = np.lexsort((np.append(steps, 2 * size - steps), classes)).argsort()
        triangle = sparse.csc_array((both.data, (place[both.row], place[both.col])), both.shape)
        pivot = pivot[self._rank]
        return Resolvent(_factors(triangle, "NATURAL"), place[pivot], place[size + pivot])


def _factors(matrix: Any, order: str) -> Any:
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    options = {"SymmetricMode": True}
    return splu(matrix, order, diag_pivot_thresh=0.0, relax=1, panel_size=4, options=options)


class Resolvent:
    """The `factors` of a system that holds the transpose of s I - Q: state i has its equation at
    `equations[i]`, and its unknown at `unknowns[i]`."""

    def __init__(self, factors: Any, equations: np.ndarray, unknowns: np.ndarray) -> None:
        self._factors, self._equations, self._unknowns = factors, equations, unknowns

    def _spread(self, vector: np.ndarray, places: np.ndarray) -> np.ndarray:
        spread = np.zeros(self._factors.shape[0], vector.dtype)
        spread[places] = vector
        return spread

    def left(self, row: np.ndarray) -> np.ndarray:
        return self._factors.solve(self._spread(row, self._equations))[self._unknowns]

    def right(self, column: np.ndarray) -> np.ndarray:
        return self._factors.solve(self._spread(column, self._unknowns), "T")[self._equations]

    @property
    def step_seconds(self) -> float:
        """Roughly what a Krylov step costs, the elimination included."""
        entries, size = self._factors.nnz, len(self._unknowns)
        return 1e-3 + 3e-6 * size + 1e-9 * entries * (80 + entries / size / 2)
