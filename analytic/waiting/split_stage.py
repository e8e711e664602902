"""A stage X that a customer joins after a time t, when both what came before and after matter.

With a(t) = sum_i a_i Poisson(i; rate t) the rate of joining, and b(u) = sum_j b_j Poisson(j; rate'
u) the transform of what follows the stage when u of it is left, the customers' transform is

    E int_0^X a(t) b(X - t) exp(-s (X - t)) dt.

Summed term by term this costs the product of the numbers of ticks. But for a = exp(-x t) and
b = exp(-y u) it is a divided difference of the law's transform h,

    K(x, s + y) = (h(x) - h(s + y)) / (s + y - x),

and a few exponents x stand in for all: as many as a phase-type law has phases, some dozens for
a smooth density, and about five times the root of its ticks for a fixed time.
"""

import math
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.embedded.transforms import MomentSeries, TransformValues, circle
from bmapq.model import Law

_SPACING = 0.35
"""The distance between sampled exponents, as a share of that from the circle to the axis."""


@dataclass(frozen=True)
class Exponentials:
    """To the law, a(t) is as good as sum_p (projection @ a)[p] exp(-exponents[p] t)."""

    exponents: np.ndarray
    transforms: np.ndarray
    projection: np.ndarray

    @classmethod
    def fitted(cls, law: Law, rate: float, ticks: int) -> "Exponentials":
        """Cauchy's formula gives a(t) as a sum over a circle of exponents; keep the rows of K
        that span the others.

        K is analytic in its second argument, so a fit on the imaginary axis holds right of it.
        """
        x, undamp, weights = circle(law, rate, ticks, least_damping=1.0)
        h = np.fft.fft(weights / undamp)
        frequencies = _graded(rate, x[0].real)
        steps = np.rint(frequencies[frequencies < np.pi * rate] / rate * len(x) / (2 * np.pi))
        sample = np.unique(np.append(steps, -steps).astype(int) % len(x))
        y = 1j * np.append(frequencies[1:], -frequencies[1:])
        at_y = law.transform(y)

        def kernel(rows: np.ndarray | slice, columns: list[int] | slice) -> np.ndarray:
            """K, scaled so that its rounding error is about the same everywhere."""
            left, right = x[rows, None], y[columns]
            scale = np.sqrt(np.abs(left)) * np.sqrt(np.abs(right) + x[0].real)
            return (h[rows, None] - at_y[columns]) / (right - left) * scale

        rows, columns = _cross(kernel(sample, slice(None)), 4e-16 * (3 + math.sqrt(len(x))))
        chosen = sample[rows]
        shares = np.linalg.solve(kernel(chosen, columns).T, kernel(slice(None), columns).T)
        shares *= np.sqrt(np.abs(x[chosen, None]) / np.abs(x))
        return cls(x[chosen], h[chosen], np.fft.ifft(shares)[:, :ticks] * undamp[:ticks])

    def split_values(
        self, algebra: TransformValues, law: Law, rate: float, a: np.ndarray, b: np.ndarray
    ) -> np.ndarray:
        """For a[i, n] and b[n, j, s] with b's `rate`, summed over n."""
        count, points = b.shape[1:]
        terms = (self.projection @ a @ b.reshape(len(b), -1)).reshape(-1, count, points)
        shifts, undamp, _ = circle(law, rate, count, oversampling=4)
        at_y = np.fft.fft(algebra.kept_weights(law, rate, len(shifts)).T / undamp)
        y = algebra.s[:, None] + shifts
        total = 0 * algebra.one
        for x, at_x, term in zip(self.exponents, self.transforms, terms, strict=True):
            shares = np.fft.ifft(term.T * undamp[:count], len(shifts))
            total += np.einsum("sk,sk->s", shares, (at_x - at_y) / (y - x))
        return total


def split_moments(
    algebra: MomentSeries, law: Law, rate: float, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """For a[i, n] and b[n, j, order] with the same rate; at s = 0 only i + j matters."""
    count = b.shape[1]
    weights = law.poisson_weights(rate, len(a) + count + algebra.order)[1:] / rate
    joined = np.array([np.correlate(weights, column, "valid") for column in a.T])
    index = np.arange(count)[:, None] + np.arange(algebra.order + 1)
    return algebra.times(algebra.shifts(rate, count) * joined[:, index], b).sum(axis=(0, 1))


def _graded(rate: float, gap: float) -> np.ndarray:
    """Frequencies from 0 on, dense where the circle comes within `gap` of the axis."""
    points = [0.0]
    while (last := points[-1]) < 50 * rate:
        points.append(last + _SPACING * (gap + last * min(last / (2 * rate), 0.5)))
    return np.array(points)


def _cross(matrix: np.ndarray, tolerance: float) -> tuple[list[int], list[int]]:
    """The pivots of Gaussian elimination with complete pivoting, in place, down to `tolerance`."""
    rows: list[int] = []
    columns: list[int] = []
    while len(rows) < min(matrix.shape):
        row, column = divmod(int(np.abs(matrix.view(float)).argmax()) // 2, matrix.shape[1])
        if rows and abs(matrix[row, column]) < tolerance:
            break
        rows.append(row)
        columns.append(column)
        matrix -= np.outer(matrix[:, column], matrix[row] / matrix[row, column])
    return rows, columns
