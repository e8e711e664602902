"""A law as atoms plus a density that is a polynomial, to rounding, on each dyadic panel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.legendre import legval

from bmapq.model.errors import NoAnswerError
from bmapq.model.laws.poisson import mix_poisson, poisson_bound, poisson_pmf
from bmapq.model.laws.quadrature import (
    NODES,
    ORDER,
    RESOLVED_WAVE,
    TO_LEGENDRE,
    WEIGHTS,
    wave_values,
)

MOST_PANELS = 20_000
MOST_NODES = 20_000_000
_DEAD = 50
"""exp(-x) counts as zero beyond this."""

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Measure:
    """The law of X = offset + span * U, for U on [0, 1]; every other field describes U.

    `densities` holds the density at the `NODES` of each panel.
    """

    offset: float
    span: float
    atoms: np.ndarray
    masses: np.ndarray
    starts: np.ndarray = field(default_factory=lambda: np.empty(0))
    widths: np.ndarray = field(default_factory=lambda: np.empty(0))
    densities: np.ndarray = field(default_factory=lambda: np.empty((0, ORDER)))

    def nodes(self, panels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of U and their masses: the atoms, and the Gauss nodes of the chosen panels."""
        widths = self.widths[panels, None]
        points = self.starts[panels, None] + widths * NODES
        masses = widths * WEIGHTS * self.densities[panels]
        return np.append(self.atoms, points), np.append(self.masses, masses)

    def transform(self, s: np.ndarray, complement: bool = False) -> np.ndarray:
        """E exp(-s X), or its `complement` E (1 - exp(-s X)), at a cost that is free of |s|."""
        kernel: Function = (lambda x: -np.expm1(x)) if complement else np.exp
        total, step = np.zeros_like(s), 1 + 2**20 // max(1, len(s))
        for first in range(0, len(self.atoms), step):
            times = self.offset + self.span * self.atoms[first : first + step]
            total += kernel(-np.outer(s, times)) @ self.masses[first : first + step]
        for start, width, density in zip(self.starts, self.widths, self.densities, strict=True):
            shift, z = s * (self.offset + self.span * start), s * (self.span * width)
            alive, masses = s.real * self.span * start < _DEAD, width * density * WEIGHTS
            slow = alive & (np.abs(z) <= RESOLVED_WAVE)
            total[slow] += kernel(-shift[slow, None] - z[slow, None] * NODES) @ masses
            if complement:
                total[~slow] += masses.sum()
            if (fast := alive & ~slow).any():
                value = np.exp(-shift[fast]) * (wave_values(z[fast]) @ masses)
                total[fast] += -value if complement else value
        return total

    def poisson_weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        weights = np.empty((len(discounts), count), discounts.dtype)
        magnitudes = np.frexp(np.maximum(discounts.real, 1e-300))[1] // 2
        for chosen in magnitudes == np.unique(magnitudes)[:, None]:
            weights[chosen] = self._weights_alike(rate, count, discounts[chosen])
        return weights

    def _weights_alike(self, rate: float, count: int, s: np.ndarray) -> np.ndarray:
        """For discounts of one magnitude, which can share their nodes.

        Panels are cut into pieces that resolve the Poisson probabilities, and exp(-s x) as well
        unless it oscillates so fast that Filon's rule is cheaper.
        """
        decay = s.real.min()
        last = min(_DEAD / decay if decay > 0 else math.inf, poisson_bound(count, 1e-320) / rate)
        kept = np.flatnonzero(self.starts < last / self.span)
        used = np.minimum(self.widths[kept], last / self.span - self.starts[kept])
        deviation = np.sqrt(np.maximum(1, rate * (self.offset + self.span * self.starts[kept])))
        bumps = used * self.span * rate / deviation / 4
        waves = used * self.span * np.abs(s).max() / RESOLVED_WAVE
        fast = (waves > 4 + 4 * bumps) & (np.abs(s.imag).max() > 4 * s.real.max())
        pieces = np.maximum(1, np.ceil(np.where(fast, 2 * bumps + 1, bumps + waves)))
        if pieces.sum() * ORDER > MOST_NODES:
            raise NoAnswerError(
                f"averaging over this law needs more than the limit of {MOST_NODES:,} quadrature "
                "nodes: the rates are too high for the length of its tail"
            )
        whole = (pieces == 1) & (used == self.widths[kept])
        parts, total = [self.nodes(kept[whole])], np.zeros((len(s), count), s.dtype)
        for index in np.flatnonzero(~whole):
            points, masses = self._split(kept[index], used[index], int(pieces[index]))
            if fast[index]:
                width = self.span * used[index] / pieces[index]
                total += _oscillating(
                    self.offset + self.span * points, masses, width, rate, count, s
                )
            else:
                parts.append((points.ravel(), masses.ravel()))
        points, masses = (np.concatenate(part) for part in zip(*parts, strict=True))
        return total + mix_poisson(self.offset + self.span * points, masses, rate, count, s)

    def _split(self, panel: int, length: float, pieces: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and masses of the first `length` of a panel, a row for each equal piece."""
        offsets = (np.arange(pieces)[:, None] + NODES) * (length / pieces)
        density = legval(2 * offsets / self.widths[panel] - 1, self.densities[panel] @ TO_LEGENDRE)
        return self.starts[panel] + offsets, np.maximum(density, 0) * WEIGHTS * (length / pieces)


def _oscillating(
    times: np.ndarray, masses: np.ndarray, width: float, rate: float, count: int, s: np.ndarray
) -> np.ndarray:
    """`mix_poisson` for rows of nodes on pieces of one width, by Filon's rule."""
    shape, starts = wave_values(s * width), times[:, 0] - width * NODES[0]
    total, step = np.zeros((len(s), count), complex), 1 + 2**20 // (ORDER * max(count, len(s)))
    for first in range(0, len(times), step):
        part = slice(first, first + step)
        waves = np.exp(-np.outer(s, starts[part]))[:, :, None] * shape[:, None] * masses[part]
        total += waves.reshape(len(s), -1) @ poisson_pmf(
            rate * times[part].ravel(), np.arange(count)
        )
    return total


def fit_density(
    density: Function, cdf: Function, low: float, high: float, mean: float, floor: float
) -> tuple[Measure, float]:
    """Bisect [low, high] until the density is resolved; also returns the mass found there.

    A panel is resolved when its last Legendre coefficients are rounding beside its largest
    value, so the far tail keeps its relative accuracy. Panels that close in on a singularity
    end as atoms with the mass that `cdf` gives them.
    """
    span = high - low
    finest = 2.0**-80 * (mean - low) / span
    starts, width = np.zeros(1), 1.0
    panels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    atoms, masses = [np.empty(0)], [np.empty(0)]
    while starts.size:
        if len(starts) > MOST_PANELS:
            raise NoAnswerError(f"the density is not smooth on the limit of {MOST_PANELS:,} panels")
        left = low + span * starts
        right = low + span * (starts + width)
        with np.errstate(all="ignore"):
            values = span * density(left[:, None] + span * width * NODES)
            mass = cdf(right) - cdf(left)
            top = values.max(axis=1)
            rounding = 2e-15 * right / (span * width) * np.ptp(values, axis=1)
            roughness = np.abs(values @ TO_LEGENDRE[:, -3:]).max(axis=1)
            seen = width * (values @ WEIGHTS)
            resolved = roughness <= 2e-14 * top * (1 + np.abs(np.log(top * width))) + rounding
        # A narrow peak between the nodes shows only in the mass.
        resolved &= np.abs(seen - mass) <= 1e-12 + 1e-7 * mass
        resolved &= np.isfinite(top)
        negligible = (mass + seen) * np.maximum(1, right / mean) ** 8 < floor
        negligible |= (top < 1e-300 * max(span, 1 / width)) & (mass < floor)  # Underflow.
        narrow = ~resolved & ((width < finest) | (span * width < 2.0**-36 * left) | negligible)
        noisy = resolved & (rounding * mass > 1e-14 * top)
        values[noisy] *= (mass[noisy] / seen[noisy])[:, None]
        panels.append((starts[resolved], np.full(resolved.sum(), width), values[resolved]))
        atoms.append(starts[narrow & ~negligible] + width / 2)
        masses.append(mass[narrow & ~negligible])
        width /= 2
        rest = starts[~(resolved | narrow)]
        starts = np.concatenate([rest, rest + width])
    parts = (np.concatenate(part) for part in zip(*panels, strict=True))
    measure = Measure(low, span, np.concatenate(atoms), np.concatenate(masses), *parts)
    return measure, float(measure.nodes(np.arange(len(measure.starts)))[1].sum())
