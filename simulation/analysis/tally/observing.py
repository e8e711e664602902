"""Reading a quantity off the event log."""

import math
from typing import Any

import numpy as np

from bmapq.simulation.analysis.tally import channels as q
from bmapq.simulation.engines.kernel_kinds import inlined, inner, outer, summing
from bmapq.simulation.engines.records import (
    ABANDON,
    ARRIVAL,
    AWAY,
    BUSY,
    DEPARTURE,
    END,
    IDLE,
    LOSS,
    NO_WAIT,
    SETUP,
    VACATION,
)


@outer
def count_servers(log: Any, row: int, states: int, servers: int, count: Any) -> int:
    """Fill a row of `log.servers` with how many are in some states, and give the last count.

    `states` has a bit for each of them. There are `servers` in all, and `count` before the log.
    """
    counts, at_start = log.servers[row], servers * (states >> BUSY & 1)
    if log.brief:
        for i in range(log.count):
            busy = min(log.level[i], servers)
            counts[i] = busy * (states >> BUSY & 1) + (servers - busy) * (states >> IDLE & 1)
        return count
    for i in range(log.count):
        kind, before = np.int64(log.kind[i]), np.int64(log.server[i])
        counts[i] = count
        change = ((states >> kind & 1) - (states >> before & 1)) * (kind < ARRIVAL)
        change += change * np.int64(log.value[i] * (kind == IDLE))
        count = at_start if kind == END else count + change
    return count


@outer
def observe(log: Any, start: int, channel: Any, x: np.ndarray, w: np.ndarray) -> int:
    """Fill `x` with a quantity's values and `w` with their weights, from entry `start` on.

    An entry that says nothing of the quantity gets weight 0, which is faster than a branch. The
    workload's value is that at the end of the stretch. For the throughput and the abandonments,
    `x` and `w` are what the entry adds to the ratio's two totals. Gives the number filled, which
    is less than all only for the waits of a brief log.
    """
    if channel.quantity == q.WAIT and log.brief:
        return _observe_listed_waits(log, start, channel, x, w)
    if channel.quantity <= q.WORKLOAD:
        _observe_state(log, start, channel.quantity, x, w)
    elif q.BUSY_PERIOD <= channel.quantity <= q.BUSY_CUSTOMERS:
        _observe_busy_periods(log, start, channel, x, w)
    else:
        _observe_events(log, start, channel.quantity, x, w)
    return x.size


@inlined
def _observe_listed_waits(log: Any, start: int, channel: Any, x: np.ndarray, w: np.ndarray) -> int:
    kind, first, count = log.kind[start:], np.int64(channel.carried) if start else 0, 0
    for i in range(x.size):
        count += (kind[i] == DEPARTURE) | (kind[i] == BUSY)
    waits = log.waits[first:]
    for i in range(count):
        x[i], w[i] = waits[i], waits[i] != NO_WAIT
    channel.carried = first + count
    return count


@inlined
def _observe_state(log: Any, start: int, quantity: int, x: np.ndarray, w: np.ndarray) -> None:
    gap, level, server, work = (
        log.gap[start:],
        log.level[start:],
        log.server[start:],
        log.work[start:],
    )
    if quantity == q.CUSTOMERS:
        for i in range(x.size):
            x[i], w[i] = level[i], gap[i]
    elif quantity == q.SERVER:
        for i in range(x.size):
            x[i], w[i] = VACATION if server[i] == AWAY else server[i], gap[i]
    elif quantity == q.WORKLOAD:
        for i in range(x.size):
            x[i], w[i] = work[i], gap[i]
    else:
        waiting = quantity == q.WAITING
        count = log.servers[BUSY if waiting else quantity][start:]
        for i in range(x.size):
            x[i], w[i] = level[i] - count[i] if waiting else count[i], gap[i]


@inlined
def _observe_events(log: Any, start: int, quantity: int, x: np.ndarray, w: np.ndarray) -> None:
    gap, value, level = log.gap[start:], log.value[start:], log.level[start:]
    server, kind, phase = log.server[start:], log.kind[start:], log.phase[start:]
    if quantity <= q.SOJOURN:
        wanted = BUSY if quantity == q.WAIT else DEPARTURE
        for i in range(x.size):
            x[i], w[i] = value[i], kind[i] == wanted
    elif quantity <= q.AT_ARRIVAL:
        wanted, leaving = (ARRIVAL, 0) if quantity == q.AT_ARRIVAL else (DEPARTURE, 1)
        for i in range(x.size):
            x[i], w[i] = level[i] - leaving, kind[i] == wanted
    elif quantity <= q.PHASE_AT_ARRIVAL:
        wanted = ARRIVAL if quantity == q.PHASE_AT_ARRIVAL else DEPARTURE
        for i in range(x.size):
            x[i], w[i] = phase[i], kind[i] == wanted
    elif quantity == q.COLD:
        wanted = DEPARTURE if log.brief else BUSY
        for i in range(x.size):
            x[i], w[i] = server[i] == SETUP, kind[i] == wanted
    elif quantity == q.THROUGHPUT:
        for i in range(x.size):
            x[i], w[i] = kind[i] == DEPARTURE, gap[i]
    else:
        wanted = LOSS if quantity == q.LOST else ABANDON
        for i in range(x.size):
            x[i], w[i] = kind[i] == wanted, value[i] * ((kind[i] == ARRIVAL) | (kind[i] == LOSS))


@inlined
def _observe_busy_periods(log: Any, start: int, channel: Any, x: np.ndarray, w: np.ndarray) -> None:
    gap, level, kind = log.gap[start:], log.level[start:], log.kind[start:]
    total, in_time = channel.carried, channel.quantity == q.BUSY_PERIOD
    for i in range(x.size):
        served = kind[i] == DEPARTURE
        total += gap[i] * (level[i] > 0) if in_time else 1.0 * served
        closes = (served | (kind[i] == ABANDON)) & (level[i] == 1)
        x[i], w[i] = total, closes
        total *= 1.0 - (closes | (kind[i] == END))
    channel.carried = total


@summing
def total_busy_periods(log: Any, start: int, stop: int, channel: Any) -> tuple[float, float]:
    """How many busy periods end in these entries of a stationary run, and their total length.

    A mean needs no more, and is spared the wait of each entry for the one before it.
    """
    gap, level, kind = log.gap[start:stop], log.level[start:stop], log.kind[start:stop]
    count, total, rest = 0, 0.0, 0.0
    for i in range(gap.size):
        count += (kind[i] & 0xFE == DEPARTURE) & (level[i] == 1)
        total += gap[i] * (level[i] > 0)
    if not count:
        channel.carried += total
        return 0.0, 0.0
    last = gap.size - 1
    while kind[last] & 0xFE != DEPARTURE or level[last] != 1:
        rest, last = rest + gap[last] * (level[last] > 0), last - 1
    total, channel.carried = channel.carried + total - rest, rest
    return 1.0 * count, total


@summing
def total_values(log: Any, start: int, stop: int, wanted: int) -> tuple[float, float]:
    """How many of these entries are of one kind, and the sum of their values."""
    kind, value = log.kind[start:stop], log.value[start:stop]
    count = total = 0.0
    for i in range(kind.size):
        weight = 1.0 * (kind[i] == wanted)
        count, total = count + weight, total + weight * value[i]
    return count, total


@summing
def total_workload(log: Any, start: int, stop: int) -> tuple[float, float]:
    """The length of these entries of a lone server, and the area under its workload."""
    gap, server, work = log.gap[start:stop], log.server[start:stop], log.work[start:stop]
    time = area = 0.0
    for i in range(gap.size):
        time += gap[i]
        area += gap[i] * (work[i] + gap[i] * (0.5 if server[i] == BUSY else 0.0))
    return time, area


@outer
def observe_falls(log: Any, start: int, pooled: bool, falls: np.ndarray) -> None:
    """By how much the workload falls in each stretch, from entry `start` on."""
    gap, server, busy = log.gap[start:], log.server[start:], log.servers[BUSY][start:]
    if pooled:
        for i in range(falls.size):
            falls[i] = gap[i] * busy[i]
    else:
        for i in range(falls.size):
            falls[i] = gap[i] * (server[i] == BUSY)


@inner
def transform(decay: float, x: np.ndarray, w: np.ndarray, falls: np.ndarray) -> None:
    """Replace each value by the mean of exp(-decay X), while X falls by so much to that value."""
    for i in range(x.size):
        drop, value = decay * falls[i], math.exp(-decay * x[i]) if w[i] else 0.0
        x[i], falls[i] = value * -math.expm1(-drop) / drop if drop else value, 0.0
