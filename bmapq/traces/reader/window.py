"""The part of a log that --from and --to ask for."""

import re

import numpy as np

from bmapq.files.dates import DAY, has_date, is_readable, read_dates
from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError
from bmapq.model.units import format_time, with_unit
from bmapq.traces.reader import units
from bmapq.traces.reader.moments import Moments
from bmapq.traces.reader.options import Options

_NEARLY = 1e-6  # Seconds since 1970 have no finer digits than this.


def within(
    times: np.ndarray, clock: Moments, options: Options, source: str, notices: list[str]
) -> np.ndarray:
    """Marks the times, on this clock, that are from the one bound up to but not at the other."""
    if options.since is None and options.until is None:
        return np.ones(times.size, dtype=bool)
    first = float(times.min())
    low = _bound("--from", options.since, first, first, clock, options)
    high = _bound("--to", options.until, first, max(first, low or first), clock, options)
    inside = np.ones(times.size, dtype=bool)
    if low is not None:
        inside &= times >= low - _NEARLY
    if high is not None:
        inside &= times < high - _NEARLY
    if inside.sum() < 2:
        span = format_time(float(np.ptp(times)), 3)
        raise InputError(
            f"{source}: {inside.sum()} row(s) lie between --from and --to; "
            f"the log {_beginning(first, clock)}runs for {span}"
        )
    notices.append(f"{(~inside).sum():,} of {inside.size:,} row(s) left out by --from and --to")
    return inside


def _bound(
    option: str, given: object, first: float, after: float, clock: Moments, options: Options
) -> float | None:
    """A length of time counts from the first request; a time of day is the next such `after`."""
    if given is None:
        return None
    text = str(given).strip()
    if (length := with_unit(text)) is not None and length.dimension == "time":
        return first + length
    if (number := parse_number(text)) is not None:
        unit = units.of_epoch(np.array(number)) if clock.is_calendar else clock.unit
        if unit is None:
            return first + number
        return float(unit.to_seconds(np.array(number))) - _origin(clock, option)
    if not is_readable(text) or not clock.is_calendar:
        dated = (
            "a timestamp, a time of day, or " if clock.is_calendar else "a value of its times or "
        )
        raise InputError(
            f"{option}: cannot place {quoted(text)} in this log; give {dated}"
            "a time after its first request, such as 10min"
        )
    read = read_dates([text], options.date_order, lambda _, why: InputError(f"{option}: {why}"))
    moment = _origin(read.origins, option) - ((clock.offset or 0) if read.offset is None else 0)
    if has_date(text):
        return moment - _origin(clock, option)
    ahead = (moment - clock.origins[0] - after + _NEARLY) % DAY - _NEARLY
    # A start shortly before the first request means from the beginning, and not tomorrow.
    earlier_today = (clock.origins[0] + after + (clock.offset or 0)) % DAY + ahead >= DAY
    return after + ahead - DAY * (option == "--from" and earlier_today and ahead > DAY - 3600)


def _origin(clock: Moments | tuple[float, ...], option: str) -> float:
    origins = clock.origins if isinstance(clock, Moments) else clock
    if len(origins) > 1:
        raise InputError(f"{option}: the order of day and month is in doubt; give --date-order")
    return origins[0]


def _beginning(first: float, clock: Moments) -> str:
    start = clock.origins[0] + first
    if not clock.is_calendar:
        return f"starts at {start:g} s and "
    stamp = str(np.datetime64(round(start + (clock.offset or 0)), "s")).replace("T", " ")
    return f"starts at {re.sub(r'^(000.-|1970-01-01 )', '', stamp)} and "
