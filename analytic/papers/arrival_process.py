"""Descriptors of a batch Markovian arrival process, in its steady state unless said otherwise.

Counts are of customers. Inter-arrival times are the gaps between batches. Equation numbers are
those of Ferrandiz, "The BMAP/GI/1 queue with server set-up times and server vacations".
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from bmapq.analytic.papers.common.counts import counts_during
from bmapq.analytic.papers.common.matrices import (
    excess_arrivals,
    phase_rates,
    shifted_generator,
    taylor_coefficient,
)
from bmapq.analytic.papers.common.transforms import numbers
from bmapq.model import Arrivals, Deterministic, InputError, NoAnswerError, checks
from bmapq.model.arrivals import as_arrivals

__all__ = [
    "autocorrelation",
    "batch_rate",
    "count_probabilities",
    "index_of_dispersion",
    "interarrival_moment",
    "mean_counts",
    "phase_at_arrivals",
    "rate",
]


def rate(arrivals: Arrivals) -> float:
    """The long-run rate of customers.

    Customers per unit time, lambda = pi D'(1) e (6.11).

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> print(f"{arrival_process.rate(source):.4f}")
    1.0000
    """
    return as_arrivals(arrivals, "arrivals").mean_rate


def batch_rate(arrivals: Arrivals) -> float:
    """The long-run rate of batches.

    Batches per unit time, -pi D_0 e. `rate` over this is the mean size of a batch (3.4).

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> print(f"{arrival_process.batch_rate(source):.4f}")
    1.0000
    """
    return float(_batch_flow(as_arrivals(arrivals, "arrivals")).sum())


def phase_at_arrivals(arrivals: Arrivals) -> np.ndarray:
    """The phase just after a batch arrives.

    The law of the phase just after a batch, pi (D - D_0) / (-pi D_0 e) (5.3).

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> arrival_process.phase_at_arrivals(source).round(4)
    array([1., 0.])
    """
    flow = _batch_flow(_flowing(arrivals))
    return flow / flow.sum()


def count_probabilities(arrivals: Arrivals, t: float, count: int) -> np.ndarray:
    """The law of the number of customers in an interval.

    P(n, t) for n < count: entry [n, i, j] is P(n customers by t, and phase j | phase i).

    These are the coefficients of exp(D(z) t) (3.2). Nothing is subtracted, and the error is
    about 1e-24 beyond rounding.

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.
    t : float
        The length of the interval, which starts at time 0.
    count : int
        How many terms to give, from the one numbered 0 on.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> arrival_process.count_probabilities(source, 1.0, 3)[:, 0].sum(axis=1).round(4)
    array([0.2948, 0.2948, 0.2126])
    """
    time = Deterministic(checks.non_negative("t", t))
    return counts_during(as_arrivals(arrivals, "arrivals"), time, count)


def mean_counts(arrivals: Arrivals, t: ArrayLike) -> np.ndarray:
    """The mean number of customers in an interval.

    The mean number of customers in (0, t], with the phase at time 0 along a last axis.

    n(t) = lambda t e + (I - exp(Dt)) (e pi - D)^-1 d: Theorem 9.3 of Hofmann, "The BMAP/G/1
    queue with level dependent arrivals".

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.
    t : float or array_like
        The length of the interval.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> arrival_process.mean_counts(source, 1.0).round(4)
    array([1.4323, 0.5677])
    """
    times = _times(t, infinite=False)
    extra = _averaged_excess_rates(as_arrivals(arrivals, "arrivals"), times)[..., 0]
    return times[..., None] * (arrivals.mean_rate + extra)


def index_of_dispersion(arrivals: Arrivals, t: ArrayLike = math.inf) -> Any:
    """How much more the counts vary than a Poisson process's, for which this is 1.

    Var N(t) / E N(t) for the customers N(t) in a window of length t; by default, its limit.

    I(t) = 1 + (pi D''(1) e + (2 / t) pi D'(1) int_0^t (t - u) exp(Du) du (d - lambda e)) / lambda,
    from the second derivative of (3.3). The limit is 1 + xi''(1) / lambda, with (6.18).

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.
    t : float or array_like
        The length of the interval.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> print(f"{arrival_process.index_of_dispersion(source):.4f}")
    2.0000
    """
    times, arrivals = _times(t, infinite=True), _flowing(arrivals)
    finite = np.where(np.isinf(times), 0, times)
    memory = finite[..., None] * _averaged_excess_rates(arrivals, finite)[..., 1]
    memory[np.isinf(times)] = excess_arrivals(arrivals)
    pairs_in_a_batch = arrivals.stationary @ taylor_coefficient(arrivals, 2).sum(axis=1)
    pairs_across = memory @ (arrivals.stationary @ taylor_coefficient(arrivals, 1))
    return (1 + 2 * (pairs_in_a_batch + pairs_across) / arrivals.mean_rate)[()]


def interarrival_moment(arrivals: Arrivals, order: int) -> float:
    """A moment of the gap between batches.

    E T^k = k! p (-D_0)^-k e for the gap T between batches, with p from `phase_at_arrivals`.

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.
    order : int
        The order k of the moment.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], rates=[2, 0])
    >>> print(f"{arrival_process.interarrival_moment(source, 2):.4f}")
    3.0000
    """
    vector = phase_at_arrivals(arrivals)
    for k in range(1, checks.whole("order", order, 0, 100) + 1):
        vector = k * np.linalg.solve(-arrivals.matrices[0].T, vector)
    return float(vector.sum())


def autocorrelation(arrivals: Arrivals, lags: ArrayLike) -> Any:
    """The autocorrelation of the gaps between batches.

    The correlation of two gaps between batches that are `lags` apart.

    With U = (-D_0)^-1 (D - D_0), their covariance is p (-D_0)^-1 (U - e p)^lag (-D_0)^-1 e.

    Parameters
    ----------
    arrivals : Arrivals
        Any arrival process.
    lags : int or array_like
        How many gaps apart.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import arrival_process
    >>> source = bmapq.MMPP([[-1, 1], [1, -1]], [9, 1])
    >>> arrival_process.autocorrelation(source, [0, 1, 2]).round(4)
    array([1.    , 0.1486, 0.0704])
    """
    steps = numbers("lags", lags)
    if not ((steps >= 0) & (steps <= 1e15) & (steps == np.floor(steps))).all():
        raise InputError("must be whole numbers from 0 to 1e15", "lags")
    phase = phase_at_arrivals(arrivals)
    time_in = np.linalg.inv(-arrivals.matrices[0])
    forgetting = time_in @ arrivals.matrices[1:].sum(axis=0) - phase
    before, after = phase @ time_in, time_in.sum(axis=1)
    variance = 2 * before @ after - before.sum() ** 2
    distinct, places = np.unique(steps.astype(np.int64), return_inverse=True)
    correlations = np.ones(len(distinct))
    for index, advance in enumerate(np.diff(distinct, prepend=0)):
        if advance:
            after = np.linalg.matrix_power(forgetting, advance) @ after
            correlations[index] = before @ after / variance
    return correlations[places].reshape(steps.shape)[()]


def _batch_flow(arrivals: Arrivals) -> np.ndarray:
    return arrivals.stationary @ arrivals.matrices[1:].sum(axis=0)


def _flowing(arrivals: Arrivals) -> Arrivals:
    if not rate(arrivals):
        raise NoAnswerError("the process has rate 0, so there are no arrivals to describe")
    return arrivals


def _times(t: ArrayLike, *, infinite: bool) -> np.ndarray:
    times = numbers("t", t)
    if not ((times >= 0) & ((times <= checks.LARGEST) | (infinite & np.isinf(times)))).all():
        raise InputError(f"must lie between 0 and {checks.LARGEST:g}", "t")
    return times


def _averaged_excess_rates(arrivals: Arrivals, times: np.ndarray) -> np.ndarray:
    """int_0^1 w(x) exp(D t x) dx (d - lambda e) for w = 1 and w = 1 - x, along a last axis.

    One bordered exponential gives both, with no cancellation in a short window.
    """
    m, excess = arrivals.phases, phase_rates(arrivals) - arrivals.mean_rate
    scale = np.abs(excess).max() or 1.0
    bordered = np.zeros((*times.shape, m + 2, m + 2))
    bordered[..., :m, :m] = times[..., None, None] * shifted_generator(arrivals)
    bordered[..., :m, m], bordered[..., m, m + 1] = excess / scale, 1
    return scale * expm(bordered)[..., :m, m:]
