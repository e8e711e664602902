"""(y - T)^-1 on the levels below a threshold, for many y at once."""

from collections.abc import Iterator

import numpy as np

from bmapq.analytic.waiting.threshold import BelowThreshold


class Resolvent:
    """Back substitution in each level's Schur basis, where T is triangular entry by entry.

    So no y needs a factorization of its own. Vectors are given and returned in those bases.
    """

    def __init__(self, below: BelowThreshold) -> None:
        rows, m, self._distinct = below.window.rows, below.phases, below.distinct
        bases = np.array([schur_basis(row[:, :m]) for row in rows[: below.distinct]])
        levels = np.arange(below.levels)[:, None] + np.arange(rows.shape[2] // m)
        onward = bases[np.minimum(levels, below.distinct - 1)]
        self._bases = onward[:, :1].copy()
        blocks = rows.reshape(len(rows), m, -1, m).swapaxes(1, 2)
        self._rows = (self._bases.mT.conj() @ blocks @ onward).swapaxes(1, 2).reshape(rows.shape)

    def row_vectors(self, vectors: np.ndarray) -> np.ndarray:
        """[level, :, phase, :], from the phases to the Schur bases."""
        return self._bases.mT @ vectors

    def column_vectors(self, vectors: np.ndarray) -> np.ndarray:
        """[level, :, phase, :], likewise."""
        return self._bases.mT.conj() @ vectors

    def solutions(
        self, y: np.ndarray, factors: np.ndarray, vectors: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Solve (y[p, q] - T) v = sum_k factors[p, k] vectors[:, k, :, q] for each p and q.

        From the last level down, each comes with its v[phase, p, q], which the next overwrites.
        """
        levels, m, width = self._rows.shape
        solved = np.zeros((width, y.size), complex)
        for level in range(levels - 1, -1, -1):
            row = self._rows[level]
            if level == levels - 1 or level < self._distinct - 1:
                pivots = 1 / (y.ravel() - row.diagonal()[:, None])
            solved[m:] = solved[:-m]
            for phase in range(m - 1, -1, -1):
                right = row[phase, phase + 1 :] @ solved[phase + 1 :]
                right += (factors @ vectors[level, :, phase]).ravel()
                np.multiply(right, pivots[phase], out=solved[phase])
            yield level, solved[:m].reshape(m, *y.shape)


def schur_basis(matrix: np.ndarray) -> np.ndarray:
    """A unitary U with U* matrix U upper triangular; SciPy's takes longer to import than to use.

    The eigenvectors, made orthogonal, are such a basis as far as they are independent. From the
    first column that fails, the same is done to what is left of the matrix.
    """
    basis, done = np.eye(len(matrix), dtype=complex), 0
    rounding = 4 * np.finfo(float).eps * np.linalg.norm(matrix)
    while True:
        rest = basis[:, done:].conj().T @ matrix @ basis[:, done:]
        failing = np.flatnonzero(np.abs(np.tril(rest, -1)).max(axis=0, initial=0) > rounding)
        if not len(failing):
            return basis
        first = failing[0]
        vectors = np.linalg.qr(np.linalg.eig(rest[first:, first:]).eigenvectors).Q
        basis[:, done + first :] = basis[:, done + first :] @ vectors
        done += first + 1
