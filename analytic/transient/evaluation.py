"""Route transient metrics to their methods, and hold the results to the promised accuracy."""

import math
import warnings
from collections.abc import Sequence

from bmapq.analytic.transient.at_time import metrics as at_time
from bmapq.analytic.transient.by_index import nth_arrival, nth_departure
from bmapq.analytic.transient.limits import MOST_LEVELS, MOST_WORK, STEP, require
from bmapq.analytic.transient.statistics import Values, moment_order
from bmapq.analytic.transient.transforms.level_by_level import least_levels
from bmapq.analytic.value import Value
from bmapq.model import BmapqWarning, InputError, Metric, NoAnswerError, Queue
from bmapq.model.metrics import DURATIONS

RELATIVE, ABSOLUTE = 1e-6, 1e-7
"""The promised accuracy; durations count in mean service times, where those are below 1."""

_METHODS = {"t": at_time, "window": at_time, "departure": nth_departure, "arrival": nth_arrival}
_OF_CUSTOMERS = ("wait", "sojourn", "cold_start_probability")


def refusal(queue: Queue, metric: Metric) -> str | None:
    """Why `evaluate` will not give this metric, as far as that is known with no work; or None."""
    try:
        _check(queue, metric)
    except NoAnswerError as reason:
        return str(reason)
    return None


def _check(queue: Queue, metric: Metric) -> None:
    quantity, when = metric.quantity, metric.until or metric.when or 0
    if queue.pool_features:
        features = ", ".join(queue.pool_features)
        raise NoAnswerError(f"the transient solver for general laws does not cover: {features}")
    if quantity == "workload":
        queue.require_workload()
    if quantity == "cost":
        queue.require_cost()
    of_work = quantity == "workload" and metric.statistic in ("cdf", "tail", "quantile")
    if metric.clock == "window" and (quantity in _OF_CUSTOMERS or of_work):
        raise NoAnswerError(
            f"'{metric}' has no exact value over a window for general laws; simulate it"
        )
    if metric.clock in ("departure", "arrival"):
        require(queue.start.customers, MOST_LEVELS, "levels")
        steps = when + queue.start.customers * (metric.clock == "arrival")
        require(STEP * steps, MOST_WORK, "operations")
    elif not _is_zero(queue, metric) and at_time.needs_levels(queue, metric):
        require(least_levels(queue, when), MOST_LEVELS, "levels")


def _is_zero(queue: Queue, metric: Metric) -> bool:
    """Nobody gives up at a single server, and nobody is lost without a buffer."""
    unlimited = metric.quantity == "loss_probability" and not queue.buffer
    return unlimited or metric.quantity == "abandon_probability"


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """Compute transient metrics of a single server, with any laws.

    Parameters
    ----------
    queue : Queue
    metrics : sequence of Metric
        Each at a time, over a window, at a departure or at an arrival. They share their work.

    Returns
    -------
    dict of Metric to Value
        Each value with an estimate of its absolute error. A `BmapqWarning` states the accuracy
        reached if an estimate exceeds 1e-6 relative + 1e-7.

    Examples
    --------
    M/M/1/1 from full is full with probability 1/3 + 2/3 exp(-3 t):

    >>> from bmapq import Exponential, Poisson, Start
    >>> queue = Queue(Poisson(1), Exponential(0.5), buffer=1, start=Start(1))
    >>> [round(x.value, 6) for x in evaluate(queue, [Metric.parse("server.busy@t=1")]).values()]
    [0.366525]
    """
    for metric in metrics:
        if metric.clock is None:
            raise InputError(f"metric '{metric}': add when, as in '{metric}@t=10'")
        _check(queue, metric)
    values = {metric: Value(0.0, 0.0) for metric in metrics if _is_zero(queue, metric)}
    for clock, method in _METHODS.items():
        if group := [m for m in dict.fromkeys(metrics) if m.clock == clock and m not in values]:
            values |= method.evaluate(queue, group)
    shortfalls = {m: (v.error or 0) / _allowance(queue, m, v.value) for m, v in values.items()}
    if missed := [metric for metric in values if shortfalls[metric] > 1]:
        worst = max(missed, key=shortfalls.__getitem__)
        others = f", the worst of {len(missed)} such values" if len(missed) > 1 else ""
        warnings.warn(
            f"{worst} = {values[worst].value:.8g} is accurate only to about "
            f"{values[worst].error:.1g}{others}; the aim of 1e-6 relative + 1e-7 was out of reach",
            BmapqWarning,
            stacklevel=2,
        )
    return {m: _within_range(m, values[m], shortfalls[m] < 0.1) for m in metrics}


def _allowance(queue: Queue, metric: Metric, value: float) -> float:
    power = moment_order(metric) or metric.statistic == "quantile"
    unit = min(1.0, queue.service_at(1).mean) ** power if metric.quantity in DURATIONS else 1.0
    return RELATIVE * abs(value) + ABSOLUTE * unit


def _within_range(metric: Metric, found: Value, accurate: bool) -> Value:
    """Keep a value inside its range, and on the end of it if that is within the error."""
    value, error = found.value, found.error or 0.0
    unbounded = moment_order(metric) or metric.statistic == "quantile" or metric.dimension
    highest = math.inf if unbounded else 1.0
    for end in (0.0, highest):
        if accurate and abs(value - end) <= error:
            return Value(end, error + abs(value - end))
    return Value(min(max(value, 0.0), highest), error)
