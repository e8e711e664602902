"""Section 9: the closed forms for Poisson arrivals."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.matrices import resolvent
from bmapq.analytic.papers.common.transforms import evaluate, inverse
from bmapq.analytic.papers.ferrandiz.model import Model
from bmapq.model import NoAnswerError, Queue


def poisson_empty_probability(queue: Queue) -> float:
    """The probability that the system is empty, for Poisson arrivals.

    y = (1 - lambda d_D) / (1 + lambda (d_A - d_D)) for Poisson arrivals (9.1).

    Parameters
    ----------
    queue : Queue
        A queue with Poisson arrivals, and at most a set-up and vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> print(f"{ferrandiz.poisson_empty_probability(queue):.4f}")
    0.2500
    """
    model = _poisson(queue)
    return 1 / (model.mu - model.rate * model.nu)


def poisson_queue_length_transform(queue: Queue, z: ArrayLike) -> Any:
    """The generating function of the level, for Poisson arrivals.

    q(z) = y (gamma_D - z gamma_A) / (gamma_D - z), each gamma at lambda (1 - z) (section 9).

    Parameters
    ----------
    queue : Queue
        A queue with Poisson arrivals, and at most a set-up and vacations from level 1.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> print(f"{ferrandiz.poisson_queue_length_transform(queue, 0.5):.4f}")
    0.4444
    """
    model, y = _poisson(queue), poisson_empty_probability(queue)

    def formula(z: complex) -> complex:
        if z == 1:
            return 1.0
        first, later = (law.transform(model.rate * (1 - z)) for law in (model.first, model.later))
        return y * (later - z * first) * inverse(np.array([[later - z]])).item()

    return evaluate(formula, z=z)


def poisson_mean_queue_length(queue: Queue) -> float:
    """The mean level, for Poisson arrivals.

    The Pollaczek-Khinchine mean of section 9, which may be inf:

    lambda ((1 - lambda d_D) (lambda gamma_A'' + 2 d_A) + lambda^2 d_A gamma_D'')
    / (2 (1 + lambda (d_A - d_D)) (1 - lambda d_D)).

    Parameters
    ----------
    queue : Queue
        A queue with Poisson arrivals, and at most a set-up and vacations from level 1.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> print(f"{ferrandiz.poisson_mean_queue_length(queue):.4f}")
    2.0000
    """
    model = _poisson(queue)
    rate, first, later = model.rate, model.first, model.later
    terms = rate * first.moment(2) + 2 * first.mean
    terms += rate**2 * first.mean * later.moment(2) * model.mu
    return rate * terms / (2 * (1 + rate * (first.mean - later.mean)))


def poisson_workload_transform(queue: Queue, u: ArrayLike) -> Any:
    """The Laplace-Stieltjes transform of the workload, for Poisson arrivals.

    psi(u) = q(phi) u (A - phi) / (A (1 - phi) (u - lambda (1 - phi))) (9.2).

    Here phi = phi(u) is the service's transform, and A = phi(lambda (1 - phi)).

    Parameters
    ----------
    queue : Queue
        A queue with Poisson arrivals, and at most a set-up and vacations from level 1.
    u : complex or array_like
        Points with a real part that is not negative. An array's axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> print(f"{ferrandiz.poisson_workload_transform(queue, 1.0):.4f}")
    0.4444
    """
    model = _poisson(queue)

    def formula(u: complex) -> complex:
        if u == 0:
            return 1.0
        phi = queue.service.transform(u)
        A = queue.service.transform(model.rate * (1 - phi))
        pole = resolvent(queue.arrivals, np.array([[model.rate * (phi - 1)]]), -u).item()
        return -poisson_queue_length_transform(queue, phi) * u * (A - phi) * pole / (A * (1 - phi))

    return evaluate(formula, u=u)


def _poisson(queue: Queue) -> Model:
    model = Model(queue)
    if queue.arrivals.matrices.shape != (2, 1, 1):
        raise NoAnswerError(
            "Ferrandiz's section 9 needs Poisson arrivals, with one phase and no batches; "
            "use the function without 'poisson_' in its name"
        )
    return model
