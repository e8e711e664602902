"""Any frozen, non-negative `scipy.stats` distribution as a law."""

import math
import numbers
import reprlib
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError, NoAnswerError
from bmapq.model.laws.atoms import Atoms
from bmapq.model.laws.base import Law
from bmapq.model.laws.discrete import AtomicLaw, Deterministic
from bmapq.model.laws.measure import Measure
from bmapq.model.laws.measured import DensityLaw

_MOST_ATOMS = 2**20


def as_law(value: Any, key: str = "") -> Law:
    """A law itself, a time as a fixed duration, or a frozen `scipy.stats` distribution's law."""
    if isinstance(value, Law):
        return value
    if isinstance(value, str | numbers.Real):
        fixed = Deterministic(checks.time(key, value, checks.non_negative))
        checks.store(fixed, bare=True)
        return fixed
    if not all(hasattr(value, name) for name in ("support", "sf", "rvs", "mean")):
        raise InputError(
            "must be a law, such as Exponential(mean=1), a time, or a frozen scipy.stats "
            f"distribution, not {reprlib.repr(value)}",
            key,
        )
    try:
        return ScipyLaw(value)
    except InputError as error:
        raise InputError(error.problem, key) from None


@dataclass(frozen=True)
class ScipyLaw(DensityLaw):
    """A frozen `scipy.stats` distribution, continuous or discrete."""

    frozen: Any
    kind = "scipy"

    def __post_init__(self) -> None:
        try:
            low, mean = float(self.frozen.support()[0]), float(self.frozen.mean())
        except TypeError:
            raise InputError("must be frozen with scalar parameters, as in gamma(2.0)") from None
        if not (low >= 0 and 0 < mean < math.inf):
            raise InputError(
                f"must be non-negative with a finite, positive mean; this one starts at {low:g} "
                f"and has mean {mean:g}"
            )
        checks.store(self, mean=mean)
        self._store_spread()

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    @cached_property
    def _lattice(self) -> AtomicLaw | None:
        return _Lattice(self.frozen) if hasattr(self.frozen, "pmf") else None

    @cached_property
    def tail_index(self) -> float:
        """From the slope of the far density, if that is a power: scipy's moments do not say."""
        if self._lattice or not self._unbounded:
            return math.inf
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            logarithms = self.frozen.logpdf(self.mean * np.exp2([40.0, 50.0, 60.0]))
            near, far = -np.diff(logarithms) / (10 * math.log(2)) - 1
        return round(float(far), 6) if abs(far - near) < 1e-3 else math.inf

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return self._lattice.breakpoints if self._lattice else super().breakpoints

    @property
    def mass_at_zero(self) -> float:
        return self._lattice.mass_at_zero if self._lattice else 0.0

    @property
    def point_masses(self) -> Atoms:
        return self._lattice.point_masses if self._lattice else Atoms()

    def _moment(self, order: int) -> float:
        if order == 1:
            return self.mean
        if self._lattice:
            return self._lattice.moment(order)
        horizon = self._horizon(1e-20, order)
        measure = self._measure(1e-20, order) if horizon < math.inf else self._measure(1e-300, 0)
        points, masses = measure.nodes(np.arange(len(measure.starts)))
        moment = float(masses @ (measure.offset + measure.span * points) ** order)
        if horizon == math.inf:  # The rest of a power tail, in closed form.
            if self.tail_index == math.inf:
                raise NoAnswerError(f"moment {order} of this law lies too far out in its tail")
            end = measure.offset + measure.span
            rest = math.exp(self.frozen.logpdf(end) + (order + 1) * math.log(end))
            moment += rest / (self.tail_index - order)
        return moment

    def _horizon(self, floor: float, degree: int) -> float:
        if self._lattice:
            return self._lattice._horizon(floor, degree)
        return super()._horizon(floor, degree)

    def _measure(self, floor: float, degree: int) -> Measure:
        if self._lattice:
            return self._lattice._measure(floor, degree)
        return super()._measure(floor, degree)

    def _density(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.frozen.pdf(x))

    def _survival(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.frozen.sf(x))

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < self.mean, self.frozen.cdf(x), 1 - self.frozen.sf(x))

    @cached_property
    def _tail_table(self) -> tuple[np.ndarray, np.ndarray]:
        """By x f(x), since many of scipy's survival functions are 1 - cdf and end in noise."""
        ratios = self._tail_ratios()
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ratios, np.log(self.mean * ratios) + self.frozen.logpdf(self.mean * ratios)


class _Lattice(AtomicLaw):
    """The atoms of a discrete scipy distribution, up to where their probabilities underflow."""

    def __init__(self, frozen: Any) -> None:
        low, high = (float(end) for end in frozen.support())
        listed = getattr(getattr(frozen, "dist", frozen), "xk", None)
        if listed is not None:
            times, masses = listed - listed[0] + low, getattr(frozen, "dist", frozen).pk
        else:
            count = 64
            while low + count <= high and (frozen.pmf(low + count) or low + count < frozen.mean()):
                count *= 2
                if count > _MOST_ATOMS:
                    raise InputError(f"has more than the limit of {_MOST_ATOMS:,} atoms")
            times = low + np.arange(count)
            masses = frozen.pmf(times)
        self._atoms = times[masses > 0].astype(float), masses[masses > 0]

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return self._atoms
