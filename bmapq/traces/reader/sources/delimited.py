"""CSV, TSV and columns between spaces."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise

from bmapq.files.dates import is_timestamp
from bmapq.files.tables import DelimitedText
from bmapq.files.text import parse_number
from bmapq.traces.reader.sources.base import Source, Strays

FEWEST_ACROSS = 6
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=(?:[nuµμm]?s|sec|min)[ \t]*$)", re.MULTILINE)
_ONE_LINE_OF_NUMBERS = re.compile(r"\s*+(?:[-+.\deE]++[,;\t ]*+){3,}+\s*+")
_WIDE_LINE = re.compile(r"^(?![#%])(?:[^\n,;\t|]*+[,;\t|]){5}[^\n]*", re.MULTILINE)
_MOST_TITLES = 10


class Delimited(Source):
    def __init__(self, text: str, name: str, strays: Strays, decimal: str | None) -> None:
        super().__init__(name, strays)
        if _ONE_LINE_OF_NUMBERS.fullmatch(text):
            text = text.translate(str.maketrans(",;\t ", "\n\n\n\n"))
        if _SPACE_BEFORE_UNIT.search(text[:2000]):  # Or else "3 ms" would be two columns.
            text = _SPACE_BEFORE_UNIT.sub("", text)
        self._table = table = DelimitedText(_with_named_intervals(text), name, decimal=decimal)
        self.header, self.width, self.delimiter = table.header, table.width, table.delimiter
        self.notices = table.notices

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        spoilt: list[int] = []
        yield from self._table.rows(spoilt if self.strays.skip_spoilt else None)
        for line in spoilt:
            self.strays.spoil(line, "too many cells, or a stray quotation mark")

    def cell(self, row: list[str], column: int) -> str:
        return row[column].strip()

    def decimal_mark(self, column: int) -> str | None:
        return self._table.decimal_mark(column)


def _with_named_intervals(text: str) -> str:
    """A header such as "owner,1,2,3,..." would pass for data, so its numbers become "at 1"."""
    for wide in islice(_WIDE_LINE.finditer(text, 0, 1_000_000), _MOST_TITLES):
        if header := _named(wide[0], text[wide.end() : wide.end() + 1_000_000]):
            return text[: wide.start()] + header + text[wide.end() :]
        if len(re.findall(r"\d+", wide[0])) >= FEWEST_ACROSS:  # The data have begun.
            break
    return text


def _named(line: str, rest: str) -> str | None:
    mark = max(",;\t|", key=line.count)
    below = rest.strip().partition("\n")[0]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=mark))]
    except csv.Error:
        return None
    numbers = {i: x for i, cell in enumerate(cells) if (x := _whole_number(cell)) is not None}
    steps = {later - earlier for earlier, later in pairwise(numbers.values())}
    labels: dict[int, object] = {i: cell for i, cell in enumerate(cells) if is_timestamp(cell)}
    if len(numbers) >= FEWEST_ACROSS and len(steps) == 1 and min(steps) > 0:
        labels = dict(numbers)
    if not below or len(labels) < FEWEST_ACROSS or sum(map(is_timestamp, below.split(mark))) > 1:
        return None
    names = (f"at {labels[i]}" if i in labels else cell for i, cell in enumerate(cells))
    return mark.join('"' + name.replace('"', "") + '"' for name in names)


def _whole_number(cell: str) -> int | None:
    value = parse_number(cell.replace(",", "."))
    return int(value) if value is not None and 0 <= value < 1e14 and value % 1 == 0 else None
