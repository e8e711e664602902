"""The law of a duration that is known through its Laplace-Stieltjes transform."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from bmapq.analytic.distribution import TIE, DurationDistribution, Estimates
from bmapq.analytic.inversion import Inverse, breakpoints_of, periods_of
from bmapq.analytic.inversion.landmarks import lattice_step
from bmapq.analytic.inversion.quantile import quantile
from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError, Queue
from bmapq.model.errors import TinyTailError
from bmapq.model.laws.atoms import Atoms

_USUAL, _FINE = 1e-9, 1e-13
"""The absolute errors that inversion aims at: for most values, and for far tails."""

_MANY_KINKS, _SLACK = 100, 100.0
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
    def _transform(self, s: np.ndarray, tolerance: float = _FINE) -> np.ndarray:
        """Accurate enough for an inversion to that tolerance."""

    @abstractmethod
    def _mass_at_zero(self) -> float: ...

    @property
    def _slack(self) -> float:
        """The multiple of the usual error to settle for, once a range has become expensive."""
        return _SLACK if len(breakpoints_of(self._queue)) > _MANY_KINKS else 1.0

    @property
    def _most_points(self) -> int:
        """The budget for a value that would otherwise be refused."""
        return self._budget

    @cached_property
    def _longest(self) -> float:
        """A time beyond which the tail is zero."""
        return np.inf

    @abstractmethod
    def _atoms(self) -> Atoms:
        """Atoms that are known without inversion."""

    @cached_property
    def _jumps(self) -> Atoms:
        """The atoms to take out before inverting; on a coarse lattice inversion finds them all."""
        breakpoints = breakpoints_of(self._queue)
        if not len(breakpoints) or breakpoints[-1] <= _FEW_CELLS * (lattice_step(breakpoints) or 0):
            return Atoms()
        return self._atoms()

    @cached_property
    def _atom(self) -> float:
        mass = self._mass_at_zero()
        return mass if mass > 1e-15 else 0.0

    def _inverse(self, tolerance: float, slack: float, budget: int) -> Inverse:
        return Inverse(
            lambda s: (1 - self._transform(s, tolerance)) / s,
            breakpoints=breakpoints_of(self._queue),
            periods=periods_of(self._queue),
            tolerance=tolerance,
            budget=budget,
            slack=slack,
            drops=self._jumps,
        )

    @cached_property
    def _last_resort(self) -> Inverse:
        """For a point on a kink, where the error falls only as one over the number of terms."""
        return self._inverse(_USUAL, WORST_CDF_ERROR / _USUAL, self._most_points)

    def _tail(self, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        if tolerance not in self._inverses:
            slack = self._slack if tolerance == _USUAL else 1.0
            self._inverses[tolerance] = self._inverse(tolerance, slack, self._budget)
        values, errors = np.zeros(len(x)), np.zeros(len(x))
        inside = (x > 0) & (x <= self._longest)
        if inside.any():
            values[inside], errors[inside] = self._inverses[tolerance](x[inside])
        if not x.all():
            values[x == 0] = 1 - self._atom
        return values, errors

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        tails, errors = self._tail(x, _USUAL)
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
            tails[far], errors[far] = self._tail(x[far], _FINE)
            values, allowed = tails, np.minimum(WORST_CDF_ERROR, WORST_RELATIVE_ERROR * tails)
        for point, value, error in zip(
            *(a[errors > allowed] for a in (x, values, errors)), strict=True
        ):
            name = f"{self._name}.{statistic}:{point:g}"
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
        tolerance = _USUAL if min(below, above) > 30 * _FAR else _FINE

        def cdf(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            tails, errors = self._tail(x, tolerance)
            return 1 - tails, errors

        scale = self.mean() if self._is_finite(1) else self._queue.service.mean
        value, error = quantile(cdf, below, 1.0137 * scale)
        if error > WORST_RELATIVE_ERROR * value:
            raise NoAnswerError(
                f"{self._name}.quantile:{below:.15g} is {value:.6g} within {error:.1e}: inversion "
                "is not accurate enough there to say more"
            )
        return Value(float(value), error)
