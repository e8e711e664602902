"""The peak of a curve under a schedule, and the time that it takes to recover.

The intervals come from the simultaneous band. If it holds the true curve, the true peak lies
between the highest point of its lower edge and that of its upper edge, at a time when the upper
edge is at least that high; and the true curve falls below a level after the lower edge does and
before the upper one does. So they have the band's confidence, for the curve on its grid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bmapq.model import Change, NoAnswerError, Queue, Schedule
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.transients.curve import Curve, Distance

_RECOVERING = ("customers", "waiting", "wait", "sojourn", "workload")
_SHORTEST_CALM = 1 / 16  # of a period


@dataclass(frozen=True)
class Peak:
    """A curve's highest `value`, from `low` to `high`, and `when` it is, with its own bounds.

    `low` and `high` are NaN if nothing was simulated.
    """

    value: float
    low: float
    high: float
    when: float
    earliest: float
    latest: float


@dataclass(frozen=True)
class Recovery:
    """The `time` from `after`, when the highest load ends, until a curve is back at `level`.

    It lies from `low` to `high`. A time beyond the last point of the grid is inf.
    """

    time: float
    low: float
    high: float
    after: float
    level: float


@dataclass(frozen=True)
class Aftermath:
    """What follows the highest load: from `after` to `until` the queue heads for `calm`'s state."""

    after: float
    until: float
    calm: Queue

    @classmethod
    def of(cls, queue: Queue) -> Aftermath:
        """Raises `NoAnswerError` if the load never rests for long enough to recover."""
        table = queue.timetable
        top = int(np.flatnonzero(table.factors == table.factors.max())[-1])
        row = min(top + 1, len(table.times) - 1)
        if table.period is None:
            return cls(float(table.times[row]), math.inf, queue.in_the_long_run())
        row = (top + 1) % len(table.times)
        ends = np.append(table.times[1:], table.period)
        after = float(ends[top])
        until = after + float(ends[row] - table.times[row])
        if until - after < _SHORTEST_CALM * table.period:
            raise NoAnswerError("the load keeps changing")
        rest = Schedule([Change(0, float(table.factors[row]), int(table.minimums[row]))])
        return cls(after, until, replace(queue, schedule=rest).in_the_long_run())


def peak_of(curve: Curve) -> Peak | None:
    values = curve.values
    if not curve.in_time or not np.isfinite(values).any():
        return None
    known, top = ~np.isnan(values), int(np.nanargmax(values))
    low = high = math.nan
    if curve.low is not None and curve.high is not None:
        low, high = float(curve.low[known].max()), float(curve.high[known].max())
    if curve.is_exact or curve.high is None:
        possible = values >= values[top] - 2 * np.nanmax(curve.error)
    else:
        possible = known & (curve.high >= low)
    earliest, latest = curve.starts[possible].min(), curve.ends[possible].max()
    return Peak(*map(float, (values[top], low, high, curve.middles[top], earliest, latest)))


def recovery_of(curve: Curve, aftermath: Aftermath | None, within: Distance) -> Recovery | None:
    """None if the curve has no calm value to return to, or the grid ends before it could."""
    watched = curve.in_time and curve.request.metric.quantity in _RECOVERING
    rises = curve.request.metric.statistic in ("mean", "var", "moment", "quantile", "tail")
    if not (aftermath and watched and rises and np.isfinite(curve.steady[0])):
        return None
    later = (curve.starts >= aftermath.after) & (curve.ends <= aftermath.until)
    later &= ~np.isnan(curve.values)
    if not later.any():
        return None
    steady, after = float(curve.steady[0]), aftermath.after
    level, values = steady + within.around(steady), curve.values[later]
    lower, upper = values - curve.error[later], values + curve.error[later]
    if not curve.is_exact and curve.low is not None and curve.high is not None:
        lower, upper = curve.low[later], curve.high[later]
    slack = curve.steady_error * (level / steady if within.relative and steady else 1)
    # A backlog may go on growing for a while, so the fall is looked for from the highest point.
    top = int(np.argmax(values)) if lower.max() > level + slack else 0

    def first_below(heights: np.ndarray, bound: float) -> int | None:
        return next((top + int(i) for i in np.flatnonzero(heights[top:] <= bound)), None)

    starts, middles, ends = (x[later] - after for x in (curve.starts, curve.middles, curve.ends))
    soonest, index, latest = map(
        first_below, (lower, values, upper), (level + slack, level, level - slack)
    )
    time = math.inf if index is None else 0.0
    if index is not None and index > top:
        time = float(np.interp(level, values[[index, index - 1]], middles[[index, index - 1]]))
    low = starts[-1] if soonest is None else starts[soonest - 1] if soonest > top else 0.0
    return Recovery(
        time, float(low), math.inf if latest is None else float(ends[latest]), after, level
    )


def peak_in_words(curve: Curve, peak: Peak, notation: Notation) -> str:
    metric, time = curve.request.metric, notation.instant
    text = f"peaks at {notation.value(peak.value, metric, 4)}"
    if not math.isnan(peak.low):
        source = "exact; simulated " if curve.is_exact else ""
        text += f" ({source}{notation.span(peak.low, peak.high, metric)})"
    if peak.earliest == peak.latest:
        return f"{text} at t = {time(peak.when)}"
    return f"{text} between t = {time(peak.earliest)} and {time(peak.latest)}"


def recovery_in_words(curve: Curve, found: Recovery, within: Distance, notation: Notation) -> str:
    def time(seconds: float) -> str:
        return notation.time(float(f"{seconds:.3g}"), 3)

    calm = notation.value(curve.steady[0], curve.request.metric, min(curve.digits, 4))
    back = f"within {within} of its steady {calm}"
    if math.isinf(found.time):
        return f"is not yet back {back} when the times end"
    since = f"t = {notation.instant(found.after)}"
    bounds = f"at least {time(found.low)}" if found.low else "the band is too wide to bound it"
    if math.isfinite(found.high):
        bounds = f"{time(found.low)} to {time(found.high)}"
    if not found.time:
        return f"takes no time ({bounds}) after {since} to come back {back}"
    return f"takes {time(found.time)} ({bounds}) after {since} to come back {back}"
