"""Probabilities and quantiles of the levels that the shortest solution does not list.

`Equilibrium.closed_at` gives their generating function at any z, and `far_levels.py` inverts it.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bmapq.analytic.stationary.equilibrium import Equilibrium, LevelMeasure
from bmapq.analytic.stationary.far_levels import USUAL_POINTS, FarLevels, GeneratingFunction
from bmapq.analytic.stationary.steady_state import MOST_LEVELS, SteadyState
from bmapq.model.policies import HIGHEST_LEVEL

RELATIVE_ERROR = 5e-9
"""What the inversion of a probability aims at."""

_REFINING_OPERATIONS = 6e9
"""What an inversion may spend even if its values are cheap: a second or two."""


class UnlistedLevels:
    """Of an endless queue, under the `measure` of one kind of epoch."""

    def __init__(self, steady: SteadyState, measure: Callable[[Equilibrium], LevelMeasure]) -> None:
        self._steady, self._measure = steady, measure

    @cached_property
    def shortest(self) -> tuple[np.ndarray, float]:
        """The pmf that the shortest solution lists, and the mass of the other levels."""
        return self._measure(self._steady.solve()).shares

    def probabilities(
        self, statistic: str, x: np.ndarray, listed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The "cdf", "tail" or "pmf" at x, given its values where x is `listed`, and the errors.

        Last comes a level, up to the highest x, that surely has some mass above it.
        """
        (pmf, rest), cumulative = self.shortest, statistic != "pmf"
        values, errors, unlisted = listed.copy(), np.zeros(len(x)), x >= len(pmf)
        excess = (x[unlisted] - len(pmf)).astype(np.int64).tolist()
        far = self._far_levels(4 * max(excess), max(excess))
        while True:
            found = np.array([far.value(n, cumulative) for n in excess])
            values[unlisted] = pmf.sum() + rest - found if statistic == "cdf" else found
            errors[unlisted] = [far.error(n, cumulative) for n in excess]
            at_best = np.array([far.error(n, cumulative, at_best=True) for n in excess])
            hopeless = (at_best > RELATIVE_ERROR * (values + errors)[unlisted]).any()
            if hopeless or (errors <= RELATIVE_ERROR * values).all() or not far.refine(cumulative):
                return values, errors, min(far.first_below(0.0)[0], max(excess))

    def quantile(self, above: float, least: int) -> tuple[float, float, float]:
        """The first level with at most that mass `above` it: at the least, as found, at the most.

        It is known to be unlisted, and no lower than `least`.
        """
        listed, bound = len(self.shortest[0]), math.inf
        if above > 100 * self._generating.noise:
            bound = self._generating.level_bound(above, least)
        if bound == math.inf:  # Only a listing can tell, but it may start further on.
            far = self._far_levels(MOST_LEVELS, 0)
            return listed + far.first_below(above)[0], least, math.inf
        far = self._far_levels(bound, bound / 10)
        while (found := far.first_below(above))[0] < found[2] and far.refine():
            pass
        return listed + found[0], listed + found[1], listed + found[2]

    @cached_property
    def _generating(self) -> GeneratingFunction:
        """Of the unlisted levels, numbered from 0."""
        steady, shortest = self._steady, self._steady.solve()
        total = self._measure(shortest).mass

        def at(z: complex) -> complex:
            return complex(self._measure(shortest.closed_at(z)).tail[0].sum() / total)

        noise = max(1e-15, steady.fundamental[1]) * (20 + 1 / (1 - steady.queue.load))
        arrivals = steady.queue.arrivals_at(HIGHEST_LEVEL)
        stiffness = -arrivals.matrices[0].diagonal().min() / arrivals.mean_rate
        return GeneratingFunction(at, self.shortest[1], noise, 4e-16 * stiffness)

    def _far_levels(self, highest: float, likely: float) -> FarLevels:
        """They may take no more work than would a listing up to the `likely` level."""
        point = self._steady.point_operations
        most = max(3 * USUAL_POINTS * point, _REFINING_OPERATIONS)
        listing = self._steady.listing_operations(len(self.shortest[0]) + int(likely) + 1)
        return FarLevels(self._generating, highest, min(most, listing) / point)
