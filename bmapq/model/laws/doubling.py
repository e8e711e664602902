"""E exp(T X) for durations far too long to uniformize: a tree of doubled intervals.

With L_i the Lagrange polynomials of the Gauss nodes, the integrals

    M_i(h) = (1 / h) int_0^h L_i(t / h) exp(T t) dt

at 2h follow from those at h and from exp(T h). A panel [a, a + h] on which the density is a
polynomial with values f_i then contributes exp(T a) h sum_i f_i M_i(h), however fast or
oscillatory T is. The factors exp(T a) are applied as neighbouring intervals are merged.
"""

import functools
import math

import numpy as np

from bmapq.model.errors import NoAnswerError
from bmapq.model.flow import Flow
from bmapq.model.laws.base import trim_weights
from bmapq.model.laws.measure import Measure
from bmapq.model.laws.poisson import poisson_bound, poisson_pmf
from bmapq.model.laws.quadrature import NODES, ORDER, WEIGHTS, lagrange_basis

MOST_ENTRIES = 100_000_000
_LEFT_HALF = lagrange_basis(NODES / 2).T / 2
_RIGHT_HALF = lagrange_basis((1 + NODES) / 2).T / 2


def doublings(flow: Flow, time: float) -> int:
    """How often `time` must be halved to hold at most one tick of the flow's clock."""
    return max(0, math.frexp(flow.rate * time)[1])


def exponential(flow: Flow, time: float) -> np.ndarray:
    """exp(T time), by scaling and squaring."""
    count = doublings(flow, time)
    weights = _step_weights(flow.rate * math.ldexp(time, -count), flow.floor, flow.degree, count)
    return flow.power(flow.series(weights)[0], 2**count)


def average(measure: Measure, flow: Flow) -> np.ndarray:
    """E exp(T X) for X with the law `measure`."""
    halvings = doublings(flow, measure.span)
    width = math.ldexp(1, -halvings)
    leaf = width * measure.span
    step = flow.series(_step_weights(flow.rate * leaf, flow.floor, flow.degree, halvings))[0]
    if step.size * ORDER * 4 > MOST_ENTRIES:
        raise _too_large()
    values = _leaf_values(measure, flow, width, step.size)
    moments = flow.series(
        WEIGHTS[:, None] * _short_weights(flow.rate * leaf * NODES, flow.floor, flow.degree)
    )
    while True:
        for panel in np.flatnonzero(measure.widths == width):
            value = np.tensordot(width * measure.densities[panel], moments, 1)
            values[measure.starts[panel]] = values.get(measure.starts[panel], 0) + value
        if width == 1:
            break
        odd = [start for start in values if start % (2 * width)]
        if odd:
            moved = flow.products(step, np.array([values.pop(start) for start in odd]))
            for start, value in zip(odd, moved, strict=True):
                values[start - width] = values.get(start - width, 0) + value
        if (measure.widths > width).any():
            later = flow.products(step, np.tensordot(_RIGHT_HALF, moments, 1))
            moments = np.tensordot(_LEFT_HALF, moments, 1) + later
        step, width = flow.square(step), 2 * width
    total = values[0.0]
    return flow.product(exponential(flow, measure.offset), total) if measure.offset else total


def _leaf_values(measure: Measure, flow: Flow, width: float, size: int) -> dict[float, np.ndarray]:
    """For each shortest interval, what its atoms and narrow panels add, seen from its start."""
    points, masses = measure.nodes(np.flatnonzero(measure.widths < width))
    if not points.size:
        return {}
    # An atom at the very end belongs to the interval that starts there; there is none, so the
    # end is moved in by one rounding.
    points = np.minimum(points, 1 - 2.0**-53)
    starts, leaves = np.unique(points - points % width, return_inverse=True)
    if len(starts) * size > MOST_ENTRIES:
        raise _too_large()
    times = points % width * measure.span
    longest = _short_weights(flow.rate * times.max(keepdims=True), flow.floor, flow.degree)
    weights = np.zeros((len(starts), longest.shape[1]))
    for first in range(0, len(points), 10_000):
        part = slice(first, first + 10_000)
        table = poisson_pmf(flow.rate * times[part], np.arange(weights.shape[1]))
        np.add.at(weights, leaves[part], masses[part, None] * table)
    return dict(zip(starts.tolist(), flow.series(weights), strict=True))


def _short_weights(means: np.ndarray, floor: float, degree: int) -> np.ndarray:
    """Poisson probabilities for means of at most 1, as far as they matter."""
    table = poisson_pmf(means, np.arange(int(poisson_bound(1.0, floor)) + degree))
    return table[:, : len(trim_weights(table[means.argmax()], floor, degree))]


@functools.lru_cache(maxsize=1)
def _step_weights(mean: float, floor: float, degree: int, squarings: int) -> np.ndarray:
    """For a step that is to be squared. An iteration asks for the same ones again and again."""
    return _short_weights(np.array([mean]), math.ldexp(floor, -min(squarings, 33)), degree)


def _too_large() -> NoAnswerError:
    return NoAnswerError(
        f"averaging over this law would hold more than the limit of {MOST_ENTRIES:,} numbers: "
        "use fewer phases, levels or distinct samples"
    )
