"""The law of a duration that is known through its Laplace-Stieltjes transform."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bmapq.analytic.distribution import TIE, DurationDistribution, Estimates
from bmapq.analytic.inversion import Inverse, breakpoints_of, periods_of
from bmapq.analytic.inversion.landmarks import lattice_step
from bmapq.analytic.inversion.quantile import quantile
from bmapq.analytic.inversion.series import Estimate
from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError, Queue
from bmapq.model.errors import TinyTailError
from bmapq.model.laws.atoms import Atoms
from bmapq.progress import task

USUAL, FINE = 1e-9, 1e-13
"""The absolute errors that inversion aims at: for most values, and for far tails."""

SHARED = 1e-10
"""What one inversion is laid out for, so that it serves the cdf and all quantiles to 99.9%."""

_MANY_KINKS, SLACK = 100, 100.0
"""No series resolves the kinks of a long list of samples, so it settles for a larger error."""

_FEW_CELLS = 100
_FAR = 1e-4
WORST_CDF_ERROR = 1e-6
WORST_RELATIVE_ERROR = 5e-4


class InvertedDistribution(DurationDistribution):
    """A duration in a queue. A value that inversion cannot pin down is refused."""

    _budget = 10_000
    """About the most values of the transform to spend on one range of times."""

    def __init__(self, name: str, queue: Queue) -> None:
        super().__init__(name)
        self._queue = queue
        self._inverses: dict[float, Inverse] = {}

    @abstractmethod
    def _transform(self, s: np.ndarray, tolerance: float = FINE) -> np.ndarray:
        """Accurate enough for an inversion to that tolerance."""

    @abstractmethod
    def _mass_at_zero(self) -> float: ...

    @abstractmethod
    def _atoms(self) -> Atoms:
        """Atoms that are known without inversion."""

    @cached_property
    def _stages(self) -> Queue:
        """The queue with only those stages that can be part of the duration."""
        return replace(self._queue, idle=replace(self._queue.idle, keep_alive=None))

    @cached_property
    def _breakpoints(self) -> np.ndarray:
        return breakpoints_of(self._stages)

    @property
    def _slack(self) -> float:
        """The multiple of the usual error to settle for, once a range has become expensive."""
        return SLACK if len(self._breakpoints) > _MANY_KINKS else 1.0

    @property
    def _most_points(self) -> int:
        """The budget for a value that would otherwise be refused."""
        return self._budget

    @cached_property
    def _longest(self) -> float:
        """A time beyond which the tail is zero."""
        return np.inf

    @cached_property
    def _jumps(self) -> Atoms:
        """The atoms to take out before inverting; on a coarse lattice inversion finds them all."""
        points = self._breakpoints
        if not len(points) or points[-1] <= _FEW_CELLS * (lattice_step(points) or 0):
            return Atoms()
        return self._atoms()

    @cached_property
    def _atom(self) -> float:
        mass = self._mass_at_zero()
        return mass if mass > 1e-15 else 0.0

    def _inverse(
        self,
        tolerance: float,
        transform: Callable[[np.ndarray], np.ndarray] | None = None,
        **changes: Any,
    ) -> Inverse:
        """Of the tail, or of a part of it that has this `transform`."""
        settings: dict[str, Any] = {
            "breakpoints": self._breakpoints,
            "periods": periods_of(self._stages),
            "budget": self._budget,
            "slack": self._slack if tolerance > FINE else 1.0,
            "drops": self._jumps,
        }
        transform = transform or (lambda s: (1 - self._transform(s, tolerance)) / s)
        return Inverse(transform, tolerance=tolerance, **(settings | changes))

    @cached_property
    def _last_resort(self) -> Inverse:
        """For a point on a kink, where the error falls only as one over the number of terms."""
        return self._inverse(USUAL, slack=WORST_CDF_ERROR / USUAL, budget=self._most_points)

    def _invert(self, x: np.ndarray, tolerance: float, against: float | None) -> Estimate:
        """The tail at positive times; see `Inverse` for the other arguments."""
        design = SHARED if tolerance >= SHARED else FINE
        if design not in self._inverses:
            self._inverses[design] = self._inverse(design)
        with task(f"inverting the transform of the {self._name}"):
            return self._inverses[design](x, tolerance=tolerance, against=against)

    def _tail(self, x: np.ndarray, tolerance: float, against: float | None = None) -> Estimate:
        values, errors = np.zeros(len(x)), np.zeros(len(x))
        inside = (x > 0) & (x <= self._longest)
        if inside.any():
            values[inside], errors[inside] = self._invert(x[inside], tolerance, against)
        if not x.all():
            values[x == 0] = 1 - self._atom
        return values, errors

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        tails, errors = self._tail(x, USUAL)
        for index in np.argsort(-x):
            if errors[index] > WORST_CDF_ERROR and self._most_points > self._budget:
                tails[index], errors[index] = self._last_resort(x[index])
                if errors[index] > WORST_CDF_ERROR:
                    break
        if statistic == "cdf":
            values, allowed = 1 - tails, np.full(len(x), WORST_CDF_ERROR)
            if not x.all():
                values[x == 0] = self._atom
        else:
            far = tails < _FAR
            tails[far], errors[far] = self._tail(x[far], FINE)
            values, allowed = tails, np.minimum(WORST_CDF_ERROR, WORST_RELATIVE_ERROR * tails)
        for index in np.flatnonzero(errors > allowed)[:1]:
            name, value, error = (
                f"{self._name}.{statistic}:{x[index]:g}",
                values[index],
                errors[index],
            )
            if value < 1e-9 and error < 1e-12:
                raise TinyTailError(name, max(value, 0) + error)
            raise NoAnswerError(
                f"{name} is {value:.8g} within {error:.1e}, short of the accuracy promised: the "
                "distribution has kinks or jumps too close to that point"
            )
        return values, errors

    def _quantile(self, below: float, above: float) -> Value:
        if self._atom >= below * (1 - TIE):
            return Value(0.0)
        tolerance = min(USUAL, max(FINE, 1.001e-7 * min(below, above)))
        scale = 1.0137 * (self.mean() if self._is_finite(1) else self._queue.service.mean)

        def search(tail: Callable[[np.ndarray], Estimate]) -> tuple[float, float]:
            def cdf(x: np.ndarray) -> Estimate:
                tails, errors = tail(x)
                return 1 - tails, errors

            return quantile(cdf, below, scale)

        value, error = search(lambda x: self._tail(x, tolerance, above))
        if error > WORST_RELATIVE_ERROR * value and self._most_points > self._budget:
            finer = self._inverse(SHARED, budget=self._most_points // 4)
            again = search(lambda x: finer(x, against=above))
            value, error = min((value, error), again, key=lambda found: found[1])
        if error > WORST_RELATIVE_ERROR * value:
            raise NoAnswerError(
                f"{self._name}.quantile:{below:.15g} is {value:.6g} within {error:.1e}: inversion "
                "is not accurate enough there to say more"
            )
        return Value(float(value), error)
