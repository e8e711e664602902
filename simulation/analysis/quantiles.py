"""Quantiles in bounded memory: a histogram on a grid that a pilot run places around them.

The grid follows the pilot's sample, so it suits any time scale and any spread, and it isolates
the values that the pilot saw repeatedly: atoms, such as a wait of exactly one set-up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bmapq.simulation.analysis.batch_means import Spread, proportion_interval
from bmapq.simulation.analysis.intervals import Bounds
from bmapq.simulation.engines.records import ROUNDING

_LOG_ODDS_STEPS = 0.5 * np.sinh(np.linspace(-3.3, 3.3, 81))
# For when the pilot is misled, or the quantile lies beyond all that it saw.
_FACTORS = np.exp2(np.r_[-12:-2, np.arange(-2, -0.5, 0.125), np.arange(-8, 32) / 16, 2:5:0.5, 5:20])
_BACKBONE = np.exp2(np.arange(-8, 14, 0.5))
_TIE = 1e-12  # a cdf this close to the probability has reached it


def quantile_grid(
    values: np.ndarray, weights: np.ndarray, chances: Sequence[float], *, whole: bool, coarse: bool
) -> np.ndarray:
    """Points that are dense near the quantiles of a weighted sample; `whole` numbers, if asked.

    A `coarse` grid has a third of the points, for runs with hundreds of quantiles.
    """
    steps, factors = (
        (_LOG_ODDS_STEPS[1::3], _FACTORS[::3]) if coarse else (_LOG_ODDS_STEPS, _FACTORS)
    )
    if (weights != 1).any():
        weights = weights[np.argsort(values)]
    values, shares = np.sort(values), np.cumsum(weights) / weights.sum()
    values = values[np.isfinite(values)]
    if not len(values):
        return np.zeros(1)
    points = [np.zeros(1)]
    for chance in chances:
        targets = special.expit(special.logit(chance) + steps)
        picked = values[np.minimum(np.searchsorted(shares, targets - _TIE), len(values) - 1)]
        picked = np.array([float(f"{value:.12g}") for value in picked])
        centre = picked[len(picked) // 2]
        scale = centre or values[min(np.searchsorted(values, 0, "right"), len(values) - 1)]
        if whole:
            nearby = np.r_[picked, picked - 1, scale * factors, centre + np.arange(-16, 17)]
            points.append(np.floor(nearby[nearby >= 0]))
        else:
            above, below = picked * (1 + ROUNDING), picked * (1 - ROUNDING)
            repeats = np.searchsorted(values, above) - np.searchsorted(values, below)
            atoms = np.r_[centre, picked[repeats > 1]]
            points += [picked, atoms * (1 - 3 * ROUNDING), scale * factors]
    return np.unique(np.concatenate(points))


def with_backbone(grid: np.ndarray, scale: float | None) -> np.ndarray:
    """The grid, its wide gaps filled with multiples of `scale`, or else with whole numbers.

    A pool's waits come in rare backlogs, which the pilot may have missed altogether.
    """
    points = _BACKBONE * scale if scale else np.unique(np.floor(_BACKBONE))
    closed = np.append(grid, math.inf)
    cells = np.maximum(np.searchsorted(closed, points), 1)
    return np.union1d(grid, points[closed[cells] > 1.5 * closed[cells - 1]])


@dataclass(frozen=True, eq=False)
class Histogram:
    """A distribution function known at `points`, of which the first is 0."""

    points: np.ndarray
    cdf: np.ndarray
    whole: bool

    def cell(self, chance: float) -> int:
        """The first point at which the cdf has reached `chance`; past the last, if none."""
        return int(np.searchsorted(self.cdf, chance - _TIE))

    def quantile(self, chance: float) -> float:
        cell = self.cell(chance)
        if cell == len(self.points):
            return math.inf
        return self.crossing(cell, self.cdf[max(cell - 1, 0)], self.cdf[cell], chance)

    def crossing(self, cell: int, before: float, after: float, chance: float) -> float:
        """Where in the cell a curve that rises from `before` to `after` reaches `chance`."""
        high = float(self.points[cell])
        if not self._width(cell):
            return high
        low = float(self.points[cell - 1])
        if before > 0 and after < 1:  # tails are nearly straight in log-odds
            before, after, chance = special.logit([before, after, chance])
        share = min(max((chance - before) / (after - before), 0), 1) if after > before else 1
        x = low + float(share) * (high - low)
        return max(math.ceil(x), low + 1) if self.whole else x

    def span(self, cell: int) -> Bounds:
        """Bounds on the values in a cell."""
        high = float(self.points[cell])
        return high - self._width(cell), high

    def blur(self, cell: int) -> float:
        """How far interpolation in the cell may be off, judged by the densities around it."""
        width = self._width(cell) if cell < len(self.points) else 0.0
        if not width:
            return 0.0
        below = (i for i in range(cell - 1, 0, -1) if self.whole or self._width(i))
        above = (i for i in range(cell + 1, len(self.points)) if self.whole or self._width(i))
        densities = [
            (self.cdf[i] - self.cdf[i - 1]) / (self.points[i] - self.points[i - 1])
            for i in (next(below, cell), cell, next(above, cell))
        ]
        unevenness = 1 - min(densities) / max(densities) if max(densities) else 1.0
        return float(width * (unevenness if unevenness > 0.9 else unevenness / 8))

    def _width(self, cell: int) -> float:
        """Zero for a cell that holds a single value."""
        width = float(self.points[cell] - self.points[cell - 1]) if cell else 0.0
        return width if width > (1 if self.whole else 4 * ROUNDING * self.points[cell]) else 0.0


@dataclass(frozen=True, eq=False)
class QuantileInterval:
    """The values x at which the interval of the cdf holds `chance`.

    This inversion (Francisco and Fuller, "Quantile estimation with a complex survey design")
    needs no density, and so is right at atoms and for counts. `spreads` are those of the cdf at
    the points from `first` on, which reach as far as any confidence needs. The quantity is known
    never to exceed `most`.
    """

    histogram: Histogram
    chance: float
    first: int
    spreads: tuple[Spread, ...]
    trials: float
    counted: bool
    most: float

    def __call__(self, miss: float) -> Bounds:
        histogram, chance = self.histogram, self.chance
        centre, end = histogram.cell(chance), self.first + len(self.spreads)
        cell = centre
        while cell > self.first and self._cdf_bounds(cell - 1, miss)[1] >= chance:
            cell -= 1
        low = self._crossing(cell, miss, side=1) - histogram.blur(cell) if cell > self.first else 0
        cell = centre
        while cell < end and self._cdf_bounds(cell, miss)[0] < chance:
            cell += 1
        high = self._crossing(cell, miss, side=0) + histogram.blur(cell) if cell < end else math.inf
        return max(0.0, float(low)), float(min(high, self.most))

    def _cdf_bounds(self, point: int, miss: float) -> Bounds:
        fraction, found = float(self.histogram.cdf[point]), self.spreads[point - self.first]
        return proportion_interval(fraction, found, self.trials, self.counted)(miss)

    def _crossing(self, cell: int, miss: float, side: int) -> float:
        if cell == len(self.histogram.points):
            return float(self.histogram.points[-1])
        before = self._cdf_bounds(max(cell - 1, self.first), miss)[side]
        after = self._cdf_bounds(cell, miss)[side]
        return self.histogram.crossing(cell, before, after, self.chance)
