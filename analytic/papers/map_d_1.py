"""A chapter on the MAP/D/1 queue: its states, and its virtual and actual waiting times.

Every formula holds for the plain BMAP/G/1 queue, so that is what these functions take. Vectors
run over the arrival phase, beta(s) is the service's transform and b_k its k-th moment.
docs/reference/errata.md lists where these formulas depart from the text.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers import ferrandiz, hofmann
from bmapq.analytic.papers.algebra import resolvent, taylor_coefficient
from bmapq.analytic.papers.counts import counts_during
from bmapq.analytic.papers.scope import PLAIN
from bmapq.analytic.papers.transforms import ROUNDING, evaluate, require_digits
from bmapq.model import Queue, checks

__all__ = [
    "actual_wait_moments",
    "actual_wait_transform",
    "omega",
    "omega_hat",
    "probabilities",
    "virtual_wait_moments",
    "virtual_wait_transform",
]

HIGHEST_ORDER = 10


def omega(queue: Queue, count: int) -> np.ndarray:
    """Omega_n = E P(n, X) for n < count: n arrivals during a service X, and the phases (1.4)."""
    PLAIN.require(queue)
    return counts_during(queue.arrivals, queue.service, count)


def omega_hat(queue: Queue, count: int) -> np.ndarray:
    """E int_0^X P(n, t) dt for n < count (1.3), by the recursion (1.5) and (1.6):

        Omega-hat_n = (Omega_n - [n = 0] I - sum_(k >= 1) Omega-hat_(n - k) D_k) D_0^-1.

    It subtracts, so its error is absolute: about 1e-15 of the mean gap between batches.
    """
    result, matrices = omega(queue, count).copy(), queue.arrivals.matrices
    time_in = resolvent(queue.arrivals, matrices[0])
    result[0] -= np.eye(queue.phases)
    for n in range(len(result)):
        earlier = sum(result[n - k] @ matrices[k] for k in range(1, min(n + 1, len(matrices))))
        result[n] = (earlier - result[n]) @ time_in
    return result


def probabilities(queue: Queue, levels: int) -> np.ndarray:
    """p_i for i < `levels`, at an arbitrary time, from the vectors pi_i at departures:

        p_0 = lambda pi_0 (-D_0)^-1 (1.1),
        p_i = sum_(k = 1..i) (p_0 D_k + lambda pi_k) Omega-hat_(i - k) (1.2).

    The error is absolute, as in `omega_hat`.
    """
    PLAIN.require_stable(queue)
    matrices = queue.arrivals.matrices
    starts = queue.arrivals.mean_rate * hofmann.probabilities_at_departures(queue, levels)
    p, spent = np.zeros_like(starts), omega_hat(queue, levels)
    p[0] = starts[0] @ resolvent(queue.arrivals, matrices[0])
    starts[1 : len(matrices)] += p[0] @ matrices[1 : len(p)]
    for k in range(1, len(p)):
        p[k:] += starts[k] @ spent[: len(p) - k]
    return p


def virtual_wait_transform(queue: Queue, s: ArrayLike) -> np.ndarray:
    """w(s) = s p_0 (sI + D(beta(s)))^-1, of the wait that an arrival now would have (1.7).

    In the plain queue that is the workload, so this is also Ferrandiz's (8.3).
    """
    PLAIN.require_stable(queue)
    return evaluate(lambda s: ferrandiz.workload_transform(queue, s), s=s)


def actual_wait_transform(queue: Queue, s: ArrayLike) -> Any:
    """E exp(-s wait) of an arbitrary customer: -w(s) D(beta) e / (lambda (1 - beta)).

    The moments of section 1.4 are the Taylor coefficients of this function.
    """
    virtual = virtual_wait_transform(queue, s)
    batch_rates = queue.arrivals.matrices[1:].sum(axis=2)
    beta = np.asarray(queue.service.transform(s))
    places = np.cumsum(beta[..., None] ** np.arange(len(batch_rates)), axis=-1)
    return (virtual * (places @ batch_rates)).sum(axis=-1) / queue.arrivals.mean_rate


def virtual_wait_moments(queue: Queue, order: int = 3) -> np.ndarray:
    """w_r = E[(virtual wait)^r; phase] for r = 0, ..., `order`; some may be inf (section 1.3).

    Write D(beta(s)) + sI = sum_k B_k s^k, so that B_k is the chapter's A_k but for B_1 = I + A_1,
    and c_r = (-1)^r w_r / r!. Then (1.7) says that sum_k c_(r-k) B_k is p_0 for r = 1 and 0 for
    r > 1. B_0 is singular, so c_r takes one of its equations from the row sums at r + 1.
    """
    moments = _moments(queue, order, lambda c, A: c)
    return np.where(queue.arrivals.stationary > 0, moments, 0)


def actual_wait_moments(queue: Queue, order: int = 3) -> np.ndarray:
    """v_r = E[wait^r] of an arbitrary customer for r = 0, ..., `order` (section 1.4).

    They follow, power by power, from lambda (1 - beta(s)) v(s) = -w(s) D(beta(s)) e.
    At a low load the higher orders cancel too many digits, and are refused: lower `order`.
    """

    def series(c: np.ndarray, A: np.ndarray) -> np.ndarray:
        beta, v = _service_series(queue, len(A)), np.zeros(len(c))
        for r in range(len(c)):
            flow = _convolution(c[: r + 1], A, r + 1).sum() / queue.arrivals.mean_rate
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
    data, shaker = (A, queue.arrivals.stationary, empty), np.random.default_rng(0)
    found = series(_virtual_series(*data), A)
    for _ in range(3):
        shaken = [part * (1 + 2 * ROUNDING * shaker.normal(size=part.shape)) for part in data]
        change = series(_virtual_series(*shaken), shaken[0]) - found
        require_digits(found.sum(axis=1), np.abs(change).sum(axis=1))
    moments = np.full((order + 1, found.shape[1]), math.inf)
    moments[: finite + 1] = found * _signed_factorials(finite + 1)[:, None]
    return moments


def _convolution(vectors: Iterable[np.ndarray], matrices: np.ndarray, power: int) -> np.ndarray:
    """What these first coefficients of a series add to that power of its product with another."""
    return np.sum([vector @ matrices[power - j] for j, vector in enumerate(vectors)], axis=0)


def _signed_factorials(count: int) -> np.ndarray:
    return np.array([(-1.0) ** k * math.factorial(k) for k in range(count)])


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


def _virtual_series(A: np.ndarray, stationary: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """c_0, c_1, ..., the Taylor coefficients of w(s): one fewer than there are of A."""
    B = A.copy()
    B[1] += np.eye(len(empty))
    system = np.column_stack([B[1].sum(axis=1), B[0][:, 1:]])
    c = [stationary]
    for r in range(1, len(A) - 1):
        right = (r == 1) * empty - _convolution(c, B, r)
        right[0] = -_convolution(c, B, r + 1).sum()
        c.append(np.linalg.solve(system.T, right))
    return np.array(c)
