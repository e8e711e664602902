"""The values among which a key is searched: as given, or else as the queue suggests."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmapq.files.text import quoted
from bmapq.model import InputError, Queue, checks
from bmapq.model.policies import MOST_SERVERS
from bmapq.studies.points.keys import dimension_of, is_whole, path_of, require_distinct
from bmapq.studies.points.template import Template
from bmapq.studies.points.values import Setting, values_of

COUNT = ("servers", "count")
FIRST_WHOLE_RANGE = 1000
_ROUND_TIMES = {1e2: 120.0, 1e3: 1200.0, 1e4: 10800.0, 1e5: 86400.0}


@dataclass(frozen=True)
class Range:
    """A key's values: the `listed` ones, or all from `low` to `high`, or (with neither) any."""

    key: str
    low: Any = None
    high: Any = None
    listed: tuple[Setting, ...] = ()

    @property
    def whole(self) -> bool:
        return is_whole(self.key)

    @property
    def is_open(self) -> bool:
        return self.low is None and not self.listed


def parse_ranges(vary: Any, between: Any) -> list[Range]:
    if isinstance(vary, str):
        vary = {vary: tuple(between) if isinstance(between, list) else between}
        if not isinstance(between, list | tuple | None):
            raise InputError(f"the range must be two different numbers, not {quoted(between)}")
    elif between is not None:
        raise InputError('goes with one key; give each its own, as in {"key": (1, 8)}', "between")
    if not isinstance(vary, Mapping | list | tuple) or not vary:
        raise InputError('must name a key, such as "servers.count", or several', "vary")
    require_distinct(vary)
    return [_range(key, vary[key] if isinstance(vary, Mapping) else None) for key in vary]


def _range(key: str, given: Any) -> Range:
    if isinstance(given, str) and given.count(":") == 1 and "," not in given:
        given = tuple(values_of(key, end)[0] for end in given.split(":"))
    if given is None:
        return Range(key)
    values: Any = values_of(key, given)
    numbers = not any(isinstance(value, str) for value in values)
    if not isinstance(given, tuple):
        if len(values) < 2:
            raise InputError("give a range as LOW:HIGH, such as 1:500, or list several values", key)
        values = tuple(sorted(values)) if numbers else values
        return Range(key, values[0], values[-1], values)
    kind = int if is_whole(key) else float
    if len(values) != 2 or not all(isinstance(end, kind) for end in values):
        wanted = "whole numbers" if is_whole(key) else "numbers"
        raise InputError(f"the range must be two different {wanted}, not {quoted(given)}", key)
    return Range(key, *sorted(values, key=lambda end: checks.non_negative(key, end)))


def usual_range(key: str, queue: Queue, *, wide: bool, servers: int | None = None) -> Range:
    """A range for a key of `queue`. One that is not `wide` stays where simulation can follow.

    `servers` is the largest count that will be tried, if that is not the queue's own.
    """
    path = path_of(key)
    name = path[-1]
    if path == COUNT:
        peak = _servers_busy_at_peak(queue)
        return Range(key, 1, min(math.ceil(2 * peak + 4 * math.sqrt(peak) + 8), MOST_SERVERS))
    if name in ("minimum", "servers"):
        return Range(key, 0, servers or queue.servers.count)
    if is_whole(key):
        least = queue.servers.count if name == "capacity" and not servers else 1
        return Range(key, 0 if name == "customers" else least, least - 1 + FIRST_WHOLE_RANGE)
    if name in ("probability", "repeat", "share"):
        return Range(key, 0.0, 1.0)
    now = Template(queue).value(key)
    if isinstance(now, str):
        raise InputError(f"holds a word; list those to try, as in {key}={now},...", key)
    if path[0] == "schedule" and name == "factor":
        return Range(key, 0.1, max(10.0, 3 * (now or 0)))
    if path[0] == "schedule" and name == "at":
        return Range(key, *_between_neighbours(queue, now or 0.0))
    known = isinstance(now, int | float) and now > 0
    if not known:
        rate, service = queue.arrivals.mean_rate, queue.service.mean
        now = rate or 1 / service if dimension_of(key) == "rate" else service
    decade = round(math.log10(now))
    below, above = (4, 5) if wide else (2, 2) if known else (1, 4)
    low, high = float(f"1e{decade - below}"), float(f"1e{decade + above}")
    by_the_clock = not wide and queue.uses_units and dimension_of(key) == "time"
    return Range(key, low, _ROUND_TIMES.get(high, high) if by_the_clock else high)


def servers_busy(queue: Queue) -> float:
    """The offered load: how many servers it keeps busy in the long run."""
    return queue.arrivals.mean_rate * queue.service.mean * queue.timetable.long_run_factor


def _servers_busy_at_peak(queue: Queue) -> float:
    matrices = queue.arrivals.matrices
    by_phase = np.arange(len(matrices)) @ matrices.sum(axis=2)
    rate = min(by_phase.max(), 10 * queue.arrivals.mean_rate)
    return float(rate * queue.service.mean * queue.timetable.factors.max())


def _between_neighbours(queue: Queue, at: float) -> tuple[float, float]:
    """From the change before the one at this time to the change after it."""
    times = queue.timetable.times
    earlier, later = times[times < at], times[times > at]
    end = later[0] if len(later) else queue.timetable.period or 4 * at or queue.service.mean * 1e3
    return float(earlier[-1]) if len(earlier) else 0.0, float(end)
