"""The paper's symbols.

gamma_A is the transform of a set-up plus a service (`first`), and gamma_D that of a vacation plus
a service (`later`). d_A and d_D are their means. Gamma_A(z) and Gamma_D(z) are E exp(D(z) X) over
the same two durations. y holds the probabilities of an empty system and each phase.
"""

from functools import cached_property

import numpy as np

from bmapq.analytic.papers.common.fundamental import fundamental_matrix
from bmapq.analytic.papers.common.matrices import (
    balanced,
    deviation_matrix,
    effective_service,
    generating_matrix,
    invariant_vector,
    resolvent,
    substitute,
)
from bmapq.analytic.papers.common.scope import FERRANDIZ
from bmapq.analytic.papers.common.series import average_exponential, constant, variable
from bmapq.analytic.papers.common.transforms import inverse
from bmapq.model import Queue


class Model:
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

    def q(self, z: complex | np.ndarray) -> np.ndarray:
        """q(z) by (6.2), at one point or a vector of them."""
        if np.ndim(z) == 0 and z == 1:
            return self.arrivals.stationary
        D = generating_matrix(self.arrivals, z)
        later = self.later.matrix_transform(D)
        first = later if self.first == self.later else self.first.matrix_transform(D)
        z = variable(z)
        return ((z - 1) * self.bracket(D, first, later) @ inverse(z * self.eye - later))[..., 0, :]

    def bracket(self, D: np.ndarray, first: np.ndarray, later: np.ndarray) -> np.ndarray:
        """y (first + D_0 D^-1 (later - first)) as a row matrix: a factor of both q and psi."""
        if self.first == self.later:
            return self.y[None] @ first
        return self.y[None] @ (first - self.D0 @ resolvent(self.arrivals, D) @ (later - first))

    def phase_at_departures(self) -> np.ndarray:
        D, pi = generating_matrix(self.arrivals, 1), self.arrivals.stationary
        U, later = self.departure_equation(np.eye(1), D)
        return U @ deviation_matrix(self.arrivals, later) + pi

    def departure_equation(self, z: np.ndarray, D: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """U and Gamma_D in q_D(z) (zI - Gamma_D) = U, which is (5.4) with (6.2), for a series z."""
        terms = len(z)
        first, later = (average_exponential(law, D, terms) for law in (self.first, self.later))
        flow = D @ first + constant(self.D0, terms) @ (later - first)
        return self.y @ flow[: len(self.y)] / self.rate, later
