"""Unpacking a compressed trace, within limits that an archive bomb cannot pass."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from itertools import islice

from bmapq.files.arrays import is_binary_array
from bmapq.files.text import MEGABYTE, quoted
from bmapq.model import InputError

LIMIT = 256 * MEGABYTE
_MOST_LAYERS = 3
_MOST_MEMBERS = 1000
_CLUTTER = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]+$|(readme|licen[cs]e|notice|thumbs\.db|desktop\.ini)[^/]*$)", re.I
)
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


def unpack(data: bytes, source: str) -> bytes:
    """The one file inside gzip, bzip2, xz, zip and tar layers, known by content and not by name."""
    for _ in range(_MOST_LAYERS + 1):
        opener = _opener(data)
        if opener is None:
            return data
        try:
            data = opener(io.BytesIO(data), source)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{source}: the archive is damaged or cut short") from None
        if len(data) > LIMIT:
            raise InputError(f"{source}: unpacks to more than the limit of {LIMIT // MEGABYTE} MB")
    raise InputError(f"{source}: packed more than {_MOST_LAYERS} layers deep; unpack it first")


def _opener(data: bytes) -> Callable[[io.BytesIO, str], bytes] | None:
    if data.startswith(b"\x1f\x8b"):
        return lambda file, _: gzip.GzipFile(fileobj=file).read(LIMIT + 1)
    if re.match(rb"BZh\d1AY&SY", data):
        return lambda file, _: bz2.BZ2File(file).read(LIMIT + 1)
    if data.startswith(b"\xfd7zXZ\0"):
        return lambda file, _: lzma.LZMAFile(file).read(LIMIT + 1)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_binary_array(data):
        return _from_zip
    return _from_tar if data[257:263] in (b"ustar\0", b"ustar ") else None


def _from_zip(file: io.BytesIO, source: str) -> bytes:
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{source}: a spreadsheet is not read; export it as CSV")
        member = archive.getinfo(_only([name for name in names if name[-1:] != "/"], source))
        # The zipfile module puts no bound on what the other methods inflate in one step.
        if member.flag_bits & 1 or member.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise InputError(f"{source}: encrypted or unusually compressed; unpack it first")
        with archive.open(member) as content:
            return content.read(LIMIT + 1)


def _from_tar(file: io.BytesIO, source: str) -> bytes:
    with tarfile.open(fileobj=file, mode="r:") as archive:
        members = {each.name: each for each in islice(archive, _MOST_MEMBERS) if each.isfile()}
        content = archive.extractfile(members[_only(list(members), source)])
        return content.read(LIMIT + 1) if content else b""


def _only(names: list[str], source: str) -> str:
    wanted = [name for name in names if not _CLUTTER.search(name)]
    if not wanted:
        raise InputError(f"{source}: the archive holds no data file")
    if len(wanted) > 1:
        raise InputError(
            f"{source}: the archive holds {len(wanted)} files, such as {quoted(wanted[0])} and "
            f"{quoted(wanted[1])}; unpack the one with the trace"
        )
    return wanted[0]
