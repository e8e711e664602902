"""Rows that name their own fields, as JSON's do."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from bmapq.files.dates import is_timestamp
from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.traces.reader.sources.base import MOST_COLUMNS, SAMPLE_ROWS, Source, Strays

Numbered = Iterator[tuple[int, Any]]
Path = tuple[str | int, ...]

LOGGED = "logged"
"""The field for the time at which a line was written, which counts only if there is no other."""
_MOST_NESTING = 6
_SINCE_1970 = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?|1\.\d+e\+?(09|12|15|18)", re.ASCII)
_TIME_NAME = re.compile(r"(?i).*(time|date|arriv|start|_at\b).*|ts|t|msec|when|at")


class Records(Source):
    """The records that `make` yields afresh on each call. A nested field is "outer.inner"."""

    has_fields = True

    def __init__(self, make: Callable[[], Numbered], name: str, strays: Strays) -> None:
        super().__init__(name, strays)
        self._make = make
        examples: dict[Path, str] = {}
        for number, (_, record) in enumerate(islice(make(), 20 * SAMPLE_ROWS)):
            if number < SAMPLE_ROWS or number % 19 == 0:
                examples.update(fields(record))
        named_times = (
            x for path, x in examples.items() if path and _TIME_NAME.fullmatch(str(path[-1]))
        )
        if any(map(is_moment, named_times)):
            examples.pop((LOGGED,), None)
        self._paths = sorted(examples, key=len)[:MOST_COLUMNS]
        self._paths = [path for path in examples if path in set(self._paths)]
        if not self._paths:
            raise InputError(f"{name}: holds no records with a time in them")
        named = any(isinstance(key, str) for path in self._paths for key in path)
        self.header = tuple(".".join(map(str, path)) for path in self._paths) if named else None
        self.width = len(self._paths)

    def rows(self) -> Numbered:
        return self._make()

    def cell(self, row: Any, column: int) -> str:
        for key in self._paths[column]:
            if isinstance(row, dict):
                row = row.get(key)
            elif isinstance(row, list):
                row = _entry(row, key)
            else:
                return ""
        return _text(row)

    def place(self, row: int, column: int) -> str:
        line = next(islice(self.rows(), row, None))[0]
        name = quoted(self.header[column]) if self.header else column + 1
        return f"line {line}, record {row + 1}, field {name}"


def fields(value: Any, path: Path = ()) -> Iterator[tuple[Path, str]]:
    """The path and the text of each field.

    A list is one blank field, but for a span's first reference and for pairs such as
    {"key": "http.route", "value": "/cart"}.
    """
    if len(path) > _MOST_NESTING:
        return
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from fields(inner, (*path, key))
    elif isinstance(value, list):
        if path and value and isinstance(value[0], str):
            yield path, ""
        for index, item in enumerate(value[:MOST_COLUMNS]):
            if isinstance(item, dict) and isinstance(item.get("key"), str):
                yield from fields(_unwrapped(item.get("value")), (*path, item["key"]))
            elif not path or (index == 0 and path[-1] == "references"):
                yield from fields(item, (*path, index))
    elif value is not None:
        yield path, _text(value)


def is_moment(cell: str) -> bool:
    """Whether a cell is plainly a time: a date, or a number the size of a time since 1970."""
    return len(cell) < 60 and bool(_SINCE_1970.fullmatch(cell) or is_timestamp(cell))


def has_time(record: Any) -> bool:
    return any(
        is_moment(cell) or (cell[:1].isdigit() and path and _TIME_NAME.fullmatch(str(path[-1])))
        for path, cell in fields(record)
    )


def _entry(items: list[Any], key: str | int) -> Any:
    if isinstance(key, int):
        return items[key] if key < len(items) else None
    pairs = (item for item in items if isinstance(item, dict) and item.get("key") == key)
    return _unwrapped(next(pairs, {}).get("value"))


def _unwrapped(value: Any) -> Any:
    """OpenTelemetry writes a value as {"stringValue": "x"}."""
    return next(iter(value.values())) if isinstance(value, dict) and len(value) == 1 else value


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return str(value).lower() if isinstance(value, bool) else ""
