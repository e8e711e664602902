"""Telling which column holds the arrivals, and which the service times."""

import re
from dataclasses import dataclass

import numpy as np

from bmapq.files.dates import find_clock, has_date
from bmapq.files.tables import Table
from bmapq.files.text import parse_number, plain, quoted
from bmapq.model import InputError
from bmapq.traces.reader import units

WITH_UNIT = re.compile(r"([-+.,\d]*\d(?:[eE][-+]?\d+)?) ?([^\W\d_]+)")

_GAPS = re.compile(r"\b(gaps?|iats?|inter ?arrivals?\w*|intervals?|delta|deltas|diffs?|dt)\b")
_TIMES = re.compile(r"\b(\w*time ?stamps?|(date|unix|start)?times?|date|ts|t|epoch|when|at)\b")
_ARRIVAL = re.compile(r"\b(arriv\w*|submit\w*|receiv\w*|enqueue\w*|created)\b")
_START = re.compile(r"\b(start\w*|begin\w*|request\w*)\b")
_END = re.compile(r"\b(end\w*|finish\w*|complet\w*|depart\w*|stop\w*|done|updated|modified)\b")
_SERVICE = re.compile(r"\b(services?(time)?s?|svc|durations?|processing|exec\w*|run ?time)\b")
_RESPONSE = re.compile(r"\b(latency|response|wait\w*|sojourn|delay|taken|rtt)\b")
_NOT_A_TIME = re.compile(r"\b(id|code|status|port|type|count|size|bytes|version|index)\b")


@dataclass(frozen=True)
class Column:
    """What the name and the first cells of a column say about it."""

    index: int
    name: str
    cells: list[str]

    @property
    def words(self) -> str:
        return " ".join(units.words(self.name))

    def _mostly(self, tests: list[bool]) -> bool:
        return 2 * sum(tests) > len(tests)

    @property
    def has_clock(self) -> bool:
        clocks = [(cell, find_clock(cell)) for cell in self.cells]
        return self._mostly(
            [
                bool(c and (not cell[: c.start()].strip("[T") or has_date(cell)))
                for cell, c in clocks
            ]
        )

    @property
    def has_date(self) -> bool:
        return self._mostly([has_date(cell) for cell in self.cells])

    @property
    def has_units(self) -> bool:
        parts = [WITH_UNIT.fullmatch(cell) for cell in self.cells]
        return self._mostly([bool(each and units.spelt(each[2])) for each in parts])

    @property
    def values(self) -> np.ndarray | None:
        """The first numbers, roughly, if the column holds numbers."""
        cells = (
            [WITH_UNIT.sub(r"\1", cell) for cell in self.cells] if self.has_units else self.cells
        )
        read = ([parse_number(cell, decimal=mark) for cell in cells] for mark in ".,")
        numbers = max(([x for x in each if x is not None] for each in read), key=len)
        return np.array(numbers) if 2 * len(numbers) > len(cells) else None

    @property
    def reading(self) -> str | None:
        """Whether the name says "gaps" or "times"."""
        if _GAPS.search(self.words):
            return "gaps"
        return "times" if _TIMES.search(self.words) or _ARRIVAL.search(self.words) else None

    def claim(self) -> tuple[int, int]:
        """How strongly this looks like the arrivals: by kind, then by the moment it names."""
        words, values = self.words, self.values
        moment = 2 if _ARRIVAL.search(words) else int(bool(_START.search(words)))
        moment = -1 if _END.search(words) else moment
        if self.has_clock:
            return (4 if self.has_date or self.reading else 3), moment
        if values is None:
            return (2 if self.has_date else 0), moment
        if not np.isfinite(values).all() or _NOT_A_TIME.search(words):
            return 0, 0
        is_epoch = units.of_epoch(values) is not None
        if not is_epoch and (_SERVICE.search(words) or _RESPONSE.search(words)):
            return 0, 0
        steps = np.diff(values)
        rises = (steps > 0).sum() > 4 * (steps < 0).sum() and not (steps == 1).all()
        if self.reading == "times":
            return (4 if is_epoch or rises else 2), moment
        if self.reading == "gaps":
            return 3, 0
        if values.size > 2 and (steps == 1).all():
            return 0, 0
        return (2 if rises or is_epoch else 1), 0


def columns_of(table: Table) -> list[Column]:
    names = table.header or ("",) * table.width
    return [
        Column(index, name, [plain(cell)[:100] for cell in table.sample(index)[:50] if cell])
        for index, name in enumerate(names)
    ]


def arrival_column(table: Table, columns: list[Column]) -> Column:
    """The column with the strongest claim, or a refusal that lists the rivals."""
    if len(columns) == 1:
        return columns[0]
    claims = [column.claim() for column in columns]
    best = [column for column, claim in zip(columns, claims, strict=True) if claim == max(claims)]
    if max(claims)[0] and (len(best) == 1 or all(c.cells == best[0].cells for c in best)):
        return best[0]
    listed = ", ".join(quoted(table.names[column.index]) for column in best[:8])
    doubt = "several columns could hold" if max(claims)[0] else "no column seems to hold"
    raise InputError(f"{table.source}: {doubt} the arrival times ({listed}); choose with --column")


def other_half(column: Column, columns: list[Column]) -> Column | None:
    """The column of dates that goes with one of times of day, or the other way round."""
    if column.has_clock == column.has_date:
        return None
    halves = [
        c for c in columns if (c.has_date, c.has_clock) == (column.has_clock, column.has_date)
    ]
    side = column.index - (0.1 if column.has_clock else -0.1)
    return min(halves, key=lambda half: abs(half.index - side), default=None)


def service_column(table: Table, others: list[Column], notices: list[str]) -> Column | None:
    """The one column whose name says that it holds service times, if there is one."""
    usable = [
        column
        for column in others
        if (column.values is not None or (column.has_clock and not column.has_date))
        and not any(p.search(column.words) for p in (_NOT_A_TIME, _END, _GAPS))
        and not re.search(r"\b(start\w*|begin\w*|at|timestamp)\b", column.words)
    ]
    doubtful = [column for column in usable if _RESPONSE.search(column.words)]
    named = [c for c in usable if _SERVICE.search(c.words) and c not in doubtful]
    named = [column for column in named if "service" in column.words] or named
    if len(named) == 1:
        return named[0]
    if named or doubtful:
        listed = ", ".join(quoted(table.names[column.index]) for column in (named or doubtful)[:8])
        why = "any of them could be" if named else "such a time may include waiting"
        notices.append(f"no service times taken from {listed}: {why}; choose with --service-column")
    return None
