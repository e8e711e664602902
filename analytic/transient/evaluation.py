"""Route transient metrics to their methods, and hold the results to the promised accuracy."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

from bmapq.analytic.transient import in_time, nth_arrival, nth_departure
from bmapq.analytic.transient.statistics import Values, moment_order
from bmapq.analytic.value import Value
from bmapq.model import BmapqWarning, InputError, Metric, Queue
from bmapq.model.metrics import DURATIONS

RELATIVE, ABSOLUTE = 1e-6, 1e-7
"""The promised accuracy; durations count in mean service times, where those are below 1."""

_METHODS = {"t": in_time, "departure": nth_departure, "arrival": nth_arrival}


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """Each metric's value and an estimate of its absolute error.

    Warns, with the accuracy reached, if an estimate exceeds 1e-6 relative + 1e-7.
    """
    for metric in metrics:
        if metric.clock is None:
            raise InputError(f"metric '{metric}': add when, as in '{metric}@t=10'")
    values: Values = {}
    for clock, method in _METHODS.items():
        if group := [metric for metric in dict.fromkeys(metrics) if metric.clock == clock]:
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
    highest = math.inf if moment_order(metric) or metric.statistic == "quantile" else 1.0
    for end in (0.0, highest):
        if accurate and abs(value - end) <= error:
            return Value(end, error + abs(value - end))
    return Value(min(max(value, 0.0), highest), error)
