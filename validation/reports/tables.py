"""The tables that every format shows: a row for each metric, long curve, distribution or drift."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from bmapq.model import Metric
from bmapq.model.units import format_value
from bmapq.validation.reports.document import Gauge, Table, one_line
from bmapq.validation.verdicts.check import Check, PaperCheck, Verdict, size_of_error, worst
from bmapq.validation.verdicts.names import by_curve

if TYPE_CHECKING:
    from bmapq.validation.report import Report

LONGEST_LISTED_CURVE = 6
_SEVERITY = {None: 0, "agree": 0, "inconclusive": 1, "disagree": 2}


@dataclass(frozen=True)
class Row:
    """`check` has the numbers: for a curve, those of its worst point. Else `summary` has them."""

    label: str
    verdict: Verdict
    reason: str | None = None
    check: Check | None = None
    summary: str = ""
    detects: str = "-"
    gloss: str = ""


def rows(report: Report, longest_curve: float = LONGEST_LISTED_CURVE) -> list[Row]:
    """The rows of the model itself, without its twin's."""
    found, units = [], report.scenario.queue.uses_units
    for names in by_curve(report.checks).values():
        checks = [report.checks[name] for name in names]
        if len(checks) <= longest_curve:
            found += [_metric_row(check, units) for check in checks]
        else:
            found.append(_curve_row(checks, units))
    for fit in report.distributions.values():
        tested = not math.isnan(fit.p_value)
        summary = f"gap {fit.largest_gap:.2g}, p = {fit.p_value:.2g}" if tested else "-"
        detects = "-" if math.isnan(fit.detectable) else f"{fit.detectable:.2g}"
        gloss = "the whole cdf: the largest gap, and the test's p-value"
        label = f"{fit.quantity} distribution"
        found.append(Row(label, fit.verdict, fit.reason, None, summary, detects, gloss))
    for change in report.changes:
        if change.drifted:
            label, summary = f"{change.metric} drift", f"{change.old:.6g} to {change.new:.6g}"
            found.append(Row(f"{label} ({change.side})", "disagree", str(change), summary=summary))
    return found


def all_rows(report: Report) -> list[Row]:
    return rows(report) + (rows(report.twin) if report.twin else [])


def _metric_row(check: Check, units: bool) -> Row:
    detects = "-" if math.isnan(check.detectable) else size_of_error(check.detectable, check.value)
    gloss = Metric.parse(check.metric).describe(units)
    return Row(check.metric, check.verdict, check.reason, check, detects=detects, gloss=gloss)


def _curve_row(checks: list[Check], units: bool) -> Row:
    point = max(checks, key=lambda check: (_SEVERITY[check.verdict], abs(check.deviation)))
    verdict = worst(check.verdict for check in checks)
    alike = sum(check.verdict == verdict for check in checks)
    reason = point.reason and f"{alike} of the {len(checks)} points; at this one, {point.reason}"
    label = f"{point.metric} (worst of {len(checks)})"
    return replace(_metric_row(point, units), label=label, reason=reason)


def shown(value: float | None, check: Check, units: bool) -> str:
    """A value of the check's metric, with its unit if the scenario uses `units`."""
    if value is None or math.isnan(value):
        return "-"
    return format_value(value, Metric.parse(check.metric), units, 4 if check.second_engine else 6)


def checks_table(table: Sequence[Row], engine: str | None, units: bool) -> Table:
    """Rows that are all against the solver, or all between the engines.

    A column that is empty in every row is left out, as the estimates are with no simulation.
    """

    def values(number: Callable[[Check], float | None]) -> list[str]:
        return [shown(number(row.check), row.check, units) if row.check else "" for row in table]

    bounds = zip(values(lambda c: c.comparison[2]), values(lambda c: c.comparison[3]), strict=True)
    columns = {"metric": [row.label for row in table]}
    if second := next((row.check.second_engine for row in table if row.check), None):
        columns[engine or "yours"] = values(lambda check: check.estimate)
        columns["±"] = [_precision(row.check) for row in table]
    else:
        columns["exact"] = values(lambda check: check.exact)
    columns["expected"] = values(lambda check: check.expected)
    columns[second.engine if second else "estimate"] = values(lambda check: check.comparison[1])
    columns["interval"] = [
        row.summary or ("-" if "-" in (low, high) else f"{low} .. {high}")
        for row, (low, high) in zip(table, bounds, strict=True)
    ]
    columns["detects"] = [row.detects for row in table]
    columns["verdict"] = [row.verdict for row in table]
    columns = {name: cells for name, cells in columns.items() if set(cells) - {"", "-"}}
    return Table(
        list(columns),
        list(zip(*columns.values(), strict=True)),
        glosses={i: row.gloss for i, row in enumerate(table) if row.gloss},
        notes={i: row.reason for i, row in enumerate(table) if row.reason},
        gauges={i: at for i, row in enumerate(table) if row.check and (at := gauge(row.check))},
    )


def _precision(check: Check | None) -> str:
    if check is None or not check.trusted:
        return "-"
    return size_of_error(max(check.high - check.estimate, check.estimate - check.low), check.value)


def gauge(check: Check) -> Gauge | None:
    """The check's values, scaled to lie from -1 to 1 with the value on trial at 0."""
    value, *simulated = check.comparison
    if not math.isfinite(value + simulated[0]):
        return None
    claims = [check.expected, *(paper.value for paper in check.papers if paper.vs_exact != "agree")]
    offsets = [x - value for x in simulated] + [check.tolerance]
    offsets += [claim - value for claim in claims if claim is not None]
    scale = max(abs(offset) for offset in offsets if math.isfinite(offset)) or 1.0
    at = [None if math.isnan(x) else round(max(-1.0, min(1.0, x / scale)), 3) for x in offsets]
    return Gauge(at[0] or 0.0, at[1], at[2], at[3], tuple(x for x in at[4:] if x is not None))


def papers_table(report: Report) -> Table:
    """A row for each formula and metric. A long curve shows one point: a wrong one, if any."""
    body: list[list[str]] = []
    notes = {}
    for names in by_curve(report.checks).values():
        groups: dict[object, list[tuple[Check, PaperCheck]]] = {}
        for check in (report.checks[name] for name in names):
            point = check.metric if len(names) <= LONGEST_LISTED_CURVE else None
            for paper in check.papers:
                groups.setdefault((point, paper.source, paper.reason), []).append((check, paper))
        for group in groups.values():
            check, paper = max(reversed(group), key=lambda pair: _gravity(pair[1]))
            if paper.reason:
                notes[len(body)] = f"{paper.source} was not tried: {paper.reason}"
            label = check.metric + f" (1 of {len(group)})" * (len(group) > 1)
            value = shown(paper.value, check, report.scenario.queue.uses_units)
            verdicts = [paper.vs_exact or "not tried", paper.vs_simulation or "not tried"]
            body.append([label, paper.source, value, *verdicts])
    header = ["metric", "formula", "value", "vs solver", "vs simulation"]
    width = len(header) - (not report.customers and not report.replications)
    return Table(header[:width], [line[:width] for line in body], notes=notes)


def _gravity(paper: PaperCheck) -> tuple[int, int]:
    return _SEVERITY[paper.vs_exact], _SEVERITY[paper.vs_simulation]


def overview(reports: Sequence[Report]) -> Table:
    """One line for each scenario."""
    body = [
        [
            one_line(report.scenario.title),
            "engines" + " and twin" * bool(report.twin) if report.second_customers else "solver",
            str(len(all_rows(report))),
            f"{report.customers:,}",
            "-" if math.isnan(report.detectable) else size_of_error(report.detectable, 1),
            report.verdict,
        ]
        for report in reports
    ]
    return Table(
        ["scenario", "tested", "checks", "customers", "detects", "verdict"], body, links=True
    )
