"""The fractions of time without a service, on every level that they reach.

The workload's closed form needs them all. But an equilibrium that lists so many levels is dear,
since it moves every phase through every stage. Here one row goes through the pauses alone, by
uniformization: a stage X that starts at the rate y has y sum_j P^j P(X outlasts tick j) / rate.

Rows are arrays [level, phase] that end where their mass does.
"""

import numpy as np

from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.linalg.masses import added
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.stage_found import TICK_FLOOR
from bmapq.model import Queue

_MOST_LEVELS = 10_000
_NO_MASS = 1e-22


def time_without_service(equilibrium: Equilibrium) -> np.ndarray | None:
    """For a workload that `has_closed_form`; None if a pause may span too many levels."""
    queue, times, threshold = equilibrium.queue, equilibrium.times, equilibrium.queue.idle.threshold
    rate = float(-queue.arrivals.matrices[0].diagonal().min())
    rules = [*stage_rules(queue, "idle_vacation"), *stage_rules(queue, "setup")]
    ticks = max((law.useful_count(rate, TICK_FLOOR, 1) for _, law, _ in rules if law), default=0)
    if ticks * (len(queue.arrivals.matrices) - 1) > _MOST_LEVELS:
        return None
    none = np.zeros((1, queue.phases))
    resting = times["idle"].head[:threshold] if "idle" in times else none
    if (leaves := equilibrium.starts.get("idle_vacation")) is not None:
        leaves = equilibrium.measure(leaves).head[:threshold]
        resting = added(_time_in(queue, "idle_vacation", leaves, rate), resting)
    total = added(resting.copy(), times["warm"].head[:1] if "warm" in times else none)
    if "setup" not in times:
        return total
    # What flows out of the resting states wakes the server, and that is from the threshold on.
    wakes = _times_generator(queue, resting)
    wakes[:threshold] = 0
    return added(total, _time_in(queue, "setup", wakes, rate))


def _time_in(queue: Queue, stage: str, starts: np.ndarray, rate: float) -> np.ndarray:
    _, law, chance = stage_rules(queue, stage)[0]
    assert law
    outlasting = np.cumsum(law.useful_weights(rate, TICK_FLOOR, 1)[:0:-1])[::-1]
    row, total = starts, 0 * starts
    for weight in outlasting * (chance / rate):
        reached = np.flatnonzero(weight * np.abs(row).sum(axis=1) > _NO_MASS)
        if not len(reached):
            break
        row = row[: reached[-1] + 1]
        total = added(total, weight * row)
        row = added(_times_generator(queue, row) / rate, row)
    return total


def _times_generator(queue: Queue, row: np.ndarray) -> np.ndarray:
    matrices = queue.arrivals.matrices
    product = np.zeros((len(row) + len(matrices) - 1, queue.phases))
    for size, matrix in enumerate(matrices):
        product[size : size + len(row)] += row @ matrix
    return product
