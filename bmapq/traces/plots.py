"""The fit drawn against the data, one aspect to a set of axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import expm

from bmapq.analytic.papers import arrival_process
from bmapq.traces.comparison import TOLERANCE
from bmapq.traces.description import autocorrelation, dispersion
from bmapq.validation.page import BLUE, GREY, INK, VERDICT_COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bmapq.traces.result import Fit

_POINTS = 40


def draw_waits(ax: Axes, fit: Fit) -> None:
    waits = fit.to_frame()
    ax.plot(waits.load, waits.poisson, ":", color=GREY, label="Poisson formula")
    _overlay(ax, waits.load, waits.replayed.where(waits.replayed > 0), waits.predicted, "replay")
    ax.set(xlabel="load", ylabel="mean wait (s)", yscale="log")


def draw_errors(ax: Axes, fit: Fit) -> None:
    waits = fit.to_frame()
    band = 100 * TOLERANCE
    ax.axhspan(-band, band, color=VERDICT_COLOURS["agree"], alpha=0.1, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for tuned, face, label in ((True, BLUE, "tuned"), (False, "white", "not tuned")):
        some = waits[waits.tuned == tuned]
        ax.plot(some.load, 100 * some.error, "o", color=BLUE, markerfacecolor=face, label=label)
    ax.set(xlabel="load", ylabel="model's error against replay (%)")
    ax.margins(y=0.25)
    ax.legend(frameon=False, ncols=2)


def draw_rate(ax: Axes, fit: Fit) -> None:
    counts, edges = np.histogram(fit.trace.times, int(np.clip(len(fit.trace) // 50, 5, 200)))
    ax.stairs(
        counts / np.diff(edges), edges, color=INK, linewidth=0.9, baseline=None, label="trace"
    )
    ax.axhline(fit.arrivals.mean_rate, color=BLUE, label="model's mean")
    ax.set(xlabel="time (s)", ylabel="arrivals a second", ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, ncols=2, loc="upper right")


def draw_gaps(ax: Axes, fit: Fit) -> None:
    gaps = _gaps(fit)
    points = np.geomspace(np.quantile(gaps, 0.02) / 1.5, gaps.max(), _POINTS)
    start, silent = arrival_process.phase_at_arrivals(fit.arrivals), fit.arrivals.matrices[0]
    model = [(start @ expm(silent * point)).sum() for point in points]
    _overlay(ax, points, _tail(gaps, points), np.array(model))
    ax.set(xlabel="gap (s)", ylabel="share of gaps longer", xscale="log", yscale="log")
    ax.set_ylim(0.3 / gaps.size, 1.5)


def draw_dispersion(ax: Axes, fit: Fit) -> None:
    span = fit.description.span
    windows = np.geomspace(span / len(fit.trace) / 10, span / 10, _POINTS // 2)
    model = arrival_process.index_of_dispersion(fit.arrivals, windows)
    _overlay(ax, windows, dispersion(fit.trace.times, windows), np.asarray(model))
    ax.set(xlabel="window (s)", ylabel="dispersion of counts", xscale="log", yscale="log")


def draw_autocorrelation(ax: Axes, fit: Fit) -> None:
    gaps = _gaps(fit)
    lags = np.unique(np.geomspace(1, max(1, gaps.size // 10), _POINTS).astype(int))
    model = arrival_process.autocorrelation(fit.arrivals, lags)
    _overlay(ax, lags, autocorrelation(gaps, lags.tolist()), np.asarray(model))
    ax.set(xlabel="lag (gaps)", ylabel="autocorrelation of gaps", xscale="log")


def draw_batches(ax: Axes, fit: Fit) -> None:
    rates = fit.arrivals.matrices[1:].sum(axis=2) @ fit.arrivals.stationary
    sizes = np.arange(1, rates.size + 1)
    observed = np.array([fit.description.batch_sizes.get(size, 0.0) for size in sizes.tolist()])
    at_least = [np.cumsum(shares[::-1])[::-1] for shares in (observed, rates / rates.sum())]
    _overlay(ax, sizes, at_least[0], at_least[1])
    ax.set(xlabel="batch size", ylabel="share at least as large", yscale="log")


def draw_services(ax: Axes, fit: Fit) -> None:
    services = np.asarray(fit.trace.services)
    points = np.linspace(0, services.max(), _POINTS, endpoint=False)
    _overlay(ax, points, _tail(services, points), fit.queue.service.point_masses.beyond(points))
    ax.set(xlabel="service time (s)", ylabel="share longer", yscale="log")


def _overlay(
    ax: Axes, x: np.ndarray, data: np.ndarray, model: np.ndarray, label: str = "trace"
) -> None:
    ax.plot(x, model, color=BLUE, label="model")
    ax.plot(x, data, "o", color=INK, markersize=3, label=label)
    ax.legend(frameon=False)


def _gaps(fit: Fit) -> np.ndarray:
    return np.diff(np.unique(fit.trace.times))


def _tail(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return 1 - np.searchsorted(np.sort(values), points) / values.size
