"""The law of a duration that is known through its Laplace-Stieltjes transform."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.distribution import TIE, Distribution, Estimates
from bmapq.analytic.inversion import Inverse, breakpoints_of, periods_of
from bmapq.analytic.inversion.landmarks import sums_up_to
from bmapq.analytic.value import Value
from bmapq.model import InputError, NoAnswerError, Queue

_USUAL, _FINE = 1e-9, 1e-13
"""The absolute errors that inversion aims at: for most values, and for far tails."""

_FAR = 1e-4
WORST_CDF_ERROR = 1e-6
WORST_RELATIVE_ERROR = 5e-4


class InvertedDistribution(Distribution):
    """A duration in a queue. A value that inversion cannot pin down is refused."""

    _budget = 10_000
    """About the most values of the transform to spend on one range of times."""

    def __init__(self, name: str, queue: Queue) -> None:
        super().__init__(name)
        self._queue = queue
        self._inverses: dict[float, Inverse] = {}

    def transform(self, s: ArrayLike) -> Any:
        """E exp(-s X), for Re s > 0."""
        points = np.asarray(s)
        if not (points.real > 0).all():
            raise InputError("must have a positive real part", "s")
        values = self._transform(points.astype(complex).ravel()).reshape(points.shape)
        return (values if np.iscomplexobj(points) else values.real)[()]

    @abstractmethod
    def _transform(self, s: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _mass_at_zero(self) -> float: ...

    @cached_property
    def _atom(self) -> float:
        mass = self._mass_at_zero()
        return mass if mass > 1e-15 else 0.0

    def _tail(self, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        if tolerance not in self._inverses:
            self._inverses[tolerance] = Inverse(
                lambda s: (1 - self._transform(s)) / s,
                breakpoints=breakpoints_of(self._queue),
                periods=periods_of(self._queue),
                tolerance=tolerance,
                budget=self._budget,
            )
        values, errors = np.zeros(len(x)), np.zeros(len(x))
        if x.any():
            values[x > 0], errors[x > 0] = self._inverses[tolerance](x[x > 0])
        if not x.all():
            values[x == 0] = 1 - self._atom
        return values, errors

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        tails, errors = self._tail(x, _USUAL)
        if statistic == "cdf":
            values, allowed = 1 - tails, np.full(len(x), WORST_CDF_ERROR)
            if not x.all():
                values[x == 0] = self._atom
        else:
            far = tails < _FAR
            tails[far], errors[far] = self._tail(x[far], _FINE)
            values, allowed = tails, np.minimum(WORST_CDF_ERROR, WORST_RELATIVE_ERROR * tails)
        for point, value, error in zip(
            *(a[errors > allowed] for a in (x, values, errors)), strict=True
        ):
            name = f"{self._name}.{statistic}:{point:g}"
            if value < 1e3 * error < 1e-6:
                raise NoAnswerError(
                    f"{name} is below {max(value, 0) + error:.1e}, too small for inversion to give "
                    "three digits; the cdf there is 1 to that accuracy"
                )
            raise NoAnswerError(
                f"{name} is {value:.8g} within {error:.1e}, short of the accuracy promised: the "
                "distribution has kinks or jumps too close to that point"
            )
        return values, errors

    def _quantile(self, below: float, above: float) -> Value:
        if self._atom >= below * (1 - TIE):
            return Value(0.0)
        tolerance = _USUAL if min(below, above) > 30 * _FAR else _FINE

        def search(shift: float, low: float, high: float) -> float:
            """The least x whose tail, moved by `shift` times its error, is at most `above`."""
            while high - low > 1e-11 * high:
                grid = np.linspace(low, high, 10)
                tails, errors = self._tail(grid[-2:0:-1], tolerance)
                reached = (tails + shift * errors)[::-1] <= above * (1 + TIE)
                index = int(reached.argmax()) if reached.any() else len(reached)
                low, high = grid[index], grid[index + 1]
            return high

        low, high = self._bracket(above, tolerance)
        least = search(-1, low, high)
        if self._is_jump(least, tolerance):
            corners = np.asarray(sums_up_to(np.asarray(breakpoints_of(self._queue)), 1.01 * least))
            near = corners[np.abs(corners - least) < 1e-8 * least]
            return Value(float(near[0]) if near.size else least, 1e-8 * least)
        value, most = search(0, least, high), search(1, least, high)
        if most - least > WORST_RELATIVE_ERROR * value:
            raise NoAnswerError(
                f"{self._name}.quantile:{below:.15g} lies between {least:.6g} and {most:.6g}: "
                "inversion is not accurate enough there to say where"
            )
        return Value(value, most - least)

    def _is_jump(self, x: float, tolerance: float) -> bool:
        (after, before), errors = self._tail(x * np.array([1, 1 - 1e-10]), tolerance)
        return bool(before - after > 1e-8 + 100 * errors.sum())

    def _bracket(self, above: float, tolerance: float) -> tuple[float, float]:
        """A range, a third to the whole of its upper end, that holds the quantile."""

        def passed(x: float) -> bool:
            tail, error = self._tail(np.array([x]), tolerance)
            if error[0] > above / 100:
                raise NoAnswerError(
                    f"a tail of {above:.1e} of {self._name} is beyond inversion, whose error is "
                    f"{error[0]:.1e} there"
                )
            return bool(tail[0] <= above)

        scale = self.mean() if self._is_finite(1) else self._queue.service.mean
        high = 1.0137 * scale * max(1.0, -1.5 * np.log(above))
        while not passed(high):
            high *= 2.99
        for _ in range(60):
            if not passed(high / 2.99):
                return high / 2.99, high
            high /= 2.99
        raise NoAnswerError(
            f"this quantile of {self._name} is below {high:.1e}, too near 0 to find"
        )
