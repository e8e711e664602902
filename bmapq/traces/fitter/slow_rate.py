"""The slow part of a trace's rate, a cycle or a drift, as a schedule of factors.

A schedule multiplies every rate of the arrival process, which is a change of clock: the process
runs on the steady time u(t), the integral of the factor. So the bursts that remain are fitted to
the arrivals at u(t), as in the time-rescaling theorem for point processes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.model import MMPP, Arrivals, Change, Poisson, Schedule
from bmapq.traces.counts import CountedTrace, Counts
from bmapq.traces.trace import Trace

Between = Callable[[np.ndarray], np.ndarray]  # from edges to the arrivals between them

DAY, WEEK = 86400.0, 7 * 86400.0
_FEWEST_IN_A_STEP = 150
_MOST_CYCLES = 64
_SIGNIFICANT = 8.0  # a chi-square, in units of the counts' dispersion, that keeps two steps apart
_NEARLY_EQUAL = 0.02
_CLASSES = (0.1, 0.35, 0.65, 0.9, 0.99, 0.999)


@dataclass(frozen=True, eq=False)
class SlowRate:
    """``factors[i]`` holds from ``edges[i]`` to ``edges[i + 1]``; their mean is 1.

    The last edge is the period: a cycle's if it ``repeats`` in the trace, or else the trace's span.
    """

    edges: np.ndarray
    factors: np.ndarray
    repeats: bool

    @property
    def period(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def _integral(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(self.factors * np.diff(self.edges))])

    def steady_times(self, times: np.ndarray) -> np.ndarray:
        periods, within = np.divmod(times, self.period)
        return periods * self._integral[-1] + np.interp(within, self.edges, self._integral)

    def real_times(self, steady: np.ndarray) -> np.ndarray:
        periods, within = np.divmod(steady, self._integral[-1])
        return periods * self.period + np.interp(within, self._integral, self.edges)

    @property
    def busy_factor(self) -> float:
        """The factor that a fifth of the arrivals meet or exceed."""
        shares = self.factors * np.diff(self.edges)
        return float(np.quantile(self.factors, 0.8, weights=shares, method="inverted_cdf"))

    def schedule(self) -> Schedule:
        changes = map(Change, self.edges[:-1].tolist(), self.factors.tolist())
        return Schedule(changes, self.period)


def slow_rate(trace: Trace) -> SlowRate:
    """A cycle, if one foretells each of its periods from the others, or else the drift itself."""
    between, finest = _counter(trace)
    period = _cycle(between, trace.span, finest)
    most = (168 if period == WEEK else 96) if period else (288 if finest else 48)
    length = period or _rounded_up(trace.span)
    steps = int(np.clip(len(trace) // _FEWEST_IN_A_STEP, 2, most))
    edges = np.linspace(0, length, steps + 1)
    if finest:
        width = finest * np.ceil(length / finest / steps - 1e-6)
        edges = np.append(np.arange(0, length - width / 2, width), length)
    elif period in (DAY, WEEK):
        whole = (n for n in (168, 96, 48, 24, 12, 7, 6, 4, 2) if n <= steps and period % n == 0)
        edges = np.linspace(0, length, next(whole) + 1)
    edges = np.array([float(f"{edge:.9g}") for edge in edges])
    counts, times = (part.sum(0) for part in _folded(between, trace.span, edges))
    edges, rates = _merged(edges, counts, times)
    factors = rates * length / (rates @ np.diff(edges))
    return SlowRate(edges, np.array([float(f"{x:.6g}") for x in factors]), period is not None)


def _rounded_up(span: float) -> float:
    step = 10 ** (np.floor(np.log10(span)) - 5)
    return float(f"{np.ceil(span / step - 1e-6) * step:.6g}")


def _counter(trace: Trace) -> tuple[Between, float]:
    """How to count arrivals, and the shortest interval that is known of (0 for any)."""
    if isinstance(trace, CountedTrace):
        return trace.counts.between, float(np.median(np.diff(trace.counts.edges)))

    def between(edges: np.ndarray) -> np.ndarray:
        before = np.searchsorted(trace.times, edges)
        return np.diff(np.where(edges >= trace.span, len(trace), before)).astype(float)

    return between, 0.0


def _folded(between: Between, span: float, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[period, step]: the arrivals, and the time for which the trace covers the step."""
    starts = edges[-1] * np.arange(max(1, np.ceil(span / edges[-1] - 1e-9)))
    every = np.append((starts[:, None] + edges[:-1]).ravel(), np.inf).clip(max=span)
    return between(every).reshape(starts.size, -1), np.diff(every).reshape(starts.size, -1)


def _cycle(between: Between, span: float, finest: float) -> float | None:
    """A day or a week if it will do, or else the strongest period in the spectrum."""

    def explained(period: float, steps: int = 24) -> float:
        """The share of the counts' variance beyond Poisson's that the other periods foretell."""
        if span < 1.9 * period or period < 4 * finest or span > 5000 * period:
            return 0.0
        counts, times = _folded(between, span, np.linspace(0, period, steps + 1))
        others = times.sum(0) - times
        foretold = (counts.sum(0) - counts) / np.where(others > 0, others, np.inf) * times
        total = ((counts - counts.sum() * times / span) ** 2)[others > 0].sum()
        gain = total - ((counts - foretold) ** 2)[others > 0].sum()
        return float(gain / max(total - counts.sum(), counts.sum() / 2, total / 5))

    daily, weekly = explained(DAY), explained(WEEK, 168)
    if max(daily, weekly) >= 0.5:
        return WEEK if 1 - weekly < 0.6 * (1 - daily) and weekly > daily + 0.05 else DAY
    counts = between(np.linspace(0, span, 2049))
    power = np.abs(np.fft.rfft(counts - counts.mean(), 16 * counts.size))
    cycles = (32 + power[32 : 16 * _MOST_CYCLES].argmax()) / 16
    periods = [float(f"{span / (cycles + shift):.4g}") for shift in np.linspace(-0.15, 0.15, 31)]
    best = max(periods, key=explained)
    roundest = min(periods, key=lambda x: (explained(x) < explained(best) - 0.01, len(f"{x:g}")))
    return roundest if explained(best) >= 0.7 else None


def _merged(
    edges: np.ndarray, counts: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges and rates after joining neighbours that bursts alone could have set apart."""
    rates = counts / times
    noise = rates[:-2] / times[:-2] + 4 * rates[1:-1] / times[1:-1] + rates[2:] / times[2:]
    wiggles = np.sort(np.diff(rates, 2)[noise > 0] ** 2 / noise[noise > 0])
    # The least nine tenths of squared normal variables have a mean of 0.62.
    calm = wiggles[: int(0.9 * wiggles.size)]
    dispersion = max(1.0, calm.mean() / 0.62) if calm.size > 4 else 1.0
    while counts.size > 1:
        rates = counts / times
        joint = (counts[:-1] + counts[1:]) / (times[:-1] + times[1:]) + 1e-300
        apart = np.diff(rates) ** 2 / (joint * (1 / times[:-1] + 1 / times[1:]))
        apart[np.abs(np.diff(rates)) < _NEARLY_EQUAL * joint] = 0.0
        first = int(apart.argmin())
        if apart[first] > _SIGNIFICANT * dispersion:
            break
        kept = np.delete(np.arange(counts.size), first + 1)
        counts, times = np.add.reduceat(counts, kept), np.add.reduceat(times, kept)
        edges = np.delete(edges, first + 1)
    return edges, counts / times


def remainder(counts: Counts, slow: SlowRate, max_phases: int) -> Arrivals:
    """An MMPP for what the counts do beside their schedule, with no arrival placed.

    Intervals are classed by their rate on the steady clock, and a phase stands for each class.
    Its rate is drawn towards the mean by as much as Poisson noise explains, and it is left as
    often as its intervals are.
    """
    lengths = np.diff(slow.steady_times(counts.edges))
    running = lengths > 1e-9 * lengths.max()
    seen, lengths = counts.counts[running], lengths[running]
    mean, rates = seen.sum() / lengths.sum(), seen / lengths
    variance = np.average((rates - mean) ** 2, weights=lengths)
    excess = variance - mean * lengths.size / lengths.sum()
    if excess < max(0.2 * variance, (_NEARLY_EQUAL * mean) ** 2) or max_phases == 1:
        return Poisson(float(mean))
    cuts = np.quantile(rates, _CLASSES[-(max_phases - 1) :])
    classes = np.unique(np.searchsorted(cuts, rates), return_inverse=True)[1]
    stays = np.bincount(classes, lengths)
    moves = np.zeros((stays.size, stays.size))
    np.add.at(moves, (classes, np.roll(classes, -1)), 1 / stays[classes])
    generator = moves - np.diag(moves.sum(1))
    levels = mean + (np.bincount(classes, seen) / stays - mean) * np.sqrt(excess / variance)
    return MMPP(generator.tolist(), levels.tolist())
