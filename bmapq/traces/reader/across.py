"""Counts with a column for each interval."""

import re

import numpy as np

from bmapq.files.dates import is_timestamp, read_dates
from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.model.units import format_time
from bmapq.traces.counts import Counts
from bmapq.traces.reader import series, units
from bmapq.traces.reader.columns import Column
from bmapq.traces.reader.log import Log
from bmapq.traces.reader.moments import Moments
from bmapq.traces.reader.options import Options
from bmapq.traces.reader.recognition import Known
from bmapq.traces.reader.sources.delimited import FEWEST_ACROSS
from bmapq.traces.reader.window import within

_ACROSS = re.compile(r"(?P<stem>\D*?)(?P<number>\d+)")


def columns_across(columns: list[Column], said: bool) -> list[tuple[Column, str]]:
    """The columns that each stand for an interval, and the number or timestamp of each."""
    stamped = [(c, c.name[3:]) for c in columns if c.name[:3] == "at " and is_timestamp(c.name[3:])]
    runs: dict[str, list[tuple[Column, str]]] = {}
    for column in columns:
        if (match := _ACROSS.fullmatch(column.name)) and (
            column.values is not None or not column.cells
        ):
            runs.setdefault(match["stem"], []).append((column, match["number"]))
    longest = max([stamped, *runs.values()], key=len)
    stem = "" if longest is stamped or not longest else longest[0][0].words.rstrip(" 0123456789")
    names_a_time = units.spelt(stem) or series.NUMBERS_INTERVALS.fullmatch(stem)
    timely = stem in ("", "at", "t", "m") or names_a_time
    has_clock = any(column.has_clock or column.is_calendar for column in columns)
    plausible = said or (timely and not has_clock)
    return longest if len(longest) >= FEWEST_ACROSS and plausible else []


def read_across(
    log: Log, across: list[tuple[Column, str]], known: Known, options: Options
) -> Counts:
    """A column for each interval. The rows, such as one for each function, are added up."""
    labels = [label for _, label in across]
    span = f"columns {quoted(labels[0])} to {quoted(labels[-1])}"
    interval = options.seconds_per_row() or known.format.interval
    if is_timestamp(labels[0]):
        read = read_dates(
            labels, options.date_order, lambda _, why: InputError(f"{log.source}: {why}")
        )
        clock = Moments(read.seconds, read.origins, "", offset=read.offset)
    elif len(log.sources) > 1:
        raise InputError(
            f"{log.source}: the {span} do not say whether the files cover the same time or "
            "follow each other; join them, or read one at a time"
        )
    else:
        numbers = np.array(labels, dtype=float)
        step = series.regular_step(numbers) or 1.0
        unit = units.of_epoch(numbers) or units.spelt(across[0][0].words.rstrip(" 0123456789"))
        length = unit and float(unit.to_seconds(np.array(step)))
        interval = interval or length or series.ask_interval(log, f"each of the {span}")
        clock = Moments((numbers - numbers.min()) / step * interval, (0.0,), "", False)
    interval = interval or series.regular_step(clock.seconds) or series.ask_interval(log, span)
    totals = []
    for first in range(0, len(across), 500):
        some = [column.index for column, _ in across[first : first + 500]]
        log.fetch(some)
        for index in some:
            values = log.numbers(index)
            log.refuse(values < 0, index, "a count cannot be {}".format)
            totals.append(np.nansum(values.clip(0)))
        log.forget(some)
    inside = within(clock.seconds, clock, options, log.source, log.notices)
    times, counts = clock.seconds[inside], np.array(totals)[inside]
    if options.reading == "totals":
        return Counts.from_pieces(*series.from_totals(times, counts, 0 * times, log, span))
    every = f"one for each {format_time(interval, 3)}, summed over {values.size:,} row(s)"
    log.notices.insert(0, f"{span} read as {options.reading or 'counts'} of requests, {every}")
    scale = interval if options.reading == "rates" else 1
    return Counts.from_pieces(*series.from_counts(times, counts * scale, interval, log))
