"""Metrics at a time t or over a window: choose the method, and invert its transforms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bmapq.analytic.transient.at_time import curves, workload
from bmapq.analytic.transient.at_time.inverting import LOOSEST, Span, Spans, inverted, spans
from bmapq.analytic.transient.at_time.lattice_workload import LatticeWorkload, slot_of
from bmapq.analytic.transient.by_index.nth_departure import departure_times, points_at_once
from bmapq.analytic.transient.statistics import (
    TOLERANCE,
    Estimate,
    Values,
    count_quantile,
    from_cdfs,
    from_counts,
    inverse_for,
    moment_order,
    whens,
)
from bmapq.analytic.transient.transforms import generating_function
from bmapq.analytic.transient.transforms.level_by_level import LevelSnapshot, level_by_level
from bmapq.analytic.transient.transforms.snapshot import Method, Snapshot
from bmapq.analytic.transient.uniformization import UniformizedChain
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue

_LEAST_DIVISOR = 0.01
_FEW_LEVELS = 300


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """Metrics that are all at times, or all over windows, with as few inversions as will do."""
    request = _Request(queue, max(end for _, end in spans(metrics)))
    kinds: dict[Callable[[Sequence[Metric]], Values], list[Metric]] = {}
    for metric in metrics:
        kinds.setdefault(request.route(metric), []).append(metric)
    if {request.from_g, request.from_levels} <= kinds.keys() and request.levels_are_cheap():
        kinds[request.from_levels] += kinds.pop(request.from_g)
    values: Values = {}
    for route, group in kinds.items():
        values |= route(group)
    return values


def needs_levels(queue: Queue, metric: Metric) -> bool:
    """Whether the metric is beyond `generating_function`."""
    statistic, argument = metric.statistic, metric.argument or 0
    if not generating_function.applies(queue) or statistic == "lst":
        return True
    if metric.quantity == "departures":
        return moment_order(metric) != 1
    if statistic is None or moment_order(metric) or metric.quantity == "active_servers":
        return False
    if statistic == "pgf":  # That of `waiting` divides by z.
        return metric.quantity == "waiting" and argument < _LEAST_DIVISOR
    few = argument + 2 <= generating_function.MOST_LISTED
    return statistic == "quantile" or metric.quantity == "workload" or not few


class _Request:
    """The routes to one queue's metrics up to a `time`, which share their tables."""

    def __init__(self, queue: Queue, time: float) -> None:
        self._queue, self._time = queue, time
        self._by_levels = cache(partial(level_by_level, queue, time))

    def route(self, metric: Metric) -> Callable[[Sequence[Metric]], Values]:
        of_distribution = metric.statistic in ("pmf", "cdf", "tail", "quantile")
        if metric.quantity == "workload" and of_distribution:
            return self._workload_distribution
        if metric.statistic == "quantile":
            return self._quantiles
        if metric.quantity == "departures" and of_distribution:
            return self._departure_probabilities
        if metric.quantity == "departures" and metric.statistic == "pgf":
            return self._departure_pgfs
        return self.from_levels if needs_levels(self._queue, metric) else self.from_g

    def levels_are_cheap(self) -> bool:
        """Whether an inversion by levels, which is needed anyway, may as well give the moments."""
        return self._by_levels(0, 0).powers.counting.blocks <= _FEW_LEVELS

    def _orders(self, metrics: Sequence[Metric]) -> tuple[int, int]:
        """The highest moment of the level, and of the time left of a service."""
        work = max((moment_order(m) for m in metrics if m.quantity == "workload"), default=0)
        counted = (m for m in metrics if m.quantity in ("customers", "waiting", "workload"))
        order = max(map(moment_order, counted), default=0)
        return order, workload.finite_order(self._queue.service_at(1), work)

    def from_g(self, metrics: Sequence[Metric]) -> Values:
        counts = [m.argument or 0 for m in metrics if m.statistic in ("pmf", "cdf", "tail")]
        listed = int(min(max(counts, default=-1) + 2, generating_function.MOST_LISTED))
        arguments = sorted({m.argument or 0 for m in metrics if m.statistic == "pgf"})
        order, residual = self._orders(metrics)
        values: Values = {}
        # Each argument makes the matrices larger, so they take turns.
        for first in range(0, len(arguments) or 1, 4):
            some = arguments[first : first + 4]
            group = [
                m for m in metrics if (m.argument in some if m.statistic == "pgf" else not first)
            ]
            method = generating_function.GeneratingFunctions(
                self._queue, order, listed, some, residual
            )
            values |= self._linear(method, group)
        return values

    def from_levels(self, metrics: Sequence[Metric]) -> Values:
        return self._linear(self._by_levels(*self._orders(metrics)), metrics)

    def _linear(self, method: Method, metrics: Sequence[Metric], aim: float = TOLERANCE) -> Values:
        """Moments, probabilities and rates, all from the same snapshots."""
        queue, places = self._queue, spans(metrics)
        highest = {curves.family(m): m for m in sorted(metrics, key=moment_order)}
        parts = [curves.curves_of(queue, m, moment_order(m)) for m in highest.values()]
        sizes: list[int] = []

        def transform(now: Snapshot) -> np.ndarray:
            rows = [np.atleast_2d(part(now)) for part in parts]
            sizes[:] = map(len, rows)
            return np.concatenate(rows)

        growth = max(map(moment_order, metrics))
        table, errors = inverted(method, transform, places, aim, growth)
        edges = np.cumsum([0, *sizes])
        columns = {name: slice(a, b) for name, a, b in zip(highest, edges, edges[1:], strict=False)}
        values, cancelled = {}, {}
        for metric in metrics:
            at = places[Span.of(metric)], columns[curves.family(metric)]
            if metric.quantity != "departures" and (order := moment_order(metric)):
                errors[at][order] = max(errors[at][order], method.doubt(order))
            found = values[metric] = curves.read(queue, metric, table[at], errors[at])
            # A variance far below the squared mean needs more digits of the moments.
            unit = curves.unit_of(queue, metric)
            allowed = 1e-6 * abs(found.value) + 1e-7 * unit**2
            converged = (errors[at] <= 2 * LOOSEST * np.maximum(1, np.abs(table[at]))).all()
            if metric.statistic == "var" and (found.error or 0) > allowed and converged:
                cancelled[metric] = allowed / (abs(table[at][2]) * unit**2 + unit**2)
        if cancelled and aim == TOLERANCE:
            finer = float(np.clip(min(cancelled.values()) / 40, 1e-12, 5 * TOLERANCE))
            for metric, again in self._linear(method, list(cancelled), finer).items():
                values[metric] = min(values[metric], again, key=lambda found: found.error or 0)
        return values

    def _cdfs(
        self, quantity: str, counts: Sequence[int], places: Spans, against: Sequence[float] = ()
    ) -> Estimate:
        """P(X <= k) for each time or window (rows) and count."""
        if quantity == "departures":
            chain = UniformizedChain(self._queue)

            def departures(s: np.ndarray) -> np.ndarray:
                """At most k departures by t: departure k + 1 comes after t."""
                later = departure_times(chain, s, [k + 1 for k in counts], 2 * self._time)
                return (1 - later) / s[:, None]

            inverse = inverse_for(self._queue, chain.meter, departures, points_at_once(chain))
            return inverse([end for _, end in places])

        def levels(now: Snapshot) -> np.ndarray:
            cdf = np.cumsum(curves.pmf(now, quantity), axis=0)
            return cdf[np.minimum(counts, len(cdf) - 1)]

        return inverted(self._by_levels(0, 0), levels, places, against=against)

    def _departure_probabilities(self, metrics: Sequence[Metric]) -> Values:
        places = spans(metrics)
        counts = {int(metric.argument or 0) for metric in metrics}
        counts |= {max(0, int(m.argument or 0) - 1) for m in metrics if m.statistic == "pmf"}
        table, errors = self._cdfs("departures", sorted(counts), places)
        values = {}
        for metric in metrics:
            row = places[Span.of(metric)]
            cdf = dict(zip(sorted(counts), zip(table[row], errors[row], strict=True), strict=True))
            values[metric] = from_counts(metric, cdf.__getitem__)
        return values

    def _departure_pgfs(self, metrics: Sequence[Metric]) -> Values:
        method, places = self._by_levels(0, 0), spans(metrics)
        arguments = sorted({metric.argument or 0 for metric in metrics})

        def transform(now: Snapshot) -> np.ndarray:
            assert isinstance(now, LevelSnapshot)
            return np.array([now.departures_pgf(z) for z in arguments])

        table, errors = inverted(method, transform, places, normalized=False)
        at = {m: (places[Span.of(m)], arguments.index(m.argument or 0)) for m in metrics}
        return {m: Value(float(table[at[m]]), float(errors[at[m]])) for m in metrics}

    def _quantiles(self, metrics: Sequence[Metric]) -> Values:
        """Tabulate the cdf up to a few deviations above the mean, and further if need be."""
        values: Values = {}
        for quantity in {metric.quantity for metric in metrics}:
            pending = [metric for metric in metrics if metric.quantity == quantity]
            if quantity == "departures":
                spread = 1 + math.sqrt(-math.log1p(-max(m.argument or 0 for m in pending)))
                highest = 4 + int(self._above_the_mean(pending, spread))
            else:
                highest = self._by_levels(0, 0).powers.counting.blocks
            while pending:
                places, chances = spans(pending), sorted({m.argument or 0 for m in pending})
                table, errors = self._cdfs(quantity, range(highest), places, chances)
                for metric in pending:
                    row = places[Span.of(metric)]
                    if found := count_quantile(metric.argument or 0, table[row], errors[row]):
                        values[metric] = found
                pending, highest = [m for m in pending if m not in values], 2 * highest
        return values

    def _workload_distribution(self, metrics: Sequence[Metric]) -> Values:
        service, method = self._queue.service_at(1), self._by_levels(0, 0)
        if (slot := slot_of(service)) is None:
            return workload.distribution(method, metrics)
        bounds = [m.argument or 0 for m in metrics if m.statistic != "quantile"]
        if quantiles := [metric for metric in metrics if metric.statistic == "quantile"]:
            chance = max(metric.argument or 0 for metric in quantiles)
            # Cantelli's inequality, with room for the errors of the moments.
            spread = 1 + math.sqrt(chance / (1 - chance))
            bounds.append(service.mean + self._above_the_mean(quantiles, spread))
        lattice = LatticeWorkload(method, slot, max(whens(metrics)), max(bounds))
        values: Values = {}
        for time in whens(metrics):
            now = [metric for metric in metrics if metric.when == time]
            values |= from_cdfs(now, partial(lattice.cdf, time), service.mean)
        return values

    def _above_the_mean(self, metrics: Sequence[Metric], deviations: float) -> float:
        """The most that the mean plus so many standard deviations is, at the metrics' times."""
        means = [Metric(metrics[0].quantity, "mean", None, "t", time) for time in whens(metrics)]
        variances = [replace(metric, statistic="var") for metric in means]
        found = self._linear(self._by_levels(*self._orders(variances)), means + variances, 1e-5)
        pairs = zip(means, variances, strict=True)
        return max(found[m].value + deviations * abs(found[v].value) ** 0.5 for m, v in pairs)
