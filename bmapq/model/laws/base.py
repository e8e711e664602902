"""What every law offers, so that no solver needs to know its kind."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import checks
from bmapq.model.errors import NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR, DenseFlow, Flow
from bmapq.model.laws.atoms import Atoms
from bmapq.model.laws.poisson import poisson_bound

MOST_TERMS = 2_000_000
"""The longest series of mixed-Poisson weights; longer durations are reached by squaring."""


class Law(ABC):
    """The law of a non-negative duration X with a finite mean."""

    kind: ClassVar[str]
    mean: float
    scv: float
    """The squared coefficient of variation: variance over squared mean."""

    def moment(self, order: int) -> float:
        """E X^order, which may be inf."""
        order = checks.whole("order", order, 0, 10_000)
        if order >= self.tail_index:
            return math.inf
        try:
            return float(self._moment(order)) if order else 1.0
        except OverflowError:
            raise NoAnswerError(f"moment {order} is finite, but too large for a float") from None

    @property
    def tail_index(self) -> float:
        """Moments are finite below this order."""
        return math.inf

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """Positive times whose sums hold every jump and kink of the distribution function."""
        return ()

    @property
    def mass_at_zero(self) -> float:
        """P(X = 0)."""
        return 0.0

    @property
    def point_masses(self) -> Atoms:
        """The atoms of X; of a sum with very many, the heaviest."""
        return Atoms.at_zero(self.mass_at_zero)

    @property
    def longest(self) -> float:
        """A time that X never exceeds; inf if there is none."""
        return math.inf

    def complement(self, s: ArrayLike) -> Any:
        """1 - E exp(-s X), which keeps its relative accuracy at a small s."""
        points = np.asarray(s) * 1.0
        return self._complement(points.ravel()).reshape(points.shape)[()]

    def transform(self, s: ArrayLike) -> Any:
        """The Laplace-Stieltjes transform E exp(-s X), at real or complex s."""
        return self.poisson_weights(0.0, 1, s)[..., 0][()]

    def matrix_transform(self, generator: ArrayLike, *, degree: int = 0) -> np.ndarray:
        """E exp(T X) for a matrix T, or a stack, with no eigenvalue to the right of zero.

        If entries of exp(T t) grow like t^k, as in a block matrix of derivatives, pass
        `degree=k`, so that a heavy tail is followed far enough.
        """
        return self.expect(DenseFlow(np.asarray(generator) * 1.0, degree))

    def poisson_weights(self, rate: float, count: int, discount: ArrayLike = 0.0) -> np.ndarray:
        """E[exp(-s X) exp(-rate X) (rate X)^j / j!] for j < count, along a last axis after s."""
        s = np.asarray(discount) * 1.0
        return self._weights(float(rate), int(count), s.ravel()).reshape(*s.shape, int(count))

    def poisson_reach(self, rate: float, floor: float = DEFAULT_FLOOR, degree: int = 0) -> int:
        """A count past which the weights, each times j^degree, hold less than `floor` of all."""
        degree = self._finite_degree(degree)
        mean_count = min(rate * self._horizon(floor, degree), 1e30)
        return math.ceil(poisson_bound(mean_count, floor)) + degree

    def expect(self, flow: Flow) -> np.ndarray:
        """E exp(T X) in the flow's own form: by uniformization or by squaring, as is cheaper."""
        products = self._product_count(flow)
        # Finding the length of a series takes longer than a few small products.
        if products * flow.product_time < 25 or products < self._series_cost(flow):
            return self._expect_by_products(flow)
        return flow.series(self.useful_weights(flow.rate, flow.floor, flow.degree)[None])[0]

    def useful_weights(self, rate: float, floor: float, degree: int = 0) -> np.ndarray:
        """`poisson_weights` as far as they matter, which is often well short of the reach."""
        key = (rate, floor, self._finite_degree(degree))
        weights = self._recent_weights.get(key)
        if weights is None:
            if len(self._recent_weights) > 8:
                self._recent_weights.clear()
            weights = trim_weights(self.poisson_weights(rate, self.poisson_reach(*key)), *key[1:])
            self._recent_weights[key] = weights
        return weights

    def useful_count(self, rate: float, floor: float, degree: int = 0) -> int:
        """`poisson_reach`, made tight if that takes little time."""
        reach = self.poisson_reach(rate, floor, degree)
        quick = self._weights_time(reach) < 20_000
        return len(self.useful_weights(rate, floor, degree)) if quick else reach

    def _series_cost(self, flow: Flow) -> float:
        """In products. New weights are charged in part, since they tend to be used again."""
        key = (flow.rate, flow.floor, self._finite_degree(flow.degree))
        if (known := self._recent_weights.get(key)) is not None:
            return flow.series_cost(len(known))
        terms = self.poisson_reach(*key)
        weighing = self._weights_time(terms) / 8 / flow.product_time
        return flow.series_cost(terms) + weighing if terms <= MOST_TERMS else math.inf

    def _weights_time(self, count: int) -> float:
        """Roughly how many microseconds that many weights take."""
        return 30 + count / 8

    @cached_property
    def _recent_weights(self) -> dict[tuple[float, float, int], np.ndarray]:
        return {}

    def _store_spread(self) -> None:
        """Set `scv` from the second moment, for the laws that do not take it as a parameter."""
        checks.store(self, scv=max(0.0, self.moment(2) / self.mean**2 - 1) if self.mean else 0.0)

    def _finite_degree(self, degree: int) -> int:
        return degree if degree < self.tail_index else math.ceil(self.tail_index) - 1

    @abstractmethod
    def _moment(self, order: int) -> float:
        """A moment of positive order that is known to be finite."""

    @abstractmethod
    def _horizon(self, floor: float, degree: int) -> float:
        """A time past which lies less than `floor` of E X^degree; inf for a very heavy tail."""

    @abstractmethod
    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        """`poisson_weights` for a vector of discounts."""

    @abstractmethod
    def _complement(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        """`expect` at a cost that grows only with the logarithm of rate times duration."""

    @abstractmethod
    def _product_count(self, flow: Flow) -> float:
        """Roughly how many products `_expect_by_products` takes."""


def trim_weights(weights: np.ndarray, floor: float, degree: int) -> np.ndarray:
    """Drop the weights that hold less than `floor` of the factorial moment of that degree."""
    counts = np.arange(len(weights))
    shares = weights * (counts >= degree) * (counts / len(weights)) ** degree if degree else weights
    tails = np.cumsum(shares[::-1])
    return weights[: max(1, np.count_nonzero(tails > floor * tails[-1]))]
