"""Two ways to hold the transform of a duration along a last axis: at points, or by its moments.

Recursions are written once, against `TransformAlgebra`. Besides E exp(-s X), they need the
uniformization weights of a stage X that a customer joins after a time t, with Poisson(i; x)
written P_i(x):

    weights[j]      = E exp(-s X) P_j(rate X)
    residual[i]     = E int_0^X P_i(rate t) exp(-s (X - t)) dt
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from bmapq.model import Law

Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]


class TransformAlgebra(ABC):
    """`one` and `s` are those two transforms; `degree` is the highest power of X that is met."""

    def __init__(self, one: np.ndarray, s: np.ndarray, degree: int = 0) -> None:
        self.one, self.s, self.degree = one, s, degree
        self._kept: dict[tuple[int, float], np.ndarray] = {}
        self._reaches: dict[tuple[int, float, float], int] = {}

    @abstractmethod
    def times(self, left: np.ndarray, right: np.ndarray, by: Operation = np.multiply) -> np.ndarray:
        """The product; `by` combines coefficients, and must broadcast over a last axis."""

    @abstractmethod
    def invert(self, matrix: np.ndarray) -> np.ndarray:
        """The inverse of a matrix of shape (n, n, algebra)."""

    @abstractmethod
    def transform(self, law: Law) -> np.ndarray: ...

    @abstractmethod
    def weights(self, law: Law, rate: float, count: int) -> np.ndarray: ...

    @abstractmethod
    def residual(self, law: Law, rate: float, count: int) -> np.ndarray: ...

    def kept_weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        """`weights`, for a caller that asks again and again."""
        key = (id(law), rate)
        if len(self._kept.get(key, ())) < count:
            self._kept[key] = self.weights(law, rate, count + count // 2 * (key in self._kept))
        return self._kept[key][:count]

    def reach(self, law: Law, rate: float, floor: float) -> int:
        """How many weights hold all but `floor` of the law's moments."""
        key = (id(law), rate, floor)
        if key not in self._reaches:
            self._reaches[key] = law.useful_count(rate, floor, self.degree)
        return self._reaches[key]

    def sometimes(self, law: Law | None, chance: float) -> np.ndarray:
        """The transform of a stage that happens with this probability."""
        return (
            (1 - chance) * self.one + chance * self.transform(law) if law and chance else self.one
        )


class MomentSeries(TransformAlgebra):
    """E exp(-s X) as the power series in -s whose coefficients are E X^k / k!."""

    def __init__(self, order: int) -> None:
        self.order = order
        super().__init__(np.eye(1, order + 1)[0], -np.eye(1, order + 1, 1)[0], order + 1)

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

    def shifts(self, rate: float, count: int) -> np.ndarray:
        """x^a / a! P_j(rate x) = shifts[j, a] P_(j + a)(rate x)."""
        orders = np.arange(1, self.order + 1)
        factors = (np.arange(count)[:, None] + orders) / (orders * rate)
        return np.cumprod(np.hstack([np.ones((count, 1)), factors]), axis=1)

    def weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        plain = law.poisson_weights(rate, count + self.order)
        return (
            self.shifts(rate, count) * plain[np.arange(count)[:, None] + np.arange(self.order + 1)]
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


class TransformValues(TransformAlgebra):
    """E exp(-s X) at each of a vector of s with Re s > 0.

    With B(x) the generating function of the plain weights, that of `residual` is
    (B(x) - E exp(-s X)) / (s - rate (1 - x)). Its coefficients come from a discrete Fourier
    transform, since either recursion for them is unstable for some s.
    """

    def __init__(self, s: np.ndarray) -> None:
        super().__init__(np.ones(len(s), complex), s)
        self._transforms: dict[int, np.ndarray] = {}

    def times(self, left: np.ndarray, right: np.ndarray, by: Operation = np.multiply) -> np.ndarray:
        return by(left, right)

    def invert(self, matrix: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrix, -1, 0)), 0, -1)

    def transform(self, law: Law) -> np.ndarray:
        return self._both(law)[0]

    def complement(self, law: Law) -> np.ndarray:
        """1 - `transform`, accurate at a small s."""
        return self._both(law)[1]

    def _both(self, law: Law) -> np.ndarray:
        """Each point is computed once, as whichever of the two is the smaller."""
        if id(law) not in self._transforms:
            small = np.abs(self.s) * law.mean < 0.7
            both = self._transforms[id(law)] = np.empty((2, len(self.s)), complex)
            for row, points, function in ((0, ~small, law.transform), (1, small, law.complement)):
                if points.any():
                    both[row, points] = function(self.s[points])
                    both[1 - row, points] = 1 - both[row, points]
        return self._transforms[id(law)]

    def weights(self, law: Law, rate: float, count: int) -> np.ndarray:
        return law.poisson_weights(rate, count, self.s).T

    def residual(self, law: Law, rate: float, count: int) -> np.ndarray:
        x, undamp, plain = circle(law, rate, count)
        values = np.fft.fft(plain / undamp)[:, None] - self.transform(law)
        if not x[0]:  # That difference would lose a small s.
            values[0] = self.complement(law)
        values /= self.s - x[:, None]
        return np.fft.ifft(values, axis=0)[:count] * undamp[:count, None]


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


def circle(
    law: Law, rate: float, count: int, least_damping: float = 0.0, oversampling: int = 8
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `count` coefficients: rate (1 - x) on a circle of x, |x|^-k, and as many plain weights.

    The radius is as near 1 as the weights beyond the last allow, which alias onto the first.
    """
    reach = law.useful_count(rate, 1e-17)
    size = max(count, min(reach, oversampling * count), 8)
    size += -size % 2 ** max(0, size.bit_length() - 3)  # 4, 5, 6 or 7 times a power of 2
    plain = law.poisson_weights(rate, size)
    left_out = 0.0 if size >= reach else max(1 - plain.sum(), 0) + 1e-15
    damping = max(math.log(max(left_out / 1e-17, 1)), least_damping) / size
    exponents = -rate * np.expm1(-damping - 2j * np.pi * np.fft.fftfreq(size))
    return exponents, np.exp(damping * np.arange(size)), plain
