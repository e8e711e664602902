"""What an engine is asked to simulate, and what is expected of an engine."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bmapq.model import NoAnswerError, Queue
from bmapq.model.schedule import Timetable
from bmapq.simulation.engines.records import NEVER, ROUNDING

MOST_PRESENT = 2**25
MOST_EVENTS = 1e9  # in one replication, or one period


def check_level(level: int) -> None:
    """Each customer present takes memory, so there is a limit to them."""
    if level > MOST_PRESENT:
        raise NoAnswerError(
            f"the level passed {MOST_PRESENT:,}, the most that the simulator holds; "
            "lower the load, the capacity or the horizon"
        )


@dataclass(frozen=True)
class Horizon:
    """When a replication ends: once all of the first four hold, or either of the last two."""

    until: float = 0.0
    departures: int = 0
    arrivals: int = 0
    """So many of those admitted after time 0 have stopped waiting."""
    follow: bool = False
    """Whether everyone who came by `until` must have left."""
    low: int = -1
    high: int = NEVER


@dataclass(frozen=True, eq=False)
class Recording:
    """Arrivals to replay: batch times from 0, their sizes, and perhaps every service time."""

    times: np.ndarray
    sizes: np.ndarray
    services: np.ndarray | None = None

    @property
    def slack(self) -> float:
        """How close an arrival must be to the server's event to count as simultaneous."""
        gaps = np.diff(self.times)
        return float(min(1e-12 * self.times[-1], 1e-3 * gaps.min())) if len(gaps) else 0.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """A queue, and how to run it. Without a horizon there is one endless replication.

    `workload` and `phases` ask for those details in the log. A replication runs for `lead_in`,
    without the schedule, before its time 0. `own_rules` says that a subclass of `QueueModel`
    runs it, so that nothing may be deduced from the queue.
    """

    queue: Queue
    horizon: Horizon | None = None
    recording: Recording | None = None
    workload: bool = False
    phases: bool = False
    lead_in: float = 0.0
    own_rules: bool = False

    @property
    def pooled(self) -> bool:
        """Whether the experiment is beyond the event loop of a single server."""
        return bool(self.queue.pool_features or (self.horizon and self.horizon.follow))

    @property
    def details(self) -> bool:
        """Whether the log's last columns are wanted."""
        numbered = self.pooled and self.horizon is not None and self.horizon.arrivals > 0
        return self.workload or self.phases or numbered

    @property
    def periodic(self) -> bool:
        """Whether the run is endless, and counted in periods of the schedule."""
        return self.horizon is None and self.timetable.period is not None

    @property
    def has_own_services(self) -> bool:
        return self.recording is not None and self.recording.services is not None

    @property
    def _starts_as_given(self) -> bool:
        return self.horizon is not None and not self.lead_in

    @property
    def start_level(self) -> int:
        return self.queue.start.customers if self._starts_as_given and not self.recording else 0

    @property
    def start_phase(self) -> np.ndarray:
        return self.queue.start_phase if self._starts_as_given else self.queue.arrivals.stationary

    @property
    def start_servers(self) -> int:
        """How many servers start as if they had just finished a service."""
        given = self.queue.start.servers if self._starts_as_given else None
        return self.queue.servers.count if given is None else given

    @cached_property
    def timetable(self) -> Timetable:
        """The part of the schedule that counts.

        A trace keeps its own rates, and the long run sees only the end of a schedule with no
        period.
        """
        table = self.queue.timetable
        if self.recording:
            if not table.minimums.any():
                return Timetable.of(None, 0)
            return Timetable(table.times, np.ones(len(table.times)), table.minimums, table.period)
        if self.horizon is None and table.period is None:
            return Timetable(table.times[:1], table.factors[-1:], table.minimums[-1:], None)
        return table

    @cached_property
    def service_scale(self) -> float:
        """The mean service time: the unit of the clock's tolerances."""
        services = self.recording.services if self.recording else None
        return (0.0 if services is None else float(services.mean())) or self.queue.service.mean

    @cached_property
    def slack(self) -> float:
        """How close two events must be to count as simultaneous."""
        of_trace = self.recording.slack if self.recording else 0.0
        return max(of_trace, ROUNDING * self.service_scale) if self.pooled else of_trace

    def scaled_time(self, time: float) -> float:
        """The integral of the schedule's factor from 0 to `time`."""
        table = self.timetable
        periods, rest = divmod(time, table.period) if table.period else (0.0, time)
        lengths = np.diff(np.minimum(table.times, rest), append=rest)
        return periods * (table.period or 0) * table.long_run_factor + lengths @ table.factors

    @property
    def customer_rate(self) -> float:
        """Customers offered per unit time in the long run, by the lowest levels' process."""
        return self.queue.arrivals.mean_rate * self.timetable.long_run_factor

    @property
    def _span_time(self) -> float:
        time = self.horizon.until if self.horizon else self.timetable.period or 0.0
        return time if time < math.inf else 0.0

    @property
    def span(self) -> float:
        """About how many moves and changes one replication to its time takes, or one period."""
        arrivals, table, time = self.queue.arrivals, self.timetable, self._span_time
        moves = float(arrivals.stationary @ -arrivals.matrices[0].diagonal())
        changes = len(table.times) * time / (table.period or math.inf)
        return moves * (self.lead_in + self.scaled_time(time)) + changes

    def check_span(self) -> None:
        """Refuse a replication or a period that takes more events than anyone would wait for."""
        if self.span <= MOST_EVENTS:
            return
        what, advice = "one period of", "shorten it, or scale the pool and its load down"
        if self.horizon:
            what = "one replication to time"
            advice = "ask for an earlier time, or for the steady state"
        raise NoAnswerError(
            f"{what} {self._span_time:g} takes about {self.span:.1g} events, past the limit of "
            f"{MOST_EVENTS:.0g}; {advice}"
        )


class Stream(Protocol):
    """One source of events, with random numbers of its own. It can be pickled once parked."""

    @property
    def done(self) -> int:
        """Replications ended so far; with no horizon, periods if any, or else `departures`."""

    @property
    def departures(self) -> int:
        """Customers who have left so far, served or not, over all replications."""

    @property
    def steps(self) -> int:
        """The work so far: events, with the arrival process's silent moves."""

    def advance(self, goal: int) -> np.record:
        """The next stretch of the event log, valid until this thread's next call.

        It takes milliseconds, and goes no further than to where `done` reaches `goal`.
        """

    def park(self) -> None:
        """Prepare to be put aside, having reached a goal."""


class Engine(Protocol):
    """An experiment made ready for one of the engines."""

    name: str
    speed: float
    """A rough number of customers a second, for sizing runs. It is a constant, not measured."""

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> Stream:
        """A new stream whose replications start with this many customers."""
