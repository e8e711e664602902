"""Inversion by a tapered Fourier series: fast wherever the function is smooth."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.spectrum import ROUNDING, Spectrum

Estimate = tuple[np.ndarray, np.ndarray]

_GROWTH = 1.5
# The share of the terms that is tapered; the share that makes the shorter sum to compare with;
# and the factor by which their difference covers the error even on top of a jump.
_TAPERS = ((1.0, 0.7, 5.0), (0.4, 0.5, 3.0))
_ONE_SIDED_DEGREE = 6
_ONE_SIDED_OFFSET = 9.0


class Series:
    """The first `terms` terms of the spectrum's Fourier series.

    The error estimate is the modulus of the one-sided, complex difference between two tapered
    sums. Its real part alone would vanish at a jump, where every sum gives the midpoint.
    """

    def __init__(
        self, spectrum: Spectrum, periods: Sequence[float], corners: np.ndarray | None
    ) -> None:
        self._spectrum = spectrum
        self._periods = periods
        self._corners = corners
        self.terms = 0

    def _next_terms(self) -> int:
        return max(96, round(_GROWTH * self.terms))

    def wanted(self, budget: int) -> np.ndarray | None:
        """The terms that the next refinement will sum; None if they are over the budget."""
        return (
            np.arange(self._next_terms())
            if self._next_terms() <= budget or not self.terms
            else None
        )

    def refine(self) -> None:
        """Take more terms."""
        self.terms = self._next_terms()

    def estimates(self, times: np.ndarray) -> Iterator[Estimate]:
        """Values and their errors, by each way of summing the present terms."""
        if not self.terms:
            return
        spectrum, count = self._spectrum, self.terms
        indices = np.arange(count)
        terms, waves = spectrum[indices], spectrum.waves(times, indices)
        unseen = [period for period in self._periods if spectrum.period / period > 0.55 * count]
        floor = spectrum.ripple(times, unseen, count) + ROUNDING * np.abs(waves) @ np.abs(terms)
        # Among countless small jumps the difference is like noise, and may be small by chance.
        shifts = (-3, 0, 3) if self._corners is None else (0,)
        for share, shorter, safety in _TAPERS:
            taper = spectrum.taper(count, count, share)
            band = taper - spectrum.taper(round(shorter * count), count, share)
            shifted = (band * np.exp(2j * np.pi * shift * indices / count) for shift in shifts)
            envelope = np.max([np.abs((waves * each) @ terms) for each in shifted], axis=0)
            yield ((waves * taper) @ terms).real, safety * envelope + floor
        if self._corners is not None and len(self._corners) > 1 and not unseen:
            yield self._one_sided(times, waves, terms, self._corners)

    def _one_sided(
        self, times: np.ndarray, waves: np.ndarray, terms: np.ndarray, corners: np.ndarray
    ) -> Estimate:
        """Extrapolate to each time from the side that faces away from the nearest corner."""
        s = self._spectrum.points(np.arange(len(terms)))
        width = _ONE_SIDED_OFFSET / s[-1].imag
        corners = np.append(corners, 1.5 * self._spectrum.period)
        after = np.searchsorted(corners, times * (1 + SNAP), side="right")
        behind, ahead = times - corners[after - 1], corners[after] - times
        clear = np.maximum(behind, ahead) > 1.4 * _ONE_SIDED_OFFSET * width

        def extrapolate(width: float) -> tuple[np.ndarray, np.ndarray]:
            forward = _extrapolator(s, _ONE_SIDED_OFFSET * width, width)
            backward = _extrapolator(s, -_ONE_SIDED_OFFSET * width, width)
            weights = waves * np.where((ahead >= behind)[:, None], forward, backward)
            return (weights @ terms).real, ROUNDING * np.abs(weights) @ np.abs(terms)

        values, rounding = extrapolate(width)
        change = np.maximum(*(np.abs(values - extrapolate(k * width)[0]) for k in (1.2, 1.4)))
        return values, np.where(clear[:, None], 6 * change + rounding, np.inf)


def _extrapolator(s: np.ndarray, offset: float, width: float) -> np.ndarray:
    """The filter of a Gaussian kernel at `offset`, corrected so as to keep polynomials as they are.

    It is exp(q) times the Taylor polynomial in s of exp(-q), for q = offset s + (width s)^2 / 2.
    """
    linear, square = offset * s, (width * s) ** 2
    previous, term, total = np.zeros_like(s), np.ones_like(s), np.ones_like(s)
    for order in range(1, _ONE_SIDED_DEGREE + 1):
        previous, term = term, -(linear * term + square * previous) / order
        total += term
    return np.exp(linear + square / 2) * total
