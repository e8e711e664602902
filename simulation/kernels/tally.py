"""Running totals from an event log, so that memory does not grow with the run.

A channel follows one quantity (at one time, departure or arrival, if it is transient). Its columns
in a row of totals are the weight of its observations, their weighted powers from the first up, and,
if it has edges, the weight in each cell (edges[j - 1], edges[j]] and beyond the last edge.
The totals have one row for each slice of the run.
"""

import math

import numpy as np

from bmapq.compiling import compiled
from bmapq.simulation.kernels.records import (
    ARRIVAL,
    AWAY,
    BUSY,
    DEPARTURE,
    END,
    LOSS,
    ROUNDING,
    VACATION,
)

QUANTITIES = (
    *("customers", "server", "workload", "wait", "sojourn", "customers_at_departure"),
    *("customers_at_arrival", "loss_probability", "busy_period", "busy_period_customers"),
    *("throughput", "departures", "time"),
)
(
    CUSTOMERS, SERVER, WORKLOAD, WAIT, SOJOURN, AT_DEPARTURE, AT_ARRIVAL, LOST, BUSY_PERIOD,
    BUSY_CUSTOMERS, THROUGHPUT, DEPARTURES, TIME,
) = range(len(QUANTITIES))  # fmt: skip

# Transient channels are sorted by clock, then by `when`. "end" is the end of the replication.
CLOCKS = ("t", "departure", "arrival", "end")

CHANNEL = np.dtype(
    [
        ("quantity", "i8"),
        ("when", "f8"),
        ("powers", "i8"),  # at least 2
        ("first_edge", "i8"),
        ("edges", "i8"),
        ("column", "i8"),
    ]
)

# Where the reading stands between one log and the next.
BOOKMARK = np.dtype(
    [
        ("done", "i8"),  # departures, or replications if they end
        ("row", "i8"),
        ("open", "f8", (2,)),  # the length and the size of the busy period under way
        ("clock", "f8"),
        ("departures", "i8"),
        ("services", "i8"),
        ("passed", "i8", (len(CLOCKS),)),  # channels of each clock already read
        ("unfinished", "i8"),  # replications that ended before all their channels were read
    ]
)


@compiled
def observe(
    log: np.ndarray, quantity: int, carried: np.ndarray, x: np.ndarray, w: np.ndarray
) -> int:
    """Put the log's observations of a quantity in `x`, their weights in `w`; return how many.

    Every candidate is written, and the count moves on only past those that are wanted: that is
    faster than a branch on the kind of event. For the workload, `x` is its value at the end of a
    stretch, and `w` is negative if it fell during the stretch.
    """
    count = np.uint64(0)
    if quantity == CUSTOMERS:
        for event in log:
            x[count], w[count] = event.level, event.gap
            count += np.uint64(event.gap > 0)
    elif quantity in (SERVER, WORKLOAD):
        for event in log:
            server = VACATION if event.server == AWAY else event.server
            x[count] = server if quantity == SERVER else event.work
            w[count] = event.gap * (1 - 2 * ((quantity == WORKLOAD) & (server == BUSY)))
            count += np.uint64(event.gap > 0)
    elif quantity in (WAIT, SOJOURN):
        kind = BUSY if quantity == WAIT else DEPARTURE
        for event in log:
            x[count], w[count] = event.value, 1.0
            count += np.uint64(event.kind == kind)
    elif quantity in (AT_ARRIVAL, AT_DEPARTURE):
        kind, leaving = (ARRIVAL, 0) if quantity == AT_ARRIVAL else (DEPARTURE, 1)
        for event in log:
            x[count], w[count] = event.level - leaving, 1.0
            count += np.uint64(event.kind == kind)
    elif quantity == LOST:
        for event in log:
            x[count], w[count] = event.kind == LOSS, event.value
            count += np.uint64((event.kind == ARRIVAL) | (event.kind == LOSS))
    else:
        which = 0 if quantity == BUSY_PERIOD else 1
        total = carried[which]
        for event in log:
            left = event.kind == DEPARTURE
            total += event.gap * (event.level > 0) if which == 0 else 1.0 * left
            x[count], w[count] = total, 1.0
            closes = left & (event.level == 1)
            count += np.uint64(closes)
            total *= 1.0 - (closes | (event.kind == END))
        carried[which] = total
    return int(count)


@compiled(forceinline=True)
def _cell(edges: np.ndarray, first: int, count: int, x: float) -> int:
    """How many of `count` edges, from `first`, lie below x: a binary search without branches."""
    base = first
    while count > 1:
        half = count >> 1
        base += half * (edges[np.uint64(base + half - 1)] < x)
        count -= half
    return base - first + (edges[np.uint64(base)] < x)


@compiled(fastmath={"reassoc"})
def _add_points(
    x: np.ndarray, w: np.ndarray, channel: np.record, edges: np.ndarray, row: np.ndarray
) -> None:
    column = channel.column
    weight = first = second = 0.0
    for i in range(x.size):
        weight += w[i]
        first += w[i] * x[i]
        second += w[i] * x[i] * x[i]
    row[column] += weight
    row[column + 1] += first
    row[column + 2] += second
    for order in range(3, channel.powers + 1):
        total = 0.0
        for i in range(x.size):
            term = w[i]
            for _ in range(order):
                term *= x[i]
            total += term
        row[column + order] += total
    cells, first_edge, count = column + channel.powers + 1, channel.first_edge, channel.edges
    if count:
        for i in range(x.size):
            row[np.uint64(cells + _cell(edges, first_edge, count, x[i]))] += w[i]


@compiled
def _add_workload(
    x: np.ndarray, w: np.ndarray, channel: np.record, edges: np.ndarray, row: np.ndarray
) -> None:
    """A fall from b to a at unit speed has mean k-th power (a^k + a^(k-1) b + ... + b^k)/(k+1)."""
    column = channel.column
    for order in range(channel.powers + 1):
        total = 0.0
        for i in range(x.size):
            low, high = x[i], x[i] + (abs(w[i]) - w[i]) / 2
            power = terms = 1.0
            for _ in range(order):
                power *= low
                terms = terms * high + power
            total += abs(w[i]) * terms
        row[column + order] += total / (order + 1)
    cells, first_edge, count = column + channel.powers + 1, channel.first_edge, channel.edges
    if count:
        for i in range(x.size):
            at, left = x[i], abs(w[i])
            cell = _cell(edges, first_edge, count, at)
            while w[i] < 0 and cell < count and edges[first_edge + cell] - at < left:
                inside = edges[first_edge + cell] - at
                row[cells + cell] += inside
                at, left, cell = at + inside, left - inside, cell + 1
            row[cells + cell] += left


@compiled
def tally_steady(
    log: np.ndarray,
    channels: np.ndarray,
    edges: np.ndarray,
    unit: int,
    done: int,
    ends: np.ndarray,
    bookmark: np.ndarray,
    x: np.ndarray,
    w: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add the log to the totals of time and customer averages.

    Row i closes at the `ends[i]`-th event of the kind `unit`; `done` of those have happened by
    the end of the log. `x` and `w` are scratch space.
    """
    mark = bookmark[0]
    start = 0
    while start < log.size:
        stop = min(log.size, start + x.size)
        row = totals[mark.row]
        if mark.row < ends.size - 1 and done >= ends[mark.row]:
            seen, last = mark.done, ends[mark.row]
            for i in range(start, stop):
                seen += log[np.uint64(i)].kind == unit
                if seen == last:
                    stop = i + 1
                    mark.row += 1
                    break
            mark.done = seen
        part = log[start:stop]
        for channel in channels:
            if channel.quantity == THROUGHPUT:
                time, departures = 0.0, 0
                for event in part:
                    time += event.gap
                    departures += event.kind == DEPARTURE
                row[channel.column] += time
                row[channel.column + 1] += departures
                continue
            count = observe(part, channel.quantity, mark.open, x, w)
            if channel.quantity == WORKLOAD:
                _add_workload(x[:count], w[:count], channel, edges, row)
            else:
                _add_points(x[:count], w[:count], channel, edges, row)
        start = stop
    mark.done = done


@compiled(forceinline=True)
def _add_point(
    x: float, channel: np.record, edges: np.ndarray, totals: np.ndarray, row: int
) -> None:
    column, term = np.uint64(channel.column), 1.0
    for _ in range(channel.powers + 1):
        totals[np.uint64(row), column] += term
        column += np.uint64(1)
        term *= x
    if channel.edges:
        cell = _cell(edges, channel.first_edge, channel.edges, x)
        totals[np.uint64(row), column + np.uint64(cell)] += 1.0


@compiled
def tally_transient(
    log: np.ndarray,
    channels: np.ndarray,
    edges: np.ndarray,
    firsts: np.ndarray,
    backlog: int,
    ends: np.ndarray,
    bookmark: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add each replication's value on every channel to the totals.

    The channels of clock c are `firsts[c]` up to `firsts[c + 1]`. `backlog` customers are there
    at time 0, and so are served before the first arrival. Row i closes with replication `ends[i]`.
    """
    mark = bookmark[0]
    clock, departures, services, row = mark.clock, mark.departures, mark.services, mark.row
    by_time, by_departure = firsts[0] + mark.passed[0], firsts[1] + mark.passed[1]
    by_arrival = firsts[2] + mark.passed[2]
    for event in log:
        clock += event.gap
        while by_time < firsts[1]:
            channel = channels[np.uint64(by_time)]
            if channel.when * (1 + ROUNDING) >= clock and event.kind != END:
                break
            x = float(event.level)
            if channel.quantity == DEPARTURES:
                x = departures
            elif channel.quantity == SERVER:
                x = VACATION if event.server == AWAY else event.server
            elif channel.quantity == WORKLOAD:
                x = event.work + (max(clock - channel.when, 0.0) if event.server == BUSY else 0.0)
            _add_point(x, channel, edges, totals, row)
            by_time += 1
        departures += event.kind == DEPARTURE
        services += event.kind == BUSY
        while by_departure < firsts[2] and channels[by_departure].when == departures:
            channel = channels[by_departure]
            x = clock if channel.quantity == TIME else event.level - 1.0
            _add_point(x, channel, edges, totals, row)
            by_departure += 1
        if by_arrival < firsts[3] and channels[by_arrival].when == services - backlog:
            _add_point(event.value, channels[by_arrival], edges, totals, row)
            by_arrival += 1
        if event.kind == END:
            if firsts[3] < firsts[4]:
                x = clock if event.value else math.inf
                _add_point(x, channels[firsts[3]], edges, totals, row)
            mark.unfinished += by_departure < firsts[2] or by_arrival < firsts[3]
            mark.done += 1
            row += mark.done == ends[row]
            clock, departures, services = 0.0, 0, 0
            by_time, by_departure, by_arrival = firsts[0], firsts[1], firsts[2]
    mark.clock, mark.departures, mark.services, mark.row = clock, departures, services, row
    mark.passed[0], mark.passed[1] = by_time - firsts[0], by_departure - firsts[1]
    mark.passed[2] = by_arrival - firsts[2]
