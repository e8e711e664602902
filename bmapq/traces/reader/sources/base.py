"""What every kind of file offers the reader."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.traces.reader.formats import Format
from bmapq.traces.trace import MOST_ARRIVALS

SAMPLE_ROWS = 1000
MOST_COLUMNS = 1000


class Source:
    """The rows of one file. Only the file's text is kept, so a column costs one pass over it.

    ``header`` is None if the columns have no names. ``format`` is set where the lines themselves
    show it. ``strays`` counts what is no row.
    """

    header: tuple[str, ...] | None = None
    width = 0
    delimiter = ","
    format: Format | None = None
    has_fields = False
    """Whether each row names its own fields, so that rows of several kinds are to be expected."""

    def __init__(self, name: str, strays: "Strays") -> None:
        self.name, self.strays = name, strays
        self.notices: list[str] = []

    def rows(self) -> Iterator[tuple[int, Any]]:
        """Each row, and the line on which it stands."""
        raise NotImplementedError

    def cell(self, row: Any, column: int) -> str:
        raise NotImplementedError

    def columns(self, wanted: list[int]) -> list[list[str]]:
        """All the cells of these columns."""
        cell, rows = self.cell, islice(self.rows(), MOST_ARRIVALS + 1)
        flat = [cell(row, column) for _, row in rows for column in wanted]
        if len(flat) > MOST_ARRIVALS * len(wanted):
            raise too_long(self.name)
        return [flat[first :: len(wanted)] for first in range(len(wanted))]

    def array(self, column: int) -> np.ndarray | None:
        """A column that the file holds as numbers or dates, and not as text."""
        return None

    def decimal_mark(self, column: int) -> str | None:
        return "."

    def place(self, row: int, column: int) -> str:
        """Where a cell is, for a message."""
        line = next(islice(self.rows(), row, None))[0]
        name = self.header and self.header[column]
        return f"line {line}, column {quoted(name) if name else column + 1}"


class Strays:
    """The lines of a file that are no rows: ``others``, of another kind, and ``spoilt`` ones."""

    def __init__(self, name: str, skip_spoilt: bool) -> None:
        self.name, self.skip_spoilt = name, skip_spoilt
        self.others: set[int] = set()
        self.example = ""
        self.spoilt: dict[int, str] = {}

    def leave_out(self, line: int, text: str) -> None:
        self.others.add(line)
        self.example = self.example or f"line {line}: {quoted(text.strip())}"

    def spoil(self, line: int, problem: str) -> None:
        message = f"{self.name}, line {line}: {problem}"
        if not self.skip_spoilt:
            raise InputError(f"{message}; correct it, or give --skip-bad-rows")
        self.spoilt[line] = message


def too_long(name: str) -> InputError:
    return InputError(f"{name}: more than the limit of {MOST_ARRIVALS:,} rows; use a part of it")
