"""What a threshold adds to the wait when the server takes idle vacations, without their ticks.

Let g be the transform of the time until the server wakes, less 1, as a vacation V ends. Those who
join a vacation at the rate a(t) = exp(-x t) add, in the notation of `split_stage.py`,

    E int_0^V a(t) exp((T - s) (V - t)) g dt = K(x, s - T) g = (s - x - T)^-1 (h(x) - W) g.

`threshold.py` gives g and W g, so each exponent x costs one back substitution over the levels,
where `tagged_customer.py` multiplies by a matrix on all levels for every tick.

The substitution is stable only if x - s is outside the disc |y - rate| <= rate, since the
resolvent of a uniformized T is bounded only there. Beyond |s| = 2 rate that holds for the usual
exponents, which are on the disc's edge. A smaller s takes exponents from farther out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.waiting.resolvent import Resolvent
from bmapq.analytic.waiting.split_stage import Exponentials
from bmapq.analytic.waiting.stage_found import StageFound, joining_rates
from bmapq.analytic.waiting.threshold import BelowThreshold, UntilThreshold
from bmapq.analytic.waiting.window import Window
from bmapq.analytic.waiting.work_ahead import WorkAhead, at_points
from bmapq.model import Queue


@dataclass(frozen=True)
class _Joining:
    """The `joining_rates` of a vacation, for each of the exponentials p in its age."""

    exponentials: Exponentials
    rates: np.ndarray


class ThresholdVacations:
    """The `correction` of `tagged_customer.py`, if only the threshold depends on the level."""

    def __init__(self, queue: Queue, counting: Banded, found: list[StageFound]) -> None:
        stages, levels = {each.stage: each for each in found}, queue.idle.threshold - 1
        self._queue, self._vacation = queue, stages["idle_vacation"]
        window = Window(counting, 1, levels, TransformValues(np.empty(0)), self._vacation.rate)
        self._below = BelowThreshold(queue.idle, window)
        self._counting, idle = counting, stages.get("idle")
        self._while_idle = joining_rates(idle.ticks, counting) if idle else None
        self._resolvent = Resolvent(self._below)

    @property
    def serves_all(self) -> bool:
        """Whether `correction` leaves no point out."""
        return self._near is not None

    def correction(self, quantity: str, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which of them are left out because no fit of the vacation serves."""
        values, left = np.zeros(len(s), complex), np.ones(len(s), bool)
        upper, far = s.real + 1j * np.abs(s.imag), np.abs(s) > 2 * self._vacation.rate
        for points in (far, ~far):
            if points.any() and (joining := self._far if points is far else self._near):
                chunks = at_points(self._queue, quantity, upper[points], self._chunk(joining))
                values[points] = np.concatenate([self._at(work, joining) for work in chunks])
                left[points] = False
        return np.where(s.imag < 0, values.conj(), values), left

    def _chunk(self, joining: _Joining) -> int:
        """How many points to take at once: each needs the rows of W, and a band of solutions."""
        below, exponents = self._below, joining.rates.shape[-1]
        rows = below.distinct * below.levels * below.phases**2
        return min(256, 2_000_000 // (rows + below.window.rows.shape[2] * exponents))

    @cached_property
    def _far(self) -> _Joining:
        return self._projected(self._vacation.exponentials)

    @cached_property
    def _near(self) -> _Joining | None:
        found = self._vacation
        assert found.law
        fit = Exponentials.fitted_outside(found.law, found.rate, len(found.ticks))
        return self._projected(fit) if fit else None

    def _projected(self, fit: Exponentials) -> _Joining:
        rates = joining_rates(np.tensordot(fit.projection, self._vacation.ticks, 1), self._counting)
        return _Joining(fit, self._resolvent.row_vectors(rates))

    def _at(self, work: WorkAhead, joining: _Joining) -> np.ndarray:
        """The sum over places of their rate, their g, and the time for those ahead."""
        below, fit, s = self._below, joining.exponentials, work.algebra.s
        asleep, by_level = UntilThreshold(below, work.algebra), (below.levels, below.phases, -1)
        g = asleep.alone()
        g, moved = g.reshape(by_level), asleep.through_vacation(g).reshape(by_level)
        factors = np.column_stack([fit.transforms, -np.ones(len(fit.transforms))])
        vectors = self._resolvent.column_vectors(np.stack([g, moved], axis=1))
        by_ahead = np.zeros((below.levels, len(s)), complex)
        for level, split in self._resolvent.solutions(s - fit.exponents[:, None], factors, vectors):
            rates = joining.rates[level, : level + 1]
            by_behind = rates.reshape(len(rates), -1) @ split.reshape(-1, len(s))
            if self._while_idle is not None:
                by_behind += self._while_idle[level, : level + 1, :, 0] @ g[level]
            by_ahead[level + 1 - len(rates) : level + 1] += by_behind[::-1]
        return polyval(work.each, by_ahead, tensor=False) * work.prefix("idle_vacation")
