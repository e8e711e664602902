"""The picture of a sweep: a panel for each metric, and a line for each value of the other keys."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmapq.model import InputError, did_you_mean

if TYPE_CHECKING:
    from bmapq.studies.sweeping.result import Sweep

MOST_PANELS = 16
MOST_LINES = 100
_MOST_IN_LEGEND = 10
_MARKS = {"unstable": "x", "invalid": "+", "refused": "1", "infinite": "^"}
_HOLLOW: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}


def _require_plottable(metrics: int, lines: int) -> None:
    if metrics > MOST_PANELS:
        raise InputError(f"a plot holds at most {MOST_PANELS} metrics, not {metrics}; name fewer")
    if lines > MOST_LINES:
        raise InputError(f"a plot holds at most {MOST_LINES} lines, not {lines}; vary fewer keys")


def plot_sweep(sweep: Sweep, metric: str | None, ax: Axes | None) -> Figure:
    if metric is not None and metric not in sweep.metrics:
        raise InputError(f"{metric!r} was not swept. {did_you_mean(metric, sweep.metrics)}")
    metrics = sweep.metrics if metric is None else (metric,)
    if ax is not None and len(metrics) > 1:
        raise InputError(f"name the one metric to draw on ax: {', '.join(metrics)}")
    frame = sweep.to_frame().rename(columns={"estimate": "value"})
    frame.loc[np.isinf(frame["value"]), "status"] = "infinite"
    counts = frame[list(sweep.keys)].nunique()
    across = max(sweep.keys, key=lambda key: (counts[key] > 1, _numeric(frame[key]), counts[key]))
    others = [key for key in sweep.keys if key != across and counts[key] > 1]
    _require_plottable(len(metrics), int(counts[others].prod()))

    fixed = [f"{key} = {_text(frame[key][0])}" for key in sweep.keys if counts[key] == 1]
    title = ", ".join(filter(None, [sweep.title[:100], *fixed]))
    panels = [ax] if ax is not None else new_panels(len(metrics), title)
    for panel, name in zip(panels, metrics, strict=True):
        _draw(panel, frame[frame["metric"] == name], across, others)
        panel.set_ylabel(name, parse_math=False)
    statuses = set(frame["status"][frame["metric"].isin(metrics)])
    for status in (status for status in _MARKS if status in statuses):
        panels[0].plot([], [], _MARKS[status], color="0.3", label=status)
    if "doubtful" in statuses:
        panels[0].plot([], [], color="0.3", label="doubtful", **_HOLLOW)
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(title=", ".join(others) or None, fontsize="small", title_fontsize="small")
    figure = panels[0].get_figure(root=True)
    assert figure is not None
    return figure


def new_panels(count: int, title: str) -> list[Axes]:
    from matplotlib import pyplot

    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(1.5 + 4 * columns, 0.6 + 3.2 * rows), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _draw(ax: Axes, rows: pd.DataFrame, across: str, others: list[str]) -> None:
    numeric = _numeric(rows[across])
    rows = rows.sort_values(across, kind="stable") if numeric else rows.astype({across: str})
    lines: list[Any] = list(rows.groupby(others, sort=False)) if others else [((), rows)]
    for index, (values, line) in enumerate(lines):
        colour = colormaps["viridis"](0.85 * index / (len(lines) - 1)) if others else "C0"
        named = index % -(-len(lines) // _MOST_IN_LEGEND) == 0
        label = ", ".join(map(_text, values)) if named else ""
        x, y = line[across], line["value"].where(np.isfinite(line["value"]))
        dots = "o" if len(line) <= 60 else ""
        ax.plot(x, y, dots + ("-" if numeric else ""), color=colour, label=label, markersize=3.5)
        if "low" in line and numeric:
            ax.fill_between(x, line["low"], line["high"], color=colour, alpha=0.2, linewidth=0)
        elif "low" in line:
            ax.vlines(x, line["low"], line["high"], color=colour)
        doubtful = line["status"] == "doubtful"
        ax.plot(x[doubtful], y[doubtful], color=colour, **_HOLLOW)
        _mark_gaps(ax, line, across, colour, 1.03 + 0.15 * index / max(len(lines), 4))

    if numeric:
        if _is_geometric(rows[across].unique()):
            ax.set_xscale("log")
        elif rows[across].dtype.kind == "i":
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    heights = rows["value"][np.isfinite(rows["value"])]
    if len(heights) and 0 < 300 * heights.min() < heights.max():
        ax.set_yscale("log")
    ax.set_xlabel(across, parse_math=False)
    ax.grid(alpha=0.3)


def _mark_gaps(ax: Axes, line: pd.DataFrame, across: str, colour: Any, height: float) -> None:
    """Mark each point with no finite value above the panel, where it cannot pass for one."""
    for status, mark in _MARKS.items():
        x, above = line[across][line["status"] == status], ax.get_xaxis_transform()
        if len(x):
            ax.plot(x, [height] * len(x), mark, color=colour, transform=above, clip_on=False)


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether the rising values are spread more evenly on a log scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False
    plain, logs = np.diff(values), np.diff(np.log(values))
    return bool(logs.max() / logs.sum() < plain.max() / plain.sum())
