"""Numbers as a reader sees them: with units, if the user wrote any."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bmapq.model import Metric, Queue
from bmapq.model.units import Quantity, format_time, format_value, parse_quantity, time_unit
from bmapq.studies.points.cells import Cell
from bmapq.studies.points.keys import dimension_of
from bmapq.studies.points.values import Setting, Settings

Unit = tuple[str, float]
"""A unit of time, and its length in seconds."""

_SECOND: Unit = ("s", 1.0)
_UNITS_OF_RATES = (_SECOND, ("min", 60.0), ("h", 3600.0), ("d", 86400.0))


@dataclass(frozen=True)
class Notation:
    """With `units`, rates are per `rate_unit` and costs per `cost_unit`, as the user's own were."""

    units: bool = False
    rate_unit: Unit = _SECOND
    cost_unit: Unit = _SECOND

    @classmethod
    def of(cls, queue: Queue, typed: Iterable[Any] = ()) -> "Notation":
        """The notation for a queue, and for the values that the user `typed` beside it."""
        return cls(
            queue.uses_units or any(isinstance(value, Quantity) for value in typed),
            _typed_unit([getattr(queue.arrivals, "rate", None)]),
            _typed_unit(vars(queue.cost).values() if queue.cost else ()),
        )

    def per(self, name: str | Metric) -> Unit:
        """The unit of time in which a metric or a key that is a rate is shown."""
        return self.cost_unit if str(name).lower().startswith("cost") else self.rate_unit

    def value(self, number: float | None, metric: str | Metric, digits: int = 6) -> str:
        metric = Metric.parse(metric)
        if self.units and metric.dimension == "rate" and number and math.isfinite(number):
            unit, length = self.per(metric)
            return f"{_rounded(number * length, digits)}/{unit}"
        text = format_value(number, metric, self.units, digits)
        return re.sub(r"[\d.]+e\+0[1-5]", lambda short: f"{float(short[0]):.0f}", text)

    def time(self, seconds: float, digits: int = 4) -> str:
        return format_time(seconds, digits) if self.units and seconds else f"{seconds:.6g}"

    def instant(self, seconds: float) -> str:
        """A point of a time axis, such as "9 h 20 min", which reads back as the same number."""
        if not self.units or seconds < 120:
            return self.time(seconds, 6)
        minutes, rest = divmod(round(seconds, 6), 60)
        parts = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
        return " ".join(f"{count:g} {unit}" for count, unit in parts if count)

    def span(self, low: float, high: float, metric: str | Metric, digits: int = 4) -> str:
        return f"{self.value(low, metric, digits)} to {self.value(high, metric, digits)}"

    def cell(self, cell: Cell, metric: str | Metric) -> str:
        """An exact value, a bound, or an estimate with the longer side of its interval.

        An interval that is wide and lopsided is given by its ends.
        """
        if cell.bounded:
            return f"< {cell.high:.1e}"
        if not cell.simulated or cell.low == cell.high or math.isnan(cell.value):
            return self.value(cell.value, metric)
        if math.isinf(cell.high):
            return f"> {self.value(cell.low, metric, 2)}"
        longer = max(cell.high - cell.value, cell.value - cell.low)
        if longer > max(0.2 * abs(cell.value), 0.75 * (cell.high - cell.low)):
            ends = self.span(cell.low, cell.high, metric, 2)
            return f"{self.value(cell.value, metric, 2)} ({ends})"
        narrowness = abs(cell.value) / longer
        digits = min(max(2 + math.floor(math.log10(narrowness or 1)), 2), 8)
        unit, length = "", 1.0
        if self.units and Metric.parse(metric).dimension == "time":
            name, length = time_unit(abs(cell.value) or longer)
            unit = f" {name}"
        elif self.units and Metric.parse(metric).dimension == "rate":
            name, seconds = self.per(metric)
            unit, length = f"/{name}", 1 / seconds
        estimate, reach = _rounded(cell.value / length, digits), _rounded(longer / length, 2)
        return f"{estimate} ± {reach}{unit}"

    def setting(self, key: str, value: Setting) -> str:
        """A key's value, with all the digits that are needed to type it again."""
        dimension = dimension_of(key) if self.units and value else None
        if isinstance(value, str):
            return value
        if dimension == "time" and value > 0:
            text = format_time(value, 6)
            return text if math.isclose(parse_quantity(text), value) else self.instant(value)
        if dimension == "rate":
            unit, length = self.per(key)
            return f"{value * length:.8g}/{unit}"
        return f"{value:.12g}"

    def settings(self, settings: Settings) -> str:
        return listed([f"{key} = {self.setting(key, value)}" for key, value in settings.items()])

    def meaning(self, metric: str | Metric) -> str:
        return Metric.parse(metric).describe(self.units)


def listed(words: Iterable[str]) -> str:
    """Words as in "a, b and c"."""
    *others, last = [*words] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _typed_unit(rates: Iterable[Any]) -> Unit:
    """The unit of time of the first of these that was written as a rate, such as "600/min"."""
    for rate in rates:
        if isinstance(rate, Quantity) and rate and rate.dimension == "rate":
            count = re.match(r"[\d.]+(e[-+]?\d+)?", rate.spelling, re.IGNORECASE)
            length = float(count[0]) / rate if count else 1.0
            return min(_UNITS_OF_RATES, key=lambda unit: abs(unit[1] - length))
    return _SECOND


def _rounded(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):.8g}"
