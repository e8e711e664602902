"""A row vector times exp(Q t), with its integral over time, for a sparse generator Q.

Uniformization costs (fastest rate) * t products and subtracts nothing. Where that is dear, a
Krylov space of (I - g Q)^-1 takes steps whose cost does not depend on the fastest rate (van den
Eshof and Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential").
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.compiling import compiled

_TOLERANCE = 1e-11
_MOST_DIMENSIONS, _SHIFTS_A_STEP = 48, 12.0
_LONGEST_CALL = 0.2
"""Seconds of uniformization between looks at the progress bar and the keyboard."""


class Step(NamedTuple):
    """The vector at the end, its integral, and an estimate of the error in the sum of |entries|."""

    vector: np.ndarray
    integral: np.ndarray
    error: float


class Generator:
    """Q = fixed + factor * scaled - diag(outflows), on `size` states.

    The outflows are given apart, for each of the two parts, so Q may lose or gain mass. Unless it
    `conserves`, errors are kept small beside what is left of a vector, however little that is.
    """

    def __init__(
        self, fixed: Entries, scaled: Entries, outflows: np.ndarray, conserves: bool = False
    ) -> None:
        self._least_mass = float(conserves)
        self.size, self._outflows = outflows.shape[1], outflows
        entries = Entries.joined(fixed, scaled)
        order = entries.columns.argsort(kind="stable")
        self._sources = entries.rows[order].astype(np.uint32)
        self._rates, self._scales = entries.values[order], order >= len(fixed.values)
        self._starts = (
            entries.columns[order].searchsorted(np.arange(self.size + 1)).astype(np.uint64)
        )
        self._fastest = outflows.max(axis=1, initial=0).tolist()
        self._tick_seconds = 1e-9 * (len(order) + 2 * self.size + 10)

    def advance(
        self, vector: np.ndarray, duration: float, factor: float, report: Callable[[float], None]
    ) -> Step:
        """Move on by `duration`; `report` is told of the time as it passes."""
        integral, error, left, stride = np.zeros(self.size), 0.0, duration, duration
        rate = self._fastest[0] + factor * self._fastest[1] or 1 / duration
        while left > 0 and vector.any():
            stride = left if stride > 0.9 * left else stride
            seconds = rate * stride * self._tick_seconds
            if seconds > 3e-3 and seconds > 2 * self._krylov_seconds:
                step = self._krylov(vector, stride, factor)
                if step is None:
                    stride /= 4
                    continue
                covered = stride
            else:
                covered = min(stride, max(_LONGEST_CALL / self._tick_seconds, 1000) / rate)
                step = self._uniformized(vector, covered, factor, rate)
            vector, error, left, stride = (
                step.vector,
                error + step.error,
                left - covered,
                2 * stride,
            )
            integral += step.integral
            report(covered)
        return Step(vector, integral, error)

    def _uniformized(self, vector: np.ndarray, duration: float, factor: float, rate: float) -> Step:
        work, weights = np.zeros((4, self.size)), np.zeros(int(1.2 * rate * duration) + 200)
        work[0] = vector
        _uniformize(
            self._starts,
            self._sources,
            np.where(self._scales, factor / rate, 1 / rate) * self._rates,
            np.maximum(1 - (self._outflows[0] + factor * self._outflows[1]) / rate, 0),
            rate * duration,
            weights,
            work,
        )
        return Step(work[2].copy(), work[3] / rate, 1e-16 * (rate * duration + 1))

    def transposed(self, factor: float = 1.0) -> Any:
        """The transpose of Q, as a SciPy matrix."""
        from scipy import sparse

        rates = np.where(self._scales, factor, 1.0) * self._rates
        moves = (rates, self._sources.astype(np.int64), self._starts.astype(np.int64))
        outflow = sparse.diags_array(self._outflows[0] + factor * self._outflows[1])
        return sparse.csr_array(moves, shape=(self.size, self.size)) - outflow

    @cached_property
    def _classes(self) -> np.ndarray:
        """A label for each class of communicating states; sorted by it, Q is block triangular."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.transposed(), connection="strong")[1]

    @cached_property
    def _krylov_seconds(self) -> float:
        """A guess until a step has been made, and then a count of that step's operations."""
        return 2e-3 + 500 * self._tick_seconds * (
            1 + math.sqrt(np.bincount(self._classes).max()) / 20
        )

    def resolvent(self, shift: complex, factor: float = 1.0) -> "Resolvent":
        return Resolvent(self.transposed(factor), shift, self._classes)

    def _krylov(self, vector: np.ndarray, duration: float, factor: float) -> Step | None:
        """One step, or None if the space grows too large before two of its sizes agree."""
        shift, length = _SHIFTS_A_STEP / duration, np.linalg.norm(vector / np.abs(vector).max())
        resolvent, length = self.resolvent(shift, factor), length * np.abs(vector).max()
        self.__dict__["_krylov_seconds"] = 2e-3 + 2e-6 * self.size + resolvent.seconds(40)
        basis = np.empty((_MOST_DIMENSIONS + 1, self.size))
        hessenberg = np.zeros((_MOST_DIMENSIONS + 1, _MOST_DIMENSIONS))
        basis[0], previous = vector / length, None
        for size in range(1, _MOST_DIMENSIONS + 1):
            image = shift * resolvent.left(basis[size - 1])
            for _ in range(2):
                overlaps = basis[:size] @ image
                image -= overlaps @ basis[:size]
                hessenberg[:size, size - 1] += overlaps
            hessenberg[size, size - 1] = remainder = np.linalg.norm(image)
            closed = remainder < 1e-14 or size == self.size
            if closed or size % 6 == 0:
                coefficients, rounding = _projected(hessenberg[:size, :size])
                found = coefficients @ basis[:size]
                masses = np.maximum(np.abs(found).sum(axis=1), self._least_mass)
                if (closed or previous is not None) and np.isfinite(masses).all():
                    gaps = 0 * masses if closed else np.abs(found - previous).sum(axis=1)
                    if (gaps <= (_TOLERANCE + rounding) * masses).all() and masses[0] > 1e-6:
                        error = length * (gaps.max() + rounding * masses[0])
                        return Step(length * found[0], length * duration * found[1], error)
                if closed:
                    return None
                previous = found
            basis[size] = image / remainder
        return None


def _projected(hessenberg: np.ndarray) -> tuple[np.ndarray, float]:
    """exp(Q t) and its mean over the step, in the Krylov basis; and the rounding to expect."""
    from scipy.linalg import expm

    size = len(hessenberg)
    bordered = np.eye(size + 1, k=size)
    bordered[:size, :size] = _SHIFTS_A_STEP * (np.eye(size) - np.linalg.inv(hessenberg))
    with np.errstate(all="ignore"):
        return expm(bordered)[:size, [0, size]].T, min(1e-16 * np.abs(bordered).max(), 1e-9)


class Resolvent:
    """(shift I - Q)^-1 by sparse elimination, which needs no pivoting on such a matrix."""

    def __init__(self, transposed: Any, shift: complex, classes: np.ndarray) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._order = classes.argsort(kind="stable")
        self._rank = self._order.argsort()
        matrix = sparse.csr_array(shift * sparse.eye_array(len(classes)) - transposed)
        self._factors = splu(
            sparse.csc_array(matrix[self._order][:, self._order]),
            permc_spec="NATURAL" if np.bincount(classes).max() < 300 else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def left(self, row: np.ndarray) -> np.ndarray:
        return self._factors.solve(row[self._order])[self._rank]

    def right(self, column: np.ndarray) -> np.ndarray:
        return self._factors.solve(column[self._order], "T")[self._rank]

    def seconds(self, solves: int) -> float:
        """Roughly what the factors and that many solutions cost."""
        entries = self._factors.nnz
        return 1e-9 * entries * (2 * solves + 20 + entries / len(self._order) / 2)


@compiled(_nrt=False)
def _uniformize(
    starts: np.ndarray,
    sources: np.ndarray,
    chances: np.ndarray,
    stays: np.ndarray,
    mean: float,
    weights: np.ndarray,
    work: np.ndarray,
) -> None:
    """With x = work[0] and N Poisson of that `mean`, add up Jensen's series in the chain P:

        work[2] = sum_j P(N = j) x P^j,    work[3] = sum_j P(N > j) x P^j.

    P has the diagonal `stays`; its column i has `chances` from `sources`, at starts[i]:starts[i+1].
    """
    last = mode = int(mean)
    weights[mode], total = 1.0, 1.0
    while weights[last] > 1e-19 * min(mean, 1.0) ** 2 and last + 1 < len(weights):
        last += 1
        weights[last] = weights[last - 1] * mean / last
        total += weights[last]
    for j in range(mode, 0, -1):
        weights[j - 1] = weights[j] * j / mean if weights[j] > 1e-290 else 0.0
        total += weights[j - 1]
    beyond = 0.0
    for j in range(last, 0, -1):
        beyond += weights[j] / total
    for j in range(last):
        now, then, weight = work[j % 2], work[1 - j % 2], weights[j] / total
        for i in range(len(stays)):
            here = now[i]
            work[2, i] += weight * here
            work[3, i] += beyond * here
            inflow = stays[i] * here
            for entry in range(starts[i], starts[i + 1]):
                inflow += chances[entry] * now[sources[entry]]
            then[i] = inflow if abs(inflow) > 1e-280 else 0.0
        beyond = max(beyond - weights[j + 1] / total, 0.0)
