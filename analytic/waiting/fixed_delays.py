"""Long fixed set-ups and idle vacations, taken out of the wait's transform as delays.

A cold start of exactly L puts a jump into the distribution at L, and kinks a few services later.
That is where the high quantiles lie, and a series would have to resolve one service over all of
L. But the equation of `virtual_wait.py` is linear in exp(-s L), so the transform is

    F(s) = rest(s) + exp(-s L) H(s).

The rest is smooth near L, and H has the jump and the kinks near time 0, where they are cheap.

On its own H has poles, at 0 and at the eigenvalues e of -D[G], which cancel only in the sum. So it
is multiplied by a `_HighPass`, which vanishes at the poles and tends to 1 so fast that no kink
to speak of stays in the rest. The rest is defined as F less this product. So the parts add up for
any queue, even if a buffer or rules that depend on the level make H only resemble the true term.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from bmapq.analytic.embedded.fundamental import customer_time, fundamental_matrix, polynomial
from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.inversion import Inverse
from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.virtual_wait import VirtualWait
from bmapq.analytic.waiting.work_ahead import WorkAhead, at_points
from bmapq.model import Queue, Vacation
from bmapq.model.laws.atoms import Atoms

_LONG = 20
"""A delay is worth taking out from this many services on."""

_BEFORE, _AFTER = 0.8, 1.5
"""Between these multiples of a delay, the parts are easier to invert than the whole."""

_ROUGH, _CLEAR = 0.01, 10
"""A search first asks for this share of its level, and for more within so many errors of it."""

_MOST_TERMS, _WIDEST_SWING = 24, 700
_STAGES = ("setup", "idle_vacation")


def delays_of(queue: Queue) -> dict[str, float]:
    """The lengths of the set-up and the idle vacation, where they are fixed and long."""
    fixed = {}
    for stage in _STAGES:
        for _, law, _ in stage_rules(queue, stage):
            if law and law.longest == law.mean >= _LONG * queue.service_at(1).mean:
                fixed[stage] = law.mean
    return fixed


class FixedDelays:
    """The tail of the wait or the sojourn as a sum of parts, if later arrivals do not matter.

    `whole` is F, and `inverse` makes an `Inverse` from a transform and its `drops`.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        quantity: str,
        whole: Callable[[WorkAhead], np.ndarray],
        atoms: Atoms,
        inverse: Callable[..., Inverse],
    ) -> None:
        self._equilibrium, self._quantity, self._whole = equilibrium, quantity, whole
        self._fixed = delays_of(equilibrium.queue)
        setup, vacation = (self._fixed.get(stage, 0.0) for stage in _STAGES)
        self.times = sorted({setup, vacation, setup + vacation} - {0.0})
        self._keep = _HighPass(np.append(_poles(equilibrium.queue), [0, 0]), self.times[0])
        # The rest is wanted only where it is smooth, so it has no use for a lattice.
        early = atoms.between(0, self.times[0] * (1 - SNAP))
        self._rest = inverse(partial(self._of_tail, 0.0), drops=early, breakpoints=())
        self._parts_after, self._unopened = {}, np.array(self.times)
        for time, end in pairwise([*self.times, np.inf]):
            own = atoms.between(time, end * (1 - SNAP))
            drops = Atoms(own.times - time, own.masses)
            self._parts_after[time] = inverse(partial(self._of_tail, time), drops=drops)

    def near(self, x: np.ndarray) -> np.ndarray:
        """Which of the times gain by the parts."""
        ratios = x[:, None] / self.times
        return ((ratios > _BEFORE) & (ratios < _AFTER)).any(axis=1)

    def tail(self, x: np.ndarray, tolerance: float, against: float | None = None) -> Estimate:
        """At times that are `near`; see `Inverse` for the other arguments."""
        for time in self._unopened[_BEFORE * self._unopened < x.max()][::-1]:
            self._rest(_AFTER * time, tolerance=1.0)  # Its line then serves all that is near.
        self._unopened = self._unopened[_BEFORE * self._unopened >= x.max()]
        values, errors = self._sum(x, max(tolerance, _ROUGH * (against or 0)))
        if against is not None:
            unsure = (errors > tolerance) & (_CLEAR * errors > np.abs(values - against))
            if unsure.any():
                values[unsure], errors[unsure] = self._sum(x[unsure], tolerance)
        return values, errors

    def _sum(self, x: np.ndarray, tolerance: float) -> Estimate:
        values, errors = self._rest(x, tolerance=tolerance)
        for time, inverse in self._parts_after.items():
            if (begun := x * (1 + SNAP) >= time).any():
                since = np.where(x * (1 - SNAP) <= time, 0, x - time)
                value, error = inverse(since[begun], tolerance=tolerance)
                values[begun] += value
                errors[begun] += error
        return values, errors

    def _of_tail(self, time: float, s: np.ndarray) -> np.ndarray:
        """The Laplace transform of the tail's part with this delay; that of 0 is the rest."""
        queue, per, parts = self._equilibrium.queue, self._equilibrium.departures.mass, []
        for work in at_points(queue, self._quantity, s, min(512, 2_000_000 // queue.phases**2)):
            terms = self._terms(work)
            late = (np.exp(-work.algebra.s * delay) * term for delay, term in terms.items())
            parts.append(-terms[time] / per if time else sum(late) / per + 1 - self._whole(work))
        return np.concatenate(parts) / s

    def _terms(self, work: WorkAhead) -> dict[float, np.ndarray]:
        """Each H with its poles removed, not yet divided by the rate of customers."""
        equation, s = VirtualWait(work, self._equilibrium), work.algebra.s
        by_setup, by_both = equation.terms_in_setup()
        rights = dict.fromkeys(self.times, 0 * by_setup)
        for setup, u in self._parts(work, "setup"):
            vacations = (
                (time, w[:, None] * by_both) for time, w in self._parts(work, "idle_vacation")
            )
            for vacation, right in ((0.0, by_setup), *vacations):
                if setup + vacation:
                    rights[setup + vacation] = rights[setup + vacation] + u[:, None] * right
        keep = self._keep(s)
        return {time: keep * equation.solve([right])[0] for time, right in rights.items()}

    def _parts(self, work: WorkAhead, stage: str) -> list[tuple[float, np.ndarray]]:
        """The transform of the stage's slot, as delays and their factors."""
        one, rules = work.algebra.one, stage_rules(work.queue, stage)
        _, law, chance = rules[0] if rules else (0, None, 0.0)
        if stage in self._fixed:
            return [(0.0, (1 - chance) * one), (self._fixed[stage], chance * one)]
        return [(0.0, work.algebra.sometimes(law, chance))]


class _HighPass:
    """A rational function of s that vanishes at the `zeros`, and is 1 + O(s^-n) at infinity.

    Each zero gives a factor (s - zero) / (s + corner), with a corner a few times its size. Their
    product is multiplied by the first n terms of its reciprocal, as a power series in a / (s + a)
    for the largest corner a. On its way to 1 the result swings out, the more so the more terms and
    zeros it has. That magnifies rounding, which limits n.
    """

    def __init__(self, zeros: np.ndarray, delay: float) -> None:
        self._zeros, self._corners = zeros, 3 * np.abs(zeros) + 10 / delay
        self._series, largest = np.eye(1, _MOST_TERMS)[0], self._corners.max()
        for zero, corner in zip(zeros, self._corners, strict=True):
            geometric = (1 + zero / largest) ** np.arange(_MOST_TERMS)
            reciprocal = np.convolve([1, corner / largest - 1], geometric)
            self._series = np.convolve(self._series, reciprocal)[:_MOST_TERMS]
        axis = 1j * np.outer([1, -1], np.geomspace(1 / delay, 30 * largest, 40)).ravel()
        while np.abs(self(axis)).max() > _WIDEST_SWING:
            self._series = self._series[:-1]

    def __call__(self, s: np.ndarray) -> np.ndarray:
        factors = (s[:, None] - self._zeros) / (s[:, None] + self._corners)
        largest = self._corners.max()
        return factors.prod(axis=1) * polyval(largest / (s + largest), self._series)


def _poles(queue: Queue) -> np.ndarray:
    """The zeros of det(s I + D(c(s))) with Re s >= 0, for the c of `WorkAhead`."""
    rules = stage_rules(queue, "vacation")
    vacations = [(1, Vacation(chance, law)) for _, law, chance in rules if law]
    each = customer_time(Queue(queue.arrivals, queue.service_at(1), vacations=vacations))
    matrices = queue.arrivals.matrices
    generator = polynomial(matrices, fundamental_matrix(matrices, each))
    return -np.linalg.eigvals(generator).astype(complex)
