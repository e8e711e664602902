"""From the output of a run to an estimate of each metric, with its interval and its troubles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS, SERVER_FRACTIONS
from bmapq.simulation.analysis import batch_means, intervals
from bmapq.simulation.analysis.estimate import Estimate
from bmapq.simulation.analysis.layout import Channel, decay_of, event_range, power_needed
from bmapq.simulation.analysis.output import Output
from bmapq.simulation.analysis.quantiles import Histogram, QuantileInterval
from bmapq.simulation.engines.records import ROUNDING

TOO_SKEWED = 0.45  # the estimator's skewness when one or two batches hold most of its variance
FEW_BATCHES = 10
FEW_SIGHTINGS = 10
ARITHMETIC = 1e-12  # the relative rounding error of a long sum
NORMAL_QUANTILE = 1.959963984540054
EMPTY_WINDOW = "no customer that counts was seen in this window; widen it, or move it"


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

    def estimate(self, confidence: float) -> Estimate:
        low, high = self.interval((1 - confidence) / 2)
        exact = isinstance(self.interval, intervals.Fixed) and low == high
        low, high, error = min(low, self.value), max(high, self.value), self.spread.error
        return Estimate(
            self.value,
            low,
            high,
            error,
            confidence,
            exact,
            self.trouble,
            self.reason,
            self.interval,
        )


class Estimators:
    """The estimates that a run's output gives. `repeatable` says that nothing in it was random."""

    def __init__(self, output: Output, *, repeatable: bool = False) -> None:
        self.output, self.repeatable = output, repeatable
        self.layout, self.totals, self.support = output.layout, output.totals, output.support
        self._found: dict[Metric, Finding] = {}

    def finding(self, metric: Metric) -> Finding:
        if metric not in self._found:
            with np.errstate(all="ignore"):
                self._found[metric] = self._judged(metric, self._measured(metric))
        return self._found[metric]

    def _measured(self, metric: Metric) -> Finding:
        channel, *others = (self.layout.channels[key] for key in self.layout.keys_of(metric))
        weights = self.totals[..., channel.column]
        if not weights.any():
            reason = f"no {metric.quantity} was observed; {self.output.advice}"
            return self._nothing("rare", EMPTY_WINDOW if metric.clock == "window" else reason)
        if others:
            return self._mean(metric, channel, self._costs([channel, *others]))
        if within := event_range(metric, self.layout.pooled):
            inside = self.totals[..., channel.cells_within(*within)].sum(axis=-1)
            weights = self.totals[..., channel.cells].sum(axis=-1)
            return self._share(channel, inside, weights, _is_counted(metric))
        if metric.statistic == "quantile":
            return self._quantile(metric, channel)
        sums = channel.sums(self.totals, max(power_needed(metric), 1))
        if metric.quantity in SERVER_FRACTIONS:
            servers = self.support.queue.servers.count
            return self._share(
                channel, sums, servers * weights, _is_counted(metric) and servers == 1
            )
        # More may abandon in a window than arrive in it.
        few_abandon = not metric.clock or 2 * sums.sum() < weights.sum()
        if decay_of(metric) >= 0 or (metric.quantity == "abandon_probability" and few_abandon):
            return self._share(channel, sums, weights, False)
        return self._mean(metric, channel, sums)

    def _costs(self, parts: list[Channel]) -> np.ndarray:
        prices = self.support.queue.require_cost()
        names = (part.quantity.removeprefix("server.").partition("_")[0] for part in parts)
        costs = (
            getattr(prices, n) * p.sums(self.totals, 1) for n, p in zip(names, parts, strict=True)
        )
        return sum(costs, np.zeros(self.totals.shape[:2]))

    def _judged(self, metric: Metric, found: Finding) -> Finding:
        """Exact if the structure gives the value seen; else with the gravest of its troubles."""
        output = self.output
        known = None if output.experiment.own_rules else self.support.known_value(metric)
        if known is not None and math.isclose(found.value, known, rel_tol=ROUNDING):
            return self._exactly(known)
        if math.isnan(found.value):
            return found
        if self.repeatable:
            return found if metric.statistic == "quantile" else self._exactly(found.value)
        relative_error = found.spread.error / found.value if found.value else 0.0
        reason = output.diagnostics.heavy_tail(metric, output.draws(metric), relative_error)
        if (
            reason := reason
            or output.unsteadiness(found.spread.correlation)
            or self._too_few(found)
        ):
            trouble = "heavy" if output.diagnostics.infinite_variance(metric) else "short"
            return replace(found, trouble=trouble, reason=reason)
        return found

    def _too_few(self, found: Finding) -> str | None:
        output = self.output
        if found.trouble:
            return None
        units = output.served if output.warmup else output.units
        if units < FEW_BATCHES * (20 if output.warmup else 1):
            return f"the run is too short, with {units:,} {output.unit}; {output.advice}"
        if (
            abs(found.spread.skewness) > TOO_SKEWED
            or found.expected_skewness >= batch_means.MOST_SKEWNESS
        ):
            return f"the run is too short: a few rare excursions decide the value; {output.advice}"
        return None

    def _mean(self, metric: Metric, channel: Channel, sums: np.ndarray) -> Finding:
        """The ratio of these sums to the channel's weight, or else the channel's variance."""
        output, weights = self.output, self.totals[..., channel.column]
        value, residuals = batch_means.ratio(sums, weights)
        if not math.isfinite(value):
            return self._unbounded(metric)
        noise = ARITHMETIC * value
        if metric.statistic == "var":
            square, residuals = batch_means.ratio(self.totals[..., channel.column + 2], weights)
            mean, mean_residuals = batch_means.ratio(self.totals[..., channel.column + 1], weights)
            noise = ARITHMETIC * square + ROUNDING**2 * value
            value, residuals = square - mean**2, residuals - 2 * mean * mean_residuals
            value = value if value > 10 * noise else 0.0
        found = output.spread(residuals)
        if found.error <= noise:
            return self._unvaried(metric, channel, value, found)
        relative_error = found.error / value if value else 0.0
        expected = self._expected_skewness(metric, relative_error)
        tails = output.diagnostics.tail_skewness(metric, output.draws(metric), relative_error)
        interval = found.student(value, expected + tails)
        finding = Finding(value, residuals, found, interval, expected_skewness=abs(expected))
        means = (residuals / weights)[weights > 0]
        varied = np.count_nonzero(np.abs(means - np.median(means)) > 1e-9 * np.ptp(means))
        if varied < min(FEW_SIGHTINGS, len(means) / 4) or len(means) < residuals.size / 16:
            reason = f"the value seldom varied; {output.advice}"
            return replace(finding, trouble="rare", reason=reason)
        return finding

    def _unvaried(
        self, metric: Metric, channel: Channel, value: float, found: batch_means.Spread
    ) -> Finding:
        scale = 1.0 if metric.quantity in COUNTS else self.support.queue.service.mean
        reach = max(value, scale ** max(power_needed(metric), 1))
        bound = intervals.Unvaried(value, reach, self.output.trials(channel))
        reason = f"the value never varied, though it might; {self.output.advice}"
        flat = replace(found, error=0.0, skewness=0.0)
        return Finding(value, np.zeros(self.totals.shape[:2]), flat, bound, "constant", reason)

    def _expected_skewness(self, metric: Metric, relative_error: float) -> float:
        """Excursions away from the nearer end of the buffer skew a moment in their direction."""
        if metric.quantity == "throughput":
            return 0.0
        if (self.layout.pooled and self.output.warmup is None) or metric.clock == "window":
            return batch_means.BACKLOG_MOMENT_SKEWNESS * relative_error
        if self.output.warmup is None:
            return 0.0
        level, error = self.output.level
        room = self.support.top - level
        if self.layout.pooled and (self.support.queue.load < 1 or self.support.queue.patience):
            pass  # most of the level is in service, however full the buffer looks
        elif room > level:
            relative_error *= 1 - level / room
        elif metric.statistic != "var" and not metric.quantity.startswith("busy_period"):
            relative_error = error / level - error / room if room > 0 else 0.0
        return batch_means.EXCURSION_SKEWNESS * relative_error

    def _share(
        self, channel: Channel, inside: np.ndarray, weights: np.ndarray, counted: bool
    ) -> Finding:
        """A ratio between 0 and 1. If `counted`, it is a fraction of the replications."""
        value, residuals = batch_means.ratio(inside, weights)
        value = min(value, 1.0)
        found, trials = self.output.spread(residuals), self.output.trials(channel)
        interval = batch_means.proportion_interval(value, found, trials, counted)
        what = "event" if value < 0.5 else "opposite event"
        return self._if_rare(
            Finding(value, residuals, found, interval), value, trials, counted, what
        )

    def _if_rare(
        self, found: Finding, fraction: float, trials: float, counted: bool, what: str
    ) -> Finding:
        rarer = min(fraction, 1 - fraction)
        events = trials * rarer if counted else batch_means.effective_events(fraction, found.spread)
        if self.repeatable or events >= (FEW_SIGHTINGS if counted else batch_means.FEW_EVENTS):
            return found
        seen = f"seen only about {round(events)} times" if events > 1.5 else "seen only once or so"
        reason = (
            f"the {what} was {seen if rarer else 'never seen'}, so the interval is only a bound; "
            f"{self.output.advice}, or use the exact solver"
        )
        return replace(found, trouble="rare", reason=reason)

    def _quantile(self, metric: Metric, channel: Channel) -> Finding:
        chance, trials, counted = (
            metric.argument or 0.0,
            self.output.trials(channel),
            _is_counted(metric),
        )
        below = self.totals[..., channel.cells].cumsum(axis=-1)
        weights, weight = below[..., -1], below[..., -1].sum()
        cdf = np.minimum(below[..., :-1].sum(axis=(0, 1)) / weight, 1.0)
        histogram = Histogram(channel.points, cdf, metric.quantity in COUNTS)
        value, cell = histogram.quantile(chance), histogram.cell(chance)
        if value == math.inf:
            return self._unbounded(metric)
        if self.repeatable:
            return replace(self._exactly(value), interval=intervals.Fixed(*histogram.span(cell)))

        def residuals_at(point: int) -> np.ndarray:
            return (below[..., point] - cdf[point] * weights) / weight

        spreads = {cell: self.output.spread(residuals_at(cell))}
        for step in (-1, 1):  # outwards, until no confidence could reach the point
            for point in range(cell + step, len(cdf) if step > 0 else -1, step):
                spreads[point] = found = self.output.spread(residuals_at(point))
                if abs(cdf[point] - chance) > 15 * found.error + 50 / trials:
                    break
        ordered = tuple(spreads[point] for point in sorted(spreads))
        most = math.inf if self.output.experiment.own_rules else self.support.range(metric)[1]
        interval = QuantileInterval(histogram, chance, min(spreads), ordered, trials, counted, most)
        nearer = cell - 1 if cell and chance - cdf[cell - 1] < cdf[cell] - chance else cell
        found = spreads[nearer]
        finding = Finding(value, residuals_at(nearer), found, interval)
        low, high = interval(0.025)
        if high > low:  # well inside an atom, nothing need be seen beyond it
            fraction = chance if counted or found.error else cdf[nearer]
            finding = self._if_rare(finding, fraction, trials, counted, "far side of this quantile")
        error = (high - low) / (2 * NORMAL_QUANTILE)
        slope = error / found.error if found.error and math.isfinite(error) else 0.0
        residuals = -slope * finding.residuals
        return replace(finding, residuals=residuals, spread=replace(found, error=error))

    def _unbounded(self, metric: Metric) -> Finding:
        if metric.clock == "end":
            reason = "some replications had not reached the level by the horizon; lengthen it"
            return self._nothing("short", f"{reason}, or ask for time.cdf")
        reason = f"the value is beyond what the run can hold; {self.output.advice}"
        return self._nothing("short", reason)

    def _nothing(self, trouble: str, reason: str) -> Finding:
        found = self._exactly(math.nan)
        unknown, anything = replace(found.spread, error=math.nan), intervals.Fixed(0.0, math.inf)
        return Finding(math.nan, found.residuals, unknown, anything, trouble, reason)

    def _exactly(self, value: float) -> Finding:
        residuals = np.zeros(self.totals.shape[:2])
        return Finding(
            value, residuals, self.output.spread(residuals), intervals.Fixed(value, value)
        )


def _is_counted(metric: Metric) -> bool:
    """Whether each replication gives the metric one observation at most."""
    return metric.clock not in (None, "window")
