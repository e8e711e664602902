"""The virtual wait in closed form, when neither arrivals nor stages depend on the level.

Add up, over all stages, what starts and what ends at z = c(s), in the notation of `work_ahead.py`.
Everything in the tail cancels, and the row vector V(s) of the virtual wait and the phase solves

    V(s) (s I + D(z)) = s warm + s u idle(z) + u (1 - w) leaves(z)
                        + (1 - u) cooled - (1 - v) emptied.

Here `warm` and `idle` are fractions of time. `emptied`, `cooled` and `leaves` are the rates at
which the queue empties, the keep-alive runs out, and an idle vacation with transform w starts.
In the plain queue only s (1 - load) g is left on the right: Lucantoni, "New results on the single
server queue with a batch Markovian arrival process".

The workload falls only during services, so its right side is s times the fractions of time without
one, at z. `pauses.py` lists them once for all z, unless a pause has too long a tail. Then a stage X
that starts at the rate y(z) has y(z) E int_0^X exp(D(z) t) dt, a matrix function at each point.

This costs one small linear system a point, but it subtracts. So each result comes with a bound on
its rounding error, and the caller takes a slower route when that is too large.
"""

from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.work_ahead import WorkAhead
from bmapq.model import Queue

_ROUNDING = 2e-16


def has_closed_form(queue: Queue, quantity: str) -> bool:
    if queue.buffer or queue.arrival_levels or len(stage_rules(queue, "service")) > 1:
        return False
    return len(stage_rules(queue, "vacation")) <= (0 if quantity == "workload" else 1)


class VirtualWait:
    """The equation above at the points of `work`. Its terms have shape (points, phases)."""

    def __init__(self, work: WorkAhead, equilibrium: Equilibrium) -> None:
        self._work, self._equilibrium, self._s = work, equilibrium, work.algebra.s[:, None]
        self._emptied = self._cooled = equilibrium.departures.head[0]
        if equilibrium.stages.keep_alive is not None:
            self._cooled = self._emptied @ equilibrium.stages.keep_alive[0]
        none, threshold = np.zeros((1, len(self._emptied))), work.queue.idle.threshold
        idle, leaves = equilibrium.times.get("idle"), equilibrium.starts.get("idle_vacation")
        self._idle = self._at_z(none if idle is None else idle.head[:threshold])
        self._leaves = self._at_z(
            none if leaves is None else equilibrium.measure(leaves).head[:threshold]
        )

    def transform(self) -> tuple[np.ndarray, np.ndarray]:
        """The transform, not yet divided by the rate of observers, and its rounding error."""
        s, setup, warm = self._s, self._complement("setup"), self._equilibrium.times.get("warm")
        terms = [
            s * (warm.head[0] if warm else 0 * self._emptied),
            s * (1 - setup) * self._idle,
            (1 - setup) * self._complement("idle_vacation") * self._leaves,
            setup * self._cooled,
            -self._complement("vacation") * self._emptied,
        ]
        return self.solve(terms)

    def of_workload(self, without_service: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The same for the workload, from those fractions of time by level and phase if known."""
        if without_service is not None:
            return self.solve([self._s * self._at_z(without_service)])
        warm = self._equilibrium.times.get("warm")
        resting = self._idle + self._time_in("idle_vacation", self._leaves)
        wakes = self._cooled + (resting[:, None] @ self._generators)[:, 0]
        times = resting + self._time_in("setup", wakes) + (warm.head[0] if warm else 0)
        return self.solve([self._s * times])

    def terms_in_setup(self) -> tuple[np.ndarray, np.ndarray]:
        """What u multiplies on the right side, and what u w does."""
        return self._s * self._idle + self._leaves - self._cooled, -self._leaves

    def solve(self, terms: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """What observers see of V, for the sum of these terms on the right; and its error."""
        queue, s, vacation = self._work.queue, self._s, self._complement("vacation")
        matrices = queue.arrivals.matrices
        arriving = self._at_z(np.cumsum(matrices[:0:-1].sum(axis=2), axis=0)[::-1])
        lost = (vacation + (1 - vacation) * self._complement("service")) * arriving
        system = self._generators + s[:, :, None] * np.eye(queue.phases)
        sizes = np.abs(system)
        system[:, :, 0], sizes[:, :, 0] = s - lost, np.abs(s) + np.abs(lost)
        observers = np.ones_like(arriving) if self._work.quantity == "workload" else arriving
        right, right_sizes = np.sum(terms, axis=0), np.abs(terms).sum(axis=0)
        right[:, 0], right_sizes[:, 0] = right.sum(axis=1), right_sizes.sum(axis=1)
        value, error = _solve_with_bound(system, sizes, right, right_sizes, observers)
        return value * self._work.own, _ROUNDING * error

    def _time_in(self, stage: str, starts: np.ndarray) -> np.ndarray:
        """The integral is the first row of the transform at D(z), bordered by the `starts`."""
        bordered = np.pad(self._generators, ((0, 0), (1, 0), (1, 0)))
        bordered[:, 0, 1:] = starts
        rules = stage_rules(self._work.queue, stage)
        times = (p * law.matrix_transform(bordered, degree=1) for _, law, p in rules if law)
        return sum(times, 0 * bordered)[:, 0, 1:]

    @cached_property
    def _generators(self) -> np.ndarray:
        """D(z) at each point."""
        matrices = self._work.queue.arrivals.matrices
        return self._at_z(matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])

    def _complement(self, stage: str) -> np.ndarray:
        """One minus the transform of the stage's slot."""
        rules, algebra = stage_rules(self._work.queue, stage)[-1:], self._work.algebra
        assert isinstance(algebra, TransformValues)
        return sum(
            (p * algebra.complement(law)[:, None] for _, law, p in rules if law), 0 * self._s
        )

    def _at_z(self, rows: np.ndarray) -> np.ndarray:
        return np.vander(self._work.each, len(rows), increasing=True) @ rows


def _solve_with_bound(
    system: np.ndarray,
    sizes: np.ndarray,
    right: np.ndarray,
    right_sizes: np.ndarray,
    by: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """right @ inverse(system) @ by, and how it moves with the terms that the sizes add up.

    Callers replace the first equation by the sum of all, whose coefficients they know accurately.
    """
    inverse = np.linalg.inv(system)
    row, column = right[..., None, :] @ inverse, inverse @ by[..., None]
    error = (right_sizes[..., None, :] + np.abs(row) @ sizes) @ np.abs(column)
    return (row @ by[..., None])[..., 0, 0], error[..., 0, 0]
