"""Levels that repeat for ever: the matrix G, and the matrix-geometric tail.

The level falls by one at most and rises by K at most, with blocks of rates `down`, A0, ..., AK
of order w: a chain of M/G/1 type, and a quasi-birth-death process (QBD) if K = 1.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bmapq.model import NoAnswerError

_MOST_DOUBLINGS = 64
_MOST_LISTED = 60_000_000
_NEGLIGIBLE = 1e-150
"""Entries below it are dropped between products, which would crawl on subnormal numbers."""


def occupation_times(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """(-Q)^-1 for the states that move among themselves by `rates` and leave at `exits`.

    The diagonal of `rates` is not read but made from the outflows, as by Grassmann, Taksar and
    Heyman. The transpose is dominant by columns, so elimination swaps no rows and keeps the signs.
    """
    matrix = -rates
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    diagonal[:] = 0
    diagonal[:] = exits - matrix.sum(axis=1)
    factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise NoAnswerError(
            "there is no single steady state: from some state the level never falls"
        )
    return lapack.dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T


def first_passage(down: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """G, the stochastic solution of down + A0 G + ... + AK G^(K+1) = 0; `blocks` is [A0 ... AK].

    K levels are grouped into one, which makes a QBD; where that would be too wide, Newton's
    method solves the equation as it stands.
    """
    w, K = len(down), blocks.shape[1] // len(down) - 1
    if w == 1:
        return np.ones((1, 1))
    if K == 1:
        return _cyclic_reduction(down, blocks[:, :w], blocks[:, w:])
    if (K * w) ** 3 > 4 * w**4 + 2e6:
        return _newton(down, blocks.reshape(w, K + 1, w).transpose(1, 0, 2))
    grouped = np.zeros((K * w, 3 * K * w))
    for k in range(K):
        grouped[k * w : (k + 1) * w, (K + k - 1) * w : (2 * K + k + 1) * w] = np.hstack(
            [down, blocks]
        )
    return _cyclic_reduction(*np.hsplit(grouped, 3))[:w, -w:]


def _cyclic_reduction(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> np.ndarray:
    """G of a QBD: each step watches every second level only (Bini, Latouche and Meini)."""
    w, exits = len(down), down.sum(axis=1)
    moves, returns, small = np.vstack([down, up]), local.copy(), 1e-18 * exits.max()
    for _ in range(_MOST_DOUBLINGS):
        totals = moves.sum(axis=1)
        if totals[w:].max() < small:
            return occupation_times(returns, exits) @ down
        times = occupation_times(local, totals[:w] + totals[w:])
        twice = moves @ (times @ np.concatenate([moves[:w], moves[w:]], axis=1))
        twice[twice < _NEGLIGIBLE] = 0
        local = local + twice[:w, w:] + twice[w:, :w]
        returns += twice[w:, :w]
        moves = np.concatenate([twice[:w, :w], twice[w:, w:]])
    raise NoAnswerError("the matrix G did not converge: the load is too close to 1")


def _newton(down: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Newton's iteration from 0, which rises to G (Latouche, "Newton's iteration for non-linear
    equations in Markov chains"). A step solves sum_j B_j X G^j = -residual, with
    B_j = sum_{k >= j} A_k G^(k - j), column by column in the Schur form of G."""
    from scipy.linalg import schur

    w, blocks = len(down), blocks.copy()
    np.fill_diagonal(blocks[0], 0)
    np.fill_diagonal(blocks[0], -blocks.sum(axis=(0, 2)) - down.sum(axis=1))
    passage, previous = np.zeros((w, w)), math.inf
    for _ in range(2 * _MOST_DOUBLINGS):
        triangle, basis = schur(passage, "complex")
        sums, powers = blocks.copy(), np.empty(blocks.shape, complex)
        powers[0] = np.eye(w)
        for k in range(1, len(blocks)):
            sums[-k - 1] += sums[-k] @ passage
            powers[k] = powers[k - 1] @ triangle
        wanted, step = -(down + sums[0] @ passage) @ basis, np.zeros((w, w), complex)
        side_by_side = np.hstack(list(sums)).astype(complex)
        for column in range(w):
            known = side_by_side @ (powers[:, :, column] @ step.T).ravel()
            matrix = np.tensordot(powers[:, column, column], sums, 1)
            step[:, column] = np.linalg.solve(matrix, wanted[:, column] - known)
        change = (step @ basis.conj().T).real
        passage, size = np.maximum(passage + change, 0), np.abs(change).max()
        if size < 1e-13 or previous <= size < 1e-8:
            return passage / passage.sum(axis=1, keepdims=True)
        previous = size
    raise NoAnswerError("the matrix G did not converge: the load is too close to 1")


class GeometricTail:
    """Vectors x_1, x_2, ... with x_j = b_j + x_(j-1) R_1 + ... + x_(j-K) R_K.

    This is Ramaswami's recursion, and Neuts's matrix-geometric form if K = 1. `inflow` has the
    rows b_1, ..., b_K, and `ratios` is [R_1 ... R_K]. Sums over all j are in closed form.
    """

    def __init__(self, inflow: np.ndarray, ratios: np.ndarray) -> None:
        self.inflow, self._ratios = inflow, ratios
        self._steps = np.arange(1.0, len(inflow) + 1)
        self._sums: list[np.ndarray] = []

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        """sum_k weights[k - 1] R_k."""
        return weights @ self._ratios.reshape(len(self._ratios), *self.inflow.shape)

    @cached_property
    def _resolvent(self) -> np.ndarray:
        total = self._weighted(self._steps**0)
        return np.maximum(np.linalg.inv(np.eye(len(total)) - total), 0)

    def power_sum(self, order: int) -> np.ndarray:
        """sum_j j^order x_j."""
        for p in range(len(self._sums), order + 1):
            total = self._steps**p @ self.inflow
            for q, lower in enumerate(self._sums):
                total += math.comb(p, q) * (lower @ self._weighted(self._steps ** (p - q)))
            self._sums.append(total @ self._resolvent)
        return self._sums[order]

    def generating_function(self, z: float) -> np.ndarray:
        """sum_j z^j x_j."""
        matrix = np.eye(len(self._ratios)) - self._weighted(z**self._steps)
        return np.linalg.solve(matrix.T, z**self._steps @ self.inflow)

    def listed(self, most: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """x_1, ..., x_J and the sum of the rest; J is `most`, or the rest is below `floor`."""
        K, w = self.inflow.shape
        flat, done = self.inflow.ravel(), 0
        while True:
            rest = flat[done * w : (done + K) * w].reshape(K, w).sum(axis=0) @ self._resolvent
            if done >= most or rest.sum() <= floor:
                return flat[: done * w].reshape(done, w), rest
            goal = int(min(most, done + 16 + done // 8))
            if goal * (w + 10) > _MOST_LISTED:
                raise NoAnswerError(f"this needs more than {done:,} levels listed one by one")
            flat = np.append(flat, np.zeros((goal - done) * w))
            for at in range(done * w, goal * w, w):
                flat[at + w : at + (K + 1) * w] += flat[at : at + w] @ self._ratios
            done = goal
