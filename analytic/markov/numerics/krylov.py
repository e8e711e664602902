"""A row vector times exp(Q t) at a cost that does not depend on the fastest rate of Q.

The vector is sought in a Krylov space of the resolvent (s I - Q)^-1, as by van den Eshof and
Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential". The space grows
until two of its sizes give the same answer.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from bmapq.analytic.markov.numerics.entries import Entries

SHIFTS_A_STEP = 12.0
"""The resolvent's s, times the length of the step."""

_TOLERANCE = 1e-11
_SIZES = (4, 7, 11, 16, 22, 29, 37, 48)


class Resolvents:
    """(s I - Q)^-1 for Q = fixed + factor * scaled - diag(outflows), by sparse elimination.

    Such a matrix needs no pivoting. Its states are sorted into communicating classes, which makes
    it block triangular; if these are small, no other order is needed to keep the factors sparse.
    """

    def __init__(self, rates: Entries, scales: np.ndarray, outflows: np.ndarray) -> None:
        size = outflows.shape[1]
        links = sparse.csr_array((np.ones(len(scales)), (rates.columns, rates.rows)), (size, size))
        classes = connected_components(links, connection="strong")[1]
        self.largest_class = int(np.bincount(classes).max())
        self.order = classes.argsort(kind="stable")
        self.rank = self.order.argsort()
        rows = np.append(self.rank[rates.rows], self.rank)
        columns = np.append(self.rank[rates.columns], self.rank)
        places, which = np.unique(rows * size + columns, return_inverse=True)
        starts = places.searchsorted(np.arange(size + 1) * size)
        self._pattern = (places % size).astype(np.int32), starts.astype(np.int32)
        self._diagonal, self._parts = which[len(scales) :], np.zeros((2, len(places)))
        for part, chosen in zip(self._parts, (~scales, scales), strict=True):
            part += np.bincount(which[: len(scales)], rates.values * chosen, len(places))
        self._parts[:, self._diagonal] -= outflows

    def at(self, s: complex, factor: float = 1.0) -> "Resolvent":
        values = -(self._parts[0] + factor * self._parts[1]) + 0 * s
        values[self._diagonal] += s
        return Resolvent(self, sparse.csc_array((values, *self._pattern), (len(self.rank),) * 2))


class Resolvent:
    """One of `Resolvents`, from the transpose of s I - Q in their order."""

    def __init__(self, family: Resolvents, transposed: sparse.csc_array) -> None:
        self._order, self._rank = family.order, family.rank
        self._factors = splu(
            transposed,
            permc_spec="NATURAL" if family.largest_class < 300 else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def left(self, row: np.ndarray) -> np.ndarray:
        return self._factors.solve(row[self._order])[self._rank]

    def right(self, column: np.ndarray) -> np.ndarray:
        return self._factors.solve(column[self._order], "T")[self._rank]

    @property
    def step_seconds(self) -> float:
        """Roughly what a Krylov step costs, the elimination included."""
        entries, size = self._factors.nnz, len(self._order)
        return 1e-3 + 3e-6 * size + 1e-9 * entries * (80 + entries / size / 2)


def krylov_step(
    resolvent: Resolvent, vector: np.ndarray, duration: float, conserves: bool
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The vector after the step, its integral and their error; None if the step is too long.

    Unless the chain `conserves` its mass, the error is kept small beside what is left of it.
    """
    scale = np.abs(vector).max()
    scale *= np.linalg.norm(vector / scale)
    basis, hessenberg = np.empty((_SIZES[-1] + 1, len(vector))), np.zeros((_SIZES[-1] + 1,) * 2)
    basis[0], previous = vector / scale, np.full((2, 1), np.inf)
    for size in range(1, _SIZES[-1] + 1):
        image = SHIFTS_A_STEP / duration * resolvent.left(basis[size - 1])
        for _ in range(2):
            overlaps = basis[:size] @ image
            image -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = remainder = np.sqrt(image @ image)
        closed = remainder < 1e-14 or size == len(vector)
        if closed or size in _SIZES:
            with np.errstate(all="ignore"):
                found, rounding = _approximation(hessenberg[:size, :size], basis[:size], conserves)
                masses = np.maximum(np.abs(found).sum(axis=1), float(conserves))
                gaps = np.zeros(2) if closed else np.abs(found - previous).sum(axis=1)
            if (gaps <= (_TOLERANCE + rounding) * masses).all() and 1e-6 < masses[0] < np.inf:
                error = gaps.max() + (1e-14 if conserves else rounding) * masses[0]
                return scale * found[0], scale * duration * found[1], float(scale * error)
            if closed:
                return None
            previous = found
        basis[size] = image / remainder
    return None


def _approximation(
    hessenberg: np.ndarray, basis: np.ndarray, conserves: bool
) -> tuple[np.ndarray, float]:
    """basis[0] exp(Q t) and its mean over the step, as two rows; and the rounding to expect."""
    size = len(hessenberg)
    bordered = np.eye(size + 1, k=size)
    bordered[:size, :size] = SHIFTS_A_STEP * (np.eye(size) - np.linalg.inv(hessenberg))
    found = expm(bordered)[:size, [0, size]].T @ basis
    rounding = min(1e-16 * np.abs(bordered).max(), 1e-9)
    if conserves:  # Rounding goes mostly into the total, which is known.
        totals = np.abs(found).sum(axis=1)
        drifts = basis[0].sum() - found.sum(axis=1)
        if (np.abs(drifts) < 1e-4 * totals).all():
            found += (drifts / totals)[:, None] * np.abs(found)
    return found, rounding
