"""Running totals from an event log, so that memory does not grow with the run.

A channel follows one quantity (at one time, departure or arrival, if it is transient). Its columns
in a row of totals are the weight of its observations, their weighted powers from the first up, and,
if it has edges, the weight in each cell (edges[j - 1], edges[j]] and beyond the last edge.
The totals have one row for each slice of the run.
"""

import math

import numpy as np

from bmapq.compiling import compiled
from bmapq.simulation.engines.records import (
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

FEW_EDGES = 12  # up to which a vectorized pass for each cell beats a search for each value

CHANNEL = np.dtype(
    [
        ("quantity", "i8"),
        ("when", "f8"),
        ("origin", "f8"),  # powers are taken about this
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
    logs: np.ndarray, start: int, quantity: int, carried: np.ndarray, x: np.ndarray, w: np.ndarray
) -> None:
    """Fill `x` with a quantity's values and `w` with their weights, from entry `start` on.

    An entry that says nothing of the quantity gets weight 0, which is faster than a branch. For
    the workload, `x` is its value at the end of the stretch, and `w` is negative if it was falling.
    """
    log = logs[0]
    gap, value, work = log.gap[start:], log.value[start:], log.work[start:]
    level, server, kind = log.level[start:], log.server[start:], log.kind[start:]
    if quantity == CUSTOMERS:
        for i in range(x.size):
            x[i], w[i] = level[i], gap[i]
    elif quantity == SERVER:
        for i in range(x.size):
            x[i], w[i] = VACATION if server[i] == AWAY else server[i], gap[i]
    elif quantity == WORKLOAD:
        for i in range(x.size):
            x[i], w[i] = work[i], -gap[i] if server[i] == BUSY else gap[i]
    elif quantity in (WAIT, SOJOURN):
        wanted = BUSY if quantity == WAIT else DEPARTURE
        for i in range(x.size):
            x[i], w[i] = value[i], kind[i] == wanted
    elif quantity in (AT_ARRIVAL, AT_DEPARTURE):
        wanted, leaving = (ARRIVAL, 0) if quantity == AT_ARRIVAL else (DEPARTURE, 1)
        for i in range(x.size):
            x[i], w[i] = level[i] - leaving, kind[i] == wanted
    elif quantity == LOST:
        for i in range(x.size):
            x[i], w[i] = kind[i] == LOSS, value[i] * ((kind[i] == ARRIVAL) | (kind[i] == LOSS))
    elif quantity == THROUGHPUT:
        for i in range(x.size):
            x[i], w[i] = kind[i] == DEPARTURE, gap[i]
    else:
        which = 0 if quantity == BUSY_PERIOD else 1
        total = carried[which]
        for i in range(x.size):
            left = kind[i] == DEPARTURE
            total += gap[i] * (level[i] > 0) if which == 0 else 1.0 * left
            closes = left & (level[i] == 1)
            x[i], w[i] = total, closes
            total *= 1.0 - (closes | (kind[i] == END))
        carried[which] = total


@compiled
def _squeeze(x: np.ndarray, w: np.ndarray) -> np.int64:
    """Move the observations that have weight to the front, and count them."""
    count = np.uint64(0)
    for i in range(x.size):
        weight = w[i]
        x[count], w[count] = x[i], weight
        count += np.uint64(weight != 0)
    return np.int64(count)


@compiled(forceinline=True)
def _cell(edges: np.ndarray, first: int, count: int, x: float) -> int:
    """How many of `count` edges, from `first`, lie below x."""
    base = first
    while count > 1:
        half = count >> 1
        base += half * (edges[np.uint64(base + half - 1)] < x)
        count -= half
    return base - first + (edges[np.uint64(base)] < x)


@compiled(fastmath={"reassoc"})
def _add_powers(
    x: np.ndarray, w: np.ndarray, spare: np.ndarray, channel: np.record, row: np.ndarray
) -> None:
    """Add the total weight, and the weighted powers.

    A fall from b to a at unit speed has mean k-th power (a^k + a^(k-1) b + ... + b^k) / (k + 1).
    """
    origin = channel.origin
    weight = first = second = 0.0
    if channel.quantity == THROUGHPUT:
        for i in range(x.size):
            weight, first = weight + w[i], first + x[i]
    elif channel.quantity != WORKLOAD and channel.powers == 2:
        for i in range(x.size):
            term = w[i] * (x[i] - origin)
            weight, first, second = weight + w[i], first + term, second + term * (x[i] - origin)
    else:
        powers, sums = spare[0], spare[1]
        for i in range(x.size):
            powers[i] = sums[i] = abs(w[i])
            weight += abs(w[i])
        for order in range(1, channel.powers + 1):
            total = 0.0
            for i in range(x.size):
                powers[i] *= x[i] - origin
                sums[i] = sums[i] * (x[i] - origin - min(w[i], 0.0)) + powers[i]
                total += sums[i]
            row[channel.column + order] += total / (order + 1)
    row[channel.column] += weight
    row[channel.column + 1] += first
    row[channel.column + 2] += second


@compiled(fastmath={"reassoc"})
def _add_cells(
    x: np.ndarray,
    w: np.ndarray,
    spare: np.ndarray,
    channel: np.record,
    edges: np.ndarray,
    row: np.ndarray,
) -> None:
    cells, first, count = channel.column + channel.powers + 1, channel.first_edge, channel.edges
    if channel.quantity == WORKLOAD:
        for i in range(_squeeze(x, w)):
            at, left = x[i], abs(w[i])
            cell = _cell(edges, first, count, at)
            while w[i] < 0 and cell < count and edges[first + cell] - at < left:
                inside = edges[first + cell] - at
                row[cells + cell] += inside
                at, left, cell = at + inside, left - inside, cell + 1
            row[cells + cell] += left
    elif count > FEW_EDGES:
        bases = spare.view(np.uint64)[: _squeeze(x, w)]
        bases.fill(first)
        while count > 1:  # all the searches in step, so that none waits for another
            half = np.uint64(count >> 1)
            for i in range(bases.size):
                bases[i] += half * np.uint64(edges[bases[i] + half - np.uint64(1)] < x[i])
            count -= count >> 1
        for i in range(bases.size):
            row[np.uint64(cells - first) + bases[i] + np.uint64(edges[bases[i]] < x[i])] += w[i]
    else:
        for cell in range(count + 1):
            low = edges[first + cell - 1] if cell else -math.inf
            high = edges[first + cell] if cell < count else math.inf
            total = 0.0
            for i in range(x.size):
                total += w[i] * ((low < x[i]) & (x[i] <= high))
            row[cells + cell] += total


@compiled
def tally_steady(
    logs: np.ndarray,
    channels: np.ndarray,
    edges: np.ndarray,
    unit: int,
    done: int,
    ends: np.ndarray,
    bookmark: np.ndarray,
    scratch: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add the log to the totals of time and customer averages.

    Row i closes at the `ends[i]`-th event of the kind `unit`; `done` of those have happened by
    the end of the log. `scratch` has four rows, short enough to stay in the fastest cache.
    """
    log, mark = logs[0], bookmark[0]
    start = np.int64(0)
    while start < log.count:
        stop = min(log.count, start + scratch.shape[1])
        row = totals[mark.row]
        if mark.row < ends.size - 1 and done >= ends[mark.row]:
            kinds, seen = log.kind[start:stop], mark.done
            for i in range(kinds.size):
                seen += kinds[i] == unit
            if seen >= ends[mark.row]:  # walk back to the event that closes the row
                while seen > ends[mark.row] or log.kind[stop - 1] != unit:
                    stop -= 1
                    seen -= log.kind[stop] == unit
                mark.row += 1
            mark.done = seen
        x, w = scratch[0][: stop - start], scratch[1][: stop - start]
        for channel in channels:
            observe(logs, start, channel.quantity, mark.open, x, w)
            _add_powers(x, w, scratch[2:], channel, row)
            if channel.edges:
                _add_cells(x, w, scratch[2], channel, edges, row)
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
        term *= x - channel.origin
    if channel.edges:
        cell = _cell(edges, channel.first_edge, channel.edges, x)
        totals[np.uint64(row), column + np.uint64(cell)] += 1.0


@compiled
def tally_transient(
    logs: np.ndarray,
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
    log, mark = logs[0], bookmark[0]
    clock, departures, services, row = mark.clock, mark.departures, mark.services, mark.row
    by_time, by_departure = firsts[0] + mark.passed[0], firsts[1] + mark.passed[1]
    by_arrival = firsts[2] + mark.passed[2]
    for i in range(log.count):
        kind, server = log.kind[i], log.server[i]
        clock += log.gap[i]
        while by_time < firsts[1]:
            channel = channels[np.uint64(by_time)]
            if channel.when * (1 + ROUNDING) >= clock and kind != END:
                break
            x = float(log.level[i])
            if channel.quantity == DEPARTURES:
                x = departures
            elif channel.quantity == SERVER:
                x = VACATION if server == AWAY else server
            elif channel.quantity == WORKLOAD:
                x = log.work[i] + (max(clock - channel.when, 0.0) if server == BUSY else 0.0)
            _add_point(x, channel, edges, totals, row)
            by_time += 1
        departures += kind == DEPARTURE
        services += kind == BUSY
        while by_departure < firsts[2] and channels[by_departure].when == departures:
            channel = channels[by_departure]
            x = clock if channel.quantity == TIME else log.level[i] - 1.0
            _add_point(x, channel, edges, totals, row)
            by_departure += 1
        if by_arrival < firsts[3] and channels[by_arrival].when == services - backlog:
            _add_point(log.value[i], channels[by_arrival], edges, totals, row)
            by_arrival += 1
        if kind == END:
            if firsts[3] < firsts[4]:
                x = clock if log.value[i] else math.inf
                _add_point(x, channels[firsts[3]], edges, totals, row)
            mark.unfinished += by_departure < firsts[2] or by_arrival < firsts[3]
            mark.done += 1
            row += mark.done == ends[row]
            clock, departures, services = 0.0, 0, 0
            by_time, by_departure, by_arrival = firsts[0], firsts[1], firsts[2]
    mark.clock, mark.departures, mark.services, mark.row = clock, departures, services, row
    mark.passed[0], mark.passed[1] = by_time - firsts[0], by_departure - firsts[1]
    mark.passed[2] = by_arrival - firsts[2]
