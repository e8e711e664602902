"""The metrics that Ferrandiz's formulas give."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers import arrival_process
from bmapq.analytic.papers.common.cost import afford, solve_cost, transform_cost
from bmapq.analytic.papers.common.formulas import (
    GUARDED,
    Estimates,
    Formula,
    by_inversion,
    from_moments,
    from_number,
    from_phase_law,
    from_probabilities,
    from_transform,
)
from bmapq.analytic.papers.common.inversion import POINTS_PER_COEFFICIENT, coefficients
from bmapq.analytic.papers.common.level_moments import level_moments
from bmapq.analytic.papers.common.scope import FERRANDIZ, PLAIN
from bmapq.analytic.papers.ferrandiz import poisson, queue_length
from bmapq.analytic.papers.ferrandiz.model import Model
from bmapq.analytic.papers.ferrandiz.workload import workload_transform
from bmapq.model import Queue, Setup, Vacation
from bmapq.model.metrics import LEVELS


def poisson_formulas(queue: Queue) -> Iterator[Formula]:
    if not FERRANDIZ.covers(queue) or queue.arrivals.matrices.shape != (2, 1, 1):
        return
    section = "Ferrandiz, section 9"
    # Poisson arrivals find, and departures leave, the level of an arbitrary time.
    for level in LEVELS:
        yield from_number(
            section, f"{level}.mean", partial(poisson.poisson_mean_queue_length, queue)
        )
        yield from_transform(section, level, partial(poisson.poisson_queue_length_transform, queue))
    yield from_number(
        "Ferrandiz (9.1)", "server.idle", partial(poisson.poisson_empty_probability, queue)
    )
    yield from_transform(
        "Ferrandiz (9.2)", "workload", partial(poisson.poisson_workload_transform, queue)
    )


def formulas(queue: Queue) -> Iterator[Formula]:
    if FERRANDIZ.covers(queue):
        plain = PLAIN.covers(queue)
        yield from _means(queue, plain)
        yield from _levels(queue, plain)
        yield from _phases(queue)
        yield from _server(queue)
        yield from _workload(queue, "Ferrandiz (8.3)" if plain else "Ferrandiz (7.6)")


def _means(queue: Queue, plain: bool) -> Iterator[Formula]:
    def at_arrivals() -> float:
        rates, by_phase = _batch_rates(queue), queue_length.mean_queue_length_by_phase(queue)
        return by_phase[rates > 0] @ rates[rates > 0] / arrival_process.batch_rate(queue.arrivals)

    mean = partial(queue_length.mean_queue_length, queue)
    yield from_number(f"Ferrandiz ({8.6 if plain else 6.16})", "customers.mean", mean, GUARDED)
    yield from_number(
        "Ferrandiz (5.1) and (6.15)", "customers_at_arrival.mean", at_arrivals, GUARDED
    )


def _levels(queue: Queue, plain: bool) -> Iterator[Formula]:
    @cache
    def differentiated() -> Callable[[str, int, None], Estimates]:
        model = Model(queue)
        return level_moments(
            queue, model.departure_equation, model.y @ -model.D0.diagonal() / model.rate
        )

    def moments(quantity: str, order: int, at: None) -> Estimates:
        return differentiated()(quantity, order, at)

    def table(transform: Callable[..., np.ndarray], count: int, _: None) -> Estimates:
        afford(POINTS_PER_COEFFICIENT * count * transform_cost(queue, queue.phases))
        return coefficients(lambda z: transform(queue, z).sum(axis=1), count)

    transforms: list[tuple[str, str, Callable[..., np.ndarray]]] = [
        ("customers", "8.2" if plain else "6.2", queue_length.queue_length_transform),
        ("customers_at_arrival", "5.1", queue_length.transform_at_arrivals),
        ("customers_at_departure", "5.4", queue_length.transform_at_departures),
    ]
    for quantity, equation, transform in transforms:
        source = f"Ferrandiz ({equation})"
        yield from_transform(source, quantity, partial(transform, queue))
        yield from_probabilities(f"{source}, inverted", quantity, partial(table, transform))
        yield from_moments(f"{source}, differentiated", quantity, partial(moments, quantity))


def _batch_rates(queue: Queue) -> np.ndarray:
    return queue.arrivals.matrices[1:].sum(axis=(0, 2))


def _phases(queue: Queue) -> Iterator[Formula]:
    def before_a_batch() -> np.ndarray:
        """(5.3) sums pi_i (D - D_0)_ij over the phase i before the batch; the metric keeps i."""
        flow = queue.arrivals.stationary * _batch_rates(queue)
        return flow / flow.sum()

    yield from from_phase_law("Ferrandiz (5.3)", "phase_at_arrival", before_a_batch)
    at_departures = partial(queue_length.phase_at_departures, queue)
    yield from from_phase_law("Ferrandiz (5.18)", "phase_at_departure", at_departures)


def _server(queue: Queue) -> Iterator[Formula]:
    """The terms of the utilization (4.6): a set-up or a vacation may precede each service."""
    rate = queue.arrivals.mean_rate
    empty = partial(queue_length.empty_probabilities, queue)

    def share(delay: Setup | Vacation | None, *, first: bool) -> float:
        if delay is None:
            return 0.0
        busy_periods = empty() @ _batch_rates(queue)
        return (
            delay.probability * delay.length.mean * (busy_periods if first else rate - busy_periods)
        )

    source = "Ferrandiz (4.6)"
    yield from_number("Ferrandiz, section 4.1", "throughput", lambda: rate)
    yield from_number(source, "server.busy", lambda: rate * queue.service.mean)
    yield from_number(source, "server.idle", lambda: empty().sum())
    yield from_number(source, "server.setup", partial(share, queue.setup, first=True))
    yield from_number(source, "server.vacation", partial(share, queue.vacation_at(1), first=False))


def _workload(queue: Queue, source: str) -> Iterator[Formula]:
    def transform(u: ArrayLike, _: None = None) -> np.ndarray:
        return workload_transform(queue, u).sum(axis=-1)

    def cost(_: None) -> float:
        delays = 0 if PLAIN.covers(queue) else transform_cost(queue, queue.phases)
        return solve_cost(queue, queue.phases) + delays

    yield from_transform(source, "workload", transform)
    yield by_inversion(source, "workload", queue, transform, cost)
