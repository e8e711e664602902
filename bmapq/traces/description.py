"""What a trace looks like: its rate, variability, memory, batches and drift."""

from __future__ import annotations

import html
import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bmapq.model import InputError
from bmapq.model.units import format_time
from bmapq.traces.counts import CountedTrace
from bmapq.traces.reader.read import as_trace
from bmapq.traces.trace import Trace, format_rate

if TYPE_CHECKING:
    import pandas as pd

_PERIODS = 10
_FEWEST_WINDOWS = 10
_MOST_WINDOWS = 200_000


@dataclass(frozen=True)
class Description:
    """The statistics of a trace. Times are in seconds, and gaps are between batches.

    For a log of counts, what concerns single gaps is NaN or empty.

    Attributes
    ----------
    gap_scv, service_scv : float
        The squared coefficient of variation: the variance over the squared mean.
    dispersion : dict
        From a window's length to the variance over the mean of the number of arrivals in it,
        which is 1 for Poisson arrivals.
    batch_sizes : dict
        From a size to its share of the batches.
    period_rates : tuple of float
        The rate in each tenth of the trace.
    """

    arrivals: int
    span: float
    rate: float
    gap_mean: float
    gap_scv: float
    gap_quantiles: dict[float, float]
    autocorrelation: dict[int, float]
    dispersion: dict[float, float]
    batch_sizes: dict[int, float]
    period_rates: tuple[float, ...]
    service_mean: float | None
    service_scv: float | None

    @property
    def drifts(self) -> bool:
        """Whether the tenths' rates differ by half, and by more than Poisson noise would."""
        counts = np.array(self.period_rates) * self.span / _PERIODS
        noise = 5 * np.sqrt(counts.mean() * sum(k * k * p for k, p in self.batch_sizes.items()))
        return bool(counts.max() > 1.5 * counts.min() and np.ptp(counts) > noise)

    def rows(self) -> list[tuple[str, str]]:
        """The description in words: a label and a line for each aspect."""
        mean_size = sum(size * share for size, share in self.batch_sizes.items())
        batches = (
            f"mean size {mean_size:.4g}, largest {max(self.batch_sizes)}, "
            f"{self.batch_sizes.get(1, 0):.1%} single"
        )
        quantiles = ", ".join(
            f"{100 * p:g}% up to {format_time(x, 3)}" for p, x in self.gap_quantiles.items()
        )
        lags = ", ".join(f"{value:.3f} at lag {k}" for k, value in self.autocorrelation.items())
        windows = ", ".join(
            f"{value:,.1f} over {format_time(w, 3)}" for w, value in self.dispersion.items()
        )
        rows = [
            ("arrivals", f"{self.arrivals:,} in {format_time(self.span)}"),
            ("rate", format_rate(self.rate)),
            (
                "variability",
                f"gaps have mean {format_time(self.gap_mean)} and scv {self.gap_scv:.3g}",
            ),
            ("gaps", quantiles),
            ("autocorrelation", lags or "too few gaps to tell"),
            ("dispersion", windows or "too short to tell"),
            ("batch sizes", batches if max(self.batch_sizes) > 1 else "all single"),
            (
                "drift",
                f"{'marked' if self.drifts else 'slight'}: "
                f"{format_rate(min(self.period_rates))} in the quietest tenth of the log, and "
                f"{format_rate(max(self.period_rates))} in the busiest",
            ),
        ]
        if not self.gap_quantiles:
            rows = [row for row in rows if row[0] in ("arrivals", "rate", "dispersion", "drift")]
        if self.service_mean is not None:
            rows.append(
                ("service", f"mean {format_time(self.service_mean)}, scv {self.service_scv:.3g}")
            )
        return rows

    def to_dict(self) -> dict[str, Any]:
        fields = {
            name: {f"{key:g}": x for key, x in value.items()} if isinstance(value, dict) else value
            for name, value in asdict(self).items()
        }
        return {**fields, "drifts": self.drifts}

    def to_frame(self) -> pd.DataFrame:
        """A row for each statistic, with the lag, window, size or period that it is taken at."""
        import pandas as pd

        rows: list[tuple[str, float | None, float]] = []
        for name, value in asdict(self).items():
            several = dict(enumerate(value, 1)) if isinstance(value, tuple) else value
            if isinstance(several, dict):
                rows += [(name, at, each) for at, each in several.items()]
            elif value is not None:
                rows.append((name, None, value))
        return pd.DataFrame(rows, columns=["statistic", "at", "value"])

    def __str__(self) -> str:
        return "\n".join(f"{label:<17}{text}" for label, text in self.rows())

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def describe(trace: Trace | str | os.PathLike[str]) -> Description:
    """Describe a trace: its rate, variability, memory, batches and drift.

    Parameters
    ----------
    trace : Trace or path
        A file is read with no options.

    Returns
    -------
    Description

    Examples
    --------
    >>> found = describe(Trace([0, 1, 4, 5, 8]))
    >>> found.rate, found.gap_scv
    (0.5, 0.25)
    """
    trace = as_trace(trace)
    if isinstance(trace, CountedTrace):
        return _describe_counts(trace)
    times, span = trace.times, float(trace.times[-1])
    if span < 1e-100:
        raise InputError(f"{trace.name}: all arrivals have the same time; is it the right column?")
    epochs, sizes = np.unique(times, return_counts=True)
    gaps = np.diff(epochs)
    rate = trace.rate
    lags = [lag for lag in (1, 10, 100, 1000) if 10 * lag <= gaps.size]
    windows = 10.0 ** np.arange(np.ceil(-np.log10(rate)), np.log10(span / _FEWEST_WINDOWS))
    shares = np.bincount(sizes) / sizes.size
    services = trace.services
    return Description(
        arrivals=times.size,
        span=span,
        rate=rate,
        gap_mean=float(gaps.mean()),
        gap_scv=float(gaps.var() / gaps.mean() ** 2),
        gap_quantiles={p: float(np.quantile(gaps, p)) for p in (0.5, 0.9, 0.99)},
        autocorrelation=dict(zip(lags, autocorrelation(gaps, lags).tolist(), strict=True)),
        dispersion=dict(zip(windows.tolist(), dispersion(times, windows).tolist(), strict=True)),
        batch_sizes={int(size): float(shares[size]) for size in np.flatnonzero(shares)},
        period_rates=tuple((np.histogram(times, _PERIODS)[0] * _PERIODS / span).tolist()),
        service_mean=None if services is None else float(services.mean()),
        service_scv=None if services is None else float(services.var() / services.mean() ** 2),
    )


def _describe_counts(trace: CountedTrace) -> Description:
    span, between = trace.span, trace.counts.between
    widths = np.median(np.diff(trace.counts.edges)) * 10.0 ** np.arange(4)
    seen = {
        w: between(np.arange(0, span + w / 2, w))
        for w in widths[widths * _FEWEST_WINDOWS <= span].tolist()
    }
    return Description(
        arrivals=len(trace),
        span=span,
        rate=trace.rate,
        gap_mean=1 / trace.rate,
        gap_scv=np.nan,
        gap_quantiles={},
        autocorrelation={},
        dispersion={width: float(each.var() / each.mean()) for width, each in seen.items()},
        batch_sizes={1: 1.0},
        period_rates=tuple(
            (between(np.linspace(0, span, _PERIODS + 1)) * _PERIODS / span).tolist()
        ),
        service_mean=None,
        service_scv=None,
    )


def autocorrelation(values: np.ndarray, lags: list[int]) -> np.ndarray:
    """The sample autocorrelations; zero for values that vary only by rounding."""
    centred = values - values.mean()
    if centred.std() <= 1e-9 * abs(values.mean()):
        return np.zeros(len(lags))
    return np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)


def dispersion(times: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """The index of dispersion of counts, Var N / E N, over overlapping windows of each length."""
    values = []
    for window in windows:
        count = int(np.clip(8 * times[-1] / window, 1000, _MOST_WINDOWS))
        # Multiples of the golden ratio are evenly spread, but never in step with a clock's tick.
        starts = np.sort(np.arange(count) * (np.sqrt(5) - 1) / 2 % 1) * (times[-1] - window)
        inside = np.searchsorted(times, starts + window) - np.searchsorted(times, starts)
        values.append(inside.var() / inside.mean() if inside.any() else 0.0)
    return np.array(values)
