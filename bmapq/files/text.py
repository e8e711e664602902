"""From the bytes of any text file to clean text, and from typed numbers to floats."""

import codecs
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bmapq.model import BmapqWarning, InputError

MEGABYTE = 1 << 20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_FENCE = re.compile(r"\A(\s*)```[\w-]*[ \t]*(\n.*\n)```\s*\Z", re.DOTALL)

_LEGACY_ENCODING: ContextVar[str | None] = ContextVar("legacy_encoding", default=None)

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014"
_TO_HYPHEN = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}


def read_bytes(path: str | os.PathLike[str], *, limit: int) -> bytes:
    """The content of a file or a pipe, refused if it is longer than `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MEGABYTE:g} MB")
    return data


@contextmanager
def legacy_encoding(name: str | None) -> Iterator[None]:
    """Within the block, read files that are not UTF-8 in this encoding rather than guess it."""
    try:
        b" ".decode(name or "utf-8", "ignore")
    except (LookupError, ValueError, TypeError):
        problem = f"{quoted(name)} is unknown; name one such as cp1252, cp1251 or shift-jis"
        raise InputError(problem, "encoding") from None
    token = _LEGACY_ENCODING.set(name or _LEGACY_ENCODING.get())
    try:
        yield
    finally:
        _LEGACY_ENCODING.reset(token)


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text of a file, with "\\n" line ends. `source` names the file in messages.

    UTF-8, UTF-16 and UTF-32 are recognized. Anything else is read in `encoding` or else by a
    guess, which comes with a warning. Line numbers are kept.
    """
    with legacy_encoding(encoding):
        named = _LEGACY_ENCODING.get()
    if named and not _is_unicode(data):
        try:
            return tidy(data.decode(named))
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{source}, line {line}: not {named}; try another encoding") from None
    try:
        encoding = _wide_encoding(data)
        text = data.decode(encoding) if encoding else _decode_narrow(data, source)
    except UnicodeDecodeError:
        raise InputError(f"{source}: damaged UTF-16 or UTF-32 text; save it as UTF-8") from None
    return tidy(text)


def _is_unicode(data: bytes) -> bool:
    """Whether `data` has a byte-order mark, or is UTF-8 and no disguise of another encoding."""
    if data.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _BYTE_ORDER_MARKS))):
        return True
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return not re.search(rb"\0|\x1b\$", data[:4096])


def tidy(text: str) -> str:
    """Remove what editors and copying add: marks, foreign line ends, a Markdown code fence."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\0", "").removesuffix("\x1a")
    if "```" in text[:200]:
        text = _CODE_FENCE.sub(r"\1\2", text)
    return unicodedata.normalize("NFC", text)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    for high_bytes, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and start.count(0) <= 0.51 * len(start):
            return encoding
    return None


def _decode_narrow(data: bytes, source: str) -> str:
    start = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > 2 + len(start) // 100:
        raise InputError(f"{source}: not a text file; export it as CSV or plain text")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        first_fault = error.start
    text = data.decode("utf-8", "surrogateescape")
    near = text[max(0, first_fault - MEGABYTE) : first_fault + MEGABYTE]
    faults = len(_UNDECODED.findall(near))
    if len(near) - len(near.encode("ascii", "ignore")) >= 3 * faults:
        encoding = "UTF-8 with stray cp1252 bytes"
        text = _UNDECODED.sub(
            lambda fault: bytes([ord(fault[0]) & 0xFF]).decode("cp1252", "replace"), text
        )
    else:
        encoding = _guess_code_page(data[max(0, first_fault - 200) : first_fault + 100_000])
        text = data.decode(encoding, "replace")
    line = data.count(b"\n", 0, first_fault) + 1
    warnings.warn(
        f"{source}, line {line}: not UTF-8, so the encoding was guessed: {encoding}. "
        "If letters come out wrong, name it with --encoding, or save the file as UTF-8.",
        BmapqWarning,
        stacklevel=2,
    )
    return text


def _guess_code_page(sample: bytes) -> str:
    """Western text has its accents one or two at a time; other scripts need statistics."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", sample)[:500])
    match = from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return match.encoding if match else "cp1252"


def plain(text: str) -> str:
    """`text` stripped, with typographic minus signs, spaces and full-width forms made ASCII."""
    if text.isascii():
        return text.strip()
    widths_folded = "".join(
        unicodedata.normalize("NFKC", char) if char.isspace() or char >= "\uff00" else char
        for char in text
    )
    return widths_folded.translate(_TO_HYPHEN).strip()


def parse_number(text: str, *, decimal: str = ".") -> float | None:
    """The number that `text` spells, or None. A fraction such as "-1/3" counts.

    `decimal` is the decimal mark, "." or ",". Thousands may be grouped by the other mark, by
    spaces or by apostrophes.
    """
    above, slash, below = plain(text).partition("/")
    numerator = _parse_decimal(above.strip(), decimal)
    if not slash or numerator is None:
        return numerator
    denominator = _parse_decimal(below.strip(), decimal)
    return numerator / denominator if denominator else None


def _parse_decimal(text: str, decimal: str) -> float | None:
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else None


def quoted(value: object) -> str:
    """A user's value as it may stand in a message: short, and free of control codes."""
    shown = repr(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."
