"""Any trace file as a table: delimited text, JSON records or binary arrays."""

import json
import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from bmapq.files.arrays import is_binary_array, named_arrays
from bmapq.files.tables import Table
from bmapq.files.text import decode, parse_number, quoted, read_bytes
from bmapq.model import InputError
from bmapq.traces.reader.archives import LIMIT, unpack
from bmapq.traces.trace import MOST_ARRIVALS

_SAMPLE = 200
_MOST_COLUMNS = 1000
_MOST_NESTING = 5
_COMMENT = r"(?:#|//)[^\n]*"
_BETWEEN_RECORDS = re.compile(rf"(?:[\s,\x1e]|{_COMMENT})*+")
_LOOKS_LIKE_JSON = re.compile(
    rf'(?:[\s\x1e]|{_COMMENT})*+(?:\{{|\[\s*(?:[{{\["\]]|[-+.\deE]+\s*[,\]]))'
)
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=(?:[nuµμm]?s|sec|min)[ \t]*$)", re.MULTILINE)
_ONE_LINE_OF_NUMBERS = re.compile(r"\s*+(?:[-+.\deE]++[,;\t ]*+){3,}+\s*+")


def open_table(path: str | os.PathLike[str]) -> Table:
    """The columns of a file, whose format is known by its content."""
    source = str(path)
    data = unpack(read_bytes(path, limit=LIMIT), source)
    if is_binary_array(data) or source.lower().endswith(".mat"):
        return _Arrays(named_arrays(data, source, limit=LIMIT), source)
    text = decode(data, source)
    del data
    if _ONE_LINE_OF_NUMBERS.fullmatch(text):
        text = text.translate(str.maketrans(",;\t ", "\n\n\n\n"))
    if _SPACE_BEFORE_UNIT.search(text[:2000]):  # Or else "3 ms" would be two columns.
        text = _SPACE_BEFORE_UNIT.sub("", text)
    if text.count("\n") > MOST_ARRIVALS + _SAMPLE:
        raise _too_long(source)
    return _Records(text, source) if _LOOKS_LIKE_JSON.match(text) else Table(text, source)


def _too_long(source: str) -> InputError:
    return InputError(f"{source}: more than the limit of {MOST_ARRIVALS:,} rows; use a part of it")


class _Arrays(Table):
    """The vectors of a .npy, .npz or .mat file. A matrix lies along its longer side."""

    def __init__(self, arrays: dict[str, Any], source: str) -> None:
        self.source, self.notices = source, []
        columns = dict(pair for name, value in arrays.items() for pair in _vectors(name, value))
        if not columns:
            raise InputError(f"{source}: holds no vector of times or gaps")
        if max(column.size for column in columns.values()) > MOST_ARRIVALS:
            raise _too_long(source)
        self._columns = list(columns.values())
        self.header = None if all(map(str.isdigit, columns)) else tuple(columns)
        self.width = len(columns)

    def sample(self, column: int) -> list[str]:
        return _as_text(self._columns[column][:_SAMPLE])

    def cells(self, column: int) -> list[str]:
        return _as_text(self._columns[column])

    def numbers(self, column: int) -> np.ndarray:
        values = self._columns[column]
        if values.dtype.kind in "iuf" and np.isfinite(values).all():
            return values.astype(float)
        return _numbers(self, column)

    def error(self, row: int, column: int, problem: str) -> InputError:
        return InputError(f"{self.source}, {quoted(self.names[column])}, item {row + 1}: {problem}")


def _vectors(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, list):
        for number, cell in enumerate(value[:_MOST_COLUMNS], 1):
            yield from _vectors(f"{name}{{{number}}}", cell)
        return
    array = np.squeeze(value)
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _vectors(f"{name}.{field}".lstrip("."), array[field])
    elif array.ndim == 1 and array.size > 1:
        yield name or "1", array
    elif array.ndim == 2 and array.size:
        rows = array.T if array.shape[0] >= array.shape[1] else array
        for number, row in enumerate(rows[:_MOST_COLUMNS], 1):
            yield f"{name}.{number}".lstrip("."), row


def _as_text(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "m":
        return [f"{seconds} s" for seconds in (values / np.timedelta64(1, "s")).tolist()]
    if values.dtype.kind == "M":
        return np.datetime_as_string(values).tolist()
    if values.dtype.kind == "S":
        return [value.decode("latin-1").strip() for value in values.tolist()]
    return [str(value).strip() for value in values.tolist()]


def _numbers(table: Table, column: int) -> np.ndarray:
    cells = table.cells(column)
    values = np.array([parse_number(cell) for cell in cells], dtype=float)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        problem = f"{quoted(cells[row])} is not a finite number" if cells[row] else "no value"
        raise table.error(int(row), column, f"{problem}; correct it or delete the record")
    return values


class _Records(Table):
    """JSON Lines, or one JSON array. A nested field is named "outer.inner".

    Only the text and the columns asked for are kept: a column costs one pass over the text.
    """

    def __init__(self, text: str, source: str) -> None:
        self.source, self.notices, self._text = source, [], text
        if text.count(",") > 3 * MOST_ARRIVALS:
            raise _too_long(source)
        self._first = [record for _, record in islice(self._records(), _SAMPLE)]
        paths = (path for record in self._first for path in _paths(record, ()))
        self._paths = list(dict.fromkeys(paths))[:_MOST_COLUMNS]
        if not self._paths:
            raise InputError(f"{source}: holds no records with a time in them")
        named = any(isinstance(key, str) for path in self._paths for key in path)
        self.header = tuple(".".join(map(str, path)) for path in self._paths) if named else None
        self.width = len(self._paths)
        self._read: dict[int, list[str]] = {}

    def sample(self, column: int) -> list[str]:
        return [_field(record, self._paths[column]) for record in self._first]

    def cells(self, column: int) -> list[str]:
        if column not in self._read:
            records, path = islice(self._records(), MOST_ARRIVALS + 1), self._paths[column]
            self._read[column] = [_field(record, path) for _, record in records]
        return self._read[column]

    def numbers(self, column: int) -> np.ndarray:
        return _numbers(self, column)

    def error(self, row: int, column: int, problem: str) -> InputError:
        line = self._text.count("\n", 0, next(islice(self._records(), row, None))[0]) + 1
        place = f"line {line}, record {row + 1}, field {quoted(self.names[column])}"
        return InputError(f"{self.source}, {place}: {problem}")

    def _records(self) -> Iterator[tuple[int, Any]]:
        """Each record and its place in the text. A document that only wraps them is opened."""
        values = self._values()
        first = list(islice(values, 2))
        if len(first) == 1 and isinstance(first[0][1], dict):
            place, document = first.pop()
            lists = {key: value for key, value in document.items() if isinstance(value, list)}
            longest = max(map(len, lists.values()), default=0)
            lists = {key: value for key, value in lists.items() if len(value) == longest}
            for row in zip(*lists.values(), strict=True):
                alone = len(row) == 1 and isinstance(row[0], dict)
                yield place, row[0] if alone else dict(zip(lists, row, strict=True))
        yield from first
        yield from values

    def _values(self) -> Iterator[tuple[int, Any]]:
        # Numbers stay text: a float has too few digits for nanoseconds since 1970.
        decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
        text = self._text

        def skip(place: int) -> int:
            between = _BETWEEN_RECORDS.match(text, place)
            return between.end() if between else place

        place, end = skip(0), len(text)
        rows_are_lists = re.search(r"\]\s*\n\s*\[", text[place : place + 10_000])
        if text[place] == "[" and not rows_are_lists and text[-1000:].rstrip().endswith("]"):
            place, end = skip(place + 1), text.rindex("]")
        while place < end:
            try:
                value, after = decoder.raw_decode(text, place)
            except (json.JSONDecodeError, RecursionError) as error:
                line = text.count("\n", 0, place) + 1
                reason = getattr(error, "msg", "nested too deeply")
                raise InputError(
                    f"{self.source}, line {line}: not valid JSON ({reason}); "
                    "correct it or delete the record"
                ) from None
            yield place, value
            place = skip(after)


def _paths(value: Any, path: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    if isinstance(value, dict) and len(path) < _MOST_NESTING:
        for key, inner in value.items():
            yield from _paths(inner, (*path, key))
    elif isinstance(value, list) and not path:
        yield from ((index,) for index in range(min(len(value), _MOST_COLUMNS)))
    elif isinstance(value, str):
        yield path


def _field(record: Any, path: tuple[Any, ...]) -> str:
    for key in path:
        try:
            record = None if isinstance(record, str) else record[key]
        except (LookupError, TypeError):
            return ""
    return record.strip() if isinstance(record, str) else ""
