"""The oscillations of a queue that outlast many of their own periods.

A pole -d + 2 pi i / p of the transform is a ripple exp(-d t) cos(2 pi t / p). A short Fourier
series converges to the curve with the ripple ironed out, so the inversion must be told where to
look. A regular set-up, threshold or vacation makes such poles, but only roughly at its own period:
the busy periods in between stretch it. So `rhythms.py` gives bands of frequencies, and a rational
function through the transform gives the poles in each.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmapq.analytic.inversion.rational import Rational
from bmapq.analytic.transient.rhythms import (
    Band,
    arrivals_by_level,
    bands_of,
    rounds_of,
    transform_of,
)
from bmapq.analytic.transient.transforms import generating_function
from bmapq.analytic.transient.transforms.level_by_level import level_by_level
from bmapq.analytic.transient.transforms.snapshot import Method
from bmapq.model import Queue

_POINTS_PER_BAND = 24
_FAINT = 1e-10
_FEW_PERIODS = 5
"""Any series resolves a ripple that has faded after so many periods."""


class Ripples:
    """Called with a time, it maps the periods of ripples up to then to the times they fade at."""

    def __init__(self, queue: Queue) -> None:
        self._queue, self._bands = queue, bands_of(queue)
        self._by_band: dict[Band, dict[float, float]] = {}

    def __call__(self, time: float) -> dict[float, float]:
        due = [x for x in self._bands if sum(x) * time > _FEW_PERIODS and x[1] * time > 1]
        if new := [band for band in due if band not in self._by_band]:
            method = self._method(10 / min(width for _, width in new))
            for width in {width for _, width in new}:
                self._search(method, [low for low, other in new if other == width], width)
        found = dict(self._of_phases)
        for band in due:
            found |= self._by_band[band]
        return {period: fades + self._backlog for period, fades in found.items()}

    @cached_property
    def _of_phases(self) -> dict[float, float]:
        """The eigenvalues of the phases' generator are poles, as for a daily round of phases."""
        found: dict[float, float] = {}
        for arrivals in arrivals_by_level(self._queue):
            poles = np.linalg.eigvals(arrivals.matrices.sum(axis=0))
            found |= _lasting(poles, np.ones(len(poles)))
        return found

    @property
    def _backlog(self) -> float:
        """A generous time for the first customers to leave, after which ripples may begin."""
        work = self._queue.start.customers * self._queue.service_at(1).mean
        load = self._queue.load
        return 2 * work / (1 - load) if load < 1 else math.inf if work else 0.0

    def _method(self, horizon: float) -> Method:
        """The poles are the same from any level, and show at once from an empty queue."""
        queue = replace(self._queue, start=replace(self._queue.start, customers=0))
        if generating_function.applies(queue):
            return generating_function.GeneratingFunctions(queue, 1, 1, (), 0)
        return level_by_level(queue, horizon, 1)

    def _search(self, method: Method, lows: list[float], width: float) -> None:
        """Fit the transforms on a line beside each band, a quarter of its width away."""
        distance = 2 * np.pi * width / 4
        frequencies = np.add.outer(lows, width * np.linspace(-0.2, 1.2, _POINTS_PER_BAND))
        s = distance + 2j * np.pi * frequencies
        pieces = np.array_split(s.ravel(), -(-s.size // method.at_once))
        table = np.vstack([self._transforms(method, piece) for piece in pieces])
        for low, points, values in zip(lows, s, np.split(table, len(s)), strict=True):
            sizes = np.maximum(np.abs(values).max(axis=0), 1 / np.abs(points[0]))
            poles, residues = Rational.through(points, values / sizes, 1e-12).poles()
            inside = np.abs(poles.imag / (2 * np.pi) - low - width / 2) < 0.52 * width
            inside &= poles.real < distance / 20
            # The fit imitates a branch point by a row of poles that begins a little behind it.
            nearer = poles[inside] + distance / 100
            amplitudes = np.abs(residues[inside] * sizes).max(axis=1)
            self._by_band[low, width] = _lasting(nearer, amplitudes)

    def _transforms(self, method: Method, s: np.ndarray) -> np.ndarray:
        """Columns: the chance of each stage, the mean level, and departures during a backlog."""
        now = method(s)
        chances, levels = zip(*(now.binomials(stage, 1) for stage in now.stages), strict=True)
        rounds = rounds_of(self._queue) if self._queue.start.customers else ()
        departures = [1 / (s * (1 - transform_of(each, s))) for each in rounds]
        return np.array([*chances, sum(levels), *departures]).T


def _lasting(poles: np.ndarray, amplitudes: np.ndarray) -> dict[float, float]:
    """The period of each pole that outlasts a few of them, and when its ripple becomes faint."""
    found = {}
    for pole, amplitude in zip(poles.tolist(), amplitudes.tolist(), strict=True):
        if pole.imag > 0 and amplitude > _FAINT:
            period = 2 * math.pi / pole.imag
            fades = math.log(amplitude / _FAINT) / -pole.real if pole.real < 0 else math.inf
            if fades > _FEW_PERIODS * period:
                found[period] = fades
    return found
