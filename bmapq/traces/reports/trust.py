"""What to trust in a fit and what not to, in a few sentences."""

import math

from bmapq.model.units import format_time
from bmapq.traces.checks.cautions import load_ranges
from bmapq.traces.checks.findings import STATISTICS, TOLERANCE, Findings, WaitCheck
from bmapq.traces.counts import CountedTrace


def answer(found: Findings) -> str:
    """Two sentences on the scenario's own load."""
    own, load = found.own, f"{found.queue.load:.3g}"
    if found.queue.load >= 1:
        return (
            f"At this log's load of {load} the queue grows without end, so there is no wait to "
            "trust. Check the unit of the service times, or fit with more servers."
        )
    if own is None:
        return (
            "The model follows the log's counts, so trust it for the load and its peaks. "
            "Its waits are unchecked: the requests are too many to replay."
        )
    model, replay = (
        [format_time(own.pair(statistic)[side], 3) for statistic in ("mean", "p99")]
        for side in (1, 0)
    )
    off = [statistic for statistic in ("mean", "p99") if own.parts_in(statistic)]
    verdict = f"do not trust the model's {' or '.join(off)}" if off else "the two agree"
    return (
        f"At load {load} the model gives a mean wait of {model[0]} and a p99 of {model[1]}. "
        f"Replaying the log gives {replay[0]} and {replay[1]}, so {verdict}."
    )


def is_doubtful(found: Findings) -> bool:
    return not found.own or found.own.parts or found.own.parts_in("p99")


def trust(found: Findings) -> list[tuple[str, str]]:
    """(label, sentence) pairs on the other loads, and on luck."""
    waits, items = found.waits, []
    good = [not (check.parts or check.parts_in("p99")) for check in waits]
    if any(good):
        where = load_ranges(waits, good)
        close = f"within {TOLERANCE:.0%} of the replay, or too short to matter"
        items.append(("Trust", f"the mean and p99 wait at {where}: {close}."))
    doubts = [text for statistic in STATISTICS for text in _doubts(waits, statistic)]
    if isinstance(found.trace, CountedTrace):
        doubts.append("a short wait, since counts hide the bursts within an interval")
    else:
        rarest = 10 ** math.floor(math.log10(max(1, len(found.trace) / 10)))
        doubts.append(
            f"tails or losses rarer than 1 in {max(rarest, 2):,}, which the log barely shows"
        )
    items.append(("Do not trust", f"{'; '.join(doubts)}."))
    if found.blocks:
        means, tails = ([getattr(b, name) for b in found.blocks] for name in ("mean", "p99"))
        items.append(
            (
                "Luck",
                f"over {len(means)} parts of the log, the replayed mean wait runs from "
                f"{_span(means)} and the p99 from {_span(tails)}. "
                "Another period may differ as much.",
            )
        )
    return items


def _doubts(waits: tuple[WaitCheck, ...], statistic: str) -> list[str]:
    """Where a statistic is too low, and where too high."""
    found = []
    for word, low in (("too low", True), ("too high", False)):
        pairs = [(check.parts_in(statistic), *check.pair(statistic)) for check in waits]
        off = [parts and (model < real if low else model > real) for parts, real, model in pairs]
        if any(off):
            found.append(f"{word} at {load_ranges(waits, off)}")
    return [f"the {statistic} ({', '.join(found)})"] if found else []


def _span(values: list[float]) -> str:
    return f"{format_time(min(values), 3)} to {format_time(max(values), 3)}"
