"""The forms of a pool's distributions: a table, a table with a geometric tail, and a time."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.distribution import (
    TIE,
    CountDistribution,
    Distribution,
    DurationDistribution,
    Estimates,
    FiniteDistribution,
)
from bmapq.analytic.markov.numerics.geometric import GeometricTail
from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError

MARGIN = 1e9
"""A probability keeps its digits if it is this many times what a cut leaves out."""


class Cut(Distribution):
    """A distribution from a chain whose probabilities are off by `neglected` in all.

    `deeper` may give the same from a chain that is cut further out, for a very small probability.
    """

    neglected = 0.0
    unit = 0.0
    """A typical value, for the error of a moment when all but the zeros were left out."""
    deeper: Callable[[], Distribution | None] | None = None

    def cut(self, neglected: float, deeper: Callable[[], Any] | None = None) -> Any:
        self.neglected, self.deeper = neglected, deeper
        return self

    def _closer(self, needed: bool) -> Distribution | None:
        return self.deeper() if needed and self.deeper else None

    def _probabilities(self, statistic: str, x: ArrayLike) -> Estimates:
        values, errors = super()._probabilities(statistic, x)
        if not self.neglected:
            return values, errors
        small = np.asarray(x, float)[values < MARGIN * self.neglected]
        rare = small.size > 0 and statistic != "cdf"
        if closer := self._closer(rare and (statistic == "tail" or small.max() >= self.mean())):
            return closer._probabilities(statistic, x)
        return values, np.full(values.shape, self.neglected) + (0 if errors is None else errors)

    def _quantiles(self, q: ArrayLike, upper: bool) -> Any:
        far = upper and bool(np.any(np.asarray(q) < MARGIN * self.neglected))
        closer = self._closer(far)
        return closer._quantiles(q, upper) if closer else super()._quantiles(q, upper)

    def _values(self, statistic: str, arguments: list[Any]) -> list[Value]:
        if not self.neglected or statistic in ("pmf", "cdf", "tail"):
            return super()._values(statistic, arguments)
        if statistic == "quantile":
            closer = self._closer(1 - max(arguments) < MARGIN * self.neglected)
            return (closer._values if closer else super()._values)(statistic, arguments)
        found = super()._values(statistic, arguments)
        orders = arguments if statistic == "moment" else [_ORDERS.get(statistic, 0)] * len(found)
        return [
            Value(each.value, self.neglected * max(self._reach, self.unit) ** order)
            for each, order in zip(found, orders, strict=True)
        ]

    @property
    @abstractmethod
    def _reach(self) -> float:
        """About the largest value that the misplaced probability can have."""


_ORDERS = {"mean": 1, "var": 2}


class ListedCounts(Cut, FiniteDistribution):
    """A count with finitely many values."""

    @property
    def _reach(self) -> float:
        return len(self._pmf)


class CountsWithTail(CountDistribution):
    """A count that is k with probability `head[k]`, and besides is `bases[i] + j` with
    probability `weights[i]` times entry i of the tail's j-th vector."""

    def __init__(
        self,
        name: str,
        head: np.ndarray,
        tail: GeometricTail,
        bases: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        super().__init__(name)
        self._head, self._tail, self._bases, self._weights = head, tail, bases, weights
        self._known: tuple[np.ndarray, float] = np.zeros(0), 1.0

    def _is_finite(self, order: int) -> bool:
        return True

    def _moment(self, order: int, centre: float = 0.0) -> float:
        total = (np.arange(len(self._head)) - centre) ** order @ self._head
        for power in range(order + 1):
            terms = self._weights * (self._bases - centre) ** (order - power)
            total += math.comb(order, power) * (self._tail.power_sum(power) @ terms)
        return float(total)

    def _variance(self) -> float:
        return self._moment(2, self._moment(1))

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        tails = [self._tail.generating_function(x) @ (self._weights * x**self._bases) for x in z]
        return z[:, None] ** np.arange(len(self._head)) @ self._head + tails

    def _listed(self, largest: float, floor: float) -> tuple[np.ndarray, float]:
        """The pmf up to `largest`, or until only `floor` is left; and what is left."""
        if len(self._known[0]) <= largest and self._known[1] > floor:
            least = int(self._bases.min())
            vectors, rest = self._tail.listed(max(largest - least, 0), floor / self._weights.max())
            values = self._bases + np.arange(1, len(vectors) + 1)[:, None]
            pmf = np.zeros(max(len(self._head), int(self._bases.max()) + len(vectors) + 1))
            pmf += np.bincount(values.ravel(), (vectors * self._weights).ravel(), len(pmf))
            pmf[: len(self._head)] += self._head
            whole = len(pmf) if len(vectors) < largest - least else least + len(vectors) + 1
            self._known = pmf[:whole], float(pmf[whole:].sum() + rest @ self._weights)
        return self._known

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        listed = self._listed(math.floor(x.max()), 1e-18 if statistic == "cdf" else 1e-300)
        values = self._read_off(statistic, x, *listed)
        return (values * (x % 1 == 0) if statistic == "pmf" else values), None

    def _quantile(self, below: float, above: float) -> Value:
        return self._first_reaching(below, above, *self._listed(math.inf, above / 2))


class Duration(Cut, DurationDistribution):
    """A time that is known through its tail, and has an `_atom` at zero."""

    _atom: float
    _precision = 1e-13
    """The relative accuracy to which a quantile is sought."""

    @abstractmethod
    def _tail(self, x: float) -> tuple[float, float]:
        """P(X > x) for x >= 0, and an estimate of its error."""

    def _is_finite(self, order: int) -> bool:
        return True

    @property
    def _reach(self) -> float:
        """The mean of the times that are not zero."""
        return self.mean() / (self._tail(0.0)[0] or 1.0)

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        points, which = np.unique(x, return_inverse=True)
        tails, errors = np.array([self._tail(point) for point in points.tolist()])[which].T
        values = tails if statistic == "tail" else np.where(x > 0, 1 - tails, self._atom)
        return values, errors if errors.any() else None

    def _quantile(self, below: float, above: float) -> Value:
        from scipy.optimize import brentq

        tails, goal = {0.0: self._tail(0.0)}, above * (1 + TIE)

        def excess(x: float) -> float:
            if x not in tails:
                tails[x] = self._tail(x)
            return math.log(max(tails[x][0], 1e-308) / goal)

        if excess(0.0) <= 0:
            return Value(0.0)
        low, high = 0.0, self._reach
        while excess(high) > 0:
            if tails[high][1] > goal:
                raise NoAnswerError(f"the {below:.15g} quantile of {self._name} is too far out")
            low, high = high, 1.6 * high
        found = brentq(excess, low, high, xtol=1e-300, rtol=self._precision, maxiter=2000)
        slope = goal * (excess(low) - excess(high)) / (high - low)
        error = (tails[found][1] + self.neglected) / slope + 10 * self._precision * found
        return Value(float(f"{found:.12g}"), error)
