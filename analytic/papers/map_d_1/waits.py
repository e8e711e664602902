"""Sections 1.2 to 1.4: waiting times.

The virtual wait is what a customer would wait who came at an arbitrary time; the actual wait is
that of an arbitrary customer.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers import ferrandiz
from bmapq.analytic.papers.common.matrices import taylor_coefficient
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.analytic.papers.common.series import (
    Shake,
    factorials,
    product_term,
    quotient,
    with_rounding_error,
)
from bmapq.analytic.papers.common.transforms import checked_argument, require_digits
from bmapq.model import Queue, checks

HIGHEST_ORDER = 10


def virtual_wait_transform(queue: Queue, s: ArrayLike) -> np.ndarray:
    """The Laplace-Stieltjes transform of the virtual wait, by phase.

    w(s) = s p_0 (sI + D(beta(s)))^-1, of the wait that an arrival now would have (1.7).

    In the plain queue that is the workload, so this is also Ferrandiz's (8.3).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.virtual_wait_transform(queue, 1.0).round(4)
    array([0.7311])
    """
    PLAIN.require_stable(queue)
    return ferrandiz.workload_transform(queue, checked_argument("s", s))


def actual_wait_transform(queue: Queue, s: ArrayLike) -> Any:
    """The Laplace-Stieltjes transform of a customer's wait.

    E exp(-s wait) of an arbitrary customer: -w(s) D(beta) e / (lambda (1 - beta)).

    The moments of section 1.4 are the Taylor coefficients of this function.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> print(f"{map_d_1.actual_wait_transform(queue, 1.0):.4f}")
    0.7311
    """
    virtual = virtual_wait_transform(queue, s)
    batch_rates = queue.arrivals.matrices[1:].sum(axis=2)
    beta = np.asarray(queue.service.transform(s))
    places = np.cumsum(beta[..., None] ** np.arange(len(batch_rates)), axis=-1)
    return (virtual * (places @ batch_rates)).sum(axis=-1) / queue.arrivals.mean_rate


def virtual_wait_moments(queue: Queue, order: int = 3) -> np.ndarray:
    """The moments of the virtual wait, by phase.

    w_r = E[(virtual wait)^r; phase] for r = 0, ..., `order`; some may be inf (section 1.3).

    Write D(beta(s)) + sI = sum_k B_k s^k, so that B_k is the chapter's A_k but for B_1 = I + A_1,
    and c_r = (-1)^r w_r / r!. Then (1.7) says that sum_k c_(r-k) B_k is p_0 for r = 1 and 0 for
    r > 1. B_0 is singular, so c_r takes one of its equations from the row sums at r + 1.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    order : int
        The highest order wanted, at most 10.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.virtual_wait_moments(queue, 2)[:, 0].round(4)
    array([1.    , 0.5   , 0.8333])
    """
    moments = _moments(queue, order, lambda c, A: c)
    return np.where(queue.arrivals.stationary > 0, moments, 0)


def actual_wait_moments(queue: Queue, order: int = 3) -> np.ndarray:
    """The moments of a customer's wait.

    v_r = E[wait^r] of an arbitrary customer for r = 0, ..., `order` (section 1.4).

    They follow, power by power, from lambda (1 - beta(s)) v(s) = -w(s) D(beta(s)) e.
    At a low load the higher orders cancel too many digits, and are refused: lower `order`.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    order : int
        The highest order wanted, at most 10.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.actual_wait_moments(queue, 2).round(4)
    array([1.    , 0.5   , 0.8333])
    """

    def series(c: np.ndarray, A: np.ndarray) -> np.ndarray:
        beta, v = _service_series(queue, len(A)), np.zeros(len(c))
        for r in range(len(c)):
            flow = product_term(c[: r + 1], A, r + 1).sum() / queue.arrivals.mean_rate
            v[r] = (flow - v[:r] @ beta[r + 1 : 1 : -1]) / beta[1]
        return v[:, None]

    return _moments(queue, order, series)[:, 0]


def _moments(
    queue: Queue, order: int, series: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """The moments of the `series` that follows from those of w(s) and D(beta(s)).

    The recursion subtracts. To see what that costs, it is run again on slightly shaken data.
    """
    PLAIN.require_stable(queue)
    finite = order = checks.whole("order", order, 0, HIGHEST_ORDER)
    while math.isinf(queue.service.moment(finite + 1)):
        finite -= 1
    A, empty = _arrival_series(queue, finite + 2), ferrandiz.empty_probabilities(queue)

    def compute(shake: Shake) -> np.ndarray:
        shaken = shake(A)
        return series(_virtual_series(shaken, shake(empty)), shaken)

    found, error = with_rounding_error(compute)
    require_digits(found.sum(axis=1), error.sum(axis=1) / 10)
    moments = np.full((order + 1, found.shape[1]), math.inf)
    moments[: finite + 1] = found * _signed_factorials(finite + 1)[:, None]
    return moments


def _signed_factorials(count: int) -> np.ndarray:
    return (-1.0) ** np.arange(count) * factorials(count)


def _service_series(queue: Queue, count: int) -> np.ndarray:
    return np.array([queue.service.moment(k) for k in range(count)]) / _signed_factorials(count)


def _arrival_series(queue: Queue, terms: int) -> np.ndarray:
    """A_0, A_1, ..., the Taylor coefficients of D(beta(s))."""
    change, power = _service_series(queue, terms), np.eye(terms)[0]
    change[0] = 0
    A = np.zeros((terms, queue.phases, queue.phases))
    for k in range(terms):
        A += power[:, None, None] * taylor_coefficient(queue.arrivals, k)
        power = np.convolve(power, change)[:terms]
    return A


def _virtual_series(A: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """c_0, c_1, ..., the Taylor coefficients of w(s): one fewer than there are of A."""
    B = A.copy()
    B[1] += np.eye(len(empty))
    return quotient(np.outer(np.arange(len(A)) == 1, empty), B)
