"""Plain warnings about a fit, the gravest first."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bmapq.model.units import format_time
from bmapq.traces.checks.comparison import Replay
from bmapq.traces.checks.findings import NEGLIGIBLE, TOLERANCE, Findings, WaitCheck
from bmapq.traces.counts import CountedTrace
from bmapq.traces.fitter.slow_rate import slow_rate
from bmapq.traces.plausibility import COARSE_CLOCK, WARNING
from bmapq.traces.trace import format_rate

_FEW_ARRIVALS = 1000


def cautions(found: Findings, replay: Replay | None) -> tuple[str, ...]:
    """``replay`` is None for counts too large to be replayed."""
    return (*_of_the_load(found), *_of_the_model(found), *_of_the_trace(found, replay))


def load_ranges(waits: tuple[WaitCheck, ...], chosen: list[bool]) -> str:
    """The loads of the checks chosen, as in "loads 0.1 to 0.45 and 0.9"."""
    edges = np.flatnonzero(np.diff([0, *chosen, 0]))
    runs = [
        f"{waits[first].load:.3g}" + (f" to {waits[end - 1].load:.3g}" if end - first > 1 else "")
        for first, end in zip(edges[::2], edges[1::2], strict=True)
    ]
    listed = " and ".join(filter(None, [", ".join(runs[:-1]), runs[-1]]))
    return f"load{'s' * (sum(chosen) > 1)} {listed}"


def _of_the_load(found: Findings) -> Iterator[str]:
    queue = found.queue
    count = queue.servers.count
    if queue.load >= 1:
        who = f"{count:,} servers" if count > 1 else "one server"
        yield (
            f"The scenario's load is {queue.load:.3g}: {who} cannot keep up, so it has no steady "
            "state without a buffer. Check the unit of the service times, or give --servers: "
            f"it takes at least {math.floor(queue.load * count) + 1:,}."
        )
    elif found.slow_rate and (peak := queue.load * found.slow_rate.factors.max()) >= 1:
        yield (
            f"At the schedule's peak the load is {peak:.3g}, so a backlog builds up there whatever "
            "the bursts. bmapq transient shows how long it lasts."
        )


def _of_the_model(found: Findings) -> Iterator[str]:
    waits, own = found.waits, found.own
    for statistic in ("mean", "p99", "median"):
        refused = [math.isnan(check.pair(statistic)[1]) for check in waits]
        if any(refused):
            yield f"The solver gives no {statistic} wait at {load_ranges(waits, refused)}."
        off = [c.parts_in(statistic) and not nan for c, nan in zip(waits, refused, strict=True)]
        if any(off):
            parted = [check for check, is_off in zip(waits, off, strict=True) if is_off]
            shown = min(parted, key=lambda check: abs(check.load - (own or check).load))
            replayed, predicted = (format_time(value, 3) for value in shown.pair(statistic))
            where = f"at {load_ranges(waits, off)}"
            example = f"at load {shown.load:.3g} " * (len(parted) > 1)
            yield (
                f"The model's {statistic} wait is more than {TOLERANCE:.0%} off the replay's "
                f"{where}: {example}it gives {predicted} against {replayed}. "
                "Do not rely on it there; replay the trace instead (bmapq simulate --trace)."
            )
    if parted_gaps := [check for check in found.gaps if check.parts]:
        places = "; ".join(
            f"{check.predicted:.2%} over {format_time(check.gap, 3)} against {check.observed:.2%}"
            for check in parted_gaps
        )
        yield (
            f"The model's long gaps differ from the trace's: {places}. "
            "Confirm a keep-alive of about that length by replay."
        )


def _of_the_trace(found: Findings, replay: Replay | None) -> Iterator[str]:
    trace = found.trace
    for notice in trace.notices:
        if notice.startswith(WARNING):
            yield f"The log may be misread: {notice.removeprefix(WARNING)}."
        elif COARSE_CLOCK in notice:
            yield (
                "The log's clock is too coarse for its service times, so requests seem to come in "
                "batches and the waits are too long. Give --spread."
            )
    if isinstance(trace, CountedTrace):
        yield (
            "The log holds only counts, so bursts within an interval are unknown and the model has "
            "none. Real waits are probably longer."
        )
    if len(trace) < _FEW_ARRIVALS:
        yield f"{len(trace):,} arrivals are few: another such trace may behave quite otherwise."
        return
    if not found.slow_rate:
        yield from _of_slow_changes(found)
    if replay and found.queue.load < 1:
        yield from _of_luck(found)
        yield from _of_the_order(replay, found.queue.load)


def _of_slow_changes(found: Findings) -> Iterator[str]:
    slow, rates = slow_rate(found.trace), np.array(found.description.period_rates)
    change = "drifts" if found.description.drifts else ""
    if slow.repeats and slow.factors.max() > 1.5 * slow.factors.min():
        change, rates = (
            f"cycles every {format_time(slow.period, 3)}",
            found.trace.rate * slow.factors,
        )
    if change:
        yield (
            f"The rate {change} between {format_rate(rates.min())} and {format_rate(rates.max())}, "
            "and the model cannot say when it is high. --schedule separates that from the bursts."
        )


def _of_luck(found: Findings) -> Iterator[str]:
    means = [block.mean for block in found.blocks]
    negligible = NEGLIGIBLE["mean"] * found.queue.service.mean
    if means and max(means) > 3 * min(means) + negligible:
        low, high = format_time(min(means), 3), format_time(max(means), 3)
        yield (
            f"At load {found.queue.load:.3g} the replayed mean wait is {low} in one part of the "
            f"trace and {high} in another. Another period may differ as much."
        )


def _of_the_order(replay: Replay, load: float) -> Iterator[str]:
    if not isinstance(replay.services, np.ndarray):
        return
    random, wait = np.random.default_rng(0), replay.waits(load).mean()
    shuffled = [
        replace(replay, services=random.permutation(replay.services)).waits(load).mean()
        for _ in range(5)
    ]
    negligible = NEGLIGIBLE["mean"] * replay.service_time(load)
    if not 0.7 * min(shuffled) - negligible <= wait <= 1.3 * max(shuffled) + negligible:
        yield (
            "The order of the service times matters: shuffled, they give a mean wait of "
            f"{format_time(float(np.mean(shuffled)), 3)} instead of {format_time(wait, 3)}. The "
            "model draws them independently and its arrivals make up the difference, so keep its "
            "service law."
        )
