"""Totals of each replication's value at a time, a departure, an arrival, or its end."""

import math
from typing import Any

import numpy as np

from bmapq.simulation.analysis.tally import channels as q
from bmapq.simulation.analysis.tally.adding import add_point
from bmapq.simulation.engines.kernel_kinds import inlined, outer
from bmapq.simulation.engines.records import (
    ABANDON,
    AWAY,
    BUSY,
    DEPARTURE,
    END,
    REACHED,
    ROUNDING,
    START,
    STRANDED,
    VACATION,
)


@outer
def tally_points(
    log: Any,
    channels: np.ndarray,
    edges: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    mark: Any,
    totals: np.ndarray,
) -> None:
    """Add the log to the totals.

    The channels of clock c are `firsts[c]` up to `firsts[c + 1]`. Row i closes with replication
    `ends[i]`.
    """
    timed, counted = channels[: firsts[1]], channels[firsts[1] : firsts[2]]
    waits, at_end = channels[firsts[2] : firsts[3]], channels[firsts[3] : firsts[4]]
    clock, departures, leading = mark.clock, mark.departures, mark.leading
    by_time, by_departure, row = mark.times_read, mark.departures_read, mark.row
    for i in range(log.count):
        kind = log.kind[i]
        if leading:
            leading = kind != START
            continue
        clock += log.gap[i]
        while by_time < timed.size:
            channel = timed[np.uint64(by_time)]
            if channel.when * (1 + ROUNDING) >= clock and kind != END:
                break
            add_point(_state(log, i, channel, clock, departures), channel, edges, totals, row)
            by_time += 1
        departures += kind == DEPARTURE
        while by_departure < counted.size and counted[by_departure].when == departures:
            channel = counted[by_departure]
            x = clock if channel.quantity == q.TIME else log.level[i] - 1.0
            add_point(x, channel, edges, totals, row)
            by_departure += 1
        if waits.size and (kind == BUSY or kind == ABANDON):  # noqa: SIM109
            _add_wait(log, i, waits, edges, mark, totals, row)
        if kind == END:
            for channel in at_end:
                x = clock if log.value[i] == REACHED else math.inf
                add_point(x, channel, edges, totals, row)
            unread = by_departure < counted.size or mark.arrivals_read < waits.size
            mark.unfinished += unread or log.value[i] == STRANDED
            mark.done += 1
            row += mark.done == ends[row]
            clock, leading = 0.0, mark.has_lead_in
            departures = by_time = by_departure = mark.services = mark.arrivals_read = 0
    mark.clock, mark.departures, mark.leading = clock, departures, leading
    mark.times_read, mark.departures_read, mark.row = by_time, by_departure, row


@inlined
def _state(log: Any, i: int, channel: Any, clock: float, departures: int) -> float:
    """The channel's quantity at its time, which lies in the stretch that ends at `clock`."""
    quantity = channel.quantity
    if quantity == q.CUSTOMERS:
        return 1.0 * log.level[i]
    if quantity < q.CUSTOMERS:
        return 1.0 * log.servers[quantity, i]
    if quantity == q.WAITING:
        return 1.0 * (log.level[i] - log.servers[BUSY, i])
    if quantity == q.SERVER:
        return 1.0 * (VACATION if log.server[i] == AWAY else log.server[i])
    if quantity == q.WORKLOAD:
        busy = log.servers[BUSY, i] if channel.pooled else log.server[i] == BUSY
        return log.work[i] + max(clock - channel.when, 0.0) * busy
    return 1.0 * departures


@inlined
def _add_wait(
    log: Any, i: int, waits: np.ndarray, edges: np.ndarray, mark: Any, totals: np.ndarray, row: int
) -> None:
    """A customer has stopped waiting. One who abandons adds nothing to its channels."""
    mark.services += 1
    number = log.number[i] if mark.numbered else mark.services - mark.backlog
    low, high = 0, waits.size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if waits[middle].when < number else (low, middle)
    while low < waits.size and waits[low].when == number:
        if log.kind[i] == BUSY:
            add_point(log.value[i], waits[low], edges, totals, row)
        mark.arrivals_read += 1
        low += 1
