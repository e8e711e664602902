"""The queue as a SimPy model: the readable statement of its rules.

Two processes share a waiting line, the arrivals and the server. Each rule is a small method, so a
subclass can change one, and be simulated by passing it as `engine=`.
"""

import struct
from collections import deque
from collections.abc import Generator
from typing import Any

import simpy

from bmapq.model import Queue, Vacation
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

Process = Generator[simpy.Event, Any, None]
Customer = tuple[float, float | None]
"""When a customer arrived, and its service time if that was settled on admission."""

RECORD_FIELDS = {"time": "d", "value": "d", "work": "d", "level": "i", "server": "h", "kind": "h"}
pack_record = struct.Struct("".join(RECORD_FIELDS.values())).pack


class QueueModel:
    """One server and its line. `level` counts the customer in service; `line` does not.

    `draw.duration(law)` draws from any law, and `draw.coin(probability)` tosses a coin.
    """

    def __init__(self, experiment: Experiment, draw: Draws) -> None:
        self.queue: Queue = experiment.queue
        self.draw = draw
        self.recording = experiment.recording
        self.follows_work = experiment.workload
        self.records = bytearray()
        self.departures = 0
        self.last_departure = -1

    def begin(self, line: list[Customer], phase: int) -> None:
        """Start a new clock at a departure that leaves `line` behind."""
        self.env = simpy.Environment()
        self.now = 0.0
        self.line = deque(line)
        self.level = len(line)
        self.phase = phase
        self.moves = self.draw.moves(self.queue.arrivals_at(self.level))
        self.state = BUSY
        self.backlog = sum(service or 0.0 for _, service in line)
        self.service_ends = 0.0
        self.alarm: simpy.Event | None = None
        self.alarm_level = 1
        self.server = self.env.process(self.work())
        self.source = self.env.process(
            self.replay(self.recording) if self.recording else self.feed()
        )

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
        """The vacation that may follow a departure that leaves `level` customers."""
        return self.queue.vacation_at(level)

    def needs_setup(self) -> bool:
        """Whether the server, waking now, must first set up."""
        return self.queue.setup is not None and self.draw.coin(self.queue.setup.probability)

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
                yield self.env.event() if gap is None else timeout(gap)
            except simpy.Interrupt:
                continue
            self.phase = phase
            if batch:
                self.arrive(batch)
                if queue.arrival_levels:
                    self.moves = self.draw.moves(queue.arrivals_at(self.level))

    def replay(self, recording: Recording) -> Process:
        """Recorded arrivals. One that coincides with the server's event comes after it."""
        env, slack, first = self.env, recording.slack, 0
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
        admitted = self.admitted(batch)
        self.record(ARRIVAL, admitted)
        if services is None and not self.follows_work:
            self.line.extend(((self.now, None),) * admitted)
        else:
            services = (services or [self.service_time() for _ in range(admitted)])[:admitted]
            self.line.extend((self.now, service) for service in services)
            self.backlog += sum(services)
        self.level += admitted
        if admitted < batch:
            self.record(LOSS, batch - admitted)
        if self.alarm is not None and self.level >= self.alarm_level:
            self.alarm.succeed()
            self.alarm = None

    # The server.

    def work(self) -> Process:
        """Each turn of the loop starts at a departure, and ends at the next."""
        timeout, queue = self.env.timeout, self.queue
        while self.departures != self.last_departure:
            if not self.level:
                yield from self.rest()
            elif queue.vacations:
                vacation = self.vacation_after(self.level)
                if vacation and self.draw.coin(vacation.probability):
                    self.enter(VACATION)
                    yield timeout(self.draw.duration(vacation.length))

            arrived, service = self.line.popleft()
            self.record(BUSY, arrived)
            self.state = BUSY
            if service is None:
                service = self.service_time()
            else:
                self.backlog = self.backlog - service if self.line else 0.0
            self.service_ends = self.now + service
            yield timeout(service)

            self.record(DEPARTURE, arrived)
            self.level -= 1
            self.departures += 1
            if queue.arrival_levels and not self.recording:
                self.follow_level()

    def follow_level(self) -> None:
        moves = self.draw.moves(self.queue.arrivals_at(self.level))
        if moves is not self.moves:
            self.moves = moves
            self.redraw_arrival()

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

        if self.queue.setup and self.needs_setup():
            self.enter(SETUP)
            yield timeout(duration(self.queue.setup.length))

    def set_alarm(self, level: int) -> simpy.Event:
        """An event that fires when an arrival brings the level up to this."""
        self.alarm, self.alarm_level = self.env.event(), level
        return self.alarm

    # The log, from which every metric is computed.

    def enter(self, state: int) -> None:
        self.record(state, 0.0)
        self.state = state

    def record(self, kind: int, value: float) -> None:
        """Log an event, with the level and the server's state as they were just before it.

        `value` is a number of customers, or when the one who starts service or leaves arrived.
        """
        self.now = now = self.env.now
        work = self.workload(now) if self.follows_work else 0.0
        self.records += pack_record(now, value, work, self.level, self.state, kind)

    def workload(self, time: float) -> float:
        return self.backlog + (max(self.service_ends - time, 0.0) if self.state == BUSY else 0.0)
