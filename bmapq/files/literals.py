"""Matrices typed as in MATLAB: `[-3 1; 2 -4]`, `{D0, D1}`, `D0 = [1/3 2/3]';`."""

import re

import numpy as np

from bmapq.files.arrays import Array
from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError

_FACTOR = r"[\d.]+(?:[eE][+-]?\d+)?"
_MATRIX = re.compile(
    rf"(?:(?P<times>-?{_FACTOR})\s*\*\s*)?\[(?P<body>[^\[\]]*|(?:\s*+\[[^\[\]]*+\]\s*+[,;]?)++\s*)\]"
    rf"(?P<turned>\.?['’])?(?:\s*/\s*(?P<over>{_FACTOR}))?"
)
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*)\s*=\s*")
_CELL_ARRAY = re.compile(r"\{([^{}]*)\}")
_NAME = re.compile(r"[A-Za-z]\w*")
_GAP = re.compile(r"[\s,;]*")


def looks_like_literal(text: str) -> bool:
    """Whether `text` starts, comments apart, with a bracket or an assignment of one."""
    start = rf"(?:{_ASSIGNMENT.pattern})?(?:-?{_FACTOR}\s*\*\s*)?[\[{{](?!\w+\][\w ])"
    return bool(re.match(start, _without_comments(text[:100_000])))


def named_literals(text: str) -> dict[str, Array | list[Array]]:
    """The matrices and cell arrays that `text` assigns, by name. An unassigned one is named ""."""
    text = _without_comments(text)
    found: dict[str, Array | list[Array]] = {}
    position = 0
    while position < len(text):
        name = ""
        value: Array | list[Array]
        if assignment := _ASSIGNMENT.match(text, position):
            name, position = assignment[1], assignment.end()
        if cells := _CELL_ARRAY.match(text, position):
            value, position = _cell_array(cells[1], found), cells.end()
        else:
            value, position = _matrix_at(text, position)
        if name in found:
            raise InputError(
                f"{name} is assigned twice"
                if name
                else "put several matrices in braces: {[…], […]}"
            )
        found[name], position = value, _after_gap(text, position)
    return found


def _without_comments(text: str) -> str:
    text = re.sub(r"[%#].*", "", plain(text))
    return re.sub(r"\.\.\..*\n?", " ", text).strip()


def _after_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _cell_array(text: str, known: dict[str, Array | list[Array]]) -> list[Array]:
    cells = []
    position = _after_gap(text, 0)
    while position < len(text):
        name = _NAME.match(text, position)
        if name and isinstance(matrix := known.get(name[0]), np.ndarray):
            position = name.end()
        else:
            matrix, position = _matrix_at(text, position)
        cells.append(matrix)
        position = _after_gap(text, position)
    return cells


def _matrix_at(text: str, position: int) -> tuple[Array, int]:
    """The matrix that starts at `position`, and where it ends."""
    match = _MATRIX.match(text, position)
    if not match:
        raise InputError(
            f"expected a matrix such as [-3 1; 2 -4], but found {quoted(text[position:])}"
        )
    body = match["body"]
    lines = re.findall(r"\[(.*?)\]", body, re.DOTALL) if "[" in body else re.split(r"[;\n]", body)
    rows = [_row(line, number) for number, line in enumerate(filter(str.strip, lines), 1)]
    matrix = rectangular(rows) * _entry(match["times"] or "1", "the factor")
    if match["over"]:
        matrix = matrix * _entry(f"1/{match['over']}", "the divisor")
    return (matrix.T if match["turned"] else matrix), match.end()


def _row(line: str, number: int) -> list[float]:
    joined = "/".join(part.strip() for part in line.split("/"))
    cells = (cell for part in joined.removesuffix(",").split(",") for cell in part.split() or [""])
    return [_entry(cell, f"row {number}") for cell in cells]


def _entry(text: str, place: str) -> float:
    value = parse_number(text)
    if value is None:
        raise InputError(f"{place}: {quoted(text)} is not a number or a fraction such as -1/3")
    return value


def rectangular(rows: list[list[float]]) -> Array:
    """`rows` as a matrix, or an error that names the first row of another length."""
    if not rows or not rows[0]:
        raise InputError("the matrix is empty")
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}")
    return np.array(rows, dtype=float)
