"""Sections 4 and 5: first passages, and the level at a given time. Any load will do."""

import numpy as np
from numpy.linalg import matrix_power
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import MOST_STATES, CensoredChain
from bmapq.analytic.papers.common.matrices import resolvent
from bmapq.analytic.papers.common.scope import SHIN_PEARCE
from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate, inverse
from bmapq.analytic.papers.shin_pearce.steps import boundary_terms
from bmapq.model import Queue, checks


def passage_transform(
    queue: Queue, start: int, end: int, *, z: ArrayLike = 1, s: ArrayLike = 0
) -> np.ndarray:
    """E[z^departures exp(-s time); phase] from leaving `start` until a departure leaves `end`.

    Downwards this is G^[start, end] of section 4.1, and one level upwards H^[end] of section 4.2.
    Both solve the equations F = P_(., end) + P F of the chain P at departures, with the level
    `end` taboo. Any load will do.
    """
    SHIN_PEARCE.require(queue)
    start, end = (checks.whole(*pair, 0, MOST_STATES) for pair in (("start", start), ("end", end)))

    def formula(z: complex, s: complex) -> np.ndarray:
        chain = CensoredChain(queue, max(start, end) + 1, z, s)
        steps, target = chain.steps[: -chain.m], chain.rows(end)
        taboo = steps.copy()
        taboo[:, target] = 0
        if start > end:  # The levels below are out of reach, and may be very slow to leave.
            taboo[: target.stop] = 0
        return inverse(np.eye(len(taboo)) - taboo)[chain.rows(start)] @ steps[:, target]

    return evaluate(formula, z=z, s=s)


def recurrence_transform(
    queue: Queue, level: int, *, z: ArrayLike = 1, s: ArrayLike = 0
) -> np.ndarray:
    """K^[level](z, s), the passage from a level back to itself (section 4.3)."""
    level = checks.whole("level", level, 0, MOST_STATES)
    return passage_transform(queue, level, level, z=z, s=s)


def renewal_vectors(queue: Queue, levels: int, s: ArrayLike) -> np.ndarray:
    """M_k(s) = sum_n E[exp(-s T_n); departure n leaves k; phase] for k < `levels` (section 5).

    They solve (5.1), M = start + M P(s), from `queue.start`; the departure at time 0 counts.
    """
    SHIN_PEARCE.require(queue)
    levels = checks.whole("levels", levels, 1, MOST_STATES)
    return evaluate(lambda s: _renewal_vectors(queue, levels, s)[:levels], s=s)


def renewal_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """M(z, s) = sum_k z^k M_k(s), from `queue.start` at level i_0 in the phase e_0 (5.2):

    M(z, s) (zI - A_(L+1)) = z^(i_0 + 1) e_0 + (z - 1) M_0 A_0 + sum_k z^k M_k (A_k - A_(L+1)).
    """
    SHIN_PEARCE.require(queue)
    return evaluate(lambda z, s: _renewal_transform(queue, variable(z), s), z=z, s=s)


def transient_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """q(z, s) = int exp(-st) E[z^level(t); phase] dt, from `queue.start`, at any load.

    With (5.2), equation (5.4) comes to (z^(i_0 + 1) e_0 + (1 - z) M(z, s)) (sI - D(z))^-1.
    """
    SHIN_PEARCE.require(queue)
    return evaluate(lambda z, s: transient_series(queue, variable(z), s), z=z, s=s)


def transient_series(queue: Queue, z: np.ndarray, s: complex) -> np.ndarray:
    """q(z, s) for a z that may be a power series."""
    M = _renewal_transform(queue, z, s)
    vector = _initial(queue, z) + M - M @ np.kron(z, np.eye(queue.phases))
    return vector @ resolvent(queue.arrivals, polynomial(queue.arrivals.matrices, z), s)


def transient_vectors(queue: Queue, levels: int, s: complex) -> np.ndarray:
    """q_k(s) for k < `levels`: the coefficients of z^k in (5.4), one after the other."""
    matrices, M = queue.arrivals.matrices, _renewal_vectors(queue, levels, s)[:levels]
    q, time_in = np.diff(M, axis=0, prepend=0), resolvent(queue.arrivals, matrices[0], s)
    q[queue.start.customers + 1 : queue.start.customers + 2] += queue.start_phase
    for k in range(levels):
        q[k] = (
            q[k] + sum(q[k - n] @ matrices[n] for n in range(1, min(k + 1, len(matrices))))
        ) @ time_in
    return q


def _initial(queue: Queue, z: np.ndarray) -> np.ndarray:
    return np.kron(matrix_power(z, queue.start.customers + 1)[0], queue.start_phase)


def _renewal_vectors(queue: Queue, levels: int, s: complex) -> np.ndarray:
    chain = CensoredChain(queue, levels, 1, s)
    level = min(queue.start.customers, chain.top - 1)
    phase = queue.start_phase @ np.linalg.matrix_power(chain.G, queue.start.customers - level)
    steps = chain.steps[: -chain.m]
    return (phase @ inverse(np.eye(len(steps)) - steps)[chain.rows(level)]).reshape(-1, chain.m)


def _renewal_transform(queue: Queue, z: np.ndarray, s: complex) -> np.ndarray:
    D, boundary = polynomial(queue.arrivals.matrices, z), _renewal_vectors(queue, 1, s)
    U, A = boundary_terms(queue, boundary, D, z, s)
    return (_initial(queue, z) + U) @ inverse(np.kron(z, np.eye(queue.phases)) - A)
