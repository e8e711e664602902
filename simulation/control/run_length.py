"""How long to run: for a length given, or in growing stages until precise enough."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model import InputError, Metric
from bmapq.progress import task
from bmapq.simulation.analysis import time_scales
from bmapq.simulation.analysis.estimators import Estimators
from bmapq.simulation.analysis.output import Output
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.control.pilot import STEPS_PER_CUSTOMER, run_pilot
from bmapq.simulation.control.streams import Collection, Watch, Workers
from bmapq.simulation.engines.experiment import Engine, Experiment, Stream

STREAMS = 16
SLICES = 512  # of a stationary run, at least; of replications, a quarter of that
MOST_TOTALS = 2**26
SHORTEST_STREAM = 50_000  # customers; a pool's also lasts so many warm-ups, or periods:
SHORTEST_IN_WARMUPS, SHORTEST_IN_PERIODS = 50, 32
UNSETTLED_SHARE = 0.01  # of a stage's length, over the root of the servers, that outlasts a warm-up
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


class Part:
    """The stationary metrics of a run, or its transient ones, or those of a replay.

    Its length is in units: replications, or else periods of the schedule, or else customers.
    `units` is the length if that is given. If not, the part grows from `first` up to `most`.
    """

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
        self.stopped = "replications" if self.replicated else "customers"
        self.settling = self._settling_time()
        self.units = replications if self.replicated else customers and self._units_of(customers)
        pilot = run_pilot(engine, experiment, self._stream(0), metrics, self._pilot_length())
        self.layout, self.steps_per_unit = pilot.layout, pilot.effort * STEPS_PER_CUSTOMER
        self.effort = pilot.effort + (len(self.layout.keys) / 4 if self.replicated else 0)
        if self.replicated and self.units is None and customers:
            self.units = max(2, round(customers / pilot.effort))
        streams, slices = self._plan(None if self.replicated else replications)
        if 2 * slices * streams * self.layout.width > MOST_TOTALS:
            raise InputError("need more memory than one run may take; ask for fewer", "metrics")
        sources = [self._stream(index + 1) for index in range(streams)]
        self.collection = Collection(engine, experiment, self.layout, sources, slices)

    def _settling_time(self) -> float:
        """The least warm-up of a pool, by its laws."""
        queue = self.experiment.queue
        if self.replicated or queue.servers.count == 1:
            return 0.0
        return 2 * time_scales.settling_time(queue, UNSETTLED_SHARE / queue.servers.count**0.5)

    def _units_of(self, customers: float) -> int:
        """The length of a stationary run with so many customers, in whole periods if it has any."""
        experiment = self.experiment
        if not experiment.periodic:
            return int(customers)
        each = experiment.customer_rate * (experiment.timetable.period or 0)
        return max(4, math.ceil(customers / (each or 1)))

    def _pilot_length(self) -> int:
        experiment, first_look = self.experiment, FIRST_LOOKS[self.engine.name]
        if experiment.recording:
            return 1
        if self.replicated:
            fewest = 16 if experiment.pooled else 100
            return min(max((self.units or first_look) // 16, fewest), 2000)
        longest = max(first_look, 5 * self.settling * experiment.customer_rate)
        if experiment.periodic:
            return max(1, min(self._units_of(4 * longest) // 4, (self.units or 2**62) // 8))
        return int(min(max((self.units or 4 * longest) // 8, 100), longest))

    def _plan(self, asked: int | None) -> tuple[int, int]:
        """Set `first` and `most`, and give the number of streams and the slices of each."""
        experiment, name = self.experiment, self.engine.name
        in_laps = self.replicated or experiment.periodic
        dearness = self.effort if in_laps else max(1, self.effort / ORDINARY_EFFORT)
        most = (self.options.budget or BUDGETS[name]) / dearness
        first = min(
            FIRST_REPLICATIONS if self.replicated else math.inf, FIRST_LOOKS[name] / dearness
        )
        if self.replicated:
            streams = min(STREAMS, self.units or STREAMS)
            slices = math.ceil(SLICES / 4 / streams)
            least = streams * (2 if experiment.recording else slices)
        else:
            streams = asked or self._affordable_streams(int(self.units or most))
            slices = max(32, SLICES // streams)
            least = streams * (SHORTEST_IN_PERIODS // 2 if experiment.periodic else slices)
            self.units = self.units and max(self.units, 2 * streams)
        self.most = max(most, min(least, streams * 4))
        self.first = min(max(first, least), self.most)
        return streams, slices

    def _affordable_streams(self, units: int) -> int:
        """Each stream pays for a warm-up of its own."""
        warmup = self.settling * self.experiment.customer_rate
        shortest = self._units_of(max(SHORTEST_STREAM, SHORTEST_IN_WARMUPS * warmup))
        affordable = units // max(shortest, SHORTEST_IN_PERIODS)
        return min(STREAMS, 1 << max(affordable.bit_length() - 1, 1))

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
        return not factor <= 1 and self._grow_to(step * self.collection.done, factor)

    def _grow_to(self, units: float, factor: float = 1.0) -> bool:
        collection = self.collection
        count, length = collection.plan(units, self.most)
        more = count * length * len(collection.jobs) - collection.done
        if more <= 0:
            return False
        foreseen = min(MARGIN * factor * collection.done, self.most) - collection.done
        with self._watching(max(more, foreseen)) as watch:
            collection.grow(count, length, self._seconds(more), self.options.workers, watch)
        self._look()
        return True

    def _look(self) -> None:
        made = self.collection
        output = Output(
            self.experiment, self.layout, made.totals, made.done, made.departures, self.settling
        )
        self.estimators = Estimators(output, repeatable=self.repeatable)

    def _seconds(self, units: int) -> float:
        return units * self.effort / self.engine.speed

    def _stream(self, number: int) -> Stream:
        """Stream 0 is the pilot's. In an overloaded buffer every other stream starts full."""
        queue, level = self.experiment.queue, self.experiment.start_level
        if not self.replicated and number % 2 == 0 and queue.load >= 1 and not queue.patience:
            top = Support(queue).top
            level = int(top) if top < math.inf else 0
        seed = np.random.SeedSequence(self.options.seed, spawn_key=(self.replicated, number))
        return self.engine.stream(seed, level)

    @contextlib.contextmanager
    def _watching(self, units: float) -> Iterator[Watch]:
        """Progress is counted in steps, because one replication or period may be long."""
        collection = self.collection
        each = collection.steps / collection.done if collection.done else self.steps_per_unit
        with task("simulating", total=units * each) as bar:
            yield Watch(bar.update)


def shortfall(part: Part, targets: Sequence[Metric]) -> float:
    """The factor by which a part must grow for its half-widths to be within the precision.

    A transient metric is held to the precision times the largest value along its curve.
    """
    estimators, options = part.estimators, part.options
    findings = {metric: estimators.finding(metric) for metric in targets}
    sizes: dict[tuple[object, ...], float] = {}
    for metric, found in findings.items():
        sizes[_curve(metric)] = max(sizes.get(_curve(metric), 0.0), found.value)
    factor = 0.0
    for metric, found in findings.items():
        estimate = found.estimate(options.confidence)
        half_width, allowed = (estimate.high - estimate.low) / 2, sizes[_curve(metric)]
        if metric.clock in ("end", "window") and math.isnan(estimate.estimate):
            continue  # cut off by the horizon, or empty, which more replications do not mend
        if half_width:
            allowed *= options.precision
            factor = max(factor, min(half_width / allowed, 1e6) ** 2 if allowed else math.inf)
        if metric.clock is None:
            factor = max(factor, (found.expected_skewness / STOPPING_SKEWNESS) ** 2)
        if found.trouble == "short" or (estimators.output.memory or 0) > STOPPING_CORRELATION:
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
