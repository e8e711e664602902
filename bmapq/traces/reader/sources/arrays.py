"""Files of typed columns: .npy, .npz, .mat and Parquet."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmapq.files.arrays import named_arrays
from bmapq.files.text import MEGABYTE, quoted
from bmapq.model import InputError
from bmapq.traces.reader.sources import base
from bmapq.traces.reader.sources.archives import LIMIT
from bmapq.traces.reader.sources.base import MOST_COLUMNS, Source, Strays, too_long


class Arrays(Source):
    def __init__(self, vectors: dict[str, np.ndarray], name: str, strays: Strays) -> None:
        super().__init__(name, strays)
        if not vectors:
            raise InputError(f"{name}: holds no vector of times or gaps")
        self._vectors = list(vectors.values())
        self._length = max(vector.size for vector in self._vectors)
        if self._length > base.MOST_ARRIVALS:
            raise too_long(name)
        self.header = None if all(map(str.isdigit, vectors)) else tuple(vectors)
        self.width = len(vectors)

    def rows(self) -> Iterator[tuple[int, int]]:
        return enumerate(range(self._length), 1)

    def cell(self, row: int, column: int) -> str:
        return "".join(_as_text(self._vectors[column][row : row + 1]))

    def columns(self, wanted: list[int]) -> list[list[str]]:
        return [_as_text(self._vectors[column]) for column in wanted]

    def array(self, column: int) -> np.ndarray | None:
        vector = self._vectors[column]
        return vector if vector.dtype.kind in "iufM" else None

    def place(self, row: int, column: int) -> str:
        return f"{quoted(self.header[column]) if self.header else column + 1}, item {row + 1}"


def binary_vectors(data: bytes, name: str) -> dict[str, np.ndarray]:
    """The vectors of a .npy, .npz or .mat file. A matrix lies along its longer side."""
    arrays = named_arrays(data, name, limit=LIMIT)
    return dict(pair for key, value in arrays.items() for pair in _vectors(key, value))


def parquet_vectors(data: bytes, name: str) -> dict[str, np.ndarray]:
    """The columns of a Parquet file. A nested field is named "outer.inner"; lists are left out."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(f"{name}: to read Parquet, pip install 'bmapq[parquet]'") from None
    try:
        file = ParquetFile(io.BytesIO(data))
        if file.metadata.num_rows > base.MOST_ARRIVALS:
            raise too_long(name)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > 4 * LIMIT:
            raise InputError(f"{name}: unpacks to more than {4 * LIMIT // MEGABYTE} MB")
        table = file.read(use_threads=False)
        while any(map(pyarrow.types.is_struct, table.schema.types)):
            table = table.flatten()
        return {
            key: column.to_numpy()
            for key, column in zip(table.column_names, table.columns, strict=True)
            if not pyarrow.types.is_nested(column.type) and not key.startswith("__index_level")
        }
    except (pyarrow.ArrowException, OSError):
        raise InputError(f"{name}: not a readable Parquet file; save it again") from None


def _vectors(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, list):
        for number, cell in enumerate(value[:MOST_COLUMNS], 1):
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
        for number, row in enumerate(rows[:MOST_COLUMNS], 1):
            yield f"{name}.{number}".lstrip("."), row


def _as_text(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "m":
        seconds = (values / np.timedelta64(1, "s")).tolist()
        return [f"{each} s" if each == each else "" for each in seconds]
    if values.dtype.kind == "M":
        return np.datetime_as_string(values).tolist()
    if values.dtype.kind == "S":
        return [value.decode("latin-1").strip() for value in values.tolist()]
    return ["" if value is None else str(value).strip() for value in values.tolist()]
