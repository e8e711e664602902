"""Evaluating a formula: its domain, arrays of arguments, and where it loses its digits."""

import reprlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import InputError, NoAnswerError

ROUNDING = 2e-16
WORST_CONDITION = 1e7
"""Past this, a division would keep fewer than about nine digits."""

_CIRCLE = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_IN_HALF_PLANE = ("s", "u")
_ENTRIES_AT_ONCE = 100_000


class SingularError(NoAnswerError):
    """A formula divides by a matrix that is singular, or nearly so."""


def inverse(matrix: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
    """The inverse of a matrix, or a stack, whose rows are sums of terms of about `scale`."""
    try:
        result = np.linalg.inv(matrix)
        if (np.abs(result) * scale).sum(axis=-1).max() <= WORST_CONDITION:
            return result
    except np.linalg.LinAlgError:
        pass
    raise SingularError(
        "the formula divides by a matrix that is singular, or so nearly that too few digits would "
        "remain; keep any arguments away from z = 1 and s = 0, or use bmapq.solve"
    )


def require_digits(value: Any, error: Any) -> None:
    """Refuse a value of which cancellation leaves fewer than eight digits."""
    if not np.all(error <= 1e-8 * np.abs(value)):
        raise NoAnswerError(
            "the paper's formula cancels too many digits on this queue, as it does at a very low "
            "load or when the phases change very slowly; use bmapq.solve"
        )


def evaluate(formula: Callable[..., Any], *, phases: int = 0, **arguments: ArrayLike) -> Any:
    """The formula at each point of the broadcast arguments, whose axes come first.

    `s` and `u` range over the right half-plane, the others over the unit disc. The transforms
    are analytic there, so where a formula reads 0/0 its value is its mean over a small circle in
    the first argument. The radius is a quarter of the way to the edge: the error is 4^-24.

    A formula that also takes vectors of points says so with `phases`, the size of its matrices.
    """
    arrays = [checked_argument(name, value) for name, value in arguments.items()]
    try:
        arrays = list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError("have shapes that do not broadcast", " and ".join(arguments)) from None
    first = next(iter(arguments))
    columns, count = [array.ravel() for array in arrays], arrays[0].size
    chunk = _ENTRIES_AT_ONCE // phases**2 + 1 if phases else 1
    chunks = ([column[at : at + chunk] for column in columns] for at in range(0, count, chunk))
    values = np.concatenate([_together(formula, first, points) for points in chunks])
    return values.reshape(arrays[0].shape + values.shape[1:])[()]


def _together(formula: Callable[..., Any], first: str, columns: list[np.ndarray]) -> np.ndarray:
    if len(columns[0]) > 1:
        with suppress(SingularError):
            return formula(*columns)
    points = zip(*(column.tolist() for column in columns), strict=True)
    return np.array([_limit(formula, first, *point) for point in points])


def _limit(formula: Callable[..., Any], name: str, centre: complex, *others: complex) -> Any:
    try:
        return formula(centre, *others)
    except SingularError:
        radius = (centre.real if name in _IN_HALF_PLANE else 1 - abs(centre)) / 4
        if radius <= 0:
            raise
    mean = np.mean([formula(point, *others) for point in centre + radius * _CIRCLE], axis=0)
    return mean if np.iscomplexobj([centre, *others]) else mean.real


def checked_argument(name: str, value: ArrayLike) -> np.ndarray:
    array = numbers(name, value, kinds="iufc")
    if name in _IN_HALF_PLANE:
        if not (np.isfinite(array) & (array.real >= 0)).all():
            raise InputError("must be finite, with a real part that is not negative", name)
    elif not (np.abs(array) <= 1 + 1e-14).all():
        raise InputError("must lie in the unit disc", name)
    return array


def numbers(name: str, value: ArrayLike, *, kinds: str = "iuf") -> np.ndarray:
    """A number, or a non-empty array of numbers, in floating point."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in kinds or not array.size:
        raise InputError(f"must be a number or an array of them, not {reprlib.repr(value)}", name)
    return array.astype(complex if array.dtype.kind == "c" else float)
