"""The picture of a transient: the exact curve, the simulated band and the steady state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmapq.model import InputError
from bmapq.studies.sweeping.plot import MOST_PANELS, new_panels
from bmapq.studies.transients.curve import Curve, Distance

_AXES = {"t": "time", "departure": "departure number", "arrival": "arrival number"}
_MOST_IN_LEGEND = 6


def plot_curves(
    curves: Sequence[Curve], within: Distance, confidence: float | None, title: str, ax: Axes | None
) -> Figure:
    if len(curves) > MOST_PANELS:
        raise InputError(f"a plot holds at most {MOST_PANELS} curves; name fewer")
    panels = [ax] if ax is not None else new_panels(len(curves), title[:100])
    band = f"simulated, {100 * confidence:g}% band" if confidence else ""
    for panel, curve in zip(panels, curves, strict=True):
        if curve.request.is_profile:
            _draw_distributions(panel, curve, band)
        else:
            _draw_curve(panel, curve, within, band)
        panel.set_ylim(bottom=-0.02 * panel.get_ylim()[1])
        panel.grid(alpha=0.3)
        panel.legend(fontsize="small")
    figure = panels[0].get_figure(root=True)
    assert figure is not None
    return figure


def _draw_curve(ax: Axes, curve: Curve, within: Distance, band: str) -> None:
    x = np.array(curve.request.points)
    style = "o-" if len(x) <= 25 else "-"
    label = "exact" if np.isfinite(curve.exact).all() else "exact (infinite where missing)"
    (line,) = ax.plot(x, curve.exact, style, markersize=3.5, linewidth=1.2, label=label)
    if curve.low is not None and curve.high is not None:
        label = f"{band} (doubtful)" if curve.doubt else band
        ax.fill_between(x, curve.low, curve.high, color="C1", alpha=0.45, linewidth=0, label=label)
    if np.isfinite(curve.steady[0]):
        ax.axhline(curve.steady[0], color="0.3", linestyle="--", linewidth=1, label="steady state")
    if (when := curve.settled_at(within)) is not None:
        label = f"within {within} from {curve.place(when)}"
        ax.axvline(when, color=line.get_color(), linestyle=":", linewidth=1, label=label)
    if curve.clock != "t":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(_AXES[curve.clock])
    ax.set_ylabel(curve.name, parse_math=False)


def _draw_distributions(ax: Axes, curve: Curve, band: str) -> None:
    points, exact = curve.request.points, curve.by_point(curve.exact)
    counts = np.arange(exact.shape[1])
    named = set(np.linspace(0, len(points) - 1, _MOST_IN_LEGEND).round())
    style = "o-" if len(counts) <= 60 and len(points) <= _MOST_IN_LEGEND else "-"
    for index, when in enumerate(points):
        colour = colormaps["viridis"](0.15 + 0.65 * index / max(1, len(points) - 1))
        label = curve.place(when) if index in named else ""
        ax.plot(counts, exact[index], style, color=colour, markersize=3, linewidth=1.2, label=label)
        if curve.low is not None and curve.high is not None:
            low, high = curve.by_point(curve.low)[index], curve.by_point(curve.high)[index]
            label = band if index == len(points) - 1 else ""
            ax.fill_between(counts, low, high, color=colour, alpha=0.3, linewidth=0, label=label)
    if not curve.lack:
        ax.plot(counts, curve.by_point(curve.steady)[0], "--", color="0.3", label="steady state")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    left = " left behind" if curve.clock == "departure" else ""
    ax.set_xlabel(curve.request.metric.quantity + left)
    ax.set_ylabel("probability")
