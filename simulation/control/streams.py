"""Running streams side by side, and keeping their totals in a bounded number of slices."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bmapq.jobs import run_jobs
from bmapq.model import NoAnswerError
from bmapq.simulation.analysis.layout import Layout
from bmapq.simulation.analysis.reading import Reader
from bmapq.simulation.engines.experiment import Engine, Experiment, Stream

LONGEST_STALL = 15.0  # seconds, at the nominal speed, to wait for an event that may never come
WORTH_SHARING = {"compiled": 0.02, "simpy": 1.0}  # seconds of work that repay starting workers


class Watch:
    """Lets the caller follow and cancel the jobs of its own process. Copies do nothing."""

    def __init__(self, report: Callable[[int], object] | None = None) -> None:
        self.report = report
        self.cancelled = False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Watch, ()


class StallCheck:
    """Refuses to go on once a stream has long been getting nowhere."""

    def __init__(self, engine: Engine, experiment: Experiment) -> None:
        horizon = experiment.horizon
        self.by_departures = horizon is None or bool(horizon.departures or horizon.arrivals)
        self.by_departures |= bool(horizon and horizon.follow)
        unbounded = horizon and horizon.until == math.inf and not experiment.recording
        self.limit = LONGEST_STALL * engine.speed if self.by_departures or unbounded else math.inf
        if experiment.timetable.period or (horizon and (horizon.follow or experiment.lead_in)):
            self.limit += 4 * experiment.span  # a lull in the schedule is no standstill
        self.reached = self.since = 0

    def check(self, stream: Stream) -> None:
        reached = stream.departures + stream.done if self.by_departures else stream.done
        if reached > self.reached:
            self.reached, self.since = reached, stream.steps
        elif stream.steps - self.since > self.limit:
            what, advice = (
                ("nobody left", "the departure or arrival asked for may never happen")
                if self.by_departures
                else ("the level was not reached", "give a horizon, and ask for time.cdf")
            )
            raise NoAnswerError(f"{what} in {self.limit:,.0f} events, which is the limit; {advice}")


@dataclass
class _Job:
    stream: Stream
    reader: Reader
    stall: StallCheck
    watch: Watch = field(init=False)
    ends: np.ndarray = field(init=False)


def _advance(job: _Job) -> _Job:
    stream, watch, goal = job.stream, job.watch, int(job.ends[-1])
    job.reader.begin(job.ends)
    while stream.done < goal and not watch.cancelled:
        before = stream.steps
        log = stream.advance(goal)
        job.reader.read(log, stream.done)
        job.stall.check(stream)
        if watch.report:
            watch.report(stream.steps - before)
    stream.park()
    return job


@dataclass(frozen=True)
class Workers:
    """Where the jobs run."""

    jobs: int | None = None
    scheduler: str | None = None


class Collection:
    """Streams that grow in step. `totals[stream, slice]` is a row of the layout.

    Their units are customers who left, periods or replications. A stream keeps
    from `slices` to twice as many slices, of equal length; neighbours merge when there are more.
    """

    def __init__(
        self,
        engine: Engine,
        experiment: Experiment,
        layout: Layout,
        streams: list[Stream],
        slices: int,
    ) -> None:
        self.engine, self.layout, self.slices = engine, layout, slices
        self.jobs = [
            _Job(stream, Reader(layout, experiment), StallCheck(engine, experiment))
            for stream in streams
        ]
        self.totals = np.zeros((len(streams), 0, layout.width))
        self.length = 0

    @property
    def done(self) -> int:
        return sum(job.stream.done for job in self.jobs)

    @property
    def departures(self) -> int:
        return sum(job.stream.departures for job in self.jobs)

    @property
    def steps(self) -> int:
        return sum(job.stream.steps for job in self.jobs)

    def run_exactly(self, units: int, seconds: float, workers: Workers, watch: Watch) -> None:
        """Run once, for `units` in all, which take about `seconds` at the nominal speed."""
        count = len(self.jobs)
        slices = min(self.slices, units // count)
        shares = units // count + (np.arange(count) < units % count)
        ends = [share * np.arange(1, slices + 1) // slices for share in shares]
        self.totals = self._run(ends, seconds, workers, watch)

    def plan(self, units: float, most: float) -> tuple[int, int]:
        """The count and length of a stream's slices that cover `units` in all, within `most`."""
        share = min(units, most) / len(self.jobs)
        length = self.length or max(1, int(share / self.slices))
        while share > 2 * self.slices * length:
            length *= 2
        return min(math.ceil(share / length), int(most / len(self.jobs) / length)), length

    def grow(self, count: int, length: int, seconds: float, workers: Workers, watch: Watch) -> None:
        """Carry on until each stream has `count` slices of this `length`."""
        first = self.jobs[0].stream.done // length
        ends = length * np.arange(first + 1, count + 1)
        totals = np.zeros((len(self.jobs), count, self.layout.width))
        totals[:, first:] = self._run([ends] * len(self.jobs), seconds, workers, watch)
        if self.length:
            starts = np.arange(0, self.totals.shape[1], length // self.length)
            totals[:, : len(starts)] += np.add.reduceat(self.totals, starts, axis=1)
        self.totals, self.length = totals, length

    def _run(
        self, ends: list[np.ndarray], seconds: float, workers: Workers, watch: Watch
    ) -> np.ndarray:
        for job, job_ends in zip(self.jobs, ends, strict=True):
            job.ends, job.watch = job_ends, watch
        before = [job.stream.steps for job in self.jobs]
        results = run_jobs(
            _advance,
            list(self.jobs),
            jobs=workers.jobs if seconds > WORTH_SHARING[self.engine.name] else 1,
            scheduler=workers.scheduler,
            threads=self.engine.name == "compiled",
        )
        try:
            with contextlib.closing(results):
                for index, job in enumerate(results):
                    if watch.report and job.watch is not watch:
                        watch.report(job.stream.steps - before[index])
                    self.jobs[index] = job
        except BaseException:
            watch.cancelled = True
            raise
        return np.stack([job.reader.totals for job in self.jobs])
