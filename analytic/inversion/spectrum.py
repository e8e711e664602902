"""The values of a Laplace transform on one vertical line, each computed once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model.laws.atoms import Atoms

Transform = Callable[[np.ndarray], np.ndarray]

ROUNDING = 4 * np.finfo(float).eps
FEWEST_CELLS = 8
_WIDEST_PROBE = 256
_RUN, _ATOMS_AT_ONCE = 64, 512


class Spectrum:
    """F(a + 2 pi i k / P) / P for whole k: the Fourier coefficients of exp(-a t) f(t) on [0, P).

    The series they make sums to f(t) + exp(-a P) f(t + P) + ..., and multiplies errors in F by
    exp(a t). So a P is set by the tolerance, and P is a few times the latest time `top`
    (Abate and Whitt, "The Fourier-series method for inverting transforms of probability
    functions", as Lucantoni uses it). P is a whole number of lattice steps, if there is a lattice.
    The mass of `drops` beyond t is taken out of f(t) first.
    """

    def __init__(
        self,
        transform: Transform,
        top: float,
        step: float | None,
        tolerance: float,
        growth: float,
        drops: Atoms,
        amplification: float = 2000,
    ) -> None:
        self._drops = drops
        self.decay = math.log(1 / tolerance) + 5 + 2.5 * growth
        amplification = min(max(tolerance / 1e-13, 40), amplification)
        self.tolerance, self.amplification = tolerance, amplification
        self.period = top * max(2.0, self.decay / math.log(amplification))
        if step is not None:
            self.period = step * max(FEWEST_CELLS, math.ceil(self.period / step))
        self.damping = self.decay / self.period
        self.sharpness = math.log(amplification / tolerance) + 1
        self.fewest_terms = min(96, max(40, round(0.62 * self.sharpness * self.period / top)))
        self._transform = transform
        self._indices = np.empty(0, np.int64)
        self._values = np.empty((0, 0), complex)

    def __len__(self) -> int:
        return len(self._indices)

    def points(self, indices: np.ndarray) -> np.ndarray:
        """The arguments s of the given terms."""
        return self.damping + (2j * np.pi / self.period) * indices

    def __getitem__(self, indices: np.ndarray) -> np.ndarray:
        """The coefficients, with one more axis for the components of f."""
        wanted = np.abs(indices)
        missing = np.append(self._indices, -1)[np.searchsorted(self._indices, wanted)] != wanted
        if missing.any():
            new = np.unique(wanted[missing])
            fresh = self._new(new, wanted)
            known = self._values if len(self) else fresh[:0]
            places = np.searchsorted(self._indices, new)
            self._values = np.insert(known, places, fresh, axis=0)
            self._indices = np.insert(self._indices, places, new)
        values = self._values[np.searchsorted(self._indices, wanted)]
        return np.conjugate(values, out=values, where=(indices < 0)[..., None])

    def _new(self, new: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The coefficients that are `new` among those `wanted`."""
        return self._computed(new)

    def _computed(self, indices: np.ndarray) -> np.ndarray:
        values = self._transform(self.points(indices)) / self.period
        if len(self._drops):
            values -= self._transform_of_drops(indices)[:, None] / self.period
        return values

    def _transform_of_drops(self, indices: np.ndarray) -> np.ndarray:
        """sum mass (1 - exp(-s time)) / s. Terms come in runs, which share their exponentials."""
        runs, which = np.unique(indices // _RUN, return_inverse=True)
        sums = np.zeros((len(runs), _RUN), complex)
        for first in range(0, len(self._drops), _ATOMS_AT_ONCE):
            part = slice(first, first + _ATOMS_AT_ONCE)
            times, masses = self._drops.times[part], self._drops.masses[part]
            starts = masses * np.exp(-np.outer(self.points(runs * _RUN), times))
            sums += starts @ np.exp(-2j * np.pi * np.outer(times / self.period, np.arange(_RUN)))
        return (self._drops.masses.sum() - sums[which, indices % _RUN]) / self.points(indices)

    def waves(self, times: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """exp(s t) for each time and term, doubled where a term stands for its conjugate too."""
        turns = np.multiply.outer(times / self.period, indices) % 1
        sizes = np.multiply.outer(np.exp(self.damping * times), np.where(indices, 2.0, 1.0))
        return sizes * np.exp(2j * np.pi * turns)

    def first_waves(self, times: np.ndarray, count: int) -> np.ndarray:
        """`waves` of the first `count` terms, as products from two short tables."""
        run = math.isqrt(count) + 1
        fine = np.exp(2j * np.pi * (np.multiply.outer(times / self.period, np.arange(run)) % 1))
        coarse = self.waves(times, np.arange(0, count, run))
        coarse[:, 0] *= 2
        waves = (coarse[:, :, None] * fine[:, None]).reshape(len(times), -1)[:, :count]
        waves[:, 0] /= 2
        return waves

    def taper(self, count: int, length: int, share: float = 1.0) -> np.ndarray:
        """`length` weights that fall from 1 to 0 over the last `share` of the first `count`.

        They average the partial sums, as Euler summation does, but with Kaiser's window: a jump
        of f is then felt only within sharpness * P / (pi * share * count) of where it is.
        """
        window = _kaiser(max(2, round(share * count)), self.sharpness)
        falling = np.cumsum(window)[::-1] / window.sum()
        return np.concatenate([np.ones(count - len(window)), falling, np.zeros(length - count)])

    def ripples(self, times: np.ndarray, periods: Sequence[float], width: int) -> np.ndarray:
        """[period, time, component]: the size near that time of f's oscillation with that period.

        A sum that stops short of its frequency converges, but to f with it ironed out.
        """
        probes: dict[int, np.ndarray] = {}
        centres: list[int] = []
        for place, period in enumerate(periods):
            centre = round(self.period / period)
            reach = min(width, _WIDEST_PROBE, centre)
            if all(abs(centre - other) > reach / 10 for other in centres):  # Else that one sees it.
                probes[place] = np.arange(centre - reach, centre + reach + 1)
                centres.append(centre)
        sizes = np.zeros((len(periods), len(times), self._values.shape[1]))
        if probes:
            self[np.concatenate([*probes.values()])]  # One call of the transform serves them all.
        for place, indices in probes.items():
            weights = _kaiser(len(indices), self.sharpness)
            sizes[place] = 3 * np.abs((self.waves(times, indices) * weights) @ self[indices])
        return sizes


@dataclass(frozen=True)
class Unseen:
    """Ripples that a sum leaves out: the term at which each lies, and `Spectrum.ripples`."""

    places: Sequence[float] = ()
    sizes: Iterable[np.ndarray] = ()

    def farthest(self, weights: np.ndarray, tolerance: float) -> float:
        """The place of the last one that is above the tolerance, or 0."""
        pairs = zip(self.places, self.sizes, strict=True)
        return max((at for at, x in pairs if (x * weights).max() > tolerance), default=0.0)


@functools.lru_cache(maxsize=64)
def _kaiser(length: int, sharpness: float) -> np.ndarray:
    return np.kaiser(length, sharpness)
