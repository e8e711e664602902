"""Sections 4 and 5: first passages, and the level at a given time. Any load will do."""

import numpy as np
from numpy.linalg import matrix_power
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import MOST_STATES, CensoredChain
from bmapq.analytic.papers.common.matrices import divided_by_rates, resolvent
from bmapq.analytic.papers.common.scope import SHIN_PEARCE
from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate, inverse
from bmapq.analytic.papers.shin_pearce.steps import boundary_terms
from bmapq.model import Queue, checks


def passage_transform(
    queue: Queue, start: int, end: int, *, z: ArrayLike = 1, s: ArrayLike = 0
) -> np.ndarray:
    """The transform of the first passage from one level to another.

    E[z^departures exp(-s time); phase] from leaving `start` until a departure leaves `end`.

    Downwards this is G^[start, end] of section 4.1, and one level upwards H^[end] of section 4.2.
    Both solve the equations F = P_(., end) + P F of the chain P at departures, with the level
    `end` taboo. Any load will do.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    start : int
        The level left by the first departure.
    end : int
        The level to be reached.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.passage_transform(queue, 1, 0, s=1.0).round(4)
    array([[0.4384]])
    """
    SHIN_PEARCE.require(queue)
    start, end = (checks.whole(*pair, 0, MOST_STATES) for pair in (("start", start), ("end", end)))

    def formula(z: complex, s: complex) -> np.ndarray:
        chain = CensoredChain(queue, max(start, end) + 1, z, s)
        steps, target = chain.steps[: -chain.m], chain.rows(end)
        taboo = steps.copy()
        taboo[:, target] = 0
        if start > end:  # The levels below are out of reach, and may be very slow to leave.
            taboo[: target.stop] = 0
        return inverse(np.eye(len(taboo)) - taboo)[chain.rows(start)] @ steps[:, target]

    return evaluate(formula, z=z, s=s)


def recurrence_transform(
    queue: Queue, level: int, *, z: ArrayLike = 1, s: ArrayLike = 0
) -> np.ndarray:
    """The transform of the first return to a level.

    K^[level](z, s), the passage from a level back to itself (section 4.3).

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    level : int
        The level that departures leave.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.recurrence_transform(queue, 0, s=1.0).round(4)
    array([[0.041]])
    """
    level = checks.whole("level", level, 0, MOST_STATES)
    return passage_transform(queue, level, level, z=z, s=s)


def renewal_vectors(queue: Queue, levels: int, s: ArrayLike) -> np.ndarray:
    """The transform in time of the number of departures that leave each level.

    M_k(s) = sum_n E[exp(-s T_n); departure n leaves k; phase] for k < `levels` (section 5).

    They solve (5.1), M = start + M P(s), from `queue.start`; the departure at time 0 counts.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    levels : int
        How many levels to give, from level 0 on.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.renewal_vectors(queue, 2, 1.0)[:, 0].round(4)
    array([1.0428, 0.0201])
    """
    SHIN_PEARCE.require(queue)
    levels = checks.whole("levels", levels, 1, MOST_STATES)
    return evaluate(lambda s: _renewal_vectors(queue, levels, s)[:levels], s=s)


def renewal_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """The transform of the departures over time, and of the levels that they leave.

    M(z, s) = sum_k z^k M_k(s), from `queue.start` at level i_0 in the phase e_0 (5.2):

    M(z, s) (zI - A_(L+1)) = z^(i_0 + 1) e_0 + (z - 1) M_0 A_0 + sum_k z^k M_k (A_k - A_(L+1)).

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.renewal_transform(queue, 0.5, 1.0).round(4)
    array([1.0549])
    """
    SHIN_PEARCE.require(queue)
    return evaluate(lambda z, s: _renewal_transform(queue, variable(z), s), z=z, s=s)


def transient_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """The transform of the level at a given time.

    q(z, s) = int exp(-st) E[z^level(t); phase] dt, from `queue.start`, at any load.

    With (5.2), equation (5.4) comes to (z^(i_0 + 1) e_0 + (1 - z) M(z, s)) (sI - D(z))^-1.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.transient_transform(queue, 0.5, 1.0).round(4)
    array([0.822])
    """
    SHIN_PEARCE.require(queue)
    return evaluate(lambda z, s: transient_series(queue, variable(z), s), z=z, s=s)


def transient_series(queue: Queue, z: np.ndarray, s: complex) -> np.ndarray:
    """q(z, s) for a z that may be a power series."""
    M = _renewal_transform(queue, z, s)
    vector = _initial(queue, z) + M - M @ np.kron(z, np.eye(queue.phases))
    return vector @ resolvent(queue.arrivals, polynomial(queue.arrivals.matrices, z), s)


def transient_vectors(queue: Queue, levels: int, s: complex) -> np.ndarray:
    """q_k(s) for k < `levels`: the coefficients of z^k in (5.4), one after the other."""
    sources = np.diff(_renewal_vectors(queue, levels, s)[:levels], axis=0, prepend=0)
    sources[queue.start.customers + 1 : queue.start.customers + 2] += queue.start_phase
    return divided_by_rates(queue.arrivals, sources, s)


def _initial(queue: Queue, z: np.ndarray) -> np.ndarray:
    return np.kron(matrix_power(z, queue.start.customers + 1)[0], queue.start_phase)


def _renewal_vectors(queue: Queue, levels: int, s: complex) -> np.ndarray:
    chain = CensoredChain(queue, levels, 1, s)
    level = min(queue.start.customers, chain.top - 1)
    phase = queue.start_phase @ np.linalg.matrix_power(chain.G, queue.start.customers - level)
    steps = chain.steps[: -chain.m]
    return (phase @ inverse(np.eye(len(steps)) - steps)[chain.rows(level)]).reshape(-1, chain.m)


def _renewal_transform(queue: Queue, z: np.ndarray, s: complex) -> np.ndarray:
    D, boundary = polynomial(queue.arrivals.matrices, z), _renewal_vectors(queue, 1, s)
    U, A = boundary_terms(queue, boundary, D, z, s)
    return (_initial(queue, z) + U) @ inverse(np.kron(z, np.eye(queue.phases)) - A)
