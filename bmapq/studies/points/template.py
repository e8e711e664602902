"""Changing a queue by the keys of its scenario file, such as `idle.keep_alive.mean`."""

import copy
import dataclasses
import os
import re
import sys
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from bmapq.files import Scenario, from_table, load, to_table
from bmapq.files.grid import MOST_POINTS, parse_values
from bmapq.files.text import parse_number, quoted
from bmapq.model import LAW_KINDS, BmapqWarning, InputError, Queue, checks, did_you_mean

Setting = int | float | str
Settings = Mapping[str, Setting]

_PARTS = ("arrivals", "service", "setup", "idle", "vacations", "buffer", "transient")
_OPTIONAL_DURATIONS = (("setup",), ("idle", "keep_alive"), ("idle", "vacation"))
_OPTIONAL_TABLES = (("buffer",), *_OPTIONAL_DURATIONS)
_WHOLE_NUMBERS = ("capacity", "threshold", "customers", "phases", "sources", "from")
_BESIDE_A_LAW = ("levels", "from", "probability")
_FIELDS = {
    kind: {field.name for field in dataclasses.fields(law)}  # type: ignore[arg-type]
    for kind, law in LAW_KINDS.items()
}
_WITHOUT_MEAN = [kind for kind, fields in _FIELDS.items() if "mean" not in fields]
_WORD = re.compile(r"[A-Za-z][A-Za-z_ -]{0,40}")


def scenario_of(subject: Queue | Scenario | str | os.PathLike[str]) -> Scenario:
    if isinstance(subject, str | os.PathLike):
        return load(subject)
    return subject if isinstance(subject, Scenario) else Scenario(subject)


def path_of(key: str) -> tuple[str, ...]:
    """The steps of a key; `vacations[0].from` and `vacations.0.from` are the same."""
    if not isinstance(key, str) or not re.fullmatch(r"[\w.\[\] -]{1,200}", key, re.ASCII):
        raise InputError(f"{quoted(key)} is not a key of a scenario, such as service.mean")
    path = tuple(re.findall(r"\w+", key.lower().replace("-", "_"))) or ("",)
    if path[0] not in _PARTS:
        raise InputError(f"a queue has no part {path[0]!r}. {did_you_mean(path[0], _PARTS)}", key)
    return path


def is_whole(key: str) -> bool:
    return path_of(key)[-1] in _WHOLE_NUMBERS


def require_distinct(keys: Iterable[str]) -> None:
    seen = set()
    for key in keys:
        if path_of(key) in seen:
            raise InputError("is given twice; keep one", key)
        seen.add(path_of(key))


def values_of(key: str, given: Any) -> tuple[Setting, ...]:
    """The values for a key, without repeats: from one, from several, or from text."""
    try:
        values = _parse(given, is_whole(key)) if isinstance(given, str) else _listed(given)
        if not values:
            raise InputError("has no values; give at least one")
        return tuple(dict.fromkeys(_clean(value, is_whole(key)) for value in values))
    except InputError as error:
        raise InputError(error.problem, key) from None


def _listed(given: Any) -> list[Any]:
    values = []
    for value in given if np.iterable(given) else [given]:
        values.append(value)
        if len(values) > MOST_POINTS:
            raise InputError(f"has more than the limit of {MOST_POINTS:,} values")
    return values


def _parse(text: str, whole: bool) -> list[Any]:
    """Words, or numbers and ranges; `start:stop:count:log` has equal ratios between its values."""
    values: list[Any] = []
    for part in (part.strip() for part in text.split(",")):
        if _WORD.fullmatch(part) and parse_number(part) is None:
            values.append(part)
            continue
        numbers = parse_values(part.removesuffix(":log"))
        if part.endswith(":log"):
            if min(numbers) <= 0 or part.count(":") != 3:
                raise InputError("a log range is start:stop:count:log, with both ends above 0")
            spaced = np.geomspace(numbers[0], numbers[-1], len(numbers))
            numbers = tuple(float(f"{number:.12g}") for number in spaced)
        values = _listed([*values, *(map(round, numbers) if whole and ":" in part else numbers)])
    return values


def _clean(value: Any, whole: bool) -> Setting:
    if isinstance(value, str) and _WORD.fullmatch(value):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise InputError(f"{quoted(value)} is neither a finite number nor a word")
    return int(float(value)) if whole and float(value).is_integer() else float(value)


def _is_finite(number: Any) -> bool:
    return bool(abs(number) <= sys.float_info.max)  # unlike math.isfinite, safe for any int


class Template:
    """A queue whose keys can be set. A part that it lacks is added, a duration as a fixed one."""

    def __init__(self, queue: Queue) -> None:
        self.table = to_table(queue)

    def queue(self, settings: Settings) -> Queue:
        table = dict(self.table)
        for key, value in sorted(settings.items(), key=lambda item: path_of(item[0])[-1] != "kind"):
            _assign(table, key, value)
        return from_table(table).queue

    def value(self, key: str) -> Any:
        """What the key holds now, or None."""
        return self._at(path_of(key))

    def announce_additions(self, keys: Iterable[str]) -> None:
        """Warn of each duration that setting these keys adds without naming its kind."""
        paths = [path_of(key) for key in keys]
        for part in _OPTIONAL_DURATIONS:
            if (*part, "mean") in paths and (*part, "kind") not in paths and not self._at(part):
                name = ".".join(part)
                message = f"the queue has no {name}; a fixed one is added ({name}.kind changes it)"
                warnings.warn(message, BmapqWarning, stacklevel=3)

    def _at(self, path: tuple[str, ...]) -> Any:
        found: Any = self.table
        for step in path:
            try:
                found = found[_entry(found, step)]
            except (InputError, KeyError):
                return None
        return found


def _assign(table: dict[str, Any], key: str, value: Setting) -> None:
    """Set a key, copying the containers on the way to it and no others."""
    path, holder = path_of(key), table
    try:
        for depth, step in enumerate(path[:-1], 1):
            entry = _entry(holder, step)
            if isinstance(holder, dict) and entry not in holder:
                holder[entry] = _new_part(path[:depth], holder)
            holder[entry] = holder = copy.copy(holder[entry])
        entry = _entry(holder, path[-1])
    except InputError as error:
        raise InputError(error.problem, key) from None
    if entry == "mean" and holder.get("kind") in _WITHOUT_MEAN and not isinstance(value, str):
        holder.update(_stretched(holder, checks.positive(key, value) / _mean_of(holder)))
        return
    holder[entry] = value
    if entry == "kind" and value in LAW_KINDS:
        for name in holder.keys() - _FIELDS[str(value)] - {"kind", *_BESIDE_A_LAW}:
            del holder[name]


def _mean_of(law: dict[str, Any]) -> float:
    own = {name: value for name, value in law.items() if name not in _BESIDE_A_LAW}
    return from_table(
        {"arrivals": {"kind": "poisson", "rate": 1}, "service": own}
    ).queue.service.mean


def _stretched(law: dict[str, Any], factor: float) -> dict[str, Any]:
    """The table of `factor` times a duration."""
    stretched = dict(law)
    for name, value in law.items():
        if name in ("mean", "means", "samples", "low", "high", "T"):
            stretched[name] = np.multiply(value, 1 / factor if name == "T" else factor).tolist()
        elif name == "laws":
            stretched[name] = [_stretched(part, factor) for part in value]
        elif name == "law":
            stretched[name] = _stretched(value, factor)
        elif name == "object":
            raise InputError("a scipy.stats law cannot be given another mean")
    return stretched


def _entry(holder: Any, step: str) -> Any:
    if isinstance(holder, dict):
        return next((name for name in holder if name.lower() == step), step)
    if not isinstance(holder, list):
        raise InputError(f"{quoted(holder)} has no key {step!r} that could be set")
    if not (step.isdigit() and int(step) < len(holder)):
        raise InputError(f"name a position in the list, from [0] to [{len(holder) - 1}]")
    return int(step)


def _new_part(path: tuple[str, ...], siblings: dict[str, Any]) -> dict[str, Any]:
    if path in _OPTIONAL_TABLES:
        return {"kind": "deterministic"} if path in _OPTIONAL_DURATIONS else {}
    addable = [part[-1] for part in _OPTIONAL_TABLES if part[:-1] == path[:-1]]
    hint = did_you_mean(path[-1], dict.fromkeys([*siblings, *addable]))
    if path[-1] in ("levels", "vacations"):
        hint = "Add a row to the scenario first."
    raise InputError(f"the queue has no {'.'.join(path)}. {hint}")
