"""Tables as aligned plain text."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Sequence
from numbers import Integral, Real
from typing import Any

_CONTROL_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_STARTS_AS_A_NUMBER = re.compile(r"[-+±<>]? ?(\d[\d.,]*(e[-+]?\d+)?|inf)(?![\w-])")


def printable(text: object) -> str:
    """`text` with its control codes, other than line ends, spelt out."""
    return _CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], str(text))


def number(value: float | None, digits: int = 6) -> str:
    """A number for a table; a missing one is a dash."""
    if value is None or math.isnan(value):
        return "-"
    return str(value) if isinstance(value, Integral) else f"{value:.{digits}g}"


def format_table(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    digits: int = 6,
    left: Container[str] | None = None,
    style: Callable[[str], str] = str,
) -> str:
    """Aligned columns under a rule.

    The columns named in `left` go to the left and the others to the right; by default those
    with no number in them go to the left. `style` may colour a cell.
    """
    body = [[_cell(value, digits) for value in row] for row in rows]
    titles = [_cell(title, digits) for title in header]
    columns = list(zip(titles, *body, strict=True))
    widths = [max(map(_width, column)) for column in columns]
    to_right = [
        any(map(_STARTS_AS_A_NUMBER.match, cells)) if left is None else title not in left
        for title, *cells in columns
    ]

    def line(cells: Sequence[str]) -> str:
        padded = []
        for cell, width, right in zip(cells, widths, to_right, strict=True):
            gap = " " * (width - _width(cell))
            padded.append(gap + style(cell) if right else style(cell) + gap)
        return "  ".join(padded).rstrip()

    return "\n".join(map(line, [titles, ["-" * width for width in widths], *body]))


def _cell(value: Any, digits: int) -> str:
    if value is None or isinstance(value, Real):
        return number(value, digits)  # type: ignore[arg-type]
    return printable(value).replace("\n", " ")


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(unicodedata.combining(char) > 0 for char in text)
