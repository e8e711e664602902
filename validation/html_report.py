"""The HTML report, and the tables that Jupyter shows."""

from __future__ import annotations

import math
from typing import Any

from bmapq.validation import tables
from bmapq.validation.figures import figures
from bmapq.validation.formats import model_in_words, reports_of, scenario_text, versions
from bmapq.validation.page import VERDICT_COLOURS, render
from bmapq.validation.report import Report, Suite
from bmapq.validation.rule import Check

MOST_ILLUSTRATED = 30
"""Pictures take half a second a scenario, so a large suite has them where they matter most."""


def html_page(result: Report | Suite) -> str:
    reports = reports_of(result)
    by_interest = sorted(range(len(reports)), key=lambda i: reports[i].verdict != "disagree")
    illustrated = set(by_interest[:MOST_ILLUSTRATED])
    return render(
        '{% extends "validation.html" %}',
        title=reports[0].scenario.title if len(reports) == 1 else f"{len(reports)} scenarios",
        result=result,
        overview=tables.overview(reports) if len(reports) > 1 else None,
        sections=[_section(report, i in illustrated) for i, report in enumerate(reports)],
        most_illustrated=MOST_ILLUSTRATED,
        text_columns=tables.TEXT_COLUMNS,
        versions=versions(),
    )


def notebook_table(
    title: str,
    headline: str,
    header: list[str],
    body: list[list[str]],
    notes: list[tuple[str, str]],
) -> str:
    return render(
        '{% include "old-notebook.html" %}',
        title=title,
        headline=headline,
        header=header,
        body=body,
        notes=notes,
        colours=VERDICT_COLOURS,
        text_columns=tables.TEXT_COLUMNS,
    )


def _section(report: Report, illustrated: bool) -> dict[str, Any]:
    rows = tables.rows(report)
    header, body = tables.cells(rows)
    return {
        "report": report,
        "model": model_in_words(report),
        "header": header,
        "rows": [(row, line, _gauge(row.check)) for row, line in zip(rows, body, strict=True)],
        "figures": figures(report) if illustrated else [],
        "text": scenario_text(report),
    }


def _gauge(check: Check | None) -> dict[str, float] | None:
    """Where a row's small drawing puts each value, from -1 to 1, with the exact value at 0."""
    if check is None or not math.isfinite(check.exact + check.estimate):
        return None
    values = {"low": check.low, "estimate": check.estimate, "high": check.high}
    values["tolerance"] = check.exact + check.tolerance
    values["expected"] = math.nan if check.expected is None else check.expected
    offsets = {key: value - check.exact for key, value in values.items() if not math.isnan(value)}
    scale = max(abs(offset) for offset in offsets.values() if math.isfinite(offset)) or 1.0
    return {key: round(max(-1, min(1, offset / scale)), 3) for key, offset in offsets.items()}
