"""A law as atoms plus a density that is a polynomial, to rounding, on each dyadic panel."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.legendre import legval

from bmapq.model.errors import NoAnswerError
from bmapq.model.laws.poisson import mix_poisson, poisson_bound, poisson_range
from bmapq.model.laws.quadrature import (
    NODES,
    ORDER,
    RESOLVED_WAVE,
    TO_LEGENDRE,
    WEIGHTS,
    wave_values,
)

MOST_NODES = 20_000_000
_TAYLOR_TERMS = 26
_DEAD = 50
"""exp(-x) counts as zero beyond this."""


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
        top = np.abs(s).max(initial=0) * self.span
        wide = self.widths * top > RESOLVED_WAVE
        points, masses = self.nodes(np.flatnonzero(~wide))
        total = _sum_over_points(self.span * points, masses, s, complement)
        if self.offset:
            total = total * np.exp(-s * self.offset)
            total -= complement * masses.sum() * np.expm1(-s * self.offset)
        panels = np.flatnonzero(wide)
        step = 1 + 2**14 // max(1, len(s))
        for first in range(0, len(panels), step):
            total += self._sum_over_panels(panels[first : first + step], s, complement)
        return total

    def _sum_over_panels(self, panels: np.ndarray, s: np.ndarray, complement: bool) -> np.ndarray:
        """By Gauss's rule for each s that it resolves, and by Filon's for the others."""
        starts, widths = self.span * self.starts[panels], self.widths[panels]
        masses = widths[:, None] * self.densities[panels] * WEIGHTS
        shifts, z = np.outer(s, self.offset + starts), np.outer(s, self.span * widths)
        alive, slow = np.outer(s.real, starts) < _DEAD, np.abs(z) <= RESOLVED_WAVE
        values = np.zeros_like(z) + complement * masses.sum(axis=1)
        if (pairs := np.nonzero(alive & slow))[0].size:
            exponents = -shifts[pairs][:, None] - z[pairs][:, None] * NODES
            waves = -np.expm1(exponents) if complement else np.exp(exponents)
            values[pairs] = np.einsum("pn,pn->p", waves, masses[pairs[1]])
        if (pairs := np.nonzero(alive & ~slow))[0].size:
            sums = np.einsum("pn,pn->p", wave_values(z[pairs]), masses[pairs[1]])
            values[pairs] += (-1 if complement else 1) * np.exp(-shifts[pairs]) * sums
        return values.sum(axis=1)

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


def _sum_over_points(
    times: np.ndarray, masses: np.ndarray, s: np.ndarray, complement: bool
) -> np.ndarray:
    """The sum of mass exp(-s time), or of mass (1 - exp(-s time)).

    Times within 2 / |s| of each other share one exponential and a Taylor series.
    """
    total, step = np.zeros_like(s), 1 + 2**20 // max(1, len(s))
    edges, width, moments = times, 1.0, masses[:, None]
    if (
        len(times) * len(s) > 4000
        and len(s) > 8
        and (top := np.abs(s).max()) * times.max() < 1e12
        and top > 1e-300
    ):
        cells, which = np.unique(np.floor(times * (top / 2)), return_inverse=True)
        if 2 * len(cells) < len(times):
            width = 2 / top
            edges, moments = cells * width, np.empty((len(cells), _TAYLOR_TERMS))
            term, within = masses, (times - edges[which]) / width
            for order in range(_TAYLOR_TERMS):
                moments[:, order], term = np.bincount(which, term), term * within / (order + 1)
    powers = np.vander(-s * width, moments.shape[1], increasing=True)[:, 1:]
    for first in range(0, len(edges), step):
        exponents, part = -np.outer(s, edges[first : first + step]), moments[first : first + step]
        waves = np.expm1(exponents) if complement else np.exp(exponents)
        sums = waves @ part
        higher = sums[:, 1:] + complement * part[:, 1:].sum(axis=0)
        total += sums[:, 0] + (powers * higher).sum(axis=1)
    return -total if complement else total


def _oscillating(
    times: np.ndarray, masses: np.ndarray, width: float, rate: float, count: int, s: np.ndarray
) -> np.ndarray:
    """`mix_poisson` for rows of nodes on pieces of one width, by Filon's rule."""
    shape, starts = wave_values(s * width), times[:, 0] - width * NODES[0]
    total, step = np.zeros((len(s), count), complex), 1 + 2**20 // (ORDER * max(count, len(s)))
    for first in range(0, len(times), step):
        part = slice(first, first + step)
        waves = np.exp(-np.outer(s, starts[part]))[:, :, None] * shape[:, None] * masses[part]
        total += waves.reshape(len(s), -1) @ poisson_range(rate * times[part].ravel(), 0, count)
    return total
