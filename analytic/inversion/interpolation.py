"""Runs of neighbouring values of a dear transform, most of them read from a rational function.

Once a queue has nearly settled, a few poles shape its transform along a whole run of points.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bmapq.analytic.inversion.rational import Rational
from bmapq.analytic.inversion.spectrum import Spectrum

_LONGEST_RUN = 192
_FIRST_POINTS = 6
_SKETCHES = 4


class InterpolatedSpectrum(Spectrum):
    """A `Spectrum` that computes only some of the coefficients in each run of neighbours."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Just fine enough that the inversion magnifies it to a tenth of the tolerance or less.
        self._precision = self.tolerance / self.amplification / 10
        self._interpolated = np.empty(0, np.int64)

    def _new(self, new: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """All runs share each call of the transform."""
        if not self._precision:
            return self._computed(new)
        wanted = np.unique(wanted)
        stretches = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
        pieces = (
            x for each in stretches for x in np.array_split(each, -(-len(each) // _LONGEST_RUN))
        )
        runs = {_Run(self.points(x), self._precision): x for x in pieces if np.isin(x, new).any()}
        for run, indices in runs.items():
            known = np.flatnonzero(~np.isin(indices, new) & ~np.isin(indices, self._interpolated))
            if len(known):
                run.learn(known, self[indices[known]] * self._scale(indices[known]))
        while asked := {run: places for run in runs if len(places := run.wanted())}:
            indices = np.concatenate([runs[run][places] for run, places in asked.items()])
            values = self._computed(indices) * self._scale(indices)
            for run, places in asked.items():
                run.learn(places, values[: len(places)])
                values = values[len(places) :]
        indices = np.concatenate([*runs.values()])
        guessed = indices[~np.concatenate([run.computed for run in runs])]
        self._interpolated = np.union1d(self._interpolated, np.intersect1d(guessed, new))
        return np.vstack([run.values for run in runs])[np.isin(indices, new)] / self._scale(new)

    def _scale(self, indices: np.ndarray) -> np.ndarray:
        """What turns coefficients into s F(s)."""
        return self.period * self.points(indices)[:, None]

    def interpolation_error(self, times: np.ndarray) -> np.ndarray | float:
        """The most that the interpolated coefficients may change f."""
        if not len(guessed := self._interpolated):
            return 0.0
        sizes = np.maximum(np.abs(self[guessed]), 1 / np.abs(self._scale(guessed))).sum(axis=0)
        return 2 * self._precision * np.outer(np.exp(self.damping * times), sizes)

    def stop_interpolating(self) -> None:
        """Compute every coefficient from now on, and those that were interpolated."""
        places = np.searchsorted(self._indices, self._interpolated)
        self._values[places] = self._computed(self._interpolated)
        self._precision, self._interpolated = 0.0, self._interpolated[:0]


class _Run:
    """s F(s) at equally spaced points `s`, within `precision` times max(1, |s F(s)|).

    Call `learn` with the values at the places `wanted`, until there are none. The fit is accepted
    once the one before it has foretold the newest values, which lie where it was least sure, and
    agrees with it at every other point. If the fits gain digits too slowly, all are wanted.
    """

    def __init__(self, s: np.ndarray, precision: float) -> None:
        self._s, self._precision = s, precision
        self.computed = np.zeros(len(s), bool)
        self.values = np.empty((len(s), 0), complex)
        self._changes, self._fits = np.full(len(s), np.inf), 0

    def wanted(self) -> np.ndarray:
        """The places to compute next."""
        count, unknown = self.computed.sum(), np.flatnonzero(~self.computed)
        if self._changes.max() <= self._precision:
            return unknown[:0]
        slow = self._fits > 4 and self._changes.max() > 4.0 ** (4 - self._fits)
        if slow or len(unknown) <= _FIRST_POINTS:
            return unknown
        if not self._fits:
            spread = (1 - np.cos(np.linspace(0, np.pi, _FIRST_POINTS))) / 2
            return unknown[np.unique((spread * (len(unknown) - 1)).round().astype(int))]
        parts = np.array_split(unknown, 2 + count // 16)
        return np.array([part[self._changes[part].argmax()] for part in parts if len(part)])

    def learn(self, places: np.ndarray, values: np.ndarray) -> None:
        """Take in values, and fit again."""
        if not self.values.size:
            self.values = np.zeros((len(self._s), values.shape[1]), complex)
        before, self._fits = self.values.copy(), self._fits + 1
        self.values[places], self.computed[places] = values, True
        if not self.computed.all():
            self.values[~self.computed] = self._fit()(self._s[~self.computed])
        with np.errstate(invalid="ignore"):
            changes = np.abs(self.values - before) / np.maximum(1, np.abs(self.values))
        self._changes = np.nan_to_num(changes.max(axis=1), nan=1.0, posinf=1.0)

    def _fit(self) -> Rational:
        """The components share their poles, which a few mixtures of them reveal."""
        s, values = self._s[self.computed], self.values[self.computed]
        if self._s[0].imag == 0:  # The conjugate points are free.
            above = s.imag > 0
            s, values = np.append(s, s[above].conj()), np.vstack([values, values[above].conj()])
        scaled = values / np.maximum(1, np.abs(values).max(axis=0))
        if scaled.shape[1] > _SKETCHES:
            scaled = scaled @ np.random.default_rng(0).normal(size=(scaled.shape[1], _SKETCHES))
        fit = Rational.through(s, scaled, self._precision / 10)
        return Rational(fit.nodes, values[(fit.nodes[:, None] == s).argmax(axis=1)], fit.weights)
