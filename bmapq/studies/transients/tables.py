"""Curves as tables."""

from collections.abc import Sequence

import numpy as np

from bmapq.model import Metric, Queue
from bmapq.studies.points.offered import offered_rates
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.transients.curve import Curve
from bmapq.studies.transients.requests import LEVEL_BAND, MEDIAN, P99
from bmapq.validation.reports.document import Table

SHORT_NAMES = {
    "customers.mean": "present",
    LEVEL_BAND[0]: "5%",
    LEVEL_BAND[1]: "95%",
    MEDIAN: "latency p50",
    P99: "latency p99",
    "active_servers.mean": "active",
    "loss_probability": "lost",
    "abandon_probability": "gave up",
    "cold_start_probability": "cold",
}


def curve_table(curve: Curve, notation: Notation) -> Table:
    """Every number of one curve."""
    metric, counted = curve.request.metric, curve.request.is_profile
    columns = _places(curve, notation)
    if counted:
        columns["count"] = [f"{each.argument:g}" for each in curve.metrics]
    if curve.is_exact:
        columns[curve.label] = [notation.value(value, metric) for value in curve.exact]
        errors = (float(f"{error:.0e}") for error in curve.error)
        columns["error"] = [Notation().value(error, metric) for error in errors]
    for name in ("estimate", "low", "high"):
        if (values := getattr(curve, name)) is not None:
            title = curve.label if name == "estimate" and not curve.is_exact else name
            columns[title] = [notation.value(value, metric, 4) for value in values]
    if counted:
        columns["steady"] = [notation.value(value, metric) for value in curve.steady]
    return _table(columns)


def overview_tables(curves: Sequence[Curve], queue: Queue, notation: Notation) -> list[Table]:
    """The curves side by side, to three digits: one table of instants, and one of windows."""
    tables: dict[str, dict[str, list[str]]] = {}
    for curve in curves:
        if curve.clock not in tables:
            rates = offered_rates(queue, curve.starts, curve.ends)
            offered = [notation.value(rate, "throughput", 3) for rate in rates]
            tables[curve.clock] = _places(curve, notation) | {"offered": offered}
        texts = [_brief(value, curve.request.metric, notation) for value in curve.values]
        tables[curve.clock][SHORT_NAMES[curve.name]] = texts
    return list(map(_table, tables.values()))


def _brief(value: float, metric: Metric, notation: Notation) -> str:
    if metric.statistic is None and not np.isnan(value):
        return f"{value:.2%}"
    in_units = notation.units and metric.dimension
    return notation.value(value, metric, 3 if in_units or value < 999 else len(f"{value:.0f}"))


def _places(curve: Curve, notation: Notation) -> dict[str, list[str]]:
    write = notation.instant if curve.clock in ("t", "window") else "{:.0f}".format
    starts = [write(metric.when or 0) for metric in curve.metrics]
    if curve.clock != "window":
        return {curve.clock: starts}
    return {"from": starts, "to": [write(metric.until or 0) for metric in curve.metrics]}


def _table(columns: dict[str, list[str]]) -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)))
