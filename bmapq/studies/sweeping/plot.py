"""The picture of a sweep: a panel for each metric, and a line for each value of the other keys."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmapq.model import InputError, Metric
from bmapq.studies.points.keys import dimension_of
from bmapq.studies.reporting import figures
from bmapq.studies.reporting.notation import Notation
from bmapq.validation.reports.style import curve_style

MOST_LINES = 100
_MOST_COLOURS = 7  # more lines than this are shaded in order
_MOST_IN_LEGEND = 10
_MARKS = {"unstable": "x", "invalid": "+", "refused": "1", "infinite": "^"}
_HOLLOW: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
_EXPECTED: dict[str, Any] = {"marker": "_", "markersize": 12, "linestyle": "", "color": "black"}


class SweepPlot:
    """A tidy table, with the key to draw `across` and the `others` that tell lines apart."""

    def __init__(self, frame: pd.DataFrame, keys: Sequence[str], notation: Notation) -> None:
        self.frame, self.notation = frame.rename(columns={"estimate": "value"}), notation
        self.frame.loc[np.isinf(self.frame["value"]), "status"] = "infinite"
        counts = frame[list(keys)].nunique()
        self.across = max(keys, key=lambda k: (counts[k] > 1, _numeric(frame[k]), counts[k]))
        self.others = [key for key in keys if key != self.across and counts[key] > 1]
        self.fixed = {key: frame[key][0] for key in keys if counts[key] == 1}
        self.lines = int(counts[self.others].prod())

    @property
    def fits(self) -> bool:
        return self.lines <= MOST_LINES

    def shown(self, metrics: Sequence[str], title: str, ax: Axes | None) -> Figure:
        if len(metrics) > figures.MOST_PANELS:
            limit = figures.MOST_PANELS
            raise InputError(
                f"a plot holds at most {limit} metrics, not {len(metrics)}; name fewer"
            )
        if not self.fits:
            problem = f"a plot holds at most {MOST_LINES} lines, not {self.lines}"
            raise InputError(f"{problem}; vary fewer keys")
        if ax is not None:
            self.draw(metrics, [ax])
            return figures.figure_of(ax)
        return figures.shown(
            lambda figure: self.draw(metrics, figures.panels(figure, len(metrics))),
            figures.grid_size(len(metrics)),
            ", ".join(filter(None, [title[:100], self.notation.settings(self.fixed)])),
        )

    def alone(self, metric: str, figure: Figure) -> None:
        self.draw([metric], [figure.add_subplot()])

    def draw(self, metrics: Sequence[str], panels: Sequence[Axes]) -> None:
        for panel, name in zip(panels, metrics, strict=True):
            self._draw_panel(panel, name)
        first, rows = panels[0], self.frame[self.frame["metric"].isin(metrics)]
        statuses = set(rows["status"])
        for status in (status for status in _MARKS if status in statuses):
            first.plot([], [], _MARKS[status], color="0.3", label=status)
        if "doubtful" in statuses:
            first.plot([], [], color="0.3", label="doubtful", **_HOLLOW)
        if "expected" in rows and rows["expected"].notna().any():
            first.plot([], [], label="expected", **_EXPECTED)
        if first.get_legend_handles_labels()[0]:
            title = ", ".join(self.others) or None
            first.legend(title=title, fontsize="small", title_fontsize="small", handlelength=3)

    def _draw_panel(self, ax: Axes, metric: str) -> None:
        across, rows = self.across, self.frame[self.frame["metric"] == metric]
        numeric = _numeric(rows[across])
        rows = rows.sort_values(across, kind="stable") if numeric else rows.astype({across: str})
        lines: Any = rows.groupby(self.others, sort=False) if self.others else [((), rows)]
        for index, (values, line) in enumerate(lines):
            named = index % -(-self.lines // _MOST_IN_LEGEND) == 0
            label = ", ".join(map(self.notation.setting, self.others, values)) if named else ""
            self._draw_line(ax, line, index, label, numeric)
        if numeric and _is_geometric(rows[across].unique()):
            ax.set_xscale("log")
        elif rows[across].dtype.kind == "i":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if figures.spans_decades(rows["value"]):
            ax.set_yscale("log")
        figures.label(ax.xaxis, across, dimension_of(across) if numeric else None, self.notation)
        figures.label(ax.yaxis, metric, Metric.parse(metric).dimension, self.notation)
        ax.grid(alpha=0.3)

    def _draw_line(
        self, ax: Axes, line: pd.DataFrame, index: int, label: str, numeric: bool
    ) -> None:
        style: dict[str, Any] = curve_style(index) | ({} if numeric else {"linestyle": ""})
        if self.lines > _MOST_COLOURS:
            style["color"] = colormaps["viridis"](0.85 * index / (self.lines - 1))
        colour = style["color"]
        x, y = line[self.across], line["value"].where(np.isfinite(line["value"]))
        ax.plot(x, y, label=label, markevery=len(line) // 40 + 1, **style)
        if "low" in line and numeric:
            ax.fill_between(x, line["low"], line["high"], color=colour, alpha=0.2, linewidth=0)
        elif "low" in line:
            ax.vlines(x, line["low"], line["high"], color=colour)
        if "expected" in line:
            ax.plot(x, line["expected"], **_EXPECTED)
        doubtful = line["status"] == "doubtful"
        ax.plot(x[doubtful], y[doubtful], color=colour, **_HOLLOW)
        # A point with no finite value is marked above the panel, where it cannot pass for one.
        height, above = 1.03 + 0.15 * index / max(self.lines, 4), ax.get_xaxis_transform()
        for status, mark in _MARKS.items():
            if len(gaps := x[line["status"] == status]):
                heights = [height] * len(gaps)
                ax.plot(gaps, heights, mark, color=colour, transform=above, clip_on=False)


def _numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether the rising values are spread more evenly on a log scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False
    plain, logs = np.diff(values), np.diff(np.log(values))
    return bool(logs.max() / logs.sum() < plain.max() / plain.sum())
