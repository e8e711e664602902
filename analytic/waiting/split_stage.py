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

_DENSITIES = (4, 16, 64, 128)
"""Of samples on the contour. The last serves a fixed time of some 250 ticks."""

_CONTOUR_ROUNDING, _WORST_MISS = 1e-15, 100
"""The rounding of K for each unit of density, and the multiple of it by which a fit may miss."""


@dataclass(frozen=True)
class Exponentials:
    """To the law, a(t) is as good as sum_p (projection @ a)[p] exp(-exponents[p] t)."""

    exponents: np.ndarray
    transforms: np.ndarray
    projection: np.ndarray

    @classmethod
    def fitted(cls, law: Law, rate: float, ticks: int) -> "Exponentials":
        """With exponents on the circle of `_Kernel`.

        K is analytic in its second argument, so a fit on the imaginary axis holds right of it.
        """
        kernel = _Kernel(law, rate, ticks)
        frequencies = _graded(rate, kernel.gap)[1:]
        columns = kernel.at(1j * np.append(frequencies, -frequencies))
        return kernel.spanned_by(*kernel.pivots(kernel.sample, columns, kernel.rounding))

    @classmethod
    def fitted_outside(cls, law: Law, rate: float, ticks: int) -> "Exponentials | None":
        """With exponents on `_contour`, for a second argument inside it; None if it takes too many.

        The contour is sampled ever more densely, until the fit also holds between the samples.
        """
        kernel = _Kernel(law, rate, ticks)
        for density in _DENSITIES:
            points = _contour(rate, kernel.gap, density)
            candidates, columns, checks = (kernel.at(points[first::3]) for first in range(3))
            rounding = _CONTOUR_ROUNDING * density
            rows, columns = kernel.pivots(candidates, columns, rounding)
            shares = kernel.shares(kernel.sample, rows, columns)
            missed = shares.T @ kernel(rows, checks) - kernel(kernel.sample, checks)
            if np.abs(missed).max() < _WORST_MISS * rounding:
                return kernel.spanned_by(rows, columns)
        return None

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


class _Kernel:
    """K between two sets of points, scaled so that its rounding is about the same everywhere.

    A set of points is an array of two rows: the points, and the law's transform at them. Cauchy's
    formula gives a(t) as a sum over a circle of exponents, which comes within `gap` of the axis.
    A fit writes the rows of K on that circle as sums of a few rows; `sample` stands for them all.
    """

    def __init__(self, law: Law, rate: float, ticks: int) -> None:
        x, undamp, weights = circle(law, rate, ticks, least_damping=1.0)
        self._law, self._undamp, self.gap = law, undamp[:ticks], float(x[0].real)
        self._circle = np.array([x, np.fft.fft(weights / undamp)])
        self.rounding = 4e-16 * (3 + math.sqrt(len(x)))
        frequencies = _graded(rate, self.gap)
        steps = np.rint(frequencies[frequencies < np.pi * rate] / rate * len(x) / (2 * np.pi))
        self.sample = self._circle[:, np.unique(np.append(steps, -steps).astype(int) % len(x))]

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.array([points, self._law.transform(points)])

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (x, at_x), (y, at_y) = rows[:, :, None], columns
        return (at_x - at_y) / (y - x) * (self._scale(x) * self._scale(y))

    def pivots(
        self, rows: np.ndarray, columns: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows that span the others to that tolerance, and as many columns to fit them on."""
        chosen_rows, chosen_columns = _cross(self(rows, columns), tolerance)
        return rows[:, chosen_rows], columns[:, chosen_columns]

    def shares(self, wanted: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """[p, k]: how much of row p it takes to make the wanted row k."""
        return np.linalg.solve(self(rows, columns).T, self(wanted, columns).T)

    def spanned_by(self, rows: np.ndarray, columns: np.ndarray) -> Exponentials:
        shares = self.shares(self._circle, rows, columns)
        shares *= self._scale(rows[0, :, None]) / self._scale(self._circle[0])
        projection = np.fft.ifft(shares)[:, : len(self._undamp)] * self._undamp
        return Exponentials(rows[0], rows[1], projection)

    def _scale(self, points: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(points) + self.gap)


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


def _contour(rate: float, gap: float, density: float) -> np.ndarray:
    """Points around all discs |x - s - rate| <= rate with Re s, Im s >= 0 and |s| <= 2 rate.

    The curve follows the imaginary axis from 0 to 2 rate i, bends away in two parabolas, and is
    closed by a half circle. Points crowd towards 0, where a long tail makes a transform rough.
    On the axis, where a fixed time makes it oscillate, every third is `rate / density` apart.
    """
    radius, finest = 3.3, gap / rate

    def side(way: int) -> list[complex]:
        points, height = [], way * _SPACING * finest / 6
        while abs(height - 1) < radius:
            depth = (max(abs(height - 1) - 1, 0) / (radius - 1)) ** 2
            points.append(complex(depth, height))
            apart = min(_SPACING * (finest + abs(height)), 1 / density + _SPACING * depth)
            height += way * apart / 3
        return points

    closing = 1 + 1j + radius * np.exp(1j * np.pi * np.linspace(0.48, -0.48, 60))
    return rate * np.concatenate([side(-1)[::-1], side(1), closing])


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
        matrix[row] = matrix[:, column] = 0  # Their rounding must not become a second pivot.
    return rows, columns
