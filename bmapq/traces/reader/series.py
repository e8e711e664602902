"""Series of counts or running totals as pieces: a start, a stop and the requests between them."""

import re

import numpy as np

from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.traces.reader.columns import Column
from bmapq.traces.reader.log import Log

Pieces = tuple[np.ndarray, np.ndarray, np.ndarray]

NUMBERS_INTERVALS = re.compile(
    r"(second|minute|hour|day|interval|bucket|bin|slot|period|window)s?( \w+){0,2}|min|sec"
)
"""Names of columns that number intervals."""

_JITTER = 0.12  # of a step: enough for a scraper's delays, and for months of 28 to 31 days
_OF_ALL = re.compile(r"(?i)aggregated?|total|all|overall")


def regular_step(times: np.ndarray) -> float | None:
    """The usual step between distinct times, if nearly all steps are multiples of it."""
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    if not steps.size:
        return None
    usual = float(np.quantile(steps, 0.25, method="lower"))
    usual = float(np.median(steps[steps < (1 + 2 * _JITTER) * usual]))
    multiples = steps / usual
    on_grid = np.abs(multiples - np.maximum(1, multiples.round())) <= _JITTER
    return usual if on_grid.mean() >= 0.9 else None


def ask_interval(log: Log, label: str) -> float:
    raise InputError(
        f"{log.source}: {label} seems to count requests, but not over how long; give --interval, "
        "as in --interval 1min, or --reading times if each row is one request"
    )


def is_a_grid(times: np.ndarray, step: float) -> bool:
    """Whether times on a regular step are the work of a clock, and not of requests.

    They are if nearly all have as many rows, and either few steps are skipped or a step is long.
    """
    distinct, rows = np.unique(times[~np.isnan(times)], return_counts=True)
    if distinct.size < 5:
        return False
    steps = np.diff(distinct)
    even = np.abs(steps / np.median(steps) - 1) <= _JITTER
    off_step = np.abs(steps / step - np.round(steps / step))
    coarse = step >= 10 and steps.size >= 7 and off_step.max() < 0.01
    return bool((even.mean() >= 0.8 or coarse) and (rows == np.median(rows)).mean() >= 0.8)


def says_more_than_one(values: np.ndarray, step: float | None) -> bool:
    """Whether a column named like a count differs from one request a row, or from their number."""
    known = values[~np.isnan(values)]
    numbers_rows = known.size > 2 and (np.abs(np.diff(np.sort(known))) == 1).mean() > 0.9
    return bool((known != 1).any() and not (numbers_rows and step is None))


def of_rows(log: Log, keys: list[Column], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each row's series, and which rows to read: one called Total stands for all."""
    wanted = np.ones(times.size, dtype=bool)
    if not keys:
        return np.zeros(times.size), wanted
    log.fetch(key.index for key in keys)
    for key in keys:
        of_all = log.matching(key.index, _OF_ALL) & wanted
        if of_all.any() and (wanted & ~of_all).any():
            name = quoted(log.cells(key.index)[int(of_all.argmax())])
            log.notices.append(f"{(wanted & ~of_all).sum():,} row(s) left out as parts of {name}")
            wanted = of_all
    numbers: dict[tuple[str, ...], int] = {}
    rows = zip(*(map(str.casefold, log.cells(key.index)) for key in keys), strict=True)
    names = np.array([numbers.setdefault(row, len(numbers)) for row in rows])
    count = np.unique(names[wanted]).size
    if count > wanted.sum() / 2:  # Such cells are remarks, and name no series.
        return np.zeros(times.size), wanted
    if count > 1:
        log.notices.append(f"{count:,} series are added up; --where chooses among them")
    return names, wanted


def ordered(times: np.ndarray, values: np.ndarray, names: np.ndarray) -> Pieces:
    order = np.lexsort((values, times, names))
    return times[order], values[order], names[order]


def steps(times: np.ndarray, values: np.ndarray, names: np.ndarray) -> np.ndarray:
    """The changes from row to row within each series, of rows in order."""
    return np.diff(values)[np.diff(names) == 0]


def restarts_from_little(times: np.ndarray, values: np.ndarray, names: np.ndarray) -> bool:
    """Whether each fall is to no more than a few steps' worth, as when a counter restarts."""
    changes = steps(times, values, names)
    after = values[1:][np.diff(names) == 0][changes < 0]
    return bool((after <= 3 * changes.max(initial=0)).all())


def from_totals(
    times: np.ndarray, values: np.ndarray, names: np.ndarray, log: Log, label: str
) -> Pieces:
    """A total that falls has restarted from 0. What it had counted before its first row is past."""
    same = np.diff(names) == 0
    changes, stops = np.diff(values)[same], times[1:][same]
    starts, falls = times[:-1][same], changes < 0
    if falls.sum() > max(1, falls.size // 5):
        raise InputError(
            f"{log.source}: {label} falls {falls.sum():,} times, so it is no running total; "
            "give --reading counts, or choose one series with --where"
        )
    restarts = f", which restarts {falls.sum():,} time(s)" if falls.any() else ""
    log.notices.insert(0, f"{label} read as a running total of requests{restarts}")
    counts = np.where(falls, values[1:][same], changes)
    lengths = (stops - starts)[stops > starts]
    if not lengths.size:
        raise InputError(f"{log.source}: a running total needs readings at two times or more")
    # Of two readings at one time, the difference belongs to the interval before.
    return np.where(stops > starts, starts, stops - lengths.min()), stops, counts


def from_counts(times: np.ndarray, counts: np.ndarray, interval: float, log: Log) -> Pieces:
    """Each count runs to the next time if that is about an interval on. No row means no request."""
    distinct, place = np.unique(times, return_inverse=True)
    following = np.append(distinct[1:], distinct[-1] + interval)
    adjoins = np.abs((following - distinct) / interval - 1) <= _JITTER
    if missing := int((np.round((following - distinct) / interval) - 1).clip(0).sum()):
        log.notices.append(
            f"{missing:,} interval(s) have no row, and are taken to have no requests"
        )
    return times, np.where(adjoins, following, distinct + interval)[place], counts
