"""From moments and distribution functions with error estimates to the statistics asked for."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from bmapq.analytic.inversion import Inverse, breakpoints_of, periods_of, quantile
from bmapq.analytic.transient.limits import MOST_WORK, NOTICEABLE_WORK, Meter
from bmapq.analytic.transient.ripples import Ripples
from bmapq.analytic.value import Value
from bmapq.model import Metric, NoAnswerError, Queue
from bmapq.progress import task

Estimate = tuple[np.ndarray, np.ndarray]
Values = dict[Metric, Value]

TOLERANCE = 2e-9
"""What inversions and truncations aim for: a margin below what is promised."""

SLACK = 35
"""How much of that margin may be given up where it is dear."""

_FEWEST_POINTS = 1000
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
    queue: Queue,
    meter: Meter,
    transform: Callable[[np.ndarray], np.ndarray],
    at_once: int,
    *,
    tolerance: float = TOLERANCE,
    growth: int = 0,
    share: float = 1.0,
    most_points: int = 40_000,
    slack: float = SLACK,
    kinship: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    ripples: Ripples | None = None,
    **options: Any,
) -> Inverse:
    """An inversion for this queue, which may spend more points the cheaper they turn out to be.

    `transform` is given at most `at_once` points at a time, in the order of their `kinship`, and
    counts its work on the `meter`.
    `share` scales the work that it may spend on a range of times, up to `most_points`, before it
    settles for less. A `slack` above `SLACK` is used only once the work is noticeable. `options`
    go to `Inverse`.
    """
    begun = meter.spent
    # Once a block this large has been freed, the C library keeps smaller ones for reuse, and does
    # not hand each piece's arrays back to the system, which would take a third of the time.
    np.empty(30_000_000, np.uint8)

    def in_pieces(s: np.ndarray) -> np.ndarray:
        order = np.argsort(kinship(s), kind="stable")
        count = -(-len(s) // at_once) if np.ptp(s.real) == 0 else len(s)  # One line at a time.
        parts, before, pieces = [], meter.spent, np.array_split(s[order], count)
        with task("computing the exact transient", total=len(pieces)) as bar:
            for piece in pieces:
                spent = meter.spent
                parts.append(transform(piece))
                meter.foresee((meter.spent - spent) * (len(pieces) - len(parts)))
                bar.update()
        per_point = (meter.spent - before) / len(s)
        inverse.budget = int(
            np.clip(share * _WORK_PER_RANGE / (per_point + 1), _FEWEST_POINTS, most_points)
        )
        if meter.spent - begun > NOTICEABLE_WORK:
            inverse.slack = slack
        return np.concatenate(parts)[np.argsort(order)]

    inverse = Inverse(
        in_pieces,
        breakpoints=breakpoints_of(queue),
        periods=periods_of(queue),
        ripples=ripples or Ripples(queue),
        tolerance=tolerance,
        slack=min(slack, SLACK),
        growth=growth,
        **options,
    )
    return inverse
