"""Goals such as `loss_probability<1e-6`."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError, Metric

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Goal:
    metric: str
    relation: str
    bound: float

    def __str__(self) -> str:
        return f"{self.metric}{self.relation}{self.bound:.12g}"

    def holds(self, value: float) -> bool:
        return bool(_RELATIONS[self.relation](value, self.bound))

    def shortfall(self, value: float) -> float:
        """How far a value is from the bound, relative to it; negative on the right side."""
        excess = (value - self.bound) / (abs(self.bound) or 1.0)
        return excess if self.relation.startswith("<") else -excess


def parse_goals(texts: str | Iterable[str]) -> tuple[Goal, ...]:
    goals = tuple(map(_parse_goal, texts if isinstance(texts, list | tuple) else [texts]))
    if not goals:
        raise InputError("name at least one goal, such as 'loss_probability<1e-6'", "until")
    return goals


def _parse_goal(text: object) -> Goal:
    spelt = text.replace("≤", "<=").replace("≥", ">=") if isinstance(text, str) else ""
    found = re.fullmatch(r"([^<>]+)([<>]=?)([^<>%]+)(%?)", spelt.strip())
    bound = parse_number(found[3].strip()) if found else None
    if not found or bound is None or not math.isfinite(bound):
        raise InputError(
            f"cannot read the goal {quoted(text)}; write a metric, one of < <= > >=, and a "
            'number, as in "loss_probability<1e-6" (in a shell, with the quotation marks)'
        )
    Metric.parse(found[1])
    return Goal(found[1].strip(), found[2], bound / 100 if found[4] else bound)
