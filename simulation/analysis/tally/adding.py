"""Adding observations to a row of totals."""

import math
from typing import Any

import numpy as np

from bmapq.simulation.analysis.tally.channels import (
    BUSY_PERIOD,
    CUSTOMERS,
    SOJOURN,
    THROUGHPUT,
    WAIT,
    WORKLOAD,
)
from bmapq.simulation.analysis.tally.observing import (
    observe,
    observe_falls,
    total_busy_periods,
    total_values,
    total_workload,
    transform,
)
from bmapq.simulation.engines.kernel_kinds import inlined, inner, summing
from bmapq.simulation.engines.records import BUSY, DEPARTURE

FEW_EDGES = 12  # up to which a vectorized pass for each cell beats a search for each value
BUCKET_SHIFT = 45  # leaves 128 buckets between powers of two
SCRATCH_SHAPE = (5, 1000)  # short enough to stay in the fastest cache


def elaborate_in(channels: np.ndarray) -> bool | None:
    """True if some channel needs more than two powers and a few cells of plain values.

    The usual means and shares do not. That gives None, for which the rest is not even compiled.
    """
    falling = (channels["quantity"] == WORKLOAD) & (channels["pooled"] | ~channels["mean_only"])
    many = (channels["powers"] > 2) | (channels["edges"] > FEW_EDGES)
    return bool((falling | many | (channels["decay"] >= 0)).any()) or None


@inlined
def add_entries(
    log: Any,
    start: int,
    stop: int,
    channel: Any,
    edges: np.ndarray,
    scratch: np.ndarray,
    row: np.ndarray,
    elaborate: bool | None,
) -> None:
    """Add what the log's entries from `start` to `stop` say of the channel's quantity."""
    if _add_in_one_pass(log, start, stop, channel, edges, row):
        return
    count = observe(log, start, channel, scratch[0][: stop - start], scratch[1])
    x, w = scratch[0][:count], scratch[1][:count]
    if elaborate is None:
        _add_two_powers(x, w, channel, row)
        if channel.edges:
            _scan_cells(x, w, channel, edges, row)
        return
    falls, falling = scratch[2][:count], channel.quantity == WORKLOAD
    if falling:
        observe_falls(log, start, channel.pooled, falls)
    elif channel.decay >= 0 or channel.powers > 2:
        falls.fill(0.0)
    if channel.decay >= 0:
        transform(channel.decay, x, w, falls)
    if falling or channel.powers > 2:
        _add_powers_of_falls(x, w, falls, scratch[3:], channel, row)
    else:
        _add_two_powers(x, w, channel, row)
    if channel.edges and falling:
        _add_falls_to_cells(x, w, falls, channel, edges, row)
    elif channel.edges > FEW_EDGES:
        x = x[: _squeeze(x, w) if count == stop - start else count]
        if channel.buckets:
            _look_up_cells(x, w, scratch[3], channel, edges, row)
        else:
            _search_cells(x, w, scratch[3], channel, edges, row)
    elif channel.edges:
        _scan_cells(x, w, channel, edges, row)


@inner
def _add_in_one_pass(
    log: Any, start: int, stop: int, channel: Any, edges: np.ndarray, row: np.ndarray
) -> bool:
    """Add the channel straight from the log's columns, if it is one of those that can be."""
    quantity = channel.quantity
    if quantity == CUSTOMERS and channel.powers == 2 and channel.decay < 0 and channel.edges <= 2:
        _add_two_powers(log.level[start:stop], log.gap[start:stop], channel, row)
        if channel.edges:
            _add_three_cells(log.level[start:stop], log.gap[start:stop], channel, edges, row)
        return True
    if not channel.mean_only:
        return False
    if quantity == BUSY_PERIOD:
        weight, total = total_busy_periods(log, start, stop, channel)
    elif quantity == WORKLOAD and not channel.pooled:
        weight, total = total_workload(log, start, stop)
    elif quantity == SOJOURN or (quantity == WAIT and not log.brief):
        weight, total = total_values(log, start, stop, BUSY if quantity == WAIT else DEPARTURE)
    else:
        return False
    row[channel.column] += weight
    row[channel.column + 1] += total
    return True


@summing
def _add_two_powers(x: np.ndarray, w: np.ndarray, channel: Any, row: np.ndarray) -> None:
    origin = channel.origin
    weight = first = second = 0.0
    if channel.quantity >= THROUGHPUT:
        for i in range(x.size):
            weight, first = weight + w[i], first + x[i]
    else:
        for i in range(x.size):
            term = w[i] * (x[i] - origin)
            weight, first, second = weight + w[i], first + term, second + term * (x[i] - origin)
    row[channel.column] += weight
    row[channel.column + 1] += first
    row[channel.column + 2] += second


@summing
def _add_powers_of_falls(
    x: np.ndarray,
    w: np.ndarray,
    falls: np.ndarray,
    spare: np.ndarray,
    channel: Any,
    row: np.ndarray,
) -> None:
    """An even fall from b to a has mean k-th power (a^k + a^(k-1) b + ... + b^k) / (k + 1)."""
    origin, weight, powers, sums = channel.origin, 0.0, spare[0], spare[1]
    for i in range(x.size):
        powers[i] = sums[i] = w[i]
        weight += w[i]
    row[channel.column] += weight
    for order in range(1, channel.powers + 1):
        total = 0.0
        for i in range(x.size):
            powers[i] *= x[i] - origin
            sums[i] = sums[i] * (x[i] - origin + falls[i]) + powers[i]
            total += sums[i]
        row[channel.column + order] += total / (order + 1)


@inlined
def _cell(edges: np.ndarray, first: int, count: int, x: float) -> int:
    """How many of `count` edges, from `first`, lie below x."""
    base = first
    while count > 1:
        half = count >> 1
        base += half * (edges[np.uint64(base + half - 1)] < x)
        count -= half
    return base - first + (edges[np.uint64(base)] < x)


@inner
def _add_falls_to_cells(
    x: np.ndarray,
    w: np.ndarray,
    falls: np.ndarray,
    channel: Any,
    edges: np.ndarray,
    row: np.ndarray,
) -> None:
    cells, first, count = channel.column + channel.powers + 1, channel.first_edge, channel.edges
    for i in range(x.size):
        if not w[i]:
            continue
        at, left, pace = x[i], falls[i], w[i] / falls[i] if falls[i] else 0.0
        cell = _cell(edges, first, count, at)
        while cell < count and edges[first + cell] - at < left:
            inside = edges[first + cell] - at
            row[cells + cell] += inside * pace
            at, left, cell = at + inside, left - inside, cell + 1
        row[cells + cell] += left * pace if pace else w[i]


@inlined
def _squeeze(x: np.ndarray, w: np.ndarray) -> np.int64:
    """Move the observations that have weight to the front, and count them."""
    count = np.uint64(0)
    weights = w.view(np.int64)  # which are quicker to compare with 0
    for i in range(x.size):
        weight = weights[i]
        x[count], weights[count] = x[i], weight
        count += np.uint64(weight > 0)
    return np.int64(count)


def guide_table(edges: np.ndarray) -> tuple[np.ndarray, int, int]:
    """For each bucket of values, the first cell that it touches; their count; the first's number.

    A value's bucket is its leading bits (Chen and Asau's indexed search). After the buckets come
    the edges again, closed by infinity. The table is empty where it would not help.
    """
    if len(edges) <= FEW_EDGES or edges[0] < 0:
        return np.empty(0), 0, 0
    buckets = np.maximum(edges, edges[-1] * 2.0**-40).view(np.int64) >> BUCKET_SHIFT
    buckets[0] = max(buckets[0], buckets[1] - 1)
    starts = np.searchsorted(buckets, np.arange(buckets[0], buckets[-1] + 2))
    if np.diff(starts).max() > FEW_EDGES:
        return np.empty(0), 0, 0
    return np.r_[starts, edges, np.inf], len(starts), int(buckets[0])


@inner
def _look_up_cells(
    x: np.ndarray,
    w: np.ndarray,
    spare: np.ndarray,
    channel: Any,
    edges: np.ndarray,
    row: np.ndarray,
) -> None:
    guide, cells = edges[channel.guide :], row[channel.column + channel.powers + 1 :]
    own = guide[channel.buckets :]
    first, last = channel.first_bucket, channel.buckets - 1
    bits, found = x.view(np.int64), spare.view(np.uint64)[: x.size]
    for i in range(found.size):
        found[i] = guide[np.uint64(min(max((bits[i] >> BUCKET_SHIFT) - first, 0), last))]
    for i in range(found.size):
        cell = found[i] + np.uint64(own[found[i]] < x[i])  # one step without a branch
        while own[cell] < x[i]:
            cell += np.uint64(1)
        cells[cell] += w[i]


@inner
def _search_cells(
    x: np.ndarray,
    w: np.ndarray,
    spare: np.ndarray,
    channel: Any,
    edges: np.ndarray,
    row: np.ndarray,
) -> None:
    cells, first, count = channel.column + channel.powers + 1, channel.first_edge, channel.edges
    bases = spare.view(np.uint64)[: x.size]
    bases.fill(first)
    while count > 1:  # all the searches in step, so that none waits for another
        half = np.uint64(count >> 1)
        for i in range(bases.size):
            bases[i] += half * np.uint64(edges[bases[i] + half - np.uint64(1)] < x[i])
        count -= count >> 1
    for i in range(bases.size):
        row[np.uint64(cells - first) + bases[i] + np.uint64(edges[bases[i]] < x[i])] += w[i]


@summing
def _add_three_cells(
    x: np.ndarray, w: np.ndarray, channel: Any, edges: np.ndarray, row: np.ndarray
) -> None:
    """The cells of one or two edges, which are those of one probability."""
    cells = channel.column + channel.powers + 1
    low, high = edges[channel.first_edge], edges[channel.first_edge + channel.edges - 1]
    below = between = above = 0.0
    for i in range(x.size):
        below += w[i] if x[i] <= low else 0.0
        between += w[i] if (low < x[i]) & (x[i] <= high) else 0.0
        above += w[i] if x[i] > high else 0.0
    row[cells] += below
    row[cells + 1] += between
    row[cells + channel.edges] += above


@summing
def _scan_cells(
    x: np.ndarray, w: np.ndarray, channel: Any, edges: np.ndarray, row: np.ndarray
) -> None:
    cells, first, count = channel.column + channel.powers + 1, channel.first_edge, channel.edges
    for cell in range(count + 1):
        low = edges[first + cell - 1] if cell else -math.inf
        high = edges[first + cell] if cell < count else math.inf
        total = 0.0
        for i in range(x.size):
            total += w[i] * ((low < x[i]) & (x[i] <= high))
        row[cells + cell] += total


@inlined
def add_point(x: float, channel: Any, edges: np.ndarray, totals: np.ndarray, row: int) -> None:
    """Add one observation of weight 1."""
    if channel.decay >= 0:
        x = math.exp(-channel.decay * x) if channel.decay else 1.0
    column, term = np.uint64(channel.column), 1.0
    for _ in range(channel.powers + 1):
        totals[np.uint64(row), column] += term
        column += np.uint64(1)
        term *= x - channel.origin
    if channel.edges:
        cell = _cell(edges, channel.first_edge, channel.edges, x)
        totals[np.uint64(row), column + np.uint64(cell)] += 1.0
