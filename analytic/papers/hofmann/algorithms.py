"""Section 5.1: the two series for the fundamental matrices, and where to cut them.

Both add non-negative terms and drop the paths that climb past a highest level, so each is a lower
bound. G^(k) is stochastic (Theorem 5.4), so what a row lacks of 1 bounds the error of its entries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.papers.folded import MOST_STATES, folded_generator
from bmapq.analytic.papers.hofmann.chain import checked_level
from bmapq.analytic.papers.scope import HOFMANN
from bmapq.model import NoAnswerError, Queue, checks

MOST_PRODUCTS = 3e10
"""The multiplications that algorithm 1 may spend on one choice of the highest level."""


@dataclass(frozen=True, eq=False)
class Series:
    """A `matrix` that is too low by at most `error` a row, from paths up to `highest_level`."""

    matrix: np.ndarray
    error: float
    highest_level: int


def algorithm_1(queue: Queue, level: int, *, tolerance: float = 1e-10) -> Series:
    """G^(k) = sum_l V_l^(0,k) A_0^(k), term by term (Theorem 5.8).

    V_l^(n,k) leads from level k + n to k in l services, never below k. The column of these over
    n is multiplied by the matrix (5.3) to go from l to l + 1 (5.2).
    """
    for highest, taboo, down in _truncations(queue, level, tolerance):
        m = len(down)
        column, total = np.eye(len(taboo), m), np.zeros((m, m))
        for _ in range(int(MOST_PRODUCTS / (taboo.size * m + 30_000))):
            total += column[:m]
            if _deficit(total @ down) <= tolerance:
                return Series(total @ down, _deficit(total @ down), highest)
            if column.sum() < tolerance * 1e-5:
                break
            column = taboo @ column
        else:
            raise NoAnswerError(
                f"algorithm 1 is still short by {_deficit(total @ down):.1e} at its limit of "
                f"{MOST_PRODUCTS:.0e} multiplications; raise the tolerance or use algorithm_2"
            )
    raise _too_many_levels(_deficit(total @ down))


def algorithm_2(queue: Queue, level: int, *, tolerance: float = 1e-10) -> Series:
    """G^(k) = sum_l W_l^(0,k) A_0^(k), by one linear system (Theorem 5.12).

    W_l^(n,k) leads from level k to k + n in l services, never below k. By (5.4), the rows of
    these over n sum to the first block row of (I - A_inf^(k))^-1.
    """
    for highest, taboo, down in _truncations(queue, level, tolerance):
        m = len(down)
        row = np.linalg.solve(np.eye(len(taboo)) - taboo.T, np.eye(len(taboo), m)).T
        G = row[:, :m] @ down
        if _deficit(G) <= tolerance:
            return Series(G, _deficit(G), highest)
    raise _too_many_levels(_deficit(G))


def _truncations(
    queue: Queue, level: int, tolerance: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """A highest level, the matrix (5.3) up to it, and A_0^(k); each time half as many more."""
    HOFMANN.require_stable(queue)
    level, m = checked_level(queue, level), queue.phases
    checks.between("tolerance", tolerance, 1e-13, 0.1)
    most = max(MOST_STATES // m, 2)
    if queue.capacity is not None:
        most = min(most, queue.capacity - level + 1)
    count = 0
    while count < most:
        count = min(max(16, count + count // 2), most)
        highest = level + count - 1
        generator = folded_generator(queue, highest, np.zeros((m, m)), lowest=level)
        service = queue.service.matrix_transform(generator)
        yield highest, np.pad(service[:, m:], ((0, 0), (0, m))), service[:m, :m]


def _deficit(G: np.ndarray) -> float:
    return float(np.abs(1 - G.sum(axis=1)).max())


def _too_many_levels(deficit: float) -> NoAnswerError:
    return NoAnswerError(
        f"the series is still short by {deficit:.1e} with every level up to the buffer or the "
        f"limit of {MOST_STATES:,} states; raise the tolerance or use fundamental_period_transform"
    )
