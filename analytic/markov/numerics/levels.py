"""The stationary vector of a chain whose level falls by one at most, by linear level reduction.

From the top down, each level is censored out (Gaver, Jacobs and Latouche, "Finite birth-and-death
models in randomly changing environments"), here with jumps upwards of several levels:

    B(n, j) = A(n, j) + R(n, j + 1) A(j + 1, j),    R(n, j) = B(n, j) (-B(j, j))^-1,

and then, from level 0 up, x_j = sum_{n < j} x_n R(n, j). Nothing is subtracted, so small
probabilities keep their relative accuracy.
"""

import numpy as np

from bmapq.analytic.markov.numerics.elimination import censor_levels, scratch_for, spread_upwards
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.geometric import GeometricTail
from bmapq.analytic.markov.numerics.repeating import repeating_times, times_in
from bmapq.model import NoAnswerError
from bmapq.model.markov import stationary_vector
from bmapq.progress import task

_WORK_A_CALL = 2e9


def solve_levels(
    rates: Entries, widths: list[int], reach: int, repeated_down: np.ndarray | None = None
) -> tuple[np.ndarray, GeometricTail | None]:
    """The probabilities of the listed states, and the tail above them if the top level repeats.

    States are numbered level by level, `widths` to each, and no rate leads more than `reach`
    levels up. With `repeated_down`, the block from one level above the top to the top, the
    numbering goes on through copies of the top level.
    """
    top, last = len(widths) - 1, widths[-1]
    edges = np.array([0, *widths, *[0 if repeated_down is None else last] * reach]).cumsum()
    ratios, bottom = _reduce(rates, widths, edges, reach, repeated_down)
    vector = np.zeros(edges[-1])
    vector[: widths[0]] = _stationary(bottom)
    spread_upwards(vector, edges, ratios, reach)
    listed, tail = vector[: edges[top + 1]], None
    total = listed.sum()
    if repeated_down is not None:
        repeating = ratios[-reach * last**2 :].reshape(reach, last, last)
        tail = GeometricTail(vector[len(listed) :].reshape(reach, last), repeating)
        total += tail.power_sum(0).sum()
        tail.scale(1 / total)
    if not 0 < total < np.inf:
        raise NoAnswerError(
            "there is no single steady state: from some state the level never falls"
        )
    return listed / total, tail


def _reduce(
    rates: Entries, widths: list[int], edges: np.ndarray, reach: int, down: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """R(n, n + 1), R(n, n + 2), ... for every level n, laid end to end; and B(0, 0)."""
    top, rates = len(widths) - 1, rates.where(rates.rows.argsort(kind="stable"))
    bounds = rates.rows.searchsorted(edges[: top + 2])
    places = np.zeros(top + 2, np.int64)
    ((edges[reach + 1 :] - edges[1 : top + 2]) * widths).cumsum(out=places[1:])
    work, ratios = np.empty((3, reach + 1, max(widths) ** 2)), np.empty(places[-1])
    if down is not None:
        strip = rates.where(slice(bounds[top], None)).shifted(-edges[top], -edges[top - 1])
        blocks = strip.dense(len(down), edges[-1] - edges[top - 1])[:, widths[-2] :]
        work[0, :, : down.size] = repeating_times(down, blocks).ravel()
        work[1, :, : down.size] = down.ravel()
    entries, scratch = (rates.rows, rates.columns, rates.values, bounds), scratch_for(max(widths))
    stride = int(_WORK_A_CALL / (reach * max(widths) ** 3)) + 1
    with task("solving the levels", total=places[-1]) as bar:
        for highest in range(top, -1, -stride):
            lowest = max(highest - stride + 1, 0)
            censor_levels(highest, lowest, edges, entries, work, ratios, places, scratch)
            bar.done = places[-1] - places[lowest]
    return ratios, work[2, 0, : widths[0] ** 2].reshape(widths[0], -1)


def _stationary(rates: np.ndarray) -> np.ndarray:
    """Of level 0. A wide one is solved from its likeliest state, which a first solution finds."""
    if len(rates) <= 200:
        vector = stationary_vector(rates)
        if vector is None:
            raise NoAnswerError("there is no single steady state: it depends on the start")
        return vector
    system = rates - np.diag(rates.sum(axis=1))
    system[:, 0] = 1
    others = np.arange(len(rates)) != np.linalg.solve(system.T, np.eye(1, len(rates))[0]).argmax()
    vector = np.ones(len(rates))
    times = times_in(rates[np.ix_(others, others)], rates[others, others.argmin()])
    vector[others] = rates[others.argmin(), others] @ times
    return vector
