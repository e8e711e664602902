"""Inversion of a function that is smooth between the points of a lattice and may jump on them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bmapq.analytic.inversion.landmarks import SNAP
from bmapq.analytic.inversion.series import Estimate
from bmapq.analytic.inversion.spectrum import ROUNDING, Spectrum, Unseen

_SIZES = (5, 6, 10, 15, 22, 32, 48, 72, 108)
_FIRST_RESIDUES = 96
_ANGLES = 32
_ENTRIES = 200_000
_WORTH_A_CALL = 150
"""Once low degrees have failed, a refinement takes at least so many new terms."""
_OVERDRAFT = 3
_BEYOND = 4.5
"""An arc this many times as long as a ripple's place has it where the tapers are still flat."""


class Cells:
    """A polynomial on each cell [c d, (c + 1) d) of the lattice.

    If f = sum_l f[c, l] P_l on cell c, in Legendre polynomials, then with z = exp(-s d)

        F(s) = d sum_l (sum_c f[c, l] z^c) int_0^1 exp(-s d u) P_l(u) du.

    The points s + 2 pi i j / d share one z, so a few harmonics j fix the sums over c by least
    squares, and a discrete Fourier sum over z gives f[c, l]. The harmonics lie near the nodes of
    Gaussian quadrature in 1 / s, which keeps the fit well conditioned even at a cell's ends.
    Where the cells are many and each is like the next, the z near 1 are enough, with a taper.
    """

    def __init__(self, spectrum: Spectrum, step: float, periods: Sequence[float]) -> None:
        self._spectrum = spectrum
        self._step = step
        self._periods = periods
        self._count = round(spectrum.period / step)
        self._circle = self._count // 2 + 1
        self._stage = -1
        beats = any(math.isclose(period, step) for period in periods)
        self._residues = self._widened(_FIRST_RESIDUES) if beats else self._circle
        self._planned = 0, self._residues
        self._needs_residues, self._farthest_ripple = False, 0.0
        self._fits: tuple[np.ndarray, ...] = ()
        self._unseen = Unseen()
        self._last_errors: tuple[np.ndarray | float, ...] = (0.0, 0.0)

    def _widened(self, residues: int) -> int:
        return self._circle if 1.5 * residues >= self._circle else residues

    def _next(self, budget: int) -> tuple[int, int]:
        """The next stage and arc. An arc takes in all ripples at once, if the budget allows."""
        if not self._needs_residues:
            stage, known = self._stage + 1, len(_harmonics(max(0, self._stage)))
            while 1 < stage < len(_SIZES) - 1:
                if self._residues * (len(_harmonics(stage)) - known) >= _WORTH_A_CALL:
                    break
                stage += 1
            return stage, self._residues
        enough = min(_BEYOND * self._farthest_ripple, budget / len(_harmonics(self._stage)) / 1.5)
        return self._stage, self._widened(round(max(1.5 * self._residues, enough)))

    def wanted(self, budget: int) -> int | None:
        """How many terms the next refinement will use; None if there is none within budget.

        All of the circle at a low degree is nearly sure to succeed, so it may go over the budget.
        """
        stage, residues = self._planned = self._next(budget)
        allowed = budget * (_OVERDRAFT if stage < 2 and residues == self._circle else 1)
        if stage == len(_SIZES) or (terms := residues * len(_harmonics(stage))) > allowed:
            return None
        return terms

    def refine(self) -> None:
        """Raise the degree or widen the arc, whichever limited the estimate, as last `wanted`."""
        self._stage, self._residues = self._planned
        self._needs_residues = False
        indices = np.add.outer(np.arange(self._residues), self._count * _harmonics(self._stage))
        terms = self._spectrum[indices]
        turns = np.arange(self._residues) / self._count
        blocks = _fitted(self._stage, self._spectrum.damping * self._step, turns, terms)
        self._fits = tuple(np.concatenate(parts) for parts in zip(*blocks, strict=True))

    def estimates(self, times: np.ndarray) -> Iterator[Estimate]:
        """Values and their errors."""
        if not self._fits:
            return
        fit, change, noise = self._fits
        spectrum, count = self._spectrum, self._residues
        position = times / self._step
        cell = np.floor(position * (1 + SNAP))
        basis = legendre.legvander(2 * np.maximum(position - cell, 0) - 1, fit.shape[1] - 1)
        cells, which = np.unique(cell, return_inverse=True)
        waves = spectrum.waves(cells * self._step, np.arange(count))
        arc_error: np.ndarray | float = 0.0
        self._unseen = Unseen()
        if count < self._circle:
            taper = spectrum.taper(count, count)
            band = taper - spectrum.taper(round(0.7 * count), count)
            arc_error = 5 * np.abs(np.tensordot(waves * band, fit, 1)).sum(axis=1)[which]
            unseen = [period for period in self._periods if self._residue(period) > count / 2]
            ripples = spectrum.ripples(times, unseen, count)
            self._unseen = Unseen([*map(self._residue, unseen)], ripples)
            arc_error += ripples.sum(axis=0)
            waves *= taper
        elif self._count % 2 == 0:
            waves[:, -1] /= 2
        values = np.einsum("tl,tlc->tc", basis, np.tensordot(waves, fit, 1).real[which])
        degree_error = 3 * np.abs(np.tensordot(waves, change, 1).real).sum(axis=1)[which]
        too_fast = [p for p in self._periods if np.pi * self._step / p > max(4, fit.shape[1] / 2)]
        degree_error += spectrum.ripples(times, too_fast, _FIRST_RESIDUES).sum(axis=0)
        rounding = np.sqrt(np.abs(waves) ** 2 @ noise**2)[which]
        self._last_errors = arc_error, degree_error
        yield values, arc_error + degree_error + rounding

    def steer(self, weights: np.ndarray, tolerance: float) -> None:
        """Aim the next refinement at the larger part of the last estimate's weighted errors."""
        arc, degree = ((error * weights).max() for error in self._last_errors)
        self._needs_residues = bool(arc > degree)
        self._farthest_ripple = self._unseen.farthest(weights, tolerance)

    def _residue(self, period: float) -> float:
        """How far from z = 1 on the circle a ripple with this period lies."""
        turns = self._step / period
        return abs(turns - round(turns)) * self._count


@cache
def _harmonics(stage: int) -> np.ndarray:
    """Whole numbers near the Gauss nodes j = n / (pi sin(angle)), earlier stages' included."""
    size = _SIZES[stage]
    if not stage:
        return np.arange(-2, 3)
    chosen = {*range(math.ceil(size / np.pi) + 2), *np.abs(_harmonics(stage - 1)).tolist()}
    spacing = 2.6 / size
    for angle in np.arange(0.6 * spacing, 1.0, spacing):
        angles = size / (np.pi * np.array([j for j in chosen if j]))
        if np.abs(angles - angle).min() > 0.45 * spacing:
            chosen.add(round(size / (np.pi * angle)))
    return np.array(sorted(chosen | {-j for j in chosen}))


@cache
def _quadrature(stage: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes u, weights for int_0^1 exp(-2 pi i j u) g(u) du with g smooth, and P_l at the nodes."""
    size, harmonics = _SIZES[stage], _harmonics(stage)[:, None]
    orders = np.arange(size + 40)
    nodes, weights = legendre.leggauss(len(orders))
    basis = legendre.legvander(nodes, orders[-1])
    turned = np.array([1, -1j, -1, 1j])[(orders * np.where(harmonics < 0, -1, 1)) % 4]
    moments = (-1.0) ** harmonics * turned * _spherical_bessel(len(orders), np.abs(harmonics[:, 0]))
    return (nodes + 1) / 2, (moments * (orders + 0.5)) @ (basis.T * weights), basis[:, :size]


def _spherical_bessel(count: int, multiples: np.ndarray) -> np.ndarray:
    """j_n(pi k) for whole k and n < count; SciPy's takes longer to import than a solve to run.

    The three-term recurrence runs upwards while n < pi k, and its ratios downwards beyond.
    """
    x = np.pi * multiples
    ratios = np.zeros((2 * count + 40, len(x)))
    for n in range(len(ratios) - 2, 0, -1):
        ratios[n] = x / np.where(n > x, 2 * n + 1 - x * ratios[n + 1], np.inf)
    values, safe = np.zeros((count, len(x))), np.maximum(x, 1)
    values[0], values[1] = x == 0, (x > 0) * -((-1.0) ** multiples) / safe
    for n in range(2, count):
        upwards = (2 * n - 1) / safe * values[n - 1] - values[n - 2]
        values[n] = np.where(n > x, ratios[n] * values[n - 1], upwards)
    return values.T


def _fitted(
    stage: int, damping: float, turns: np.ndarray, terms: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """The Legendre coefficients, their change from a lower degree, and their noise, in pieces.

    There is a row for each z = exp(-damping - 2 pi i turns). The least squares vary smoothly along
    the half circle, so for many z they are solved at a few Chebyshev nodes and interpolated.
    """
    places = chebyshev.chebpts1(_ANGLES)
    few = len(turns) <= _ANGLES
    maps = _least_squares(stage, damping + 2j * np.pi * (turns if few else (places + 1) / 4))
    gains = np.linalg.norm(maps[:, : _SIZES[stage]], axis=1).max(axis=0)
    gains *= ROUNDING * (1 + np.abs(_harmonics(stage)))
    if few:
        yield *np.split(maps @ terms, 2, axis=1), gains @ np.abs(terms)
        return
    vandermonde = chebyshev.chebvander(places, _ANGLES - 1)
    series = np.linalg.solve(vandermonde, maps.reshape(_ANGLES, -1).view(float))
    for part in np.array_split(np.arange(len(turns)), 1 + len(turns) * maps[0].size // _ENTRIES):
        some = (chebyshev.chebvander(4 * turns[part] - 1, _ANGLES - 1) @ series).view(complex)
        fits = some.reshape(-1, *maps.shape[1:]) @ terms[part]
        yield *np.split(fits, 2, axis=1), gains @ np.abs(terms[part])


def _least_squares(stage: int, exponents: np.ndarray) -> np.ndarray:
    """For each z = exp(-exponent), the matrix from its harmonics to the coefficients and change."""
    nodes, weights, basis = _quadrature(stage)
    emphasis, size = np.sqrt(np.gradient(_harmonics(stage)))[:, None], _SIZES[stage]
    damped = np.exp(-np.multiply.outer(exponents, nodes))[:, :, None] * basis
    orthogonal, triangle = np.linalg.qr(emphasis * weights @ damped)
    projector = orthogonal.conj().swapaxes(1, 2) * emphasis.T
    inverse, lower = np.linalg.inv(triangle), size - max(1, round(size / 5))
    return np.hstack([inverse @ projector, inverse[:, :, lower:] @ projector[:, lower:]])
