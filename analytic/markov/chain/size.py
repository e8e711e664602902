"""How many states a pool's chain has, counted before anything is built, and the limits on it."""

import math
from typing import Any

import numpy as np

from bmapq.analytic.markov.chain.phase_type import order
from bmapq.analytic.markov.chain.rules import has_setup, keeps_alive, largest_batch, level_ranges
from bmapq.model import NoAnswerError, Queue

MOST_STATES = 2_000_000
MOST_LEVELS = 500_000
MOST_NUMBERS = 150_000_000
"""In the dense blocks that a steady state keeps."""
MOST_OPERATIONS = 3e12
"""Of arithmetic on those blocks: about a minute."""
MOST_CHANGES = 300
"""Of a schedule, in a window and the waits after it, where each needs a quadrature."""


class TooLargeError(NoAnswerError):
    """The Markov chain exists, but is past a limit of size; the argument says which."""

    def __str__(self) -> str:
        return f"the pool's Markov chain is too large to solve: it has {self.args[0]}"


def configurations(queue: Queue, top: int, minimum: int, warm_start: bool = False) -> np.ndarray:
    """For each level up to `top`, a bound on its configurations under one minimum.

    k servers fill p phases in C(k + p - 1, k) ways. The ways are summed over the servers that
    hold a customer, the set-ups that are bound to nobody, and the lines that can go with them.
    """
    if top > MOST_LEVELS:
        raise TooLargeError(f"{top:,} levels, past the limit of {MOST_LEVELS:,}")
    holding, setup, away = _phases(queue)
    count, threshold, kind = queue.servers.count, queue.idle.threshold, queue.servers.setups
    if not (away or (warm_start and keeps_alive(queue))):  # No more can ever be woken.
        count = min(count, max(top, minimum))
    most_setups = 0 if not setup else minimum if kind == "bound" else count
    if (most_setups + 1) * min(count, top) > 4 * MOST_STATES:
        raise TooLargeError(f"more states than the limit of {MOST_STATES:,}")
    held, setups = np.arange(min(count, top) + 1)[:, None], np.arange(most_setups + 1)
    others = count - held - setups
    placed = _ways(held, holding, count) * _ways(setups, setup, count)
    shortest = np.where((kind == "cancel") & (held + setups > minimum), setups, 0)
    sleeps = queue.idle.policy != "multiple-vacations"
    warm = _ways(others, away + sleeps + keeps_alive(queue), count)
    if minimum and not keeps_alive(queue):
        spread = minimum + 1 if away else 1
        warm = warm * np.where(held + setups < minimum, spread, 1)
    spans: list[tuple[np.ndarray, Any, Any]] = [  # ways, least line, first line too long
        (placed * warm * (shortest == 0), 0, 1),
        (placed * _ways(others, away, count), np.maximum(shortest, 1), top + 1),
        (
            placed * _ways(others - 1, away + 1, count) * sleeps,
            np.maximum(shortest, 1),
            threshold * (1 + setups),
        ),
    ]
    steps = np.zeros(top + 2)
    for ways, first, past in spans:
        for line, sign in ((first, 1), (np.maximum(past, first), -1)):
            levels = np.broadcast_to(np.minimum(held + line, top + 1), ways.shape)
            steps += sign * np.bincount(levels.ravel(), np.minimum(ways, 1e12).ravel(), top + 2)
    return steps.cumsum()[:-1]


def steady_states(queue: Queue, top: int, most_operations: float = MOST_OPERATIONS) -> float:
    """A bound on the states of a steady state's chain; `TooLargeError` if it is past a limit."""
    reach = largest_batch(queue)
    crude = float(_crude_width(queue) * queue.phases)
    if crude < 300 and (top + 1) * reach < 1000:
        return crude * (top + 1)
    widths = configurations(queue, top, queue.servers.minimum) * queue.phases
    _require_narrow_levels(widths, reach, most_operations)
    return float(widths.sum())


def transient_states(queue: Queue, top: int) -> float:
    """The same for the chain under a schedule, which has a copy for each of its minimums."""
    minimums = np.unique(queue.timetable.minimums)
    warm = not queue.start.steady and queue.start.servers != 0
    widest = configurations(queue, top, int(minimums[-1]), warm)
    states = float(widest.sum()) * queue.phases * len(minimums)
    require_few_states(states)
    return states


def _crude_width(queue: Queue) -> int:
    """A quick bound on the configurations of one level."""
    columns, count = sum(_phases(queue)) + 1 + keeps_alive(queue), queue.servers.count
    crude = math.comb(count + columns - 1, count) if min(count, columns) < 9 else MOST_STATES
    return crude * (1 + bool(queue.servers.minimum))


def require_few_states(states: float) -> None:
    if states > MOST_STATES:
        raise TooLargeError(f"about {_round(states)} states, past the limit of {MOST_STATES:,}")


def require_few_changes(quantity: str, changes: float) -> None:
    if changes > MOST_CHANGES:
        raise NoAnswerError(
            f"where later arrivals can change the {quantity}, its distribution is exact over "
            f"{MOST_CHANGES} changes of the schedule at most; ask for a shorter window, or the mean"
        )


def _require_narrow_levels(widths: np.ndarray, reach: int, most_operations: float) -> None:
    """A steady state is solved with dense blocks, whose order is the width of a level."""
    require_few_states(widths.sum())
    numbers = reach * (widths**2).sum()
    operations = (2 + 4 * reach) * (widths**3 + 1e5).sum()
    if numbers > MOST_NUMBERS or operations > most_operations:
        raise TooLargeError(
            f"{len(widths):,} levels of up to {_round(widths.max())} states, whose blocks hold "
            f"{numbers:.1e} numbers (the limit is {MOST_NUMBERS:.1e}) and take {operations:.1e} "
            f"operations (the limit is {most_operations:.0e})"
        )


def _round(count: float) -> str:
    return f"{float(f'{count:.2g}'):,.0f}" if count < 1e12 else "a trillion or more"


def _phases(queue: Queue) -> tuple[int, int, int]:
    """The phases of a server with a customer, of an unbound set-up, and of the vacations."""
    levels = level_ranges(queue)
    services = {queue.service_at(level or 1) for level in levels}
    pauses = {row.length for row in map(queue.vacation_at, levels) if row}
    setup = order(queue.setup.length) or 0 if queue.setup and has_setup(queue) else 0
    holding = sum(order(law) or 0 for law in services) + setup * (queue.servers.setups == "bound")
    away = sum(order(law) or 0 for law in (*pauses, queue.idle.vacation) if law)
    return holding, setup, away


def _ways(servers: np.ndarray, phases: int, most: int) -> np.ndarray:
    """C(servers + phases - 1, servers), and 0 for a negative number of servers."""
    counts = np.arange(1, most + 1)
    with np.errstate(over="ignore"):
        table = np.cumprod(np.append(1.0, (counts + phases - 1) / counts)).round()
    return np.where(servers < 0, 0.0, np.minimum(table, 1e12)[np.maximum(servers, 0)])
