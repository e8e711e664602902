"""A law as atoms plus a density that is a polynomial, to rounding, on each dyadic panel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.polynomial import polyval

from bmapq.model.errors import NoAnswerError
from bmapq.model.laws.poisson import mix_poisson, poisson_bound

ORDER = 20
_ROOTS, _GAUSS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _GAUSS / 2
"""Gauss-Legendre quadrature on [0, 1]."""

MOST_PANELS = 20_000
MOST_NODES = 20_000_000
_TO_LEGENDRE = legendre.legvander(_ROOTS, ORDER - 1) * WEIGHTS[:, None] * (2 * np.arange(ORDER) + 1)

Function = Callable[[np.ndarray], np.ndarray]


def lagrange_basis(points: np.ndarray) -> np.ndarray:
    """The Lagrange polynomials of `NODES`, along a new last axis, at points of [0, 1]."""
    return legendre.legvander(2 * points - 1, ORDER - 1) @ _TO_LEGENDRE.T


_THIRDS = (np.arange(3)[:, None] + NODES).ravel() / 3
_RULES = (NODES, _THIRDS), (np.diag(WEIGHTS), lagrange_basis(_THIRDS).T * np.tile(WEIGHTS / 3, 3))
"""Nodes, and the maps from densities to their masses: for a panel whole, and cut in three."""

_END_SLOPES = np.array(
    [
        [
            [float(sign ** (n + k) * math.comb(n + k, k) * math.perm(n, k)) for n in range(ORDER)]
            for sign in (-1, 1)
        ]
        for k in range(ORDER)
    ]
)
"""[k, end, n]: the k-th derivative of the n-th Legendre polynomial of [0, 1] at 0 and at 1."""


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

    def poisson_weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        weights = np.empty((len(discounts), count), discounts.dtype)
        # Discounts of one magnitude share a quadrature, as far as exp(-s x) has not died.
        magnitudes = np.frexp(np.maximum(discounts.real, 1e-300))[1] // 2
        for chosen in magnitudes == np.unique(magnitudes)[:, None]:
            decay = discounts.real[chosen].min()
            last = 50 / decay if decay > 0 else math.inf
            last = min(last, poisson_bound(count, 1e-320) / rate)
            points, masses = self._refined(last / self.span, rate, np.abs(discounts[chosen]).max())
            times = self.offset + self.span * points
            weights[chosen] = mix_poisson(times, masses, rate, count, discounts[chosen])
        return weights

    def transform(self, s: np.ndarray, complement: bool = False) -> np.ndarray:
        """E exp(-s X), or its `complement` E (1 - exp(-s X)), at a cost that is free of |s|.

        Where exp(-s x) varies too fast for quadrature, a panel is integrated by parts.
        """
        kernel: Function = (lambda x: -np.expm1(x)) if complement else np.exp
        total = np.zeros_like(s)
        for part in np.array_split(
            np.arange(len(self.atoms)), 1 + len(self.atoms) * len(s) // 2**20
        ):
            times = self.offset + self.span * self.atoms[part]
            total += kernel(-np.outer(s, times)) @ self.masses[part]
        for start, width, density in zip(self.starts, self.widths, self.densities, strict=True):
            shift, z = s * (self.offset + self.span * start), s * (self.span * width)
            alive = s.real * self.span * start < 50
            slow, fast = alive & (np.abs(z) <= 16), alive & (np.abs(z) > 48)
            for chosen, nodes, weights in zip((slow, alive & ~(slow | fast)), *_RULES, strict=True):
                if chosen.any():
                    exponents = -shift[chosen, None] - z[chosen, None] * nodes
                    total[chosen] += kernel(exponents) @ (width * density @ weights)
            if complement:
                total[fast | ~alive] += width * density @ WEIGHTS
            if fast.any():
                first, last = polyval(1 / z[fast], _END_SLOPES @ (density @ _TO_LEGENDRE))
                value = width * np.exp(-shift[fast]) * (first - np.exp(-z[fast]) * last) / z[fast]
                total[fast] += -value if complement else value
        return total

    def _refined(self, last: float, rate: float, frequency: float) -> tuple[np.ndarray, np.ndarray]:
        """Nodes up to `last`, fine enough for Poisson probabilities and for exp(-s x)."""
        kept = np.flatnonzero(self.starts < last)
        starts, widths = self.starts[kept], self.widths[kept]
        used = np.minimum(widths, last - starts)
        deviation = np.sqrt(np.maximum(1, rate * (self.offset + self.span * starts)))
        parts = np.maximum(1, np.ceil(used * self.span * (rate / deviation / 4 + frequency / 16)))
        if parts.sum() * ORDER > MOST_NODES:
            raise NoAnswerError(
                f"a transform of this law needs more than the limit of {MOST_NODES:,} quadrature "
                "nodes: its argument oscillates too fast for the length of the tail"
            )
        points, masses = [self.atoms], [self.masses]
        whole = (parts == 1) & (used == widths)
        for panel, count, length in zip(kept[~whole], parts[~whole], used[~whole], strict=True):
            offsets = (np.arange(count)[:, None] + NODES) * (length / count)
            coefficients = self.densities[panel] @ _TO_LEGENDRE
            density = legendre.legval(2 * offsets / self.widths[panel] - 1, coefficients)
            points.append((self.starts[panel] + offsets).ravel())
            masses.append((np.maximum(density, 0) * WEIGHTS * (length / count)).ravel())
        points[0], masses[0] = self.nodes(kept[whole])
        return np.concatenate(points), np.concatenate(masses)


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
            roughness = np.abs(values @ _TO_LEGENDRE[:, -3:]).max(axis=1)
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
