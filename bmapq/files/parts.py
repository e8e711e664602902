"""From a table to a law, a process or another part. Its keys are the fields of the part's class."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from bmapq.files.matrices import read_array, read_quantity
from bmapq.files.places import Place, as_word, only_keys, rows_of, split_off
from bmapq.files.schedules import read_changes
from bmapq.files.text import quoted
from bmapq.files.toml_writing import Section
from bmapq.files.writing import PYTHON_KIND, FixedTime
from bmapq.model import (
    ARRIVAL_KINDS,
    LAW_KINDS,
    Arrivals,
    Batched,
    Change,
    InputError,
    Law,
    Scaled,
    as_law,
    did_you_mean,
)
from bmapq.model.laws.percentiles import probability_of, takes_percentiles
from bmapq.model.units import Quantity, with_unit

_VECTORS = ("rates", "alpha", "probabilities", "means", "samples", "counts", "sizes", "phase")
_DIMENSIONS = dict.fromkeys((*_VECTORS, "batch_sizes"), 1) | {"generator": 2, "T": 2, "D": 3}
_MEASURED_VECTORS = ("rates", "means", "samples")
_LAW_KEYS = ("gap", "law", "length", "vacation", "keep_alive")
_OTHER_NAMES = {
    "constant": "deterministic",
    "fixed": "deterministic",
    "exp": "exponential",
    "map": "bmap",
    "ph": "phase-type",
    "on-off": "ipp",
}


def read_record(kind: type, table: Any, place: Place, also: Iterable[str] = ()) -> Any:
    fields = [field for field in dataclasses.fields(kind) if field.init]
    given = only_keys(table, [field.name for field in fields], place, also)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    for name in needed:
        if name not in given:
            raise (place / name).error(f"is missing; this table needs {', '.join(needed)}")
    return place.build(kind, **{key: read_value(key, value, place) for key, value in given.items()})


def read_value(key: str, value: Any, parent: Place) -> Any:
    place = parent / key
    if key in _LAW_KEYS and parent.path != "cost":
        return read_law(value, place)
    if key == "arrivals":
        return read_arrivals(value, place)
    if key in ("laws", "parts"):
        read = read_law if key == "laws" else read_arrivals
        return [read(row, row_place) for row, row_place in rows_of(value, place)]
    if key in ("policy", "rejection", "setups"):
        return as_word(value)
    if key == "phase" and isinstance(value, str) and as_word(value).replace("-", "").isalpha():
        return as_word(value)
    if key == "changes" and isinstance(value, list | tuple):
        return [read_record(Change, row, row_place) for row, row_place in rows_of(value, place)]
    with place.blamed():
        if key == "changes":
            return read_changes(value, place.folder)
        if key in _MEASURED_VECTORS and isinstance(value, list) and any(map(has_unit, value)):
            return list(map(read_quantity, value))
        if key in _DIMENSIONS:
            return read_array(value, _DIMENSIONS[key], key, place.folder)
        return read_quantity(value)


def has_unit(value: Any) -> bool:
    return isinstance(value, Quantity) or (isinstance(value, str) and with_unit(value) is not None)


def _of_kind(kinds: Mapping[str, type], table: Any, place: Place, also: Iterable[str]) -> Any:
    given, rest = split_off(table, ["kind"], place)
    if "kind" not in given:
        raise (place / "kind").error(f"is missing. Choose from: {', '.join(kinds)}.")
    word = as_word(given["kind"])
    if word == PYTHON_KIND and isinstance(rest.get("object"), Law | Arrivals):
        return rest["object"]
    by_letters = {name.replace("-", ""): kind for name, kind in kinds.items()}
    if word.replace("-", "") not in by_letters:
        hint = did_you_mean(_OTHER_NAMES.get(word, word), kinds)
        raise (place / "kind").error(f"{quoted(given['kind'])} is not a kind known here. {hint}")
    kind = by_letters[word.replace("-", "")]
    if any(probability_of(as_word(key).replace("-", "_")) for key in rest):
        return _from_percentiles(kind, rest, place)
    return read_record(kind, rest, place, also)


def _from_percentiles(kind: Any, table: Section, place: Place) -> Law:
    """TOML makes a nested table of p99.9, unless it is in quotation marks."""
    if not takes_percentiles(kind.kind):
        able = ", ".join(filter(takes_percentiles, LAW_KINDS))
        raise (place / "kind").error(f"{kind.kind!r} takes no percentiles; choose from: {able}")
    facts = {}
    for key, value in table.items():
        name = as_word(key).replace("-", "_")
        decimals = value.items() if isinstance(value, Mapping) else [("", value)]
        for digits, time in decimals:
            fact = f"{name}.{digits}".rstrip(".")
            with (place / fact).blamed():
                facts[fact] = read_quantity(time)
    return place.build(kind, **facts)


def read_law(table: Any, place: Place, also: Iterable[str] = ()) -> Law:
    if isinstance(table, int | float | str):
        try:
            return as_law(read_quantity(table))
        except InputError as error:
            raise place.error(
                f'must be a fixed time or a law, such as {{ kind = "exponential", mean = 2.0 }}: '
                f"{error.problem}"
            ) from None
    if isinstance(table, FixedTime) and table.is_bare():
        return read_law(table["mean"], place)
    return _of_kind(LAW_KINDS, table, place, also)


def read_arrivals(table: Any, place: Place, also: Iterable[str] = ()) -> Arrivals:
    wrappers = {"batch_sizes": (Batched, "sizes"), "scale_to_rate": (Scaled, "rate")}
    given, rest = split_off(table, wrappers, place)
    arrivals = _of_kind(ARRIVAL_KINDS, rest, place, [*wrappers, *also])
    for key, (wrapper, field) in wrappers.items():
        if key in given:
            value = read_value(key, given[key], place)
            try:
                arrivals = place.build(wrapper, arrivals=arrivals, **{field: value})
            except InputError as error:
                raise (place / key).error(error.problem) from None
    return arrivals
