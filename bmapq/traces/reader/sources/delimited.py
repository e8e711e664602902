"""CSV, TSV and columns between spaces."""

import re
from collections.abc import Iterator

from bmapq.files.dates import is_timestamp
from bmapq.files.tables import Table
from bmapq.traces.reader.sources.base import Source, Strays

FEWEST_ACROSS = 6
_SPACE_BEFORE_UNIT = re.compile(r"(?<=\d) (?=(?:[nuµμm]?s|sec|min)[ \t]*$)", re.MULTILINE)
_ONE_LINE_OF_NUMBERS = re.compile(r"\s*+(?:[-+.\deE]++[,;\t ]*+){3,}+\s*+")
_FIRST_LINE = re.compile(r"^[^\n#%]*[,;\t|][^\n]*", re.MULTILINE)


class Delimited(Source):
    def __init__(self, text: str, name: str, strays: Strays, decimal: str | None) -> None:
        super().__init__(name, strays)
        if _ONE_LINE_OF_NUMBERS.fullmatch(text):
            text = text.translate(str.maketrans(",;\t ", "\n\n\n\n"))
        if _SPACE_BEFORE_UNIT.search(text[:2000]):  # Or else "3 ms" would be two columns.
            text = _SPACE_BEFORE_UNIT.sub("", text)
        self._table = table = Table(_with_named_intervals(text), name, decimal=decimal)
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
    first = _FIRST_LINE.search(text, 0, 1_000_000)
    if not first:
        return text
    mark = max(",;\t|", key=first[0].count)
    cells = [cell.strip(' "') for cell in first[0].rstrip(mark + " ").split(mark)]
    numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,13}", cell)]
    steps = {later - earlier for earlier, later in zip(numbers, numbers[1:], strict=False)}
    counts_up = len(numbers) >= FEWEST_ACROSS and len(steps) == 1 and min(steps) > 0
    stamps = [cell for cell in cells if is_timestamp(cell)]
    below = text[first.end() : first.end() + 1_000_000].strip().partition("\n")[0]
    dated = len(stamps) >= FEWEST_ACROSS and sum(map(is_timestamp, below.split(mark))) < 2
    if not below or not (counts_up or dated):
        return text
    names = (f"at {cell}" if cell.isdigit() or cell in stamps else cell for cell in cells)
    return text[: first.start()] + mark.join(f'"{name}"' for name in names) + text[first.end() :]
