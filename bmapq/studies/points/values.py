"""The values that a key is given: numbers, times and rates with units, words, and ranges."""

import re
import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bmapq.files.grid import MOST_POINTS, parse_values
from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError
from bmapq.model.units import Dimension, Quantity, parse_quantity, with_unit
from bmapq.studies.points.keys import dimension_of, is_whole

Setting = int | float | str
Settings = Mapping[str, Setting]

_WORD = re.compile(r"[A-Za-z][A-Za-z_ -]{0,40}")


def values_of(key: str, given: Any) -> tuple[Setting, ...]:
    """The values for a key, without repeats: from one, from several, or from text."""
    whole, dimension = is_whole(key), dimension_of(key)
    try:
        values = _parse(given, whole, dimension) if isinstance(given, str) else _listed(given)
        if not values:
            raise InputError("has no values; give at least one")
        return tuple(dict.fromkeys(_clean(value, whole, dimension) for value in values))
    except InputError as error:
        raise InputError(error.problem, key) from None


def one_value_each(given: Mapping[str, Any] | None) -> dict[str, Setting]:
    """Keys that are set, not varied."""
    settings = {}
    for key, setting in (given or {}).items():
        settings[key], *more = values_of(key, setting)
        if more:
            raise InputError("must have one value here; a sweep takes several", key)
    return settings


def _listed(given: Any) -> list[Any]:
    values = []
    for value in given if np.iterable(given) else [given]:
        values.append(value)
        if len(values) > MOST_POINTS:
            raise InputError(f"has more than the limit of {MOST_POINTS:,} values")
    return values


def _parse(text: str, whole: bool, dimension: Dimension | None) -> list[Any]:
    values: list[Any] = []
    for part in (part.strip() for part in text.split(",")):
        if (_WORD.fullmatch(part) and parse_number(part) is None) or with_unit(part) is not None:
            found: list[Any] = [part]
        else:
            found = _range(part, dimension)
            found = list(map(round, found)) if whole and ":" in part else found
        values = _listed([*values, *found])
    return values


def _range(text: str, dimension: Dimension | None) -> list[float]:
    """Numbers; `start:stop:count:log` has equal ratios between its values."""
    pieces = text.removesuffix(":log").split(":")
    numbers = list(parse_values(":".join(pieces)))
    units = [_with_dimension(piece, dimension) for piece in pieces if _has_unit(piece)]
    if text.endswith(":log"):
        if min(numbers) <= 0 or len(pieces) != 3:
            raise InputError("a log range is start:stop:count:log, with both ends above 0")
        spaced = np.geomspace(numbers[0], numbers[-1], len(numbers))
        numbers = [float(f"{number:.12g}") for number in spaced]
    if units and min(numbers) >= 0:
        return [parse_quantity(f"{float(x)!r}{'/' * (dimension == 'rate')}s") for x in numbers]
    return numbers


def _has_unit(text: str) -> bool:
    return with_unit(text) is not None


def _with_dimension(text: str, dimension: Dimension | None) -> float:
    if dimension is None:
        raise InputError(f"is neither a time nor a rate; write {quoted(text)} without its unit")
    return parse_quantity(text, dimension)


def _clean(value: Any, whole: bool, dimension: Dimension | None) -> Setting:
    if isinstance(value, Quantity):
        value = value.spelling
    if isinstance(value, str) and _WORD.fullmatch(value):
        return str(value)
    if isinstance(value, str) and _has_unit(value):
        return _with_dimension(value, dimension)
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise InputError(f"{quoted(value)} is neither a finite number nor a word")
    return int(float(value)) if whole and float(value).is_integer() else float(value)


def _is_finite(number: Any) -> bool:
    return bool(abs(number) <= sys.float_info.max)  # unlike math.isfinite, safe for any int
