"""What `by_formula` may spend on one result: in operations, so every machine decides alike."""

import math

import numpy as np

from bmapq.analytic.papers.common.inversion import FEWEST_TERMS
from bmapq.model import NoAnswerError, Queue

MOST_OPERATIONS = 1e10
"""A few seconds."""

STEPS_FOR_G = 25
"""About how many matrix transforms one G takes."""

_MOST_TERMS = 8192
_PER_MATRIX, _PER_CALL = 1000, 12_000
_CLOSED_FORMS = ("deterministic", "exponential", "erlang", "hyperexponential", "phase-type")


def transform_cost(queue: Queue, size: int, *, stacked: bool = True) -> float:
    """The operations in E exp(T X) for each of the queue's durations, with T of this size."""
    return _products(queue) * (size**3 + (_PER_MATRIX if stacked else _PER_CALL))


def chain_cost(queue: Queue, levels: int) -> float:
    """The operations in a `CensoredChain` with at least that many levels."""
    top = queue.capacity or max(levels, queue.homogeneous_from)
    elimination = (top + 1) * 20 * _PER_CALL
    # Large real matrices multiply several times as fast as small complex ones.
    return _products(queue) * (((top + 1) * queue.phases) ** 3 / 6 + _PER_CALL) + elimination


def solve_cost(queue: Queue, size: int) -> float:
    """The operations in forming D(z) and solving one linear system, as one of a stack."""
    return 8 * (size**3 + _PER_MATRIX) + (len(queue.arrivals.matrices) + 200) * (size**2 + 20)


def afford(operations: float) -> None:
    if operations > MOST_OPERATIONS:
        raise NoAnswerError(
            f"too costly: about {operations:.1e} operations, and the limit is {MOST_OPERATIONS:.0e}"
        )


def terms_for(queue: Queue, t: float, cost_per_term: float) -> tuple[int, int]:
    """The fewest and the most terms of a Laplace inversion at time t.

    Durations that repeat regularly put a ripple on a curve. It shows only in the terms at its own
    frequency, and sums that stop short of these would seem to have settled.
    """
    fewest = max(FEWEST_TERMS, math.ceil(8 * t / _shortest_ripple(queue)))
    if fewest > _MOST_TERMS:
        raise NoAnswerError(
            f"too costly: the inversion needs {fewest:.1e} terms, past the limit of {_MOST_TERMS:,}"
        )
    afford(fewest * cost_per_term)
    return fewest, int(min(_MOST_TERMS, MOST_OPERATIONS / 4 / cost_per_term))


def _products(queue: Queue) -> int:
    """About how many matrix products average exp(T X) over each of the queue's durations."""
    averages = sum(30 if law.kind in _CLOSED_FORMS else 400 for law in set(queue.laws))
    return len(queue.arrivals.matrices) + averages


def _shortest_ripple(queue: Queue) -> float:
    """The least gap between fixed durations, or the period at which a law is still coherent."""
    atoms = np.unique(np.concatenate([[0.0], *(law.point_masses.times for law in queue.laws)]))
    periods = [np.diff(atoms).min(initial=math.inf)]
    for law in queue.laws:
        if law.mean:
            coherence = np.abs(law.transform(1j * np.linspace(4, 40, 37) / law.mean))
            if coherence.max() > 0.3:
                periods.append(law.mean)
    return min(periods)
