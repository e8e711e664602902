"""Two ways to hold the transform of a duration along a last axis: at points, or by its moments.

Recursions are written once, against `TransformAlgebra`. Besides E exp(-s X), they need the
uniformization weights of a stage X that a customer joins after a time t, with Poisson(i; x)
written P_i(x):

    weights[j]      = E exp(-s X) P_j(rate X)
    residual[i]     = E int_0^X P_i(rate t) exp(-s (X - t)) dt
    split[i, j]     = E int_0^X P_i(rate t) P_j(rate (X - t)) exp(-s (X - t)) dt
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bmapq.model import Law

Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]


class TransformAlgebra(ABC):
    one: np.ndarray
    s: np.ndarray

    @abstractmethod
    def times(self, left: np.ndarray, right: np.ndarray, by: Operation = np.multiply) -> np.ndarray:
        """The product; `by` combines the coefficients, and may be `np.matmul`."""

    @abstractmethod
    def invert(self, matrix: np.ndarray) -> np.ndarray:
        """The inverse of a matrix of shape (n, n, algebra)."""

    @abstractmethod
    def transform(self, law: Law) -> np.ndarray: ...

    @abstractmethod
    def weights(self, law: Law, rate: float, count: int) -> np.ndarray: ...

    @abstractmethod
    def residual(self, law: Law, rate: float, count: int) -> np.ndarray: ...

    @abstractmethod
    def split_sum(self, law: Law, rate: float, terms: np.ndarray) -> np.ndarray:
        """sum_ij split[i, j] terms[i, j]."""

    def sometimes(self, law: Law | None, chance: float) -> np.ndarray:
        """The transform of a stage that happens with this probability."""
        return (
            (1 - chance) * self.one + chance * self.transform(law) if law and chance else self.one
        )


class MomentSeries(TransformAlgebra):
    """E exp(-s X) as the power series in -s whose coefficients are E X^k / k!."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.one, self.s = np.eye(1, order + 1)[0], -np.eye(1, order + 1, 1)[0]

    def times(self, left: np.ndarray, right: np.ndarray, by: Operation = np.multiply) -> np.ndarray:
        orders = range(self.order + 1)
        parts = [sum(by(left[..., a], right[..., k - a]) for a in range(k + 1)) for k in orders]
        return np.stack(parts, axis=-1)

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        parts = [np.linalg.inv(matrix[..., 0].T).T]
        for k in range(1, self.order + 1):
            parts.append(-parts[0] @ sum(matrix[..., a] @ parts[k - a] for a in range(1, k + 1)))
        return np.stack(parts, axis=-1)

    def transform(self, law: Law) -> np.ndarray:
        """An infinite moment is left out: callers ask only for moments that do not need it."""
        orders = range(self.order + 1)
        return np.array(
            [law.moment(k) / math.factorial(k) if k < law.tail_index else 0 for k in orders]
        )

    def _shifts(self, rate: float, count: int) -> np.ndarray:
        """x^a / a! P_j(rate x) = shifts[j, a] P_(j + a)(rate x)."""
        orders = np.arange(1, self.order + 1)
        factors = (np.arange(count)[:, None] + orders) / (orders * rate)
        return np.cumprod(np.hstack([np.ones((count, 1)), factors]), axis=1)

    def weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        plain = law.poisson_weights(rate, count + self.order)
        return (
            self._shifts(rate, count) * plain[np.arange(count)[:, None] + np.arange(self.order + 1)]
        )

    def residual(self, law: Law, rate: float, count: int) -> np.ndarray:
        """Repeated tail sums of the plain weights: from their end, if that is in reach."""
        reach = law.poisson_reach(rate, degree=self.order + 1)
        in_reach = reach <= max(20 * count, 20_000)
        column, columns = law.poisson_weights(rate, max(reach, count) if in_reach else count), []
        for total in self.transform(law):
            later = np.append(np.cumsum(column[:0:-1])[::-1], 0.0)
            column = (later if in_reach else total - np.cumsum(column)) / rate
            columns.append(column[:count])
        return np.stack(columns, axis=-1)

    def split_sum(self, law: Law, rate: float, terms: np.ndarray) -> np.ndarray:
        before, after, _ = terms.shape
        plain = law.poisson_weights(rate, before + after + self.order)
        index = (
            np.arange(before)[:, None, None] + np.arange(after)[:, None] + np.arange(self.order + 1)
        )
        split = self._shifts(rate, after) * plain[index + 1] / rate
        return self.times(split, terms).sum(axis=(0, 1))


class TransformValues(TransformAlgebra):
    """E exp(-s X) at each of a vector of s with Re s > 0.

    With B(x) and B_s(y) the generating functions of the plain and the discounted weights, that
    of `split` is (B(x) - B_s(y)) / (s + rate (x - y)), and `residual` is the case y = 1. Their
    coefficients come from a discrete Fourier transform, since either recursion is unstable for
    some s.
    """

    def __init__(self, s: np.ndarray) -> None:
        self.one, self.s = np.ones(len(s), complex), s
        self._transforms: dict[int, np.ndarray] = {}

    def times(self, left: np.ndarray, right: np.ndarray, by: Operation = np.multiply) -> np.ndarray:
        if by is np.multiply:
            return left * right
        return np.moveaxis(by(np.moveaxis(left, -1, 0), np.moveaxis(right, -1, 0)), 0, -1)

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrix, -1, 0)), 0, -1)

    def transform(self, law: Law) -> np.ndarray:
        if id(law) not in self._transforms:
            self._transforms[id(law)] = law.transform(self.s)
        return self._transforms[id(law)]

    def weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        return law.poisson_weights(rate, count, self.s).T

    def residual(self, law: Law, rate: float, count: int) -> np.ndarray:
        x, undamp, plain = _circle(law, rate, count, 8)
        values = np.fft.fft(plain / undamp)[:, None] - self.transform(law)
        values /= self.s - rate * (1 - x[:, None])
        return np.fft.ifft(values, axis=0)[:count] * undamp[:count, None]

    def split_sum(self, law: Law, rate: float, terms: np.ndarray) -> np.ndarray:
        before, after, _ = terms.shape
        plain = law.poisson_weights(rate, before + after)
        bound = np.abs(terms).max(axis=2) * plain[np.arange(before)[:, None] + np.arange(after) + 1]
        matters = bound > 1e-18 * rate
        if not matters.any():
            return 0 * self.one
        before, after = (np.flatnonzero(matters.any(axis=axis))[-1] + 1 for axis in (1, 0))
        (x, undamp_x, plain), (y, undamp_y, _) = (_circle(law, rate, n, 3) for n in (before, after))
        first = np.fft.fft(plain / undamp_x)[:, None]
        seconds = np.fft.fft(self.weights(law, rate, len(y)).T / undamp_y)
        gap, undamp = rate * (x[:, None] - y), np.outer(undamp_x[:before], undamp_y[:after])
        total = 0 * self.one
        for n, s in enumerate(self.s):
            rows = np.fft.ifft((first - seconds[n]) / (s + gap))[:, :after]
            split = np.fft.ifft(rows, axis=0)[:before]
            total[n] = (split * undamp * terms[:before, :after, n]).sum()
        return total


class MassAtZero(TransformValues):
    """The limit of large s: the probability that a duration is zero."""

    def __init__(self) -> None:
        super().__init__(np.array([1e150 + 0j]))

    def transform(self, law: Law) -> np.ndarray:
        return law.mass_at_zero * self.one

    def weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        return np.eye(count, 1) * self.transform(law)

    def residual(self, law: Law, rate: float, count: int) -> np.ndarray:
        return np.zeros((count, 1), complex)

    def split_sum(self, law: Law, rate: float, terms: np.ndarray) -> np.ndarray:
        return 0 * self.one


def _circle(
    law: Law, rate: float, count: int, oversampling: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """TransformValues on a circle, the inverse powers of its radius, and as many plain weights.

    The radius is as near 1 as the weights beyond the last allow, which alias onto the first.
    """
    from scipy.fft import next_fast_len

    reach = law.useful_count(rate, 1e-17)
    size = next_fast_len(max(count, min(reach, oversampling * count), 8))
    plain = law.poisson_weights(rate, size)
    left_out = 0.0 if size >= reach else max(1 - plain.sum(), 0) + 1e-15
    damping = math.log(max(left_out / 1e-17, 1)) / size
    steps = np.arange(size)
    return np.exp(-damping - 2j * np.pi * steps / size), np.exp(damping * steps), plain
