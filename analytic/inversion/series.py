"""Inversion by a tapered Fourier series: fast wherever the function is smooth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.spectrum import ROUNDING, Spectrum, Unseen

Estimate = tuple[np.ndarray, np.ndarray]

_GROWTH = 1.5
_SHARP_PROBES = 90
_BEYOND = 3.4
"""A sum this many times as long as a ripple's place has it where the tapers are still flat."""
# The share of the terms that is tapered; the share that makes the shorter sum to compare with;
# and the factor by which their difference covers the error even on top of a jump.
_TAPERS = ((1.0, 0.7, 5.0), (0.4, 0.5, 3.0))
_SPARING_TAPER = (0.85, 0.8, 8.0)
"""Flat next to the pole at 0, so that the top of a range needs few terms."""
_ONE_SIDED_DEGREE = 6
_ONE_SIDED_OFFSET = 9.0


class Series:
    """The first `terms` terms of the spectrum's Fourier series.

    The error estimate is the modulus of the one-sided, complex difference between two tapered
    sums. Its real part alone would vanish at a jump, where every sum gives the midpoint.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        periods: Sequence[float],
        corners: np.ndarray | None,
        sparing: bool,
        countless: bool,
    ) -> None:
        self._sparing, self._countless = sparing, countless or corners is None
        self._spectrum = spectrum
        self._periods = periods
        self._corners = corners
        self.terms = self._planned = 0
        self._unseen, self._farthest_ripple = Unseen(), 0.0
        self._filters: list[np.ndarray] = []
        self._extrapolators: np.ndarray | None = None

    def wanted(self, budget: int) -> int | None:
        """How many terms the next refinement sums; None if they are over the budget.

        It takes in all ripples at once if the budget allows. If not, it costs as if it did.
        """
        fewest = self._spectrum.fewest_terms if self._sparing else 96
        grown = max(fewest, round(_GROWTH * self.terms))
        enough = round(_BEYOND * self._farthest_ripple)
        self._planned = enough if grown < enough <= budget else grown
        return max(grown, enough) if grown <= budget or not self.terms else None

    def steer(self, weights: np.ndarray, tolerance: float) -> None:
        """Note the ripples that spoil the last estimate, once their probes are sharp in time."""
        if self.terms >= _SHARP_PROBES:
            self._farthest_ripple = self._unseen.farthest(weights, tolerance)

    def refine(self) -> None:
        """Take more terms, as last `wanted`."""
        self.terms = self._planned
        self._extrapolators = None
        spectrum, count = self._spectrum, self.terms
        # Among countless small jumps the difference is like noise, and may be small by chance.
        shifts = np.array((-3, 0, 3) if self._countless else (0,))
        turns = np.exp(2j * np.pi / count * np.outer(shifts, np.arange(count)))
        self._filters = []
        for share, shorter, safety in (*_TAPERS, _SPARING_TAPER) if self._sparing else _TAPERS:
            taper = spectrum.taper(count, count, share)
            band = taper - spectrum.taper(round(shorter * count), count, share)
            self._filters.append(np.vstack([taper, safety * band * turns]))

    def estimates(self, times: np.ndarray) -> Iterator[Estimate]:
        """Values and their errors, by each way of summing the present terms."""
        if not self.terms:
            return
        spectrum, count = self._spectrum, self.terms
        terms, waves = spectrum[np.arange(count)], spectrum.first_waves(times, count)
        unseen = [period for period in self._periods if spectrum.period / period > 0.55 * count]
        sizes = 2 * ROUNDING * np.exp(spectrum.damping * times)[:, None]
        reach = count // 3 if self._sparing else count
        ripples = spectrum.ripples(times, unseen, reach)
        self._unseen = Unseen([spectrum.period / period for period in unseen], ripples)
        floor = ripples.sum(axis=0) + sizes * np.abs(terms).sum(axis=0)
        for filters in self._filters:
            sums = _filtered(waves, filters, terms)
            yield sums[0].real, np.abs(sums[1:]).max(axis=0) + floor
        if self._corners is not None and len(self._corners) > 1 and not unseen:
            yield self._one_sided(times, waves, terms, sizes, self._corners)

    def _one_sided(
        self,
        times: np.ndarray,
        waves: np.ndarray,
        terms: np.ndarray,
        sizes: np.ndarray,
        corners: np.ndarray,
    ) -> Estimate:
        """Extrapolate to each time from the side that faces away from the nearest corner."""
        s = self._spectrum.points(np.arange(len(terms)))
        width = _ONE_SIDED_OFFSET / s[-1].imag
        corners = np.append(corners, 1.5 * self._spectrum.period)
        after = np.searchsorted(corners, times * (1 + SNAP), side="right")
        behind, ahead = times - corners[after - 1], corners[after] - times
        clear = np.maximum(behind, ahead) > 1.4 * _ONE_SIDED_OFFSET * width
        if not clear.any():
            return np.zeros((len(times), terms.shape[1])), np.full(
                (len(times), terms.shape[1]), np.inf
            )
        if self._extrapolators is None:
            widths = width * np.array([1, 1.2, 1.4])[:, None]
            offsets = _ONE_SIDED_OFFSET * widths
            self._extrapolators = np.vstack(
                [_extrapolator(s, way * offsets, widths) for way in (1, -1)]
            )
        sums, forward = (
            _filtered(waves, self._extrapolators, terms).real,
            (ahead >= behind)[:, None],
        )
        values, *wider = np.where(forward, sums[:3], sums[3:])
        rounding = sizes * np.where(forward, *(np.abs(self._extrapolators[::3]) @ np.abs(terms)))
        change = np.abs(values - wider).max(axis=0)
        return values, np.where(clear[:, None], 6 * change + rounding, np.inf)


def _filtered(waves: np.ndarray, filters: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """[filter, time, component]: the sums of the terms, each weighed by a filter."""
    if len(waves) < terms.shape[1]:
        return (filters[:, None] * waves) @ terms
    return waves @ (filters[:, :, None] * terms)


def _extrapolator(s: np.ndarray, offset: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The filter of a Gaussian kernel at `offset`, corrected so as to keep polynomials as they are.

    It is exp(q) times the Taylor polynomial in s of exp(-q), for q = offset s + (width s)^2 / 2.
    """
    linear, square = offset * s, (width * s) ** 2
    previous, term, total = 0 * linear, np.ones_like(linear), np.ones_like(linear)
    for order in range(1, _ONE_SIDED_DEGREE + 1):
        previous, term = term, -(linear * term + square * previous) / order
        total += term
    return np.exp(linear + square / 2) * total
