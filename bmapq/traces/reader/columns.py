"""Telling from names and first cells which column holds what."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.files.dates import find_clock, has_date
from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError
from bmapq.model.units import with_unit
from bmapq.traces.reader import units
from bmapq.traces.reader.log import BLANK, Log

WITH_UNIT = re.compile(r"([-+.,\d]*\d(?:[eE][-+]?\d+)?) ?([^\W\d_]+)")
DIGITS_FOR_A_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])?([0-5]\d)?", re.ASCII
)

_GAPS = re.compile(r"\b(gaps?|iats?|inter ?arrivals?\w*|intervals?|delta|deltas|diffs?|dt)\b")
_TIMES = re.compile(r"\b(\w*time ?stamps?|(date|unix|start|end)?times?|date|ts|t|epoch|when|at)\b")
_ARRIVAL = re.compile(r"\b(arriv\w*|submit\w*|receiv\w*|enqueue\w*|created)\b")
_START = re.compile(r"\b(start\w*|begin\w*|request\w*)\b")
_END = re.compile(
    r"\b(end(s|ed|ing|time\w*|ts|date)?|finish\w*|complet\w*|depart\w*|stop\w*|done|responded"
    r"|exit\w*|closed?)\b"
)
_LATER = re.compile(r"\b(updated|modified|ingest\w*|observed|expir\w*)\b")
_SERVICE = re.compile(
    r"\b(services?(time)?s?|svc|dur|durations?|processing|exec\w*|run ?time|elapsed|took)\b"
)
_RESPONSE = re.compile(r"\b(latency|response(time)?|wait\w*|sojourn|delay|taken|rtt)\b")
_PART = re.compile(r"\b(wait\w*|delay|queue\w*|billed|init|connect\w*|db|upstream|avg|mean|p\d+)\b")
_AMOUNT = re.compile(r"\b(dur|duration|latency|elapsed|took|count|total|requests|bytes|size|id)\b")
_MOMENT = re.compile(r"\b(start\w*|begin\w*|at|timestamp|ts|epoch)\b")
_NOT_A_TIME = re.compile(r"\b(id|code|status|port|type|count|size|bytes|version|index|tokens)\b")


@dataclass(frozen=True, eq=False)
class Column:
    """What the name and the first cells of a column say about it.

    ``cells`` are the first that are not blank, and ``filled`` is the share of such cells.
    """

    index: int
    name: str
    cells: list[str]
    filled: float = 1.0

    @cached_property
    def words(self) -> str:
        return " ".join(units.words(self.name))

    @cached_property
    def own_words(self) -> str:
        """The words of a nested field's last name."""
        return " ".join(units.words(self.name.rpartition(".")[2]))

    def _mostly(self, tests: list[bool]) -> bool:
        return 2 * sum(tests) > len(tests)

    @cached_property
    def has_clock(self) -> bool:
        clocks = [(cell, find_clock(cell)) for cell in self.cells]
        return self._mostly(
            [
                bool(c and (not cell[: c.start()].strip("[T") or has_date(cell)))
                for cell, c in clocks
            ]
        )

    @cached_property
    def has_date(self) -> bool:
        return self.has_digits_for_dates or self._mostly([has_date(cell) for cell in self.cells])

    @cached_property
    def has_digits_for_dates(self) -> bool:
        """Whether every cell is like 20240131 or 2024013113."""
        lengths = set(map(len, self.cells))
        return len(lengths) == 1 and all(map(DIGITS_FOR_A_DATE.fullmatch, self.cells))

    @cached_property
    def has_rates(self) -> bool:
        """Whether the cells are like "12 req/s"."""
        read = (with_unit(cell) for cell in self.cells[:5] if cell[0].isdigit())
        return self._mostly([x is not None and x.dimension == "rate" for x in read])

    @cached_property
    def has_units(self) -> bool:
        parts = [WITH_UNIT.fullmatch(cell) for cell in self.cells]
        return self._mostly([bool(each and units.spelt(each[2])) for each in parts])

    @cached_property
    def values(self) -> np.ndarray | None:
        """The first numbers, roughly, if the column holds numbers."""
        cells = (
            [WITH_UNIT.sub(r"\1", cell) for cell in self.cells] if self.has_units else self.cells
        )
        read = ([parse_number(cell, decimal=mark) for cell in cells] for mark in ".,")
        numbers = max(([x for x in each if x is not None] for each in read), key=len)
        return np.array(numbers) if 2 * len(numbers) > len(cells) else None

    @cached_property
    def is_calendar(self) -> bool:
        """Whether it holds dates, or times since 1970: numbers of that size and close together."""
        if self.has_date or self.values is None:
            return self.has_date
        if self.has_units or (_AMOUNT.search(self.own_words) and not _MOMENT.search(self.words)):
            return False
        low, middle, high = np.quantile(self.values, [0.25, 0.5, 0.75], method="nearest")
        return units.of_epoch(middle) is not None and bool(high - low < 0.1 * middle)

    @property
    def is_end(self) -> bool:
        """Whether the name says that this is when a request ended."""
        if self.is_calendar and re.search(r"\b(response|reply|logged at|written)\b", self.words):
            return not _START.search(self.words)
        elsewise = _START.search(self.words.replace("request", "")) or _SERVICE.search(self.words)
        return bool(_END.search(self.words)) and not (elsewise and not self.is_calendar)

    @property
    def is_duration(self) -> bool:
        """Whether it holds a time that a request took, with or without its waiting."""
        return bool(
            (self.values is not None or (self.has_clock and not self.has_date))
            and (_SERVICE.search(self.words) or _RESPONSE.search(self.words))
            and not (self.is_calendar or _NOT_A_TIME.search(self.words) or _GAPS.search(self.words))
            and not (_MOMENT.search(self.words) or re.search(r"\b(headers?|length)\b", self.words))
            and (not _END.search(self.words) or "end to end" in self.words)
        )

    @property
    def reading(self) -> str | None:
        """Whether the name says "gaps" or "times"."""
        if _GAPS.search(self.words) and not self.is_calendar:
            return "gaps"
        named = _TIMES.search(self.words) or _ARRIVAL.search(self.words) or self.is_end
        return "times" if named else None

    def claim(self) -> tuple[int, int, bool]:
        """How strongly this looks like the arrivals: by kind, by the moment that it names, and
        by whether most rows have it."""
        moment = 2 if _ARRIVAL.search(self.words) else int(bool(_START.search(self.words)))
        moment = -2 if _LATER.search(self.words) else -1 if self.is_end else moment
        kind = self._kind()
        return (
            min(kind, 4 if self.filled > 0.5 else 2),
            moment if kind > 1 else 0,
            self.filled > 0.9,
        )

    def _kind(self) -> int:
        words, values = self.words, self.values
        if self.has_clock:
            return 4 if self.has_date or self.reading else 3
        if values is None:
            return 2 if self.has_date else 0
        if not np.isfinite(values).all() or _NOT_A_TIME.search(words):
            return 0
        steps = np.diff(values)
        rises = (steps > 0).sum() > 4 * (steps < 0).sum() and not (steps == 1).all()
        if not self.is_calendar and (_SERVICE.search(words) or _RESPONSE.search(words)):
            return 2 if self.is_stopwatch else 0
        if self.reading == "times" or (self.is_calendar and _START.search(words)):
            return 4 if self.is_calendar or rises else 2
        if self.reading == "gaps":
            return 3
        if values.size > 2 and (steps == 1).all() and not self.is_calendar:
            return 0
        return 2 if rises or self.is_calendar else 1

    @property
    def is_stopwatch(self) -> bool:
        """Whether it is the time elapsed since the log began."""
        values = np.empty(0) if self.values is None else self.values
        steps = np.diff(values)
        return "elapsed" in self.words and steps.size > 4 and steps.min() >= 0 < steps.max()


def columns_of(log: Log) -> list[Column]:
    columns = []
    for index, (name, sample) in enumerate(zip(log.header, log.samples, strict=True)):
        cells = [cell for cell in sample if not BLANK.fullmatch(cell)]
        first = [plain(cell)[:100] for cell in cells[:50]]
        columns.append(Column(index, name, first, len(cells) / max(1, len(sample))))
    return columns


def listed(log: Log, columns: list[Column]) -> str:
    return ", ".join(quoted(log.names[column.index]) for column in columns[:8])


def arrival_column(log: Log, columns: list[Column]) -> Column:
    """The column with the strongest claim, or a refusal that lists the rivals."""
    if len(columns) == 1:
        return columns[0]
    claims = [column.claim() for column in columns]
    best = [column for column, claim in zip(columns, claims, strict=True) if claim == max(claims)]
    if max(claims)[0] and (len(best) == 1 or all(c.cells == best[0].cells for c in best)):
        return best[0]
    doubt = "several columns could hold" if max(claims)[0] else "no column seems to hold"
    raise InputError(
        f"{log.source}: {doubt} the arrival times ({listed(log, best)}); choose with --column"
    )


def other_half(column: Column, columns: list[Column]) -> Column | None:
    """The column of dates that goes with one of times of day, or the other way round."""
    if column.has_clock == column.has_date:
        return None
    halves = [
        c
        for c in columns
        if (c.has_date, c.has_clock) == (column.has_clock, column.has_date) and not c.is_duration
    ]
    side = column.index - (0.1 if column.has_clock else -0.1)
    return min(halves, key=lambda half: abs(half.index - side), default=None)


def service_column(log: Log, others: list[Column], notices: list[str]) -> Column | None:
    """The one column whose name says that it holds service times, if there is one."""
    usable = [column for column in others if column.is_duration and not column.is_stopwatch]
    doubtful = [column for column in usable if _RESPONSE.search(column.words)]
    named = [column for column in usable if column not in doubtful]
    named = [column for column in named if "service" in column.words] or _whole(named)
    if len(named) == 1:
        return named[0]
    ends = [column for column in others if column.is_end and column.claim()[0] > 1]
    unnamed = [c for c in others if re.fullmatch(r"extra\d+|rt|u?rt|request.time", c.name)]
    for rivals, why in (
        (named, "any of them could be"),
        (doubtful, "such a time may include waiting"),
        (ends, "the time until an end may include waiting"),
        (unnamed, "the log does not say what it is"),
    ):
        if rivals:
            problem = f"no service times taken from {listed(log, rivals)}: {why}"
            notices.append(f"{problem}; choose with --service-column")
            break
    return None


def elapsed_column(others: list[Column]) -> Column | None:
    """The one column that spans a request's whole stay, waiting included."""
    whole = [c for c in others if c.is_duration and not _PART.search(c.words)]
    responses = [column for column in whole if _RESPONSE.search(column.words)] or whole
    return responses[0] if len(responses) == 1 else None


def _whole(columns: list[Column]) -> list[Column]:
    """Without those, such as "billed duration", that stand beside a plainer one."""
    return [column for column in columns if not _PART.search(column.words)] or columns
