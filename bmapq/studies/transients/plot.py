"""The picture of a transient: exact curves, simulated bands and steady states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bmapq.model import InputError, Queue
from bmapq.studies.reporting import figures
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.transients.curve import Curve, Distance
from bmapq.studies.transients.requests import LEVEL_BAND, MEDIAN, P99
from bmapq.studies.transients.surge import Aftermath, recovery_of
from bmapq.validation.reports.style import BLUE, GREY, INK, ORANGE, curve_style

_AXES = {"departure": "departure number", "arrival": "arrival number"}
_MOST_IN_LEGEND = 6
_MOST_STAIRS = 4000
_PANELS = {
    "customers present": {"customers.mean": "mean"},
    "latency": {P99: "p99", MEDIAN: "p50"},
    "active servers": {"active_servers.mean": "mean"},
    "share of customers": {
        "cold_start_probability": "cold start",
        "loss_probability": "lost",
        "abandon_probability": "gave up",
    },
}
_GUIDE: dict[str, Any] = {"color": "0.3", "linewidth": 1}


@dataclass(frozen=True)
class TransientPlot:
    curves: Sequence[Curve]
    queue: Queue
    aftermath: Aftermath | None
    within: Distance
    confidence: float | None
    notation: Notation
    overview: bool

    @property
    def is_timeline(self) -> bool:
        """Whether the panels stand above each other, under the schedule's load."""
        return bool(self.queue.schedule) and all(curve.in_time for curve in self.curves)

    @property
    def size(self) -> tuple[float, float]:
        if self.is_timeline:
            return 9, 1.9 + 1.65 * len(self._groups())
        return figures.grid_size(len(self.curves))

    def shown(self, title: str, ax: Axes | None) -> Figure:
        if len(self.curves) > figures.MOST_PANELS:
            raise InputError(f"a plot holds at most {figures.MOST_PANELS} curves; name fewer")
        if ax is None:
            return figures.shown(self.draw, self.size, title[:100])
        self._draw_alone(ax, self.curves[0])
        return figures.figure_of(ax)

    def draw(self, figure: Figure) -> None:
        if not self.is_timeline:
            for ax, curve in zip(
                figures.panels(figure, len(self.curves)), self.curves, strict=True
            ):
                self._draw_alone(ax, curve)
            return
        groups = self._groups()
        ratios = [0.7] + [1] * len(groups)
        top, *panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        self._draw_load(top)
        for ax, (title, group) in zip(panels, groups.items(), strict=True):
            self._draw_group(ax, title, group)
        for ax in (top, *panels):
            ax.grid(alpha=0.3)
            _legend_above(ax)
        figures.label(panels[-1].xaxis, "time", "time", self.notation)
        figure.align_ylabels()

    def _groups(self) -> dict[str, dict[str, Curve]]:
        """For each panel of a timeline, its curves by their labels."""
        named = {curve.name: curve for curve in self.curves if not np.isnan(curve.values).all()}
        if not (self.overview and len(self.curves) > 1):
            return {curve.label: {"": curve} for curve in self.curves}
        groups = {
            title: {label: named[name] for name, label in members.items() if name in named}
            for title, members in _PANELS.items()
        }
        return {title: group for title, group in groups.items() if group}

    def _stairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The times at which to draw the schedule, from end to end, and its row at each."""
        table = self.queue.timetable
        start = min(curve.starts[0] for curve in self.curves)
        end = max(curve.ends[-1] for curve in self.curves)
        period = table.period or 2 * max(end, table.times[-1]) + 1
        periods = range(math.floor(start / period), math.floor(end / period) + 1)
        if len(periods) * len(table.times) > _MOST_STAIRS:
            times = np.linspace(start, end, _MOST_STAIRS)
        else:
            times = np.add.outer(period * np.array(periods), table.times).ravel()
            times = np.r_[start, times[(start < times) & (times < end)], end]
        middles = np.append((times[1:] + times[:-1]) / 2, (times[-1] + times[-2]) / 2)
        return times, np.searchsorted(table.times, middles % period, "right") - 1

    def _draw_load(self, ax: Axes) -> None:
        times, rows = self._stairs()
        busy = self.queue.arrivals.mean_rate * self.queue.service.mean
        loads, count = busy * self.queue.timetable.factors[rows], self.queue.servers.count
        ax.step(times, loads, where="post", color=INK, label="servers' worth of work offered")
        ax.fill_between(times, loads, step="post", color=GREY, alpha=0.25, linewidth=0)
        ax.axhline(count, linestyle="--", label=f"servers: {count}", **_GUIDE)
        ax.set_ylim(0, 1.12 * max(loads.max(), count))
        ax.set_ylabel("offered load")
        ax.margins(x=0)

    def _draw_group(self, ax: Axes, title: str, group: dict[str, Curve]) -> None:
        first = next(iter(group.values()))
        metric, named = first.request.metric, {curve.name: curve for curve in self.curves}
        for index, (label, curve) in enumerate(group.items()):
            source = "exact" if curve.is_exact else "simulated"
            self._draw_line(ax, curve, f"{label} ({source})" if label else source, index)
        if title == "customers present" and set(LEVEL_BAND) <= set(named):
            low, high = (named[name].values for name in LEVEL_BAND)
            look: Any = {"color": BLUE, "alpha": 0.13, "linewidth": 0}
            ax.fill_between(first.middles, low, high, label="5th to 95th percentile", **look)
        if metric.quantity == "active_servers" and self.queue.timetable.minimums.any():
            times, rows = self._stairs()
            minimums = self.queue.timetable.minimums[rows]
            ax.step(times, minimums, where="post", linestyle=":", label="minimum", **_GUIDE)
        if self.aftermath and (found := recovery_of(first, self.aftermath, self.within)):
            ends = [found.after, min(self.aftermath.until, first.ends[-1])]
            ax.plot(ends, first.steady[:1].repeat(2), linestyle="-.", label="steady", **_GUIDE)
            if math.isfinite(found.time):
                ax.axvline(found.after + found.time, linestyle=":", label="recovered", **_GUIDE)
        heights = np.concatenate([curve.values for curve in group.values()])
        if metric.dimension == "time" and figures.spans_decades(heights, 30):
            ax.set_yscale("log")
        else:
            ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        if title == "share of customers":
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        figures.label(ax.yaxis, title, metric.dimension, self.notation)

    def _draw_line(self, ax: Axes, curve: Curve, label: str, index: int = 0) -> None:
        x, style = curve.middles, curve_style(index)
        style["marker"] = style["marker"] if len(x) <= 25 else ""
        label += " (infinite where missing)" * bool(np.isinf(curve.values).any())
        ax.plot(x, curve.values, linewidth=1.3, label=label, **style)
        if curve.low is not None and curve.high is not None:
            label = self._band + " (doubtful)" * bool(curve.doubt) if not index else ""
            colour = style["color"] if self.is_timeline else ORANGE
            look: Any = {"color": colour, "alpha": 0.35, "linewidth": 0}
            # A band with no upper end is drawn above everything else, not left out.
            top = 1.1 * max(filter(math.isfinite, [0, *curve.values, *curve.high]))
            ax.fill_between(x, curve.low, np.minimum(curve.high, top), label=label, **look)

    @property
    def _band(self) -> str:
        return f"simulated, {100 * (self.confidence or 0):g}% band"

    def _draw_alone(self, ax: Axes, curve: Curve) -> None:
        draw = self._draw_distributions if curve.request.is_profile else self._draw_curve
        draw(ax, curve)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")

    def _draw_curve(self, ax: Axes, curve: Curve) -> None:
        self._draw_line(ax, curve, "exact" if curve.is_exact else "simulated")
        if np.isfinite(curve.steady[0]):
            ax.axhline(curve.steady[0], linestyle="--", label="steady state", **_GUIDE)
        if (when := curve.settled_at(self.within)) is not None:
            label = f"within {self.within} from {curve.place(when, self.notation)}"
            ax.axvline(when, linestyle=":", label=label, **_GUIDE)
        if not curve.in_time:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
        dimension: Any = "time" if curve.in_time else None
        figures.label(ax.xaxis, _AXES.get(curve.clock, "time"), dimension, self.notation)
        figures.label(ax.yaxis, curve.label, curve.request.metric.dimension, self.notation)

    def _draw_distributions(self, ax: Axes, curve: Curve) -> None:
        points, values = curve.request.points, curve.by_point(curve.values)
        counts, few = np.arange(values.shape[1]), len(points) <= _MOST_IN_LEGEND
        named = set(np.linspace(0, len(points) - 1, _MOST_IN_LEGEND).round())
        for index, when in enumerate(points):
            shade = colormaps["viridis"](0.15 + 0.65 * index / max(1, len(points) - 1))
            style: dict[str, Any] = curve_style(index) | (
                {} if few else {"color": shade, "marker": ""}
            )
            label = curve.place(when, self.notation) if index in named else ""
            style |= {"linewidth": 1.2, "markevery": len(counts) // 40 + 1}
            ax.plot(counts, values[index], label=label, **style)
            if curve.low is not None and curve.high is not None:
                low, high = curve.by_point(curve.low)[index], curve.by_point(curve.high)[index]
                look: Any = {"color": style["color"], "alpha": 0.3, "linewidth": 0}
                label = self._band if index == len(points) - 1 else ""
                ax.fill_between(counts, low, high, label=label, **look)
        if not curve.lack:
            steady = curve.by_point(curve.steady)[0]
            ax.plot(counts, steady, color=GREY, linewidth=2.5, zorder=1, label="steady state")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        left = " left behind" if curve.clock == "departure" else ""
        ax.set_xlabel(curve.request.metric.quantity + left)
        ax.set_ylabel("probability")
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])


def _legend_above(ax: Axes) -> None:
    """In rows above the panel, where it hides no curve."""
    columns = 2 if figures.figure_of(ax).get_figwidth() < figures.NARROW else 6
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(ncols=columns, fontsize="small", frameon=False, columnspacing=1.2, **place)
