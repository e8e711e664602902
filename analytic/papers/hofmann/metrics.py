"""The metrics that Hofmann's formulas give."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.censoring import admitted_matrices
from bmapq.analytic.papers.common.cost import STEPS_FOR_G, afford, chain_cost, transform_cost
from bmapq.analytic.papers.common.formulas import (
    Estimates,
    Formula,
    by_inversion,
    from_fixed_table,
    from_number,
    from_probabilities,
    from_transform,
    rounded_up,
)
from bmapq.analytic.papers.common.inversion import POINTS_PER_COEFFICIENT, coefficients
from bmapq.analytic.papers.common.scope import HOFMANN, PLAIN
from bmapq.analytic.papers.hofmann import chain
from bmapq.model import NoAnswerError, Queue

Vectors = Callable[[Queue, int], np.ndarray]

_NEGLIGIBLE = 1e-11
_ROUNDING = 1e-14


def formulas(queue: Queue) -> Iterator[Formula]:
    if not HOFMANN.covers(queue):
        return

    @cache
    def first(vectors: Vectors, count: int) -> np.ndarray:
        afford(3 * chain_cost(queue, count))
        return vectors(queue, min(count, (queue.capacity or count) + 1))

    def table(vectors: Vectors, count: int, _: None) -> Estimates:
        found = first(vectors, queue.capacity + 1 if queue.capacity else count).sum(axis=1)
        return found, np.full(len(found), _ROUNDING)

    at_any_time, at_departures = chain.probabilities, chain.probabilities_at_departures
    sources = {"customers": ("7.2", at_any_time), "customers_at_departure": ("6.1", at_departures)}
    for quantity, (theorem, vectors) in sources.items():
        source = f"Hofmann, Theorem {theorem}"
        yield from_probabilities(source, quantity, partial(table, vectors))
        if not PLAIN.covers(queue):  # There the transforms of section 9 are Ferrandiz's.
            whole = cache(partial(_whole_law, queue, partial(first, vectors)))
            yield from from_fixed_table(source, quantity, partial(_marginal, whole, 1))
            if vectors is at_departures:
                yield from from_fixed_table(
                    source, "phase_at_departure", partial(_marginal, whole, 0)
                )
    yield from _server(queue, first)
    yield from _busy_period(queue, lambda: first(at_departures, 1)[0])


def _whole_law(queue: Queue, first: Callable[[int], np.ndarray]) -> Estimates:
    """The vectors of all the levels that matter, and their errors.

    Without a buffer the levels grow until their top quarter is negligible. Ten times that quarter
    then counts as the error, to cover what lies beyond it.
    """
    if queue.capacity:
        vectors = first(queue.capacity + 1)
        return vectors, np.zeros_like(vectors)
    if math.isfinite(queue.service.tail_index):
        raise NoAnswerError("it sums over all levels, and their tail is too heavy to cut")
    count = rounded_up(max(32, 2 * queue.homogeneous_from))
    while (beyond := 1 - first(count)[: 3 * count // 4].sum()) > _NEGLIGIBLE:
        # A geometric tail would need this many, which spares the steps towards a refusal.
        needed = count * math.log(_NEGLIGIBLE) / math.log(min(beyond, 0.9))
        count = rounded_up(math.ceil(needed) + 1)
    vectors = first(count)
    return vectors, 10 * vectors * (np.arange(count) >= 3 * count // 4)[:, None]


def _marginal(whole: Callable[[], Estimates], summed_axis: int) -> Estimates:
    vectors, errors = whole()
    return vectors.sum(axis=summed_axis), errors.sum(axis=summed_axis)


def _server(queue: Queue, first: Callable[[Vectors, int], np.ndarray]) -> Iterator[Formula]:
    def throughput() -> float:
        """One over the mean time between departures, the divisor of Theorem 7.1."""
        idle = first(chain.probabilities_at_departures, 1)[0] @ chain.idle_time(queue)
        return 1 / (queue.service.mean + idle.sum())

    def loss() -> float:
        offered = lost = 0.0
        for level, vector in enumerate(first(chain.probabilities, (queue.capacity or 0) + 1)):
            rates = queue.arrivals_at(level).matrices.sum(axis=2) @ vector
            offered += rates @ np.arange(len(rates))
            lost += rates @ [size - queue.admitted(level, size) for size in range(len(rates))]
        return lost / offered

    source = "Hofmann, Theorem 7.1"
    yield from_number(source, "throughput", throughput)
    yield from_number(source, "server.busy", lambda: throughput() * queue.service.mean)
    yield from_number(source, "server.idle", lambda: first(chain.probabilities, 1)[0].sum())
    if queue.buffer:
        yield from_number("Hofmann, Theorem 7.2", "loss_probability", loss)


def _busy_period(queue: Queue, emptying: Callable[[], np.ndarray]) -> Iterator[Formula]:
    """K(z, s) is the transform of an idle period and a busy period; the first is divided out."""
    D0 = admitted_matrices(queue, 0)[0]

    def mean() -> float:
        return emptying() @ chain.mean_busy_period(queue).services / emptying().sum()

    def transform(z: ArrayLike, s: ArrayLike) -> np.ndarray:
        idle = emptying() @ chain.idle_time(queue) / emptying().sum()
        cycle = chain.busy_cycle_transform(queue, z=z, s=s).sum(axis=-1)
        return np.asarray(s) * (cycle @ idle) - cycle @ (idle @ D0)

    def cost(_: None = None) -> float:
        G = 0 if queue.buffer else STEPS_FOR_G * transform_cost(queue, queue.phases, stacked=False)
        return G + 4 * chain_cost(queue, 1)

    def table(count: int, _: None) -> Estimates:
        afford(POINTS_PER_COEFFICIENT / 2 * count * cost())
        return coefficients(partial(transform, s=0), count)

    source, count = "Hofmann, Theorem 6.2", "busy_period_customers"
    yield from_number("Hofmann, Corollary 6.4", f"{count}.mean", mean)
    yield from_number(
        "Hofmann, Corollary 6.5", "busy_period.mean", lambda: mean() * queue.service.mean
    )
    yield from_transform(source, count, partial(transform, s=0))
    yield from_transform(source, "busy_period", partial(transform, 1))
    if not PLAIN.covers(queue):  # There this is Lucantoni's (10), which is quicker to invert.
        yield from_probabilities(f"{source}, inverted", count, table)
        yield by_inversion(source, "busy_period", queue, lambda s, _: transform(1, s), cost)
