"""Choose the lines, the methods and the number of points that an inversion needs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.inversion.cells import Cells
from bmapq.analytic.inversion.interpolation import InterpolatedSpectrum
from bmapq.analytic.inversion.landmarks import FEW_JUMPS, SNAP, lattice_step, sums_up_to
from bmapq.analytic.inversion.series import Estimate, Series
from bmapq.analytic.inversion.spectrum import FEWEST_CELLS, Spectrum, Transform
from bmapq.model import NoAnswerError
from bmapq.model.laws.atoms import Atoms

_SPAN, _HEADROOM = 3.0, 1.03
_TIMES_AT_ONCE = 256
_SERIES_HANDICAP = 5
_MANY_POINTS = 400
_CLEAR = 10
"""A value is clear of a level that is this many errors away."""


@dataclass(frozen=True)
class _Aim:
    tolerance: float
    against: float | None = None

    def misses(self, values: np.ndarray, errors: np.ndarray, slack: float = 1) -> np.ndarray:
        missed = errors > slack * self.tolerance * np.maximum(1, np.abs(values))
        if self.against is not None:
            missed &= _CLEAR * errors > np.abs(values - self.against)
        return missed


class Inverse:
    """The right-continuous function f whose Laplace transform is given, with error estimates.

    Values of the transform are kept. A call at a time t pays for all of [t / 3, t], so a root
    search that starts from the upper end of its bracket needs few new ones, or none.

    Parameters
    ----------
    transform : callable
        Maps a vector of s with Re s > 0 to an array of shape (len(s), ...).
    breakpoints : array_like
        f is smooth except at 0 and at sums of these, repeats allowed.
    periods : sequence of float, optional
        Of the ripples that f may have; by default taken from the breakpoints.
    ripples : callable, optional
        Given the latest time, maps the periods of further ripples to the times at which they fade.
    tolerance : float
        The aim for error / max(1, |f|). Compare with the errors returned: it can fail.
    slack : float
        Once a range of times has cost many points, this many times the tolerance will do.
    growth : float
        f grows no faster than this power of t.
    budget : int
        About the most points for one method on one range of times.
    drops : Atoms, optional
        Times at which f is known to fall, and by how much. They only speed convergence.
    sparing : bool
        Whether to start with as few values of the transform as the latest time may need.
    dear : bool
        Whether a value takes milliseconds, so that it pays to interpolate between them.
    amplification : float
        The most by which the transform's rounding may be magnified. More takes fewer points.

    Examples
    --------
    >>> values, errors = Inverse(lambda s: 1 / (s + 1))([1.0, 2.0])
    >>> values.round(6).tolist(), bool(errors.max() < 1e-8)
    ([0.367879, 0.135335], True)
    """

    def __init__(
        self,
        transform: Transform,
        *,
        breakpoints: ArrayLike = (),
        periods: Sequence[float] | None = None,
        ripples: Callable[[float], Mapping[float, float]] = lambda _: {},
        tolerance: float = 1e-8,
        slack: float = 1,
        growth: float = 0,
        budget: int = 10_000,
        drops: Atoms | None = None,
        sparing: bool = False,
        dear: bool = False,
        amplification: float = 2000,
    ) -> None:
        self._transform, self.sparing, self.amplification = transform, sparing, amplification
        self.dear, self.drops = dear, drops or Atoms()
        points = np.unique(np.asarray(breakpoints, float))
        self.breakpoints = points[points > 0]
        if periods is None:
            few = len(self.breakpoints) <= 4
            periods = list(self.breakpoints) if few else [float(self.breakpoints.mean())]
        self.periods, self.ripples = periods, ripples
        self.tolerance, self.slack, self.growth, self.budget = tolerance, slack, growth, budget
        self._shape: tuple[int, ...] = ()
        self._windows: list[_Window] = []

    def __call__(
        self, times: ArrayLike, *, tolerance: float | None = None, against: float | None = None
    ) -> Estimate:
        """f and the estimate of its absolute error, each of shape times.shape + (...).

        A looser `tolerance` may be asked for. A search for where f crosses a level gives that as
        `against`: a value is then refined only until its side of the level is certain.
        """
        aim = _Aim(tolerance or self.tolerance, against)
        times = np.asarray(times, float)
        if not np.isfinite(times).all():
            raise ValueError("times must be finite")
        distinct, which = np.unique(times, return_inverse=True)
        found: dict[int, Estimate] = {}
        pending = np.flatnonzero(distinct > 0)
        while len(pending):
            window = self._window(distinct[pending[-1]], against is not None)
            batch = pending[-_TIMES_AT_ONCE:]
            values, errors = window.evaluate(distinct[batch], distinct[batch] >= window.low, aim)
            own = distinct[batch] >= window.low
            right = ~aim.misses(values, errors, window.slack).any(axis=1)
            done = own | (right & (distinct[batch] > window.faded))
            found.update(
                zip(batch[done], zip(values[done], errors[done], strict=True), strict=True)
            )
            pending = np.setdiff1d(pending, batch[done])
        if len(found) < len(distinct) or not found:
            value, error = self._at_zero
            found |= {
                i: (value * (t == 0), error * (t == 0)) for i, t in enumerate(distinct) if t <= 0
            }
        shape = times.shape + self._shape
        values, errors = (np.array([found[i][k] for i in which.ravel().tolist()]) for k in (0, 1))
        return values.reshape(shape), errors.reshape(shape)

    def misses(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Which of the values fall short of the tolerance."""
        return _Aim(self.tolerance).misses(values, errors)

    def columns(self, s: np.ndarray) -> np.ndarray:
        """The transform, with its components laid out along one axis."""
        values = np.asarray(self._transform(s), complex)
        if not np.isfinite(values).all():
            raise NoAnswerError("a Laplace transform overflowed, so it cannot be inverted")
        self._shape = values.shape[1:]
        return values.reshape(len(s), -1)

    @cached_property
    def _at_zero(self) -> Estimate:
        """The initial value theorem: f(0) is the limit of s F(s)."""
        s = np.array([1e40, 1e60], complex)
        near, nearer = (s[:, None] * self.columns(s)).real
        return nearer, np.abs(near - nearer)

    def _window(self, time: float, searching: bool) -> _Window:
        """A new one leaves a search some room to move up."""
        for window in self._windows:
            if window.low <= time <= window.top:
                return window
        self._windows.append(_Window(self, time * (_HEADROOM if searching else 1)))
        return self._windows[-1]


class _Window:
    """One line of transform values, which serves the times up to `top`, and the methods on it."""

    def __init__(self, inverse: Inverse, top: float) -> None:
        self.low, self.top, self._looks_smooth = top / _SPAN, top, True
        self._inverse = inverse
        self._drops = inverse.drops.between(0, 2 * top)
        settings = inverse.tolerance, inverse.growth, self._drops, inverse.amplification
        horizon = Spectrum(inverse.columns, top, None, *settings).period
        horizon = max(horizon, FEWEST_CELLS * min(inverse.breakpoints.min(initial=top), top))
        breakpoints = inverse.breakpoints[inverse.breakpoints < horizon]
        step = (
            lattice_step(breakpoints) if len(breakpoints) and breakpoints[0] < 1.5 * top else None
        )
        ripples = inverse.ripples(top)
        lasting = [period for period, fades in ripples.items() if fades >= self.low]
        periods = [period for period in (*inverse.periods, *lasting) if period < top]
        self.faded = max((fades for fades in ripples.values() if fades < self.low), default=0.0)
        """From this time on, the ripples that are not looked for have faded."""
        kind = InterpolatedSpectrum if inverse.dear else Spectrum
        self._spectrum = kind(inverse.columns, top, step, *settings)
        corners = sums_up_to(breakpoints, 2 * top)
        self._methods: list[Series | Cells] = [
            Series(self._spectrum, periods, corners, inverse.sparing, len(breakpoints) > FEW_JUMPS)
        ]
        if step is not None:
            self._methods.append(Cells(self._spectrum, step, periods))

    @property
    def slack(self) -> float:
        return self._inverse.slack if len(self._spectrum) > _MANY_POINTS else 1

    def evaluate(self, times: np.ndarray, own: np.ndarray, aim: _Aim) -> Estimate:
        """The best estimate at each time, refined until those marked `own` meet the tolerance."""
        inverse, spectrum = self._inverse, self._spectrum
        aliasing = 4 * np.exp(-spectrum.decay) * (1 + spectrum.period / times) ** inverse.growth
        if not len(spectrum):
            self._refine()
        latest = {method: list(method.estimates(times)) for method in self._methods}
        history: list[tuple[int, float]] = []
        while True:
            values, errors = _best([each for found in latest.values() for each in found])
            values += self._drops.beyond(times * (1 + SNAP))[:, None]
            errors += aliasing[:, None] * np.maximum(1, np.abs(values))
            if isinstance(spectrum, InterpolatedSpectrum):
                errors += (guessing := spectrum.interpolation_error(times))
                spoilt = aim.misses(values, errors, self.slack) & (2 * guessing > errors)
                if spoilt[own].any():  # f has fallen far from its early values.
                    spectrum.stop_interpolating()
                    latest = {method: list(method.estimates(times)) for method in self._methods}
                    continue
            missed = aim.misses(values, errors, self.slack) & own[:, None]
            if not missed.any():
                return values, errors
            hardest = times[missed.any(axis=1)].max()
            if inverse.sparing and len(spectrum) > _MANY_POINTS and hardest < 0.7 * self.top:
                self.low = np.nextafter(hardest, np.inf)  # A range of their own takes fewer points.
                return values, errors
            weights = missed / np.maximum(1, np.abs(values))
            history.append((len(spectrum), (errors * weights).max()))
            for method in self._methods:
                method.steer(weights, aim.tolerance * self.slack)
            if _at_noise_floor(history, aim.tolerance):
                return values, errors
            if len(history) > 1 and history[-1][1] > history[-2][1] / 8:
                self._looks_smooth = False
            if (refined := self._refine()) is None:
                return values, errors
            earlier = (
                [_best(latest[refined])] if isinstance(refined, Cells) and latest[refined] else []
            )
            latest[refined] = [*earlier, *refined.estimates(times)]

    def _refine(self) -> Series | Cells | None:
        """Refine the cheapest method, if any is within budget.

        On a lattice the cells are favoured, unless the series has been converging fast.
        """
        offers = []
        for method in self._methods:
            if (wanted := method.wanted(self._inverse.budget)) is not None:
                handicap = (
                    _SERIES_HANDICAP if isinstance(method, Series) and not self._looks_smooth else 1
                )
                offers.append((wanted * handicap, method))
        if not offers:
            return None
        _, cheapest = min(offers, key=lambda offer: offer[0])
        cheapest.refine()
        return cheapest


def _best(estimates: list[Estimate]) -> Estimate:
    """Entry by entry, the value with the least error; which grows if another contradicts it."""
    values, errors = (np.array(part) for part in zip(*estimates, strict=True))
    best = np.take_along_axis(values, errors.argmin(axis=0)[None], axis=0)[0]
    unexplained = (np.abs(values - best) - 20 * errors).max(axis=0)
    return best, np.maximum(errors.min(axis=0), unexplained)


def _at_noise_floor(history: list[tuple[int, float]], tolerance: float) -> bool:
    """Whether the error is tiny and three times the points have not halved it."""
    points, error = history[-1]
    return error < max(1e-9, 10 * tolerance) and any(
        3 * n <= points and e < 2 * error for n, e in history
    )


def invert(
    transform: Transform,
    times: ArrayLike,
    *,
    breakpoints: ArrayLike = (),
    periods: Sequence[float] | None = None,
    tolerance: float = 1e-8,
) -> Estimate:
    """Invert a Laplace transform once; `Inverse` keeps its values from one call to the next.

    Parameters
    ----------
    transform, breakpoints, periods, tolerance
        As for `Inverse`.
    times : array_like
        Where f is wanted.

    Returns
    -------
    values, errors : ndarray
        f, and estimates of its absolute error.

    Examples
    --------
    >>> values, _ = invert(lambda s: np.exp(-s) / s, [0.99, 1.0], breakpoints=[1.0])
    >>> abs(values).round(6).tolist()
    [0.0, 1.0]
    """
    return Inverse(transform, breakpoints=breakpoints, periods=periods, tolerance=tolerance)(times)
