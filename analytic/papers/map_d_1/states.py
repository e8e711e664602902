"""Section 1.1: the level at an arbitrary time."""

import numpy as np

from bmapq.analytic.papers import hofmann
from bmapq.analytic.papers.common.counts import counts_during
from bmapq.analytic.papers.common.matrices import divided_by_rates, resolvent
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.model import Queue


def omega(queue: Queue, count: int) -> np.ndarray:
    """The law of the number of arrivals during a service.

    Omega_n = E P(n, X) for n < count: n arrivals during a service X, and the phases (1.4).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    count : int
        How many terms to give, from the one numbered 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.omega(queue, 3)[:, 0, 0].round(4)
    array([0.6065, 0.3033, 0.0758])
    """
    PLAIN.require(queue)
    return counts_during(queue.arrivals, queue.service, count)


def omega_hat(queue: Queue, count: int) -> np.ndarray:
    """The mean time, within a service, during which each number of arrivals has come.

    E int_0^X P(n, t) dt for n < count (1.3), by the recursion (1.5) and (1.6):

        Omega-hat_n = (Omega_n - [n = 0] I - sum_(k >= 1) Omega-hat_(n - k) D_k) D_0^-1.

    It subtracts, so its error is absolute: about 1e-15 of the mean gap between batches.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    count : int
        How many terms to give, from the one numbered 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.omega_hat(queue, 3)[:, 0, 0].round(4)
    array([0.7869, 0.1804, 0.0288])
    """
    sources = -omega(queue, count)
    sources[0] += np.eye(queue.phases)
    return divided_by_rates(queue.arrivals, sources)


def probabilities(queue: Queue, levels: int) -> np.ndarray:
    """The law of the level and the phase at an arbitrary time.

    p_i for i < `levels`, at an arbitrary time, from the vectors pi_i at departures:

        p_0 = lambda pi_0 (-D_0)^-1 (1.1),
        p_i = sum_(k = 1..i) (p_0 D_k + lambda pi_k) Omega-hat_(i - k) (1.2).

    The error is absolute, as in `omega_hat`.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    levels : int
        How many levels to give, from level 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import map_d_1
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1))
    >>> map_d_1.probabilities(queue, 3)[:, 0].round(4)
    array([0.5   , 0.3244, 0.1226])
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
