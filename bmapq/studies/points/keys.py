"""The keys of a scenario file, such as `idle.keep_alive.mean`, and what each can hold."""

import difflib
import functools
import re
from collections.abc import Iterable

from bmapq.files.text import quoted
from bmapq.model import InputError, did_you_mean
from bmapq.model.laws.percentiles import probability_of
from bmapq.model.units import Dimension

Path = tuple[str, ...]

OPTIONAL_DURATIONS = (("setup",), ("patience",), ("idle", "keep_alive"), ("idle", "vacation"))
PARTS = (
    *("arrivals", "service", "setup", "idle", "vacations", "buffer", "transient"),
    *("servers", "patience", "schedule", "cost"),
)
_WHOLE_NUMBERS = (
    *("capacity", "threshold", "customers", "phases", "sources", "from"),
    *("count", "minimum", "servers"),
)
_TIMES = ("mean", "means", "median", "low", "high", "at", "period", "burst", "mean_on", "mean_off")
_RATES = ("rate", "rates", "scale_to_rate")
_KEY_FOR_WORD = {
    **dict.fromkeys(["count", "replicas", "instances", "agents"], "servers.count"),
    **dict.fromkeys(["minimum", "min_replicas"], "servers.minimum"),
    **dict.fromkeys(["rate", "load", "traffic"], "arrivals.scale_to_rate"),
    "setups": "servers.setups",
    "keep_alive": "idle.keep_alive",
    "threshold": "idle.threshold",
    "capacity": "buffer.capacity",
    "cold_start": "setup",
    "timeout": "patience",
    "period": "schedule.period",
    "changes": "schedule.changes.0.factor",
    "factor": "schedule.changes.0.factor",
}


def path_of(key: str) -> Path:
    """The steps of a key; `vacations[0].from` and `vacations.0.from` are the same."""
    if not isinstance(key, str) or not re.fullmatch(r"[\w.\[\] -]{1,200}", key, re.ASCII):
        raise InputError(f"{quoted(key)} is not a key of a scenario, such as service.mean")
    return _steps(key)


@functools.lru_cache(maxsize=1024)
def _steps(key: str) -> Path:
    words = re.sub(r"\b(p\d\d)\.(\d)", r"\1_\2", key.lower().replace("-", "_"))
    path = tuple(re.findall(r"\w+", words)) or ("",)
    if path[0] not in PARTS:
        raise InputError(f"a queue has no part {path[0]!r}. {_nearest(path[0])}", key)
    return ("servers", "count") if path == ("servers",) else path


def _nearest(word: str) -> str:
    close = difflib.get_close_matches(word, [*PARTS, *_KEY_FOR_WORD], n=1)
    if close and close[0] in _KEY_FOR_WORD:
        return f"Did you mean {_KEY_FOR_WORD[close[0]]!r}?"
    return did_you_mean(word, PARTS)


def is_whole(key: str) -> bool:
    return path_of(key)[-1] in _WHOLE_NUMBERS


def names_a_law(path: Path) -> bool:
    """Whether the key stands for a whole law, so that a time given to it is a fixed duration."""
    return path in (("service",), *OPTIONAL_DURATIONS) or path[::2] == ("vacations", "length")


def dimension_of(key: str) -> Dimension | None:
    """Whether the key holds a time, a rate, or neither. A price per unit time is a rate."""
    path = path_of(key)
    name = next(step for step in reversed(path) if not step.isdigit())
    if path[0] == "cost":
        return None if name in ("loss", "abandon") else "rate"
    if name in _TIMES or probability_of(name) or names_a_law(path):
        return "time"
    return "rate" if name in _RATES else None


def require_distinct(keys: Iterable[str]) -> None:
    seen = set()
    for key in keys:
        if path_of(key) in seen:
            raise InputError("is given twice; keep one", key)
        seen.add(path_of(key))
