"""The rows that every format shows: one for each metric, long curve, distribution or drift."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bmapq.validation.rule import Check, Verdict, size_of_error, worst
from bmapq.validation.trial import by_curve

if TYPE_CHECKING:
    from bmapq.validation.report import Report

LONGEST_LISTED_CURVE = 6
TEXT_COLUMNS = ("metric", "scenario", "verdict")
_SEVERITY = {"agree": 0, "inconclusive": 1, "disagree": 2}

Table = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Row:
    """`check` has the numbers: for a curve, those of its worst point. Else `summary` has them."""

    label: str
    verdict: Verdict
    reason: str | None = None
    check: Check | None = None
    summary: str = ""
    detects: str = "-"


def rows(report: Report, longest_curve: float = LONGEST_LISTED_CURVE) -> list[Row]:
    found = []
    for names in by_curve(report.checks).values():
        checks = [report.checks[name] for name in names]
        if len(checks) <= longest_curve:
            found += [_metric_row(check.metric, check, check.reason) for check in checks]
        else:
            found.append(_curve_row(checks))
    for fit in report.distributions.values():
        tested = not math.isnan(fit.p_value)
        summary = f"gap {fit.largest_gap:.2g}, p = {fit.p_value:.2g}" if tested else "-"
        label, detects = f"{fit.quantity} distribution", number(fit.detectable, 2)
        found.append(Row(label, fit.verdict, fit.reason, summary=summary, detects=detects))
    for change in report.changes:
        if change.drifted:
            label, summary = f"{change.metric} drift", f"{change.old:.6g} to {change.new:.6g}"
            found.append(Row(f"{label} ({change.side})", "disagree", str(change), summary=summary))
    return found


def _metric_row(label: str, check: Check, reason: str | None) -> Row:
    detects = "-" if math.isnan(check.detectable) else size_of_error(check.detectable, check.exact)
    return Row(label, check.verdict, reason, check, detects=detects)


def _curve_row(checks: list[Check]) -> Row:
    point = max(checks, key=lambda check: (_SEVERITY[check.verdict], abs(check.deviation)))
    verdict = worst(check.verdict for check in checks)
    alike = sum(check.verdict == verdict for check in checks)
    reason = point.reason and f"{alike} of the {len(checks)} points; at this one, {point.reason}"
    return _metric_row(f"{point.metric} (worst of {len(checks)})", point, reason)


def number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def cells(table: Sequence[Row]) -> Table:
    """The header and the text of the cells; "expected" is there only if some row has one."""
    header = ["metric", "exact", "expected", "estimate", "interval", "detects", "verdict"]
    body = []
    for row in table:
        values = ["", "", "", row.summary]
        if check := row.check:
            bounds = (
                "-" if math.isnan(check.low) else f"{number(check.low)} .. {number(check.high)}"
            )
            values = [*map(number, (check.exact, check.expected, check.estimate)), bounds]
        body.append([row.label, *values, row.detects, row.verdict])
    if not any(row.check and row.check.expected is not None for row in table):
        for line in (header, *body):
            del line[2]
    return header, body


def notes(table: Sequence[Row]) -> list[tuple[str, str]]:
    """(labels, reason) for each distinct reason."""
    labels: dict[str, list[str]] = {}
    for row in table:
        if row.reason:
            labels.setdefault(row.reason, []).append(row.label)
    return [(", ".join(names), reason) for reason, names in labels.items()]


def overview(reports: Sequence[Report]) -> Table:
    """One line for each scenario."""
    body = [
        [
            one_line(report.scenario.title),
            str(len(rows(report))),
            f"{report.customers:,}",
            "-" if math.isnan(report.detectable) else size_of_error(report.detectable, 1),
            report.verdict,
        ]
        for report in reports
    ]
    return ["scenario", "checks", "customers", "detects", "verdict"], body


def one_line(text: str) -> str:
    return " ".join(text.split())


def as_text(header: list[str], body: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    aligns = ["<" if name in TEXT_COLUMNS else ">" for name in header]
    layout = "  ".join(f"{{:{align}{width}}}" for align, width in zip(aligns, widths, strict=True))
    rule = ["-" * width for width in widths]
    return "\n".join(layout.format(*line).rstrip() for line in (header, rule, *body))
