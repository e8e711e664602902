"""From a scenario's table to the model. The keys of a table are the fields of the model's class."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bmapq.files.folder import Folder
from bmapq.files.grid import Grid, parse_values
from bmapq.files.matrices import read_array, read_number, read_quantity
from bmapq.files.scenario import Scenario
from bmapq.files.schedules import read_changes
from bmapq.files.text import plain, quoted
from bmapq.files.toml import MOST_NESTING
from bmapq.files.toml_writing import Section
from bmapq.files.writing import FORMAT, PYTHON_KIND, FixedTime
from bmapq.model import (
    ARRIVAL_KINDS,
    LAW_KINDS,
    Arrivals,
    Batched,
    BmapqWarning,
    Buffer,
    Change,
    Cost,
    Idle,
    InputError,
    Law,
    Metric,
    Queue,
    Scaled,
    Schedule,
    Servers,
    Setup,
    Start,
    Vacation,
    as_law,
    checks,
    did_you_mean,
)
from bmapq.model.laws.percentiles import probability_of, takes_percentiles
from bmapq.model.policies import HIGHEST_LEVEL
from bmapq.model.units import Quantity, parse_quantity, with_unit

_TOP_KEYS = (
    *("format", "name", "description", "metrics", "arrivals", "service", "setup", "idle"),
    *("vacations", "buffer", "servers", "patience", "schedule", "cost", "transient", "expected"),
)
_VECTORS = ("rates", "alpha", "probabilities", "means", "samples", "counts", "sizes", "phase")
_DIMENSIONS = dict.fromkeys((*_VECTORS, "batch_sizes"), 1) | {"generator": 2, "T": 2, "D": 3}
_MEASURED_VECTORS = ("rates", "means", "samples")
_LAW_KEYS = ("gap", "law", "length", "vacation", "keep_alive")
_GRID_KEYS = ("times", "departures", "arrivals")
_OTHER_NAMES = {
    "constant": "deterministic",
    "fixed": "deterministic",
    "exp": "exponential",
    "map": "bmap",
    "ph": "phase-type",
    "on-off": "ipp",
}


@dataclasses.dataclass(frozen=True)
class _Place:
    """Where a value stands: in which file, and under which key."""

    source: str
    folder: Folder
    path: str = ""
    depth: int = 0

    def __truediv__(self, key: str | int) -> "_Place":
        if self.depth >= MOST_NESTING:
            raise InputError(f"nested more deeply than the limit of {MOST_NESTING}", self.path[:60])
        path = f"{self.path}[{key}]" if isinstance(key, int) else self.key(key)
        return _Place(self.source, self.folder, path, self.depth + 1)

    def key(self, name: str) -> str:
        return ".".join(filter(None, (self.path, name)))

    def error(self, problem: str) -> InputError:
        return InputError(problem, self.path)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place's key before that of an error raised in the block."""
        try:
            yield
        except InputError as error:
            raise InputError(error.problem, self.key(error.key)) from None

    def build(self, make: Callable[..., Any], **values: Any) -> Any:
        """`make(**values)`, with this place named in its errors and in its notes of repairs."""
        if not any(isinstance(value, np.ndarray) for value in values.values()):
            with self.blamed():
                return make(**values)
        with self.blamed(), warnings.catch_warnings(record=True, action="always") as repairs:
            built = make(**values)
        for repair in repairs:
            message = ": ".join(filter(None, (self.source, self.key(str(repair.message)))))
            warnings.warn(message, BmapqWarning, stacklevel=2)
        return built


def read_scenario(table: Any, source: str, folder: Folder) -> Scenario:
    """The scenario that `table` describes. Other files are named relative to `folder`."""
    place = _Place(source, folder)
    _check_format(table, place)
    given = _keys(table, _TOP_KEYS, place)
    for key in ("arrivals", "service"):
        if key not in given:
            raise InputError(
                f"there is no [{key}] table; `bmapq scenarios` has complete examples to start from"
            )
    arrivals, arrival_levels = _with_levels(_arrivals, given["arrivals"], place / "arrivals")
    service, service_levels = _with_levels(_law, given["service"], place / "service")
    start, grid = _transient(given.get("transient", {}), place / "transient")
    queue = Queue(
        arrivals,
        service,
        arrival_levels=arrival_levels,
        service_levels=service_levels,
        start=start,
        **{key: read(given[key], place / key) for key, read in _PARTS.items() if key in given},
    )
    return Scenario(
        queue,
        name=given.get("name", ""),
        description=given.get("description", ""),
        metrics=given.get("metrics", ()),
        expected=_expected(given.get("expected", {}), place / "expected"),
        grid=grid,
        source=source,
        inputs=tuple(dict.fromkeys(folder.files_read)),
    )


def _check_format(table: Any, place: _Place) -> None:
    given, _ = _split(table, ["format"], place)
    with (place / "format").blamed():
        version = checks.whole("", read_number(given.get("format", FORMAT)), 1, 10**6)
    if version > FORMAT:
        raise InputError(
            f"this file has format {version}, but this version of bmapq reads only format "
            f"{FORMAT}; upgrade bmapq"
        )


def _word(text: Any) -> str:
    """A kind, an option or a key, whatever its letter case and its way of joining words."""
    return "-".join(plain(str(text)).lower().replace("_", " ").split())


def _split(table: Any, names: Iterable[str], place: _Place) -> tuple[Section, Section]:
    """The entries of a table that have one of `names`, and the others."""
    if not isinstance(table, Mapping):
        hint = "; write its header in single brackets" if isinstance(table, list) else ""
        raise place.error(f"must be a table of keys and values, not {quoted(table)}{hint}")
    spellings = {_word(name): name for name in names}
    taken: Section = {}
    rest = FixedTime() if isinstance(table, FixedTime) else Section()
    for key, value in table.items():
        name = spellings.get(_word(key))
        if name is None:
            rest[key] = value
        elif name in taken:
            raise (place / name).error("is given twice; keep one")
        else:
            taken[name] = value
    return taken, rest


def _keys(table: Any, names: Iterable[str], place: _Place, also: Iterable[str] = ()) -> Section:
    """A table that may have only `names`. Those in `also` were taken out of it before."""
    taken, rest = _split(table, names, place)
    for key in rest:
        hint = did_you_mean(key, [*names, *also])
        if place.path and key in _TOP_KEYS[:4]:
            hint = "Move it to the top of the file, above the first [table]."
        raise place.error(f"there is no key {quoted(key)} here. {hint}")
    return taken


def _record(kind: type, table: Any, place: _Place, also: Iterable[str] = ()) -> Any:
    fields = [field for field in dataclasses.fields(kind) if field.init]
    given = _keys(table, [field.name for field in fields], place, also)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    for name in needed:
        if name not in given:
            raise (place / name).error(f"is missing; this table needs {', '.join(needed)}")
    return place.build(kind, **{key: _value(key, value, place) for key, value in given.items()})


def _value(key: str, value: Any, parent: _Place) -> Any:
    place = parent / key
    if key in _LAW_KEYS and parent.path != "cost":
        return _law(value, place)
    if key == "arrivals":
        return _arrivals(value, place)
    if key in ("laws", "parts"):
        read = _law if key == "laws" else _arrivals
        return [read(row, row_place) for row, row_place in _list(value, place)]
    if key in ("policy", "rejection", "setups"):
        return _word(value)
    if key == "phase" and isinstance(value, str) and _word(value).replace("-", "").isalpha():
        return _word(value)
    if key == "changes" and isinstance(value, list | tuple):
        return [_record(Change, row, row_place) for row, row_place in _list(value, place)]
    with place.blamed():
        if key == "changes":
            return read_changes(value, place.folder)
        if key in _MEASURED_VECTORS and isinstance(value, list) and any(map(_has_unit, value)):
            return list(map(read_quantity, value))
        if key in _DIMENSIONS:
            return read_array(value, _DIMENSIONS[key], key, place.folder)
        return read_quantity(value)


def _has_unit(value: Any) -> bool:
    return isinstance(value, Quantity) or (isinstance(value, str) and with_unit(value) is not None)


def _of_kind(kinds: Mapping[str, type], table: Any, place: _Place, also: Iterable[str]) -> Any:
    given, rest = _split(table, ["kind"], place)
    if "kind" not in given:
        raise (place / "kind").error(f"is missing. Choose from: {', '.join(kinds)}.")
    word = _word(given["kind"])
    if word == PYTHON_KIND and isinstance(rest.get("object"), Law | Arrivals):
        return rest["object"]
    by_letters = {name.replace("-", ""): kind for name, kind in kinds.items()}
    if word.replace("-", "") not in by_letters:
        hint = did_you_mean(_OTHER_NAMES.get(word, word), kinds)
        raise (place / "kind").error(f"{quoted(given['kind'])} is not a kind known here. {hint}")
    kind = by_letters[word.replace("-", "")]
    if any(probability_of(_word(key).replace("-", "_")) for key in rest):
        return _from_percentiles(kind, rest, place)
    return _record(kind, rest, place, also)


def _from_percentiles(kind: Any, table: Section, place: _Place) -> Law:
    """TOML makes a nested table of p99.9, unless it is in quotation marks."""
    if not takes_percentiles(kind.kind):
        able = ", ".join(filter(takes_percentiles, LAW_KINDS))
        raise (place / "kind").error(f"{kind.kind!r} takes no percentiles; choose from: {able}")
    facts = {}
    for key, value in table.items():
        name = _word(key).replace("-", "_")
        decimals = value.items() if isinstance(value, Mapping) else [("", value)]
        for digits, time in decimals:
            facts[f"{name}.{digits}".rstrip(".")] = _value("mean", time, place)
    return place.build(kind, **facts)


def _law(table: Any, place: _Place, also: Iterable[str] = ()) -> Law:
    if isinstance(table, int | float | str):
        try:
            return as_law(read_quantity(table))
        except InputError as error:
            raise place.error(
                f'must be a fixed time or a law, such as {{ kind = "exponential", mean = 2.0 }}: '
                f"{error.problem}"
            ) from None
    if isinstance(table, FixedTime) and table.is_bare():
        return _law(table["mean"], place)
    return _of_kind(LAW_KINDS, table, place, also)


def _arrivals(table: Any, place: _Place, also: Iterable[str] = ()) -> Arrivals:
    wrappers = {"batch_sizes": (Batched, "sizes"), "scale_to_rate": (Scaled, "rate")}
    given, rest = _split(table, wrappers, place)
    arrivals = _of_kind(ARRIVAL_KINDS, rest, place, [*wrappers, *also])
    for key, (wrapper, field) in wrappers.items():
        if key in given:
            value = _value(key, given[key], place)
            try:
                arrivals = place.build(wrapper, arrivals=arrivals, **{field: value})
            except InputError as error:
                raise (place / key).error(error.problem) from None
    return arrivals


def _setup(table: Any, place: _Place) -> Setup:
    if isinstance(table, int | float | str):
        return Setup(_law(table, place))
    given, rest = _split(table, ["probability"], place)
    probability = _value("probability", given.get("probability", 1.0), place)
    return place.build(Setup, length=_law(rest, place, ["probability"]), probability=probability)


_vacation = partial(_record, Vacation)


def _list(rows: Any, place: _Place) -> Iterator[tuple[Any, _Place]]:
    if not isinstance(rows, list | tuple):
        raise place.error(f"must be a list of tables; write [[{place.path}]], in double brackets")
    return ((row, place / index) for index, row in enumerate(rows))


def _with_levels(read: Callable[..., Any], table: Any, place: _Place) -> tuple[Any, list[Any]]:
    if isinstance(table, int | float | str):
        return read(table, place), []
    given, rest = _split(table, ["levels"], place)
    return read(rest, place, ["levels"]), _levels(read, given.get("levels", []), place / "levels")


def _levels(read: Callable[..., Any], rows: Any, place: _Place) -> list[tuple[int, Any]]:
    levels = []
    for row, row_place in _list(rows, place):
        given, rest = _split(row, ["from"], row_place)
        if "from" not in given:
            raise (row_place / "from").error("is missing; give the level from which the row holds")
        with (row_place / "from").blamed():
            level = checks.whole("", read_number(given["from"]), 1, HIGHEST_LEVEL)
        levels.append((level, read(rest, row_place, ["from"])))
    return levels


def _servers(table: Any, place: _Place) -> Servers:
    return _record(Servers, {"count": table} if isinstance(table, int) else table, place)


_PARTS: dict[str, Callable[[Any, _Place], Any]] = {
    "servers": _servers,
    "setup": _setup,
    "idle": partial(_record, Idle),
    "vacations": partial(_levels, _vacation),
    "buffer": partial(_record, Buffer),
    "patience": _law,
    "schedule": partial(_record, Schedule),
    "cost": partial(_record, Cost),
}


def _transient(table: Any, place: _Place) -> tuple[Start, Grid]:
    given, rest = _split(table, _GRID_KEYS, place)
    points = {}
    for key, value in given.items():
        with (place / key).blamed():
            if isinstance(value, str):
                points[key] = parse_values(value)
            else:
                points[key] = tuple(map(read_quantity, value)) if isinstance(value, list) else value
    return _start(rest, place), place.build(Grid, **points)


def _start(table: Section, place: _Place) -> Start:
    given = _keys(table, ("customers", "phase", "servers", "start"), place, _GRID_KEYS)
    steady = "start" in given
    if steady and _word(given.pop("start")) != "steady":
        raise (place / "start").error('can only be "steady"; without it, give customers or servers')
    values = {key: _value(key, value, place) for key, value in given.items()}
    return place.build(Start, steady=steady, **values)


def _expected(table: Any, place: _Place, prefix: str = "") -> dict[str, Any]:
    """Values by metric name. TOML makes nested tables of a name that is not in quotation marks."""
    values: dict[str, Any] = {}
    for key, value in _split(table, (), place)[1].items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            found = _expected(value, place / str(key), f"{name}.")
        elif isinstance(value, str) and _word(value) in ("inf", "+inf", "infinity", "∞"):
            found = {name: math.inf}
        else:
            with (place / f'"{key}"').blamed():
                found = {name: _expected_number(name, value)}
        for twice in found.keys() & values.keys():
            raise place.error(f"{quoted(twice)} is given twice; keep one")
        values |= found
    return values


def _expected_number(name: str, value: Any) -> Any:
    if not (isinstance(value, str) and _has_unit(value)):
        return read_number(value)
    dimension = Metric.parse(name).dimension
    if dimension is None:
        raise InputError(f"is neither a time nor a rate; write {quoted(value)} without its unit")
    return parse_quantity(value, dimension)
