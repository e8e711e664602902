"""The output of a run as a whole: what is kept of it, and how long its memory is."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmapq.model import Metric
from bmapq.simulation.analysis import batch_means
from bmapq.simulation.analysis.diagnostics import Diagnostics
from bmapq.simulation.analysis.layout import ACTIVE, LEVEL, Channel, Key, Layout
from bmapq.simulation.analysis.pool_support import support_of
from bmapq.simulation.analysis.warmup import Warmup, choose_warmup
from bmapq.simulation.engines.experiment import Experiment

TOO_CORRELATED = 0.5  # between neighbouring slices
MERGING_CORRELATION, FEWEST_SLICES = 0.2, 64
FEWEST_PERIODS = 16


class Output:
    """`totals[stream, slice]`, a row of the layout, without the warm-up.

    Slices of a stationary run follow each other in time, and `memory` is the correlation between
    neighbours. Slices of replications are independent. `units` counts customers, periods or
    replications, and `served` customers. At least `settling` of each stream's time is warm-up.
    """

    def __init__(
        self,
        experiment: Experiment,
        layout: Layout,
        totals: np.ndarray,
        units: int,
        served: int,
        settling: float = 0.0,
    ) -> None:
        self.experiment, self.layout, self.totals, self.units = experiment, layout, totals, units
        self.shape, self.merged = totals.shape[:2], 1
        self.support = support_of(experiment)
        self.diagnostics = Diagnostics(self.support, services_given=experiment.has_own_services)
        self.unit = "replications" if experiment.horizon else "customers"
        self.served = (
            units * int(experiment.recording.sizes.sum()) if experiment.recording else served
        )
        self.warmup: Warmup | None = None
        self.memory: float | None = None
        if experiment.horizon is None:
            self._discard_warmup(served, settling)

    def _discard_warmup(self, served: int, settling: float) -> None:
        watched = (
            [LEVEL, ACTIVE] if self.layout.pooled and ACTIVE in self.layout.channels else [LEVEL]
        )
        curves = [self.sums(key, 1) for key in watched]
        cut, self.warmup = choose_warmup(curves, self.sums(LEVEL, 0), served, settling)
        self.totals = self.totals[:, cut:]
        self.memory = max(map(self._correlation, watched))
        # A pool's slices may be shorter than its memory though the run is many times as long.
        while self.layout.pooled and self.memory > MERGING_CORRELATION:
            streams, slices, width = self.totals.shape
            if streams * (slices // 2) < FEWEST_SLICES or slices < 8:
                break
            self.totals = self.totals[:, slices % 2 :].reshape(streams, -1, 2, width).sum(axis=2)
            self.memory, self.merged = max(map(self._correlation, watched)), 2 * self.merged

    def _correlation(self, key: Key) -> float:
        mean, residuals = self.time_average(key)
        varies = np.abs(residuals).sum() > 1e-12 * mean
        return max(0.0, batch_means.neighbour_correlation(residuals)) if varies else 0.0

    def sums(self, key: Key, order: int) -> np.ndarray:
        return self.layout.channels[key].sums(self.totals, order)

    def time_average(self, key: Key) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            return batch_means.ratio(self.sums(key, 1), self.sums(key, 0))

    def spread(self, residuals: np.ndarray) -> batch_means.Spread:
        found = batch_means.spread(residuals, self.memory)
        if self.layout.pooled or self.layout.pieces:
            return replace(found, clustering=batch_means.BACKLOG_SKEWNESS)
        return found

    @cached_property
    def level(self) -> tuple[float, float]:
        """The mean level, and its standard error."""
        mean, residuals = self.time_average(LEVEL)
        return mean, self.spread(residuals).error

    def draws(self, metric: Metric) -> int:
        """About how many draws of a duration have had a say in the metric."""
        return self.served if metric.clock in (None, "window") else self.units

    def trials(self, channel: Channel) -> float:
        """The number of independent observations of a channel; a low guess, in steady state."""
        weight = float(self.totals[..., channel.column].sum())
        if self.warmup is None:
            of_customers = channel.quantity in ("wait", "sojourn") and self.layout.transient
            return min(self.units, weight) if of_customers else self.units
        if channel.quantity.startswith("busy_period"):
            return min(self._level_looks, weight)
        if self.layout.pooled and (channel.quantity not in ("customers", "sojourn")):
            return min(self._level_looks, self.diagnostics.lingering_looks(self.time))
        return self._level_looks

    @cached_property
    def _level_looks(self) -> float:
        """Half the number of independent looks at the level that would give the run's precision."""
        mean, error = self.level
        variance = self.sums(LEVEL, 2).sum() / self.time - mean**2
        looks = variance / error**2 if error else math.inf
        return max(1.0, min(looks, self.served) / 2)

    @cached_property
    def time(self) -> float:
        return float(self.sums(LEVEL, 0).sum())

    def unsteadiness(self, correlation: float) -> str | None:
        """Why a stationary run is too short for a metric whose slices have this correlation."""
        if self.warmup is None:
            return None
        if self.experiment.periodic and self.units < FEWEST_PERIODS:
            return f"the run has {self.units} periods, and needs {FEWEST_PERIODS}; {self.advice}"
        if self._blind_spot or (self.warmup.settled and correlation <= TOO_CORRELATED):
            return self._blind_spot
        state = "are still correlated" if self.warmup.settled else "have not settled"
        doubt = ", unless the changed rules are unstable" if self.experiment.own_rules else ""
        return f"the run is too short: its batches {state}; {self.advice}{doubt}"

    @cached_property
    def _blind_spot(self) -> str | None:
        diagnostics, time = self.diagnostics, self.time
        return (
            diagnostics.slow_phases(time * self.experiment.timetable.long_run_factor)
            or diagnostics.rare_stage(time, self.served, self.level[1])
            or diagnostics.long_stage(time)
        )

    @property
    def advice(self) -> str:
        return f"simulate more {self.unit}"
