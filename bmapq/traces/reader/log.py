"""One log: the rows of its files in one table, of which some are kept."""

import contextlib
import copy
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from bmapq.files.tables import doubtful_dot, find_column, two_readings
from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError
from bmapq.traces.reader.sources.base import SAMPLE_ROWS, Source

BLANK = re.compile(r"(?i)|-{1,2}|#?n/?a|nan|nat|null|none|nil|undefined|\\N")


class Log:
    """Files side by side have their columns matched by name, or by place if they have no names.

    Rows are counted among those kept. A selection shares everything else with the whole log.
    ``spoilt`` maps the place in the whole log of each row to skip to what is wrong with it.
    """

    def __init__(self, sources: list[Source]) -> None:
        self.sources = sources
        first = sources[0]
        self.source = first.name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
        for other in sources:
            if bool(other.header) != bool(first.header) or (
                not first.header and other.width != first.width
            ):
                raise InputError(f"{other.name}: its columns are not those of {first.name}")
        keys = [_keys(each) for each in sources]
        joined = list(dict.fromkeys(key for each in keys for key in each))
        self.header = [name for name, _ in joined]
        self._places = [[each.get(key) for key in joined] for each in keys]
        self.notices: list[str] = []
        self.spoilt: dict[int, str] = {}
        self.whole = self
        self.kept: np.ndarray | None = None
        self._cells: dict[int, list[str]] = {}
        self._lengths: list[int] = []

    @property
    def names(self) -> list[str]:
        return [name or f"column {number}" for number, name in enumerate(self.header, 1)]

    @property
    def row_count(self) -> int:
        """Of the whole log, once a column has been read."""
        return sum(self._lengths)

    def label(self, column: int) -> str:
        return f"column {quoted(self.header[column]) if self.header[column] else column + 1}"

    def find(self, column: str | int) -> int:
        """The column that a user named; a nested field may go by the end of its name."""
        names = [name.casefold() for name in self.names]
        ends = [i for i, name in enumerate(names) if name.endswith(f".{column}".casefold())]
        if len(ends) == 1 and str(column).casefold() not in names and not str(column).isdigit():
            return ends[0]
        return find_column(column, self.names, self.source, named=any(self.header))

    def select(self, wanted: np.ndarray) -> "Log":
        """The log with only the rows marked."""
        if wanted.all():
            return self
        selection = copy.copy(self)
        selection.kept = np.flatnonzero(wanted) if self.kept is None else self.kept[wanted]
        vars(selection).pop("samples", None)
        return selection

    def fetch(self, columns: Iterable[int]) -> None:
        """Read several columns in one pass."""
        wanted = sorted(set(columns) - set(self._cells))
        if not wanted:
            return
        self._cells.update({column: [] for column in wanted})
        self._lengths.clear()
        for source, places in zip(self.sources, self._places, strict=True):
            present = {c: place for c in wanted if (place := places[c]) is not None}
            read = source.columns(list(present.values()) or [0])
            self._lengths.append(max(map(len, read)))
            for column in wanted:
                cells = read[list(present).index(column)] if column in present else []
                self._cells[column] += cells + [""] * (self._lengths[-1] - len(cells))

    def forget(self, columns: Iterable[int]) -> None:
        for column in columns:
            self._cells.pop(column, None)

    def cells(self, column: int) -> list[str]:
        self.fetch([column])
        cells = self._cells[column]
        return cells if self.kept is None else [cells[row] for row in self.kept.tolist()]

    def matching(self, column: int, pattern: re.Pattern[str]) -> np.ndarray:
        """Marks the rows whose cell matches as a whole."""
        cells = self.cells(column)
        matches = {cell for cell in set(cells) if pattern.fullmatch(cell)}
        return np.fromiter((cell in matches for cell in cells), bool, len(cells))

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, the cells of the first rows that are kept."""
        wanted = range(SAMPLE_ROWS) if self.kept is None else set(self.kept[:SAMPLE_ROWS].tolist())
        rows: list[list[str]] = []
        every = (
            (source, places, row)
            for source, places in zip(self.sources, self._places, strict=True)
            for _, row in source.rows()
        )
        for index, (source, places, row) in enumerate(every):
            if index in wanted:
                rows.append(["" if at is None else source.cell(row, at) for at in places])
            if len(rows) == len(wanted) or len(rows) * len(places) > 200 * SAMPLE_ROWS:
                break
        return [[row[column] for row in rows] for column in range(len(self.header))]

    def array(self, column: int) -> np.ndarray | None:
        """A column that every file holds as numbers or dates."""
        pairs = zip(self.sources, self._places, strict=True)
        parts = [None if (at := places[column]) is None else s.array(at) for s, places in pairs]
        arrays = [part for part in parts if part is not None]
        if len(arrays) < len(parts) or len({part.dtype.kind == "M" for part in arrays}) > 1:
            return None
        self._lengths[:] = self._lengths or map(len, arrays)
        whole = np.concatenate(arrays)
        return whole if self.kept is None else whole[self.kept]

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for a blank. Other text is refused, or marked as spoilt."""
        if (values := self.array(column)) is None or values.dtype.kind == "M":
            cells = self.cells(column)
            values = np.concatenate([self._parse(column, *each) for each in self._by_file(cells)])
            odd = ~np.isfinite(values)
            odd[odd] = [not BLANK.fullmatch(cells[row]) for row in np.flatnonzero(odd)]
        else:
            values = values.astype(float)
            odd = np.isinf(values)
        self.refuse(odd, column, lambda cell: f"{quoted(cell)} is not a finite number")
        return np.where(odd, np.nan, values)

    def _by_file(self, cells: list[str]) -> Iterable[tuple[int, int, list[str]]]:
        """Each file's index, the first of its rows, and their cells."""
        edges = np.cumsum([0, *self._lengths])
        edges = edges if self.kept is None else np.searchsorted(self.kept, edges)
        return ((i, int(edges[i]), cells[edges[i] : edges[i + 1]]) for i in range(edges.size - 1))

    def _parse(self, column: int, file: int, first: int, cells: list[str]) -> np.ndarray:
        source, place = self.sources[file], self._places[file][column]
        mark = "." if place is None else source.decimal_mark(place)
        self.require_plain_dots(column, cells, file, first)
        with contextlib.suppress(ValueError):
            commas = (cell.replace(".", "?").replace(",", ".") for cell in cells)
            return np.array(list(commas) if mark == "," else cells, dtype=float)
        values = np.array([parse_number(cell, decimal=mark or ".") for cell in cells], dtype=float)
        for row, cell in enumerate(cells):
            if mark is None and "," in cell and not np.isnan(values[row]):
                raise self.error(first + row, column, two_readings("comma", cell))
            if np.isnan(values[row]) and re.fullmatch(r"[-+]?\d*[.,]\d+", plain(cell)):
                problem = f"{quoted(cell)} has another decimal mark than the rows above"
                raise self.error(first + row, column, problem)
        return values

    def require_plain_dots(self, column: int, cells: list[str], file: int, first: int) -> None:
        """Ask about a column such as 980, 1.250, whose dots may group thousands."""
        source, place = self.sources[file], self._places[file][column]
        if place is not None and source.decimal_mark(place) is None:
            row = doubtful_dot(cells, source.delimiter)
            if row is not None:
                raise self.error(first + row, column, two_readings("dot", cells[row]))

    def refuse(self, bad: np.ndarray, column: int, problem: Callable[[str], str]) -> None:
        """Stop at the first of the rows marked or, under --skip-bad-rows, mark them as spoilt."""
        rows = np.flatnonzero(bad)
        if rows.size:
            error = self.error(int(rows[0]), column, problem(plain(self.cells(column)[rows[0]])))
            if not self.sources[0].strays.skip_spoilt:
                raise InputError(f"{error}; correct it, or give --skip-bad-rows")
            for row in (rows if self.kept is None else self.kept[rows]).tolist():
                self.spoilt.setdefault(row, str(error))

    def sound(self, count: int) -> np.ndarray:
        """Marks which of the ``count`` rows are not spoilt."""
        return ~np.isin(np.arange(count) if self.kept is None else self.kept, list(self.spoilt))

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell, which names the file, the line and the column."""
        row = row if self.kept is None else int(self.kept[row])
        file = int(np.searchsorted(np.cumsum(self._lengths), row, side="right"))
        source, place = self.sources[file], self._places[file][column]
        if place is None:
            return InputError(f"{source.name}: has no {self.label(column)}, as the other files do")
        return InputError(
            f"{source.name}, {source.place(row - sum(self._lengths[:file]), place)}: {problem}"
        )


def _keys(source: Source) -> dict[tuple[str, int], int]:
    """The place of each column, by its name and by how many before it have that name."""
    keys: dict[tuple[str, int], int] = {}
    seen: dict[str, int] = {}
    for place, name in enumerate(source.header or ("",) * source.width):
        name = unicodedata.normalize("NFC", name)
        seen[name] = seen.get(name, -1) + 1
        keys[name, seen[name]] = place
    return keys
