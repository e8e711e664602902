"""Timestamps written as dates and times of day, to the nanosecond.

A cell is cut into its time of day and the rest. The rest (date and zone) takes few distinct
values in a log, so each is examined once, and all together settle which number is the day.
"""

import datetime
import re
from collections.abc import Callable

import numpy as np

from bmapq.files.text import plain, quoted
from bmapq.model import InputError

Fault = Callable[[int, str], InputError]
DATE_ORDERS = ("dmy", "mdy", "ymd")

_DAY = 86400
_FRACTION = r"(?:[.,](\d+))?"
_CLOCKS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?<![\d+])(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?!\d)",
        r"(?:(?<=\d{8}[T_ -])|(?<=^[12][09]\d{6}))"
        rf"([0-2]\d)([0-5]\d)([0-6]\d)?{_FRACTION}(?!\d)",
        rf"(?<=\d[ T_])(\d\d?)[.-](\d\d)[.-](\d\d){_FRACTION}(?!\d)",
    )
]
_AFTER_CLOCK = re.compile(
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<name>[a-z][a-z_/]*)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
    r"\s*(?:\[[\w/+-]+\]?|\([\w ]+\)|[a-z]{3,5})?\s*(?P<year>\d{4})?\]?",
    re.IGNORECASE | re.ASCII,
)
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "KST": 9,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|at|of|st|nd|rd|th|[年月日]")


def find_clock(cell: str) -> re.Match[str] | None:
    for pattern in _CLOCKS:
        if clock := pattern.search(cell):
            return clock
    return None


def has_date(cell: str) -> bool:
    clock = find_clock(cell)
    text = cell[: clock.start()] if clock else cell
    return bool(clock or not text.isdigit()) and any(_day(text, o, 2000) for o in DATE_ORDERS)


def read_dates(cells: list[str], order: str | None, fault: Fault) -> tuple[np.ndarray, list[str]]:
    """Seconds from the earliest timestamp, and notices of what had to be assumed."""
    contexts: dict[tuple[str, str], int] = {}
    parts = np.empty((len(cells), 3), dtype=np.int64)
    for row, cell in enumerate(cells):
        cell = plain(cell)
        if clock := find_clock(cell):
            hour, minute, second, fraction = clock.groups("0")
            if int(hour) > 24 or minute > "59" or second > "60":
                raise _unreadable(cells, row, fault)
            around = cell[: clock.start()], cell[clock.end() :]
            seconds = 3600 * int(hour) + 60 * int(minute) + int(second)
            nanoseconds = int(fraction[:9].ljust(9, "0"))
        elif has_date(cell):
            around, seconds, nanoseconds = (cell, ""), 0, 0
        else:
            raise _unreadable(cells, row, fault)
        parts[row] = contexts.setdefault(around, len(contexts)), seconds, nanoseconds
    context, whole, fractions = parts.T
    rows = np.unique(context, return_index=True)[1].tolist()

    def refuse(index: int, problem: str) -> InputError:
        if not problem:
            return _unreadable(cells, rows[index], fault)
        return fault(rows[index], f"{quoted(cells[rows[index]])} {problem}")

    suffixes = []
    for index, (_, after) in enumerate(contexts):
        if not (suffix := _AFTER_CLOCK.fullmatch(after)):
            raise refuse(index, "")
        suffixes.append(suffix)
    dates = [f"{pair[0]} {s['year'] or ''}" for pair, s in zip(contexts, suffixes, strict=True)]
    notices: list[str] = []
    days, period = _day_numbers(dates, order, refuse, notices)
    half = np.array([" ap".index((suffix["half"] or " ").lower()) for suffix in suffixes])[context]
    whole = np.where(half > 0, whole % (_DAY // 2) + (half - 1) * (_DAY // 2), whole)
    whole += (days * _DAY - _zone_offsets(suffixes, refuse, notices))[context]
    if period and (np.abs(np.diff(whole)) > 0.9 * period).any():
        jumps = np.diff(whole, prepend=whole[0])
        whole -= period * np.cumsum(np.sign(jumps) * (np.abs(jumps) > 0.9 * period))
        notices.append(f"taken to run on past {'midnight' if period == _DAY else 'New Year'}")
    whole -= whole.min()
    if whole.max() > 200 * 365 * _DAY:
        raise fault(int(np.abs(whole - np.median(whole)).argmax()), "centuries from the others")
    total = whole * 10**9 + fractions
    return (total - total.min()) / 1e9, notices


def _unreadable(cells: list[str], row: int, fault: Fault) -> InputError:
    problem = f"{quoted(cells[row])} is not a date and time" if cells[row] else "no timestamp"
    return fault(row, f"{problem}; write it as 2024-01-31T13:45:00.25Z or delete the row")


def _day_numbers(
    dates: list[str], order: str | None, refuse: Fault, notices: list[str]
) -> tuple[np.ndarray, int]:
    """Each date's day, and the period in seconds if the dates leave out the day or the year."""
    if not any(date.strip(" [T") for date in dates):
        return np.zeros(len(dates), dtype=np.int64), _DAY
    leap = any(re.search(r"(?i)feb\w*\W+29\b|\b29\W+feb", date) for date in dates)
    year = 4 if leap else 1  # stands for a year that is not written
    orders = [order] if order else DATE_ORDERS
    if not order and all(re.match(r"\[?\d\d?\.\s?\d\d?\.\s?\d{4}", date) for date in dates):
        orders = ["dmy"]
    readings = {each: np.array([_day(date, each, year) for date in dates]) for each in orders}
    valid = {each: days for each, days in readings.items() if days.all()}
    if not valid:
        nearest = max(readings.values(), key=lambda days: int(days.argmin()))
        raise refuse(int(nearest.argmin()), "")
    (first, days), *others = valid.items()
    for other, rival in others:
        if (differs := rival - rival[0] != days - days[0]).any():
            raise refuse(
                int(differs.argmax()),
                f"may be in the order {first} or {other}; say which with --date-order",
            )
    if not others:
        notices.append(f"dates in the order {first}")
    yearless = days < 2000
    if yearless.any() and not yearless.all():
        raise refuse(int(yearless.argmax()), "has no year, but other rows have one")
    return days, (365 + leap) * _DAY if yearless.all() else 0


def _day(text: str, order: str, missing_year: int) -> int:
    """The ordinal of a date whose numbers come in this order unless it says otherwise, or 0."""
    text = re.sub(r"^\W*(\d{4})(\d\d)(\d\d)(?!\d)", r"\1-\2-\3", text[:80].casefold())
    tokens = [t for t in re.findall(r"[0-9]+|[^\W\d_]+", text) if not _FILLER.fullmatch(t)]
    numbers = [token for token in tokens if token.isdigit()]
    names = [token for token in tokens if not token.isdigit()]
    if len(tokens) != 3 and (len(numbers), len(names)) != (1, 1):
        return 0
    if len(numbers[:1] and numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and numbers and len(numbers[-1]) == 4:
        return 0
    fields = dict(zip(order.replace("m", "") if names else order, numbers, strict=False))
    if names:
        months = [
            n for n, m in enumerate(_MONTHS, 1) if len(names[0]) > 2 and m.startswith(names[0])
        ]
        if len(names) > 1 or not months:
            return 0
        fields = {"d": numbers[0]} if len(numbers) == 1 else fields
        fields["m"] = str(months[0])
    if len(fields.get("y", "00")) not in (2, 4):
        return 0
    year = int(fields.get("y", missing_year))
    if len(fields.get("y", "")) == 2:
        year += 2000 if year < 70 else 1900
    try:
        return datetime.date(year, int(fields["m"]), int(fields["d"])).toordinal()
    except (ValueError, OverflowError):
        return 0


def _zone_offsets(suffixes: list[re.Match[str]], refuse: Fault, notices: list[str]) -> np.ndarray:
    """Seconds ahead of UTC. One zone throughout need not be known, since only gaps matter."""
    names = [(suffix["name"] or "").upper() for suffix in suffixes]
    known = _ZONE_HOURS | ({"CST": -6} if "CDT" in names else {})
    offsets: list[int | None] = []
    for name, suffix in zip(names, suffixes, strict=True):
        if suffix["sign"]:
            size = 3600 * int(suffix["hours"]) + 60 * int(suffix["minutes"] or 0)
            offsets.append(size if suffix["sign"] == "+" else -size)
        else:
            offsets.append(3600 * known[name] if name in known else None)
    if None not in offsets:
        return np.array(offsets)
    index = offsets.index(None)
    if len(set(names)) > 1 or len(set(offsets)) > 1:
        what = f"the unknown or ambiguous zone {names[index]}" if names[index] else "no time zone"
        raise refuse(index, f"has {what}, unlike other rows; give each an offset such as +01:00")
    notices.append("no offset from UTC, so the clock is taken never to change")
    return np.zeros(len(suffixes), dtype=np.int64)
