"""The pictures of a report: distributions, the wait's tail, transient curves and the warm-up."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bmapq.model import Metric
from bmapq.validation.reports import tables
from bmapq.validation.reports.document import Gauge, Picture
from bmapq.validation.reports.style import (
    BLUE,
    GREY,
    INK,
    VERDICT_COLOURS,
    curve_style,
    label_times,
)
from bmapq.validation.verdicts.check import Check, worst
from bmapq.validation.verdicts.names import by_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmapq.simulation import Warmup
    from bmapq.validation.report import Report, Tail
    from bmapq.validation.verdicts.goodness import Fit

MOST_CURVES = 12
GAUGES_PER_PAGE = 30
SIZE = (3.7, 3.1)
TITLE_WIDTH = 36


def pictures(report: Report) -> list[Picture]:
    """The model's pictures, then its twin's."""
    units = report.scenario.queue.uses_units
    found = []
    if report.tails:
        caption = "The share of customers who wait longer than x. It is drawn, not judged."
        draw = partial(_tail, report.tails, units)
        found.append(Picture(draw, "The wait's tail, on a log scale", caption, SIZE))
    found += _comparisons(report, "", units)
    found += _comparisons(report.twin, "Twin: ", units) if report.twin else []
    if report.warmup is not None and len(report.warmup.served):
        caption = "The start of each simulated stream is discarded."
        found.append(Picture(partial(_warmup, report.warmup), "The warm-up", caption, SIZE))
    return found


def pictures_for_print(report: Report) -> list[Picture]:
    """First every check's small drawing, which on a screen is in its table's row."""
    rows = [(row, tables.gauge(row.check)) for row in tables.rows(report) if row.check]
    drawn = [(row, gauge) for row, gauge in rows if gauge]
    pages = [drawn[n : n + GAUGES_PER_PAGE] for n in range(0, len(drawn), GAUGES_PER_PAGE)]
    title = report.scenario.title
    return [
        *(Picture(partial(_gauges, title, p), title, size=(6, 1 + len(p) / 4)) for p in pages),
        *pictures(report),
    ]


def _comparisons(report: Report, prefix: str, units: bool) -> list[Picture]:
    found = []
    for fit in report.distributions.values():
        if fit.points:
            title = f"{prefix}P({fit.quantity} \N{LESS-THAN OR EQUAL TO} x): {fit.verdict}"
            draw = partial(_fit, title, fit, dict(report.steps.get(fit.quantity, {})), units)
            found.append(Picture(draw, title, size=SIZE))
    curves, verdicts = by_curve(report.checks), report.curves
    for name in sorted(verdicts, key=lambda curve: verdicts[curve] == "agree")[:MOST_CURVES]:
        checks = [report.checks[point] for point in curves[name]]
        title = f"{prefix}{name}: {worst(check.verdict for check in checks)}"
        found.append(
            Picture(partial(_curve, title, checks, report.engine, units), title, size=SIZE)
        )
    return found


def _overlay(figure: Figure, x: np.ndarray, values: np.ndarray, label: str) -> tuple[Axes, Axes]:
    """The estimates above; below, how far they are from the value on trial, which is values[0]."""
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    value, estimate, low, high = np.where(np.isfinite(values), values, math.nan)
    size = 4 if len(x) < 30 else 2
    upper.plot(x, estimate, "o", color=BLUE, markersize=size, label=label, zorder=3)
    lower.vlines(x, low - value, high - value, color=BLUE, alpha=0.35, linewidth=size * 0.6)
    lower.plot(x, estimate - value, "o", color=BLUE, markersize=size * 0.7)
    lower.axhline(0, color=INK, linewidth=1)
    outside = (value < low) | (value > high)
    lower.plot(x[outside], (estimate - value)[outside], "x", color=VERDICT_COLOURS["disagree"])
    lower.set_ylabel("difference")
    return upper, lower


def _fit(title: str, fit: Fit, steps: dict[float, float], units: bool, figure: Figure) -> None:
    values = np.array([fit.exact, fit.estimate, fit.low, fit.high])
    upper, lower = _overlay(figure, np.array(fit.points), values, "simulated")
    if steps:
        upper.step(list(steps), list(steps.values()), where="post", color=INK, lw=1, label="exact")
    else:
        upper.plot(fit.points, fit.exact, color=INK, linewidth=1, label="exact")
    upper.set(title=textwrap.fill(title, TITLE_WIDTH), ylim=(0, 1.02))
    upper.legend(loc="lower right")
    lower.set_xlabel("x")
    lower.locator_params(axis="x", nbins=5, integer=bool(steps))
    if units and not steps:
        label_times(lower.xaxis)


def _curve(
    title: str, checks: list[Check], engine: str | None, units: bool, figure: Figure
) -> None:
    metric, second = Metric.parse(checks[0].metric), checks[0].second_engine
    spans = [(m.when, m.until or m.when) for m in (Metric.parse(c.metric) for c in checks)]
    table = np.array(
        sorted((*span, *c.comparison) for span, c in zip(spans, checks, strict=True))
    ).T
    start, end, value = table[:3]
    upper, lower = _overlay(
        figure, (start + end) / 2, table[2:], second.engine if second else "simulated"
    )
    label = (engine or "yours") if second else "exact"
    if metric.clock == "window":
        upper.hlines(value, start, end, color=INK, linewidth=1, label=label)
    else:
        upper.plot(start, value, color=INK, linewidth=1, label=label)
    upper.set_title(textwrap.fill(title, TITLE_WIDTH))
    upper.legend()
    timed = metric.clock in ("t", "window")
    lower.set_xlabel("time" if timed else str(metric.clock))
    lower.locator_params(axis="x", nbins=5, integer=not timed)
    if units and timed:
        label_times(lower.xaxis)
    if units and metric.dimension == "time":
        label_times(upper.yaxis)
        label_times(lower.yaxis)


def _tail(tails: Sequence[Tail], units: bool, figure: Figure) -> None:
    axes, simulated = figure.subplots(), 0
    seen = [chance for tail in tails for chance in tail.chances if chance > 0] or [1.0]
    floor = max(min(seen), 1e-8) / 3
    for tail in tails:
        x, y = np.array(tail.points), np.array(tail.chances)
        kept = y > floor
        if not tail.low:
            axes.plot(x[kept], y[kept], color=INK, linewidth=1, label=tail.method)
            continue
        style = curve_style(simulated)
        style.update(linestyle="none", fillstyle="none" if simulated else "full")
        x = x + simulated * x.max() / 80  # side by side, so that neither hides the other
        low, high = np.maximum(tail.low, floor)[kept], np.array(tail.high)[kept]
        axes.vlines(x[kept], low, high, color=style["color"], alpha=0.4)
        axes.plot(x[kept], y[kept], label=f"simulated ({tail.method})", **style)
        simulated += 1
    axes.set(yscale="log", title="The wait's tail: P(wait > x)", xlabel="x", xlim=(0, None))
    axes.set_ylim(floor, 1)
    axes.yaxis.set_major_formatter(
        lambda chance, _: f"{100 * chance:.7f}".rstrip("0").rstrip(".") + "%"
    )
    axes.yaxis.set_minor_formatter("")
    axes.grid(axis="y", color=GREY, alpha=0.25)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper right")
    if units:
        label_times(axes.xaxis)


def _warmup(warmup: Warmup, figure: Figure) -> None:
    axes = figure.subplots()
    axes.axvspan(0, warmup.per_stream, color=GREY, alpha=0.25, linewidth=0, label="discarded")
    axes.plot(warmup.served, warmup.level, color=BLUE, linewidth=1, label="mean level")
    axes.set(title="Warm-up", xlabel=f"departures in each of {warmup.streams} streams")
    axes.set(xlim=(0, None), ylim=(0, 1.3 * float(np.nanmax(warmup.level)) or 1))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="upper right", ncols=2)


def _gauges(title: str, rows: Sequence[tuple[tables.Row, Gauge]], figure: Figure) -> None:
    axes = figure.subplots()
    for y, (row, at) in enumerate(rows):
        colour = VERDICT_COLOURS[row.verdict]
        if at.tolerance is not None:
            axes.barh(y, 2 * at.tolerance, left=-at.tolerance, color=GREY, alpha=0.25, height=0.7)
        if at.low is not None and at.high is not None:
            axes.plot([at.low, at.high], [y, y], color=colour)
        axes.plot(at.estimate, y, "o", color=colour, markersize=4)
        axes.plot(at.marks, [y - 0.2] * len(at.marks), "v", color=INK, markersize=4)
        axes.text(1.1, y, row.verdict, color=colour, va="center")
    axes.axvline(0, color=INK, linewidth=1)
    axes.set_yticks(range(len(rows)), [row.label for row, _ in rows])
    axes.set(xlim=(-1.05, 1.05), ylim=(len(rows) - 0.5, -0.5), xticks=[])
    axes.set_xlabel("interval against the value on trial; the tolerance is shaded")
    figure.suptitle(textwrap.fill(title, 2 * TITLE_WIDTH))
