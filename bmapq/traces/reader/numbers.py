"""A column of numbers as times: whether they are moments or gaps, and in what unit."""

import re
from decimal import Decimal, InvalidOperation

import numpy as np

from bmapq.files.tables import Table
from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError
from bmapq.traces.reader import units
from bmapq.traces.reader.columns import WITH_UNIT, Column
from bmapq.traces.reader.units import UNITS, Unit

_ELAPSED = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):(\d\d):(\d\d(?:[.,]\d+)?)", re.ASCII)
_DAY_COUNTS = {"a spreadsheet": (36526, 55000), "MATLAB": (730486, 749000)}


def read_numbers(table: Table, column: Column) -> tuple[np.ndarray, Unit | None, str]:
    """The values, their unit if the file gives it, and where it does."""
    if column.has_units or column.has_clock:
        cells = table.cells(column.index)
        seconds = np.array([_duration(plain(cell)) for cell in cells], dtype=float)
        for row in np.flatnonzero(~np.isfinite(seconds))[:1]:
            problem = f"{quoted(cells[row])} is not a duration such as 1.5 ms, as the others are"
            raise table.error(int(row), column.index, problem)
        return seconds, UNITS["s"], "from the units in its cells"
    values = table.numbers(column.index)
    for row in np.flatnonzero(np.abs(values) > 1e50)[:1]:
        raise table.error(int(row), column.index, f"{values[row]:g} is too large for a time")
    return values, units.in_name(column.name), "as its name says"


def _duration(cell: str) -> float | None:
    if elapsed := _ELAPSED.fullmatch(cell):
        days, hours, minutes, seconds = (float(x.replace(",", ".")) for x in elapsed.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    parts = WITH_UNIT.fullmatch(cell)
    if not parts or not (unit := units.spelt(parts[2])):
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", parts[1]):  # decimals or thousands
        return None
    value = parse_number(parts[1].replace(",", "."))
    return None if value is None else float(unit.to_seconds(np.array(value)))


def guess_reading(values: np.ndarray, where: str) -> str:
    """Moments keep a direction, or at least move little from row to row. Gaps do neither."""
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


def guess_unit(table: Table, column: Column, values: np.ndarray) -> tuple[Unit, str]:
    """The unit of moments that do not name one, and the reason."""
    if unit := units.of_epoch(values):
        return unit, "since 1970, by their size"
    typical = np.median(values, keepdims=True)
    if units.of_epoch(typical) and values.min() > -1 and values.max() > 50 * values.min():
        row = int(np.abs(values - typical).argmax())
        if np.quantile(values, 0.25) > 0.9 * typical[0] or values.max() > 500 * typical[0]:
            problem = "is far from the other times since 1970; correct it or give --unit"
            raise table.error(row, column.index, f"{values[row]:.15g} {problem}")
    for program, (low, high) in _DAY_COUNTS.items():
        crowded = np.ptp(values) < min(400, 0.05 * values.size)
        if crowded and low <= values.min() <= high and (values % 1).any():
            problem = (
                f"could be seconds, or a date in days from {program}; give --unit s or --unit d"
            )
            raise table.error(0, column.index, f"{values[0]:.15g} {problem}")
    return UNITS["s"], "assumed; --unit overrides"


def from_earliest(table: Table, column: Column, values: np.ndarray) -> np.ndarray:
    """The values less the least, with the digits that a float of a time since 1970 loses."""
    rough = values - values.min()
    if values.min() < 1e8:
        return rough
    try:
        cells = [cell.replace(",", ".") for cell in table.cells(column.index)]
        origin = Decimal(cells[int(values.argmin())])
        exact = np.array([float(Decimal(cell) - origin) for cell in cells])
    except InvalidOperation:  # Grouped thousands or units, which only the table can read.
        return rough
    return exact if np.abs(exact - rough).max() <= 4 * np.spacing(values.max()) else rough
