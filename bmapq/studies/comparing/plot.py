"""The picture of a comparison: a panel for each metric, and in it a bar for each scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmapq.model import InputError, Metric
from bmapq.studies.points.cells import Cell
from bmapq.studies.reporting import figures
from bmapq.studies.reporting.notation import Notation
from bmapq.validation.reports.style import BLUE, GREY, INK


def shown(
    rows: Mapping[str, Sequence[Cell]],
    titles: Mapping[str, str],
    notation: Notation,
    ax: Axes | None,
) -> Figure:
    most = figures.MOST_PANELS if ax is None else 1
    if len(rows) > most:
        raise InputError(f"this plot holds at most {most} of the {len(rows)} metrics; name fewer")

    def draw_all(panels: Sequence[Axes]) -> None:
        for panel, (name, cells) in zip(panels, rows.items(), strict=True):
            _draw(panel, name, cells, list(titles), notation)

    if ax is not None:
        draw_all([ax])
        return figures.figure_of(ax)
    legend = "; ".join(f"{label}: {title}" for label, title in titles.items())
    size = figures.grid_size(len(rows))
    return figures.shown(lambda figure: draw_all(figures.panels(figure, len(rows))), size, legend)


def alone(
    name: str, cells: Sequence[Cell], labels: Sequence[str], notation: Notation, figure: Figure
) -> None:
    _draw(figure.add_subplot(), name, cells, labels, notation)


def _draw(
    ax: Axes, name: str, cells: Sequence[Cell], labels: Sequence[str], notation: Notation
) -> None:
    heights = [cell.value if math.isfinite(cell.value) else 0.0 for cell in cells]
    ax.bar(labels, heights, width=0.55, color=[GREY] + [BLUE] * (len(cells) - 1))
    for place, (cell, height) in enumerate(zip(cells, heights, strict=True)):
        top = cell.high if cell.simulated and math.isfinite(cell.high) else height
        if cell.simulated:
            ax.vlines(place, cell.low, top, color=INK)
        text = notation.value(cell.value, name, 3) if cell.answered else cell.status
        ax.annotate(text, (place, top), xytext=(0, 3), textcoords="offset points", ha="center")
    ax.margins(x=0.2, y=0.15)
    ax.set_ylim(bottom=0)
    figures.label(ax.yaxis, name, Metric.parse(name).dimension, notation)
