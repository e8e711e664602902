"""The transform of `work_ahead.py` with the tail in closed form, one point at a time.

This route lists no levels beyond the last change of rule and counts no ticks, so it serves heavy
tails, loads near 1 and stiff phases. The tail is closed at z = c(s). Two more closing blocks
collect the observers, weighed by c^r and by c^(r - 1), and then decay at the rate s; what a
stage leaves in them is E int_0^X exp(T t) observers exp(-s (X - t)) dt.
"""

import numpy as np

from bmapq.analytic.embedded.counting import Tail, counting_generator
from bmapq.analytic.embedded.idle_period import IdlePeriod
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.stationary.equilibrium import Equilibrium, stage_starts
from bmapq.analytic.waiting.work_ahead import WorkAhead


def closed_transform(work: WorkAhead, equilibrium: Equilibrium) -> np.ndarray:
    """Not yet divided by the rate of observers."""
    observers = work.observers(equilibrium.counting.top + 1)
    total = 0 * work.algebra.one
    for index, (s, each) in enumerate(zip(work.algebra.s, work.each, strict=True)):
        for stage, value in _seen(work, equilibrium, observers, s, each).items():
            total[index] += value * work.prefix(stage)[index]
    return total


def _seen(
    work: WorkAhead, equilibrium: Equilibrium, observers: np.ndarray, s: complex, each: complex
) -> dict[str, complex]:
    queue, m, known = equilibrium.queue, equilibrium.queue.phases, equilibrium.tail
    tail = known and Tail(known.level, known.fundamental, np.array([each]))
    plain = counting_generator(queue, tail)
    levels, _, largest = observers.shape
    powers = np.cumprod(np.append(1, np.full(levels + largest, each)))
    ahead = np.arange(levels)[:, None, None] + np.arange(largest)
    weights = np.zeros((plain.blocks + 2, m, 2), complex)
    for served in (0, 1):
        weights[:levels, :, served] = (observers * powers[np.maximum(ahead - served, 0)]).sum(
            axis=2
        )
    if tail:  # The top level is the folded one; the tail's observers belong to the block of z.
        weights[[levels - 1, levels]] = weights[[levels, levels - 1]]

    closing = np.pad(plain.closing.astype(complex), ((0, 2), (0, 0), (0, 2 * m)))
    closing[:, :, [-2 * m, -m]] = weights
    closing[-2, 0, -2 * m] = closing[-1, 0, -m] = -s
    counting = Banded(plain.body.astype(complex), plain.row_of, closing, plain.real)
    stages = Stages(queue, counting, depth=int(work.quantity == "workload"))

    departures = equilibrium.departures_on(counting)
    starts, times, _ = stage_starts(stages, tail, IdlePeriod(stages), departures)
    seen = {}
    for stage, row in starts.items():
        row[:, -2 * m :] = 0
        if work.counts_residual(stage):
            ends = getattr(stages, stage)[0].apply(row)
            seen[stage] = ends[0, -m if stage == "service" else -2 * m]
        else:
            times[stage] = getattr(stages, stage)[1].apply(row)
    return seen | {stage: row[0] @ weights[:, :, 0].ravel() for stage, row in times.items()}
