"""From a density to a `Measure`, by cutting its support into dyadic panels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmapq.model.errors import NoAnswerError
from bmapq.model.laws.measure import Measure
from bmapq.model.laws.quadrature import NODES, TO_LEGENDRE, WEIGHTS

MOST_PANELS = 20_000

Function = Callable[[np.ndarray], np.ndarray]


def fit_density(
    density: Function, cdf: Function, low: float, high: float, mean: float, floor: float
) -> tuple[Measure, float]:
    """Bisect [low, high] until the density is resolved; also returns the mass found there.

    A panel is resolved when its last Legendre coefficients are rounding beside its largest
    value, so the far tail keeps its relative accuracy. Panels that close in on a singularity
    end as atoms with the mass that `cdf` gives them.
    """
    fit = _Density(density, cdf, low, high - low, mean, floor)
    # Most halvings are of the first panel, so those are all tried at once.
    widths = np.ldexp(1.0, -np.arange(2 - np.frexp(fit.finest)[1] + 1))
    _, _, resolved, narrow = fit.judge(0 * widths, widths)
    halvings = int((resolved | narrow).argmax())
    starts = np.append(0.0, widths[1 : halvings + 1])
    widths = np.append(widths[halvings], starts[1:])
    panels: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    atoms, masses = [], []
    while starts.size:
        if len(starts) > MOST_PANELS:
            raise NoAnswerError(f"the density is not smooth on the limit of {MOST_PANELS:,} panels")
        values, mass, resolved, narrow = fit.judge(starts, widths)
        panels.append((starts[resolved], widths[resolved], values[resolved]))
        atoms.append((starts + widths / 2)[narrow & (mass != 0)])
        masses.append(mass[narrow & (mass != 0)])
        rest, halves = starts[~(resolved | narrow)], widths[~(resolved | narrow)] / 2
        starts, widths = np.concatenate([rest, rest + halves]), np.tile(halves, 2)
    parts = (np.concatenate(part) for part in zip(*panels, strict=True))
    measure = Measure(low, fit.span, np.concatenate(atoms), np.concatenate(masses), *parts)
    return measure, float(measure.nodes(np.arange(len(measure.starts)))[1].sum())


@dataclass(frozen=True)
class _Density:
    density: Function
    cdf: Function
    low: float
    span: float
    mean: float
    floor: float

    @property
    def finest(self) -> float:
        return 2.0**-80 * (self.mean - self.low) / self.span

    def judge(self, starts: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each panel: the density at its nodes, its mass (0 if negligible), whether it is
        resolved, and whether it is unresolved but not worth halving."""
        span, floor = self.span, self.floor
        left, right = self.low + span * starts, self.low + span * (starts + widths)
        with np.errstate(all="ignore"):
            values = span * self.density(left[:, None] + span * widths[:, None] * NODES)
            mass = self.cdf(right) - self.cdf(left)
            top = values.max(axis=1)
            rounding = 2e-15 * right / (span * widths) * np.ptp(values, axis=1)
            roughness = np.abs(values @ TO_LEGENDRE[:, -3:]).max(axis=1)
            seen = widths * (values @ WEIGHTS)
            resolved = roughness <= 2e-14 * top * (1 + np.abs(np.log(top * widths))) + rounding
            # A narrow peak between the nodes shows only in the mass.
            resolved &= np.abs(seen - mass) <= 1e-12 + 1e-7 * mass
            resolved &= np.isfinite(top)
            negligible = (mass + seen) * np.maximum(1, right / self.mean) ** 8 < floor
            negligible |= (top < 1e-300 * np.maximum(span, 1 / widths)) & (
                mass < floor
            )  # Underflow.
            narrow = (widths < self.finest) | (span * widths < 2.0**-36 * left) | negligible
            noisy = resolved & (rounding * mass > 1e-14 * top)
            values[noisy] *= (mass[noisy] / seen[noisy])[:, None]
        return values, np.where(negligible, 0, mass), resolved, narrow & ~resolved
