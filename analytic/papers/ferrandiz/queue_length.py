"""Sections 5 and 6: the level at an arbitrary time, at arrivals and at departures."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers import arrival_process
from bmapq.analytic.papers.common.matrices import (
    deviation_matrix,
    excess_arrivals,
    generating_matrix,
    shifted_generator,
    taylor_coefficient,
)
from bmapq.analytic.papers.common.scope import FERRANDIZ
from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import ROUNDING, evaluate, require_digits
from bmapq.analytic.papers.ferrandiz.model import Model
from bmapq.model import Queue


def empty_probabilities(queue: Queue) -> np.ndarray:
    """The probability that the system is empty, by phase.

    y = q(0), the probabilities of an empty system and each phase.

    The paper takes y as given. With G = E exp(D[G] X_D), the phase seen only while the system is
    empty has the generator D_0 + sum_k D_k G^(k-1) E exp(D[G] X_A). Its stationary vector is in
    proportion to y, and (4.6) gives the scale.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.empty_probabilities(queue).round(4)
    array([0.25])
    """
    return Model(queue).y


def queue_length_transform(queue: Queue, z: ArrayLike) -> np.ndarray:
    """The generating function of the level at an arbitrary time, by phase.

    q(z) = E[z^level; phase] at an arbitrary time (6.2).

    q(z) = (z - 1) y (Gamma_A + D_0 D(z)^-1 (Gamma_D - Gamma_A)) (zI - Gamma_D)^-1.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.queue_length_transform(queue, 0.5).round(4)
    array([0.4444])
    """
    return evaluate(Model(queue).q, phases=queue.phases, z=z)


def transform_at_arrivals(queue: Queue, z: ArrayLike, *, batch: ArrayLike = 1) -> np.ndarray:
    """The generating function of the level that a batch finds, and of the batch's size.

    E[z^(level before a batch) batch^(its size); phase after it], by Proposition 5.1.

    It is q(z) (D(batch) - D_0) / lambda_A (5.1), with lambda_A the rate of batches. The paper
    writes w for our `z`, and z for our `batch`.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    batch : complex or array_like
        Points of the unit disc: the variable that counts the customers in the batch.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.transform_at_arrivals(queue, 0.5, batch=0.5).round(4)
    array([0.2222])
    """
    model, rate = Model(queue), arrival_process.batch_rate(queue.arrivals)

    def formula(z: Any, batch: Any) -> np.ndarray:
        sizes = variable(batch) * polynomial(queue.arrivals.matrices[1:], variable(batch))
        return (model.q(z)[..., None, :] @ sizes)[..., 0, :] / rate

    return evaluate(formula, phases=queue.phases, z=z, batch=batch)


def transform_at_departures(queue: Queue, z: ArrayLike) -> np.ndarray:
    """The generating function of the level that a departure leaves, by phase.

    E[z^level; phase] just after a departure: q(z) D(z) / (lambda (z - 1)) (5.4).

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.transform_at_departures(queue, 0.5).round(4)
    array([0.4444])
    """
    model = Model(queue)

    def formula(z: Any) -> np.ndarray:
        if np.ndim(z) == 0 and z == 1:
            return model.phase_at_departures()
        flow = model.q(z)[..., None, :] @ generating_matrix(model.arrivals, z)
        return (flow / (model.rate * (variable(z) - 1)))[..., 0, :]

    return evaluate(formula, phases=queue.phases, z=z)


def phase_at_arrivals(queue: Queue) -> np.ndarray:
    """The phase just after a batch arrives.

    The law of the phase just after a batch, pi D_0 / (pi D_0 e) (5.3).

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.phase_at_arrivals(queue).round(4)
    array([1.])
    """
    FERRANDIZ.require(queue)
    return arrival_process.phase_at_arrivals(queue.arrivals)


def phase_at_departures(queue: Queue) -> np.ndarray:
    """The phase at a departure.

    The law of the phase at a departure, pi_D = y F / lambda + pi (5.18).

    F = (D Gamma_A + D_0 (Gamma_D - Gamma_A)) (I - Gamma_D + e pi)^-1, all at z = 1.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.phase_at_departures(queue).round(4)
    array([1.])
    """
    return Model(queue).phase_at_departures()


def mean_queue_length(queue: Queue) -> float:
    """The mean level at an arbitrary time.

    E[level] = mu' y e + nu' y D_0 e + y (mu I + nu D_0) v' (6.16), which may be inf.

    mu and nu are (6.12) and (6.13), v' is (6.17), and with xi'' = pi D'' e + 2 pi D' v' (6.18),

        mu' = lambda d_A mu + mu^2 (lambda^2 gamma_D'' + d_D xi'') / 2,
        nu' = (mu' - lambda d_A mu) (d_D - d_A) + lambda mu (gamma_D'' - gamma_A'') / 2.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> print(f"{ferrandiz.mean_queue_length(queue):.4f}")
    2.0000
    """
    model = Model(queue)
    arrivals, first, later, rate = queue.arrivals, model.first, model.later, model.rate
    if math.isinf(first.moment(2) + later.moment(2)):
        return math.inf
    y, mu, v = model.y, model.mu, excess_arrivals(arrivals)
    pairs = taylor_coefficient(arrivals, 2).sum(axis=1) + taylor_coefficient(arrivals, 1) @ v
    xi = 2 * arrivals.stationary @ pairs
    spread = mu**2 * (rate**2 * later.moment(2) + later.mean * xi) / 2
    mu_slope = rate * first.mean * mu + spread
    nu_slope = spread * (later.mean - first.mean)
    nu_slope += rate * mu * (later.moment(2) - first.moment(2)) / 2
    leaving = y @ model.D0
    terms = np.array([mu_slope * y, nu_slope * leaving, mu * y * v, model.nu * leaving * v])
    require_digits(terms.sum(), ROUNDING * np.abs(terms).sum())
    return float(terms.sum())


def mean_queue_length_by_phase(queue: Queue) -> np.ndarray:
    """The mean level at an arbitrary time, split by phase.

    q'(1) = E[level; phase], from q'(1) D = lambda pi_D - pi D'(1) (6.15) and its sum (6.16).

    Without set-ups and vacations this is (8.5).

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.mean_queue_length_by_phase(queue).round(4)
    array([2.])
    """
    mean, arrivals = mean_queue_length(queue), queue.arrivals
    pi = arrivals.stationary
    if math.isinf(mean):
        return np.where(pi > 0, math.inf, 0)
    model, memory = Model(queue), np.linalg.inv(shifted_generator(arrivals))
    drift = model.rate * model.phase_at_departures() - pi @ taylor_coefficient(arrivals, 1)
    step = model.later.matrix_transform(generating_matrix(arrivals, 1))
    growth = np.abs(deviation_matrix(arrivals, step)).max() * np.abs(memory).max() * model.rate
    require_digits(mean, ROUNDING * growth * (queue.phases > 1))
    return mean * pi + drift @ memory
