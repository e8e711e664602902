"""A computed number with its accuracy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Value:
    """An exact answer.

    Parameters
    ----------
    value : float
        The number, which may be inf.
    error : float, optional
        An estimate of its absolute error; None means that only rounding is left.

    Examples
    --------
    >>> Value(2.4).error is None
    True
    """

    value: float
    error: float | None = None
