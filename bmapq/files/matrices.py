"""Numbers, vectors and matrices of a scenario: inline, as MATLAB literals, or in other files."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bmapq.files.arrays import Array, is_binary_array, named_arrays
from bmapq.files.folder import FILE_LIMIT, Folder
from bmapq.files.literals import looks_like_literal, named_literals, rectangular
from bmapq.files.tables import DelimitedText
from bmapq.files.text import MEGABYTE, decode, parse_number, plain, quoted
from bmapq.model import BmapqWarning, InputError, did_you_mean
from bmapq.model.units import Quantity

Named = dict[str, Array | list[Array]]

_TITLE = re.compile(r"(?:(?:[^\W\d][^\n=\[{]*)?\n){1,5}")
_DISPLAY_FACTOR = re.compile(r"^[ \t]*(1\.0e[+-]\d+) \*[ \t]*$", re.MULTILINE)


def read_number(value: Any) -> Any:
    """`value`, or the number that it spells if it is text. The model checks the rest."""
    if not isinstance(value, str):
        return value
    number = None if "," in value else parse_number(value)
    if number is None:
        raise InputError(f'{quoted(value)} is not a number; write it as 0.5, 5e-4 or "1/3"')
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def read_quantity(value: Any) -> Any:
    """As `read_number`, but text with a unit is left for the model, which knows what it wants."""
    if isinstance(value, Quantity):
        return value.spelling
    if isinstance(value, str) and re.fullmatch(
        r"[\d.][\d. ]*[^\d.,].*[^\W\d]|[\d. ]+[^\W\d]", plain(value)
    ):
        return plain(value)
    return read_number(value)


def read_array(value: Any, dimensions: int, key: str, folder: Folder) -> Array:
    """A vector, a matrix or a list of matrices (`dimensions` 1, 2 or 3) in any of its forms.

    Of several variables in a file, the one named like `key` is taken.
    """
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return _from_list(value, dimensions, key, folder)
    if isinstance(value, dict):
        return _from_file(value, dimensions, key, folder)
    if not isinstance(value, str):
        return np.full((1,) * dimensions, _entry(value, 1))
    if re.fullmatch(r"[-+\d.,;/\seE]*", plain(value)):
        value = f"[{value}]"
    if looks_like_literal(value) and not re.search(r"\.[A-Za-z]{3}$", value):
        return _shaped(_choose(named_literals(value), None, dimensions, key), dimensions)
    return _from_file({"file": value}, dimensions, key, folder)


def _entry(value: Any, position: int) -> float:
    number = read_number(value)
    if isinstance(number, bool) or not isinstance(number, int | float | np.integer):
        raise InputError(f"entry {position} must be a number, not {quoted(value)}")
    if not -1e308 < number < 1e308:
        raise InputError(f"entry {position} must be finite, not {quoted(value)}")
    return float(number)


def _from_list(
    items: list[Any] | tuple[Any, ...], dimensions: int, key: str, folder: Folder
) -> Array:
    if dimensions == 1:
        return np.array([_entry(item, position) for position, item in enumerate(items, 1)])
    if dimensions == 2 and len(items) > 1 and isinstance(items[0], int | float):
        raise InputError("must be a list of rows, such as [[-3, 1], [2, -4]]")
    parts = []
    for index, item in enumerate(items):
        try:
            parts.append(read_array(item, dimensions - 1, f"{key}{index}", folder))
        except InputError as error:
            place = f"{key}{index}" if dimensions == 3 else f"row {index + 1}"
            raise InputError(f"{place}: {error.problem}") from None
    return _stacked(parts) if dimensions == 3 else rectangular([row.tolist() for row in parts])


def _from_file(reference: dict[str, Any], dimensions: int, key: str, folder: Folder) -> Array:
    reference = {str(name).lower(): value for name, value in reference.items()}
    known = ("file", "column", "variable", "decimal")
    for name in reference.keys() - known:
        raise InputError(f"there is no key {quoted(name)} here. {did_you_mean(name, known)}")
    if not isinstance(reference.get("file"), str):
        raise InputError('needs the name of a file, as in { file = "rates.csv" }')
    if len(reference["file"]) > 1000 or "\n" in reference["file"]:
        raise InputError(f"{quoted(reference['file'])} is neither a matrix nor the name of a file")
    path, data = folder.read(reference["file"])
    is_text = re.fullmatch(rb"[-+.\deE\s]+", data[:100])  # As MATLAB's save -ascii writes.
    column = reference.get("column")
    if is_binary_array(data) or (path.suffix.lower() in (".npy", ".npz", ".mat") and not is_text):
        if column is not None:
            raise InputError(f'{path}: has no columns; choose what to read with variable = "…"')
        named = named_arrays(data, str(path), limit=FILE_LIMIT)
    else:
        named = _from_text(decode(data, str(path)), str(path), reference, dimensions, key)
    with _in_file(path):
        return _shaped(_choose(named, reference.get("variable"), dimensions, key), dimensions)


@contextmanager
def _in_file(source: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error.problem}") from None


def _from_text(
    text: str, source: str, reference: dict[str, Any], dimensions: int, key: str
) -> Named:
    column = reference.get("column")
    title = _TITLE.match(text)
    for body in (text, text[title.end() :] if title else text):
        if column is None and looks_like_literal(body):
            with _in_file(source):
                return named_literals(body)
    return {"": _from_table(text, source, reference, dimensions, key)}


def _from_table(
    text: str, source: str, reference: dict[str, Any], dimensions: int, key: str
) -> Array:
    column, decimal = reference.get("column"), reference.get("decimal")
    if column is not None and dimensions > 1:
        raise InputError(f"{source}: a column cannot be a matrix; remove the key column")
    factors = _DISPLAY_FACTOR.findall(text)
    if len(factors) > 1:
        raise InputError(f"{source}: has several scale factors; keep one matrix to a file")
    table = DelimitedText(
        _DISPLAY_FACTOR.sub("", text), source, comma_separates=key != "samples", decimal=decimal
    )
    if column is not None:
        values = table.numbers(table.find(column))
    elif dimensions == 1 and table.width == 1:
        values = table.numbers(0)
    elif dimensions == 1 and len(table.sample(0)) > 1:
        listed = ", ".join(map(quoted, table.names[:20])) if table.header else f"1 to {table.width}"
        raise InputError(
            f'{source}: has several columns ({listed}); choose: {{ file = "…", column = … }}'
        )
    else:
        values = _whole_table(table)
    for notice in table.notices:
        warnings.warn(f"{source}: {notice}", BmapqWarning, stacklevel=2)
    return values * float(factors[0]) if factors else values


def _whole_table(table: DelimitedText) -> Array:
    """All cells of a table, but for the labels that pandas and R put above and beside them."""
    rows = [cells[: table.width] for _, cells in table.rows()]
    counted = [[str(n + first) for n in range(table.width - 1)] for first in (0, 1)]
    top = int(not rows[0][0].strip() and [cell.strip() for cell in rows[0][1:]] in counted)
    unnamed_first = bool(table.header and not table.header[0])
    named_rows = all(re.fullmatch(r"[^\W\d][\w ]*", row[0].strip()) for row in rows)
    left = int(table.width > 1 and (top or unnamed_first or (named_rows and len(rows) > 1)))
    return np.array(
        [
            [table.number(rows[i][j].strip(), i, j) for j in range(left, table.width)]
            for i in range(top, len(rows))
        ]
    )


def _choose(named: Named, variable: Any, dimensions: int, key: str) -> Array | list[Array]:
    """The variable that was asked for, or the only one that can be meant."""
    if variable is not None:
        if not isinstance(variable, str) or variable not in named:
            names = [name for name in named if name]
            hint = did_you_mean(variable, names) if names else "Remove the key variable."
            raise InputError(f"has no variable {quoted(variable)}. {hint}")
        return named[variable]
    if not named:
        raise InputError("holds no numbers")
    last = {name: name.rpartition(".")[2].lower() for name in named}
    if dimensions == 3 and (numbered := _numbered_matrices(named, last)) is not None:
        return numbered
    cells = [name for name in named if isinstance(named[name], list)]
    alike = [name for name in named if last[name] == key.lower()]
    for candidates in (list(named), alike, cells if dimensions == 3 else []):
        if len(candidates) == 1:
            return named[candidates[0]]
    listed = ", ".join(map(quoted, list(named)[:20]))
    raise InputError(
        f'has several variables ({listed}); choose one with {{ file = "…", variable = "…" }}'
    )


def _numbered_matrices(named: Named, last: dict[str, str]) -> list[Array] | None:
    """D0, D1, ... if the variables are called so; a size that is left out has no batches."""
    matches = [(re.fullmatch(r"(?:d_?|arr_)(\d{1,4})", last[name]), name) for name in named]
    found = [(int(match[1]), np.asarray(named[name])) for match, name in matches if match]
    by_size = dict(found)
    if 0 not in by_size or not 1 < len(by_size) == len(found):
        return None
    if any(isinstance(value, list) for value in named.values()):
        return None
    if (max(by_size) + 1) * by_size[0].size * 8 > FILE_LIMIT:
        raise InputError(f"D0 to D{max(by_size)} are past the limit of {FILE_LIMIT // MEGABYTE} MB")
    return [by_size.get(size, np.zeros_like(by_size[0])) for size in range(max(by_size) + 1)]


def _shaped(found: Array | list[Array], dimensions: int) -> Array:
    if isinstance(found, list):
        if dimensions < 3:
            raise InputError("holds a cell array of matrices, where one array is needed")
        return _without_total(_stacked([np.atleast_2d(_real(matrix)) for matrix in found]))
    array = _real(found)
    if dimensions == 1 and array.size == max(array.shape, default=1):
        return array.ravel()
    if dimensions == 2 and array.ndim <= 2 and array.size == len(np.atleast_2d(array)) ** 2:
        return np.atleast_2d(array)
    if dimensions == 3 and array.ndim == 3:
        return _pages(array)
    if dimensions == 3 and array.size and array.ndim:
        rows, columns = np.atleast_2d(array).shape
        if rows > columns and rows % columns == 0:
            return array.reshape(-1, columns, columns)
        if columns > rows and columns % rows == 0:
            return array.reshape(rows, -1, rows).transpose(1, 0, 2)
    needed = ("one row or column", "a square matrix", "square matrices D0, D1, … one after another")
    raise InputError(f"has the shape {_size(array)}, but must be {needed[dimensions - 1]}")


def _real(array: Array) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"must hold real numbers, not {array.dtype.name}")
    return array.astype(float)


def _size(array: Array) -> str:
    return " x ".join(map(str, array.shape)) or "1"


def _stacked(matrices: list[Array]) -> Array:
    if not matrices:
        raise InputError("needs at least D0 and D1")
    for size, matrix in enumerate(matrices):
        if matrix.shape != (len(matrices[0]),) * 2:
            needed = f"{_size(matrices[0])}, as D0 is" if size else "square"
            raise InputError(f"D{size} is {_size(matrix)}, but must be {needed}")
    return np.array(matrices)


def _pages(array: Array) -> Array:
    """NumPy counts matrices along the first axis, and MATLAB along the last.

    For a cube the signs decide, since only the diagonal of D0 is negative.
    """
    if array.shape[1] != array.shape[2] or (array.shape[0] == array.shape[1] and _in_front(array)):
        return np.moveaxis(array, 2, 0)
    return array


def _in_front(array: Array) -> bool:
    return bool((array[1:] < 0).any() and (array[:, :, 1:] >= 0).all())


def _without_total(cells: Array) -> Array:
    """LINE's BMAP is {D0, D1 + ... + DK, D1, ..., DK}; only then do the first two balance."""
    if len(cells) < 3 or not cells[1].any():
        return cells
    scale = 1e-3 * np.abs(cells[0].diagonal())
    balanced = (np.abs(cells[:2].sum(axis=(0, 2))) <= scale).all()
    if not (balanced and np.allclose(cells[1], cells[2:].sum(axis=0), rtol=1e-3, atol=0)):
        return cells
    warnings.warn(
        "the second matrix of the cell array is the sum of those after it, so it was left out "
        "and those were taken for batches of 1, 2, …",
        BmapqWarning,
        stacklevel=2,
    )
    return np.delete(cells, 1, axis=0)
