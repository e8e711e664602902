"""Lines of text as records: a tool's own pattern, key=value pairs, or the W3C's fields."""

import functools
import re
from collections.abc import Callable
from typing import Any

from bmapq.traces.reader.formats import ANY_LINE, ANY_REQUEST, FORMATS, LOGGED, Format
from bmapq.traces.reader.sources import records
from bmapq.traces.reader.sources.base import Strays
from bmapq.traces.reader.sources.records import Numbered

Parser = Callable[[str], dict[str, Any] | None]

LONGEST_LINE = 10_000
W3C_FIELDS = re.compile(r"^#Fields:?[ \t]+(\S[^\n]*)", re.MULTILINE | re.IGNORECASE)
_LOGGED = re.compile(LOGGED)
_PAIR = re.compile(r'(?<![^\s,;|\[(])([A-Za-z_@][\w.-]*)=(?:"((?:[^"\\]|\\.)*+)"|([^\s",;]*))')
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"|[^\s"]+')
_DURATION = re.compile(r"(?<![\w./=-])(\d+(?:\.\d+)?) ?(ms|[nuµμ]s|s|secs?|seconds)\b")
_STATUS = re.compile(r'(?<![^\s"|])[1-5]\d\d(?![^\s,|])(?! ?ms)')
_WORD = re.compile(r"(?<!\S)[^\W\d_]{3,}(?!\S)")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def envelope(prefix: str) -> dict[str, str]:
    """What a container or syslog has put before a line: its time, and the rest."""
    prefix = _COLOUR.sub("", prefix[:LONGEST_LINE])
    stamps = list(_LOGGED.finditer(prefix))
    stamp = max(stamps, key=lambda found: len(found[0]), default=None)
    fields = {"prefix": _LOGGED.sub("", prefix).strip(" \t|:[]")}
    return fields | ({records.LOGGED: stamp[0]} if stamp else {})


def choose_parser(sample: list[str]) -> tuple[Parser, Format | None] | None:
    """The way to read lines like these, and the tool's format, if any way suits them.

    A tool's pattern is so particular that it need match only a few lines among many others.
    """
    sample = [_COLOUR.sub("", line[:LONGEST_LINE]) for line in sample if line.strip()]
    known = [each for each in FORMATS if each.line]
    matches = [sum(bool(re.search(each.line, line)) for line in sample) for each in known]
    if max(matches) >= min(2, len(sample)) > 0:
        best = known[matches.index(max(matches))]
        return _by_pattern(best), best
    if 3 * sum(_pairs(line) is not None for line in sample) > len(sample):
        return _pairs, None
    if sum(_any_request(line) is not None for line in sample) >= max(2, len(sample) / 50):
        return _any_request, ANY_REQUEST
    prose = [line for line in sample if len(_WORD.findall(_LOGGED.sub("", line))) > 1]
    dated = [line for line in prose if len(_LOGGED.findall(line)) == 1 and " " in line.strip()]
    if 2 * len(dated) > len(sample) and not all(re.search(r"[,;\t]\S", line) for line in dated):
        timed = 4 * sum(bool(_DURATION.search(line)) for line in dated) > len(dated)
        return functools.partial(_any_line, timed=timed), ANY_LINE
    return None


def _by_pattern(known: Format) -> Parser:
    pattern = re.compile(known.line)

    def parse(line: str) -> dict[str, Any] | None:
        found = pattern.search(_COLOUR.sub("", line[:LONGEST_LINE]))
        if not found:
            return None
        record = found.groupdict("")
        if rest := record.pop("rest", ""):
            plain = [word for word in _QUOTED.findall(rest) if word[0].isdigit()]
            record |= {f"extra{n}": word for n, word in enumerate(plain, 1)} | _fields(rest)
        return record if known.time else envelope(found.string[: found.start()]) | record

    return parse


def _fields(text: str) -> dict[str, str]:
    return {key: quoted or plain for key, quoted, plain in _PAIR.findall(text)}


def _pairs(line: str) -> dict[str, Any] | None:
    """A line with two or more fields written as key=value."""
    line = _COLOUR.sub("", line[:LONGEST_LINE])
    first, fields = _PAIR.search(line), _fields(line)
    if not first or len(fields) < 2:
        return None
    return envelope(line[: first.start()]) | fields


def _any_request(line: str) -> dict[str, Any] | None:
    line = _COLOUR.sub("", line[:LONGEST_LINE])
    if not (request := re.search(ANY_REQUEST.line, line)):
        return None
    stamp = max(_LOGGED.findall(line.replace(request["path"], " ", 1)), key=len, default="")
    if not stamp:
        return None
    rest = line.replace(request[0], " ", 1).replace(stamp, " ", 1)
    status, durations = _STATUS.search(rest), _DURATION.findall(rest)
    return request.groupdict() | {
        records.LOGGED: stamp,
        "status": status[0] if status else "",
        "duration": "".join(durations[0]) if durations else "",
    }


def _any_line(line: str, *, timed: bool) -> dict[str, Any] | None:
    """A line's time and its words; with ``timed``, also a duration among them."""
    line = _COLOUR.sub("", line[:LONGEST_LINE])
    if not (stamp := max(_LOGGED.findall(line), key=len, default="")):
        return None
    message = line.replace(stamp, "", 1).strip(" []")
    duration = _DURATION.search(message) if timed else None
    found = {"duration": "".join(duration.groups())} if duration else {}
    return {records.LOGGED: stamp, "message": message} | found


def numbered_lines(text: str) -> Numbered:
    """The lines that hold anything."""
    lines = enumerate((found[1] for found in re.finditer(r"([^\n]*)\n?", text)), 1)
    return ((number, line) for number, line in lines if line.strip())


def w3c_records(text: str, strays: Strays) -> Numbered:
    """The rows of a log in which each "#Fields:" line names the columns from there on."""
    names: list[str] = []
    for number, line in numbered_lines(text):
        if declared := W3C_FIELDS.match(line):
            names = declared[1].split()
        elif not names and line[0] != "#":
            strays.leave_out(number, line)
        elif line[0] != "#":
            cells = line.rstrip("\t ").split("\t") if "\t" in line else _QUOTED.findall(line)
            if len(cells) == len(names):
                yield number, dict(zip(names, (cell.strip('"') for cell in cells), strict=True))
            else:
                strays.spoil(number, f"{len(cells)} cells, but #Fields names {len(names)}")
