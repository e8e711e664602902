"""Working out, from its first lines, how a delimited text file is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

from bmapq.files.dates import TIMESTAMP, is_timestamp
from bmapq.files.text import parse_number, plain

WHITESPACE = " "
COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # #N/A and #DIV/0! are spreadsheet errors.

_UNIT = r"[nuµμm]?s|[nuµμm]?secs?|(?:nano|micro|milli)?seconds?|min(?:ute)?s?|h|hours?|days?"

_DURATION = re.compile(rf"[\d.,]+ ?(?:{_UNIT})")
_UNIT_CELL = re.compile(rf"[(\[]?({_UNIT}|UTC|%|-?)[)\]]?", re.IGNORECASE)
_TOKEN = re.compile(rf'"([^"]*)"|\[([^][]*)\]|((?:{TIMESTAMP})(?!\S)|[^ \t]+)', re.IGNORECASE)
_MISSING = re.compile(r"#?n/?a|nan|nat|null|none|[+-]?inf(inity)?|#[a-z/0]+[!?]", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_NEEDS_TOKENS = re.compile(r'["\[:]')


@dataclass(frozen=True)
class Layout:
    """Where the data are. Line indices count within the sample of lines that was examined."""

    delimiter: str
    width: int
    start: int
    header: tuple[str, ...] | None
    titles: tuple[int, ...]
    free_text: bool
    comma_is_doubtful: bool = False


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Whether a cell looks like data (a number, a duration, a date or a time), not a label."""
    cell = plain(cell)
    return len(cell) < 80 and (
        parse_number(cell) is not None
        or parse_number(cell, decimal=",") is not None
        or bool(is_timestamp(cell) or _DURATION.fullmatch(cell))
    )


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each record. Between spaces, a date and its time stay together."""
    if delimiter == WHITESPACE:
        return map(_tokens, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _tokens(line: str) -> list[str]:
    if line.isascii() and not _NEEDS_TOKENS.search(line):
        return line.split()
    return ["".join(groups) for groups in _TOKEN.findall(line.strip())]


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line on its own, without empty ones at the end."""
    if delimiter == WHITESPACE:
        cells = _tokens(line)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # A cell too long for the csv module: this is not the delimiter.
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def detect(lines: list[str], *, delimiter: str | None, comma_separates: bool) -> Layout | None:
    """The layout of a file that starts with `lines`, or None if they hold no data.

    A tab, a semicolon or a bar is the delimiter if it yields a column of values. A comma is one
    unless it is a decimal mark.
    """
    lines = _whole_records(lines)
    if delimiter:
        return _layout(lines, delimiter)
    for mark in "\t;|":
        layout = _layout(lines, mark)
        if layout and _mostly_with(mark, [_QUOTED.sub("", x) for x in _body(lines, layout)]):
            return layout
    return _by_comma_or_space(lines, comma_separates)


def _whole_records(lines: list[str]) -> list[str]:
    """`lines`, with those that a line break within quotation marks has parted joined again."""
    records = list(lines)
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(odd[::2], odd[1::2], strict=False):
        if re.search(r'(^|[,;\t|]) *"', lines[first]) and not COMMENT.match(lines[first]):
            records[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return records


def _by_comma_or_space(lines: list[str], comma_separates: bool) -> Layout | None:
    """Decide whether the commas part cells, or belong to values that spaces or line ends part.

    They belong to values in "10:00:00,250 INFO", in "-3,5 1", and in "0,25" if the file has a
    header of one name, a line without a comma or a leading zero after one.
    """
    by_comma, by_space = _layout(lines, ","), _layout(lines, WHITESPACE)
    if not by_comma or not by_space:
        return by_comma or by_space
    body = _body(lines, by_comma)
    if not any("," in line for line in body):
        return by_space
    if by_comma.header and by_comma.width > 1:
        return by_comma
    with_comma = [[cell for cell in _tokens(line) if "," in cell] for line in body]
    firsts = [cells[0] for cells in with_comma if cells]
    if not all(map(is_value, firsts)):
        spaced = by_space.width > 1 and not _mostly_with(",", body)
        return by_space if spaced else by_comma
    if all(map(is_timestamp, firsts)):
        milliseconds = all(re.search(r",( |\d{3}\b)", cell) for cell in firsts)
        return by_space if milliseconds else by_comma
    if by_space.width > 1:
        return by_space
    if comma_separates:
        return by_comma
    if by_space.header or len(firsts) < len(body) or any(re.search(r",0\d", c) for c in firsts):
        return by_space
    doubtful = not any("." in cell for cell in firsts)
    return replace(by_comma, comma_is_doubtful=doubtful)


def _mostly_with(mark: str, lines: list[str]) -> bool:
    return 2 * sum(mark in line for line in lines) > len(lines)


def _body(lines: list[str], layout: Layout) -> list[str]:
    return [line for line in lines[layout.start :] if line.strip() and not COMMENT.match(line)]


def _layout(lines: list[str], delimiter: str) -> Layout | None:
    rows = [[] if COMMENT.match(line) else _cells(line, delimiter) for line in lines]
    values = [{i for i, cell in enumerate(row) if is_value(cell)} for row in rows]
    counts = Counter(column for columns in values for column in columns)
    if not counts:
        return None
    most = max(counts.values())
    usual = {column for column, count in counts.items() if 2 * count > most}
    best = max(len(columns & usual) for columns in values)
    start = next(i for i, columns in enumerate(values) if len(columns & usual) == best)
    usual &= values[start]
    # Rows with a spoilt cell are data, to be refused when read, and never a title to skip.
    width = len(rows[start])
    while start and rows[start - 1] and not rows[start - 1][0].endswith(":"):
        above = rows[start - 1]
        partly_sound = values[start - 1] & usual and (len(above) == width or is_value(above[0]))
        if not (partly_sound or _is_spoilt(rows[:start], usual, width)):
            break
        start -= 1
    width = Counter(len(row) for row in rows[start:] if row).most_common(1)[0][0]
    header, used = _header(lines[:start], delimiter, usual, width)
    if header:
        width = max(len(header), width if delimiter == WHITESPACE else max(usual) + 1)
        header += ("",) * (width - len(header))
    titles = tuple(i for i in range(start) if rows[i] and i not in used)
    free_text = delimiter == WHITESPACE and len(rows[start]) > len(usual) and width > len(usual)
    if delimiter == WHITESPACE and width == 1 and "[" not in lines[start]:
        delimiter = "\t"  # A line is a cell, and this splitter is the faster one.
    return Layout(delimiter, width, start, header, titles, free_text)


def _is_spoilt(rows: list[list[str]], usual: set[int], width: int) -> bool:
    """Whether the last of `rows`, though it has no value where others do, is no header either."""
    row = [" ".join(rows[-1])] if width == 1 else rows[-1]
    cells = [cell for column, cell in enumerate(row) if column in usual]
    if any(map(_MISSING.fullmatch, cells)):
        return True
    below_header = len(rows) > 1 and len(rows[-2]) == len(row) == width
    with_words = all(not cell or re.search(r" -?[\d.,]+$", cell) for cell in cells)
    return below_header and with_words and not all(map(_UNIT_CELL.fullmatch, row))


def _header(
    lines: list[str], delimiter: str, usual: set[int], width: int
) -> tuple[tuple[str, ...] | None, set[int]]:
    """The column names among the `lines` above the data, and the lines that they came from."""
    units: list[str] = []
    used: set[int] = set()
    for index in reversed(range(len(lines))):
        commented = COMMENT.match(lines[index])
        line = lines[index].lstrip("#% ") if commented else lines[index]
        row = _cells(line, delimiter)
        if not row or re.fullmatch(r"[-=+|:\s]{3,}", line):
            continue
        if not units and all(map(_UNIT_CELL.fullmatch, row)) and any(lines[:index]):
            units = [cell.strip("()[]-") for cell in row]
            used.add(index)
            continue
        if delimiter == WHITESPACE and len(row) > width:
            row = [line.strip()] if width == 1 else re.split(r"\s{2,}", line.strip())
        named = {i for i, cell in enumerate(row) if cell and not is_value(cell)}
        if not named or not usual - {0} <= named or len(row) <= max(usual):
            break
        if commented and (len(row) != width or ":" in line):
            break
        units += [""] * len(row)
        names = (
            f"{name} ({unit})" if unit else name for name, unit in zip(row, units, strict=False)
        )
        return tuple(names), used | {index}
    return None, set()
