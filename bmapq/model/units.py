"""Times and rates written with units, such as "27ms" and "600/min". The base unit is the second."""

from __future__ import annotations

import dataclasses
import math
import re
import reprlib
import unicodedata
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from bmapq.model.errors import InputError

if TYPE_CHECKING:
    from bmapq.model.metrics import Metric

Dimension = Literal["time", "rate"]

_SECONDS_IN = {
    name: Fraction(str(seconds))
    for names, seconds in {
        "ns nanosecond nanoseconds": "1e-9",
        "us μs microsecond microseconds": "1e-6",
        "ms msec millisecond milliseconds": "1e-3",
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }.items()
    for name in names.split()
}
_RATE_NAMES = {"hz": "s", "rps": "s", "qps": "s", "rpm": "min"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_TERM = re.compile(rf"({_NUMBER}) ?([a-zμ]+) ?", re.ASCII)
_RATE = re.compile(rf"({_NUMBER}) ?(?:(?:[a-z]+ ?)?(?:/|per ) ?([a-zμ]+)|([a-z]+))", re.ASCII)
_SHOWN_UNITS = (("d", 86400, 3), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 1))
EXAMPLES = {"time": '"27ms", "1.5s", "10min" or "2h"', "rate": '"50/s" or "600/min"'}


class Quantity(float):
    """A number of seconds, or of events a second, that remembers how it was written."""

    spelling: str
    dimension: Dimension


def _quantity(value: Fraction, spelling: str, dimension: Dimension) -> Quantity:
    quantity = Quantity(min(value, Fraction(10**300)))
    quantity.spelling, quantity.dimension = spelling, dimension
    return quantity


def with_unit(text: str) -> Quantity | None:
    """The time or rate that `text` spells, or None if it spells neither."""
    if len(text) > 60:
        return None
    words = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    terms = _TERM.findall(words)
    if terms and not _TERM.sub("", words) and all(unit in _SECONDS_IN for _, unit in terms):
        seconds = sum((Fraction(count) * _SECONDS_IN[unit] for count, unit in terms), Fraction())
        return _quantity(seconds, text.strip(), "time")
    if (rate := _RATE.fullmatch(words)) and (
        unit := _SECONDS_IN.get(rate[2] or _RATE_NAMES.get(rate[3], ""))
    ):
        return _quantity(Fraction(rate[1]) / unit, text.strip(), "rate")
    return None


def parse_quantity(text: str, dimension: Dimension | None = None) -> float:
    """A bare number as a float, and a time or a rate as a `Quantity`.

    Examples
    --------
    >>> parse_quantity("27ms"), parse_quantity("600/min"), parse_quantity("1h 30min")
    (0.027, 10.0, 5400.0)
    """
    quantity = with_unit(text)
    if quantity is None:
        try:
            return float(text)
        except ValueError:
            wanted = EXAMPLES.get(dimension or "", '"27ms", "10min" or "600/min"')
            raise InputError(
                f"cannot read {reprlib.repr(text)}; write a number, or one with a unit: {wanted}"
            ) from None
    if dimension and quantity.dimension != dimension:
        raise InputError(
            f"{text!r} is a {quantity.dimension}, but a {dimension} is needed, "
            f"such as {EXAMPLES[dimension]}"
        )
    return quantity


def has_units(part: Any) -> bool:
    """Whether any number in this part of a model was written with a unit."""
    if isinstance(part, tuple):
        kinds = set(map(type, part))
        return kinds != {float} and any(map(has_units, part))
    if dataclasses.is_dataclass(part):
        values = [getattr(part, field.name) for field in dataclasses.fields(part)]
        return has_units((*values, *getattr(part, "percentiles", {}).values()))
    return isinstance(part, Quantity)


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which people would give this time, and its length in seconds."""
    size = abs(seconds) if seconds and math.isfinite(seconds) else 1
    fitting = ((name, length) for name, length, least in _SHOWN_UNITS if size >= least * length)
    return next(fitting, ("µs", 1e-6))


def format_time(seconds: float, digits: int = 4) -> str:
    """A time with a fitting unit.

    Examples
    --------
    >>> format_time(0.027), format_time(600)
    ('27 ms', '10 min')
    """
    if not math.isfinite(seconds):
        return str(seconds)
    name, length = time_unit(seconds)
    return f"{seconds / length:.{digits}g} {name}"


def format_value(value: float | None, metric: Metric, units: bool, digits: int = 6) -> str:
    """A metric's value for a table, with its unit if `units`. A missing value is a dash."""
    if value is None or math.isnan(value):
        return "-"
    if units and metric.dimension == "time":
        return format_time(value, digits)
    if units and metric.quantity == "cost":  # Prices are quoted by the hour.
        return f"{value * 3600:.{digits}g}/h"
    return f"{value:.{digits}g}" + ("/s" if units and metric.dimension == "rate" else "")
