"""Seeded random scenarios, with the metrics that a quick run can decide."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bmapq.analytic import solve
from bmapq.files import Scenario
from bmapq.model import Metric, NoAnswerError, Queue
from bmapq.simulation import simulate
from bmapq.validation.exact import exact_values
from bmapq.validation.random_models.pools import PoolDraw
from bmapq.validation.random_models.single import Draw
from bmapq.validation.verdicts.rule import is_probability

RAREST = 0.01
"""A probability closer than this to 0 or 1 is not asked for: a quick run could not settle it."""
POOL_EVERY = 3
PILOT = 100_000
ROUGHEST_PILOT = 0.1
"""A pool's metric whose relative standard error in the pilot run is larger is not asked for."""
DISTRIBUTIONS = ("customers",)


def random_scenario(seed: int, index: int) -> Scenario:
    """Model number `index` of the sequence for `seed`. Every third has a pool or a schedule."""
    generator = np.random.default_rng([seed, index])
    kind = PoolDraw if index % POOL_EVERY == POOL_EVERY - 1 else Draw
    queue = random_queue(generator, kind)
    names = kind(generator).metrics(queue)
    names = _decidable_in_pool(queue, names) if kind is PoolDraw else _decidable(queue, names)
    return Scenario(queue, name=f"random-{seed}-{index}", metrics=tuple(names))


def random_queue(generator: np.random.Generator, kind: type[Draw] = Draw) -> Queue:
    """A queue with a steady state, and with a buffer, patience or else a load below 0.8."""
    while True:
        queue = kind(generator).queue()
        try:
            queue.require_steady_state()
            queue.without_schedule().require_steady_state()
        except NoAnswerError:
            continue
        if queue.buffer or queue.patience or queue.load < 0.8:
            return queue


def _is_rare(name: str, value: float) -> bool:
    return is_probability(Metric.parse(name)) and min(value, 1 - value) < RAREST


def _decidable(queue: Queue, names: Sequence[str]) -> list[str]:
    chances = [name for name in names if is_probability(Metric.parse(name))]
    exact = exact_values(solve(queue), chances)
    return [name for name in names if not (name in exact and _is_rare(name, exact[name].value))]


def _decidable_in_pool(queue: Queue, names: Sequence[str]) -> list[str]:
    """Judged by a pilot run. A pool that the solver takes keeps just the metrics that it gives."""
    solution = solve(queue)
    names = [name for name in names if solution.refusal(name) is None] or list(names)
    pilot = simulate(queue, names, seed=0, customers=PILOT, jobs=1)
    return [
        name
        for name, found in pilot.items()
        if math.isfinite(found.estimate)
        and found.standard_error < ROUGHEST_PILOT * found.estimate
        and not _is_rare(name, found.estimate)
    ]
