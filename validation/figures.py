"""The pictures of a report: distributions, transient curves and the warm-up."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS
from bmapq.validation.page import BLUE, GREY, INK, VERDICT_COLOURS, inline_svg, new_figure
from bmapq.validation.rule import Check, worst
from bmapq.validation.trial import by_curve

if TYPE_CHECKING:
    from markupsafe import Markup
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

    from bmapq.simulation import Warmup
    from bmapq.validation.goodness import Fit
    from bmapq.validation.report import Report

    Panel = Callable[[SubFigure], None]

PANELS_PER_ROW = 3
MOST_CURVES = 12
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,
}


def figures(report: Report) -> list[Markup]:
    """The report's panels, a row to a figure so that a printed page can break between rows."""
    from matplotlib import style

    panels: list[Panel] = [
        partial(_fit, fit) for fit in report.distributions.values() if fit.points
    ]
    curves = by_curve(report.checks)
    for name in sorted(report.curves, key=lambda c: report.curves[c] == "agree")[:MOST_CURVES]:
        panels.append(partial(_curve, name, [report.checks[point] for point in curves[name]]))
    if report.warmup is not None and len(report.warmup.served):
        panels.append(partial(_warmup, report.warmup))
    with style.context(["default", _STYLE]):
        return [_row(panels[i : i + PANELS_PER_ROW]) for i in range(0, len(panels), PANELS_PER_ROW)]


def _row(panels: Sequence[Panel]) -> Markup:
    figure = new_figure(9, 3)
    columns = figure.subfigures(1, PANELS_PER_ROW, squeeze=False)[0]
    for draw, column in zip(panels, columns, strict=False):
        draw(column)
    return inline_svg(figure, "; ".join(filter(None, (ax.get_title("left") for ax in figure.axes))))


def _overlay(
    panel: SubFigure, x: np.ndarray, values: np.ndarray, *, whole: bool
) -> tuple[Axes, Axes]:
    """Exact and simulated values above; below, their difference, which the eye cannot see above."""
    upper, lower = panel.subplots(2, sharex=True, height_ratios=[5, 2])
    exact, estimate, low, high = np.where(np.isfinite(values), values, math.nan)
    upper.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0)
    upper.plot(x, exact, color=INK, linewidth=1, label="exact")
    size = 4 if len(x) < 30 else 2
    upper.plot(x, estimate, "o", color=BLUE, markersize=size, label="simulated")
    upper.legend()
    lower.fill_between(x, low - exact, high - exact, color=BLUE, alpha=0.2, linewidth=0)
    lower.plot(x, estimate - exact, color=BLUE, linewidth=1)
    lower.axhline(0, color=INK, linewidth=1)
    outside = (exact < low) | (exact > high)
    lower.plot(x[outside], (estimate - exact)[outside], "x", color=VERDICT_COLOURS["disagree"])
    lower.set_ylabel("difference")
    lower.locator_params(axis="x", nbins=6, integer=whole)
    return upper, lower


def _fit(fit: Fit, panel: SubFigure) -> None:
    values = np.array([fit.exact, fit.estimate, fit.low, fit.high])
    upper, lower = _overlay(panel, np.array(fit.points), values, whole=fit.quantity in COUNTS)
    upper.set_title(f"P({fit.quantity} \N{LESS-THAN OR EQUAL TO} x): {fit.verdict}", loc="left")
    upper.set_ylim(0, 1)
    lower.set_xlabel("x")


def _curve(name: str, checks: list[Check], panel: SubFigure) -> None:
    clock = str(Metric.parse(checks[0].metric).clock)
    points = [(Metric.parse(c.metric).when, c.exact, c.estimate, c.low, c.high) for c in checks]
    table = np.array(sorted(points)).T
    upper, lower = _overlay(panel, table[0], table[1:], whole=clock != "t")
    upper.set_title(f"{name}: {worst(check.verdict for check in checks)}", loc="left")
    lower.set_xlabel("time" if clock == "t" else clock)


def _warmup(warmup: Warmup, panel: SubFigure) -> None:
    axes = panel.subplots()
    axes.axvspan(0, warmup.per_stream, color=GREY, alpha=0.25, linewidth=0, label="discarded")
    axes.plot(warmup.served, warmup.level, color=BLUE, linewidth=1, label="mean level")
    axes.set_title("Warm-up", loc="left")
    axes.set(xlabel=f"departures in each of {warmup.streams} streams", xlim=(0, None))
    axes.set_ylim(0, 1.3 * float(np.nanmax(warmup.level)) or 1)
    axes.locator_params(axis="x", nbins=4)
    axes.legend(loc="upper right", ncols=2)
