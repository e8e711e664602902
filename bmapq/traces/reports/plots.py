"""The fit drawn against the data, one aspect to a set of axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import expm

from bmapq.analytic.papers import arrival_process
from bmapq.model.units import format_time, time_unit
from bmapq.traces.checks.findings import TOLERANCE, Findings
from bmapq.traces.counts import CountedTrace
from bmapq.traces.description import autocorrelation, dispersion
from bmapq.validation.reports.style import BLUE, GREY, INK, ORANGE, VERDICT_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_POINTS = 40
_LARGEST_ERROR = 150


def draw_waits(ax: Axes, fit: Findings) -> None:
    loads, poisson = np.array([(check.load, check.poisson) for check in fit.waits]).reshape(-1, 2).T
    if np.isfinite(poisson).any():
        ax.plot(loads, poisson, ":", color=GREY, label="Poisson arrivals")
    _draw_statistic(ax, fit, "mean")


def draw_tails(ax: Axes, fit: Findings) -> None:
    _draw_statistic(ax, fit, "p99")


def _draw_statistic(ax: Axes, fit: Findings, statistic: str) -> None:
    rows = [(check.load, check.service_time, *check.pair(statistic)) for check in fit.waits]
    loads, services, *waits = np.array(rows).reshape(-1, 4).T
    replayed, predicted = (np.where(each > 1e-6 * services, each, np.nan) for each in waits)
    _mark_own_load(ax, fit)
    _overlay(ax, loads, replayed, predicted, "replay")
    ax.set(xlabel="load", ylabel=f"{statistic} wait")
    if np.isfinite([replayed, predicted]).any():
        ax.set_yscale("log")
        _label_log_times(ax.yaxis)


def draw_errors(ax: Axes, fit: Findings) -> None:
    band = 100 * TOLERANCE
    ax.axhspan(-band, band, color=VERDICT_COLOURS["agree"], alpha=0.1, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _mark_own_load(ax, fit)
    loads = np.array([check.load for check in fit.waits])
    tuned = np.array([check.tuned for check in fit.waits])
    for statistic, colour, marker in (("mean", BLUE, "o"), ("p99", ORANGE, "s")):
        errors = 100 * np.array([check.error_in(statistic) for check in fit.waits])
        errors[[check.is_trifling(statistic) for check in fit.waits]] = np.nan
        beyond = errors > _LARGEST_ERROR
        errors = errors.clip(max=_LARGEST_ERROR)
        style: dict[str, Any] = {"color": colour, "markersize": 5, "linestyle": ""}
        ax.plot(
            loads[tuned & ~beyond], errors[tuned & ~beyond], marker=marker, label=statistic, **style
        )
        hollow = ~tuned & ~beyond
        ax.plot(loads[hollow], errors[hollow], marker=marker, markerfacecolor="white", **style)
        if beyond.any():
            ax.plot(
                loads[beyond], errors[beyond], marker="^", label=f"{statistic}, higher", **style
            )
    ax.set(xlabel="load", ylabel="model against replay (%)")
    ax.margins(y=0.15)
    ax.legend(
        frameon=False,
        ncols=4,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        columnspacing=0.6,
        handletextpad=0,
        borderaxespad=0,
    )


def draw_blocks(ax: Axes, fit: Findings) -> None:
    name, length = time_unit(fit.trace.span)
    unit, size = time_unit(max(block.p99 for block in fit.blocks))
    edges = np.array([*(block.start for block in fit.blocks), fit.blocks[-1].end]) / length
    for statistic, colour, dashes in (("p99", ORANGE, "--"), ("mean", BLUE, "-")):
        values = [getattr(block, statistic) / size for block in fit.blocks]
        ax.stairs(values, edges, baseline=None, color=colour, ls=dashes, lw=1.6, label=statistic)
    ax.set(xlabel=f"time ({name})", ylabel=f"replayed wait ({unit})")
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(frameon=False, ncols=2, loc="upper right")


def draw_rate(ax: Axes, fit: Findings) -> None:
    trace, rate = fit.trace, fit.arrivals.mean_rate
    name, length = time_unit(trace.span)
    edges = np.linspace(0, trace.span, int(np.clip(len(trace) // 50, 5, 200)) + 1)
    if isinstance(trace, CountedTrace):
        edges = trace.counts.edges if trace.counts.edges.size < 400 else edges
        counts = trace.counts.between(edges)
    else:
        counts = np.histogram(trace.times, edges)[0]
    ax.stairs(counts / np.diff(edges), edges / length, color=GREY, baseline=None, label="log")
    if slow := fit.slow_rate:
        periods = int(np.ceil(trace.span / slow.period))
        starts = (slow.period * np.arange(periods)[:, None] + slow.edges[:-1]).ravel()
        steps = np.append(starts, np.inf).clip(max=trace.span) / length
        rates = rate * np.tile(slow.factors, periods)
        ax.stairs(rates, steps, color=BLUE, linewidth=1.8, baseline=None, label="schedule")
    else:
        ax.axhline(rate, color=BLUE, linestyle="--", label="model's mean")
    ax.set(xlabel=f"time ({name})", ylabel="arrivals a second", ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.legend(frameon=False, ncols=2, loc="upper right")


def draw_gaps(ax: Axes, fit: Findings) -> None:
    gaps = _gaps(fit)
    points = np.geomspace(np.quantile(gaps, 0.02) / 1.5, gaps.max(), _POINTS)
    start, silent = arrival_process.phase_at_arrivals(fit.arrivals), fit.arrivals.matrices[0]
    model = [(start @ expm(silent * point)).sum() for point in points]
    _overlay(ax, points, _tail(gaps, points), np.array(model))
    ax.set(xlabel="gap", ylabel="share of gaps longer", xscale="log", yscale="log")
    ax.set_ylim(0.3 / gaps.size, 1.5)
    _label_log_times(ax.xaxis)


def draw_dispersion(ax: Axes, fit: Findings) -> None:
    times = _steady_times(fit)
    windows = np.geomspace(times[-1] / times.size / 10, times[-1] / 10, _POINTS // 2)
    model = arrival_process.index_of_dispersion(fit.arrivals, windows)
    _overlay(ax, windows, dispersion(times, windows), np.asarray(model))
    ax.set(xlabel="window", ylabel="dispersion of counts (Poisson: 1)", xscale="log", yscale="log")
    ax.set_ylim(min(0.5, ax.get_ylim()[0]), max(12, ax.get_ylim()[1]))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="y", which="minor", labelleft=False)
    _label_log_times(ax.xaxis)


def draw_autocorrelation(ax: Axes, fit: Findings) -> None:
    gaps = _gaps(fit)
    lags = np.unique(np.geomspace(1, max(1, gaps.size // 10), _POINTS).astype(int))
    model = arrival_process.autocorrelation(fit.arrivals, lags)
    _overlay(ax, lags, autocorrelation(gaps, lags.tolist()), np.asarray(model))
    ax.set(xlabel="lag (gaps)", ylabel="autocorrelation of gaps", xscale="log")


def draw_batches(ax: Axes, fit: Findings) -> None:
    rates = fit.arrivals.matrices[1:].sum(axis=2) @ fit.arrivals.stationary
    sizes = np.arange(1, rates.size + 1)
    observed = np.array([fit.description.batch_sizes.get(size, 0.0) for size in sizes.tolist()])
    at_least = [np.cumsum(shares[::-1])[::-1] for shares in (observed, rates / rates.sum())]
    _overlay(ax, sizes, at_least[0], at_least[1])
    ax.lines[0].set_drawstyle("steps-pre")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="batch size", ylabel="share at least as large", yscale="log")


def draw_services(ax: Axes, fit: Findings) -> None:
    services = np.asarray(fit.trace.services)
    name, length = time_unit(services.max())
    points = np.linspace(0, services.max(), _POINTS, endpoint=False)
    model = fit.queue.service.point_masses.beyond(points)
    _overlay(ax, points / length, _tail(services, points), model)
    ax.set(xlabel=f"service time ({name})", ylabel="share longer", yscale="log")


def _overlay(
    ax: Axes, x: np.ndarray, data: np.ndarray, model: np.ndarray, label: str = "log"
) -> None:
    ax.plot(x, model, color=BLUE, label="model")
    ax.plot(x, data, "o", color=INK, markersize=3, label=label)
    ax.legend(frameon=False)


def _mark_own_load(ax: Axes, fit: Findings) -> None:
    if fit.own:
        ax.axvline(fit.own.load, color=GREY, linewidth=0.8, linestyle="--")
        side = 1 if fit.own.load < 0.7 else -1
        ax.annotate(
            "own load",
            (fit.own.load, 0),
            (3 * side, 3),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            color=GREY,
            size=8,
            ha="left" if side > 0 else "right",
        )


def _label_log_times(axis: Axis) -> None:
    """Powers of ten, with units."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,), numticks=7))
    axis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{x:,.0f} s" if x >= 1 else format_time(x, 3))
    )
    axis.set_minor_formatter(NullFormatter())


def _steady_times(fit: Findings) -> np.ndarray:
    return fit.slow_rate.steady_times(fit.trace.times) if fit.slow_rate else fit.trace.times


def _gaps(fit: Findings) -> np.ndarray:
    return np.diff(np.unique(_steady_times(fit)))


def _tail(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(values), points) / values.size
