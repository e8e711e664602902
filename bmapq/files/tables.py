"""Delimited text (CSV, TSV, columns between spaces), read one column at a time."""

import contextlib
import csv
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bmapq.files.layout import COMMENT, Layout, detect, is_value, split_lines
from bmapq.files.text import MEGABYTE, decode, parse_number, plain, quoted, read_bytes
from bmapq.model import InputError, checks, did_you_mean

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000
_LONGEST_LINE = 4 * MEGABYTE
_MOST_PREAMBLE_LINES = 10_000
_TOTALS = re.compile(r"(grand |sub)?totals?|sum|mean|average|count", re.IGNORECASE)
_SEPARATOR_LINE = re.compile(r'\s*"?sep=([^\w\n"])"?\n')


class DelimitedText:
    """A table whose delimiter, header and decimal mark are found from its first lines.

    Only the text is kept: a column costs one pass over it, and the others cost no memory.
    Columns and rows are counted from 0. With `comma_separates`, "1,2" is two cells even where it
    could be one number. `decimal` is the decimal mark, "." or ",", if the user has named it.
    """

    def __init__(
        self, text: str, source: str, *, comma_separates: bool = False, decimal: str | None = None
    ) -> None:
        self.source = source
        self._decimal = None if decimal is None else checks.one_of("decimal", decimal, (".", ","))
        self.notices: list[str] = []
        self._dots_checked: set[int] = set()
        declared = _SEPARATOR_LINE.match(text)
        self._text = "\n" + text[declared.end() :] if declared else text
        numbered = self._first_lines()
        lines = [line for _, line in numbered]
        if any(len(line) > _LONGEST_LINE for line in lines):
            raise InputError(
                f"{source}: a line is longer than the limit of {_LONGEST_LINE // MEGABYTE} MB; "
                "put one value on each line"
            )
        delimiter = declared[1] if declared else None
        layout = detect(lines, delimiter=delimiter, comma_separates=comma_separates)
        if layout is None:
            problem = "has no rows of numbers or times" if text.strip() else "is empty"
            raise InputError(f"{source}: the file {problem}")
        self._layout: Layout = layout
        self._first_line = numbered[layout.start][0]
        self.header = layout.header
        self.width = layout.width
        self.delimiter = layout.delimiter
        if layout.titles:
            number, title = numbered[layout.titles[0]]
            self.notices.append(
                f"{len(layout.titles)} line(s) above the table skipped, "
                f"from line {number}: {quoted(title)}"
            )
        if self.width == 1 and self.header and any(map(is_value, self.header[0].split())):
            self.notices.append(f"{quoted(self.header[0])} was taken for the name of the column")
        if layout.comma_is_doubtful:
            self.notices.append(
                f"{quoted(lines[layout.start])} was read as {self.width} columns; if the comma "
                "belongs to the number, put a column name on the first line"
            )

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, limit: int = 256 * MEGABYTE) -> "DelimitedText":
        """The table in a text file of at most `limit` bytes."""
        return cls(decode(read_bytes(path, limit=limit), str(path)), str(path))

    @property
    def names(self) -> list[str]:
        """The name of each column: from the header, or else "column 1", "column 2" and so on."""
        header = self.header or ("",) * self.width
        return [name or f"column {number}" for number, name in enumerate(header, 1)]

    def find(self, column: str | int) -> int:
        """The index of the column that a user named, in any letter case, or numbered from 1."""
        return find_column(column, self.names, self.source, named=bool(self.header))

    def sample(self, column: int) -> list[str]:
        """The first cells of a column, from which to tell what it holds."""
        return [row[column].strip() for row in self._sample_rows]

    def cells(self, column: int) -> list[str]:
        """All cells of a column, stripped; "" where a row has none."""
        return [row[column].strip() for _, row in self.rows()]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column as finite floats, or an error that names the line and the value."""
        cells = self.cells(column)
        self._require_plain_dots(cells, column)
        with_points = cells
        if self._decimals[column] == ",":
            with_points = [cell.replace(".", "?").replace(",", ".") for cell in cells]
        with contextlib.suppress(ValueError):
            values = np.array(with_points, dtype=float)
            if np.isfinite(values).all():
                return values
        return np.array([self.number(cell, row, column) for row, cell in enumerate(cells)])

    def number(self, cell: str, row: int, column: int) -> float:
        """One cell as a finite float, read with its column's decimal mark."""
        value = parse_number(cell, decimal=self._decimals[column] or ".")
        if value is None or not np.isfinite(value):
            problem = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
            if value is None and re.fullmatch(r"[-+]?\d*[.,][\d.,]+", plain(cell)):
                problem = f"{quoted(cell)} has another decimal mark than the rows above"
            raise self.error(row, column, f"{problem}; correct it or delete the row")
        if self._decimals[column] is None and "," in cell:
            raise self.error(row, column, two_readings("comma", cell))
        if self._decimals[column] is None and "." in cell and column not in self._dots_checked:
            self._require_plain_dots(self.cells(column), column)
        return value

    def _require_plain_dots(self, cells: list[str], column: int) -> None:
        self._dots_checked.add(column)
        row = None if self._decimals[column] else doubtful_dot(cells, self.delimiter)
        if row is not None:
            raise self.error(row, column, two_readings("dot", cells[row]))

    def decimal_mark(self, column: int) -> str | None:
        """The dot or the comma, or None if nothing in the table shows which."""
        return self._decimals[column]

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error about one cell, which names the file, the line and the column."""
        line = next(itertools.islice(self.rows(), row, None))[0]
        name = self.header and self.header[column]
        place = f"column {quoted(name) if name else column + 1}"
        return InputError(f"{self.source}, line {line}, {place}: {problem}")

    def rows(self, spoilt: list[int] | None = None) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells, at least `width` of them, of each row of data.

        A row with too many cells or a stray quotation mark is an error or, if the list `spoilt`
        is given, is skipped and its line numbers added.
        """
        first_name = self.header[0] if self.header else None
        line = last = self._first_line - 1
        in_quotes = False  # whether the reader has begun a record and asks for more of it

        def lines() -> Iterator[str]:
            nonlocal line, in_quotes
            numbered = itertools.islice(self._lines(), self._first_line - 1, None)
            for line, text in numbered:  # noqa: B007
                if in_quotes:
                    yield f"\n{text}"
                elif text and not (text[0] in "#% " and COMMENT.match(text)):
                    in_quotes = True
                    yield text

        records = split_lines(lines(), self.delimiter)
        while True:
            try:
                for row in records:
                    last, in_quotes = line, False
                    if not (row and row[0][:1].isdigit()) and self._is_filler(
                        row, line, first_name
                    ):
                        continue
                    if len(row) == self.width or self._fits(row, line, spoilt):
                        yield line, row
                return
            except csv.Error:
                if spoilt is None:
                    problem = "a quotation mark is misplaced or never closed"
                    raise InputError(f"{self.source}, line {last + 1}: {problem}") from None
                spoilt += range(last + 1, line + 1)
                last, in_quotes = line, False

    def _is_filler(self, row: list[str], line: int, first_name: str | None) -> bool:
        """Whether a row is empty, the header again (as in joined files) or a closing total."""
        first = next((cell for cell in map(str.strip, row) if cell), None)
        if first is None:
            return True
        if first == first_name and not any(map(is_value, row)):
            return True
        if line > self._line_count - 5 and _TOTALS.fullmatch(first.rstrip(":")):
            notice = f"line {line} skipped as a summary row: {quoted(first)}"
            if notice not in self.notices:
                self.notices.append(notice)
            return True
        return False

    def _fits(self, row: list[str], line: int, spoilt: list[int] | None) -> bool:
        """Whether a row of another width can be used; a short one is filled up."""
        row += [""] * (self.width - len(row))
        if self._layout.free_text or not any(cell.strip() for cell in row[self.width :]):
            return True
        if spoilt is None:
            raise InputError(
                f"{self.source}, line {line}: {len(row)} cells in a table of {self.width} "
                "column(s); put quotation marks around a value that contains the separator"
            )
        spoilt.append(line)
        return False

    def _lines(self) -> Iterator[tuple[int, str]]:
        def blocks() -> Iterator[list[str]]:
            start = 0
            while (end := self._text.find("\n", start + MEGABYTE)) >= 0:
                yield self._text[start:end].split("\n")
                start = end + 1
            yield self._text[start:].split("\n")

        return enumerate(itertools.chain.from_iterable(blocks()), 1)

    def _first_lines(self) -> list[tuple[int, str]]:
        sample, lines, characters = [], 0, 0
        for number, line in itertools.islice(self._lines(), _MOST_PREAMBLE_LINES):
            sample.append((number, line))
            if line.strip() and not COMMENT.match(line):
                lines, characters = lines + 1, characters + len(line)
            if lines >= _SAMPLE_LINES or characters > _SAMPLE_CHARACTERS * (
                1 if lines > 10 else 20
            ):
                break
        return sample

    @cached_property
    def _line_count(self) -> int:
        return self._text.rstrip(" \t\n,;").count("\n") + 1

    @cached_property
    def _sample_rows(self) -> list[list[str]]:
        return [row for _, row in itertools.islice(self.rows([]), _SAMPLE_LINES)]

    @cached_property
    def _decimals(self) -> list[str | None]:
        """The decimal mark of each column: its own if it shows one, else that of the table."""
        if self._decimal:
            return [self._decimal] * self.width
        columns = [self.sample(column) for column in range(self.width)]
        marks = [_decimal_mark(cells) for cells in columns]
        shared = next(filter(None, marks), None)
        by_custom = "," if self.delimiter == ";" else None
        return [
            mark or shared or (by_custom if any("," in cell for cell in cells) else None)
            for mark, cells in zip(marks, columns, strict=True)
        ]


def find_column(column: str | int, names: list[str], source: str, *, named: bool) -> int:
    """The index among `names` of the column that a user asked for. `named`: there is a header."""
    wanted = _fold(str(column))
    exact = [_fold(name) for name in names]
    without_units = [re.sub(r"\s*[(\[].*[)\]]$", "", name) for name in exact]
    for spellings in (exact, without_units):
        if spellings.count(wanted) == 1:
            return spellings.index(wanted)
        if wanted in spellings:
            raise InputError(
                f"{source}: several columns are called {quoted(column)}; give the column's number"
            )
    if re.fullmatch(r"[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    hint = f"It has no header; give a number from 1 to {len(names)}."
    if named:
        hint = did_you_mean(wanted, (name[:60] for name in exact[:100]))
    raise InputError(f"{source}: there is no column {quoted(column)}. {hint}")


def doubtful_dot(cells: list[str], delimiter: str) -> int | None:
    """The first cell of a column such as 980, 1.250, whose dots may all group thousands.

    Semicolons come from lands where they do. Elsewhere the sign is a column that spells out the
    zero of 1.250 but gives 980 no decimals.
    """
    dotted = [] if delimiter == "," else [cell for cell in cells if "." in cell]
    if not dotted or _decimal_mark(dotted) == ".":
        return None
    uneven = any(cell.isdigit() and len(cell) > 1 for cell in cells)
    if delimiter == ";" or (uneven and any(cell[-1] == "0" for cell in dotted)):
        return cells.index(dotted[0])
    return None


def two_readings(mark: str, cell: str) -> str:
    return (
        f"the {mark} in {quoted(cell)} may mark decimals or thousands; save the file with decimal "
        'points and no thousands separators, or name the decimal mark: decimal = "." or "," '
        "beside the file's name in a scenario, --decimal for a log"
    )


def _decimal_mark(cells: list[str]) -> str | None:
    """The mark of the first number that can be read in one way only, as 1,234 cannot."""
    for cell in cells:
        if "," in cell or "." in cell:
            readings = [mark for mark in ".," if parse_number(cell, decimal=mark) is not None]
            if len(readings) == 1:
                return readings[0]
    return None


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
