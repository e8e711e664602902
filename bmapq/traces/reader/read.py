"""Reading a trace, and saying how it was read."""

import os
from pathlib import Path

import numpy as np

from bmapq.files.dates import DATE_ORDERS, read_dates
from bmapq.files.tables import Table
from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.traces.reader import columns, numbers, units
from bmapq.traces.reader.columns import Column
from bmapq.traces.reader.sources import open_table
from bmapq.traces.reader.units import UNITS, Unit
from bmapq.traces.trace import Trace


def read_trace(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    reading: str | None = None,
    date_order: str | None = None,
    service_column: str | int | None = None,
    service_unit: str | None = None,
    spread: bool = False,
) -> Trace:
    """The arrivals in a CSV, TSV, text, JSON Lines, .npy, .npz or .mat file, packed or not.

    What is not given is worked out and reported in the trace's ``notices``; what is ambiguous
    raises an InputError that names the option to settle it.

    Args:
        column: The arrivals' column, by name or by number from 1.
        unit: Of numeric times or gaps: "ns", "us", "ms", "s", "min", "h" or "d".
        reading: "times" for moments of arrival, "gaps" for the times between them.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        service_column: The service times' column, or "none" to take no service times.
        service_unit: The unit of the service times.
        spread: Scatter the arrivals over the clock's tick, for a log whose equal timestamps are
            due to rounding. The scatter is the same on every run.
    """
    time_unit, duration_unit = (
        units.chosen(unit, "unit"),
        units.chosen(service_unit, "service_unit"),
    )
    _require_one_of("reading", reading, ("times", "gaps"))
    _require_one_of("date_order", date_order, DATE_ORDERS)
    table = open_table(path)
    found = columns.columns_of(table)
    notices: list[str] = []
    served = None
    if service_column is not None and str(service_column).lower() != "none":
        served = found[table.find(service_column)]
    if column is None:
        arrivals = columns.arrival_column(table, [c for c in found if c is not served] or found)
    else:
        arrivals = found[table.find(column)]
    if service_column is None:
        served = columns.service_column(table, [c for c in found if c is not arrivals], notices)
    if served is arrivals:
        raise InputError(f"{table.source}: one column cannot hold both arrivals and service times")

    reading = reading or arrivals.reading
    if arrivals.has_date or (arrivals.has_clock and reading != "gaps"):
        times, shared_unit = _from_dates(table, arrivals, found, date_order, notices), None
        if time_unit or reading == "gaps":
            notices.append("the column holds dates, so no unit or reading applies to it")
    else:
        times, shared_unit = _from_numbers(table, arrivals, time_unit, reading, notices)
    services = None
    if served:
        services = _services(table, served, duration_unit, shared_unit, notices)
        if times.size == services.size + 1:
            times = times[1:]  # Gaps: the arrival that opens the first has no row, and no service.
    times = _with_ties(times, spread, notices)
    return Trace(times, services, name=Path(path).name, notices=(*notices, *table.notices))


def as_trace(trace: Trace | str | os.PathLike[str]) -> Trace:
    """A trace as it is, a file read with no options, or an array of arrival times."""
    if isinstance(trace, Trace):
        return trace
    return read_trace(trace) if isinstance(trace, str | os.PathLike) else Trace(trace)


def _require_one_of(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{option}: {quoted(value)} is not one of {', '.join(choices)}")


def _label(table: Table, column: Column) -> str:
    return f"column {quoted(column.name) if column.name else column.index + 1}"


def _from_dates(
    table: Table, column: Column, found: list[Column], order: str | None, notices: list[str]
) -> np.ndarray:
    cells, label = table.cells(column.index), _label(table, column)
    if half := columns.other_half(column, found):
        pairs = zip(cells, table.cells(half.index), strict=False)
        cells = [" ".join(pair if column.has_date else pair[::-1]) for pair in pairs]
        label += f" with {_label(table, half)}"
    read = read_dates(cells, order, lambda row, why: table.error(row, column.index, why))
    summary = f"{label} read as timestamps, such as {quoted(cells[0])}"
    notices.insert(0, "; ".join([summary, *read.notices]))
    return read.seconds


def _from_numbers(
    table: Table, column: Column, unit: Unit | None, reading: str | None, notices: list[str]
) -> tuple[np.ndarray, Unit | None]:
    """The arrival times in seconds, and the unit that other columns may be taken to share."""
    values, named, why = numbers.read_numbers(table, column)
    label = _label(table, column)
    how = "" if reading else " (by their pattern; --reading overrides)"
    reading = reading or numbers.guess_reading(values, f"{table.source}: {label}")
    in_cells = column.has_units or column.has_clock
    unit, why = (unit, "as asked") if unit and not in_cells else (named, why)
    shared = None if units.of_epoch(values) else unit
    if reading == "times":
        if unit is None:
            unit, why = numbers.guess_unit(table, column, values)
        notices.insert(0, f"{label} read as arrival times{how} in {unit.name} ({why})")
        return unit.to_seconds(numbers.from_earliest(table, column, values)), shared
    if unit is None:
        unit, why = UNITS["s"], "assumed; --unit overrides"
    _require_no_negative(table, column, values, "a gap", "if these are times, give --reading times")
    notices.insert(0, f"{label} read as gaps between arrivals{how} in {unit.name} ({why})")
    if values[0] != 0:  # A first gap of zero stands for the first arrival itself.
        values = np.concatenate([[0.0], values])
    return unit.to_seconds(np.cumsum(values)), shared


def _services(
    table: Table, column: Column, asked: Unit | None, shared: Unit | None, notices: list[str]
) -> np.ndarray:
    values, unit, why = numbers.read_numbers(table, column)
    if asked and not (column.has_units or column.has_clock):
        unit, why = asked, "as asked"
    elif unit is None:
        unit, why = shared or UNITS["s"], "assumed; --service-unit overrides"
    _require_no_negative(table, column, values, "a service time", "correct it or delete the row")
    notices.append(f"{_label(table, column)} read as service times in {unit.name} ({why})")
    return unit.to_seconds(values)


def _require_no_negative(
    table: Table, column: Column, values: np.ndarray, what: str, fix: str
) -> None:
    if values.min() < 0:
        row = int((values < 0).argmax())
        raise table.error(row, column.index, f"{what} cannot be {values[row]:g}; {fix}")


def _with_ties(times: np.ndarray, spread: bool, notices: list[str]) -> np.ndarray:
    """Say what becomes of equal times, and scatter them if asked."""
    distinct = np.unique(times)
    tied = times.size - distinct.size
    if not tied or distinct.size < 2:
        return times
    tick = np.diff(distinct).min()
    if spread:
        notices.append(f"arrivals scattered at random over the clock's tick of {tick:.3g} s")
        scattered = np.empty_like(times)
        order = np.argsort(times, kind="stable")
        scattered[order] = np.sort(times + tick * np.random.default_rng(0).random(times.size))
        return scattered
    notice = f"{tied:,} arrival(s) share a time with an earlier one, and form batches with it"
    if (np.diff(distinct) < 1.01 * tick).mean() > 0.1:
        notice += f"; if that is only the clock's tick of {tick:.3g} s, --spread undoes it"
    notices.append(notice)
    return times
