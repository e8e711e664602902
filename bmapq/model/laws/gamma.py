"""The gamma family: exponential, Erlang and gamma laws."""

import math
from dataclasses import dataclass

import numpy as np

from bmapq.model import checks
from bmapq.model.flow import Flow
from bmapq.model.laws.base import Law
from bmapq.model.laws.measured import DensityLaw
from bmapq.model.laws.percentiles import accepts_percentiles

_LARGEST_SHAPE = 10**9


class GammaLaw(DensityLaw):
    """A law with transform (1 + s mean / shape)^-shape."""

    shape: float

    def _store(self, shape: float) -> None:
        checks.store(self, shape=shape, mean=checks.time("mean", self.mean), scv=1 / shape)

    def _moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + k / self.shape for k in range(order))

    def _horizon(self, floor: float, degree: int) -> float:
        shape, depth = self.shape + degree, -math.log(floor)
        return self.mean / self.shape * (shape + math.sqrt(2 * shape * depth) + depth)

    def _log_transform(self, s: np.ndarray) -> np.ndarray:
        decay = s * (self.mean / self.shape)
        if not np.iscomplexobj(decay):
            return -self.shape * np.log1p(decay)
        x, y = decay.real, decay.imag  # NumPy's complex log1p loses small arguments.
        with np.errstate(over="ignore"):
            modulus = np.log1p(x * (2 + x) + y * y) / 2
        modulus = np.where(modulus < np.inf, modulus, np.log(np.hypot(1 + x, y)))
        return -self.shape * (modulus + 1j * np.arctan2(y, 1 + x))

    def _complement(self, s: np.ndarray) -> np.ndarray:
        return -np.expm1(self._log_transform(s))

    def _weights_time(self, count: int) -> float:
        return Law._weights_time(self, count)

    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        """Negative binomial probabilities, with rate + s in place of rate where it decays."""
        decay = (rate + discounts) * (self.mean / self.shape)
        logarithms = np.empty((len(discounts), count), discounts.dtype)
        logarithms[:, 0] = self._log_transform(rate + discounts)
        counts = np.arange(1, count)
        ratios = (self.shape + counts - 1) / (self.shape * counts) / (1 + decay[:, None])
        if not rate:
            return np.exp(logarithms[:, :1]) * (np.arange(count) == 0)
        logarithms[:, 1:] = np.log(rate * self.mean * ratios)
        extended = np.clongdouble if np.iscomplexobj(decay) else np.longdouble
        return np.exp(np.cumsum(logarithms, axis=1, dtype=extended).astype(discounts.dtype))

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        if not self.shape.is_integer():
            return super()._expect_by_products(flow)
        return flow.power(flow.resolvent(self.shape / self.mean), int(self.shape))

    def _product_count(self, flow: Flow) -> float:
        whole = self.shape.is_integer()
        return 2 + 2 * math.log2(self.shape) if whole else super()._product_count(flow)

    def _density(self, x: np.ndarray) -> np.ndarray:
        """In the form exp(shape (log u - u + 1)) / x, which is accurate at a large shape too."""
        shape, ratio = self.shape, x / self.mean
        if shape < 100:
            scale = shape * (math.log(shape) - 1) - math.lgamma(shape)
        else:
            stirling = (1 / 12 - (1 / 360 - 1 / (1260 * shape**2)) / shape**2) / shape
            scale = math.log(shape / (2 * math.pi)) / 2 - stirling
        return np.exp(shape * (np.log(ratio) - (ratio - 1)) + scale) / x

    def _survival(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import gammaincc

        return gammaincc(self.shape, x * (self.shape / self.mean))


@dataclass(frozen=True)
class Exponential(GammaLaw):
    """The memoryless law.

    Parameters
    ----------
    mean : float or str
        The mean, such as 0.027 or "27ms".

    Examples
    --------
    >>> Exponential("2s").moment(2)
    8.0
    """

    mean: float
    kind = "exponential"

    def __post_init__(self) -> None:
        self._store(1.0)


@dataclass(frozen=True)
class Erlang(GammaLaw):
    """The sum of `phases` equal exponential times; `mean` is that of the sum.

    Parameters
    ----------
    phases : int
        How many; a large number costs nothing on a single server.
    mean : float or str
        The mean, such as 0.027 or "27ms".

    Examples
    --------
    >>> Erlang(phases=4, mean=1).scv
    0.25
    """

    phases: int
    mean: float
    kind = "erlang"

    def __post_init__(self) -> None:
        checks.store(self, phases=checks.whole("phases", self.phases, 1, _LARGEST_SHAPE))
        self._store(float(self.phases))


@accepts_percentiles
@dataclass(frozen=True)
class Gamma(GammaLaw):
    """The gamma law, whose squared coefficient of variation is 1 / `shape`.

    Instead of its parameters it takes any two of its percentiles and its mean, as keywords such
    as `p50`, `p99` and `p99_9`.

    Parameters
    ----------
    shape : float
        Any positive number.
    mean : float or str
        The mean, such as 0.027 or "27ms".

    Examples
    --------
    >>> Gamma(shape=0.5, mean=1).scv
    2.0
    """

    shape: float
    mean: float
    kind = "gamma"

    def __post_init__(self) -> None:
        self._store(checks.between("shape", self.shape, 1e-4, _LARGEST_SHAPE))
