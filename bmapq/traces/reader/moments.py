"""A column of dates or numbers as moments in seconds."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np

from bmapq.files.dates import is_readable, read_dates
from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.traces.reader import units
from bmapq.traces.reader.columns import DIGITS_FOR_A_DATE, Column, other_half
from bmapq.traces.reader.durations import read_lengths
from bmapq.traces.reader.log import Log
from bmapq.traces.reader.units import UNITS, Unit

ASSUMED = "assumed; --unit overrides"
BY_FORMAT = "by the format"
_DAY_COUNTS = {"a spreadsheet": (36526, 55000), "MATLAB": (730486, 749000)}


@dataclass(frozen=True)
class Moments:
    """``seconds`` after ``origins``, with NaN for a spoilt row.

    On a calendar the origins and the ``offset`` from UTC are as in `Timestamps`. Otherwise the
    one origin is on the column's own clock. ``unit`` is that of a column of numbers, and ``how``
    tells the user what was read.
    """

    seconds: np.ndarray
    origins: tuple[float, ...]
    how: str
    is_calendar: bool = True
    offset: int | None = None
    unit: Unit | None = None


def from_dates(log: Log, column: Column, columns: list[Column], order: str | None) -> Moments:
    label = log.label(column.index)
    typed = log.array(column.index)
    if typed is not None and typed.dtype.kind == "M":
        log.refuse(np.isnat(typed), column.index, lambda _: "no timestamp")
        earliest = np.nanmin(typed)
        since_1970 = (earliest - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        seconds = (typed - earliest) / np.timedelta64(1, "s")
        return Moments(seconds, (float(since_1970),), f"{label} read as timestamps")
    half = other_half(column, columns)
    log.fetch([column.index, (half or column).index])
    cells = log.cells(column.index)
    if column.has_digits_for_dates:
        spelt = "{}-{}-{}" if half else "{}-{}-{} {}:{}"
        parts = zip(map(DIGITS_FOR_A_DATE.fullmatch, cells), cells, strict=True)
        cells = [spelt.format(*match.groups("00")) if match else cell for match, cell in parts]
    if half:
        pairs = zip(cells, log.cells(half.index), strict=True)
        cells = [" ".join(pair if column.has_date else pair[::-1]) for pair in pairs]
        label += f" with {log.label(half.index)}"
    rows = np.arange(len(cells))
    if log.sources[0].strays.skip_spoilt:
        readable = np.array([is_readable(cell) for cell in cells])
        log.refuse(~readable, column.index, lambda cell: f"{quoted(cell)} is not a date and time")
        rows = rows[readable] if readable.any() else rows
    sound = cells if rows.size == len(cells) else [cells[row] for row in rows]
    read = read_dates(sound, order, lambda row, why: log.error(int(rows[row]), column.index, why))
    seconds = np.full(len(cells), np.nan)
    seconds[rows] = read.seconds
    how = "; ".join([f"{label} read as timestamps, such as {quoted(sound[0])}", *read.notices])
    return Moments(seconds, read.origins, how, offset=read.offset)


def read_values(log: Log, column: Column) -> tuple[np.ndarray, Unit | None, str]:
    """As `read_lengths`, for a column that may have no blanks."""
    values, unit, why = read_lengths(log, column)
    log.refuse(np.isnan(values), column.index, lambda _: "no value")
    if np.isnan(values).all():
        raise InputError(f"{log.source}: {log.label(column.index)} holds no times")
    return values, unit, why


def from_numbers(
    log: Log, column: Column, values: np.ndarray, unit: Unit | None, why: str
) -> Moments:
    """Numbers as moments. Times since 1970 show their unit by their size."""
    since_1970 = units.of_epoch(values[~np.isnan(values)])
    if unit is None or (since_1970 and why == BY_FORMAT):
        unit, why = _guess_unit(log, column, values)
    return Moments(
        unit.to_seconds(_from_earliest(log, column, values)),
        (float(unit.to_seconds(np.nanmin(values))),),
        f"in {unit.name} ({why})",
        is_calendar=unit is since_1970,
        offset=0,
        unit=unit,
    )


def guess_reading(values: np.ndarray, where: str) -> str:
    """Moments keep a direction, or at least move little from row to row. Gaps do neither."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if not steps.any():
        return "times" if units.of_epoch(values) else "gaps"
    falling = (steps < 0).sum() / (steps != 0).sum()
    roughness = np.abs(steps).mean() / np.abs(values - np.median(values)).mean()
    if not 0.1 < falling < 0.9 or roughness < 0.05 or units.of_epoch(values):
        return "times"
    if 0.25 <= falling <= 0.75 and roughness > 0.15:
        return "gaps"
    raise InputError(
        f"{where} could hold arrival times out of order, or gaps between arrivals; "
        "say which with --reading times or --reading gaps"
    )


def _guess_unit(log: Log, column: Column, values: np.ndarray) -> tuple[Unit, str]:
    """The unit of moments that do not name one, and the reason. Strays among them are refused."""
    known = values[~np.isnan(values)]
    if unit := units.of_epoch(known):
        return unit, "since 1970, by their size"
    typical = np.median(known)
    strays = known.min() > -1 and known.max() > 8 * known.min()
    unit = units.of_epoch(typical)
    if (
        unit
        and strays
        and (np.quantile(known, 0.25) > 0.9 * typical or known.max() > 500 * typical)
    ):
        far = np.abs(values - typical) > typical / 2
        problem = "is far from the other times since 1970 (--unit says if they are not such)"
        log.refuse(far, column.index, lambda cell: f"{cell} {problem}")
        values[far] = np.nan
        return unit, "since 1970, by their size"
    for program, (low, high) in _DAY_COUNTS.items():
        crowded = np.ptp(known) < min(400, 0.05 * known.size)
        if crowded and low <= known.min() <= high and (known % 1).any():
            problem = (
                f"could be seconds, or a date in days from {program}; give --unit s or --unit d"
            )
            raise log.error(0, column.index, f"{values[0]:.15g} {problem}")
    return UNITS["s"], ASSUMED


def _from_earliest(log: Log, column: Column, values: np.ndarray) -> np.ndarray:
    """The values less the least, with the digits that a float of a time since 1970 loses."""
    rough = values - np.nanmin(values)
    if np.nanmin(values) < 1e8:
        return rough
    typed = log.array(column.index)
    if typed is not None:
        return (typed - typed.min()).astype(float) + 0 * rough if typed.dtype.kind != "f" else rough
    try:
        cells = [cell.replace(",", ".") for cell in log.cells(column.index)]
        origin = Decimal(cells[int(np.nanargmin(values))])
        exact = np.array([float(Decimal(cell) - origin) for cell in cells])
    except InvalidOperation:  # Grouped thousands, units or a spoilt cell.
        return rough
    return exact if np.abs(exact - rough).max() <= 4 * np.spacing(values.max()) else rough
