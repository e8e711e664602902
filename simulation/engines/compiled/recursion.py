"""The long run of a plain M/G/c queue, without an event loop.

An event loop spends half its time on one branch that no processor can predict: is the next event
an arrival or a departure? In a plain queue every departure follows from the arrivals by a
recursion (Lindley, "The theory of queues with a single server"; Kiefer and Wolfowitz, "On the
theory of queues with many servers"), and the two sorted lists can be merged without a branch. The
variates are those of the event loops, and the log is a brief one.
"""

import math
from typing import Any

import numpy as np

from bmapq.compiling import compiled
from bmapq.simulation.engines.compiled import calendar
from bmapq.simulation.engines.compiled.steps import index
from bmapq.simulation.engines.kernel_kinds import inner
from bmapq.simulation.engines.records import (
    ARRIVAL,
    BUSY,
    DEPARTURE,
    IDLE,
    LOG_LENGTH,
    NO_WAIT,
    PERIOD,
    record_type,
)

# The rows of `times`. The first three are in the order of departure, and are also the columns of
# `servers`, for each one's latest customer. The others are in the order of arrival. Column 0 is a
# customer who has left.
DEPARTURES, WAITS, SOJOURNS, ARRIVALS, SERVICES = range(5)
PROGRESS = record_type(
    [
        *[("arrivals", "i8"), ("departures", "i8")],  # how many are in `times`
        *[("arrived", "i8"), ("departed", "i8")],  # how many of those have been logged
        ("now", "f8"),  # the time of the latest entry
        ("period_ends", "f8"),
        ("latest", "f8"),  # arrival, which lies on this stair of the timetable,
        *[("stair", "i8"), ("zero", "f8")],  # in the period that began at this time
    ]
)
FLOATS = np.array([0.0, 1.0])  # False and True, in a form that the compiler will not branch on


@compiled
def drop_departed(at: Any, times: np.ndarray, tree: np.ndarray, servers: np.ndarray) -> None:
    """Move those still present to the front, and count time from the latest entry."""
    gone, now = at.departed - 1, at.now
    for row in range(SERVICES):
        shift = now if row in (ARRIVALS, DEPARTURES) else 0.0
        for n in range(at.arrivals - gone):
            times[row, n] = times[row, index(n + gone)] - shift
    at.arrivals, at.departures = at.arrivals - gone, at.departures - gone
    at.arrived, at.departed = at.arrived - gone, 1
    at.now, at.period_ends = 0.0, at.period_ends - now
    at.latest, at.zero = at.latest - now, at.zero - now
    for server in range(len(servers)):
        servers[server, DEPARTURES] -= now
        calendar.enter(tree, server, max(servers[server, DEPARTURES], 0.0))


@compiled
def add_arrivals(at: Any, gaps: np.ndarray, mean: float, timetable: np.ndarray) -> None:
    """Turn unit exponential gaps into times of arrival, at the rates of the timetable."""
    time, done = at.latest, 0
    while done < gaps.size:
        stair = timetable[at.stair]
        change, pace = at.zero + stair.ends, mean / stair.factor if stair.factor else math.inf
        while done < gaps.size and time + gaps[index(done)] * pace < change:
            gaps[index(done)] = time = time + gaps[index(done)] * pace
            done += 1
        if done < gaps.size:
            gaps[done], time = max(gaps[done] - (change - time) / pace, 0.0), change
            at.stair += 1
            if at.stair == timetable.size:
                at.stair, at.zero = 0, change
    at.latest = time


@compiled
def serve(at: Any, count: int, times: np.ndarray, tree: np.ndarray, servers: np.ndarray) -> None:
    """Each new customer takes the server that is free first.

    Of several servers, the customer that this one had is then known to be the next to leave.
    """
    arrivals, services = times[ARRIVALS][at.arrivals :], times[SERVICES][at.arrivals :]
    departures, waits = times[DEPARTURES][at.departures :], times[WAITS][at.departures :]
    sojourns, free, known = times[SOJOURNS][at.departures :], servers[0, DEPARTURES], 0
    if len(servers) == 1:
        for n in range(count):
            start, service = max(arrivals[n], free), services[n]
            free, wait = start + service, start - arrivals[n]
            departures[n], waits[n], sojourns[n] = free, wait, wait + service
        servers[0, DEPARTURES], known = free, count
    else:
        for n in range(count):
            server, place = index(calendar.earliest(tree)[1]), index(known)
            departures[place] = free = servers[server, DEPARTURES]
            waits[place], sojourns[place] = servers[server, WAITS], servers[server, SOJOURNS]
            known += servers[server, WAITS] != NO_WAIT
            start, service = max(arrivals[n], free), services[n]
            servers[server, DEPARTURES] = free = start + service
            servers[server, WAITS] = wait = start - arrivals[n]
            servers[server, SOJOURNS] = wait + service
            calendar.enter(tree, np.int64(server), free)
    at.arrivals, at.departures = at.arrivals + count, at.departures + known


@compiled
def merge(at: Any, times: np.ndarray, most: int, period: float, work: bool, log: Any) -> int:
    """Log what is known, up to `most` departures, or periods if there are any; say how many."""
    before, periods = at.departed, 0
    last = at.departures if period < math.inf else min(at.departures, before + most)
    while periods < most:
        count = min(at.arrivals - at.arrived, last - at.departed, LOG_LENGTH - 2 - log.count)
        if count <= 0:
            break
        if _merge_events(at, times, count, work, log) < count:
            entry, level = log.count, at.arrived - at.departed
            log.gap[entry], log.level[entry] = at.period_ends - at.now, level
            log.kind[entry], log.server[entry] = PERIOD, BUSY if level else IDLE
            log.work[entry] = max(times[DEPARTURES, at.arrived - 1] - at.period_ends, 0.0)
            log.value[entry], log.count = 0.0, entry + 1
            at.now, at.period_ends, periods = at.period_ends, at.period_ends + period, periods + 1
    waits, logged = times[WAITS][before : at.departed], log.waits
    for n in range(waits.size):
        logged[n] = waits[n]
    return periods if period < math.inf else at.departed - before


@inner
def _merge_events(at: Any, times: np.ndarray, count: int, work: bool, log: Any) -> int:
    """Log so many arrivals and departures, but none past the period's end; say how many.

    Times are compared, and chosen between, as integers: those take no branch.
    """
    arrivals, departures, sojourns = times[ARRIVALS], times[DEPARTURES], times[SOJOURNS]
    i, j, first = at.arrived, at.departed, log.count
    now, period_ends, entry = at.now, _bits(at.period_ends), first
    while entry < first + count:
        arrival, departure = _bits(arrivals[index(i)]), _bits(departures[index(j)])
        if min(arrival, departure) > period_ends:
            break
        time, leaves, k = _float(min(arrival, departure)), departure < arrival, index(entry)
        log.gap[k], log.level[k], now = time - now, i - j, time
        log.kind[k], log.server[k] = ARRIVAL + (DEPARTURE - ARRIVAL) * leaves, IDLE * (i == j)
        log.value[k] = sojourns[index(j)] * FLOATS[index(leaves)] + FLOATS[index(not leaves)]
        if work:
            log.work[k] = max(departures[index(i - 1)] - time, 0.0)
        i, j, entry = i + 1 - leaves, j + leaves, entry + 1
    at.arrived, at.departed, at.now, log.count = i, j, now, entry
    return entry - first


@compiled(inline="always")
def _bits(time: float) -> Any:
    return np.float64(time).view(np.int64)


@compiled(inline="always")
def _float(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)
