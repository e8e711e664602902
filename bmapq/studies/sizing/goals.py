"""Goals such as `loss_probability<1e-6` and `latency.p99<500ms`."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError, Metric
from bmapq.model.metrics import COUNTS
from bmapq.model.units import parse_quantity, with_unit

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FAR_TAIL = 1e-4  # a cdf, whose error is absolute, says too little about a smaller tail


@dataclass(frozen=True)
class Goal:
    metric: str
    relation: str
    bound: float

    def __str__(self) -> str:
        bound = getattr(self.bound, "spelling", f"{self.bound:.12g}")
        return f"{self.metric}{self.relation}{bound}"

    def holds(self, value: float) -> bool:
        return bool(_RELATIONS[self.relation](value, self.bound))

    def shortfall(self, value: float) -> float:
        """How far a value is from the bound, relative to it; negative on the right side."""
        scale = abs(self.bound)
        if Metric.parse(self.metric).statistic == "cdf":
            scale = min(scale, abs(1 - self.bound))
        excess = (value - self.bound) / (scale or 1.0)
        return excess if self.relation.startswith("<") else -excess

    @property
    def stand_in(self) -> "Goal":
        """A goal that is cheaper to test, and holds wherever this one does.

        The p-quantile is at most x exactly when P(X <= x) >= p. That takes one point of the
        distribution, where the quantile takes a search; it also moves smoothly where an atom holds
        the quantile still. It says the same as a strict `<` unless the quantile is x itself.
        """
        metric, x = Metric.parse(self.metric), float(self.bound)
        if metric.quantity in COUNTS:
            x = math.ceil(x) - 1 if self.relation in ("<", ">=") else math.floor(x)
        elif self.relation == ">=":
            return self
        if metric.statistic != "quantile" or metric.argument is None or x < 0:
            return self
        below, chance = self.relation.startswith("<"), metric.argument
        if 1 - chance < _FAR_TAIL:
            tail = replace(metric, statistic="tail", argument=x)
            return Goal(str(tail), "<=" if below else ">", float(f"{1 - chance:.9g}"))
        return Goal(
            str(replace(metric, statistic="cdf", argument=x)), ">=" if below else "<", chance
        )


def parse_goals(texts: str | Iterable[str]) -> tuple[Goal, ...]:
    goals = tuple(map(_parse_goal, texts if isinstance(texts, list | tuple) else [texts]))
    if not goals:
        raise InputError("name at least one goal, such as 'loss_probability<1e-6'", "until")
    return goals


def _parse_goal(text: object) -> Goal:
    spelt = text.replace("≤", "<=").replace("≥", ">=") if isinstance(text, str) else ""
    found = re.fullmatch(r"([^<>]+)([<>]=?)([^<>%]+)(%?)", spelt.strip())
    bound = parse_number(found[3].strip()) if found else None
    if found and bound is None and not found[4] and with_unit(found[3]) is not None:
        bound = _bound_with_unit(found[1].strip(), found[3].strip())
    if not found or bound is None or not math.isfinite(bound):
        raise InputError(
            f"cannot read the goal {quoted(text)}; write a metric, one of < <= > >=, and a "
            'number, as in "latency.p99<500ms" (in a shell, with the quotation marks)'
        )
    Metric.parse(found[1])
    return Goal(found[1].strip(), found[2], bound / 100 if found[4] else bound)


def _bound_with_unit(metric: str, text: str) -> float:
    dimension = Metric.parse(metric).dimension
    if dimension is None:
        raise InputError(f"{metric} is neither a time nor a rate; write {text!r} without its unit")
    return parse_quantity(text, dimension)
