"""Today's results against those saved earlier: which changes are more than noise?"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bmapq.files.text import MEGABYTE, decode, read_bytes
from bmapq.model import InputError, Metric
from bmapq.validation.verdicts.check import Check, size_of_error
from bmapq.validation.verdicts.rule import rounding

SIZE_LIMIT = 200 * MEGABYTE


@dataclass(frozen=True)
class Change:
    """How one side ("exact" or "simulated") of a metric has moved, and how far noise could."""

    metric: str
    side: str
    old: float
    new: float
    noise: float

    @property
    def drifted(self) -> bool:
        return self.old != self.new and not abs(self.new - self.old) <= self.noise

    def __str__(self) -> str:
        size = size_of_error(abs(self.new - self.old), self.old)
        return (
            f"the {self.side} value moved from {self.old:.6g} to {self.new:.6g}, by {size}; "
            f"noise explains {size_of_error(self.noise, self.old)}"
        )


Saved = dict[str, Check]
"""One scenario's earlier results, by metric name."""


def read_baseline(path: str | os.PathLike[str]) -> dict[str, Saved]:
    """The JSON of `bmapq validate`, `simulate` or `solve`, by scenario name."""
    text = decode(read_bytes(path, limit=SIZE_LIMIT), str(path))
    mend = "give a file written by `bmapq validate --json`"
    try:
        document = json.loads(text)
        _check_format(document["format"])
        entries = document.get("scenarios", [document])
        saved = {str(entry.get("scenario", "")): _saved(entry) for entry in entries}
    except InputError as error:
        raise InputError(error.problem, str(path)) from None
    except json.JSONDecodeError as error:
        raise InputError(f"is not JSON (line {error.lineno}); {mend}", str(path)) from None
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(f"does not hold results of bmapq; {mend}", str(path)) from None
    if len(saved) < len(entries):
        raise InputError("two of its scenarios have the same name; rename one", str(path))
    return saved


def _check_format(number: Any) -> None:
    if type(number) not in (int, float) or not (number >= 1 and number % 1 == 0):
        given = json.dumps(number)[:40]
        raise InputError(f'its "format" must be a whole number from 1, not {given}; write 1')
    if number > 1:
        raise InputError("is in a later format than 1; upgrade bmapq to read it")


def _saved(entry: Mapping[str, Any]) -> Saved:
    saved = {}
    for name, fields in entry["metrics"].items():
        Metric.parse(name)
        if not isinstance(fields, dict):
            fields = {"exact": fields}
        exact, estimate, low, high = (
            _number(fields.get(key)) for key in ("exact", "estimate", "low", "high")
        )
        confidence = float(fields.get("confidence") or entry.get("confidence") or 0.95)
        if not 0 < confidence < 1:
            raise ValueError(confidence)
        saved[name] = Check(
            name,
            "inconclusive",
            *(exact, estimate, low, high, confidence),
            exact_error=float(fields.get("exact_error") or 0),
            trusted=bool(fields.get("trusted", not fields.get("reason"))) and low <= high,
        )
    return saved


def _number(field: Any) -> float:
    """NaN if there is none: in the output of `simulate`, "exact" is a flag and not a value."""
    return math.nan if field is None or isinstance(field, bool) else float(field)


def changes(saved: Saved, checks: Mapping[str, Check]) -> tuple[Change, ...]:
    """The movement of each side of each metric that both runs have a sound value for.

    An exact value may move by its rounding. An estimate may move by the root of the sum of the
    squares of the two half-widths that face each other (Zou and Donner's method), once the old
    interval is brought to the new one's confidence. That doubles the run's false alarms at most.
    """
    earlier = {Metric.parse(name): check for name, check in saved.items()}
    found = []
    for name, new in checks.items():
        metric = Metric.parse(name)
        if (old := earlier.get(metric)) is None:
            continue
        if not (math.isnan(old.exact) or math.isnan(new.exact)):
            noise = rounding(metric, old.exact, old.exact_error + new.exact_error)
            found.append(Change(name, "exact", old.exact, new.exact, noise))
        if old.trusted and new.trusted:
            noise = _noise(old, new) + rounding(metric, old.estimate, 0.0)
            found.append(Change(name, "simulated", old.estimate, new.estimate, noise))
    return tuple(found)


def _noise(old: Check, new: Check) -> float:
    from scipy.special import ndtri

    stretch = ndtri((1 + new.confidence) / 2) / ndtri((1 + old.confidence) / 2)
    if new.estimate > old.estimate:
        return math.hypot(stretch * (old.high - old.estimate), new.estimate - new.low)
    return math.hypot(stretch * (old.estimate - old.low), new.high - new.estimate)
