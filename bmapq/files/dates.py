"""The grammar of dates and times of day: where one ends in a line, and which moment it is.

A cell is cut into its time of day and the rest. The rest (date and zone) takes few distinct
values in a log, so each is examined once, and all together settle which number is the day.
"""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bmapq.files.text import plain, quoted
from bmapq.model import InputError

Fault = Callable[[int, str], InputError]
"""Makes the error for a row, given its index and the problem."""
DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY = 86400

_DAY_OF_1970 = datetime.date(1970, 1, 1).toordinal()
_ZONE_HOURS = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9,
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = rf"(?:{'|'.join(month[:3] for month in _MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}"
_FILLER = re.compile(rf"{_WEEKDAY}|t|at|of|st|nd|rd|th|[年月日]")

# Each spelling of a time of day captures the hour, the minute, the second and its fraction.
_WITH_COLONS = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?"
_COMPACT = r"([0-2]\d)([0-5]\d)([0-6]\d)?(?:[.,](\d+))?"
_WITH_DOTS = r"(\d\d?)[.-](\d\d)[.-](\d\d)(?:[.,](\d+))?"
_CLOCKS = [
    re.compile(rf"{after}{clock}(?!\d)", re.ASCII)
    for after, clock in (
        (r"(?<![\d+])", _WITH_COLONS),
        (r"(?:(?<=\d{8}[T_ -])|(?<=^[12][09]\d{6}))", _COMPACT),
        (r"(?<=\d[ T_])", _WITH_DOTS),
    )
]
_AFTER_CLOCK = re.compile(
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<name>[a-z][a-z_/]*)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
    r"\s*(?:\[[\w/+-]+\]?|\([\w ]+\)|[a-z]{3,5})?\s*(?P<year>\d{4})?\]?",
    re.IGNORECASE | re.ASCII,
)

_DATE = (
    rf"(?:{_WEEKDAY},? +)?(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d{{8}}(?=T)"
    rf"|\d{{1,4}}[-/ ]{_MONTH}[-/ ]\d{{1,4}}|{_MONTH} +\d\d?(?:,? \d{{4}})?)"
)
_CLOCK = rf"{_WITH_COLONS}(?: ?[ap]m\b)?"
_ZONE = (
    rf"(?: ?(?-i:{'|'.join(_ZONE_HOURS)}|[A-Z]{{1,2}}[SD]T)\b)?"
    r"(?: ?[+-]\d\d:?\d\d\b|[+-]\d\d\b)?"
)
TIMESTAMP = re.sub(
    r"\((?!\?)",
    "(?:",
    rf"(?i:(?:{_WEEKDAY} )?{_MONTH} +\d\d? {_CLOCK}{_ZONE} \d{{4}}"
    rf"|{_DATE}(?:(?:,?[ T:_] ?| - )(?:{_CLOCK}|(?<=T){_COMPACT}){_ZONE})?|{_CLOCK}{_ZONE})",
)
"""A pattern, with no groups, for a date, a time of day or both amid other words.

It is as strict as it must be to tell where the timestamp ends. `read_dates` takes all that it
matches, and some looser spellings that are safe only in a cell of their own.
"""
_WHOLE_CELL = re.compile(rf"\[?{TIMESTAMP}\]?")


@dataclass(frozen=True)
class Timestamps:
    """A column of timestamps, as ``seconds`` after the earliest.

    ``origins`` holds the earliest in seconds since 1970 UTC: one value, or one for each order of
    day and month that suits every row. ``offset`` is how many seconds the first row's clock is
    ahead of UTC, or None if it does not say. ``notices`` lists what had to be assumed.
    """

    seconds: np.ndarray
    origins: tuple[float, ...]
    offset: int | None
    notices: list[str]


def is_timestamp(cell: str) -> bool:
    """Whether a cell is spelt as a date, a time of day or both, and holds nothing else."""
    return bool(_WHOLE_CELL.fullmatch(cell))


def find_clock(cell: str) -> re.Match[str] | None:
    """The time of day in a cell. Its groups are the hour, minute, second and fraction."""
    for pattern in _CLOCKS:
        if clock := pattern.search(cell):
            return clock
    return None


def has_date(cell: str) -> bool:
    """Whether a cell starts with a day of the calendar, in any order of day and month."""
    clock = find_clock(cell)
    text = cell[: clock.start()] if clock else cell
    return bool(clock or not text.isdigit()) and any(_day(text, o, 2000) for o in DATE_ORDERS)


def is_readable(cell: str) -> bool:
    """Whether `read_dates` would take this cell on its own."""
    if not (parts := _cut(cell)):
        return False
    before, after = parts[0]
    return bool(_AFTER_CLOCK.fullmatch(after)) and (not before.strip(" [T") or has_date(cell))


def read_dates(cells: list[str], order: str | None, fault: Fault) -> Timestamps:
    """The moments in a column, to the nanosecond. `order` is one of DATE_ORDERS, if known."""
    contexts: dict[tuple[str, str], int] = {}
    parts = np.empty((len(cells), 3), dtype=np.int64)
    for row, cell in enumerate(cells):
        if not (cut := _cut(cell)):
            raise _unreadable(cells, row, fault)
        parts[row] = contexts.setdefault(cut[0], len(contexts)), cut[1], cut[2]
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
    days, shifts, period = _day_numbers(dates, order, refuse, notices)
    offsets = _zone_offsets(suffixes, refuse, notices)
    half = np.array([" ap".index((suffix["half"] or " ").lower()) for suffix in suffixes])[context]
    whole = np.where(half > 0, whole % (DAY // 2) + (half - 1) * (DAY // 2), whole)
    whole += ((days - _DAY_OF_1970) * DAY - (0 if offsets is None else offsets))[context]
    if period and (np.abs(np.diff(whole)) > 0.9 * period).any():
        jumps = np.diff(whole, prepend=whole[0])
        whole -= period * np.cumsum(np.sign(jumps) * (np.abs(jumps) > 0.9 * period))
        notices.append(f"taken to run on past {'midnight' if period == DAY else 'New Year'}")
    earliest = int(whole.min())
    if whole.max() - earliest > 200 * 365 * DAY:
        raise fault(int(np.abs(whole - np.median(whole)).argmax()), "centuries from the others")
    total = (whole - earliest) * 10**9 + fractions
    origins = tuple(earliest + shift * DAY + int(total.min()) / 1e9 for shift in shifts)
    offset = None if offsets is None else int(offsets[0])
    return Timestamps((total - total.min()) / 1e9, origins, offset, notices)


def _cut(cell: str) -> tuple[tuple[str, str], int, int] | None:
    """The text on both sides of the time of day, and that time in seconds and nanoseconds."""
    cell = plain(cell)
    if not (clock := find_clock(cell)):
        return ((cell, ""), 0, 0) if has_date(cell) else None
    hour, minute, second, fraction = clock.groups("0")
    if int(hour) > 24 or minute > "59" or second > "60":
        return None
    seconds = 3600 * int(hour) + 60 * int(minute) + int(second)
    return (cell[: clock.start()], cell[clock.end() :]), seconds, int(fraction[:9].ljust(9, "0"))


def _unreadable(cells: list[str], row: int, fault: Fault) -> InputError:
    problem = f"{quoted(cells[row])} is not a date and time" if cells[row] else "no timestamp"
    return fault(row, f"{problem}; write it as 2024-01-31T13:45:00.25Z, or give --skip-bad-rows")


def _day_numbers(
    dates: list[str], order: str | None, refuse: Fault, notices: list[str]
) -> tuple[np.ndarray, list[int], int]:
    """Each date's day; the days by which other valid orders would shift them all; and the period
    in seconds, if the dates leave out the day or the year."""
    if not any(date.strip(" [T") for date in dates):
        return np.full(len(dates), _DAY_OF_1970), [0], DAY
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
    shifts = list(dict.fromkeys(int(each[0] - days[0]) for each in valid.values()))
    return days, shifts, (365 + leap) * DAY if yearless.all() else 0


@lru_cache(maxsize=4096)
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


def _zone_offsets(
    suffixes: list[re.Match[str]], refuse: Fault, notices: list[str]
) -> np.ndarray | None:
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
    return None
