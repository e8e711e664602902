"""Levels that repeat for ever: the matrix G, and the time spent on one of them.

The level falls by one at most and rises by K at most, with blocks of rates `down`, A0, ..., AK
of order w: a chain of M/G/1 type, and a quasi-birth-death process (QBD) if K = 1.
"""

import math

import numpy as np

from bmapq.analytic.markov.numerics.elimination import (
    cyclic_reduction,
    occupation_times,
    scratch_for,
)
from bmapq.model import NoAnswerError

_MOST_DOUBLINGS = 64
_NOT_CONVERGED = "the matrix G did not converge: the load is too close to 1"


def times_in(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """(-Q)^-1 for the states that move among themselves by `rates` and leave at `exits`."""
    times = rates.copy()
    occupation_times(times, exits.copy(), scratch_for(len(times)))
    return times


def repeating_times(down: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(-(A0 + A1 G + ... + AK G^K))^-1, for `blocks` = [A0 ... AK].

    G is the stochastic solution of down + A0 G + ... + AK G^(K+1) = 0. K levels are grouped into
    one, which makes a QBD; where that would be too wide, Newton's method solves for G itself.
    """
    w, K = len(down), blocks.shape[1] // len(down) - 1
    if K == 1:
        return _qbd_times(down, blocks[:, :w], blocks[:, w:])
    if w == 1:
        return 1 / down
    if (K * w) ** 3 > 4 * w**4 + 2e7:
        passage = _newton(down, blocks.reshape(w, K + 1, w).transpose(1, 0, 2))
    else:
        grouped, strip = np.zeros((K * w, 3 * K * w)), np.hstack([down, blocks])
        for k in range(K):
            grouped[k * w : (k + 1) * w, (K + k - 1) * w : (2 * K + k + 1) * w] = strip
        passage = _qbd_times(*np.hsplit(grouped, 3))[:w, :w] @ down
    returns = blocks[:, -w:]
    for start in range((K - 1) * w, -1, -w):
        returns = returns @ passage + blocks[:, start : start + w]
    return times_in(returns, down.sum(axis=1))


def _qbd_times(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> np.ndarray:
    blocks = np.empty((7, *down.shape))
    blocks[0], blocks[1], blocks[2:4] = down, up, local
    if not cyclic_reduction(blocks, scratch_for(len(down)), _MOST_DOUBLINGS):
        raise NoAnswerError(_NOT_CONVERGED)
    return times_in(blocks[3], down.sum(axis=1))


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
    raise NoAnswerError(_NOT_CONVERGED)
