"""Lucantoni, "Further transient analysis of the BMAP/G/1 queue".

The model is the plain queue, at any load, from a departure at time 0 that leaves
i = `queue.start.customers`. Each transform is a matrix: its row is the phase at time 0, and its
column the phase at the event in question. A(z, s) = E exp((D(z) - sI) X) for a service X, and
D[G] = sum_k D_k G^k. docs/reference/errata.md lists where these formulas depart from the text.
"""

from typing import Any

import numpy as np
from numpy.linalg import matrix_power
from numpy.typing import ArrayLike

from bmapq.analytic.papers.algebra import (
    discounted,
    effective_service,
    generating_matrix,
    resolvent,
    substitute,
)
from bmapq.analytic.papers.busy_period import fundamental_matrix
from bmapq.analytic.papers.scope import FERRANDIZ, PLAIN
from bmapq.analytic.papers.transforms import evaluate, inverse
from bmapq.model import Queue

__all__ = [
    "busy_cycle_transform",
    "busy_period_transform",
    "delay_transform",
    "departure_transform",
    "embedded_chain_transform",
    "level_at_departure_transform",
    "mean_departures_transform",
]


def busy_period_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """G(z, s) = E[z^served exp(-s length); phase] of a busy period that one customer starts.

    It is the least solution of G = z E exp((D[G] - sI) X) (10).
    """
    PLAIN.require(queue)
    return evaluate(lambda z, s: _busy_period(queue, z, s)[0], z=z, s=s)


def busy_cycle_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """K(z, s) = (sI - D_0)^-1 (D[G(z, s)] - D_0), for an idle period and the next busy period.

    At s = 0 this is (12).
    """
    PLAIN.require(queue)
    matrices = queue.arrivals.matrices

    def formula(z: complex, s: complex) -> np.ndarray:
        G = _busy_period(queue, z, s)[0]
        return resolvent(queue.arrivals, matrices[0], s) @ substitute(matrices[1:], G) @ G

    return evaluate(formula, z=z, s=s)


def embedded_chain_transform(queue: Queue, z: ArrayLike, w: ArrayLike) -> np.ndarray:
    """P_i(z, w) = sum_n w^n E[z^(level at departure n); phase], by Theorem 1:

        (z^(i+1) I + w G(w)^i (I - K(w))^-1 (z B(z) - A(z))) (zI - w A(z))^-1,

    with K(w) = w sum_n B_n G(w)^n. The theorem holds for any chain of M/G/1 type, so the queue
    may have a set-up, which changes B, and one row of vacations from level 1, which changes A.
    """
    FERRANDIZ.require(queue)
    matrices, eye, i = queue.arrivals.matrices, np.eye(queue.phases), queue.start.customers
    first = effective_service(queue.service, queue.setup)
    later = effective_service(queue.service, queue.vacation_at(1))
    idle = resolvent(queue.arrivals, matrices[0])

    def formula(z: complex, w: complex) -> np.ndarray:
        G, D = fundamental_matrix(queue.arrivals, later, w), generating_matrix(queue.arrivals, z)
        K = w * idle @ substitute(matrices[1:], G) @ first.matrix_transform(substitute(matrices, G))
        A, zB = later.matrix_transform(D), idle @ (D - matrices[0]) @ first.matrix_transform(D)
        emptied = w * matrix_power(G, i) @ inverse(eye - K)
        return (z ** (i + 1) * eye + emptied @ (zB - A)) @ inverse(z * eye - w * A)

    return evaluate(formula, z=z, w=w)


def level_at_departure_transform(queue: Queue, z: ArrayLike, w: ArrayLike) -> np.ndarray:
    """P_i(z, w) = sum_n w^n E[z^(level at departure n); phase], by Theorem 2:

    (z^(i+1) I - w G(w)^i D[G(w)]^-1 D(z) A(z)) (zI - w A(z))^-1 (13).
    """
    return departure_transform(queue, z, 0, w)


def delay_transform(queue: Queue, z: ArrayLike, s: ArrayLike) -> np.ndarray:
    """sum_(n >= 1) z^n E[exp(-s (wait of customer n)); phase after its arrival] (Theorem 3).

    With h = h(s) the service's transform, and the first wait that of `queue.start`, (15) is

        -z (h^i I + s (G(z) / z)^i D[G(z)]^-1) (sI + D_0 + z h D_1)^-1 D_1.

    Batches, which the paper leaves open, put D(z h) in the inverse, and put
    sum_k D_k (1 + z h + ... + (z h)^(k-1)) for the last factor.
    """
    PLAIN.require(queue)
    arrivals, i = queue.arrivals, queue.start.customers

    def formula(s: complex, z: complex) -> np.ndarray:
        h, DG = queue.service.transform(s), _busy_period(queue, z, 0)[1]
        emptied = matrix_power(queue.service.matrix_transform(DG), i) @ resolvent(arrivals, DG)
        source = h**i * np.eye(queue.phases) - s * emptied
        work = source @ resolvent(arrivals, generating_matrix(arrivals, z * h), -s)
        places = np.cumsum((z * h) ** np.arange(len(arrivals.matrices) - 1))
        return z * work @ np.tensordot(places, arrivals.matrices[1:], 1)

    return evaluate(formula, s=s, z=z)


def departure_transform(queue: Queue, z: ArrayLike, s: ArrayLike, w: ArrayLike) -> np.ndarray:
    """U(z, s, w) = sum_n w^n E[z^level exp(-s time); phase] at departure n >= 0 (Theorem 4):

        (z^(i+1) I - w G^i (sI - D[G])^-1 (sI - D(z)) A(z, s)) (zI - w A(z, s))^-1 (17),

    with G = G(w, s). At z = 1 it is the transform of the times alone (Corollary 4.1).
    """
    PLAIN.require(queue)
    eye, i = np.eye(queue.phases), queue.start.customers

    def formula(z: complex, s: complex, w: complex) -> np.ndarray:
        (G, DG), D = _busy_period(queue, w, s), generating_matrix(queue.arrivals, z)
        A = discounted(queue.service, D, s)
        emptied = w * matrix_power(G, i) @ resolvent(queue.arrivals, DG, s)
        return (z ** (i + 1) * eye - emptied @ (s * eye - D) @ A) @ inverse(z * eye - w * A)

    return evaluate(formula, z=z, s=s, w=w)


def mean_departures_transform(queue: Queue, s: ArrayLike) -> np.ndarray:
    """int exp(-st) E[departures in (0, t]] dt = (U(1, s, 1) e - e) / s, by phase: Corollary 4.2."""
    PLAIN.require(queue)

    def formula(s: complex) -> Any:
        return (departure_transform(queue, 1, s, 1).sum(axis=1) - 1) / s

    return evaluate(formula, s=s)


def _busy_period(queue: Queue, z: complex, s: complex) -> tuple[np.ndarray, np.ndarray]:
    """G(z, s) and D[G(z, s)]."""
    G = fundamental_matrix(queue.arrivals, queue.service, z, s)
    return G, substitute(queue.arrivals.matrices, G)
