"""G(s), and what each stage does to generating functions closed by it, at many points s.

`generating_function.py` explains the matrices Z and M.
"""

from functools import reduce

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, stage_rules
from bmapq.analytic.inversion.landmarks import lattice_step
from bmapq.analytic.linalg.fixed_point import fixed_point
from bmapq.analytic.transient.limits import CALL, Meter
from bmapq.analytic.transient.transforms.discounted_law import DiscountedLaw
from bmapq.analytic.transient.transforms.stacks import (
    inverse,
    plus_diagonal,
    polynomial,
    product,
    repeated,
)
from bmapq.model import Queue

Stacks = dict[str, np.ndarray]
_MOST_ATOMS = 1000


class ClosedStages:
    """For a queue with one rule for each stage, and [[Z, c], [0, 0]] as `jordan`.

    A call gives M, and for each stage E exp((D[M] - s) X) and its occupancy: the discounted time in
    the stage, summed over the phases, with a column for each row of Z. That of a service is
    followed by the same weighed by R^r / r!, for the time R left and each r <= `residual`.
    """

    def __init__(self, queue: Queue, jordan: np.ndarray, order: int, residual: int) -> None:
        self.meter, self._jordan, self._order, self._residual = Meter(), jordan, order, residual
        self._matrices, self._m = queue.arrivals.matrices[..., None], queue.phases
        self.rate = float(-queue.arrivals.matrices[0].diagonal().min())
        rules = ((stage, rule) for stage in TIMED_STAGES for rule in stage_rules(queue, stage))
        self._rules = {stage: (law, chance) for stage, (_, law, chance) in rules if law}
        laws = [law for law, _ in self._rules.values()]
        points = [point for law in laws for point in law.breakpoints[: _MOST_ATOMS + 1]]
        self.step = lattice_step(points) if len(points) <= _MOST_ATOMS and not residual else None
        if self.step and any(law.point_masses.masses.sum() < 1 - 1e-14 for law in laws):
            self.step = None

    def turns(self, s: np.ndarray) -> np.ndarray:
        """How far exp(-s step) turns, from -1/2 to 1/2, if all stages last whole steps."""
        turns = s.imag * (self.step or 0) / (2 * np.pi)
        return turns - np.rint(turns)

    def __call__(self, s: np.ndarray) -> tuple[np.ndarray, Stacks, Stacks]:
        """On a lattice, M and the stages depend on s only by exp(-s step), which points share."""
        turns = self.turns(s)
        keys = s.real + 1j * np.abs(turns).round(11)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        if not self.step or 3 * len(first) > 2 * len(s):
            return self._at(s)
        shared = s.real[first] + 2j * np.pi * np.abs(turns[first]) / self.step
        which += len(first) * (turns < 0)

        def spread(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values, values.conj()], axis=-1).take(which, axis=-1)

        shift, matrices, occupancies = self._at(shared)
        moved = self._moved(spread(np.hstack([*occupancies.values()])), spread(shared), s)
        return (
            spread(shift),
            {stage: spread(matrix) for stage, matrix in matrices.items()},
            dict(zip(occupancies, np.split(moved, len(occupancies), axis=1), strict=True)),
        )

    def _at(self, s: np.ndarray) -> tuple[np.ndarray, Stacks, Stacks]:
        m, terms = self._m, len(self._jordan) - 1
        laws = {
            stage: (DiscountedLaw(law, self.rate, s, self._order + 1), chance)
            for stage, (law, chance) in self._rules.items()
        }
        shift = repeated(np.kron(self._jordan, np.eye(m)), len(s))
        busy = [laws[stage] for stage in ("vacation", "service") if stage in laws]
        shift[-m:, -m:] = self._fundamental(busy, len(s))
        generator, matrices, occupancies = polynomial(self._matrices, shift), {}, {}
        sums = np.kron(np.eye(terms + 1, terms), np.ones((m, 1)))
        for stage, (law, chance) in laws.items():
            self.meter.spend(law.products * (CALL + len(shift) ** 3 * len(s) / 2))
            depth = 1 + self._residual * (stage == "service")
            matrix, occupancy = law.with_occupancy(generator, sums, depth)
            matrices[stage] = plus_diagonal(chance * matrix, 1 - chance)
            occupancies[stage] = chance * np.hstack(occupancy)[:-m]
        return shift, matrices, occupancies

    def _fundamental(self, busy: list[tuple[DiscountedLaw, float]], points: int) -> np.ndarray:
        """G(s), the least solution of G = E exp((D[G] - s) X) for the time X of one customer.

        Equation (10) of Lucantoni, "Further transient analysis of the BMAP/G/1 queue".
        """

        def step(passages: np.ndarray) -> np.ndarray:
            generator = polynomial(self._matrices, passages.transpose(1, 2, 0))
            products = sum(law.products for law, _ in busy)
            self.meter.spend(products * (CALL + (2 * self._m**3 + 30) * points))
            stages = (plus_diagonal(p * law.transform(generator), 1 - p) for law, p in busy)
            return reduce(product, stages).transpose(2, 0, 1)

        start = np.zeros((points, self._m, self._m), complex)
        return fixed_point(step, start)[0].transpose(1, 2, 0)

    def _moved(self, occupancy: np.ndarray, known: np.ndarray, s: np.ndarray) -> np.ndarray:
        """From the points `known` to s, at which (s - D(Z)) times the occupancy is the same."""
        m = self._m
        closed = np.kron(self._jordan[:-1, :-1], np.eye(m))[:, :, None]
        generator = polynomial(self._matrices, closed)[:, :, 0]
        change = (known - s) * occupancy
        for at in range(len(generator) - m, -1, -m):
            rows = slice(at, at + m)
            resolvent = inverse(plus_diagonal(repeated(-generator[rows, rows], len(s)), s))
            later = np.tensordot(generator[rows, at + m :], change[at + m :], 1)
            change[rows] = product(resolvent, change[rows] + later)
        return occupancy + change
