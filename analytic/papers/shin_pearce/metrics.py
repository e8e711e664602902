"""The metrics that Shin and Pearce's formulas give."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.cost import STEPS_FOR_G, afford, chain_cost, transform_cost
from bmapq.analytic.papers.common.formulas import (
    GUARDED,
    Estimates,
    Formula,
    argument,
    from_moments,
    from_number,
    from_phase_law,
    from_probabilities,
    from_transform,
    in_time,
    require_moment,
    when,
    with_recursion_error,
)
from bmapq.analytic.papers.common.inversion import POINTS_PER_COEFFICIENT, coefficients
from bmapq.analytic.papers.common.level_moments import level_moments
from bmapq.analytic.papers.common.scope import SHIN_PEARCE
from bmapq.analytic.papers.common.series import factorials, taylor_terms, variable, z_near_one
from bmapq.analytic.papers.common.transforms import evaluate
from bmapq.analytic.papers.shin_pearce import stationary, transient
from bmapq.analytic.papers.shin_pearce.steps import boundary_terms
from bmapq.model import Metric, Queue

_PAPER = "Shin and Pearce"


def formulas(queue: Queue) -> Iterator[Formula]:
    if SHIN_PEARCE.covers(queue):
        yield from _stationary(queue)
        yield from _busy_period(queue)
        yield from _transient(queue)


def _stationary(queue: Queue) -> Iterator[Formula]:
    def afforded(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            afford(2 * chain_cost(queue, 1))
            return function(queue, *arguments)

        return call

    @cache
    def differentiated() -> Callable[[str, int, None], Estimates]:
        vectors = afforded(stationary.boundary_vectors)()
        return level_moments(queue, lambda z, D: boundary_terms(queue, vectors, D, z), 1.0)

    def moments(quantity: str, order: int, at: None) -> Estimates:
        return differentiated()(quantity, order, at)

    def table(vectors: Callable[[Queue, int], np.ndarray], count: int, _: None) -> Estimates:
        afford(chain_cost(queue, count))
        return with_recursion_error(queue, vectors(queue, count))

    section_3, section_6 = f"{_PAPER}, section 3", f"{_PAPER}, section 6"
    left, at_departures = "customers_at_departure", afforded(stationary.transform_at_departures)
    yield from_number(section_6, "throughput", lambda: queue.arrivals.mean_rate)
    yield from_number(section_6, "customers.mean", afforded(stationary.mean_queue_length), GUARDED)
    yield from_number(section_3, f"{left}.mean", afforded(stationary.mean_at_departures), GUARDED)
    yield from_transform(section_6, "customers", afforded(stationary.queue_length_transform))
    yield from_transform(f"{_PAPER} (3.1)", left, at_departures)
    yield from_probabilities(section_6, "customers", partial(table, stationary.probabilities))
    yield from_probabilities(
        f"{_PAPER} (3.2)", left, partial(table, stationary.probabilities_at_departures)
    )
    for quantity in ("customers", left):
        yield from_moments(f"{_PAPER} (3.1), differentiated", quantity, partial(moments, quantity))
    yield from from_phase_law(f"{_PAPER} (3.4)", "phase_at_departure", partial(at_departures, 1))


def _busy_period(queue: Queue) -> Iterator[Formula]:
    """The departures between two returns to level 0 are those of one busy period."""

    @cache
    def emptying() -> np.ndarray:
        afford(chain_cost(queue, 1))
        return stationary.probabilities_at_departures(queue, 1)[0]

    def served(z: ArrayLike) -> np.ndarray:
        first = emptying() / emptying().sum()
        return transient.recurrence_transform(queue, 0, z=z).sum(axis=-1) @ first

    def table(count: int, _: None) -> Estimates:
        afford(POINTS_PER_COEFFICIENT * count / 2 * _point_cost(queue, 1))
        return coefficients(served, count)

    source, quantity = f"{_PAPER}, section 4.3", "busy_period_customers"
    yield from_number(f"{_PAPER} (3.2)", f"{quantity}.mean", lambda: 1 / emptying().sum())
    yield from_transform(source, quantity, served)
    yield from_probabilities(f"{source}, inverted", quantity, table)


def _transient(queue: Queue) -> Iterator[Formula]:
    def invert(
        formula: Callable[[complex], Any], t: float, cost: float, growing: bool = False
    ) -> Estimates:
        return in_time(queue, lambda s: evaluate(formula, s=s), t, cost, growing=growing)

    def table(count: int, t: float) -> Estimates:
        cost = _point_cost(queue, count)
        return invert(lambda s: transient.transient_vectors(queue, count, s).sum(axis=1), t, cost)

    def moments(order: int, t: float) -> Estimates:
        require_moment(queue, order)
        terms, z = order + 1, z_near_one(order + 1)

        def formula(s: complex) -> np.ndarray:
            series = taylor_terms(transient.transient_series(queue, z, s), terms)
            return series.sum(axis=1) * factorials(terms)

        return invert(formula, t, _point_cost(queue, terms), growing=True)

    def pgf(metric: Metric) -> Any:
        at_z = partial(transient.transient_series, queue, variable(argument(metric)))
        return invert(lambda s: at_z(s).sum(), when(metric), _point_cost(queue, 1))

    def departures(metric: Metric) -> Any:
        def formula(s: complex) -> Any:
            return (transient.renewal_transform(queue, 1, s).sum() - 1) / s

        return invert(formula, when(metric), _point_cost(queue, 1), growing=True)

    source = f"{_PAPER} (5.4), inverted"
    yield from_probabilities(source, "customers", table, "t")
    yield from_moments(source, "customers", moments, "t")
    yield Formula(source, "customers", ("pgf",), pgf, "t")
    yield Formula(f"{_PAPER} (5.2), inverted", "departures", ("mean",), departures, "t")


def _point_cost(queue: Queue, levels: int) -> float:
    """One point of a transform needs its own G and its own chain."""
    G = STEPS_FOR_G * transform_cost(queue, queue.phases, stacked=False) / len(set(queue.laws))
    return G / 2 + 4 * chain_cost(queue, levels)
