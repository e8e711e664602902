"""Shin and Pearce, "The BMAP/G/1 vacation queue with queue-length dependent vacation schedule".

The model is the idle policy "multiple-vacations" with any rows of vacations; a row's probability
is their 1 - nu. L + 1 is the level at which the last row starts. A_k(z, s) is the transform of
the arrivals, and of the time, from a departure that leaves k to the next departure; for k = 0 it
counts the customers left behind. Vectors run over the arrival phase. The errata list where
these formulas depart from the text.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bmapq.analytic.papers.algebra import (
    deviation_matrix,
    effective_service,
    generating_matrix,
    invariant_vector,
    mean_arrivals_during,
    resolvent,
    surplus,
    taylor_coefficient,
)
from bmapq.analytic.papers.folded import MOST_STATES, FoldedChain
from bmapq.analytic.papers.scope import SHIN_PEARCE
from bmapq.analytic.papers.transforms import ROUNDING, evaluate, inverse, require_digits
from bmapq.model import Law, Queue, checks
from bmapq.model.policies import HIGHEST_LEVEL

__all__ = [
    "censored_chain",
    "mean_arrivals",
    "mean_at_departures",
    "mean_queue_length",
    "passage_transform",
    "probabilities",
    "probabilities_at_departures",
    "queue_length_transform",
    "recurrence_transform",
    "renewal_transform",
    "renewal_vectors",
    "transform_at_departures",
    "transient_transform",
]


def mean_arrivals(queue: Queue, level: int) -> np.ndarray:
    """alpha_k = A_k'(1) e, by the phase at a departure that leaves k = `level` (section 2.4).

    For k >= 1 it is lambda mu_k e + (I - A_k) (e pi - D)^-1 d, the mean number of arrivals until
    the next departure. For k = 0 it is one less than that number.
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


def censored_chain(queue: Queue) -> np.ndarray:
    """Q*, the chain at departures seen only on the levels 0 to L (Lemma 1).

    State (level, phase) has the index level * phases + phase. The last block column holds the
    sums of A_(k, n) G^i over all the steps that reach level L or pass it.
    """
    SHIN_PEARCE.require_stable(queue)
    return FoldedChain(queue, 1).steps[: -queue.phases]


def probabilities_at_departures(queue: Queue, levels: int) -> np.ndarray:
    """p_i for i < `levels`: the invariant vector x of Q*, times the constant c of (3.3).

    c = (1 - rho) / (U_x(1) (I - A + e pi)^-1 alpha + x_0 e + sum_i x_i (alpha_i - alpha)), where
    A and alpha belong to level L + 1. The formulas hold for any L from the queue's own on.
    """
    SHIN_PEARCE.require_stable(queue)
    chain = FoldedChain(queue, checks.whole("levels", levels, 1, MOST_STATES))
    x = chain.stationary_from(invariant_vector(chain.entering(0, 0)))
    boundary = x[: queue.homogeneous_from]
    U, A = _boundary_terms(queue, boundary, generating_matrix(queue.arrivals, 1), np.eye(1))
    alpha = mean_arrivals(queue, chain.top)
    total = U @ deviation_matrix(queue.arrivals, A) @ alpha + x[0].sum()
    total += sum(row @ (mean_arrivals(queue, i) - alpha) for i, row in enumerate(boundary))
    return (1 - queue.load) / total * x[: int(levels)]


def probabilities(queue: Queue, levels: int) -> np.ndarray:
    """q_i for i < `levels`, at an arbitrary time (section 6):

        q_i = (sum_(j < i) q_j D_(i - j) + lambda (p_i - p_(i - 1))) (-D_0)^-1.

    The recursion subtracts, so its error is absolute: about 1e-15.
    """
    p = probabilities_at_departures(queue, levels)
    matrices, q = queue.arrivals.matrices, np.zeros_like(p)
    time_in = resolvent(queue.arrivals, matrices[0])
    for i, change in enumerate(np.diff(p, axis=0, prepend=0)):
        arriving = sum(q[i - k] @ matrices[k] for k in range(1, min(i + 1, len(matrices))))
        q[i] = (arriving + queue.arrivals.mean_rate * change) @ time_in
    return q


def transform_at_departures(queue: Queue, z: ArrayLike) -> np.ndarray:
    """p(z) = E[z^level; phase] just after a departure, from (3.1) and, at z = 1, (3.4):

    p(z) (zI - A_(L+1)(z)) = (z - 1) p_0 A_0(z) + sum_(i <= L) p_i z^i (A_i(z) - A_(L+1)(z)).
    """
    boundary = _boundary(queue)
    return evaluate(lambda z: _p(queue, boundary, z), z=z)


def queue_length_transform(queue: Queue, z: ArrayLike) -> np.ndarray:
    """q(z) = E[z^level; phase] at an arbitrary time: lambda (z - 1) p(z) D(z)^-1 (section 6)."""
    boundary, arrivals = _boundary(queue), queue.arrivals

    def formula(z: complex) -> np.ndarray:
        if z == 1:
            return arrivals.stationary
        time_in = resolvent(arrivals, generating_matrix(arrivals, z))
        return arrivals.mean_rate * (1 - z) * _p(queue, boundary, z) @ time_in

    return evaluate(formula, z=z)


def mean_at_departures(queue: Queue) -> float:
    """p'(1) e, the mean level left by a departure, which may be inf (end of section 3):

        (p(1) A'' e + U'' e + 2 (U' - p(1) (I - A')) (I - A + e pi)^-1 alpha) / (2 (1 - rho)),

    with U(z) the right side of (3.1), and A(z) and alpha those of level L + 1, all at z = 1.
    """
    boundary, m = _boundary(queue), queue.phases
    if any(math.isinf(law.moment(2)) for law in queue.laws):
        return math.inf
    # A function of the Jordan block z holds its value and Taylor coefficients at 1.
    z = np.eye(3) + np.eye(3, k=1)
    D = sum(np.kron(np.eye(3, k=k), taylor_coefficient(queue.arrivals, k)) for k in range(3))
    terms, step = _boundary_terms(queue, boundary, np.asarray(D), z)
    U, A = terms.reshape(3, m), step[:m].reshape(m, 3, m).swapaxes(0, 1)
    deviation = deviation_matrix(queue.arrivals, A[0])
    p = (queue.arrivals.stationary + U[0]) @ deviation
    correction = (U[1] - p + p @ A[1]) @ deviation @ A[1].sum(axis=1)
    total = (p @ A[2] + U[2]).sum() + correction
    # Rounding in p(1) grows with the deviation matrix, and is then weighed by the phases' surplus.
    weight = 1 + np.abs(surplus(queue.arrivals)).max()
    require_digits(total, ROUNDING * np.abs(deviation).sum(axis=1).max() * weight)
    return float(total / (1 - queue.load))


def mean_queue_length(queue: Queue) -> float:
    """q'(1) e, the mean level at an arbitrary time, which may be inf (section 6):

    p'(1) e - pi D''(1) e / (2 lambda) + (pi D'(1) / lambda - p(1)) (e pi + D)^-1 d.
    """
    mean, arrivals = mean_at_departures(queue), queue.arrivals
    share = arrivals.stationary / arrivals.mean_rate
    shift = share @ taylor_coefficient(arrivals, 1) - transform_at_departures(queue, 1)
    return float(mean - (share @ taylor_coefficient(arrivals, 2)).sum() - shift @ surplus(arrivals))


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
        chain = FoldedChain(queue, max(start, end) + 1, z, s)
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
    return evaluate(lambda z, s: _renewal_transform(queue, z, s), z=z, s=s)


def transient_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """q(z, s) = int exp(-st) E[z^level(t); phase] dt, from `queue.start`, at any load.

    With (5.2), equation (5.4) comes to (z^(i_0 + 1) e_0 + (1 - z) M(z, s)) (sI - D(z))^-1.
    """
    SHIN_PEARCE.require(queue)

    def formula(z: complex, s: complex) -> np.ndarray:
        vector = _initial(queue, z) + (1 - z) * _renewal_transform(queue, z, s)
        return vector @ resolvent(queue.arrivals, generating_matrix(queue.arrivals, z), s)

    return evaluate(formula, z=z, s=s)


def _step(queue: Queue, level: int) -> Law:
    return effective_service(queue.service, queue.vacation_at(level))


def _idle_vacation(queue: Queue) -> Law:
    assert queue.idle.vacation is not None
    return queue.idle.vacation


def _boundary(queue: Queue) -> np.ndarray:
    SHIN_PEARCE.require_stable(queue)
    return probabilities_at_departures(queue, min(queue.homogeneous_from, MOST_STATES))


def _boundary_terms(
    queue: Queue, vectors: np.ndarray, D: np.ndarray, z: np.ndarray, s: complex = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The right side of (3.1) for these vectors of the levels 0 to L, and A_(L+1).

    `z` is a matrix, 1 by 1 for a number, and `D` is D(z) with one block for each of its entries.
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


def _p(queue: Queue, boundary: np.ndarray, z: complex) -> np.ndarray:
    U, A = _boundary_terms(queue, boundary, generating_matrix(queue.arrivals, z), np.array([[z]]))
    if z == 1:
        return (queue.arrivals.stationary + U) @ deviation_matrix(queue.arrivals, A)
    return U @ inverse(z * np.eye(queue.phases) - A)


def _initial(queue: Queue, z: complex) -> Any:
    return z ** (queue.start.customers + 1) * queue.start_phase


def _renewal_vectors(queue: Queue, levels: int, s: complex) -> np.ndarray:
    chain = FoldedChain(queue, levels, 1, s)
    level = min(queue.start.customers, chain.top - 1)
    phase = queue.start_phase @ np.linalg.matrix_power(chain.G, queue.start.customers - level)
    steps = chain.steps[: -chain.m]
    return (phase @ inverse(np.eye(len(steps)) - steps)[chain.rows(level)]).reshape(-1, chain.m)


def _renewal_transform(queue: Queue, z: complex, s: complex) -> np.ndarray:
    D, boundary = generating_matrix(queue.arrivals, z), _renewal_vectors(queue, 1, s)
    U, A = _boundary_terms(queue, boundary, D, np.array([[z]]), s)
    return (_initial(queue, z) + U) @ inverse(z * np.eye(queue.phases) - A)
