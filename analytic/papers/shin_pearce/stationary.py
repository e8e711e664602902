"""Sections 3 and 6: the stationary level at departures and at an arbitrary time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import MOST_STATES, CensoredChain
from bmapq.analytic.papers.common.matrices import (
    deviation_matrix,
    divided_by_rates,
    excess_arrivals,
    generating_matrix,
    invariant_vector,
    resolvent,
    taylor_coefficient,
)
from bmapq.analytic.papers.common.scope import SHIN_PEARCE
from bmapq.analytic.papers.common.transforms import ROUNDING, evaluate, inverse, require_digits
from bmapq.analytic.papers.shin_pearce.steps import boundary_terms, mean_arrivals
from bmapq.model import Queue, checks


def censored_chain(queue: Queue) -> np.ndarray:
    """The transition matrix of the chain at departures, on its lowest levels.

    Q*, the chain at departures seen only on the levels 0 to L (Lemma 1).

    State (level, phase) has the index level * phases + phase. The last block column holds the
    sums of A_(k, n) G^i over all the steps that reach level L or pass it.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.censored_chain(queue).round(4)
    array([[1.]])
    """
    SHIN_PEARCE.require_stable(queue)
    return CensoredChain(queue, 1).steps[: -queue.phases]


def probabilities_at_departures(queue: Queue, levels: int) -> np.ndarray:
    """The law of the level and the phase just after a departure.

    p_i for i < `levels`: the invariant vector x of Q*, times the constant c of (3.3).

    c = (1 - rho) / (U_x(1) (I - A + e pi)^-1 alpha + x_0 e + sum_i x_i (alpha_i - alpha)), where
    A and alpha belong to level L + 1. The formulas hold for any L from the queue's own on.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    levels : int
        How many levels to give, from level 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.probabilities_at_departures(queue, 3)[:, 0].round(4)
    array([0.25  , 0.25  , 0.1875])
    """
    SHIN_PEARCE.require_stable(queue)
    chain = CensoredChain(queue, checks.whole("levels", levels, 1, MOST_STATES))
    x = chain.stationary_from(invariant_vector(chain.entering(0, 0)))
    boundary = x[: queue.homogeneous_from]
    U, A = boundary_terms(queue, boundary, generating_matrix(queue.arrivals, 1), np.eye(1))
    alpha = mean_arrivals(queue, chain.top)
    total = U @ deviation_matrix(queue.arrivals, A) @ alpha + x[0].sum()
    total += sum(row @ (mean_arrivals(queue, i) - alpha) for i, row in enumerate(boundary))
    return (1 - queue.load) / total * x[: int(levels)]


def probabilities(queue: Queue, levels: int) -> np.ndarray:
    """The law of the level and the phase at an arbitrary time.

    q_i for i < `levels`, at an arbitrary time (section 6):

        q_i = (sum_(j < i) q_j D_(i - j) + lambda (p_i - p_(i - 1))) (-D_0)^-1.

    The recursion subtracts, so its error is absolute: about 1e-15.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    levels : int
        How many levels to give, from level 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.probabilities(queue, 3)[:, 0].round(4)
    array([0.25  , 0.25  , 0.1875])
    """
    p = probabilities_at_departures(queue, levels)
    return divided_by_rates(
        queue.arrivals, queue.arrivals.mean_rate * np.diff(p, axis=0, prepend=0)
    )


def transform_at_departures(queue: Queue, z: ArrayLike) -> np.ndarray:
    """The generating function of the level that a departure leaves, by phase.

    p(z) = E[z^level; phase] just after a departure, from (3.1) and, at z = 1, (3.4):

    p(z) (zI - A_(L+1)(z)) = (z - 1) p_0 A_0(z) + sum_(i <= L) p_i z^i (A_i(z) - A_(L+1)(z)).

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.transform_at_departures(queue, 0.5).round(4)
    array([0.4444])
    """
    boundary = boundary_vectors(queue)
    return evaluate(lambda z: _departure_transform(queue, boundary, z), z=z)


def queue_length_transform(queue: Queue, z: ArrayLike) -> np.ndarray:
    """The generating function of the level at an arbitrary time, by phase.

    q(z) = E[z^level; phase] at an arbitrary time: lambda (z - 1) p(z) D(z)^-1 (section 6).

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.queue_length_transform(queue, 0.5).round(4)
    array([0.4444])
    """
    boundary, arrivals = boundary_vectors(queue), queue.arrivals

    def formula(z: complex) -> np.ndarray:
        if z == 1:
            return arrivals.stationary
        time_in = resolvent(arrivals, generating_matrix(arrivals, z))
        return arrivals.mean_rate * (1 - z) * _departure_transform(queue, boundary, z) @ time_in

    return evaluate(formula, z=z)


def mean_at_departures(queue: Queue) -> float:
    """The mean level that a departure leaves.

    p'(1) e, the mean level left by a departure, which may be inf (end of section 3):

        (p(1) A'' e + U'' e + 2 (U' - p(1) (I - A')) (I - A + e pi)^-1 alpha) / (2 (1 - rho)),

    with U(z) the right side of (3.1), and A(z) and alpha those of level L + 1, all at z = 1.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> print(f"{shin_pearce.mean_at_departures(queue):.4f}")
    2.0000
    """
    boundary, m = boundary_vectors(queue), queue.phases
    if any(math.isinf(law.moment(2)) for law in queue.laws):
        return math.inf
    # A function of the Jordan block z holds its value and Taylor coefficients at 1.
    z = np.eye(3) + np.eye(3, k=1)
    D = sum(np.kron(np.eye(3, k=k), taylor_coefficient(queue.arrivals, k)) for k in range(3))
    terms, step = boundary_terms(queue, boundary, np.asarray(D), z)
    U, A = terms.reshape(3, m), step[:m].reshape(m, 3, m).swapaxes(0, 1)
    deviation = deviation_matrix(queue.arrivals, A[0])
    p = (queue.arrivals.stationary + U[0]) @ deviation
    correction = (U[1] - p + p @ A[1]) @ deviation @ A[1].sum(axis=1)
    total = (p @ A[2] + U[2]).sum() + correction
    # Rounding in p(1) grows with the deviation matrix, and is then weighed by excess arrivals.
    weight = 1 + np.abs(excess_arrivals(queue.arrivals)).max()
    require_digits(total, ROUNDING * np.abs(deviation).sum(axis=1).max() * weight)
    return float(total / (1 - queue.load))


def mean_queue_length(queue: Queue) -> float:
    """The mean level at an arbitrary time.

    q'(1) e, the mean level at an arbitrary time, which may be inf (section 6):

    p'(1) e - pi D''(1) e / (2 lambda) + (pi D'(1) / lambda - p(1)) (e pi + D)^-1 d.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> print(f"{shin_pearce.mean_queue_length(queue):.4f}")
    2.0000
    """
    mean, arrivals = mean_at_departures(queue), queue.arrivals
    share = arrivals.stationary / arrivals.mean_rate
    shift = share @ taylor_coefficient(arrivals, 1) - transform_at_departures(queue, 1)
    return float(
        mean - (share @ taylor_coefficient(arrivals, 2)).sum() - shift @ excess_arrivals(arrivals)
    )


def boundary_vectors(queue: Queue) -> np.ndarray:
    """p_0, ..., p_L."""
    SHIN_PEARCE.require_stable(queue)
    return probabilities_at_departures(queue, min(queue.homogeneous_from, MOST_STATES))


def _departure_transform(queue: Queue, boundary: np.ndarray, z: complex) -> np.ndarray:
    U, A = boundary_terms(queue, boundary, generating_matrix(queue.arrivals, z), np.array([[z]]))
    if z == 1:
        return (queue.arrivals.stationary + U) @ deviation_matrix(queue.arrivals, A)
    return U @ inverse(z * np.eye(queue.phases) - A)
