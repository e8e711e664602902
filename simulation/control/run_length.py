"""How long to run: for a length given, or in growing stages until precise enough."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model import InputError, Metric
from bmapq.simulation.analysis.estimators import Estimators
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.control.pilot import run_pilot
from bmapq.simulation.control.streams import Collection, Watch, Workers
from bmapq.simulation.engines.experiment import Engine, Experiment, Stream

STREAMS = 16
SLICES = 512  # of a stationary run, at least; of replications, a quarter of that
MOST_TOTALS = 2**26
SHORTEST_STREAM = 50_000
BUDGETS = {"compiled": 2 * 10**8, "simpy": 10**6}
FIRST_LOOKS = {"compiled": 2**17, "simpy": 2**14}
FIRST_REPLICATIONS = 1024
ORDINARY_EFFORT = 10  # a departure dearer than this many plain ones counts for more in the budget
# A skewed estimator's interval is narrowest when it is wrong, so stopping early would favour that.
STOPPING_SKEWNESS, STOPPING_CORRELATION = 0.15, 0.25
LEAST_GROWTH, MOST_GROWTH, MARGIN = 1.15, 8.0, 1.1


@dataclass(frozen=True)
class Options:
    """The checked arguments that every kind of simulation takes."""

    seed: int
    confidence: float
    precision: float
    budget: int | None
    workers: Workers
    progress: bool


class Part:
    """The stationary metrics of a run, or its transient ones, or those of a replay."""

    def __init__(
        self,
        engine: Engine,
        experiment: Experiment,
        metrics: Sequence[Metric],
        options: Options,
        *,
        customers: int | None = None,
        replications: int | None = None,
        repeatable: bool = False,
    ) -> None:
        self.engine, self.experiment, self.options = engine, experiment, options
        self.metrics, self.repeatable = metrics, repeatable
        self.replicated = experiment.horizon is not None
        self.units = replications if self.replicated else customers
        first_look = FIRST_LOOKS[engine.name]
        if experiment.recording:
            glance = 1
        elif self.replicated:
            glance = min(max((self.units or first_look) // 16, 100), 2000)
        else:
            glance = min(max((self.units or 4 * first_look) // 8, 100), first_look)
        pilot = run_pilot(engine, experiment, self._stream(0), metrics, glance)
        self.layout = pilot.layout
        self.effort = pilot.effort
        if self.replicated:
            self.effort += len(self.layout.keys) / 4
            if self.units is None and customers:
                self.units = max(2, round(customers / pilot.effort))
        dearness = self.effort if self.replicated else max(1, self.effort / ORDINARY_EFFORT)
        self.most = (options.budget or BUDGETS[engine.name]) / dearness
        self.first = min(FIRST_REPLICATIONS if self.replicated else math.inf, first_look / dearness)

        streams = self._stream_count(None if self.replicated else replications)
        slices = math.ceil(SLICES / 4 / streams) if self.replicated else max(32, SLICES // streams)
        least = streams * (2 if experiment.recording else slices)
        self.most = max(self.most, min(least, streams * 4))
        self.first = min(max(self.first, least), self.most)
        if 2 * slices * streams * self.layout.width > MOST_TOTALS:
            raise InputError("need more memory than one run may take; ask for fewer", "metrics")
        sources = [self._stream(index + 1) for index in range(streams)]
        self.collection = Collection(engine, experiment, self.layout, sources, slices)
        self.stopped = "replications" if self.replicated else "customers"

    def start(self) -> None:
        """Run for the length given, or else up to the first look."""
        if self.units is None:
            self._grow_to(self.first)
            return
        with self._watching(self.units) as watch:
            seconds = self._seconds(self.units)
            self.collection.run_exactly(self.units, seconds, self.options.workers, watch)
        self._look()

    def grow(self, factor: float) -> bool:
        """Run on, as the stopping rule's `factor` asks; False if it is met or the budget spent."""
        if self.units is not None:
            return False
        self.stopped = "precision" if factor <= 1 else "budget"
        step = min(max(MARGIN * factor, LEAST_GROWTH), MOST_GROWTH) if factor > 1 else MOST_GROWTH
        return not factor <= 1 and self._grow_to(step * self.collection.done)

    def _grow_to(self, units: float) -> bool:
        collection = self.collection
        count, length = collection.plan(units, self.most)
        more = count * length * len(collection.jobs) - collection.done
        if more <= 0:
            return False
        with self._watching(collection.done + more) as watch:
            collection.grow(count, length, self._seconds(more), self.options.workers, watch)
        self._look()
        return True

    def _look(self) -> None:
        totals, done = self.collection.totals, self.collection.done
        self.estimators = Estimators(
            self.experiment, self.layout, totals, done, repeatable=self.repeatable
        )

    def _seconds(self, units: int) -> float:
        return units * self.effort / self.engine.speed

    def _stream_count(self, asked: int | None) -> int:
        if self.replicated:
            return min(STREAMS, self.units or STREAMS)
        affordable = int(self.units or self.most) // SHORTEST_STREAM
        return asked or min(STREAMS, 1 << max(affordable.bit_length() - 1, 1))

    def _stream(self, number: int) -> Stream:
        """Stream 0 is the pilot's. In an overloaded buffer every other stream starts full."""
        queue = self.experiment.queue
        level = 0 if self.experiment.recording else queue.start.customers
        if not self.replicated:
            level = int(Support(queue).top) if number % 2 == 0 and queue.load >= 1 else 0
        seed = np.random.SeedSequence(self.options.seed, spawn_key=(self.replicated, number))
        return self.engine.stream(seed, level)

    @contextlib.contextmanager
    def _watching(self, total: int) -> Iterator[Watch]:
        if not self.options.progress:
            yield Watch()
            return
        from tqdm import tqdm

        with tqdm(
            total=total,
            initial=self.collection.done,
            unit=" replications" if self.replicated else " customers",
            unit_scale=True,
            leave=False,
            delay=0.2,
            file=sys.stderr,
        ) as bar:
            yield Watch(bar.update)


def shortfall(part: Part, targets: Sequence[Metric]) -> float:
    """The factor by which a part must grow for its half-widths to be within the precision.

    A transient metric is held to the precision times the largest value along its curve.
    """
    estimators, options = part.estimators, part.options
    estimates = {metric: estimators.estimate(metric, options.confidence) for metric in targets}
    sizes: dict[tuple[object, ...], float] = {}
    for metric, estimate in estimates.items():
        sizes[_curve(metric)] = max(sizes.get(_curve(metric), 0.0), estimate.estimate)
    factor = 0.0
    for metric, estimate in estimates.items():
        half_width, allowed = (estimate.high - estimate.low) / 2, sizes[_curve(metric)]
        if metric.clock == "end" and math.isnan(estimate.estimate):
            continue  # cut off by the horizon, which more replications do not mend
        if half_width:
            allowed *= options.precision
            factor = max(factor, min(half_width / allowed, 1e6) ** 2 if allowed else math.inf)
        factor = max(
            factor, (estimators.finding(metric).expected_skewness / STOPPING_SKEWNESS) ** 2
        )
        if estimate.trouble == "short" or (estimators.memory or 0) > STOPPING_CORRELATION:
            factor = max(factor, 3.0)
    return factor


def _curve(metric: Metric) -> tuple[object, ...]:
    return metric.quantity, metric.statistic, metric.argument, metric.clock


def run_parts(parts: Sequence[Part], factor: Callable[[Part], float]) -> None:
    """Start every part, then grow each for as long as `factor` says that it must."""
    for part in parts:
        part.start()
    growing = [part for part in parts if part.units is None]
    while growing:
        factors = [factor(part) for part in growing]
        growing = [part for part, by in zip(growing, factors, strict=True) if part.grow(by)]
