"""From a scenario's table to the model."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bmapq.files.folder import Folder
from bmapq.files.grid import Grid, parse_values
from bmapq.files.matrices import read_number, read_quantity
from bmapq.files.parts import has_unit, read_arrivals, read_law, read_record, read_value
from bmapq.files.places import HEADING_KEYS, Place, as_word, only_keys, rows_of, split_off
from bmapq.files.scenario import Scenario
from bmapq.files.text import quoted
from bmapq.files.toml_writing import Section
from bmapq.files.writing import FORMAT
from bmapq.model import (
    Buffer,
    Cost,
    Idle,
    InputError,
    Metric,
    Queue,
    Schedule,
    Servers,
    Setup,
    Start,
    Vacation,
    checks,
)
from bmapq.model.policies import HIGHEST_LEVEL
from bmapq.model.units import parse_quantity

_TOP_KEYS = (
    *HEADING_KEYS,
    *("arrivals", "service", "setup", "idle"),
    *("vacations", "buffer", "servers", "patience", "schedule", "cost", "transient", "expected"),
)
_GRID_KEYS = ("times", "departures", "arrivals")


def read_scenario(table: Any, source: str, folder: Folder) -> Scenario:
    """The scenario that `table` describes. Other files are named relative to `folder`."""
    place = Place(source, folder)
    _check_format(table, place)
    given = only_keys(table, _TOP_KEYS, place)
    for key in ("arrivals", "service"):
        if key not in given:
            raise InputError(
                f"there is no [{key}] table; `bmapq scenarios` has complete examples to start from"
            )
    arrivals, arrival_levels = _with_levels(read_arrivals, given["arrivals"], place / "arrivals")
    service, service_levels = _with_levels(read_law, given["service"], place / "service")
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


def _check_format(table: Any, place: Place) -> None:
    given, _ = split_off(table, ["format"], place)
    with (place / "format").blamed():
        version = checks.whole("", read_number(given.get("format", FORMAT)), 1, 10**6)
    if version > FORMAT:
        raise InputError(
            f"this file has format {version}, but this version of bmapq reads only format "
            f"{FORMAT}; upgrade bmapq"
        )


def _setup(table: Any, place: Place) -> Setup:
    if isinstance(table, int | float | str):
        return Setup(read_law(table, place))
    given, rest = split_off(table, ["probability"], place)
    probability = read_value("probability", given.get("probability", 1.0), place)
    return place.build(
        Setup, length=read_law(rest, place, ["probability"]), probability=probability
    )


_vacation = partial(read_record, Vacation)


def _with_levels(read: Callable[..., Any], table: Any, place: Place) -> tuple[Any, list[Any]]:
    if isinstance(table, int | float | str):
        return read(table, place), []
    given, rest = split_off(table, ["levels"], place)
    return read(rest, place, ["levels"]), _levels(read, given.get("levels", []), place / "levels")


def _levels(read: Callable[..., Any], rows: Any, place: Place) -> list[tuple[int, Any]]:
    levels = []
    for row, row_place in rows_of(rows, place):
        given, rest = split_off(row, ["from"], row_place)
        if "from" not in given:
            raise (row_place / "from").error("is missing; give the level from which the row holds")
        with (row_place / "from").blamed():
            level = checks.whole("", read_number(given["from"]), 1, HIGHEST_LEVEL)
        levels.append((level, read(rest, row_place, ["from"])))
    return levels


def _servers(table: Any, place: Place) -> Servers:
    return read_record(Servers, {"count": table} if isinstance(table, int) else table, place)


_PARTS: dict[str, Callable[[Any, Place], Any]] = {
    "servers": _servers,
    "setup": _setup,
    "idle": partial(read_record, Idle),
    "vacations": partial(_levels, _vacation),
    "buffer": partial(read_record, Buffer),
    "patience": read_law,
    "schedule": partial(read_record, Schedule),
    "cost": partial(read_record, Cost),
}


def _transient(table: Any, place: Place) -> tuple[Start, Grid]:
    given, rest = split_off(table, _GRID_KEYS, place)
    points = {}
    for key, value in given.items():
        with (place / key).blamed():
            if isinstance(value, str):
                points[key] = parse_values(value)
            else:
                points[key] = tuple(map(read_quantity, value)) if isinstance(value, list) else value
    return _start(rest, place), place.build(Grid, **points)


def _start(table: Section, place: Place) -> Start:
    given = only_keys(table, ("customers", "phase", "servers", "start"), place, _GRID_KEYS)
    steady = "start" in given
    if steady and as_word(given.pop("start")) != "steady":
        raise (place / "start").error('can only be "steady"; without it, give customers or servers')
    values = {key: read_value(key, value, place) for key, value in given.items()}
    return place.build(Start, steady=steady, **values)


def _expected(table: Any, place: Place, prefix: str = "") -> dict[str, Any]:
    """Values by metric name. TOML makes nested tables of a name that is not in quotation marks."""
    values: dict[str, Any] = {}
    for key, value in split_off(table, (), place)[1].items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            found = _expected(value, place / str(key), f"{name}.")
        elif isinstance(value, str) and as_word(value) in ("inf", "+inf", "infinity", "∞"):
            found = {name: math.inf}
        else:
            with (place / f'"{key}"').blamed():
                found = {name: _expected_number(name, value)}
        for twice in found.keys() & values.keys():
            raise place.error(f"{quoted(twice)} is given twice; keep one")
        values |= found
    return values


def _expected_number(name: str, value: Any) -> Any:
    if not (isinstance(value, str) and has_unit(value)):
        return read_number(value)
    dimension = Metric.parse(name).dimension
    if dimension is None:
        raise InputError(f"is neither a time nor a rate; write {quoted(value)} without its unit")
    return parse_quantity(value, dimension)
