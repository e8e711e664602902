"""A schedule's changes from a table of times, factors and minimums, such as a CSV file."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bmapq.files.folder import Folder
from bmapq.files.tables import DelimitedText
from bmapq.files.text import decode, quoted
from bmapq.model import BmapqWarning, Change, InputError, Schedule
from bmapq.model.schedule import MOST_CHANGES
from bmapq.model.units import with_unit

_COLUMNS = {
    "at": ("at", "time", "t", "start", "from", "seconds"),
    "factor": ("factor", "multiplier", "scale"),
    "minimum": ("minimum", "min"),
}
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def read_schedule(path: str | os.PathLike[str], *, period: float | str | None = None) -> Schedule:
    """Read a schedule from a file with the columns time, factor and, optionally, minimum.

    Parameters
    ----------
    path : str or path
        Delimited text. A time is a number, a time with a unit, or a clock time such as 09:30.
        An empty cell changes nothing.
    period : float or str, optional
        The time after which the schedule repeats.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "day.csv").write_text("time,factor\\n09:00,3\\n17:00,1\\n")
    ...     read_schedule(f"{folder}/day.csv", period="24h").changes[0]
    Change(at=32400.0, factor=3.0, minimum=None)
    """
    return Schedule(read_changes(os.fspath(path), Folder(Path())), period)


def read_changes(reference: Any, folder: Folder) -> list[Change]:
    """The changes in the file that `reference` names, as text or as { file = …, decimal = … }."""
    given = dict(reference) if isinstance(reference, Mapping) else {"file": reference}
    if not isinstance(given.get("file"), str) or given.keys() - {"file", "decimal"}:
        raise InputError(
            'must be rows [[schedule.changes]], in double brackets, or a file such as "load.csv"'
        )
    path, data = folder.read(given["file"])
    table = DelimitedText(
        decode(data, str(path)), str(path), comma_separates=True, decimal=given.get("decimal")
    )
    columns = _columns(table)
    unit = _unit_in_header(table, columns["at"])
    changes = []
    for row, (_, cells) in enumerate(table.rows()):
        if row == MOST_CHANGES:
            raise InputError(f"{path}: has more than the limit of {MOST_CHANGES:,} changes")
        values: dict[str, Any] = {"at": _time(table, cells, row, columns["at"], unit)}
        for key, column in columns.items():
            if key != "at" and (cell := cells[column].strip()):
                values[key] = table.number(cell, row, column)
        try:
            changes.append(Change(**values))
        except InputError as error:
            raise table.error(row, columns.get(error.key, 1), error.problem) from None
    for notice in table.notices:
        warnings.warn(f"{path}: {notice}", BmapqWarning, stacklevel=2)
    return changes


def _columns(table: DelimitedText) -> dict[str, int]:
    """Where each key of a change stands: by name, or else in the order of `_COLUMNS`."""
    if not table.header and table.width in (2, 3):
        return dict(zip(_COLUMNS, range(table.width), strict=False))
    keys = {name: key for key, names in _COLUMNS.items() for name in names}
    columns: dict[str, int] = {}
    for index, title in enumerate(table.header or ()):
        name = re.split(r"[\W_]", title.strip().lower())[0]
        if name in keys and columns.setdefault(keys[name], index) != index:
            raise InputError(f"{table.source}: {quoted(title)} repeats another column; keep one")
        if name and name not in keys:
            table.notices.append(f"the column {quoted(title)} is not used")
    if "at" not in columns or len(columns) < 2:
        found = ", ".join(map(quoted, table.names[:10]))
        raise InputError(
            f"{table.source}: needs the columns time and factor, and may have minimum; "
            f"it has {found}"
        )
    return columns


def _unit_in_header(table: DelimitedText, column: int) -> str:
    """The "min" of "time (min)" or "time_min", or nothing."""
    title = table.header[column] if table.header else ""
    for word in re.findall(r"[^\W_]+", title)[1:]:
        if with_unit(f"1 {word}") is None:
            raise InputError(f"{table.source}: {quoted(word)} in {quoted(title)} is not a unit")
        return str(word)
    return ""


def _time(table: DelimitedText, cells: list[str], row: int, column: int, unit: str) -> float | str:
    cell = cells[column].strip()
    if clock := _CLOCK.fullmatch(cell):
        return f"{int(clock[1])}h {int(clock[2])}min" + (f" {clock[3]}s" if clock[3] else "")
    if cell[-1:].isalpha() and with_unit(cell) is not None:
        return cell
    number = table.number(cell, row, column)
    return f"{number:.15g} {unit}" if unit else number
