"""Laws with a density but no handy transform: uniform, lognormal, Weibull and Pareto."""

import math
from dataclasses import dataclass

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.laws.measured import DensityLaw
from bmapq.model.laws.percentiles import accepts_percentiles


@accepts_percentiles
@dataclass(frozen=True)
class Uniform(DensityLaw):
    """Uniform between `low` and `high`.

    Instead of its parameters it takes any two of its percentiles and its mean, as keywords such
    as `p50`, `p99` and `p99_9`.

    Parameters
    ----------
    low, high : float or str
        The shortest and the longest time.

    Examples
    --------
    >>> Uniform("1s", "3s").mean
    2.0
    """

    low: float
    high: float
    kind = "uniform"

    def __post_init__(self) -> None:
        low, high = (
            checks.time("low", self.low, checks.non_negative),
            checks.time("high", self.high),
        )
        if high <= low * (1 + 1e-9):
            raise InputError(f"must exceed low ({low:g}); a fixed time is 'deterministic'", "high")
        scv = ((high - low) / (high + low)) ** 2 / 3
        checks.store(self, low=low, high=high, mean=(low + high) / 2, scv=scv)

    @property
    def _support(self) -> tuple[float, float]:
        return self.low, self.high

    def _moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def _density(self, x: np.ndarray) -> np.ndarray:
        return np.full_like(x, 1 / (self.high - self.low))

    def _survival(self, x: np.ndarray) -> np.ndarray:
        return (self.high - x) / (self.high - self.low)


@accepts_percentiles
@dataclass(frozen=True)
class Lognormal(DensityLaw):
    """exp(N) for a normal N, given by its mean and squared coefficient of variation.

    Instead of its parameters it takes any two of its percentiles and its mean, as keywords such
    as `p50`, `p99` and `p99_9`.

    Parameters
    ----------
    mean : float or str
        The mean, such as 0.027 or "27ms".
    scv : float
        The variance over the squared mean.

    Examples
    --------
    >>> round(Lognormal(p50="27ms", p99="180ms").mean, 4)
    0.0377
    """

    mean: float
    scv: float
    kind = "lognormal"

    def __post_init__(self) -> None:
        scv = checks.between("scv", self.scv, 1e-9, 1e6)
        checks.store(self, mean=checks.time("mean", self.mean), scv=scv)

    def _moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) / 2)

    def _standardized(self, x: np.ndarray) -> np.ndarray:
        sigma = math.sqrt(math.log1p(self.scv))
        return np.log(x / self.mean) / sigma + sigma / 2

    def _density(self, x: np.ndarray) -> np.ndarray:
        scale = math.sqrt(2 * math.pi * math.log1p(self.scv))
        return np.exp(-(self._standardized(x) ** 2) / 2) / (x * scale)

    def _survival(self, x: np.ndarray) -> np.ndarray:
        return np.array([math.erfc(z) / 2 for z in self._standardized(x) / math.sqrt(2)])


@accepts_percentiles
@dataclass(frozen=True)
class Weibull(DensityLaw):
    """P(X > x) = exp(-(x / scale)^shape), with the scale that gives `mean`.

    Instead of its parameters it takes any two of its percentiles and its mean, as keywords such
    as `p50`, `p99` and `p99_9`.

    Parameters
    ----------
    shape : float
        Below 1 the tail is heavier than exponential, and above 1 lighter.
    mean : float or str
        The mean, such as 0.027 or "27ms".

    Examples
    --------
    >>> Weibull(shape=0.5, mean=1).scv
    5.0
    """

    shape: float
    mean: float
    kind = "weibull"

    def __post_init__(self) -> None:
        shape = checks.between("shape", self.shape, 0.1, 1e4)
        checks.store(self, shape=shape, mean=checks.time("mean", self.mean))
        self._store_spread()

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def _moment(self, order: int) -> float:
        return self._scale**order * math.gamma(1 + order / self.shape)

    def _density(self, x: np.ndarray) -> np.ndarray:
        exponent = self.shape * np.log(x / self._scale)
        return self.shape / x * np.exp(exponent - np.exp(exponent))

    def _survival(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-((x / self._scale) ** self.shape))


@accepts_percentiles
@dataclass(frozen=True)
class Pareto(DensityLaw):
    """Type I: P(X > x) = (least / x)^shape, with least = mean (shape - 1) / shape.

    Instead of its parameters it takes any two of its percentiles and its mean, as keywords such
    as `p50`, `p99` and `p99_9`.

    Parameters
    ----------
    shape : float
        Above 1. Moments of this order and higher are infinite.
    mean : float or str
        The mean, such as 0.027 or "27ms".

    Examples
    --------
    >>> Pareto(shape=1.5, mean=1).moment(2)
    inf
    """

    shape: float
    mean: float
    kind = "pareto"

    def __post_init__(self) -> None:
        shape = checks.between("shape", self.shape, 0, 1e6)
        if shape <= 1:
            raise InputError(f"must exceed 1 for the mean to be finite, not {shape:g}", "shape")
        checks.store(self, shape=shape, mean=checks.time("mean", self.mean))
        self._store_spread()

    @property
    def tail_index(self) -> float:
        return self.shape

    @property
    def _support(self) -> tuple[float, float]:
        return self.mean * (self.shape - 1) / self.shape, math.inf

    def _moment(self, order: int) -> float:
        return self._support[0] ** order * self.shape / (self.shape - order)

    def _density(self, x: np.ndarray) -> np.ndarray:
        return self.shape / x * self._survival(x)

    def _survival(self, x: np.ndarray) -> np.ndarray:
        return (self._support[0] / x) ** self.shape
