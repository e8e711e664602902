"""Section 7: the unfinished service time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.matrices import resolvent
from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate, inverse
from bmapq.analytic.papers.ferrandiz.model import Model
from bmapq.model import Queue, Setup, Vacation


def workload_transform(queue: Queue, u: ArrayLike) -> np.ndarray:
    """The Laplace-Stieltjes transform of the workload, by phase.

    psi(u) = E[exp(-u workload); phase] (7.6), with phi = phi(u) the service's transform:

        psi(u) = u / (1 - phi) q(phi) (I - phi A(phi)^-1) (uI + D(phi))^-1.

    A(phi) can be all but singular, so it is cancelled against the same factor in q(phi).
    Without set-ups and vacations this is u y (uI + D(phi))^-1 (8.3).

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.
    u : complex or array_like
        Points with a real part that is not negative. An array's axes come first in the result.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import ferrandiz
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> ferrandiz.workload_transform(queue, 1.0).round(4)
    array([0.4444])
    """
    model = Model(queue)
    vacation = queue.vacation_at(1)

    def pause(delay: Setup | Vacation | None, D: np.ndarray) -> np.ndarray:
        if delay is None:
            return model.eye
        return model.eye + delay.probability * (delay.length.matrix_transform(D) - model.eye)

    def formula(u: Any) -> np.ndarray:
        if np.ndim(u) == 0 and u == 0:
            return queue.arrivals.stationary
        u, phi = variable(u), variable(queue.service.transform(u))
        D = polynomial(queue.arrivals.matrices, phi)
        between = pause(vacation, D)
        vector = model.bracket(D, pause(queue.setup, D), between)
        if vacation is not None:
            A = queue.service.matrix_transform(D)
            vector = vector @ inverse(phi * model.eye - between @ A) @ (phi * model.eye - A)
        return (-u * vector @ resolvent(queue.arrivals, D, -u))[..., 0, :]

    return evaluate(formula, phases=queue.phases, u=u)
