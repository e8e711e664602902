"""Checks that turn a user's numbers into clean, immutable ones, or say what is wrong."""

import math
import numbers
import reprlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bmapq.model.errors import BmapqWarning, InputError, did_you_mean
from bmapq.model.units import Dimension, Quantity, parse_quantity

PRINT_ROUNDING = 1e-3
"""How far a sum may be off, relatively, and still be taken for rounding in print."""

FLOAT_ROUNDING = 1e-12
LARGEST = 1e30
"""Numbers lie within this factor of 1, so that their tenth powers fit a float."""


def store(instance: object, **fields: Any) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def non_negative(key: str, value: Any) -> float:
    if isinstance(value, bool) or not issubclass(type(value), numbers.Real):
        raise InputError(f"must be a number, not {reprlib.repr(value)}", key)
    if not 0 <= value < math.inf:
        raise InputError(f"must be finite and not negative, not {reprlib.repr(value)}", key)
    if value > LARGEST:
        raise InputError(f"is past the limit of {LARGEST:g}; choose another unit", key)
    return float(value)


def positive(key: str, value: Any) -> float:
    number = non_negative(key, value)
    if number < 1 / LARGEST:
        raise InputError(f"must be positive (at least {1 / LARGEST:g}), not {value}", key)
    return number


Check = Callable[[str, Any], float]


def time(key: str, value: Any, check: Check = positive) -> float:
    """A time that passes `check`. One with a unit, such as "27ms", keeps its spelling."""
    return _measured(key, value, "time", check)


def rate(key: str, value: Any, check: Check = non_negative) -> float:
    """A rate that passes `check`. One with a unit, such as "600/min", keeps its spelling."""
    return _measured(key, value, "rate", check)


def _measured(key: str, value: Any, dimension: Dimension, check: Check) -> float:
    if isinstance(value, Quantity | str):
        try:
            parsed = parse_quantity(value if isinstance(value, str) else value.spelling, dimension)
        except InputError as error:
            raise InputError(error.problem, key) from None
        if not isinstance(parsed, Quantity):
            raise InputError(f"must be a number, or text with a unit, not {value!r}", key)
        value = parsed
    number = check(key, value)
    return value if isinstance(value, Quantity) else number


def measured_vector(key: str, values: Any, dimension: Dimension) -> tuple[float, ...]:
    """Times or rates, none negative, of which any may have a unit."""
    if isinstance(values, list | tuple) and {str, Quantity} & set(map(type, values)):
        return tuple(_measured(key, value, dimension, non_negative) for value in values)
    return frozen(non_negative_vector(key, values))


def between(key: str, value: Any, least: float, most: float) -> float:
    number = non_negative(key, value)
    if not least <= number <= most:
        raise InputError(f"must lie between {least:g} and {most:g}, not {value}", key)
    return number


def whole(key: str, value: Any, least: int, most: int) -> int:
    if type(value) is int and 0 <= least <= value <= most:
        return value
    number = non_negative(key, value)
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"must be a whole number from {least} to {most:,}, not {value}", key)
    return int(number)


def one_of(key: str, value: Any, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{reprlib.repr(value)} is unknown. {did_you_mean(value, options)}", key)
    return value


def array(key: str, value: Any, dimensions: int) -> np.ndarray:
    """A non-empty array of finite floats; its last two axes, if it has two, are square."""
    what = ["a list of numbers", "a square matrix", "a list of square matrices of one size"]
    try:
        result = np.array(value)
    except ValueError:
        result = np.empty(0)
    square = result.ndim < 2 or result.shape[-1] == result.shape[-2]
    if result.dtype.kind not in "iuf" or result.ndim != dimensions or not (result.size and square):
        raise InputError(f"must be {what[dimensions - 1]}, not {reprlib.repr(value)}", key)
    if not (np.abs(result) <= LARGEST).all():
        raise InputError(f"must hold finite numbers only, of at most {LARGEST:g}", key)
    return result.astype(float)


def non_negative_vector(key: str, value: Any) -> np.ndarray:
    vector = array(key, value, 1)
    if vector.min() < 0:
        raise InputError(f"entry {vector.argmin() + 1} is negative ({vector.min():g})", key)
    return vector


def probabilities(key: str, value: Any) -> tuple[float, ...]:
    vector = non_negative_vector(key, value)
    total = vector.sum()
    if abs(total - 1) > PRINT_ROUNDING + FLOAT_ROUNDING:
        raise InputError(f"must sum to 1, but the sum is {total:.6g}", key)
    if abs(total - 1) > FLOAT_ROUNDING:
        warnings.warn(f"{key}: the sum is {total:.12g}; rescaled to 1", BmapqWarning, stacklevel=4)
        vector /= total
    return frozen(vector)


def same_length(key: str, values: tuple[Any, ...], length: int, each: str) -> None:
    if len(values) != length:
        raise InputError(f"has {len(values)} entries but needs {length}, one for each {each}", key)


def off_diagonal_rates(key: str, matrix: np.ndarray) -> np.ndarray:
    """The matrix with a zero diagonal, which must leave nothing negative."""
    off_diagonal = matrix.copy()
    off_diagonal.flat[:: len(matrix) + 1] = 0
    return rates(key, off_diagonal)


def rates(key: str, matrix: np.ndarray) -> np.ndarray:
    if matrix.min() < 0:
        row, column = np.unravel_index(matrix.argmin(), matrix.shape)
        raise InputError(
            f"row {row + 1}, column {column + 1} is {matrix.min():g}, but a rate cannot be "
            "negative",
            key,
        )
    return matrix


def balance_diagonal(key: str, matrix: np.ndarray, outflow: np.ndarray) -> None:
    """Make the diagonal -`outflow`, in place, if it differs by no more than rounding in print."""
    diagonal = matrix.diagonal()
    residuals = diagonal + outflow
    off = np.abs(residuals) > FLOAT_ROUNDING * outflow
    if not off.any():
        return
    wrong = np.abs(residuals) > (PRINT_ROUNDING + FLOAT_ROUNDING) * np.abs(diagonal)
    row = int(wrong.argmax() if wrong.any() else off.argmax())
    found = f"row {row + 1} sums to {residuals[row]:.6g}, not 0"
    if wrong.any():
        mend = f"mend a rate, or make its diagonal entry {0.0 - outflow[row]:.12g}"
        raise InputError(f"{found} (rows count from 1); {mend}", key)
    more = f" in {off.sum()} rows" if off.sum() > 1 else ""
    message = f"{key}: {found}; taken for rounding, and the diagonal repaired{more}"
    warnings.warn(message, BmapqWarning, stacklevel=4)
    np.fill_diagonal(matrix, -outflow)


def frozen(values: np.ndarray) -> Any:
    """The array as nested tuples of floats."""
    return tuple(map(frozen, values) if values.ndim > 2 else _rows(values))


def _rows(values: np.ndarray) -> Any:
    return map(tuple, values.tolist()) if values.ndim == 2 else values.tolist()


def read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def members(key: str, values: Any, most: int) -> tuple[Any, ...]:
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= most:
        raise InputError(f"must be a list of 1 to {most:,} entries", key)
    return tuple(values)
