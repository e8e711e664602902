"""What a threshold adds to the wait when the server repeats a vacation of exactly V.

With w = exp(-s V), the equation of `threshold.py` has the solution

    g = (w - 1) sum_j w^j y_j,        y_j = exp(T V)^j 1,

where y_j is the chance of being below the threshold still, j vacations later. No s is left in it,
nor in the rate f[r, j](u) = a_r(V - u) exp(T u) y_j of those who join in place r with u to go. So
f is tabulated once, as a polynomial in u, and a value of the transform only sums the table:

    (w - 1) sum_(r, j) c^r w^j int_0^V exp(-s u) f[r, j](u) du.

The table is small just where `threshold_vacations.py` is slow: if few, long vacations are enough.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.waiting.stage_found import TICK_FLOOR, StageFound, joining_rates
from bmapq.analytic.waiting.window import Window
from bmapq.analytic.waiting.work_ahead import WorkAhead, at_points
from bmapq.model import Queue
from bmapq.model.laws.poisson import poisson_range
from bmapq.model.laws.quadrature import NODES, WEIGHTS, wave_values

_MOST_ENTRIES, _MOST_TICKS, _TICKS_PER_PANEL = 5_000_000, 5000, 3


class FixedVacations:
    """The `correction` of `tagged_customer.py`, for a vacation of so many `ticks` on average.

    table[j, degree, r] holds the coefficients of f in Chebyshev's polynomials.
    """

    serves_all = True

    def __init__(self, queue: Queue, table: np.ndarray, ticks: float) -> None:
        assert queue.idle.vacation
        self._queue, self._vacation, self._table = queue, queue.idle.vacation, table
        self._panels = math.ceil(ticks / _TICKS_PER_PANEL)
        shares = (np.arange(self._panels)[:, None] + NODES).ravel() / self._panels
        self._basis = chebyshev.chebvander(2 * shares - 1, table.shape[1] - 1).T

    @classmethod
    def tabulated(
        cls, queue: Queue, counting: Banded, found: StageFound
    ) -> "FixedVacations | None":
        """None unless the vacations are fixed and repeat, and the table is small."""
        law, rate, levels = found.law, found.rate, queue.idle.threshold - 1
        if not law or law.longest != law.mean or queue.idle.policy != "multiple-vacations":
            return None
        if (ticks := rate * law.mean) > _MOST_TICKS:
            return None
        # f is a sum of Bernstein's polynomials of degree about n, the number of ticks. Their
        # Chebyshev coefficients fall as exp(-degree^2 / n).
        nodes = chebyshev.chebpts1(math.ceil(6.2 * math.sqrt(ticks + 3 * math.sqrt(ticks))) + 8)
        left = law.mean * (1 + nodes) / 2
        ages = poisson_range(rate * left[::-1], 0, len(found.ticks))
        joining = joining_rates(np.tensordot(ages, found.ticks, 1), counting)
        window = Window(counting, 1, levels, TransformValues(np.empty(0)), rate)
        reach = 1 + window.algebra.reach(law, window.rate, TICK_FLOOR)
        weights = poisson_range(window.rate * np.append(left, law.mean), 0, reach)
        # With more vacations than this, resolvents are quicker or the table is too large.
        most = min(queue.phases * (75 + ticks), _MOST_ENTRIES / (len(nodes) * levels))
        asleep = np.ones(levels * queue.phases)
        columns: list[np.ndarray] = []
        while asleep.max() > TICK_FLOOR:
            if len(columns) > most:
                return None
            powers = window.powers([law], asleep[:, None])[..., 0]
            later = weights[:, : len(powers)] @ powers
            columns.append(_by_place(joining, later[:-1].reshape(len(nodes), levels, -1)))
            asleep = later[-1]
        to_series = chebyshev.chebvander(nodes, len(nodes) - 1).T * (2 / len(nodes))
        to_series[0] /= 2
        table = to_series @ np.array(columns)
        sizes = np.abs(table).sum(axis=(0, 2))
        return cls(queue, table[:, : 1 + np.flatnonzero(sizes >= 2e-15 * sizes[0])[-1]], ticks)

    def correction(self, quantity: str, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them are left out: none."""
        most = min(512, 1_000_000 // self._basis.shape[1])
        values = [self._at(work) for work in at_points(self._queue, quantity, s, most)]
        return np.concatenate(values), np.zeros(len(s), bool)

    def _at(self, work: WorkAhead) -> np.ndarray:
        """The integrals over u are by Filon's rule on equal panels."""
        algebra, (_, degrees, places) = work.algebra, self._table.shape
        assert isinstance(algebra, TransformValues)
        s, width = algebra.s, self._vacation.mean / self._panels
        within = (wave_values(s * width) * (WEIGHTS * width)).T.copy()
        waves = np.exp(-width * np.outer(np.arange(self._panels), s))[:, None] * within
        integrals = (self._basis @ waves.reshape(-1, len(s)).view(float)).view(complex)
        ahead = np.vander(work.each, places, increasing=True).T.copy()
        ahead[np.abs(ahead) < 1e-40] = 0
        series, w = np.zeros((degrees, len(s)), complex), algebra.transform(self._vacation)
        for part in self._table[::-1]:
            series *= w
            series += (part @ ahead.view(float)).view(complex)
        total = (series * integrals).sum(axis=0)
        return -algebra.complement(self._vacation) * total * work.prefix("idle_vacation")


def _by_place(joining: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[node, r]: the `joining_rates` times values[node, level, phase], by the number ahead."""
    by_behind = np.einsum("njiq,qni->jqn", joining, values)
    nodes, levels, _ = values.shape
    total = np.zeros((nodes, levels))
    for behind, rates in enumerate(by_behind):
        total[:, : levels - behind] += rates[:, behind:]
    return total
