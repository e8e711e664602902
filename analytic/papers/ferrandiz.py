"""Ferrandiz, "The BMAP/GI/1 queue with server set-up times and server vacations" (1992).

The model is a queue with a set-up, one row of vacations from level 1, or both. gamma_A is the
transform of a set-up plus a service, gamma_D that of a vacation plus a service, d_A and d_D are
their means, and Gamma_A(z), Gamma_D(z) are E exp(D(z) X) over the same two durations. Vectors run
over the arrival phase. docs/reference/errata.md lists where these formulas depart from the text.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers import arrival_process
from bmapq.analytic.papers.algebra import (
    balanced,
    deviation_matrix,
    effective_service,
    generating_matrix,
    invariant_vector,
    resolvent,
    shifted_generator,
    substitute,
    surplus,
    taylor_coefficient,
)
from bmapq.analytic.papers.busy_period import fundamental_matrix
from bmapq.analytic.papers.scope import FERRANDIZ
from bmapq.analytic.papers.transforms import ROUNDING, evaluate, inverse, require_digits
from bmapq.model import NoAnswerError, Queue, Setup, Vacation

__all__ = [
    "empty_probabilities",
    "mean_queue_length",
    "mean_queue_length_by_phase",
    "phase_at_arrivals",
    "phase_at_departures",
    "poisson_empty_probability",
    "poisson_mean_queue_length",
    "poisson_queue_length_transform",
    "poisson_workload_transform",
    "queue_length_transform",
    "transform_at_arrivals",
    "transform_at_departures",
    "workload_transform",
]


class _Model:
    """The paper's symbols for one stable queue."""

    def __init__(self, queue: Queue) -> None:
        FERRANDIZ.require_stable(queue)
        self.queue, self.arrivals = queue, queue.arrivals
        self.rate, self.D0 = queue.arrivals.mean_rate, queue.arrivals.matrices[0]
        self.eye = np.eye(queue.phases)
        self.first = effective_service(queue.service, queue.setup)
        self.later = effective_service(queue.service, queue.vacation_at(1))
        self.mu = 1 / (1 - self.rate * self.later.mean)
        self.nu = (self.later.mean - self.first.mean) * self.mu

    @cached_property
    def y(self) -> np.ndarray:
        matrices = self.arrivals.matrices
        G = fundamental_matrix(self.arrivals, self.later)
        first_service = self.first.matrix_transform(balanced(substitute(matrices, G)))
        direction = invariant_vector(self.D0 + substitute(matrices[1:], G) @ first_service)
        batches = direction @ matrices[1:].sum(axis=(0, 2))
        return direction / (self.mu - self.nu * batches)

    def q(self, z: complex) -> np.ndarray:
        if z == 1:
            return self.arrivals.stationary
        D = generating_matrix(self.arrivals, z)
        first, later = self.first.matrix_transform(D), self.later.matrix_transform(D)
        return (z - 1) * self.bracket(D, first, later) @ inverse(z * self.eye - later)

    def bracket(self, D: np.ndarray, first: np.ndarray, later: np.ndarray) -> np.ndarray:
        """y (first + D_0 D^-1 (later - first)), a factor of both q and psi."""
        if self.first == self.later:
            return self.y @ first
        return self.y @ (first - self.D0 @ resolvent(self.arrivals, D) @ (later - first))

    def phase_at_departures(self) -> np.ndarray:
        D, pi = generating_matrix(self.arrivals, 1), self.arrivals.stationary
        first, later = self.first.matrix_transform(D), self.later.matrix_transform(D)
        flow = self.y @ (D @ first + self.D0 @ (later - first))
        return flow @ deviation_matrix(self.arrivals, later) / self.rate + pi


def empty_probabilities(queue: Queue) -> np.ndarray:
    """y = q(0), the probabilities of an empty system and each phase.

    The paper takes y as given. With G = E exp(D[G] X_D), the phase seen only while the system is
    empty has the generator D_0 + sum_k D_k G^(k-1) E exp(D[G] X_A). Its stationary vector is in
    proportion to y, and (4.6) gives the scale.
    """
    return _Model(queue).y


def queue_length_transform(queue: Queue, z: ArrayLike) -> np.ndarray:
    """q(z) = E[z^level; phase] at an arbitrary time (6.2).

    q(z) = (z - 1) y (Gamma_A + D_0 D(z)^-1 (Gamma_D - Gamma_A)) (zI - Gamma_D)^-1.
    """
    return evaluate(_Model(queue).q, z=z)


def transform_at_arrivals(queue: Queue, z: ArrayLike) -> np.ndarray:
    """E[z^(level before a batch); phase after it] = q(z) (D - D_0) / lambda_A (5.1)."""
    levels = queue_length_transform(queue, z)
    batches = queue.arrivals.matrices[1:].sum(axis=0)
    return levels @ batches / arrival_process.batch_rate(queue.arrivals)


def transform_at_departures(queue: Queue, z: ArrayLike) -> np.ndarray:
    """E[z^level; phase] just after a departure: q(z) D(z) / (lambda (z - 1)) (5.4)."""
    model = _Model(queue)

    def formula(z: complex) -> np.ndarray:
        if z == 1:
            return model.phase_at_departures()
        return model.q(z) @ generating_matrix(model.arrivals, z) / (model.rate * (z - 1))

    return evaluate(formula, z=z)


def phase_at_arrivals(queue: Queue) -> np.ndarray:
    """The law of the phase just after a batch, pi D_0 / (pi D_0 e) (5.3)."""
    FERRANDIZ.require(queue)
    return arrival_process.phase_at_arrivals(queue.arrivals)


def phase_at_departures(queue: Queue) -> np.ndarray:
    """The law of the phase at a departure, pi_D = y F / lambda + pi (5.18).

    F = (D Gamma_A + D_0 (Gamma_D - Gamma_A)) (I - Gamma_D + e pi)^-1, all at z = 1.
    """
    return _Model(queue).phase_at_departures()


def mean_queue_length(queue: Queue) -> float:
    """E[level] = mu' y e + nu' y D_0 e + y (mu I + nu D_0) v' (6.16), which may be inf.

    mu and nu are (6.12) and (6.13), v' is (6.17), and with xi'' = pi D'' e + 2 pi D' v' (6.18),

        mu' = lambda d_A mu + mu^2 (lambda^2 gamma_D'' + d_D xi'') / 2,
        nu' = (mu' - lambda d_A mu) (d_D - d_A) + lambda mu (gamma_D'' - gamma_A'') / 2.
    """
    model = _Model(queue)
    arrivals, first, later, rate = queue.arrivals, model.first, model.later, model.rate
    if math.isinf(first.moment(2) + later.moment(2)):
        return math.inf
    y, mu, v = model.y, model.mu, surplus(arrivals)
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
    """q'(1) = E[level; phase], from q'(1) D = lambda pi_D - pi D'(1) (6.15) and its sum (6.16).

    Without set-ups and vacations this is (8.5).
    """
    mean, arrivals = mean_queue_length(queue), queue.arrivals
    pi = arrivals.stationary
    if math.isinf(mean):
        return np.where(pi > 0, math.inf, 0)
    model, memory = _Model(queue), np.linalg.inv(shifted_generator(arrivals))
    drift = model.rate * model.phase_at_departures() - pi @ taylor_coefficient(arrivals, 1)
    step = model.later.matrix_transform(generating_matrix(arrivals, 1))
    growth = np.abs(deviation_matrix(arrivals, step)).max() * np.abs(memory).max() * model.rate
    require_digits(mean, ROUNDING * growth * (queue.phases > 1))
    return mean * pi + drift @ memory


def workload_transform(queue: Queue, u: ArrayLike) -> np.ndarray:
    """psi(u) = E[exp(-u workload); phase] (7.6), with phi = phi(u) the service's transform:

        psi(u) = u / (1 - phi) q(phi) (I - phi A(phi)^-1) (uI + D(phi))^-1.

    A(phi) can be all but singular, so it is cancelled against the same factor in q(phi).
    Without set-ups and vacations this is u y (uI + D(phi))^-1 (8.3).
    """
    model = _Model(queue)
    vacation = queue.vacation_at(1)

    def pause(delay: Setup | Vacation | None, D: np.ndarray) -> np.ndarray:
        if delay is None:
            return model.eye
        return model.eye + delay.probability * (delay.length.matrix_transform(D) - model.eye)

    def formula(u: complex) -> np.ndarray:
        if u == 0:
            return queue.arrivals.stationary
        phi = queue.service.transform(u)
        D = generating_matrix(queue.arrivals, phi)
        between = pause(vacation, D)
        vector = model.bracket(D, pause(queue.setup, D), between)
        if vacation is not None:
            A = queue.service.matrix_transform(D)
            vector = vector @ inverse(phi * model.eye - between @ A) @ (phi * model.eye - A)
        return -u * vector @ resolvent(queue.arrivals, D, -u)

    return evaluate(formula, u=u)


def _poisson(queue: Queue) -> _Model:
    model = _Model(queue)
    if queue.arrivals.matrices.shape != (2, 1, 1):
        raise NoAnswerError(
            "Ferrandiz's section 9 needs Poisson arrivals, with one phase and no batches; "
            "use the function without 'poisson_' in its name"
        )
    return model


def poisson_empty_probability(queue: Queue) -> float:
    """y = (1 - lambda d_D) / (1 + lambda (d_A - d_D)) for Poisson arrivals (9.1)."""
    model = _poisson(queue)
    return 1 / (model.mu - model.rate * model.nu)


def poisson_queue_length_transform(queue: Queue, z: ArrayLike) -> Any:
    """q(z) = y (gamma_D - z gamma_A) / (gamma_D - z), each gamma at lambda (1 - z) (section 9)."""
    model, y = _poisson(queue), poisson_empty_probability(queue)

    def formula(z: complex) -> complex:
        if z == 1:
            return 1.0
        first, later = (law.transform(model.rate * (1 - z)) for law in (model.first, model.later))
        return y * (later - z * first) * inverse(np.array([[later - z]])).item()

    return evaluate(formula, z=z)


def poisson_mean_queue_length(queue: Queue) -> float:
    """The Pollaczek-Khinchine mean of section 9, which may be inf:

    lambda ((1 - lambda d_D) (lambda gamma_A'' + 2 d_A) + lambda^2 d_A gamma_D'')
    / (2 (1 + lambda (d_A - d_D)) (1 - lambda d_D)).
    """
    model = _poisson(queue)
    rate, first, later = model.rate, model.first, model.later
    terms = rate * first.moment(2) + 2 * first.mean
    terms += rate**2 * first.mean * later.moment(2) * model.mu
    return rate * terms / (2 * (1 + rate * (first.mean - later.mean)))


def poisson_workload_transform(queue: Queue, u: ArrayLike) -> Any:
    """psi(u) = q(phi) u (A - phi) / (A (1 - phi) (u - lambda (1 - phi))) (9.2).

    Here phi = phi(u) is the service's transform, and A = phi(lambda (1 - phi)).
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
