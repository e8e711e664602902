"""From the totals of a run to an estimate of each metric, with its interval and its troubles."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS
from bmapq.simulation.analysis import batch_means, intervals
from bmapq.simulation.analysis.diagnostics import Diagnostics
from bmapq.simulation.analysis.estimate import Estimate
from bmapq.simulation.analysis.layout import (
    LEVEL,
    Channel,
    Layout,
    channel_key,
    event_range,
    power_needed,
)
from bmapq.simulation.analysis.quantiles import Histogram, QuantileInterval
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.analysis.warmup import Warmup, choose_warmup
from bmapq.simulation.engines.experiment import Experiment
from bmapq.simulation.engines.records import ROUNDING

TOO_CORRELATED = 0.5  # between neighbouring slices
TOO_SKEWED = 0.45  # the estimator's skewness when one or two batches hold most of its variance
FEW_BATCHES = 10
FEW_SIGHTINGS = 10
ARITHMETIC = 1e-12  # the relative rounding error of a long sum
NORMAL_QUANTILE = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Finding:
    """A value, each slice's share of its error, and what is made of them."""

    value: float
    residuals: np.ndarray
    spread: batch_means.Spread
    interval: intervals.Interval
    trouble: str | None = None
    reason: str | None = None
    expected_skewness: float = 0.0
    """How skewed, either way, a queue's excursions make a moment's estimator of this precision."""


class Estimators:
    """The estimates that one collection of totals gives.

    Slices of a stationary run follow each other in time. Slices of replications are independent.
    `repeatable` says that nothing in the run was random.
    """

    def __init__(
        self,
        experiment: Experiment,
        layout: Layout,
        totals: np.ndarray,
        units: int,
        *,
        repeatable: bool = False,
    ) -> None:
        queue, recording = experiment.queue, experiment.recording
        self.layout, self.units, self.repeatable = layout, units, repeatable
        self.counted = layout.transient
        self.unit = "replications" if experiment.horizon else "customers"
        start = queue.start.customers if layout.transient else 0
        self.support = Support(queue, start=start, replayed=recording is not None)
        self.diagnostics = Diagnostics(self.support, services_given=experiment.has_own_services)
        self.draws = units * (int(recording.sizes.sum()) if recording else 1)
        self.warmup: Warmup | None = None
        self.memory: float | None = None
        self.totals = totals
        if experiment.horizon is None:
            times, areas = (layout.channels[LEVEL].sums(totals, order) for order in (0, 1))
            cut, self.warmup = choose_warmup(areas, times, units)
            self.totals = totals[:, cut:]
            self.memory = max(0.0, batch_means.neighbour_correlation(self._level[1]))
        self._found: dict[Metric, Finding] = {}

    def estimate(self, metric: Metric, confidence: float) -> Estimate:
        found = self.finding(metric)
        low, high = found.interval((1 - confidence) / 2)
        exact = isinstance(found.interval, intervals.Fixed) and low == high
        error = found.spread.error
        low, high = min(low, found.value), max(high, found.value)
        return Estimate(
            found.value,
            low,
            high,
            error,
            confidence,
            exact,
            found.trouble,
            found.reason,
            found.interval,
        )

    def finding(self, metric: Metric) -> Finding:
        if metric not in self._found:
            with np.errstate(all="ignore"):
                self._found[metric] = self._judged(metric, self._measured(metric))
        return self._found[metric]

    def _measured(self, metric: Metric) -> Finding:
        channel = self.layout.channels[channel_key(metric)]
        if not self.totals[..., channel.column].any():
            return self._nothing("rare", f"no {metric.quantity} was observed; {self._advice}")
        if within := event_range(metric):
            return self._probability(channel, *within)
        if metric.statistic == "quantile":
            return self._quantile(metric, channel)
        return self._moment(metric, channel)

    def _judged(self, metric: Metric, found: Finding) -> Finding:
        """Exact if the structure gives the value seen; else with the gravest of its troubles."""
        known = self.support.known_value(metric)
        if known is not None and math.isclose(found.value, known, rel_tol=ROUNDING):
            return self._exactly(known)
        if math.isnan(found.value):
            return found
        if self.repeatable:
            if metric.statistic == "quantile":
                return found
            return self._exactly(found.value)
        relative_error = found.spread.error / found.value if found.value else 0.0
        reason = self.diagnostics.heavy_tail(metric, self.draws, relative_error)
        if reason := reason or self._too_short(found):
            trouble = "heavy" if self.diagnostics.infinite_variance(metric) else "short"
            return replace(found, trouble=trouble, reason=reason)
        return found

    def _too_short(self, found: Finding) -> str | None:
        if self.warmup:
            if self._blind_spot:
                return self._blind_spot
            if not self.warmup.settled or found.spread.correlation > TOO_CORRELATED:
                state = "are still correlated" if self.warmup.settled else "have not settled"
                return f"the run is too short: its batches {state}; {self._advice}"
        if found.trouble:
            return None
        if self.units < FEW_BATCHES * (20 if self.warmup else 1):
            return f"the run is too short, with {self.units:,} {self.unit}; {self._advice}"
        if (
            abs(found.spread.skewness) > TOO_SKEWED
            or found.expected_skewness >= batch_means.MOST_SKEWNESS
        ):
            return f"the run is too short: a few rare excursions decide the value; {self._advice}"
        return None

    def _moment(self, metric: Metric, channel: Channel) -> Finding:
        weights = self.totals[..., channel.column]
        order = max(power_needed(metric), 1)
        value, residuals = batch_means.ratio(channel.sums(self.totals, order), weights)
        if not math.isfinite(value):
            return self._unbounded(metric)
        noise = ARITHMETIC * value
        if metric.statistic == "var":
            square, residuals = batch_means.ratio(self.totals[..., channel.column + 2], weights)
            mean, mean_residuals = batch_means.ratio(self.totals[..., channel.column + 1], weights)
            noise = ARITHMETIC * square + ROUNDING**2 * value
            value, residuals = square - mean**2, residuals - 2 * mean * mean_residuals
            value = value if value > 10 * noise else 0.0
        found = batch_means.spread(residuals, self.memory)
        if found.error <= noise:
            scale = 1.0 if metric.quantity in COUNTS else self.support.queue.service.mean
            bound = intervals.Unvaried(value, max(value, scale**order), self._trials(channel))
            reason = f"the value never varied, though it might; {self._advice}"
            flat = replace(found, error=0.0, skewness=0.0)
            return Finding(value, 0 * residuals, flat, bound, "constant", reason)
        relative_error = found.error / value if value else 0.0
        expected = self._expected_skewness(metric, relative_error)
        tails = self.diagnostics.tail_skewness(metric, self.draws, relative_error)
        interval = found.student(value, expected + tails)
        finding = Finding(value, residuals, found, interval, expected_skewness=abs(expected))
        means = (residuals / weights)[weights > 0]
        varied = np.count_nonzero(np.abs(means - np.median(means)) > 1e-9 * np.ptp(means))
        if varied < min(FEW_SIGHTINGS, len(means) / 4) or len(means) < residuals.size / 16:
            reason = f"the value seldom varied; {self._advice}"
            return replace(finding, trouble="rare", reason=reason)
        return finding

    def _expected_skewness(self, metric: Metric, relative_error: float) -> float:
        """Excursions away from the nearer end of the buffer skew a moment in their direction."""
        if self.warmup is None or metric.quantity == "throughput":
            return 0.0
        level, error = self._level[0], self._level_error
        room = self.support.top - level
        if room > level:
            relative_error *= 1 - level / room
        elif metric.statistic != "var" and not metric.quantity.startswith("busy_period"):
            relative_error = error / level - error / room if room > 0 else 0.0
        return batch_means.EXCURSION_SKEWNESS * relative_error

    def _probability(self, channel: Channel, low: float, high: float) -> Finding:
        inside = self.totals[..., channel.cells_within(low, high)].sum(axis=-1)
        value, residuals = batch_means.ratio(inside, self.totals[..., channel.cells].sum(axis=-1))
        value = min(value, 1.0)
        found, trials = batch_means.spread(residuals, self.memory), self._trials(channel)
        interval = batch_means.proportion_interval(value, found, trials, self.counted)
        finding = Finding(value, residuals, found, interval)
        return self._if_rare(finding, value, trials, "event" if value < 0.5 else "opposite event")

    def _if_rare(self, found: Finding, fraction: float, trials: float, what: str) -> Finding:
        rarer = min(fraction, 1 - fraction)
        events = (
            trials * rarer if self.counted else batch_means.effective_events(fraction, found.spread)
        )
        if self.repeatable or events >= (FEW_SIGHTINGS if self.counted else batch_means.FEW_EVENTS):
            return found
        seen = f"seen only about {round(events)} times" if events > 1.5 else "seen only once or so"
        reason = (
            f"the {what} was {seen if rarer else 'never seen'}, so the interval is only a bound; "
            f"{self._advice}, or use the exact solver"
        )
        return replace(found, trouble="rare", reason=reason)

    def _quantile(self, metric: Metric, channel: Channel) -> Finding:
        chance, trials = metric.argument or 0.0, self._trials(channel)
        below = self.totals[..., channel.cells].cumsum(axis=-1)
        weights, weight = below[..., -1], below[..., -1].sum()
        cdf = np.minimum(below[..., :-1].sum(axis=(0, 1)) / weight, 1.0)
        histogram = Histogram(channel.points, cdf, metric.quantity in COUNTS)
        value, cell = histogram.quantile(chance), histogram.cell(chance)
        if value == math.inf:
            return self._unbounded(metric)

        def residuals_at(point: int) -> np.ndarray:
            return (below[..., point] - cdf[point] * weights) / weight

        nearer = cell - 1 if cell and chance - cdf[cell - 1] < cdf[cell] - chance else cell
        residuals = residuals_at(nearer)
        if self.repeatable:
            return replace(self._exactly(value), interval=intervals.Fixed(*histogram.span(cell)))

        spreads = {cell: batch_means.spread(residuals_at(cell), self.memory)}
        for step in (-1, 1):  # outwards, until no confidence could reach the point
            for point in range(cell + step, len(cdf) if step > 0 else -1, step):
                spreads[point] = found = batch_means.spread(residuals_at(point), self.memory)
                if abs(cdf[point] - chance) > 15 * found.error + 50 / trials:
                    break
        ordered = tuple(spreads[point] for point in sorted(spreads))
        most = self.support.range(metric)[1]
        most = most if value <= most * (1 + ROUNDING) else math.inf  # a changed rule may pass it
        interval = QuantileInterval(
            histogram, chance, min(spreads), ordered, trials, self.counted, most
        )
        found = spreads[nearer]
        finding = Finding(value, residuals, found, interval)
        low, high = interval(0.025)
        if high > low:  # well inside an atom, nothing need be seen beyond it
            fraction = chance if self.counted or found.error else cdf[nearer]
            finding = self._if_rare(finding, fraction, trials, "far side of this quantile")
        error = (high - low) / (2 * NORMAL_QUANTILE)
        slope = error / found.error if found.error and math.isfinite(error) else 0.0
        return replace(finding, residuals=-slope * residuals, spread=replace(found, error=error))

    def _unbounded(self, metric: Metric) -> Finding:
        if metric.clock == "end":
            reason = "some replications had not reached the level by the horizon; lengthen it"
            return self._nothing("short", f"{reason}, or ask for time.cdf")
        return self._nothing("short", f"the value is beyond what the run can hold; {self._advice}")

    def _nothing(self, trouble: str, reason: str) -> Finding:
        found = self._exactly(math.nan)
        unknown, anything = replace(found.spread, error=math.nan), intervals.Fixed(0.0, math.inf)
        return Finding(math.nan, found.residuals, unknown, anything, trouble, reason)

    def _exactly(self, value: float) -> Finding:
        residuals = np.zeros(self.totals.shape[:2])
        found = batch_means.spread(residuals, self.memory)
        return Finding(value, residuals, found, intervals.Fixed(value, value))

    def _trials(self, channel: Channel) -> float:
        """The number of independent observations of a channel; a low guess, in steady state."""
        if self.warmup is None:
            return self.units
        if channel.quantity.startswith("busy_period"):
            return min(self._level_looks, float(self.totals[..., channel.column].sum()))
        return self._level_looks

    @cached_property
    def _level(self) -> tuple[float, np.ndarray]:
        times, areas = (self.layout.channels[LEVEL].sums(self.totals, order) for order in (0, 1))
        with np.errstate(all="ignore"):
            return batch_means.ratio(areas, times)

    @cached_property
    def _level_error(self) -> float:
        return batch_means.spread(self._level[1], self.memory).error

    @cached_property
    def _blind_spot(self) -> str | None:
        time = float(self.layout.channels[LEVEL].sums(self.totals, 0).sum())
        diagnostics = self.diagnostics
        return diagnostics.slow_phases(time) or diagnostics.rare_stage(
            time, self.units, self._level_error
        )

    @cached_property
    def _level_looks(self) -> float:
        """Half the number of independent looks at the level that would give the run's precision."""
        times, squares = (self.layout.channels[LEVEL].sums(self.totals, order) for order in (0, 2))
        variance = squares.sum() / times.sum() - self._level[0] ** 2
        looks = variance / self._level_error**2 if self._level_error else math.inf
        return max(1.0, min(looks, self.units) / 2)

    @property
    def _advice(self) -> str:
        return f"simulate more {self.unit}"
