"""Changing a queue by the keys of its scenario file."""

import copy
import dataclasses
import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bmapq.files import Scenario, from_table, load, to_table
from bmapq.files.text import quoted
from bmapq.files.toml_writing import Section
from bmapq.model import LAW_KINDS, BmapqWarning, InputError, Queue, checks, did_you_mean
from bmapq.model.laws.percentiles import probability_of, takes_percentiles
from bmapq.studies.points.keys import OPTIONAL_DURATIONS, Path, names_a_law, path_of
from bmapq.studies.points.values import Setting, Settings

Source = Queue | Scenario | str | os.PathLike[str]

_EMPTY_PARTS: dict[Path, Any] = {
    **{(name,): {} for name in ("buffer", "idle", "transient", "servers", "schedule", "cost")},
    **{path: {"kind": "deterministic"} for path in OPTIONAL_DURATIONS},
    ("schedule", "changes"): [],
}
_BESIDE_A_LAW = ("levels", "from", "probability")
_FIELDS = {
    kind: {field.name for field in dataclasses.fields(law)}  # type: ignore[arg-type]
    for kind, law in LAW_KINDS.items()
}


def scenario_of(source: Source) -> Scenario:
    if isinstance(source, str | os.PathLike):
        return load(source)
    return source if isinstance(source, Scenario) else Scenario(source)


class Template:
    """A queue whose keys can be set. A part that it lacks is added, a duration as a fixed one."""

    def __init__(self, queue: Queue) -> None:
        self.table = to_table(queue)

    def queue(self, settings: Settings) -> Queue:
        table, paths = dict(self.table), {path_of(key) for key in settings}
        for key in sorted(settings, key=_turn):
            try:
                _assign(table, path_of(key), settings[key], paths)
            except InputError as error:
                raise InputError(error.problem, key) from None
        return from_table(table).queue

    def value(self, key: str) -> Any:
        """What the key holds now, or None. Of a key that names a law, its mean."""
        found = self._at(path_of(key))
        return _mean_of(found) if found and names_a_law(path_of(key)) else found

    def announce_additions(self, keys: Iterable[str]) -> None:
        """Warn of each duration that setting these keys makes a fixed one without being asked."""
        paths = [path_of(key) for key in keys]
        for part in (("service",), *OPTIONAL_DURATIONS):
            name, law = ".".join(part), self._at(part)
            if (*part, "kind") in paths:
                continue
            if (*part, "mean") in paths and part not in paths and law is None:
                message = f"the queue has no {name}; a fixed one is added ({name}.kind changes it)"
            elif part in paths and law and law["kind"] != "deterministic":
                message = f"{name} becomes a fixed time; {name}.mean would keep it {law['kind']}"
            else:
                continue
            warnings.warn(message, BmapqWarning, stacklevel=3)

    def _at(self, path: Path) -> Any:
        found: Any = self.table
        for step in path:
            try:
                found = found[_entry(found, step)]
            except (InputError, KeyError):
                return None
        return found


def _turn(key: str) -> tuple[bool, bool, list[int]]:
    """Whole laws come first, then kinds, and the rows of a list in their order."""
    path = path_of(key)
    return not names_a_law(path), path[-1] != "kind", [int(s) for s in path if s.isdigit()]


def _assign(table: Section, path: Path, value: Setting, all_paths: set[Path]) -> None:
    """Set a key, copying the containers on the way to it and no others."""
    holder: Any = table
    for depth, step in enumerate(path[:-1], 1):
        if path[: depth - 1] == ("schedule", "changes") and step == str(len(holder)):
            holder.append({})
        entry = _entry(holder, step)
        if isinstance(holder, dict) and entry not in holder:
            holder[entry] = _new_part(path[:depth], holder)
        holder[entry] = holder = copy.copy(holder[entry])
    entry = _entry(holder, path[-1])
    if names_a_law(path):
        beside = {k: v for k, v in holder.get(entry, {}).items() if k in _BESIDE_A_LAW}
        holder[entry] = {"kind": "deterministic", "mean": value, **beside}
    elif isinstance(holder, dict) and holder.get("kind") in LAW_KINDS:
        _assign_in_law(holder, entry, value, [p[-1] for p in all_paths if p[:-1] == path[:-1]])
    else:
        holder[entry] = value


def _assign_in_law(law: Section, name: str, value: Setting, assigned: list[str]) -> None:
    """Set a parameter, and drop those that it leaves no room for."""
    by_percentiles = any(map(probability_of, [*law, name]))
    facts = [each for each in assigned if each not in ("kind", *_BESIDE_A_LAW)]
    has_no_mean = "mean" not in law and (by_percentiles or "mean" not in _FIELDS[law["kind"]])
    alone = not by_percentiles or facts == ["mean"]
    if name == "mean" and has_no_mean and alone and not isinstance(value, str):
        law.update(_stretched(law, checks.positive("", value) / _mean_of(law)))
        return
    if name == "kind" and value in LAW_KINDS:
        if by_percentiles and not takes_percentiles(str(value)):
            law["mean"], by_percentiles = _mean_of(law), False
        allowed = {"kind", *_BESIDE_A_LAW, *_FIELDS[str(value)]}
        for old in [k for k in law if not (k in allowed or by_percentiles and probability_of(k))]:
            del law[old]
    law[name] = value
    if by_percentiles and takes_percentiles(law["kind"]) and name in facts:
        others = [each for each in law if each not in ("kind", *_BESIDE_A_LAW, *facts)]
        others.sort(key=lambda each: 0 if each == "mean" else probability_of(each) or 1)
        for old in others[max(2 - len(facts), 0) :]:
            del law[old]


def _mean_of(law: Section) -> float:
    own = {name: value for name, value in law.items() if name not in _BESIDE_A_LAW}
    poisson = {"kind": "poisson", "rate": 1}
    setup = from_table({"arrivals": poisson, "service": 1, "setup": own}).queue.setup
    return setup.length.mean if setup else 0.0


def _stretched(law: Section, factor: float) -> Section:
    """The table of `factor` times a duration."""
    stretched = dict(law)
    for name, value in law.items():
        if name in ("mean", "means", "samples", "low", "high", "T") or probability_of(name):
            by = 1 / factor if name == "T" else factor
            stretched[name] = np.multiply(value, by).tolist()
        elif name == "laws":
            stretched[name] = [_stretched(part, factor) for part in value]
        elif name == "law":
            stretched[name] = _stretched(value, factor)
        elif name == "object":
            raise InputError("a scipy.stats law cannot be given another mean")
    return stretched


def _entry(holder: Any, step: str) -> Any:
    if isinstance(holder, dict):
        return next((name for name in holder if name.lower().replace(".", "_") == step), step)
    if not isinstance(holder, list):
        raise InputError(f"{quoted(holder)} has no key {step!r} that could be set")
    if not (step.isdigit() and int(step) < len(holder)):
        raise InputError(f"name a position in the list, from [0] to [{max(len(holder) - 1, 0)}]")
    return int(step)


def _new_part(path: Path, siblings: Section) -> Any:
    if path in _EMPTY_PARTS:
        return _EMPTY_PARTS[path]
    addable = [part[-1] for part in _EMPTY_PARTS if part[:-1] == path[:-1]]
    hint = did_you_mean(path[-1], dict.fromkeys([*siblings, *addable]))
    if path[-1] in ("levels", "vacations"):
        hint = "Add a row to the scenario first."
    raise InputError(f"the queue has no {'.'.join(path)}. {hint}")
