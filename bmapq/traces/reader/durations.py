"""Lengths of time, with their units in the cells, in the name or nowhere."""

import re

import numpy as np

from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError
from bmapq.model.units import with_unit
from bmapq.traces.reader import units
from bmapq.traces.reader.columns import WITH_UNIT, Column
from bmapq.traces.reader.log import BLANK, Log
from bmapq.traces.reader.units import UNITS, Unit

IN_CELLS = "from the units in its cells"
_ELAPSED = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)
_MOST_BLANK = 0.25


def read_lengths(log: Log, column: Column) -> tuple[np.ndarray, Unit | None, str]:
    """The values, with NaN for a blank; their unit if the file gives it; and where it does."""
    if column.has_units or column.has_clock:
        cells = [plain(cell) for cell in log.cells(column.index)]
        log.require_plain_dots(column.index, [WITH_UNIT.sub(r"\1", cell) for cell in cells], 0, 0)
        seconds = np.array([_duration(cell) for cell in cells], dtype=float)
        bad = ~np.isfinite(seconds) & ~log.matching(column.index, BLANK)
        problem = "is not a duration such as 1.5 ms, as the others are"
        log.refuse(bad, column.index, lambda cell: f"{quoted(cell)} {problem}")
        return np.where(bad, np.nan, seconds), UNITS["s"], IN_CELLS
    values = log.numbers(column.index)
    huge = np.abs(values) > 1e50
    log.refuse(huge, column.index, lambda cell: f"{cell} is too large for a time")
    return np.where(huge, np.nan, values), units.in_name(column.name), "as its name says"


def _duration(cell: str) -> float | None:
    if elapsed := _ELAPSED.fullmatch(cell):
        days, hours, minutes, seconds = (float(x.replace(",", ".")) for x in elapsed.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    parts = WITH_UNIT.fullmatch(cell)
    if not parts or not (unit := units.spelt(parts[2])):
        compound = with_unit(cell)  # such as 1m2.5s
        return compound if compound and compound.dimension == "time" else None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):  # decimals or thousands
        return None
    value = parse_number(parts[1].replace(",", "."))
    return None if value is None else float(unit.to_seconds(np.array(value)))


def fill_blanks(durations: np.ndarray, log: Log, column: Column) -> np.ndarray:
    """A request with no duration arrived all the same, and gets the mean of the others."""
    blank = np.isnan(durations)
    if not blank.any():
        return durations
    label = log.label(column.index)
    fact = f"{blank.sum():,} of {blank.size:,} request(s) have no duration in {label}"
    if blank.all() or blank.sum() > max(3, _MOST_BLANK * blank.size):
        raise InputError(
            f"{log.source}: {fact}; if those rows are no requests, leave them out with "
            f"--where {quoted(log.names[column.index] + '!=')}, or else give --service-column none"
        )
    log.notices.append(f"{fact}; they are kept, with the mean of the others")
    return np.where(blank, durations[~blank].mean(), durations)
