"""Logs that count requests by the interval: telling them from others, and reading them."""

import re
from dataclasses import replace

import numpy as np

from bmapq.files.dates import DAY, read_dates
from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.model.units import format_time, with_unit
from bmapq.traces.counts import Counts
from bmapq.traces.reader import moments, series, units
from bmapq.traces.reader.across import columns_across, read_across
from bmapq.traces.reader.columns import Column, arrival_column, listed
from bmapq.traces.reader.log import BLANK, Log
from bmapq.traces.reader.moments import Moments
from bmapq.traces.reader.options import COUNTED, Options
from bmapq.traces.reader.recognition import Known
from bmapq.traces.reader.selection import describes_requests
from bmapq.traces.reader.units import UNITS, Unit
from bmapq.traces.reader.window import within

_THINGS = (
    r"requests?|reqs?|arrivals|hits|calls|invocations|(page ?)?views|visits|events|jobs|queries"
    r"|messages|orders|transactions|packets|customers|served|handled|offered"
)
_TOTAL = r"total|cumulative|cum|running|counter|so far|to date"
_PLAIN = rf"count|cnt|counts|n|num|number|no|nr|of|sum|doc|http|api|all|volume|{_TOTAL}"
_SPAN = r"s|sec|second|m|min|minute|h|hr|hour|day|interval|bucket|period"
_COUNT = re.compile(rf"(?:(?:{_THINGS}|{_PLAIN}) ?)+(?:(?:per |in )?\d* ?(?P<per>{_SPAN}))?")
_OF_THINGS = re.compile(rf".*\b({_THINGS}) (count|total)|.*\b(num|n|total) ({_THINGS})")
_RATE = re.compile(rf"(?:(?:{_THINGS}|arrival) )?(?:rate|throughput)|[rqt]p(?P<per>[sm])")
_NAMES = (_COUNT, _OF_THINGS, _RATE)
_FEWEST_ROWS = 5
_HOW = "--reading counts, totals or rates"


def read_counts(log: Log, known: Known, options: Options) -> tuple[Counts, bool] | None:
    """The counts and whether their unit of time was assumed, or None for a log of requests."""
    says = options.says_counts or known.format.count or known.format.reading in COUNTED
    if (options.reading or known.format.reading) not in (
        None,
        *COUNTED,
    ) and not options.says_counts:
        return None
    if across := columns_across(known.columns, bool(says)):
        return read_across(log, across, known, options), False
    named = _count_columns(log, known, options)
    time = _time_column(log, known, options, named)
    others = [c for c in known.columns if c is not time and _could_count(c)]
    if not (says or named or (others and time and _may_be_a_series(time, known.columns))):
        return None
    clock = _clock(log, time, known, options) if time else None
    step = series.regular_step(clock.seconds) if clock else None
    if not says and (not named or not series.says_more_than_one(_values(log, named[0]), step)):
        if clock and others and not named and step and series.is_a_grid(clock.seconds, step):
            raise InputError(
                f"{log.source}: the rows are evenly spaced, so they may be intervals that "
                f"{listed(log, others)} counts; say so with {_HOW}, or give --reading times "
                "if each row is one request"
            )
        return None
    column = _the_count(log, named or others)
    counts = _read_down(log, column, time, clock, step, known, options)
    return counts, bool(clock and moments.ASSUMED in clock.how and options.interval is None)


def _values(log: Log, column: Column) -> np.ndarray:
    """Rates that carry their units become rates per second."""
    if not column.has_rates:
        return log.numbers(column.index)
    values = np.array([with_unit(cell) for cell in log.cells(column.index)], dtype=float)
    bad = np.isnan(values) & ~log.matching(column.index, BLANK)
    log.refuse(bad, column.index, lambda cell: f"{quoted(cell)} is not a rate such as 5 req/s")
    return values


def _could_count(column: Column) -> bool:
    values = column.values
    if column.has_rates:
        return True
    if values is None or column.is_calendar or column.has_units or column.is_duration:
        return False
    named_otherwise = re.search(r"\b(id|code|status|port|version|index)\b", column.words)
    is_index = values.size > 2 and (np.diff(values) == 1).all()
    return bool(values.min() >= 0 and not named_otherwise and not is_index)


def _count_columns(log: Log, known: Known, options: Options) -> list[Column]:
    """The columns that are said to count requests, by the user, the format or their names."""
    if options.count_column is not None:
        return [known.columns[log.find(options.count_column)]]
    if by_format := known.find(known.format.count):
        return [by_format]
    asked = options.column is not None and known.columns[log.find(options.column)]
    return [
        column
        for column in known.columns
        if (column.has_rates or any(p.fullmatch(column.own_words) for p in _NAMES))
        and _could_count(column)
        and (column is not asked or options.says_counts)
        and not (column.reading == "times" and _rises(column) and _stands_alone(column, known))
    ]


def _rises(column: Column) -> bool:
    steps = np.diff([] if column.values is None else column.values)
    return bool(np.count_nonzero(steps >= 0) > 0.9 * len(steps))


def _stands_alone(column: Column, known: Known) -> bool:
    """Whether no other column could give the time, so that "arrivals" are moments."""
    others = (c for c in known.columns if c is not column)
    return not any(c.claim()[0] > 2 or series.NUMBERS_INTERVALS.fullmatch(c.words) for c in others)


def _time_column(log: Log, known: Known, options: Options, named: list[Column]) -> Column | None:
    """The column that says when each interval is, if there is one."""
    others = [column for column in known.columns if column not in named]
    if options.column is not None:
        column = known.columns[log.find(options.column)]
        alone = options.says_counts and not any(map(_could_count, set(others) - {column}))
        if column in named or (alone and not named and column.claim()[0] < 3):
            named[:] = [column]
            return None
        return column
    if by_format := known.find(known.format.time):
        return by_format
    dated = [c for c in others if c.has_date or c.has_clock or c.is_calendar]
    numbered = [c for c in others if series.NUMBERS_INTERVALS.fullmatch(c.words) and _rises(c)]
    timed = [c for c in others if c.reading == "times" and c.values is not None]
    rising = sorted(filter(_rises, others), key=Column.claim, reverse=True)
    candidates = dated or numbered or timed
    if len(candidates) > 1 and not (named or options.says_counts):
        return max(candidates, key=Column.claim)
    return (
        arrival_column(log, candidates)
        if candidates
        else next(iter(rising[: len(known.columns) - 1]), None)
    )


def _may_be_a_series(time: Column, columns: list[Column]) -> bool:
    """A first look, which spares a long log of requests a second reading."""
    if describes_requests(columns) and len(set(time.cells)) == len(time.cells):
        return False
    if time.values is not None:
        first = time.values
    else:
        try:
            first = read_dates(time.cells, None, lambda *_: InputError("")).seconds
        except InputError:
            return len(set(time.cells)) < _FEWEST_ROWS or not time.has_clock
    return np.unique(first).size < _FEWEST_ROWS or series.regular_step(first) is not None


def _clock(log: Log, time: Column, known: Known, options: Options) -> Moments:
    if time.has_date or time.has_clock:
        clock = moments.from_dates(log, time, known.columns, options.date_order)
        parts = [c for c in known.columns if c.words in ("hour", "minute") and c.values is not None]
        for part in [] if (clock.seconds % DAY).any() else parts:
            length = 3600 if part.words == "hour" else 60
            clock = replace(clock, seconds=clock.seconds + length * log.numbers(part.index))
        return clock
    values, unit, why = moments.read_values(log, time)
    unit = unit or units.spelt(next(iter(time.words.split()), "")) if len(time.name) > 1 else None
    if name := options.unit or known.format.unit:
        unit, why = units.chosen(name, "unit"), "as asked" if options.unit else moments.BY_FORMAT
    return moments.from_numbers(log, time, values, unit, why)


def _the_count(log: Log, candidates: list[Column]) -> Column:
    """The one column to read. A total is exact where a rate beside it is rounded."""
    exact = [c for c in candidates if not _RATE.fullmatch(c.own_words) and not _per(c)]
    candidates = exact or candidates
    if len(candidates) == 1:
        return candidates[0]
    doubt = f"any of {listed(log, candidates)} could count" if candidates else "no column counts"
    raise InputError(
        f"{log.source}: {doubt} the requests; choose with --count-column, or give "
        "--reading times if each row is one request"
    )


def _per(column: Column) -> Unit | None:
    """The unit in a name such as "requests per minute" or "rps"."""
    if column.has_rates:
        return UNITS["s"]
    match = _COUNT.fullmatch(column.own_words) or _RATE.fullmatch(column.own_words)
    word = match and match["per"]
    if not match or not word or (match.re is _COUNT and not re.search(r"[^a-z][a-z]+$", match[0])):
        return None
    if re.search(r"\d", match[0]):  # "count 5m" is a count for each five minutes.
        return None
    return units.spelt("min" if word == "m" else word)


def _read_down(
    log: Log,
    column: Column,
    time: Column | None,
    clock: Moments | None,
    step: float | None,
    known: Known,
    options: Options,
) -> Counts:
    """A row for each interval, or for each reading of a running total."""
    label, per = log.label(column.index), _per(column)
    values = _values(log, column)
    log.refuse(values < 0, column.index, "a count cannot be {}".format)
    interval = options.seconds_per_row()
    if clock is None or (moments.ASSUMED in clock.how and step == 1 and time and not time.reading):
        # The rows are only numbered, or not even that.
        interval = interval or (per and per.nanoseconds / 1e9) or series.ask_interval(log, label)
        places = np.arange(values.size) if clock is None else clock.seconds
        clock = Moments(places * interval, (0.0,), "", False, unit=UNITS["s"])
    elif interval and moments.ASSUMED in clock.how and step == 1:
        clock = Moments(clock.seconds * interval, (0.0,), "", False, unit=UNITS["s"])
    elif time:
        dated = clock.unit is None
        log.notices.append(
            clock.how if dated else f"{log.label(time.index)} read as times {clock.how}"
        )
    usable = log.sound(values.size) & ~np.isnan(values)
    if blanks := int(np.isnan(values[log.sound(values.size)]).sum()):
        log.notices.append(f"{blanks:,} row(s) left out for having no value in {label}")
    keys = [c for c in known.columns if c not in (column, time) and _names_a_series(c)]
    names, wanted = series.of_rows(log, keys, clock.seconds)
    usable &= wanted
    times, values, names = clock.seconds[usable], values[usable], names[usable]
    if not times.size:
        raise InputError(f"{log.source}: {label} holds no counts")
    reading = options.reading or known.format.reading
    reading = reading or _guess(log, column, series.ordered(times, values, names), known)
    if reading == "totals":
        pieces = series.from_totals(*series.ordered(times, values, names), log, label)
    else:
        interval = interval or series.regular_step(times) or series.ask_interval(log, label)
        scale = interval / (per or UNITS["s"]).nanoseconds * 1e9 if reading == "rates" else 1
        pieces = series.from_counts(times, values * scale, interval, log)
        unit = f" per {(per or UNITS['s']).name[:-1]}" if reading == "rates" else ""
        every = f"each {format_time(interval, 3)}"
        log.notices.insert(0, f"{label} read as {reading} of requests{unit}, one for {every}")
    inside = within(pieces[0], clock, options, log.source, log.notices)
    return Counts.from_pieces(*(each[inside] for each in pieces))


def _names_a_series(column: Column) -> bool:
    numeric = column.values is not None and not re.search(r"metric|status|code|id$", column.words)
    return bool(column.cells) and not (numeric or column.has_date or column.has_clock)


def _guess(log: Log, column: Column, rows: tuple[np.ndarray, ...], known: Known) -> str:
    """By the name where the values agree with it, and by the values where they leave no doubt."""
    words, label = column.own_words, log.label(column.index)
    if _RATE.fullmatch(words) or _per(column):
        if _per(column):
            return "rates"
        doubt = "is a rate in an unknown unit; give --reading rates if it is per second"
        raise InputError(f"{log.source}: {label} {doubt}")
    steps = series.steps(*rows)
    distinct = np.unique(np.column_stack([rows[0], rows[2]]), axis=0).shape[0] > 0.8 * rows[0].size
    rising = distinct and (steps < 0).sum() <= max(1, steps.size // 10) < (steps > 0).sum()
    restarts_low = series.restarts_from_little(*rows)
    says_total = re.search(rf"\b({_TOTAL})\b", words) or known.format.count
    uneven = steps.size >= 20 and steps[steps >= 0].std() > 0.05 * steps[steps >= 0].mean()
    if rising and restarts_low and (says_total or uneven):
        return "totals"
    if not rising and not known.format.count and not re.search(r"\b(cum\w*|running)\b", words):
        return "counts"
    raise InputError(
        f"{log.source}: {label} could be the requests in each interval, a running total of them "
        f"or their rate per second; say which with {_HOW}"
    )
