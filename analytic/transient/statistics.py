"""From moments and distribution functions with error estimates to the statistics asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bmapq.analytic.inversion import Inverse, breakpoints_of, periods_of, quantile
from bmapq.analytic.transient.chain import Chain, stages_of
from bmapq.analytic.transient.clocks import Discounts, jumps_within
from bmapq.analytic.transient.limits import MOST_WORK
from bmapq.analytic.value import Value
from bmapq.model import Metric, NoAnswerError

Estimate = tuple[np.ndarray, np.ndarray]
Values = dict[Metric, Value]

TOLERANCE = 1e-9
"""What inversions and truncations aim for: a margin below what is promised."""

SLACK = 30
"""How much of that margin may be given up where it is dear."""

_POINTS_AT_ONCE = 160
_ENTRIES_AT_ONCE = 5_000_000
_WORK_PER_RANGE = MOST_WORK / 25


def moment_order(metric: Metric) -> int:
    """The highest moment that a metric needs; 0 for one that needs the distribution."""
    if metric.statistic == "moment":
        return int(metric.argument or 0)
    return {"mean": 1, "var": 2}.get(metric.statistic or "", 0)


def whens(metrics: Iterable[Metric]) -> dict[float, int]:
    """The distinct times or indices, in rising order, each with its place."""
    return {when: place for place, when in enumerate(sorted({m.when or 0 for m in metrics}))}


def from_moments(metric: Metric, moments: np.ndarray, errors: np.ndarray, unit: float = 1) -> Value:
    """A mean, variance or moment from E (X / unit)^k, k = 0, 1, ..."""
    order = moment_order(metric)
    value, error = float(moments[order]), float(errors[order])
    if math.isinf(value):
        return Value(math.inf, 0.0)
    if metric.statistic == "var":
        error += 2 * abs(moments[1]) * errors[1] + 1e-15 * value
        value -= moments[1] ** 2
    return Value(float(value * unit**order), float(error * unit**order))


def from_counts(metric: Metric, cdf: Callable[[int], tuple[float, float]]) -> Value:
    """A pmf, cdf or tail from P(X <= k) and its error."""
    count = int(metric.argument or 0)
    value, error = cdf(count)
    if metric.statistic == "pmf" and count:
        below, below_error = cdf(count - 1)
        return Value(float(value - below), float(error + below_error))
    return Value(float(1 - value if metric.statistic == "tail" else value), float(error))


def count_quantile(probability: float, cdf: np.ndarray, errors: np.ndarray) -> Value | None:
    """The least k with cdf[k] >= probability; None if the table is too short to tell."""
    slack = np.minimum(errors, 2 * SLACK * TOLERANCE)
    if 1 - probability < 2 * slack[-1]:
        raise NoAnswerError(f"the quantile at {probability} lies too far out in the tail to find")
    reached = cdf + slack >= probability
    if not reached.any():
        return None
    doubtful = (np.abs(cdf - probability) < errors) & (errors > slack)
    return Value(float(reached.argmax()), float(doubtful.sum()))


def from_cdfs(
    metrics: Sequence[Metric], cdfs: Callable[[np.ndarray], Estimate], scale: float
) -> Values:
    """The cdfs, tails and quantiles of durations; `cdfs(x)` has a column for each of `whens`."""
    places, values = whens(metrics), {}
    points = sorted({m.argument or 0 for m in metrics if m.statistic != "quantile"})
    if points:
        table, errors = cdfs(np.array(points))
    for metric in metrics:
        place, argument = places[metric.when or 0], metric.argument or 0
        if metric.statistic == "quantile":

            def cdf(x: np.ndarray, place: int = place) -> Estimate:
                table, errors = cdfs(x)
                return table[:, place], errors[:, place]

            values[metric] = Value(*map(float, quantile(cdf, argument, scale)))
        else:
            row = np.searchsorted(points, argument)
            value = 1 - table[row, place] if metric.statistic == "tail" else table[row, place]
            values[metric] = Value(float(value), float(errors[row, place]))
    return values


def inverse_for(
    chain: Chain,
    transform: Callable[[np.ndarray], np.ndarray],
    *,
    tolerance: float = TOLERANCE,
    growth: int = 0,
    share: float = 1.0,
    nesting: int = 1,
) -> Inverse:
    """An inversion for this queue, which may spend more points the cheaper they turn out to be.

    `share` scales the work that it may spend on a range of times before it settles for less.
    A point needs memory for a stage's number of jumps to the power `nesting`.
    """
    queue = chain.queue
    longest = max(jumps_within(law, chain.rate) for law in stages_of(queue))

    def in_pieces(s: np.ndarray) -> np.ndarray:
        parts, before = [], chain.meter.spent
        jumps = min(longest, Discounts(chain.rate, s).most_jumps)
        entries = max(jumps**nesting, chain.phases * queue.start.customers)
        # Small pieces stay in the processor's cache, and in memory.
        size = max(4, min(_POINTS_AT_ONCE, 2000 // chain.phases**2, _ENTRIES_AT_ONCE // entries))
        for piece in np.array_split(s, -(-len(s) // size)):
            spent = chain.meter.spent
            parts.append(transform(piece))
            chain.meter.foresee((chain.meter.spent - spent) * (len(s) // size - len(parts)))
        per_point = (chain.meter.spent - before) / len(s)
        inverse.budget = int(np.clip(share * _WORK_PER_RANGE / (per_point + 1), 700, 40_000))
        return np.concatenate(parts)

    inverse = Inverse(
        in_pieces,
        breakpoints=breakpoints_of(queue),
        periods=periods_of(queue),
        tolerance=tolerance,
        slack=SLACK,
        growth=growth,
    )
    return inverse
