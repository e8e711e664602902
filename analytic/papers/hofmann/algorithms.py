"""Section 5.1: the two series for the fundamental matrices, and where to cut them.

Both add non-negative terms and drop the paths that climb past a highest level, so each is a lower
bound. What a row lacks of 1 is the weight of those paths. Up to load 1 they all come back down
(Theorem 5.4), so that is the error. At a higher load few do, and `_chance_of_return` says how
few. At load 1 the error falls only like one over the highest level, so ask for about 1e-3.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.papers.common.censoring import MOST_STATES, level_generator
from bmapq.analytic.papers.common.matrices import generating_matrix
from bmapq.analytic.papers.common.scope import HOFMANN
from bmapq.analytic.papers.hofmann.chain import checked_level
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
    """The phase when the level first falls by one, summed over the number of services.

    G^(k) = sum_l V_l^(0,k) A_0^(k), term by term, at any load (Theorem 5.8).

    V_l^(n,k) leads from level k + n to k in l services, never below k. The column of these over
    n is multiplied by the matrix (5.3) to go from l to l + 1 (5.2).

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    tolerance : float
        The most that a row of the result may lack.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.algorithm_1(queue, 1).matrix.round(4)
    array([[1.]])
    """
    for highest, taboo, down in _truncations(queue, level, tolerance):
        m, returning = len(down), _chance_of_return(queue, level, highest)
        # A last column follows the chance that a path is still under way.
        column, total = (
            np.column_stack([np.eye(len(taboo), m), np.ones(len(taboo))]),
            np.zeros((m, m)),
        )
        for _ in range(int(MOST_PRODUCTS / (taboo.size * (m + 1) + 30_000))):
            total += column[:m, :m]
            column = taboo @ column
            G, under_way = total @ down, column[:m, m].max()
            error = min(_deficit(G), under_way + returning * _deficit(G))
            if error <= tolerance:
                return Series(G, error, highest)
            if under_way < 1e-3 * max(tolerance, error - under_way):
                break
        else:
            raise NoAnswerError(
                f"algorithm 1 is still short by {error:.1e} at its limit of "
                f"{MOST_PRODUCTS:.0e} multiplications; raise the tolerance or use algorithm_2"
            )
    raise _too_many_levels(error)


def algorithm_2(queue: Queue, level: int, *, tolerance: float = 1e-10) -> Series:
    """The phase when the level first falls by one, from a linear system.

    G^(k) = sum_l W_l^(0,k) A_0^(k), by one linear system, at any load (Theorem 5.12).

    W_l^(n,k) leads from level k to k + n in l services, never below k. By (5.4), the rows of
    these over n sum to the first block row of (I - A_inf^(k))^-1.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    tolerance : float
        The most that a row of the result may lack.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.algorithm_2(queue, 1).matrix.round(4)
    array([[1.]])
    """
    for highest, taboo, down in _truncations(queue, level, tolerance):
        m = len(down)
        row = np.linalg.solve(np.eye(len(taboo)) - taboo.T, np.eye(len(taboo), m)).T
        G = row[:, :m] @ down
        error = _deficit(G) * _chance_of_return(queue, level, highest)
        if error <= tolerance:
            return Series(G, error, highest)
    raise _too_many_levels(error)


def fundamental_period_probabilities(queue: Queue, level: int, count: int) -> np.ndarray:
    """The law of the number of services until the level first falls by one.

    G_l^(k) = V_(l-1)^(0,k) A_0^(k) for l < `count`: the terms of algorithm 1 (Theorem 5.8).

    Entry [l, i, j] is the probability that the way from level k and phase i down to level k - 1
    takes l services and ends in phase j. Such a path stays below level k + l, so nothing is cut.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    count : int
        How many terms to give, from the one numbered 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.fundamental_period_probabilities(queue, 1, 3)[:, 0, 0].round(4)
    array([0.    , 0.5   , 0.1667])
    """
    HOFMANN.require(queue)
    level, count = checked_level(queue, level), checks.whole("count", count, 1, MOST_STATES)
    taboo, down = _taboo_matrix(
        queue, level, min(level + count - 1, queue.capacity or level + count)
    )
    m = len(down)
    terms, column = np.zeros((count, m, m)), np.eye(len(taboo), m)
    for services in range(1, count):
        terms[services], column = column[:m] @ down, taboo @ column
    return terms


def _truncations(
    queue: Queue, level: int, tolerance: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """A highest level, the matrix (5.3) up to it, and A_0^(k); each time half as many more."""
    HOFMANN.require(queue)
    level, m = checked_level(queue, level), queue.phases
    checks.between("tolerance", tolerance, 1e-13, 0.1)
    most = max(MOST_STATES // m, 2)
    if queue.capacity is not None:
        most = min(most, queue.capacity - level + 1)
    count = 0
    while count < most:
        count = min(max(16, count + count // 2), most)
        highest = level + count - 1
        yield highest, *_taboo_matrix(queue, level, highest)


def _taboo_matrix(queue: Queue, level: int, highest: int) -> tuple[np.ndarray, np.ndarray]:
    m = queue.phases
    generator = level_generator(queue, highest, np.zeros((m, m)), lowest=level)
    service = queue.service.matrix_transform(generator)
    return np.pad(service[:, m:], ((0, 0), (0, m))), service[:m, :m]


def _chance_of_return(queue: Queue, level: int, highest: int) -> float:
    """A bound on the chance of ever falling from `highest`, or above, to below `level`.

    Take u > 0, z = E exp(-uX) and v = (-uI - D(z))^-1 e for the last row of arrivals. If v is
    positive then A(z) v <= z v, so z^level v[phase] is a supermartingale where that row holds. A
    fall by d levels then has a chance of at most z^d max(v) / min(v). Such u exist above load 1.
    """
    lowest = max(level, queue.homogeneous_from)
    if queue.buffer or queue.load <= 1 or highest < lowest:
        return 1.0
    arrivals, bound = queue.arrivals_at(lowest), 1.0
    rates = -arrivals.matrices[0].diagonal().min() * np.geomspace(1e-9, 1, 400)
    for u, z in zip(rates, queue.service.transform(rates), strict=True):
        matrix = -u * np.eye(queue.phases) - generating_matrix(arrivals, z)
        v = np.linalg.lstsq(matrix, np.ones(queue.phases))[0]
        if v.min() > 0 and (matrix @ v).min() > 0:
            bound = min(bound, z ** (highest - lowest + 1) * v.max() / v.min())
    return float(bound)


def _deficit(G: np.ndarray) -> float:
    return float(np.abs(1 - G.sum(axis=1)).max())


def _too_many_levels(deficit: float) -> NoAnswerError:
    return NoAnswerError(
        f"the series is still short by {deficit:.1e} with every level up to the buffer or the "
        f"limit of {MOST_STATES:,} states; raise the tolerance or use fundamental_period_transform"
    )
