"""A program that turns a MATLAB file on standard input into a .npz file on standard output.

SciPy's reader is compiled code that trusts the file, and a damaged one can crash it. So it runs in
a process of its own. The argument is the most bytes that the arrays may take once unpacked. Cell k
of a cell array is named "name{k}", and the field of a struct "name.field".
"""

import io
import math
import struct
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

TOO_LARGE = 3
"""The exit status past the limit."""
_MOST_NESTING = 4
_COMPRESSED = 15


def main() -> None:
    from scipy.io import loadmat

    data, limit = sys.stdin.buffer.read(), int(sys.argv[1])
    if data.startswith(b"MATLAB ") and _unpacked_size(data, limit) > limit:
        sys.exit(TOO_LARGE)
    arrays: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            arrays.update((f"/{key}", array) for key, array in _variables(name, value, limit, 0))
    archive = io.BytesIO()
    np.savez(archive, **arrays)
    sys.stdout.buffer.write(archive.getvalue())


def _unpacked_size(data: bytes, limit: int) -> int:
    """The size of a .mat file's variables once inflated, counted no further than `limit`."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    total, position = 0, 128
    while position + tag.size <= len(data) and total <= limit:
        kind, length = tag.unpack_from(data, position)
        position += tag.size
        if kind == _COMPRESSED:
            packed = data[position : position + length]
            total += len(zlib.decompressobj().decompress(packed, limit - total + 1))
        position += length
    return total


def _variables(name: str, value: Any, limit: int, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    def dense(matrix: Any) -> np.ndarray:
        if not hasattr(matrix, "toarray"):
            return np.asarray(matrix)
        if 8 * math.prod(matrix.shape) * (1 if matrix is value else value.size) > limit:
            sys.exit(TOO_LARGE)
        matrix = matrix.tocsc()
        matrix.check_format(full_check=True)
        return matrix.toarray()

    array = dense(value)
    if array.dtype.names and array.size == 1 and depth < _MOST_NESTING:
        for field in array.dtype.names:
            yield from _variables(f"{name}.{field}", array[field].item(), limit, depth + 1)
    elif array.dtype == object:
        cells = [dense(cell) for cell in array.ravel(order="F")]
        if cells and all(cell.dtype.kind in "biufc" for cell in cells):
            yield from ((f"{name}{{{k}}}", cell) for k, cell in enumerate(cells))
    elif array.dtype.kind in "biufc":
        yield name, array


if __name__ == "__main__":
    main()
