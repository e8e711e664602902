"""Totals over windows of time, which may overlap.

The bounds of all windows cut time into pieces, each (cuts[j - 1], cuts[j]]. An entry is added only
to the channels that cover its piece, so a thousand windows side by side cost what one does. A wait
or a sojourn belongs to the piece in which its customer arrived.
"""

from typing import Any, NamedTuple

import numpy as np

from bmapq.simulation.analysis.tally.adding import add_entries, add_point
from bmapq.simulation.engines.kernel_kinds import inlined, outer
from bmapq.simulation.engines.records import BUSY, DEPARTURE, END, NOTHING, ROUNDING, START

BY_TIME, BY_WAIT, BY_SOJOURN = range(3)


class Pieces(NamedTuple):
    """`members[firsts[3 j + k] : firsts[3 j + k + 1]]` are piece j's channels of the k-th sort."""

    cuts: np.ndarray
    firsts: np.ndarray
    members: np.ndarray


@outer
def tally_windows(
    log: Any,
    channels: np.ndarray,
    edges: np.ndarray,
    pieces: Pieces,
    ends: np.ndarray,
    mark: Any,
    scratch: np.ndarray,
    totals: np.ndarray,
    elaborate: bool | None,
) -> None:
    """Add the log to the totals, and spoil it. Row i closes with replication `ends[i]`."""
    start = np.int64(0)
    while start < log.count:
        if mark.leading:
            mark.leading, start = log.kind[start] != START, start + 1
            continue
        limit = min(log.count, start + scratch.shape[1])
        stop = _read_piece(log, start, limit, channels, edges, pieces, mark, totals)
        crosses = stop == start
        if crosses:  # the stretch passes a bound, so its first part is added as an entry of its own
            gap, kind, work = log.gap[start], log.kind[start], log.work[start]
            part = max(pieces.cuts[mark.piece] - mark.clock, 0.0)
            log.gap[start], log.kind[start] = part, NOTHING
            log.work[start] += (gap - part) * log.servers[BUSY, start]
        for member in range(pieces.firsts[3 * mark.piece], pieces.firsts[3 * mark.piece + 1]):
            channel, row = channels[pieces.members[member]], totals[mark.row]
            add_entries(log, start, stop + crosses, channel, edges, scratch, row, elaborate)
        if crosses:
            log.gap[start], log.kind[start], log.work[start] = gap - part, kind, work
            mark.clock, mark.piece = mark.clock + part, mark.piece + 1
        elif log.kind[stop - 1] == END:
            mark.done += 1
            mark.row += mark.done == ends[mark.row]
            mark.clock, mark.piece, mark.leading = 0.0, 0, mark.has_lead_in
        start = stop


@inlined
def _read_piece(
    log: Any,
    start: int,
    limit: int,
    channels: np.ndarray,
    edges: np.ndarray,
    pieces: Pieces,
    mark: Any,
    totals: np.ndarray,
) -> int:
    """Go as far as the present piece does, adding waits and sojourns, and say where that is."""
    cuts, firsts, members = pieces
    clock, bound, piece = mark.clock, cuts[mark.piece] * (1 + ROUNDING), max(mark.piece, 1)
    while start < limit and clock + log.gap[start] <= bound:
        kind, value = log.kind[start], log.value[start]
        clock, start = clock + log.gap[start], start + 1
        if kind == END:
            break
        arrived = clock - value
        if ((kind == BUSY) | (kind == DEPARTURE)) & (arrived > ROUNDING * clock):
            if not cuts[piece - 1] < arrived <= cuts[piece]:
                piece = _piece_of(cuts, arrived)
            which = np.uint64(3 * piece + BY_WAIT + (kind == DEPARTURE))
            for member in range(firsts[which], firsts[which + np.uint64(1)]):
                add_point(value, channels[members[member]], edges, totals, mark.row)
    mark.clock = clock
    return start


@inlined
def _piece_of(cuts: np.ndarray, time: float) -> int:
    base, count = 0, cuts.size
    while count > 1:
        half = count >> 1
        base += half * (cuts[np.uint64(base + half - 1)] < time)
        count -= half
    return base
