"""Long fixed set-ups and idle vacations, taken out of the wait's transform as delays.

A cold start of exactly L puts a jump into the distribution at L, and kinks a few services later.
That is where the high quantiles lie, and a series would have to resolve one service over all of
L. But the equation of `virtual_wait.py` is linear in exp(-s L), so the transform is

    F(s) = rest(s) + exp(-s L) H(s).

The rest is smooth near L, and H has the jump and the kinks near time 0, where they are cheap.

On its own H has poles, at 0 and at the eigenvalues e of -D[G], which cancel only in the sum. So it
is multiplied by 1 - (1 - b)^6, where b(s) is about the product of all (s - e) / (s + e*). That
vanishes at the poles, and tends to 1 so fast that only a kink of sixth order stays in the rest.
The rest is defined as F less this product. So the parts add up for any queue, even if a buffer
or rules that depend on the level make H only resemble the true term.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from bmapq.analytic.embedded.fundamental import customer_time, fundamental_matrix, polynomial
from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.inversion import Inverse
from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.analytic.inversion.spectrum import Transform
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.virtual_wait import VirtualWait
from bmapq.analytic.waiting.work_ahead import WorkAhead, at_points
from bmapq.model import Queue, Vacation
from bmapq.model.laws.atoms import Atoms

_LONG = 20
"""A delay is worth taking out from this many services on."""

_ORDER = 6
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
        whole: Transform,
        atoms: Atoms,
        inverse: Callable[..., Inverse],
    ) -> None:
        self._equilibrium, self._quantity, self._whole = equilibrium, quantity, whole
        self._fixed, self._poles = delays_of(equilibrium.queue), _poles(equilibrium.queue)
        setup, vacation = (self._fixed.get(stage, 0.0) for stage in _STAGES)
        self.times = sorted({setup, vacation, setup + vacation} - {0.0})
        self._inverses = {}
        for time, end in pairwise([0.0, *self.times, np.inf]):
            own = atoms.between(time, end * (1 - SNAP))
            drops = Atoms(own.times - time, own.masses)
            self._inverses[time] = inverse(partial(self._of_tail, time), drops=drops)

    def near(self, x: np.ndarray) -> np.ndarray:
        """Which of the times gain by the parts."""
        ratios = x[:, None] / self.times
        return ((ratios > 0.8) & (ratios < 1.5)).any(axis=1)

    def tail(self, x: np.ndarray, tolerance: float) -> Estimate:
        values, errors = np.zeros(len(x)), np.zeros(len(x))
        for time, inverse in self._inverses.items():
            if (begun := x * (1 + SNAP) >= time).any():
                since = np.where(x * (1 - SNAP) <= time, 0, x - time)
                value, error = inverse(since[begun], tolerance=tolerance)
                values[begun] += value
                errors[begun] += error
        return values, errors

    def _of_tail(self, time: float, s: np.ndarray) -> np.ndarray:
        """The Laplace transform of the tail's part with this delay; that of 0 is the rest."""
        queue, parts = self._equilibrium.queue, []
        for work in at_points(queue, self._quantity, s, min(512, 2_000_000 // queue.phases**2)):
            terms = self._terms(work)
            late = (np.exp(-work.algebra.s * delay) * term for delay, term in terms.items())
            parts.append(-terms[time] if time else sum(late))
        values = np.concatenate(parts) / self._equilibrium.departures.mass
        return (values if time else values + 1 - self._whole(s)) / s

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
        gap = 1 / self.times[0]
        zeros = (s[:, None] - self._poles) / (s[:, None] + self._poles.conj() + gap)
        b = zeros.prod(axis=1) * (s / (s + gap)) ** 2
        keep = b * sum((1 - b) ** power for power in range(_ORDER))
        return {time: keep * equation.solve([right])[0] for time, right in rights.items()}

    def _parts(self, work: WorkAhead, stage: str) -> list[tuple[float, np.ndarray]]:
        """The transform of the stage's slot, as delays and their factors."""
        one, rules = work.algebra.one, stage_rules(work.queue, stage)
        _, law, chance = rules[0] if rules else (0, None, 0.0)
        if stage in self._fixed:
            return [(0.0, (1 - chance) * one), (self._fixed[stage], chance * one)]
        return [(0.0, work.algebra.sometimes(law, chance))]


def _poles(queue: Queue) -> np.ndarray:
    """The zeros of det(s I + D(c(s))) with Re s >= 0, for the c of `WorkAhead`."""
    rules = stage_rules(queue, "vacation")
    vacations = [(1, Vacation(chance, law)) for _, law, chance in rules if law]
    each = customer_time(Queue(queue.arrivals, queue.service_at(1), vacations=vacations))
    matrices = queue.arrivals.matrices
    generator = polynomial(matrices, fundamental_matrix(matrices, each))
    return -np.linalg.eigvals(generator).astype(complex)
