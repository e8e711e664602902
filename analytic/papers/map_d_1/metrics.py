"""The metrics that the chapter's formulas give."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.cost import afford, chain_cost, solve_cost
from bmapq.analytic.papers.common.formulas import (
    GUARDED,
    Estimates,
    Formula,
    by_inversion,
    from_moments,
    from_probabilities,
    from_transform,
    with_recursion_error,
)
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.analytic.papers.common.series import factorials
from bmapq.analytic.papers.map_d_1 import states, waits
from bmapq.model import Queue

_CHAPTER = "MAP/D/1 chapter"


def formulas(queue: Queue) -> Iterator[Formula]:
    if not PLAIN.covers(queue):
        return

    def levels(count: int, _: None) -> Estimates:
        afford(2 * chain_cost(queue, count))
        return with_recursion_error(queue, states.probabilities(queue, count))

    def workload(s: ArrayLike, _: None = None) -> np.ndarray:
        return waits.virtual_wait_transform(queue, s).sum(axis=-1)

    def wait(s: ArrayLike, _: None = None) -> np.ndarray:
        return waits.actual_wait_transform(queue, s)

    def sojourn(s: ArrayLike, _: None = None) -> np.ndarray:
        return wait(s) * queue.service.transform(s)

    def cost(_: None) -> float:
        return solve_cost(queue, queue.phases)

    yield from_probabilities(f"{_CHAPTER} (1.2)", "customers", levels)
    transforms: dict[str, Callable[..., np.ndarray]] = {
        "workload": workload,
        "wait": wait,
        "sojourn": sojourn,
    }
    for quantity, transform in transforms.items():
        yield from_transform(f"{_CHAPTER} (1.7)", quantity, transform)
        yield by_inversion(f"{_CHAPTER} (1.7)", quantity, queue, transform, cost)
        source = f"{_CHAPTER}, section {1.3 if quantity == 'workload' else 1.4}"
        yield from_moments(source, quantity, partial(_moments, queue, quantity))


def _moments(queue: Queue, quantity: str, order: int, _: None) -> Estimates:
    if quantity == "workload":
        moments = waits.virtual_wait_moments(queue, order).sum(axis=1)
    else:
        moments = waits.actual_wait_moments(queue, order)
    if quantity == "sojourn":  # The wait and the service that follows it are independent.
        scale = factorials(order + 1)
        service = [queue.service.moment(r) for r in range(order + 1)]
        moments = scale * np.convolve(moments / scale, service / scale)[: order + 1]
    return moments, GUARDED * np.abs(moments)
