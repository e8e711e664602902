"""Sections 3 and 5 to 7: the chain at departures, its periods and its stationary vectors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import (
    MOST_STATES,
    CensoredChain,
    admitted_matrices,
)
from bmapq.analytic.papers.common.matrices import (
    accumulated,
    generating_matrix,
    invariant_vector,
    mean_arrivals_during,
    resolvent,
    time_spent,
)
from bmapq.analytic.papers.common.scope import HOFMANN
from bmapq.analytic.papers.common.transforms import evaluate, inverse
from bmapq.analytic.papers.hofmann.counting import mean_admissions
from bmapq.model import NoAnswerError, Queue, checks
from bmapq.model.policies import HIGHEST_LEVEL


@dataclass(frozen=True, eq=False)
class Period:
    """The mean number of `services` in a period and its mean `duration`, by its first phase."""

    services: np.ndarray
    duration: np.ndarray


def checked_level(queue: Queue, level: int) -> int:
    return checks.whole("level", level, 1, queue.capacity or HIGHEST_LEVEL)


def mean_arrivals(queue: Queue, level: int) -> np.ndarray:
    """The mean number admitted during a service, by its first phase.

    a^(k) = E int_0^X exp(Q^(k) t) dt d: admissions in a service begun at level k (3.9).

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.mean_arrivals(queue, 1).round(4)
    array([0.75])
    """
    HOFMANN.require(queue)
    return mean_admissions(queue, checked_level(queue, level), queue.service)[0]


def fundamental_period_transform(
    queue: Queue, level: int, *, z: ArrayLike = 1, s: ArrayLike = 0
) -> np.ndarray:
    """The transform of a fundamental period: the time until the level first falls by one.

    G^(k)(z, s) = E[z^services exp(-s time); phase] from level k down to k - 1, at any load.

    The defaults give the fundamental matrix G^(k). Equation (5.1),
    G^(k) = z sum_n A_n^(k)(s) G^(k+n-1) ... G^(k), is solved downwards from the level at which the
    arrivals stop changing, with no truncation.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.fundamental_period_transform(queue, 1, s=1.0).round(4)
    array([[0.3904]])
    """
    HOFMANN.require(queue)
    level = checked_level(queue, level)
    return evaluate(lambda z, s: CensoredChain(queue, 1, z, s).fundamental(level), z=z, s=s)


def busy_cycle_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """The transform of a busy cycle: its length, and how many it serves.

    K(z, s) = (sI - D_0^(0))^-1 sum_j D_j^(0) G^(j) ... G^(1) (Theorem 6.2).

    It is the transform of the services and the time from one departure that leaves nobody to
    the next.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.busy_cycle_transform(queue, s=1.0).round(4)
    array([[0.1952]])
    """
    HOFMANN.require(queue)
    return evaluate(lambda z, s: CensoredChain(queue, 1, z, s).entering(0, 0), z=z, s=s)


def mean_fundamental_period(queue: Queue, level: int) -> Period:
    """The mean services and the mean time until the level first falls by one.

    c_F^(k) and t_F^(k) = c_F^(k) E[X], from level k down to k - 1 (Theorems 5.16 and 5.17).

    The triangular system (5.7) is closed by Theorem 9.8 where the arrivals stop changing.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    level : int
        The level k at the start.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.mean_fundamental_period(queue, 1).services.round(4)
    array([3.])
    """
    HOFMANN.require_stable(queue)
    level, chain = checked_level(queue, level), CensoredChain(queue, 1)
    services = _mean_services(chain)[min(level, chain.top)]
    return Period(services, services * queue.service.mean)


def mean_busy_period(queue: Queue) -> Period:
    """The mean services and the mean length of a busy cycle.

    c_B and t_B = (-D_0^(0))^-1 e + c_B E[X] (Corollaries 6.4 and 6.5).

    The period starts at a departure that leaves nobody, so its duration includes the idle time.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.mean_busy_period(queue).duration.round(4)
    array([4.])
    """
    HOFMANN.require_stable(queue)
    services = _mean_services(CensoredChain(queue, 1))[0]
    return Period(services, idle_time(queue).sum(axis=1) + services * queue.service.mean)


def probabilities_at_departures(queue: Queue, levels: int) -> np.ndarray:
    """The law of the level and the phase just after a departure.

    x_k for k < `levels`: x_0 = kappa / (kappa c_B) (6.2), and the others by Theorem 6.1.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    levels : int
        How many levels to give, from level 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.probabilities_at_departures(queue, 3)[:, 0].round(4)
    array([0.3333, 0.3333, 0.1667])
    """
    chain, levels = _stationary_chain(queue, levels)
    return _first_rows(_at_departures(chain), levels)


def probabilities(queue: Queue, levels: int) -> np.ndarray:
    """The law of the level and the phase at an arbitrary time.

    y_k for k < `levels`, at an arbitrary time (Theorems 7.1 and 7.2).

    With T = (-D_0^(0))^-1, they are in proportion to x_0 T for k = 0, and otherwise to
    sum_l (x_l + x_0 T D_l^(0)) E int_0^X P_(k-l)^(l)(t) dt. The divisor is E[X] + x_0 T e.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.
    levels : int
        How many levels to give, from level 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> hofmann.probabilities(queue, 3)[:, 0].round(4)
    array([0.25, 0.25, 0.25])
    """
    chain, levels = _stationary_chain(queue, levels)
    x, m = _at_departures(chain), chain.m
    starts = np.append(x[1:], np.zeros(m)) + x[0] @ chain.wake_up
    busy = time_spent(queue.service, starts, chain.generator[m:, m:])
    idle = x[0] @ idle_time(queue)
    y = np.append(idle, busy).reshape(-1, m) / (queue.service.mean + idle.sum())
    return _first_rows(y, levels)


def _stationary_chain(queue: Queue, levels: int) -> tuple[CensoredChain, int]:
    HOFMANN.require_stable(queue)
    levels = checks.whole("levels", levels, 1, MOST_STATES)
    return CensoredChain(queue, levels), levels


def _first_rows(table: np.ndarray, count: int) -> np.ndarray:
    return np.pad(table[:count], ((0, max(0, count - len(table))), (0, 0)))


def _at_departures(chain: CensoredChain) -> np.ndarray:
    kappa = invariant_vector(chain.entering(0, 0))
    return chain.stationary_from(kappa / (kappa @ _mean_services(chain)[0]))


def idle_time(queue: Queue) -> np.ndarray:
    """(-D_0^(0))^-1: the mean time in each phase during an idle period."""
    return resolvent(queue.arrivals, admitted_matrices(queue, 0)[0])


def _mean_services(chain: CensoredChain) -> np.ndarray:
    """c_B in row 0, and c_F^(k) in the rows k = 1, ..., top."""
    per_step = np.ones((chain.top + 1, chain.m))
    if chain.queue.buffer is None:
        per_step += _services_above_top(chain)
    services = per_step.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for level in range(chain.top - 1, -1, -1):
            for higher in range(level + 1, chain.top):
                services[level] += chain.entering(level, higher) @ services[higher]
            if level:
                services[level] = chain.visits(level) @ services[level]
    if not np.isfinite(services).all():
        raise NoAnswerError("the mean busy period is finite, but too large for a float")
    return services


def _services_above_top(chain: CensoredChain) -> np.ndarray:
    """The mean number of services that the censoring hides in one step from each level."""
    queue, G, top, m = chain.queue, chain.G, chain.top, chain.m
    arrivals, eye, g = queue.arrivals_at(top), np.eye(m), invariant_vector(G)
    A = queue.service.matrix_transform(generating_matrix(arrivals, 1))
    a = mean_arrivals_during(arrivals, queue.service)
    fundamental = (eye - G + g) @ inverse(eye - A + np.outer(1 - a, g)).sum(axis=1)
    by_level = [queue.arrivals_at(level).matrices for level in range(top + 1)]
    to_descend = np.zeros((max(map(len, by_level)), m))
    for excess in range(1, len(to_descend)):
        to_descend[excess] = fundamental + G @ to_descend[excess - 1]
    rates = np.zeros((top + 1, m))
    for level, matrices in enumerate(by_level):
        beyond = matrices[top - level :]
        rates[level] = np.einsum("kij,kj->i", beyond, to_descend[: len(beyond)])
    hidden = accumulated(queue.service, chain.generator, rates.ravel())
    hidden[:m] = idle_time(queue) @ rates[0] + chain.wake_up @ hidden[m:]
    return hidden.reshape(-1, m)
