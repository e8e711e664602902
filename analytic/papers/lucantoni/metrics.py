"""The metrics that Lucantoni's transforms give, inverted in one or two variables as in section 7.

A transform sums over the number n of the departure or the arrival. One inversion picks out n, and
a second, where needed, the level or the time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.cost import STEPS_FOR_G, afford, solve_cost, transform_cost
from bmapq.analytic.papers.common.formulas import (
    DIRECT,
    GUARDED,
    Estimate,
    Estimates,
    Formula,
    argument,
    by_inversion,
    finite_order,
    from_moments,
    from_probabilities,
    from_transform,
    in_time,
    padded_with_infinity,
    require_moment,
    when,
)
from bmapq.analytic.papers.common.fundamental import fundamental_series
from bmapq.analytic.papers.common.inversion import (
    POINTS_PER_COEFFICIENT,
    circle,
    coefficients,
    coefficients_from,
)
from bmapq.analytic.papers.common.matrices import substitute
from bmapq.analytic.papers.common.scope import FERRANDIZ, PLAIN
from bmapq.analytic.papers.common.series import (
    STEP,
    constant,
    factorials,
    s_near_zero,
    taylor_terms,
    variable,
    z_near_one,
)
from bmapq.analytic.papers.ferrandiz import empty_probabilities
from bmapq.analytic.papers.lucantoni.delays import delay_series
from bmapq.analytic.papers.lucantoni.departures import (
    departure_series,
    embedded_chain_series,
    mean_departures_transform,
)
from bmapq.analytic.papers.lucantoni.start import at_level
from bmapq.model import Metric, Queue

_NESTED_ROUNDING = 1e-11
"""For each event, what the first of two inversions passes on that the second cannot see."""

Series = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A transform of the variable that counts events, and of one that marks the level or a time."""


def formulas(queue: Queue) -> Iterator[Formula]:
    start, service = at_level(queue.start.customers), queue.service

    def levels(w: np.ndarray, z: np.ndarray) -> np.ndarray:
        return departure_series(queue, z, np.zeros((z.shape[-1],) * 2), w, start)

    def times(w: np.ndarray, s: np.ndarray) -> np.ndarray:
        return departure_series(queue, np.eye(s.shape[-1]), s, w, start)

    def waits(z: np.ndarray, s: np.ndarray) -> np.ndarray:
        return delay_series(queue, z, s, service, start)

    def chain(w: np.ndarray, z: np.ndarray) -> np.ndarray:
        return embedded_chain_series(queue, z, w, start)

    if PLAIN.covers(queue):
        time = _ByEvent(queue, times, G_depends=True)
        yield from _ByEvent(queue, levels).count("Lucantoni (13)")
        yield from _ByEvent(queue, waits).duration("Lucantoni (15)", "wait", "arrival")
        yield from time.duration("Lucantoni (19)", "time", "departure")
        yield from _departures_by_a_time(queue, time)
        yield from _busy_period(queue)
    elif FERRANDIZ.covers(queue):
        yield from _ByEvent(queue, chain).count("Lucantoni, Theorem 1")


@dataclass(frozen=True)
class _ByEvent:
    """The law at the n-th event. If `G_depends` on the marking variable, each point needs a G."""

    queue: Queue
    series: Series
    G_depends: bool = False

    def point_cost(self, n: int, terms: int = 1) -> float:
        size = terms * self.queue.phases
        once = transform_cost(self.queue, size)
        each = solve_cost(self.queue, size) * (1 + math.log2(self.queue.start.customers + 1) / 4)
        return once + POINTS_PER_COEFFICIENT / 2 * (n + 1) * (
            each + self.G_depends * STEPS_FOR_G * once
        )

    def nth(self, n: int, marks: np.ndarray, *, real: bool) -> Estimates:
        """For a stack of variables, the Taylor coefficients at event n: shape (stack, terms)."""
        queue, terms = self.queue, marks.shape[-1]
        G_cost = (
            POINTS_PER_COEFFICIENT * (n + 1) * STEPS_FOR_G * transform_cost(queue, queue.phases)
        )
        afford(G_cost / 2 + len(marks) * self.point_cost(n, terms))

        def summed(w: np.ndarray) -> np.ndarray:
            parts = math.ceil(len(w) * marks.size * queue.phases**2 / 500_000)
            chunks = np.array_split(w, min(parts, len(w)))
            rows = [
                self._from_start(self.series(variable(chunk[:, None]), marks)) for chunk in chunks
            ]
            by_term = np.concatenate(rows).reshape(len(w), len(marks), terms, -1).sum(axis=-1)
            return by_term / STEP ** np.arange(terms)

        values, errors = (
            coefficients(summed, n + 1) if real else coefficients_from(summed(circle(n + 1)))
        )
        return values[n], errors[n]

    def _from_start(self, matrices: np.ndarray) -> np.ndarray:
        return self.queue.start_phase @ matrices[..., : self.queue.phases, :]

    def at_point(self, metric: Metric) -> Estimate:
        values, errors = self.nth(when(metric), variable([argument(metric)]), real=True)
        return values.item(), errors.item() + _NESTED_ROUNDING * when(metric)

    def at_points(self, points: np.ndarray, n: int) -> np.ndarray:
        return self.nth(n, variable(points), real=False)[0][:, 0]

    def moments(
        self, mark: Callable[[int], np.ndarray], unit: float, order: int, n: int
    ) -> Estimates:
        require_moment(self.queue, order)
        values, errors = self.nth(n, mark(order + 1)[None], real=True)
        scale = factorials(order + 1) * unit ** np.arange(order + 1)
        return values[0] * scale, (errors[0] + _NESTED_ROUNDING * n) * scale

    def count(self, source: str) -> Iterator[Formula]:
        def table(count: int, n: int) -> Estimates:
            afford(POINTS_PER_COEFFICIENT / 2 * count * self.point_cost(n))
            values, errors = coefficients(partial(self.at_points, n=n), count)
            return values, errors + _NESTED_ROUNDING * n

        source, clock = f"{source}, inverted", "departure"
        yield from_probabilities(source, "customers", table, clock)
        yield from_moments(source, "customers", partial(self.moments, z_near_one, 1.0), clock)
        yield Formula(source, "customers", ("pgf",), self.at_point, clock)

    def duration(self, source: str, quantity: str, clock: str) -> Iterator[Formula]:
        unit = self.queue.service.mean
        moments = partial(self.moments, partial(s_near_zero, unit=unit), unit)
        yield by_inversion(source, quantity, self.queue, self.at_points, self.point_cost, clock)
        yield from_moments(f"{source}, inverted", quantity, moments, clock)
        yield Formula(f"{source}, inverted", quantity, ("lst",), self.at_point, clock)


def _departures_by_a_time(queue: Queue, time: _ByEvent) -> Iterator[Formula]:
    def mean(metric: Metric) -> Any:
        def transform(s: np.ndarray) -> np.ndarray:
            return mean_departures_transform(queue, s) @ queue.start_phase

        cost = 2 * STEPS_FOR_G * transform_cost(queue, queue.phases)
        return in_time(queue, transform, when(metric), cost, growing=True)

    @cache
    def at_least(n: int, t: float) -> Any:
        """n or more have left by t if departure n comes by then."""
        if not n:
            return 1.0, 0.0
        return in_time(queue, lambda s: time.at_points(s, n) / s, t, time.point_cost(n))

    def probability(metric: Metric) -> Estimate:
        k = int(argument(metric))
        more, error = at_least(k + 1, when(metric))
        if metric.statistic == "pmf":
            reached, other_error = at_least(k, when(metric))
            return max(0.0, reached - more), error + other_error + DIRECT
        return np.clip(more if metric.statistic == "tail" else 1 - more, 0, 1), error + DIRECT

    yield Formula("Lucantoni, Corollary 4.2, inverted", "departures", ("mean",), mean, "t")
    yield Formula(
        "Lucantoni (19), inverted", "departures", ("pmf", "cdf", "tail"), probability, "t"
    )


def _busy_period(queue: Queue) -> Iterator[Formula]:
    """A busy period starts with a batch into the empty system, and lasts one G a customer."""
    matrices, m, unit = queue.arrivals.matrices, queue.phases, queue.service.mean

    def cost(_: None = None, terms: int = 1) -> float:
        return 2 * STEPS_FOR_G * transform_cost(queue, terms * m, stacked=terms == 1)

    def series(z: np.ndarray, s: np.ndarray) -> np.ndarray:
        empty, G = (
            empty_probabilities(queue),
            fundamental_series(queue.arrivals, queue.service, z, s),
        )
        cycle = substitute(constant(matrices[1:], G.shape[-1] // m), G) @ G
        return empty @ cycle[..., :m, :] / (empty @ matrices[1:].sum(axis=(0, 2)))

    def served(z: ArrayLike) -> np.ndarray:
        return series(variable(z), variable(0)).sum(axis=-1)

    def length(s: ArrayLike, _: None = None) -> np.ndarray:
        return series(variable(1), variable(s)).sum(axis=-1)

    def table(count: int, _: None) -> Estimates:
        afford(POINTS_PER_COEFFICIENT / 2 * count * cost())
        return coefficients(served, count)

    def moments(of_length: bool, order: int, _: None) -> Estimates:
        terms = finite_order([queue.service], order) + 1
        afford(terms * cost(terms=terms))
        z, s = (
            (variable(1), s_near_zero(terms, unit))
            if of_length
            else (z_near_one(terms), variable(0))
        )
        found = taylor_terms(series(z, s), terms).sum(axis=1) * factorials(terms)
        found *= (unit if of_length else 1.0) ** np.arange(terms)
        return padded_with_infinity((found, GUARDED * found), order)

    source, count = "Lucantoni (10)", "busy_period_customers"
    yield from_transform(source, count, served)
    yield from_transform(source, "busy_period", length)
    yield from_probabilities(f"{source}, inverted", count, table)
    yield by_inversion(source, "busy_period", queue, length, cost)
    yield from_moments(f"{source}, differentiated", count, partial(moments, False))
    yield from_moments(f"{source}, differentiated", "busy_period", partial(moments, True))
