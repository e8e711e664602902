"""Section 2: the steps from one departure to the next.

L + 1 is the level at which the last row of vacations starts. A_k(z, s) is the transform of the
arrivals, and of the time, from a departure that leaves k to the next departure; for k = 0 it counts
the customers left behind.
"""

import numpy as np
from scipy.linalg import block_diag

from bmapq.analytic.papers.common.matrices import (
    effective_service,
    generating_matrix,
    mean_arrivals_during,
)
from bmapq.analytic.papers.common.scope import SHIN_PEARCE
from bmapq.analytic.papers.common.transforms import inverse
from bmapq.model import Law, Queue, checks
from bmapq.model.policies import HIGHEST_LEVEL


def mean_arrivals(queue: Queue, level: int) -> np.ndarray:
    """The mean number of arrivals from one departure to the next.

    alpha_k = A_k'(1) e, by the phase at a departure that leaves k = `level` (section 2.4).

    For k >= 1 it is lambda mu_k e + (I - A_k) (e pi - D)^-1 d, the mean number of arrivals until
    the next departure. For k = 0 it is one less than that number.

    Parameters
    ----------
    queue : Queue
        A queue with the idle policy "multiple-vacations", and any rows of vacations.
    level : int
        The level k at the start.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import shin_pearce
    >>> idle = bmapq.Idle("multiple-vacations", bmapq.Exponential(2))
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), idle=idle)
    >>> shin_pearce.mean_arrivals(queue, 1).round(4)
    array([0.5])
    """
    SHIN_PEARCE.require(queue)
    arrivals = queue.arrivals
    if checks.whole("level", level, 0, HIGHEST_LEVEL):
        return mean_arrivals_during(arrivals, _step(queue, level))
    vacation = _idle_vacation(queue)
    quiet = vacation.matrix_transform(arrivals.matrices[0])
    woken = vacation.matrix_transform(generating_matrix(arrivals, 1)) - quiet
    in_service = woken @ mean_arrivals_during(arrivals, queue.service)
    repeats = inverse(np.eye(queue.phases) - quiet)
    return repeats @ (mean_arrivals_during(arrivals, vacation) + in_service) - 1


def boundary_terms(
    queue: Queue, vectors: np.ndarray, D: np.ndarray, z: np.ndarray, s: complex = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The right side of (3.1) for these vectors of the levels 0 to L, and A_(L+1).

    `z` is a number or a power series as a matrix (see common/series.py), and `D` is D(z).
    """
    m, vacation = queue.phases, _idle_vacation(queue)
    flow = D - s * np.eye(len(D))
    laws = [_step(queue, level) for level in range(1, len(vectors) + 1)]
    during = {
        law: law.matrix_transform(flow, degree=len(z) - 1)
        for law in {*laws, queue.service, vacation}
    }
    quiet = vacation.matrix_transform(queue.arrivals.matrices[0] - s * np.eye(m))
    woken = (during[vacation] - block_diag(*[quiet] * len(z)))[:m]
    first = inverse(np.eye(m) - quiet) @ woken @ during[queue.service]
    top = during[laws[-1]]
    terms, power = vectors[0] @ (first - top[:m]), z[0]
    for vector, law in zip(vectors[1:], laws, strict=False):
        terms, power = terms + np.kron(power, vector) @ (during[law] - top), power @ z
    return terms, top


def _step(queue: Queue, level: int) -> Law:
    return effective_service(queue.service, queue.vacation_at(level))


def _idle_vacation(queue: Queue) -> Law:
    assert queue.idle.vacation is not None
    return queue.idle.vacation
