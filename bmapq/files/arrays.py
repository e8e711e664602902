"""The numeric arrays in NumPy's and MATLAB's binary files. Nothing is ever unpickled."""

import io
import math
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmapq.files import matlab
from bmapq.files.text import MEGABYTE
from bmapq.model import InputError

Array = NDArray[Any]
LIMIT = 512 * MEGABYTE
_MATLAB_SECONDS = 120


def is_binary_array(data: bytes) -> bool:
    """Whether `data` starts as a .npy, .npz or .mat file does."""
    is_npz = data.startswith(b"PK\x03\x04") and b".npy" in data[:400]
    return is_npz or data.startswith(b"\x93NUMPY") or _is_matlab(data)


def named_arrays(data: bytes, source: str, *, limit: int = LIMIT) -> dict[str, Array | list[Array]]:
    """The arrays of a .npy, .npz or .mat file by name, refused beyond `limit` bytes unpacked.

    The one array of a .npy file is named "". A MATLAB cell array is a list, and the field of a
    struct is named "struct.field".
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            if data.startswith(b"\x93NUMPY"):
                return {"": _npy(data, source)}
            if data.startswith(b"PK"):
                return dict(_npz(data, source, limit))
            return _mat(data, source, limit)
    except InputError:
        raise
    except Exception:  # On a damaged file these parsers raise nearly every kind of exception.
        raise InputError(
            f"{source}: not a readable .npy, .npz or .mat file; save it again"
        ) from None


def _is_matlab(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI")


def _too_large(source: str, limit: int) -> InputError:
    return InputError(f"{source}: unpacks to more than the limit of {limit / MEGABYTE:g} MB")


def _npy(data: bytes, source: str) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{source}: holds Python objects; save an array of numbers instead")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
        raise InputError(f"{source}: the file is cut short; save it again")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _npz(data: bytes, source: str, limit: int) -> Iterator[tuple[str, Array]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if sum(member.file_size for member in members) > limit:
            raise _too_large(source, limit)
        for member in members:
            with archive.open(member) as file:
                yield member.filename.removesuffix(".npy"), _npy(file.read(limit), source)


def _mat(data: bytes, source: str, limit: int) -> dict[str, Array | list[Array]]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError(f"{source}: this kind of .mat file is not read; save it with -v7")
    command = [sys.executable, "-P", matlab.__file__, str(limit)]
    converted = subprocess.run(command, input=data, capture_output=True, timeout=_MATLAB_SECONDS)
    if converted.returncode == matlab.TOO_LARGE:
        raise _too_large(source, limit)
    converted.check_returncode()
    variables: dict[str, Any] = {}
    for key, array in _npz(converted.stdout, source, limit):
        name, is_cell, _ = key.removeprefix("/").partition("{")
        if is_cell:
            variables.setdefault(name, []).append(array)
        else:
            variables[name] = array
    return variables
