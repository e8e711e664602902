"""Exact distributions, with the methods of a frozen `scipy.stats` distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.value import Value
from bmapq.model import InputError, NoAnswerError, checks
from bmapq.model.metrics import HIGHEST_MOMENT

Estimates = tuple[np.ndarray, np.ndarray | None]
"""Values, and their absolute errors if more than rounding is involved."""

TIE = 1e-12
"""Probabilities this close, relatively, count as equal when a quantile is sought."""


class Distribution(ABC):
    """The law of a non-negative quantity, as a `Solution` hands it out.

    Its methods are those of a frozen `scipy.stats` distribution, and take a number or an array.

    Examples
    --------
    >>> import bmapq
    >>> sojourn = bmapq.solve(bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(0.5))).sojourn
    >>> round(sojourn.mean(), 6), sojourn.sf([1, 2]).round(6).tolist()
    (1.0, [0.367879, 0.135335])
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def __repr__(self) -> str:
        return f"<exact distribution of {self._name}>"

    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        """The raw moment E X^order, which may be inf."""
        order = checks.whole("order", order, 0, HIGHEST_MOMENT)
        if not self._is_finite(order):
            return math.inf
        return self._checked(self._moment(order)) if order else 1.0

    def var(self) -> float:
        return self._checked(self._variance()) if self._is_finite(2) else math.inf

    def std(self) -> float:
        return math.sqrt(self.var())

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return self._probabilities("cdf", x)[0][()]

    def sf(self, x: ArrayLike) -> Any:
        """P(X > x), with relative accuracy."""
        return self._probabilities("tail", x)[0][()]

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X <= x) >= q, for 0 < q < 1."""
        return self._quantiles(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """The least x with P(X > x) <= q, for 0 < q < 1."""
        return self._quantiles(q, upper=True)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central range that holds this much of the probability."""
        return float(self.ppf((1 - confidence) / 2)), float(self.isf((1 - confidence) / 2))

    def _require(self, statistic: str, argument: float | None) -> None:  # noqa: B027
        """Raise `NoAnswerError` if it is known before any work that this is out of reach."""

    def _values(self, statistic: str, arguments: list[Any]) -> list[Value]:
        """One statistic of the metric vocabulary, at each of several arguments."""
        if statistic == "quantile":
            return [self._quantile(p, 1 - p) for p in arguments]
        if statistic == "moment":
            return [Value(self.moment(order)) for order in arguments]
        if statistic in ("mean", "var"):
            return [Value(getattr(self, statistic)())] * len(arguments)
        if statistic in ("pgf", "lst"):
            return list(map(Value, getattr(self, statistic)(arguments).tolist()))
        values, errors = self._probabilities(statistic, arguments)
        bounds = [None] * len(values) if errors is None else errors.tolist()
        return list(map(Value, values.tolist(), bounds))

    def _probabilities(self, statistic: str, x: ArrayLike) -> Estimates:
        points = np.asarray(x, float)
        if np.isnan(points).any():
            raise InputError("must be a number, not nan", "x")
        inside = (points >= 0) & (points < math.inf)
        outside = {"cdf": points > 0, "tail": points < 0, "pmf": np.zeros(points.shape)}
        values = np.array(outside[statistic], float)
        if not inside.any():
            return values, None
        found, bounds = self._inside(statistic, points[inside])
        values[inside] = np.clip(found, 0, 1)
        if bounds is None:
            return values, None
        errors = np.zeros(points.shape)
        errors[inside] = bounds
        return values, errors

    def _quantiles(self, q: ArrayLike, upper: bool) -> Any:
        chances = np.asarray(q, float)
        if not ((chances > 0) & (chances < 1)).all():
            raise InputError("must lie strictly between 0 and 1", "q")
        pairs = ((1 - p, p) if upper else (p, 1 - p) for p in chances.ravel().tolist())
        return np.reshape([self._quantile(*pair).value for pair in pairs], chances.shape)[()]

    def _variance(self) -> float:
        second = self._moment(2)
        variance = second - self._moment(1) ** 2
        return variance if variance > 1e-14 * second else 0.0

    def _checked(self, moment: float) -> float:
        if not math.isfinite(moment):
            raise NoAnswerError(f"this moment of {self._name} is finite, but too large for a float")
        return float(moment)

    @abstractmethod
    def _is_finite(self, order: int) -> bool:
        """Whether the moment of this order exists."""

    @abstractmethod
    def _moment(self, order: int) -> float: ...

    @abstractmethod
    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        """ "cdf", "tail" or "pmf" at finite points that are not negative."""

    @abstractmethod
    def _quantile(self, below: float, above: float) -> Value:
        """The least x with P(X <= x) >= below; `above` is 1 - below, free of its rounding."""


class CountDistribution(Distribution):
    """The law of a whole number."""

    def pmf(self, k: ArrayLike) -> Any:
        """P(X = k), with relative accuracy."""
        return self._probabilities("pmf", k)[0][()]

    def pgf(self, z: ArrayLike) -> Any:
        """The generating function E z^X, for 0 <= z <= 1."""
        points = np.asarray(z, float)
        if not ((points >= 0) & (points <= 1)).all():
            raise InputError("must lie between 0 and 1", "z")
        return _one_unless(points < 1, self._pgf, points)

    @abstractmethod
    def _pgf(self, z: np.ndarray) -> np.ndarray:
        """At a vector of points in [0, 1)."""

    @staticmethod
    def _read_off(statistic: str, x: np.ndarray, pmf: np.ndarray, rest: float) -> np.ndarray:
        """From a pmf and the mass beyond it, which is negligible if any x lies there."""
        index = np.minimum(x, len(pmf)).astype(np.int64)
        if statistic == "pmf":
            return np.append(pmf, 0.0)[index]
        if statistic == "cdf":
            return np.cumsum(np.append(pmf, 0.0))[index]
        return np.append(np.cumsum(np.append(rest, pmf[:0:-1]))[::-1], rest)[index]

    def _first_reaching(self, below: float, above: float, pmf: np.ndarray, rest: float) -> Value:
        counts = np.arange(len(pmf))
        if below <= above:
            reached = self._read_off("cdf", counts, pmf, rest) >= below * (1 - TIE)
        else:
            reached = self._read_off("tail", counts, pmf, rest) <= above * (1 + TIE)
        return Value(float(reached.argmax() if reached.any() else counts[-1]))


class FiniteDistribution(CountDistribution):
    """The law of a count with few values, from its pmf or from a function that computes it."""

    def __init__(self, name: str, pmf: np.ndarray | Callable[[], np.ndarray]) -> None:
        super().__init__(name)
        self._source = pmf

    @cached_property
    def _pmf(self) -> np.ndarray:
        return self._source() if callable(self._source) else self._source

    def _is_finite(self, order: int) -> bool:
        return True

    def _moment(self, order: int, centre: float = 0.0) -> float:
        return float((np.arange(len(self._pmf)) - centre) ** order @ self._pmf)

    def _variance(self) -> float:
        return self._moment(2, self._moment(1))

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        return z[:, None] ** np.arange(len(self._pmf)) @ self._pmf

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        values = self._read_off(statistic, x, self._pmf, 0.0)
        return (values * (x % 1 == 0) if statistic == "pmf" else values), None

    def _quantile(self, below: float, above: float) -> Value:
        return self._first_reaching(below, above, self._pmf, 0.0)


class DurationDistribution(Distribution):
    """The law of a time."""

    def transform(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform E exp(-s X), for real or complex s with Re s > 0."""
        points = np.asarray(s)
        if not (points.real > 0).all():
            raise InputError("must have a positive real part", "s")
        values = self._transform(points.astype(complex).ravel()).reshape(points.shape)
        return (values if np.iscomplexobj(points) else values.real)[()]

    def lst(self, s: ArrayLike) -> Any:
        """The same transform at real s >= 0."""
        points = np.asarray(s, float)
        if not ((points >= 0) & (points < math.inf)).all():
            raise InputError("must be a finite number that is not negative", "s")
        return _one_unless(points > 0, self.transform, points)

    @abstractmethod
    def _transform(self, s: np.ndarray) -> np.ndarray:
        """At a vector of complex points."""


def _one_unless(inside: np.ndarray, transform: Callable[..., Any], points: np.ndarray) -> Any:
    values = np.ones(points.shape)
    if inside.any():
        values[inside] = np.clip(transform(points[inside]), 0, 1)
    return values[()]
