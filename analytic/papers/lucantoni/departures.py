"""Sections 4 and 6: the level left by the n-th departure, and its time."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.fundamental import fundamental_series, least_solution
from bmapq.analytic.papers.common.matrices import effective_service, resolvent, substitute
from bmapq.analytic.papers.common.scope import FERRANDIZ, PLAIN
from bmapq.analytic.papers.common.series import average_exponential, constant, polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate, inverse, numbers
from bmapq.analytic.papers.lucantoni.start import InitialTransform, initial_transform
from bmapq.model import InputError, Queue


def mg1_type_transform(
    A: ArrayLike,
    B: ArrayLike,
    z: ArrayLike,
    w: ArrayLike,
    *,
    initial_levels: ArrayLike | None = None,
) -> np.ndarray:
    """The transform of the level after n steps, for a Markov chain given by its blocks.

    P(z, w) = sum_n w^n E[z^(level after n steps); phase] of any chain of M/G/1 type (Theorem 1).

    From the level i it is

        (z^(i+1) I + w G(w)^i (I - K(w))^-1 (z B(z) - A(z))) (zI - w A(z))^-1,

    with G(w) = w sum_n A_n G(w)^n and K(w) = w sum_n B_n G(w)^n. The default start is level 0.

    Parameters
    ----------
    A : array_like
        The blocks A_0, A_1, ...: A_n takes a level above 0 up by n - 1. Numbers will do for one
        phase.
    B : array_like
        The blocks B_0, B_1, ...: B_n leads from level 0 to level n.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    w : complex or array_like
        Points of the unit disc: the variable that counts steps or departures.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0. In a table, column j is the law of the
        level given phase j.

    Examples
    --------
    >>> from bmapq.analytic import lucantoni
    >>> lucantoni.mg1_type_transform([0.6, 0, 0.4], [0.6, 0.4], 0, 0.5).round(4)
    array([[1.5726]])
    """
    A, B = _blocks("A", A), _blocks("B", B)
    m = A.shape[1]
    if B.shape[1] != m:
        raise InputError(f"must have blocks of the same size as A's, {m} by {m}", "B")
    start = initial_transform(0, m, initial_levels)

    @cache
    def passages(w: complex) -> tuple[np.ndarray, np.ndarray]:
        G = least_solution(lambda X: w * substitute(constant(A, len(X) // m), X), m)
        return G, w * substitute(B, G)

    def formula(z: complex, w: complex) -> np.ndarray:
        A_z, B_z = polynomial(A, variable(z)), polynomial(B, variable(z))
        return _theorem_1(z * np.eye(m), w, start, *passages(w), A_z, z * B_z)

    return evaluate(formula, z=z, w=w)


def embedded_chain_transform(
    queue: Queue, z: ArrayLike, w: ArrayLike, *, initial_levels: ArrayLike | None = None
) -> np.ndarray:
    """The transform of the level at the n-th departure, with a set-up and vacations.

    P(z, w) = sum_n w^n E[z^(level at departure n); phase], by Theorem 1.

    This is `mg1_type_transform` for the chain at departures. The queue may have a set-up, which
    changes B, and one row of vacations from level 1, which changes A.

    Parameters
    ----------
    queue : Queue
        A queue with at most a set-up and one row of vacations from level 1.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    w : complex or array_like
        Points of the unit disc: the variable that counts steps or departures.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0, in place of `queue.start`. In a table,
        column j is the law of the level given phase j.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.embedded_chain_transform(queue, 0, 0.5).round(4)
    array([[1.618]])
    """
    FERRANDIZ.require(queue)
    start = initial_transform(queue.start.customers, queue.phases, initial_levels)
    return evaluate(
        lambda z, w: embedded_chain_series(queue, variable(z), variable(w), start), z=z, w=w
    )


def level_at_departure_transform(
    queue: Queue, z: ArrayLike, w: ArrayLike, *, initial_levels: ArrayLike | None = None
) -> np.ndarray:
    """The transform of the level at the n-th departure.

    P(z, w) = sum_n w^n E[z^(level at departure n); phase], by Theorem 2.

    From the level i it is (z^(i+1) I - w G(w)^i D[G(w)]^-1 D(z) A(z)) (zI - w A(z))^-1 (13).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    w : complex or array_like
        Points of the unit disc: the variable that counts steps or departures.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0, in place of `queue.start`. In a table,
        column j is the law of the level given phase j.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.level_at_departure_transform(queue, 0, 0.5).round(4)
    array([[1.618]])
    """
    return departure_transform(queue, z, 0, w, initial_levels=initial_levels)


def departure_transform(
    queue: Queue,
    z: ArrayLike,
    s: ArrayLike,
    w: ArrayLike,
    *,
    initial_levels: ArrayLike | None = None,
) -> np.ndarray:
    """The transform of the time of the n-th departure, and of the level that it leaves.

    U(z, s, w) = sum_n w^n E[z^level exp(-s time); phase] at departure n >= 0 (Theorem 4).

    With G = G(w, s), and U_0 the generating function of the level at time 0, (17) is

        (z U_0(z) - w U_0(G) (sI - D[G])^-1 (sI - D(z)) A(z, s)) (zI - w A(z, s))^-1.

    At z = 1 it is the transform of the times alone (Corollary 4.1).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.
    w : complex or array_like
        Points of the unit disc: the variable that counts steps or departures.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0, in place of `queue.start`. In a table,
        column j is the law of the level given phase j.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.departure_transform(queue, 1, 1.0, 0.5).round(4)
    array([[1.0945]])
    """
    PLAIN.require(queue)
    start = initial_transform(queue.start.customers, queue.phases, initial_levels)

    def formula(z: Any, s: Any, w: Any) -> np.ndarray:
        return departure_series(queue, variable(z), variable(s), variable(w), start)

    return evaluate(formula, phases=queue.phases, z=z, s=s, w=w)


def mean_departures_transform(
    queue: Queue, s: ArrayLike, *, initial_levels: ArrayLike | None = None
) -> np.ndarray:
    """The Laplace transform of the mean number of departures by a given time.

    int exp(-st) E[departures in (0, t]] dt = (U(1, s, 1) e - e) / s, by phase: Corollary 4.2.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0, in place of `queue.start`. In a table,
        column j is the law of the level given phase j.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.mean_departures_transform(queue, 1.0).round(4)
    array([0.2192])
    """
    renewals = departure_transform(queue, 1, s, 1, initial_levels=initial_levels)
    return (renewals.sum(axis=-1) - 1) / np.asarray(s)[..., None]


def embedded_chain_series(
    queue: Queue, z: np.ndarray, w: np.ndarray, start: InitialTransform
) -> np.ndarray:
    """Theorem 1 for variables (see common/series.py), of which z may be a power series."""
    matrices, terms = queue.arrivals.matrices, z.shape[-1]
    first = effective_service(queue.service, queue.setup)
    later = effective_service(queue.service, queue.vacation_at(1))
    idle = resolvent(queue.arrivals, matrices[0])
    G, D = fundamental_series(queue.arrivals, later, w, variable(0)), polynomial(matrices, z)
    K = (
        w
        * idle
        @ substitute(matrices[1:], G)
        @ average_exponential(first, substitute(matrices, G), 1)
    )
    woken = constant(idle, terms) @ (D - constant(matrices[0], terms))
    A, zB = average_exponential(later, D, terms), woken @ average_exponential(first, D, terms)
    Z = np.kron(z, np.eye(queue.phases))
    return _theorem_1(Z, w, start, constant(G, terms), constant(K, terms), A, zB)


def departure_series(
    queue: Queue, z: np.ndarray, s: np.ndarray, w: np.ndarray, start: InitialTransform
) -> np.ndarray:
    """Theorem 4 for variables, of which z and s have the same number of terms."""
    arrivals, terms, eye = queue.arrivals, z.shape[-1], np.eye(queue.phases)
    Z, S, G = np.kron(z, eye), np.kron(s, eye), fundamental_series(arrivals, queue.service, w, s)
    flow = polynomial(arrivals.matrices, z) - S
    A = average_exponential(queue.service, flow, terms)
    emptied = start(G) @ resolvent(arrivals, substitute(constant(arrivals.matrices, terms), G) - S)
    return (Z @ start(Z) + w * emptied @ (flow @ A)) @ inverse(Z - w * A)


def _theorem_1(
    Z: np.ndarray,
    w: complex | np.ndarray,
    start: InitialTransform,
    G: np.ndarray,
    K: np.ndarray,
    A: np.ndarray,
    zB: np.ndarray,
) -> np.ndarray:
    emptied = start(G) @ inverse(np.eye(K.shape[-1]) - K)
    return (Z @ start(Z) + w * emptied @ (zB - A)) @ inverse(Z - w * A)


def _blocks(name: str, value: ArrayLike) -> np.ndarray:
    blocks = numbers(name, value)
    blocks = variable(blocks) if blocks.ndim == 1 else blocks
    if blocks.ndim != 3 or blocks.shape[1] != blocks.shape[2]:
        raise InputError(f"must be a list of square matrices {name}_0, {name}_1, ...", name)
    if not ((blocks >= 0).all() and (blocks.sum(axis=(0, 2)) <= 1 + 1e-9).all()):
        raise InputError(
            "must hold probabilities whose rows, over all blocks, sum to at most 1", name
        )
    return blocks
