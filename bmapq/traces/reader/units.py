"""Units of time, as options, column names and cells spell them."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bmapq.files.text import quoted
from bmapq.model import InputError


@dataclass(frozen=True)
class Unit:
    name: str
    nanoseconds: int
    spellings: str

    def to_seconds(self, values: np.ndarray) -> np.ndarray:
        """In one rounding, so that 1500 ms and 1.5 s are the same float."""
        if self.nanoseconds < 10**9:
            return values / (10**9 // self.nanoseconds)
        return values * (self.nanoseconds // 10**9)


UNITS = {
    "ns": Unit("nanoseconds", 1, "ns|nsecs?|nanos?|nanoseconds?"),
    "us": Unit("microseconds", 10**3, "[uμ]s|[uμ]secs?|micros?|microseconds?"),
    "ms": Unit("milliseconds", 10**6, "ms|msecs?|millis?|millisec(ond)?s?"),
    "s": Unit("seconds", 10**9, "s|secs?|seconds?"),
    "min": Unit("minutes", 60 * 10**9, "mins?|minutes?"),
    "h": Unit("hours", 3600 * 10**9, "h|hrs?|hours?"),
    "d": Unit("days", 86400 * 10**9, "d|days?"),
}


def spelt(word: str) -> Unit | None:
    word = unicodedata.normalize("NFKC", word).strip().casefold()
    return next((unit for unit in UNITS.values() if re.fullmatch(unit.spellings, word)), None)


def chosen(word: str | None, option: str) -> Unit | None:
    """The unit that an option names, if it was given."""
    unit = None if word is None else spelt(str(word))
    if word is not None and unit is None:
        raise InputError(f"{option}: {quoted(word)} is not a unit; use one of {', '.join(UNITS)}")
    return unit


def words(name: str) -> list[str]:
    """The lower-case words of a name such as "arrivalTime (ms)"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def in_name(name: str) -> Unit | None:
    """The unit in a column's name. A lone letter, as in MATLAB's variable S, is not one."""
    parts = words(name)
    if not parts or (len(parts) == 1 and len(parts[0]) == 1):
        return None
    if re.search(r"(?i)\b(hh?:mm|mm:ss|of.day)", name.replace("_", " ")):
        return None
    inner = (spelt(part) for part in parts[:-1] if len(part) > 1 and part != "min")
    return spelt(parts[-1]) or next(filter(None, inner), None)


def of_epoch(values: ArrayLike) -> Unit | None:
    """The unit in which all the values are times since 1970 that fall from 1980 to 2100."""
    for symbol in ("s", "ms", "us", "ns"):
        low, high = UNITS[symbol].to_seconds(np.array([np.min(values), np.max(values)]))
        if low >= 3.2e8 and high <= 4.1e9:
            return UNITS[symbol]
    return None
