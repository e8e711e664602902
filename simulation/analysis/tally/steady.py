"""Totals for averages over time and over customers, in slices of one long run."""

from typing import Any

import numpy as np

from bmapq.simulation.analysis.tally.adding import add_entries
from bmapq.simulation.engines.kernel_kinds import inlined, outer


@outer
def tally_steady(
    log: Any,
    channels: np.ndarray,
    edges: np.ndarray,
    unit: int,
    done: int,
    ends: np.ndarray,
    mark: Any,
    scratch: np.ndarray,
    totals: np.ndarray,
    elaborate: bool | None,
) -> None:
    """Add the log to the totals.

    Row i closes at the `ends[i]`-th event of the kind `unit` or the one after it (a departure or an
    abandonment; the end of a replication or of a period). `done` of those have happened by the end
    of the log.
    """
    start = np.int64(0)
    while start < log.count:
        stop = min(log.count, start + scratch.shape[1])
        row = totals[mark.row]
        if mark.row < ends.size - 1 and done >= ends[mark.row]:
            stop = _stop_in_row(log.kind[start:stop], unit, ends[mark.row], mark) + start
        for channel in channels:
            add_entries(log, start, stop, channel, edges, scratch, row, elaborate)
        start = stop
    mark.done = done


@inlined
def _stop_in_row(kinds: np.ndarray, unit: int, end: int, mark: Any) -> int:
    """How many of these entries belong to the present row. The mark moves past them."""
    seen, stop = mark.done, kinds.size
    for i in range(kinds.size):
        seen += kinds[i] & 0xFE == unit
    if seen >= end:  # walk back to the event that closes the row
        while seen > end or kinds[stop - 1] & 0xFE != unit:
            stop -= 1
            seen -= kinds[stop] & 0xFE == unit
        mark.row += 1
    mark.done = seen
    return stop
