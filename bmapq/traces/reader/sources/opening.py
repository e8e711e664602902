"""Knowing a file's kind by its content."""

import json
import os
import re
import sys
from itertools import islice
from typing import Any

from bmapq.files.arrays import is_binary_array
from bmapq.files.text import MEGABYTE, decode, read_bytes
from bmapq.model import InputError
from bmapq.traces.reader.formats import ANY_LINE, Format
from bmapq.traces.reader.options import Options
from bmapq.traces.reader.sources import base, lines
from bmapq.traces.reader.sources.archives import LIMIT, unpack
from bmapq.traces.reader.sources.arrays import Arrays, binary_vectors, parquet_vectors
from bmapq.traces.reader.sources.base import SAMPLE_ROWS, Source, Strays, too_long
from bmapq.traces.reader.sources.delimited import Delimited
from bmapq.traces.reader.sources.documents import DECODER, OBJECT, json_records, looks_like_json
from bmapq.traces.reader.sources.records import LOGGED, Numbered, Records, is_moment

STANDARD_INPUT = "-"
_MESSAGE = re.compile(r"(?i)(.*\.)?@?(message|msg|log|line|text(_?payload)?|_raw|body)|values\.1")
_MOST_BESIDE_A_MESSAGE = 100
_TIME_WORD = re.compile(r"(?i)\S*(time|date|arriv)\S*|ts?")


def open_source(path: str | os.PathLike[str], options: Options) -> Source:
    """The rows of a file, or of standard input for "-"."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    data = unpack(_bytes(path), name)
    strays = Strays(name, options.skip_bad_rows)
    if data.startswith(b"PAR1"):
        return Arrays(parquet_vectors(data, name), name, strays)
    if is_binary_array(data) or name.lower().endswith(".mat"):
        return Arrays(binary_vectors(data, name), name, strays)
    text = decode(data, name, options.encoding)
    del data
    if text.count("\n") > base.MOST_ARRIVALS + SAMPLE_ROWS // 5:
        raise too_long(name)
    source = _from_text(text, name, strays, options)
    return source if options.numbers_columns else _messages(source) or source


def _bytes(path: str | os.PathLike[str]) -> bytes:
    if path != STANDARD_INPUT:
        return read_bytes(path, limit=LIMIT)
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("standard input: nothing is piped in; name a file instead of -")
    data = sys.stdin.buffer.read(LIMIT + 1)
    if len(data) > LIMIT:
        raise InputError(f"standard input: larger than the limit of {LIMIT // MEGABYTE} MB")
    return data


def _from_text(text: str, name: str, strays: Strays, options: Options) -> Source:
    """A column's number counts the words of a line, so it turns off the fields that have names."""
    if looks_like_json(text):
        return json_records(text, name, strays)
    if lines.W3C_FIELDS.search(text, 0, 10_000) and not options.numbers_columns:
        return Records(lambda: lines.w3c_records(text, strays), name, strays)
    sample = [line for _, line in islice(lines.numbered_lines(text), SAMPLE_ROWS)]
    parser = lines.choose_parser(sample)
    objects = sum(_object_in(line) is not None for line in sample)
    if (not parser and 10 * objects <= len(sample)) or _has_header(text, name, strays, options):
        return Delimited(text, name, strays, options.decimal)
    parsed = sum(parser[0](line) is not None for line in sample) if parser else 0
    if not parser or objects >= parsed or (parser[1] is ANY_LINE and 10 * objects > parsed):
        return json_records(text, name, strays)
    parse, known = parser
    if options.numbers_columns:
        kept = text.split("\n")
        for number, line in lines.numbered_lines(text):
            if parse(line) is None:
                strays.leave_out(number, line)
                kept[number - 1] = ""
        return Delimited("\n".join(kept), name, strays, options.decimal)

    def make() -> Numbered:
        for number, line in lines.numbered_lines(text):
            if record := parse(line):
                yield number, record
            else:
                strays.leave_out(number, line)

    source = Records(make, name, strays)
    source.format = known
    return source


def _has_header(text: str, name: str, strays: Strays, options: Options) -> bool:
    """Whether the text is a table with named columns, whatever its cells look like."""
    try:
        table = Delimited(text[:MEGABYTE], name, strays, options.decimal)
    except InputError:
        return False
    names = table.header or ()
    plain = all(len(each) < 50 and not re.search(r'[{="]|\d:\d', each) for each in names)
    if table.delimiter == " ":  # Any line of words might pass for a header here.
        plain = plain and all(names) and any(_TIME_WORD.fullmatch(each) for each in names)
    return len(names) > 1 and plain


def _object_in(line: str) -> dict[str, Any] | None:
    """The JSON object with which a line ends."""
    start = OBJECT.search(line)
    try:
        value, end = DECODER.raw_decode(line, start.start()) if start else (None, 0)
    except (json.JSONDecodeError, RecursionError):
        return None
    return value if value and not line[end:].strip(" \t\n,") else None


def _messages(outer: Source) -> Source | None:
    """The log within a log, where a collector has put each line in a field such as "message"."""
    names = outer.header or ()
    rows = [row for _, row in islice(outer.rows(), SAMPLE_ROWS)] if names else []
    found = (
        (column, way)
        for column in range(len(names) if len(names) < _MOST_BESIDE_A_MESSAGE else 0)
        if (way := _way_to_read([outer.cell(row, column) for row in rows], names[column], names))
    )
    if not (first := next(found, None)):
        return None
    column, (parse, known) = first
    timed = [i for i in range(outer.width) if any(is_moment(outer.cell(r, i)) for r in rows[:20])]
    clock = min(timed, key=lambda i: not re.search(r"(?i)stamp|^time$", names[i]), default=None)
    labels = [i for i in range(outer.width) if i != column and i not in timed]

    def make() -> Numbered:
        for number, row in outer.rows():
            if record := parse(outer.cell(row, column)):
                logged = {} if clock is None else {LOGGED: outer.cell(row, clock)}
                yield number, {names[i]: outer.cell(row, i) for i in labels} | record | logged
            else:
                outer.strays.leave_out(number, outer.cell(row, column))

    source = Records(make, outer.name, outer.strays)
    source.format, source.notices = known, outer.notices
    return source


def _way_to_read(
    sample: list[str], name: str, names: tuple[str, ...]
) -> tuple[lines.Parser, Format | None] | None:
    """A tool's own lines are read from any column. Others are read only from one that is named
    like a message, and only if the table says nothing of its own about the requests."""
    is_message = _MESSAGE.fullmatch(name)
    if not is_message and not any(len(cell) > 40 and " " in cell for cell in sample):
        return None
    way = lines.choose_parser(sample)
    if way and way[1] and way[1].reading:
        return way
    if not is_message or any(re.search(r"(?i)duration|latency|elapsed|method", x) for x in names):
        return None
    if 2 * sum(_object_in(line) is not None for line in sample) > len(sample):
        return _object_in, None
    return way if way and way[1] is not ANY_LINE else None
