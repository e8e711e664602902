"""Sections 1, 3 and 8.1: how many customers are admitted in a given time, or during a service.

Q^(k) is the generator of the level and the phase from level k on, while nobody departs. Nothing is
cut: the first n counts need only its first n levels, and the last row of rates holds for ever.
"""

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import MOST_STATES, admitted_matrices, level_generator
from bmapq.analytic.papers.common.matrices import accumulated, balanced, discounted, resolvent
from bmapq.analytic.papers.common.scope import HOFMANN
from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate
from bmapq.model import Deterministic, Law, Queue, checks
from bmapq.model.policies import HIGHEST_LEVEL


def count_probabilities(queue: Queue, level: int, t: float, count: int) -> np.ndarray:
    """The law of the number admitted in an interval without departures.

    P_n^(k)(t) = (exp(Q^(k) t))_(0n) for n < `count`, from the level k (Theorem 1.14).

    Entry [n, i, j] is the probability of n admissions by time t and phase j then, from phase i.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    t : float
        The length of the interval, which starts at time 0.
    count : int
        How many terms to give, from the one numbered 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.count_probabilities(queue, 1, 1.0, 3)[:, 0, 0].round(4)
    array([0.3679, 0.4773, 0.1292])
    """
    level = _any_level(queue, level)
    return _counts(queue, level, _duration(t), _count(count))[0]


def count_transform(queue: Queue, level: int, z: ArrayLike, t: float) -> np.ndarray:
    """The generating function of the number admitted in an interval without departures.

    P^(k)(z, t) = sum_n z^n P_n^(k)(t), from the level k (Theorem 8.11).

    The theorem assumes one phase process for all levels, but holds without.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    t : float
        The length of the interval, which starts at time 0.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.count_transform(queue, 1, 0.5, 1.0).round(4)
    array([[0.6418]])
    """
    level, time, m = _any_level(queue, level), _duration(t), queue.phases
    top = queue.capacity or max(level, queue.homogeneous_from)

    def formula(z: complex) -> np.ndarray:
        generator = level_generator(queue, top, z * np.eye(m), lowest=level)
        blocks = time.matrix_transform(generator)[:m].reshape(m, -1, m).swapaxes(0, 1)
        return polynomial(blocks, variable(z))

    return evaluate(formula, z=z)


def mean_counts(queue: Queue, level: int, t: float) -> np.ndarray:
    """The mean number admitted in an interval without departures.

    n^(k)(t), the mean number admitted by time t from the level k, by phase (Theorem 1.18).

    The theorem's series is int_0^t exp(Q^(k) u) du d, where d holds the levels' arrival rates.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    t : float
        The length of the interval, which starts at time 0.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.mean_counts(queue, 1, 1.0).round(4)
    array([0.8161])
    """
    return mean_admissions(queue, _any_level(queue, level), _duration(t))[0]


def transition_blocks(queue: Queue, level: int, count: int, *, s: ArrayLike = 0) -> np.ndarray:
    """The transition probabilities from one departure to the next.

    One block row of the chain at departures: A_n^(k)(s), or B_n(s) at level 0, for n < `count`.

    A_n^(k)(s) = E[exp(-sX) P_n^(k)(X)] for a service X leads from level k to k + n - 1 (3.3).
    B_n(s) = (sI - D_0^(0))^-1 sum_l D_l^(0) A_(n+1-l)^(l)(s) leads from 0 to n (Theorem 3.4).

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    count : int
        How many terms to give, from the one numbered 0 on.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.transition_blocks(queue, 1, 3)[:, 0, 0].round(4)
    array([0.5   , 0.3333, 0.1111])
    """
    level, count = _any_level(queue, level), _count(count)

    def formula(s: complex) -> np.ndarray:
        if level:
            return _counts(queue, level, queue.service, count, s)[0]
        matrices, services = admitted_matrices(queue, 0), _counts(queue, 1, queue.service, count, s)
        first = sum(batch @ row for batch, row in zip(matrices[1:], services, strict=False))
        return resolvent(queue.arrivals, matrices[0], s) @ first

    return evaluate(formula, s=s)


def mean_admissions(queue: Queue, level: int, law: Law) -> np.ndarray:
    """The mean admissions in a duration, by phase: a row for each level from `level` on."""
    m, top = queue.phases, queue.capacity or max(level, queue.homogeneous_from)
    generator = balanced(level_generator(queue, top, np.eye(m), lowest=level))
    by_level = (admitted_matrices(queue, k) for k in range(level, top + 1))
    rates = [np.arange(len(matrices)) @ matrices.sum(axis=2) for matrices in by_level]
    if not law.mean:
        return np.zeros((len(rates), m))
    return accumulated(law, generator, np.concatenate(rates)).reshape(-1, m)


def _counts(queue: Queue, level: int, law: Law, count: int, s: complex = 0) -> np.ndarray:
    """Block [i, n] leads from `level` + i to `level` + n during the duration, for n < `count`."""
    m, top = queue.phases, min(level + count - 1, queue.capacity or HIGHEST_LEVEL + count)
    size, generator = top - level + 1, level_generator(queue, top, np.zeros((m, m)), lowest=level)
    blocks = discounted(law, generator, s).reshape(size, m, size, m).swapaxes(1, 2)
    return np.pad(blocks, ((0, 0), (0, count - size), (0, 0), (0, 0)))


def _any_level(queue: Queue, level: int) -> int:
    HOFMANN.require(queue)
    return checks.whole("level", level, 0, queue.capacity or HIGHEST_LEVEL)


def _count(count: int) -> int:
    return checks.whole("count", count, 1, MOST_STATES)


def _duration(t: float) -> Law:
    return Deterministic(checks.non_negative("t", t))
