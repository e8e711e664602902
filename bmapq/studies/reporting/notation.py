"""Numbers as a reader sees them: with units, if the user wrote any."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bmapq.model import Metric, Queue
from bmapq.model.units import Quantity, format_time, format_value, parse_quantity, time_unit
from bmapq.studies.points.cells import Cell
from bmapq.studies.points.keys import dimension_of
from bmapq.studies.points.values import Setting, Settings


@dataclass(frozen=True)
class Notation:
    units: bool = False

    @classmethod
    def of(cls, queue: Queue, typed: Iterable[Any] = ()) -> "Notation":
        """The notation for a queue, and for the values that the user `typed` beside it."""
        return cls(queue.uses_units or any(isinstance(value, Quantity) for value in typed))

    def value(self, number: float | None, metric: str | Metric, digits: int = 6) -> str:
        return format_value(number, Metric.parse(metric), self.units, digits)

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
        """An exact value, a bound, or an estimate with the longer side of its interval."""
        if cell.bounded:
            return f"< {cell.high:.1e}"
        if not cell.simulated or cell.low == cell.high or math.isnan(cell.value):
            return self.value(cell.value, metric)
        longer = max(cell.high - cell.value, cell.value - cell.low)
        narrowness = abs(cell.value) / longer
        digits = min(max(2 + math.floor(math.log10(narrowness or 1)), 2), 8)
        unit, length = "", 1.0
        if self.units and Metric.parse(metric).dimension == "time":
            name, length = time_unit(abs(cell.value) or longer)
            unit = f" {name}"
        elif self.units and Metric.parse(metric).dimension == "rate":
            unit = "/s"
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
        return f"{value:.{12 if value == round(value) else 6}g}" + "/s" * (dimension == "rate")

    def settings(self, settings: Settings) -> str:
        return listed([f"{key} = {self.setting(key, value)}" for key, value in settings.items()])

    def meaning(self, metric: str | Metric) -> str:
        return Metric.parse(metric).describe(self.units)


def listed(words: Iterable[str]) -> str:
    """ "a", "a and b", or "a, b and c"."""
    *others, last = [*words] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _rounded(number: float, digits: int) -> str:
    return f"{float(f'{number:.{digits}g}'):.8g}"
