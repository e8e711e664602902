"""The virtual wait in closed form, when neither arrivals nor stages depend on the level.

Add up, over all stages, what starts and what ends at z = c(s), in the notation of `work_ahead.py`.
Everything in the tail cancels, and the row vector V(s) of the virtual wait and the phase solves

    V(s) (s I + D(z)) = s warm + s u idle(z) + u (1 - w) leaves(z)
                        + (1 - u) cooled - (1 - v) emptied.

Here `warm` and `idle` are fractions of time. `emptied`, `cooled` and `leaves` are the rates at
which the queue empties, the keep-alive runs out, and an idle vacation with transform w starts.
In the plain queue only s (1 - load) g is left on the right: Lucantoni, "New results on the single
server queue with a batch Markovian arrival process".

This costs one small linear system a point, but it subtracts. So each result comes with a bound on
its rounding error, and the caller takes a slower route when that is too large.
"""

import numpy as np

from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.work_ahead import WorkAhead
from bmapq.model import Queue

_ROUNDING = 2e-16


def has_closed_form(queue: Queue, quantity: str) -> bool:
    if queue.buffer or queue.arrival_levels or len(stage_rules(queue, "service")) > 1:
        return False
    pauses = [stage_rules(queue, stage) for stage in ("vacation", "setup", "idle_vacation")]
    return not any(pauses) if quantity == "workload" else len(pauses[0]) <= 1


def closed_form(work: WorkAhead, equilibrium: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    """The transform, not yet divided by the rate of observers, and its rounding error."""
    queue, s, z = work.queue, work.algebra.s[:, None], work.each[:, None]
    matrices = queue.arrivals.matrices

    def complement(stage: str) -> np.ndarray:
        """One minus the transform of the stage's slot."""
        rules = stage_rules(queue, stage)
        return sum((p * law.complement(s) for _, law, p in rules if law), 0 * s)

    def at_z(rows: np.ndarray) -> np.ndarray:
        return z ** np.arange(len(rows)) @ rows

    setup, vacation = complement("setup"), complement("vacation")
    cooled = emptied = equilibrium.departures.head[0]
    terms = [-vacation * emptied]
    if equilibrium.stages.keep_alive is not None:
        cooled = emptied @ equilibrium.stages.keep_alive[0]
        terms.append(s * equilibrium.times["warm"].head[0])
    terms.append(setup * cooled)
    if "idle" in equilibrium.times:
        terms.append(s * (1 - setup) * at_z(equilibrium.times["idle"].head[: queue.idle.threshold]))
    if "idle_vacation" in equilibrium.starts:
        leaves = equilibrium.measure(equilibrium.starts["idle_vacation"]).head
        terms.append(
            (1 - setup) * complement("idle_vacation") * at_z(leaves[: queue.idle.threshold])
        )

    arriving = at_z(np.cumsum(matrices[:0:-1].sum(axis=2), axis=0)[::-1])
    lost = (vacation + (1 - vacation) * complement("service")) * arriving
    system = at_z(matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
    system += s[:, :, None] * np.eye(queue.phases)
    sizes = np.abs(system)
    system[:, :, 0], sizes[:, :, 0] = s - lost, np.abs(s) + np.abs(lost)
    observers = np.ones_like(arriving) if work.quantity == "workload" else arriving
    right, right_sizes = np.sum(terms, axis=0), np.abs(terms).sum(axis=0)
    right[:, 0], right_sizes[:, 0] = right.sum(axis=1), right_sizes.sum(axis=1)
    value, error = _solve(system, sizes, right, right_sizes, observers)
    return value * work.own, _ROUNDING * error


def plain_mean_wait(queue: Queue, empty: np.ndarray) -> tuple[float, float]:
    """The mean wait in the plain queue, and its error per unit of relative error in `empty`.

    `empty` is (1 - load) g. The first two orders of the equation in s give the mean of V.
    """
    arrivals, mean, second = queue.arrivals, queue.service.mean, queue.service.moment(2)
    matrices, pi, sizes = arrivals.matrices, arrivals.stationary, np.arange(len(arrivals.matrices))
    powers = np.array([sizes**0, sizes, sizes * (sizes - 1)])
    system, rates, pairs = (powers @ matrices.reshape(len(sizes), -1)).reshape(3, len(pi), -1)
    np.fill_diagonal(system, 0)
    np.fill_diagonal(system, -system.sum(axis=1))
    arriving, served, together = rates.sum(axis=1), mean * pi @ rates, (pi @ pairs).sum()
    right, right_sizes = pi - served - empty, pi + served + empty
    right[0] = right_sizes[0] = (mean * mean * together + second * arrivals.mean_rate) / 2
    magnitudes = np.abs(system)
    system[:, 0], magnitudes[:, 0] = 1 - mean * arriving, 1 + mean * arriving
    value, error = _solve(system, magnitudes, right, right_sizes, arriving)
    return float(value + mean * together / 2) / arrivals.mean_rate, float(
        error
    ) / arrivals.mean_rate


def _solve(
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
