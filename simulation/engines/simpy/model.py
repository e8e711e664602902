"""The queue as a SimPy model: the readable statement of its rules.

Two processes share a waiting line, the arrivals and the server. For several servers, patience or a
schedule, a `Pool` takes the server's place. Each rule is a small method, so a subclass can change
one, and be simulated by passing it as `engine=`.
"""

import struct
import warnings
from collections import deque
from collections.abc import Generator
from typing import Any

import simpy

from bmapq.model import BmapqWarning, Queue, Vacation
from bmapq.simulation.engines.experiment import Experiment, Recording
from bmapq.simulation.engines.records import (
    ARRIVAL,
    AWAY,
    BUSY,
    DEPARTURE,
    IDLE,
    LOSS,
    SETUP,
    VACATION,
    WARM,
)
from bmapq.simulation.engines.simpy.draws import Draws
from bmapq.simulation.engines.simpy.pool import Pool

Process = Generator[simpy.Event, Any, None]
Customer = tuple[float, float | None]
"""When a customer arrived, and its service time if that was settled on admission."""

RECORD_FIELDS = {"time": "d", "value": "d", "level": "i", "server": "h", "kind": "h"}
DETAIL_FIELDS = {"work": "d", "phase": "q", "number": "q"}
pack_record = struct.Struct("".join(RECORD_FIELDS.values())).pack
pack_details = struct.Struct("".join(DETAIL_FIELDS.values())).pack


class QueueModel:
    """A queue in SimPy, whose rules a subclass can change.

    The rules are the methods `admitted`, `service_time`, `vacation_after`, `needs_setup`,
    `redraw_arrival` and `arrive`. They hold for one server and for pools. The processes `work` and
    `rest` are those of a lone server.

    Attributes
    ----------
    queue : Queue
    level : int
        The customers present, those in service included.
    line : deque
        Those who wait, each as its time of arrival and its service time, if that is settled.
    now : float
        The time on `env`, the model's `simpy.Environment`.
    draw
        `draw.duration(law)` draws from any law, and `draw.coin(probability)` tosses a coin.

    Examples
    --------
    >>> import bmapq
    >>> class Balking(QueueModel):
    ...     def admitted(self, batch):
    ...         return batch if self.draw.coin(1 / (self.level + 1)) else 0
    >>> queue = bmapq.Queue(bmapq.Poisson(1.5), bmapq.Exponential(1.0))
    >>> run = bmapq.simulate(queue, "customers.mean", seed=1, customers=20_000, engine=Balking)
    >>> round(run["customers.mean"].estimate, 1)
    1.5
    """

    env: simpy.Environment

    def __init__(self, experiment: Experiment, draw: Draws) -> None:
        self.experiment, self.draw = experiment, draw
        self.queue: Queue = experiment.queue
        self.recording, self.has_pool = experiment.recording, bool(self.queue.pool_features)
        self.follows_work, self.follows_details = experiment.workload, experiment.details
        self.records, self.details = bytearray(), bytearray()
        self.departures = 0
        self.pool: Pool | None = None
        self.last_departure = -1

    @property
    def now(self) -> float:
        return self.env.now if getattr(self, "env", None) else 0.0

    @now.setter
    def now(self, time: float) -> None:
        """Only the environment moves the clock."""

    def begin(self, line: list[Customer], phase: int) -> None:
        """Start a new clock, at time 0 or at a departure, with `line` waiting."""
        self.env = simpy.Environment()
        self._start(line, phase)

    def _start(self, line: list[Customer], phase: int) -> None:
        self.line = deque(line)
        self.level = len(line) + (len(self.pool.holding) if self.pool else 0)
        self.phase = self.previous_phase = phase
        self.moves = self.draw.moves(self.queue.arrivals_at(self.level))
        self.factor = 1.0
        self.state = BUSY
        self.backlog = sum(service or 0.0 for _, service in line)
        self.logged = self.service_ends = self.served_arrived = 0.0
        self.alarm: simpy.Event | None = None
        self.alarm_level = 1
        if not self.has_pool:
            self.server = self.env.process(self.work())
        self.source = self.env.process(
            self.replay(self.recording) if self.recording else self.feed()
        )
        if self.has_pool:
            self.pool = self.pool or Pool(self)
            self.pool.begin()

    # The rules.

    def admitted(self, batch: int) -> int:
        """How many of an arriving batch get in."""
        return self.queue.admitted(self.level, batch) if self.queue.buffer else batch

    def service_time(self) -> float:
        """The length of a service that starts now."""
        if self.queue.service_levels:
            return self.draw.duration(self.queue.service_at(max(self.level, 1)))
        return self.draw.service()

    def vacation_after(self, level: int) -> Vacation | None:
        """The vacation that may follow a departure that leaves `level` customers, some waiting."""
        return self.queue.vacation_at(level) if self.queue.vacations else None

    def needs_setup(self) -> bool:
        """Whether a server, waking now, must first set up."""
        return self.queue.setup is not None and self.draw.coin(self.queue.setup.probability)

    def setup_time(self) -> float:
        """The length of a set-up that starts now."""
        if self.queue.setup is None:
            message = "needs_setup asks for a set-up, but the queue has none; it takes no time"
            warnings.warn(message, BmapqWarning, stacklevel=1)
            return 0.0
        return self.draw.duration(self.queue.setup.length)

    def redraw_arrival(self) -> None:
        """The arrival rates have just changed, so the move that was drawn no longer stands."""
        self.source.interrupt()

    # The arrivals.

    def feed(self) -> Process:
        """The arrival process holds each phase for an exponential time, then moves."""
        timeout, queue = self.env.timeout, self.queue
        while True:
            try:
                gap, batch, phase = next(self.moves[self.phase])
                factor = self.factor
                yield self.env.event() if gap is None or not factor else timeout(gap / factor)
            except simpy.Interrupt:
                continue
            self.previous_phase, self.phase = self.phase, phase
            if batch:
                self.arrive(batch)
                if queue.arrival_levels:
                    self.moves = self.draw.moves(queue.arrivals_at(self.level))

    def replay(self, recording: Recording) -> Process:
        """Recorded arrivals. One that coincides with a server's event comes after it."""
        env, slack, first = self.env, self.experiment.slack, 0
        for time, batch in zip(recording.times.tolist(), recording.sizes.tolist(), strict=True):
            yield env.timeout(max(time - env.now, 0.0))
            while env.peek() <= time + slack:
                yield env.timeout(env.peek() - env.now)
            services = recording.services
            self.arrive(
                batch, None if services is None else services[first : first + batch].tolist()
            )
            first += batch

    def arrive(self, batch: int, services: list[float] | None = None) -> None:
        """A batch comes, and those admitted join the line."""
        admitted, now = self.admitted(batch), self.env.now
        self.record(ARRIVAL, admitted)
        if services is None and not self.follows_work:
            self.line.extend(((now, None),) * admitted)
        else:
            services = (services or [self.service_time() for _ in range(admitted)])[:admitted]
            self.line.extend((now, service) for service in services)
            self.backlog += sum(services)
        self.level += admitted
        if admitted < batch:
            self.record(LOSS, batch - admitted)
        if self.pool:
            self.pool.welcome(admitted)
        elif self.alarm is not None and self.level >= self.alarm_level:
            self.alarm.succeed()
            self.alarm = None

    def follow_level(self) -> None:
        """Someone has left, and the arrival process may depend on the level."""
        moves = self.draw.moves(self.queue.arrivals_at(self.level))
        if moves is not self.moves:
            self.moves = moves
            self.redraw_arrival()

    # A lone server.

    def work(self) -> Process:
        """Each turn of the loop starts at a departure, and ends at the next."""
        timeout, queue = self.env.timeout, self.queue
        may_pause = queue.vacations or self.experiment.own_rules
        while self.departures != self.last_departure:
            if not self.level:
                yield from self.rest()
            elif may_pause:
                vacation = self.vacation_after(self.level)
                if vacation and self.draw.coin(vacation.probability):
                    self.enter(VACATION)
                    yield timeout(self.draw.duration(vacation.length))

            arrived, service = self.line.popleft()
            self.record(BUSY, arrived)
            self.state, self.served_arrived = BUSY, arrived
            if service is None:
                service = self.service_time()
            else:
                self.backlog = self.backlog - service if self.line else 0.0
            self.service_ends = self.logged + service
            yield timeout(service)

            self.record(DEPARTURE, arrived)
            self.level -= 1
            self.departures += 1
            if queue.arrival_levels and not self.recording:
                self.follow_level()

    def rest(self) -> Process:
        """From a departure that leaves nobody until the next service can start."""
        idle, timeout, duration = self.queue.idle, self.env.timeout, self.draw.duration
        if idle.keep_alive:
            self.enter(WARM)
            yield timeout(duration(idle.keep_alive)) | self.set_alarm(1)
            self.alarm = None
            if self.level:
                return

        while idle.vacation:
            self.enter(AWAY)
            yield timeout(duration(idle.vacation))
            if self.level >= idle.threshold or idle.policy == "single-vacation":
                break
        if self.level < idle.threshold:
            self.enter(IDLE)
            yield self.set_alarm(idle.threshold)

        if self.needs_setup():
            self.enter(SETUP)
            yield timeout(self.setup_time())

    def set_alarm(self, level: int) -> simpy.Event:
        """An event that fires when an arrival brings the level up to this."""
        self.alarm, self.alarm_level = self.env.event(), level
        return self.alarm

    # The log, from which every metric is computed.

    def enter(self, state: int) -> None:
        self.record(state, 0.0)
        self.state = state

    def record(self, kind: int, value: float) -> None:
        """Log an event, with the level and its server's state as they were just before it.

        `value` is a number of customers, or when the customer concerned arrived.
        """
        self.logged = now = self.env.now
        self.records += pack_record(now, value, self.level, self.state, kind)
        if self.follows_details:
            phase = self.previous_phase if kind == ARRIVAL else self.phase
            number = self.pool.number if self.pool else 0
            self.details += pack_details(self.workload(now), phase, number)

    def workload(self, time: float) -> float:
        """The unfinished work at this time, if no event comes before it."""
        in_service = self.pool.work_in_service(time) if self.pool else self.service_ends - time
        return self.backlog + (max(in_service, 0.0) if self.pool or self.state == BUSY else 0.0)
