"""A computed number with its accuracy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Value:
    """`error` estimates the absolute error; None means that only rounding is left."""

    value: float
    error: float | None = None
