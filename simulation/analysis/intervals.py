"""Confidence intervals, at any confidence, from a few summary numbers."""

import math
from dataclasses import dataclass
from typing import Protocol

from scipy import special

Bounds = tuple[float, float]


class Interval(Protocol):
    def __call__(self, miss: float) -> Bounds:
        """Bounds that each miss the true value with this probability."""


@dataclass(frozen=True)
class Fixed:
    low: float
    high: float

    def __call__(self, miss: float) -> Bounds:
        return self.low, self.high


@dataclass(frozen=True)
class Student:
    """Student's interval, corrected for the estimator's skewness k.

    With a skewed estimator a low estimate comes with a low standard error, so the plain interval
    misses on one side. For the studentized error T, Hall ("On the removal of skewness by
    transformation") makes T + k T^2 / 3 + k^2 T^3 / 27 + k / 6 symmetric. But k is not known, and
    the runs that miss are those that saw too little of it. So each side takes the worse of two
    values: the `skewness` seen in the batches, and the one `expected` of such an estimator.
    """

    centre: float
    error: float
    skewness: float
    expected: float
    freedom: float
    most: float = math.inf
    least: float = 0.0

    def __call__(self, miss: float) -> Bounds:
        plain = -float(special.stdtrit(self.freedom, miss))
        below = max(_reach(plain, -self.skewness), _reach(plain, -self.expected))
        above = max(_reach(plain, self.skewness), _reach(plain, self.expected))
        low, high = self.centre - below * self.error, self.centre + above * self.error
        return max(low, self.least), min(high, self.most)


def _reach(plain: float, skewness: float) -> float:
    """How many standard errors the upper bound lies above the estimate."""
    if abs(skewness) < 1e-6:
        return plain
    return 3 / skewness * (1 - math.cbrt(1 - skewness * (plain + skewness / 6)))


@dataclass(frozen=True)
class Binomial:
    """Clopper and Pearson's interval for a fraction of `trials` independent observations.

    For correlated output `trials` is the effective number (Korn and Graubard, "Confidence
    intervals for proportions with small expected number of positive counts estimated from survey
    data"). The interval has width even if the event never happened.
    """

    fraction: float
    trials: float

    def __call__(self, miss: float) -> Bounds:
        hits, misses = self.trials * self.fraction, self.trials * (1 - self.fraction)
        low = special.betaincinv(hits, misses + 1, miss) if hits > 0 else 0.0
        high = special.betainccinv(hits + 1, misses, miss) if misses > 0 else 1.0
        return float(low), float(high)


@dataclass(frozen=True)
class Unvaried:
    """For a mean whose `trials` observations were all equal.

    Other values may still have a probability of up to -log(miss) / trials. They are taken to be
    `reach` away, which is a guess unless the quantity is bounded.
    """

    centre: float
    reach: float
    trials: float

    def __call__(self, miss: float) -> Bounds:
        distance = self.reach * -math.log(miss) / self.trials
        return max(0.0, self.centre - distance), self.centre + distance


@dataclass(frozen=True)
class Widest:
    """The smallest interval that holds both of two."""

    first: Interval
    second: Interval

    def __call__(self, miss: float) -> Bounds:
        lows, highs = zip(self.first(miss), self.second(miss), strict=True)
        return min(lows), max(highs)


@dataclass(frozen=True)
class Gap:
    """For the first of two values minus the second, however their errors are related."""

    first: Interval
    second: Interval

    def __call__(self, miss: float) -> Bounds:
        (low, high), (other_low, other_high) = self.first(miss / 2), self.second(miss / 2)
        return low - other_high, high - other_low
