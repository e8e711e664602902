"""Finding a log among the known formats."""

import re
from dataclasses import dataclass

from bmapq.traces.reader.columns import Column, columns_of
from bmapq.traces.reader.formats import FORMATS, Format
from bmapq.traces.reader.log import Log

UNKNOWN = Format("", reading=None)


@dataclass(frozen=True)
class Known:
    """A format, and where in the log its columns are."""

    format: Format
    columns: list[Column]

    def find(self, patterns: str) -> Column | None:
        """The column that the first matching pattern names; of several, the least nested."""
        for pattern in patterns.split():
            name = re.compile(rf"(.*\.)?({pattern})")
            found = [c for c in self.columns if name.fullmatch(_bare(c.name))]
            if found:
                return min(found, key=lambda column: (not column.cells, column.name.count(".")))
        return None

    def index(self, patterns: str) -> int | None:
        column = self.find(patterns)
        return None if column is None else column.index


def recognize(log: Log) -> Known:
    """The format that the lines or the columns show, or else UNKNOWN."""
    columns = columns_of(log)
    if by_line := log.sources[0].format:
        return Known(by_line, columns)
    candidates = (Known(each, columns) for each in FORMATS if not each.line)
    return next((known for known in candidates if _fits(known, log)), Known(UNKNOWN, columns))


def _fits(known: Known, log: Log) -> bool:
    entry = known.format
    wanted = (*entry.signature, entry.time, entry.duration, entry.count)
    if not all(known.find(patterns) for patterns in wanted if patterns):
        return False
    duration = known.find(entry.duration)
    if duration and entry.duration_unit and duration.is_calendar:
        return False
    if not entry.requests:
        return True
    names, pattern = entry.requests
    places = {known.index(name) for name in names.split()} - {None}
    return any(re.fullmatch(pattern, cell) for at in places for cell in log.samples[at or 0])


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9.]", "", name.lower())
