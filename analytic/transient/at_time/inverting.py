"""From a method's transforms to values at times, or to averages over windows."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bmapq.analytic.inversion.landmarks import FEW_JUMPS, breakpoints_of, lattice_step, periods_of
from bmapq.analytic.linalg.blocks import BLAS_FROM
from bmapq.analytic.transient.at_time.curves import Curves
from bmapq.analytic.transient.limits import NOTICEABLE_WORK
from bmapq.analytic.transient.statistics import TOLERANCE, Estimate, inverse_for
from bmapq.analytic.transient.transforms.snapshot import Method
from bmapq.model import Metric

_GAIN = 8
"""Curves are inverted at this scale, so that tolerances are relative from 1 / 8 up, as promised."""

_REACH = 12
"""A line of points with the real part a serves no time beyond this over a."""

_DEAR = 1e7
"""The operations to solve at one point from which interpolating between points pays.

It asks for a few points at a time, so what points share must be cheap beside that. With few phases,
these operations run along whole rows and take far less time than their count suggests.
"""

LOOSEST = 6e-7
"""The relative error that an estimate may have, where more digits are dear."""


class Span(NamedTuple):
    """A window; or a time, which begins where it ends."""

    begin: float
    end: float

    @classmethod
    def of(cls, metric: Metric) -> "Span":
        return cls(metric.when or 0, metric.until or metric.when or 0)


Spans = dict[Span, int]


def spans(metrics: Iterable[Metric]) -> Spans:
    """The distinct times or windows, each with its place."""
    return {span: place for place, span in enumerate(sorted({*map(Span.of, metrics)}))}


def inverted(
    method: Method,
    curves: Curves,
    places: Spans,
    tolerance: float = TOLERANCE,
    growth: int = 0,
    *,
    normalized: bool = True,
    against: Sequence[float] = (),
) -> Estimate:
    """The curves (columns) at each time, or averaged over each window (rows), and their errors.

    If only their side of some levels matters, values at times are refined just `against` those.

    Rounding acts like a small change of s, which matters after very many services. It shows in the
    total probability, and dividing by that removes it from any curve that has settled. What is left
    is in proportion to how much s F(s) varies near s = 0. The integral of f has F / s.
    """
    begins, ends = np.array(list(places), float).T
    shortest, latest = (ends - begins).min(), ends.max()
    rounding: dict[float, np.ndarray] = {}

    def transform(s: np.ndarray) -> np.ndarray:
        now = method(s)
        values = curves(now)
        if method.conserves:
            total = s * now.chance(now.stages)
            values = values / total if normalized else values
            if s[0].imag == 0:
                low = (s * values)[:, :4]
                variation = np.abs(low - low[:, :1] * normalized).max(axis=1)
                rounding[s[0].real] = 200 * np.abs(total - 1).max() * variation
        return _GAIN * (values / (s * shortest) if shortest else values).T

    if shortest:
        tolerance, growth = max(1e-12, tolerance * min(1, 10 * shortest / latest)), growth + 1
    effort = _effort(method, tolerance, latest)
    few_jumps = len(breakpoints_of(method.queue)) <= FEW_JUMPS
    effort.update(sparing=few_jumps, kinship=method.kinship)
    inverse = inverse_for(
        method.queue, method.meter, transform, method.at_once, growth=growth, **effort
    )
    if shortest:
        both, each = inverse(np.array([begins, ends]))
        shares = shortest / (ends - begins)[:, None]
        values, errors = (both[1] - both[0]) * shares, each.sum(axis=0) * shares
    else:
        levels: list[float | None] = [_GAIN * level for level in against]
        found = np.array([inverse(ends, against=level) for level in levels or [None]])
        values, errors = np.take_along_axis(found, found[:, 1:].argmin(axis=0)[None], axis=0)[0]
    if not few_jumps:  # A sum that has not converged is then noise, and so is its estimate.
        errors = np.where(errors > LOOSEST * np.maximum(1, np.abs(values)), 4 * errors, errors)
    values, errors = values / _GAIN, errors / _GAIN
    for row, end in enumerate(ends):  # The most damped line that reaches this time has served it.
        if end and (lines := [damping for damping in rounding if damping * end < _REACH]):
            errors[row] += rounding[max(lines)]
    return values, errors


def _effort(method: Method, tolerance: float, time: float) -> dict[str, Any]:
    """Aim for little more than the promise if the points are dear, or may be very many.

    Fixed durations on a fine lattice can take a few points for each of its cells in the period of
    the Fourier series, so that period is kept short, at the price of magnified rounding.
    """
    if tolerance != TOLERANCE:
        return {"tolerance": tolerance, "slack": 10}
    if method.queue.phases >= BLAS_FROM and method.solving > max(_DEAR, 0.95 * method.cost):
        return {"tolerance": LOOSEST / 6, "slack": 6, "dear": True}
    step = lattice_step(breakpoints_of(method.queue)) if periods_of(method.queue) else None
    if step and 3000 < time / step < 100_000:
        return {"tolerance": LOOSEST / 6, "slack": 6, "amplification": 1e5, "most_points": 400_000}
    if 200 * method.cost > NOTICEABLE_WORK:
        return {"tolerance": LOOSEST / 6, "slack": 6}
    return {"tolerance": tolerance, "slack": LOOSEST / tolerance}
