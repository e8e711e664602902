"""Results that follow long stages for only so many jumps: double that number until they settle."""

import math
from collections.abc import Callable

import numpy as np

from bmapq.analytic.transient.by_index.clocks import MomentClock
from bmapq.analytic.transient.limits import MOST_JUMPS, MOST_WORK
from bmapq.analytic.transient.statistics import SLACK, TOLERANCE
from bmapq.analytic.transient.uniformization import UniformizedChain
from bmapq.model import NoAnswerError

_FIRST_JUMPS = 400


def settled(
    chain: UniformizedChain,
    compute: Callable[[int], tuple[np.ndarray, list[MomentClock]]],
    levels: int = 0,
) -> tuple[np.ndarray, np.ndarray, int]:
    """The table that `compute(most_jumps)` gives, its errors, and the number of jumps it took.

    `compute` also returns its clocks. Column 0 of the table is the total probability. The tails
    are folded at a number of jumps that carries the level past `levels`.
    """
    rate = chain.queue.arrivals_at(chain.queue.homogeneous_from).mean_rate
    jumps = _FIRST_JUMPS + (int(4 * levels * chain.rate / rate) if rate else 0)
    jumps, previous, last_change = min(jumps, MOST_JUMPS // 2), None, math.inf
    while True:
        before = chain.meter.spent
        try:
            table, clocks = compute(jumps)
        except np.linalg.LinAlgError:
            raise _never() from None
        finite, cost = np.nan_to_num(table, posinf=0.0), chain.meter.spent - before
        scale = np.maximum(1, np.abs(finite))
        errors = (np.abs(table[:, :1] - 1) + 1e-14) * scale
        if not any(clock.folded for clock in clocks):
            break
        if previous is not None:
            change = np.abs(finite - previous)
            worst = (change / scale).max()
            enough = TOLERANCE if cost < MOST_WORK / 1000 else SLACK * TOLERANCE
            rounding = last_change < worst < 1e-5
            if worst <= enough or rounding or cost > MOST_WORK / 16 or 2 * jumps > MOST_JUMPS:
                errors += 3 * change + 2 * TOLERANCE * scale
                break
            last_change = worst
        previous, jumps = finite, 2 * jumps
    if not np.abs(table[:, 0] - 1).max() < 1e-3:
        raise _never()
    return table, errors, jumps


def _never() -> NoAnswerError:
    return NoAnswerError(
        "that departure or arrival may never happen: the queue can reach a state in which nobody "
        "more is admitted. Ask for a metric at a time instead, as in @t=10."
    )
