"""Metrics at a time t: invert the snapshots' transforms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stirling2

from bmapq.analytic.transient import workload
from bmapq.analytic.transient.lattice_workload import LatticeWorkload, slot_of
from bmapq.analytic.transient.nth_departure import departure_times
from bmapq.analytic.transient.snapshot import Snapshot, tables_until
from bmapq.analytic.transient.statistics import (
    SLACK,
    TOLERANCE,
    Estimate,
    Values,
    count_quantile,
    from_cdfs,
    from_counts,
    from_moments,
    inverse_for,
    moment_order,
    whens,
)
from bmapq.analytic.transient.tables import Tables
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue

Curves = Callable[[Snapshot], np.ndarray]
"""The transforms of some functions of t, one to a row."""


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """All the metrics, with as few inversions as their kinds allow."""
    if any(metric.quantity == "workload" for metric in metrics):
        queue.require_workload()
    tables = tables_until(queue, max(whens(metrics)))
    kinds: dict[Callable[[Tables, Sequence[Metric]], Values], list[Metric]] = {}
    for metric in metrics:
        kinds.setdefault(_method(metric), []).append(metric)
    values: Values = {}
    for method, group in kinds.items():
        values |= method(tables, group)
    return values


def _method(metric: Metric) -> Callable[[Tables, Sequence[Metric]], Values]:
    if metric.quantity == "workload" and not moment_order(metric):
        return _workload_distribution
    if metric.statistic == "quantile":
        return _quantiles
    if metric.quantity == "departures" and not moment_order(metric):
        return _departure_probabilities
    return _linear


def _linear(tables: Tables, metrics: Sequence[Metric], tolerance: float = TOLERANCE) -> Values:
    """Moments and probabilities, all from the same snapshots."""
    queue, times = tables.chain.queue, whens(metrics)
    orders: dict[str, int] = {}
    for metric in metrics:
        orders[_family(metric)] = max(orders.get(_family(metric), 0), moment_order(metric))
    curves = {
        _family(metric): _curves(queue, metric, orders[_family(metric)])
        for metric in {replace(metric, when=None): None for metric in metrics}
    }
    sizes: list[int] = []

    def transform(s: np.ndarray) -> np.ndarray:
        snapshot = Snapshot(tables, s)
        parts = [np.atleast_2d(each(snapshot)) for each in curves.values()]
        sizes[:] = map(len, parts)
        return np.concatenate([*parts, [snapshot.levels.sum(axis=0) - 1 / s]]).T

    growth = max(orders.values())
    table, errors = inverse_for(tables.chain, transform, tolerance=tolerance, growth=growth)(
        list(times)
    )
    # The probabilities should add up to 1; what they miss by measures rounding in the transforms.
    errors += np.abs(table[:, -1:]) * np.maximum(1, np.abs(table))
    edges = np.cumsum([0, *sizes])
    columns = {name: slice(a, b) for name, a, b in zip(curves, edges, edges[1:], strict=False)}
    values = {}
    for metric in metrics:
        place = times[metric.when or 0], columns[_family(metric)]
        values[metric] = _read(queue, metric, table[place], errors[place])
    # A variance far below the squared mean needs more digits of the moments.
    cancelled = [
        metric
        for metric, found in values.items()
        if metric.statistic == "var"
        and (found.error or 0) > 1e-6 * abs(found.value) + 1e-7 * _unit(queue, metric) ** 2
        and (errors / np.maximum(1, np.abs(table)))[times[metric.when or 0]].max()
        < 2 * SLACK * tolerance
    ]
    if cancelled and tolerance == TOLERANCE:
        for metric, again in _linear(tables, cancelled, 1e-12).items():
            values[metric] = min(values[metric], again, key=lambda found: found.error or 0)
    return values


def _family(metric: Metric) -> str:
    """Metrics of one family are read from the same curves."""
    return metric.quantity if moment_order(metric) else str(replace(metric, when=None))


def _unit(queue: Queue, metric: Metric) -> float:
    return queue.service_at(1).mean if metric.quantity == "workload" else 1.0


def _curves(queue: Queue, metric: Metric, order: int) -> Curves:
    """A probability; or the moments from 0 to `order`, then two about the starting level."""
    count = int(metric.argument or 0)
    if metric.statistic is None:
        return lambda now: now.states[metric.quantity.removeprefix("server.")].sum(axis=0)
    if not order:
        chosen = {
            "pmf": slice(count, count + 1),
            "cdf": slice(count + 1),
            "tail": slice(count + 1, None),
        }
        return lambda now: now.levels[chosen[metric.statistic or ""]].sum(axis=0)
    if metric.quantity == "workload":
        return lambda now: workload.moment_transforms(now, order)
    powers = np.arange(order + 1)[:, None]
    if metric.quantity == "departures":
        surjections = stirling2(powers, powers.T) * [math.factorial(k) for k in range(order + 1)]
        return lambda now: surjections @ np.array([1 / now.s, *now.departure_subsets(order)])

    def level_moments(now: Snapshot) -> np.ndarray:
        levels = np.arange(len(now.levels), dtype=float)
        shifted = (levels - queue.start.customers) ** powers[: 3 if order > 1 else 0]
        return np.concatenate([levels**powers, shifted]) @ now.levels

    return level_moments


def _read(queue: Queue, metric: Metric, curves: np.ndarray, errors: np.ndarray) -> Value:
    order = moment_order(metric)
    if not order:
        return Value(float(curves[0]), float(errors[0]))
    if metric.quantity == "workload" and order >= queue.service_at(1).tail_index:
        return Value(math.inf if curves[1] > errors[1] else 0.0, 0.0)
    found = from_moments(metric, curves, errors, _unit(queue, metric))
    if metric.quantity == "customers" and metric.statistic == "var":
        shifted = from_moments(metric, curves[-3:], errors[-3:])
        return min(found, shifted, key=lambda value: value.error or 0)
    return found


def _cdfs(tables: Tables, quantity: str, counts: Sequence[int], times: list[float]) -> Estimate:
    """P(X(t) <= k) for each time (rows) and count, where X is the level or the departures."""

    def levels(s: np.ndarray) -> np.ndarray:
        cdf = np.cumsum(Snapshot(tables, s).levels, axis=0)
        return cdf[np.minimum(counts, len(cdf) - 1)].T

    def departures(s: np.ndarray) -> np.ndarray:
        """At most k departures by t: departure k + 1 comes after t."""
        later = departure_times(tables.chain, s, [k + 1 for k in counts], tables.horizon)
        return (1 - later) / s[:, None]

    return inverse_for(tables.chain, levels if quantity == "customers" else departures)(times)


def _departure_probabilities(tables: Tables, metrics: Sequence[Metric]) -> Values:
    times = whens(metrics)
    counts = {int(metric.argument or 0) for metric in metrics}
    counts |= {max(0, int(m.argument or 0) - 1) for m in metrics if m.statistic == "pmf"}
    table, errors = _cdfs(tables, "departures", sorted(counts), list(times))
    values = {}
    for metric in metrics:
        row = times[metric.when or 0]
        cdf = dict(zip(sorted(counts), zip(table[row], errors[row], strict=True), strict=True))
        values[metric] = from_counts(metric, cdf.__getitem__)
    return values


def _quantiles(tables: Tables, metrics: Sequence[Metric]) -> Values:
    """Tabulate the cdf up to a few deviations above the mean, and further if that falls short."""
    values: Values = {}
    for quantity in {metric.quantity for metric in metrics}:
        pending = [metric for metric in metrics if metric.quantity == quantity]
        spread = 1 + math.sqrt(-math.log1p(-max(metric.argument or 0 for metric in pending)))
        highest = 4 + int(_above_the_mean(tables, pending, spread))
        while pending:
            times = whens(pending)
            table, errors = _cdfs(tables, quantity, range(highest), list(times))
            for metric in pending:
                row = times[metric.when or 0]
                if found := count_quantile(metric.argument or 0, table[row], errors[row]):
                    values[metric] = found
            pending, highest = [metric for metric in pending if metric not in values], 2 * highest
    return values


def _workload_distribution(tables: Tables, metrics: Sequence[Metric]) -> Values:
    service = tables.chain.queue.service_at(1)
    if (slot := slot_of(service)) is None:
        return workload.distribution(tables, metrics)
    bounds = [m.argument or 0 for m in metrics if m.statistic != "quantile"]
    if quantiles := [metric for metric in metrics if metric.statistic == "quantile"]:
        chance = max(metric.argument or 0 for metric in quantiles)
        # Cantelli's inequality, with room for the errors of the moments.
        spread = 1 + math.sqrt(chance / (1 - chance))
        bounds.append(service.mean + _above_the_mean(tables, quantiles, spread))
    lattice = LatticeWorkload(tables, slot, max(whens(metrics)), max(bounds))
    values: Values = {}
    for time in whens(metrics):
        now = [metric for metric in metrics if metric.when == time]
        values |= from_cdfs(now, partial(lattice.cdf, time), service.mean)
    return values


def _above_the_mean(tables: Tables, metrics: Sequence[Metric], deviations: float) -> float:
    """The most that the mean plus so many standard deviations is, at the metrics' times."""
    means = [Metric(metrics[0].quantity, "mean", None, "t", time) for time in whens(metrics)]
    variances = [replace(metric, statistic="var") for metric in means]
    found = _linear(tables, means + variances, 1e-5)
    pairs = zip(means, variances, strict=True)
    return max(found[m].value + deviations * abs(found[v].value) ** 0.5 for m, v in pairs)
