"""Far levels from the generating function, at a cost that hardly depends on how far they are.

For a measure x on 0, 1, 2, ... with the generating function X(z), Cauchy's integral on the circle
z = exp(-s), s = a + i theta, gives

    x_n             = (1 / pi) Re int_0^pi X(z) exp(n s) d theta,
    sum_(k > n) x_k = the same with (X(1) - X(z)) / (1 - z) in place of X(z).

X changes on the scale of the distance to z = 1, so it is smooth in u = asinh(theta / a). It is
replaced by polynomials in u, on panels that cover the whole circle and are halved where the last
Legendre coefficients say so. Filon's rule then integrates against exp(i n theta), for any n.
"""

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legval

from bmapq.model.laws.quadrature import NODES, ORDER, TO_LEGENDRE, WEIGHTS, wave_values
from bmapq.progress import task

FARTHEST = 1e13
"""Beyond this level, rounding spoils a z so close to 1."""

USUAL_POINTS = 6 * ORDER
"""About how many values of the generating function an answer takes."""

_PANEL = 3.2
"""The most that u rises over a first panel."""

_PIECES = 6
"""Into which a panel is cut for Filon's rule, whose polynomials are in theta."""

_GROWTH = 3.0
"""a times the highest n, and so the logarithm of the factor by which errors grow."""

_INVERTING = "inverting the generating function of the level"


@dataclass(frozen=True)
class GeneratingFunction:
    """X `at` a point, and X(1).

    Without showing it, X may have a relative error of `noise`, and be taken at a z that is off by
    `blur`.
    """

    at: Callable[[complex], complex]
    mass: float
    noise: float
    blur: float

    def level_bound(self, allowed: float, least: float) -> float:
        """An n, from `least` on, with at most the `allowed` mass above it; inf if none is found.

        By Markov's inequality, the mass above n is at most (X(1) - X(z)) / (1 - z^n) at a real z.
        """
        n = max(least, 16.0)
        while n < FARTHEST:
            bound = (self.mass * (1 + 1e-15) - self.at(math.exp(-1 / n)).real) / (1 - 1 / math.e)
            if bound <= allowed:
                return n
            n *= max(2.0, 1.2 * bound / allowed)
        return math.inf


@dataclass(frozen=True)
class _Panel:
    """From u = `low` to `high`, in pieces of theta between `edges`.

    `integrands` are those of x_n and of the mass above n, at the nodes of each piece. Each has an
    error from the polynomial, which halving reduces, and one from rounding, which it does not.
    """

    low: float
    high: float
    edges: np.ndarray
    integrands: np.ndarray
    misfits: np.ndarray
    roundings: np.ndarray


class FarLevels:
    """x_n or, if `cumulative`, the mass above n, for 0 <= n <= `highest`."""

    def __init__(self, generating: GeneratingFunction, highest: float, most_points: float) -> None:
        self._generating, self._points_left = generating, most_points
        self._highest, self._damping = int(highest), _GROWTH / max(highest, 10)
        end = math.asinh(math.pi / self._damping)
        ends = np.linspace(0, end, math.ceil(end / _PANEL) + 1).tolist()
        self._panels: list[_Panel] = []
        with task(_INVERTING, total=len(ends) - 1) as bar:
            for low, high in itertools.pairwise(ends):
                self._panels.append(self._panel(low, high))
                bar.update()

    def value(self, n: int, cumulative: bool = True) -> float:
        starts = np.concatenate([panel.edges[:-1] for panel in self._panels])
        widths = np.concatenate([np.diff(panel.edges) for panel in self._panels])
        integrand = np.vstack([panel.integrands[int(cumulative)] for panel in self._panels])
        pieces = widths * ((integrand * wave_values(-1j * n * widths)) @ WEIGHTS)
        return float((pieces @ np.exp(n * (self._damping + 1j * starts))).real / math.pi)

    def error(self, n: int, cumulative: bool = True, *, at_best: bool = False) -> float:
        """Of that `value`; `at_best`, after any amount of refining."""
        errors = sum(panel.roundings + panel.misfits * (not at_best) for panel in self._panels)
        return float(np.take(errors, int(cumulative))) * math.exp(n * self._damping)

    def first_below(self, mass: float) -> tuple[int, int, int]:
        """The least n with at most that mass above it: at the least, as found, and at the most."""

        def search(errors: int) -> int:
            def reached(n: int) -> bool:
                return self.value(n) + errors * self.error(n) <= mass

            low = high = 0  # Errors grow with n, so the search must come from below.
            while high < self._highest and not reached(high):
                low, high = high + 1, min(2 * high + 1, self._highest)
            return bisect.bisect(range(high), False, min(low, high), key=reached)

        n = search(0)
        clear = self.value(n) + self.error(n) <= mass
        clear &= not n or self.value(n - 1) - self.error(n - 1) > mass
        return (n, n, n) if clear else (search(-1), n, search(1))

    def refine(self, cumulative: bool = True) -> bool:
        """Halve the worst panel; False if that cannot help much, or the points are spent."""
        at_best = self.error(0, cumulative, at_best=True)
        if self._points_left < 2 * ORDER or self.error(0, cumulative) < 2 * at_best:
            return False
        index = int(np.argmax([panel.misfits[int(cumulative)] for panel in self._panels]))
        low, high = self._panels[index].low, self._panels[index].high
        with task(_INVERTING):
            halves = [self._panel(low, (low + high) / 2), self._panel((low + high) / 2, high)]
        self._panels[index : index + 1] = halves
        return True

    def _panel(self, low: float, high: float) -> _Panel:
        a, generating = self._damping, self._generating
        self._points_left -= ORDER
        points = np.exp(-a - 1j * a * np.sinh(low + (high - low) * NODES))
        series = np.array([generating.at(z) for z in points.tolist()]) @ TO_LEGENDRE
        edges = a * np.sinh(np.linspace(low, high, _PIECES + 1))
        angles = edges[:-1, None] + np.diff(edges)[:, None] * NODES
        values = legval(2 * (np.arcsinh(angles / a) - low) / (high - low) - 1, series)
        gaps, rest = -np.expm1(-a - 1j * angles), generating.mass - values
        weights = np.diff(edges)[:, None] * WEIGHTS / math.pi / np.abs([gaps**0, gaps])
        slopes = np.minimum(np.abs(values), np.abs(rest)) / np.abs(gaps)
        noise = generating.noise * np.abs(values) + generating.blur * slopes
        noise = noise + 1e-15 * np.abs([values, rest])
        misfits = np.abs(series[-3:]).sum() * weights.sum(axis=(1, 2))
        integrands = np.array([values, rest / gaps])
        return _Panel(low, high, edges, integrands, misfits, (noise * weights).sum(axis=(1, 2)))
