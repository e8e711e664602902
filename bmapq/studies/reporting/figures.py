"""Panels and axes. A study draws on a figure that it is given, so plots and reports look alike."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator, FuncFormatter, LogLocator, NullFormatter

from bmapq.model.units import Dimension
from bmapq.studies.reporting.notation import Notation
from bmapq.validation.reports.style import label_times

MOST_PANELS = 16
NARROW = 5.0  # inches; a figure for a phone is narrower


def grid_size(count: int) -> tuple[float, float]:
    """The size in inches of a figure of so many panels."""
    columns = _columns(count)
    return 1.5 + 4 * columns, 0.6 + 3.2 * -(-count // columns)


def shown(draw: Callable[[Figure], object], size: tuple[float, float], title: str) -> Figure:
    """A drawing on a new figure of pyplot's, which a notebook or `pyplot.show` displays."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title[:200], int(10 * size[0])), parse_math=False)
    draw(figure)
    return figure


def panels(figure: Figure, count: int) -> list[Axes]:
    columns = _columns(count)
    return [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]


def figure_of(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure


def label(axis: Axis, name: str, dimension: Dimension | None, notation: Notation) -> None:
    """Name an axis whose data are drawn, and give its ticks their unit."""
    unit, length = notation.per(name) if notation.units and dimension == "rate" else ("", 1.0)
    if axis.get_scale() == "log":
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x * length:g}"))
        axis.set_minor_formatter(NullFormatter())
        low, high = axis.get_view_interval()
        if notation.units and dimension == "time":
            axis.set_major_locator(FixedLocator(_round_times(low, high)))
        elif high < 300 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    elif length != 1:
        axis.set_major_locator(_RoundRates(length))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x * length:g}"))
    if notation.units and dimension == "time":
        label_times(axis)
    axis.set_label_text(f"{name} (per {unit})" if unit else name, parse_math=False)


def spans_decades(values: Iterable[float], ratio: float = 300) -> bool:
    """Whether values are positive and so far apart that they need a log scale."""
    finite = [value for value in values if np.isfinite(value)]
    return bool(finite) and 0 < ratio * min(finite) < max(finite)


def _round_times(low: float, high: float) -> list[float]:
    """Ticks for a log scale that are round on a clock: up to six, as many as fit."""
    decades = [10.0**power for power in range(-9, 2)]
    sparse = [*decades, 60, 600, 3600, 6 * 3600, *(86400 * 10.0**power for power in range(6))]
    dense = [*(digit * x for x in decades[:-1] for digit in (2, 5)), 20, 120, 300, 1200, 7200]
    ticks = sorted(time for time in (*sparse, *dense) if low <= time <= high)
    if len(ticks) > 6:
        ticks = [time for time in sparse if low <= time <= high]
    return ticks[:: len(ticks) // 7 + 1] or [low, high]


class _RoundRates(AutoLocator):
    """Ticks at rates a second that are round numbers per `length` seconds."""

    def __init__(self, length: float) -> None:
        super().__init__()
        self.length = length

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        ticks = super().tick_values(vmin * self.length, vmax * self.length)
        return [tick / self.length for tick in ticks]


def _columns(count: int) -> int:
    return count if count <= 3 else 2 if count == 4 else 3
