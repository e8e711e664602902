"""bmapq's arrival processes and servers as parts of a SimPy model of your own."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from bmapq.model import Arrivals, Deterministic, InputError, Queue, Schedule, checks
from bmapq.simulation import arguments
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment, Horizon
from bmapq.simulation.engines.simpy.draws import Draws
from bmapq.simulation.engines.simpy.model import Process, QueueModel


def start_arrivals(
    env: simpy.Environment,
    arrivals: Arrivals,
    customer: Callable[[], Any],
    *,
    schedule: Schedule | None = None,
    seed: int | None = None,
) -> None:
    """From now on, call `customer()` for each customer that an arrival process brings.

    Parameters
    ----------
    env : simpy.Environment
    arrivals : Arrivals
        It starts in its stationary phase. A batch makes several calls at one instant.
    customer : callable
        If it returns a generator, that is started as a process.
    schedule : Schedule, optional
        Its factors multiply the rates. Its time 0 is now.
    seed : int, optional

    Examples
    --------
    >>> import bmapq
    >>> env, times = simpy.Environment(), []
    >>> start_arrivals(env, bmapq.Poisson(10.0), lambda: times.append(env.now), seed=1)
    >>> env.run(until=1000)
    >>> round(len(times), -3)
    10000
    """
    if not callable(customer):
        raise InputError("must be a function; pass `customer`, not `customer()`", "customer")
    if isinstance(schedule, Schedule):
        factors = [(row.at, row.factor) for row in schedule.changes if row.factor is not None]
        schedule = Schedule(factors, schedule.period)
    source = _Source(env, Queue(arrivals, Deterministic(1.0), schedule=schedule), seed, purpose=0)
    source.customer = customer


@dataclass(frozen=True)
class Visit:
    """What became of a customer: its `outcome` is "served", "lost" or "abandoned".

    `wait` ends when the service starts or the customer gives up, and `sojourn` when it leaves.
    """

    outcome: str
    wait: float
    sojourn: float
    cold_start: bool = False


class Station:
    """A queue's line and servers, with all their rules, for customers that you send.

    Parameters
    ----------
    env : simpy.Environment
        The queue's time 0 is now.
    queue : Queue
        Its arrival process and its schedule's factors are not used.
    seed : int, optional

    Examples
    --------
    >>> import bmapq
    >>> env = simpy.Environment()
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Deterministic(1), setup=bmapq.Deterministic(2))
    >>> env.run(until=Station(env, queue).visit())
    Visit(outcome='served', wait=2.0, sojourn=3.0, cold_start=True)
    """

    def __init__(self, env: simpy.Environment, queue: Queue, *, seed: int | None = None) -> None:
        arguments.check_queue(queue)
        if queue.start.steady:
            raise InputError("a steady start needs the queue's own arrivals; remove it", "start")
        self._model = _Servers(env, queue, seed)

    @property
    def customers(self) -> int:
        """How many are present, those in service included."""
        return self._model.level

    @property
    def active_servers(self) -> int:
        """How many are busy, warm, setting up, or on a vacation after a service."""
        return self._model.pool.active if self._model.pool else 0

    def visit(self, service: float | None = None) -> simpy.Event:
        """Send a customer in. The event fires when it leaves, with a `Visit` as its value.

        Its `service` time is drawn from the queue's law, unless it is given.
        """
        given = None if service is None else [checks.time("service", service, checks.non_negative)]
        return self._model.visit(given)


class _Embedded(QueueModel):
    """A model in somebody else's environment, which keeps no log."""

    def __init__(
        self, env: simpy.Environment, queue: Queue, seed: int | None, purpose: int
    ) -> None:
        if not isinstance(env, simpy.Environment):
            raise InputError(f"must be a simpy.Environment, not a {type(env).__name__}", "env")
        # Following customers takes the rules of a pool, which hold for one server too.
        experiment = Experiment(queue, Horizon(follow=True))
        sequence = np.random.SeedSequence(arguments.check_seed(seed), spawn_key=(purpose,))
        super().__init__(experiment, Draws(queue, sequence))
        self.env, self.has_pool = env, True
        self.draw.open()
        self._start(
            [(env.now, None)] * experiment.start_level, self.draw.phase(experiment.start_phase)
        )

    def record(self, kind: int, value: float) -> None:
        """Nothing is kept."""


class _Source(_Embedded):
    customer: Callable[[], Any]

    def arrive(self, batch: int, services: list[float] | None = None) -> None:
        for _ in range(batch):
            if isinstance(process := self.customer(), Generator):
                self.env.process(process)


class _Servers(_Embedded):
    def __init__(self, env: simpy.Environment, queue: Queue, seed: int | None) -> None:
        self.visits: dict[int, simpy.Event] = {}
        self.starts: dict[int, tuple[float, bool]] = {}
        super().__init__(env, queue, seed, purpose=1)

    def feed(self) -> Process:
        yield from ()

    def redraw_arrival(self) -> None:
        """There is no arrival process."""

    def visit(self, services: list[float] | None) -> simpy.Event:
        assert self.pool
        event, before = self.env.event(), self.pool.admitted
        self.arrive(1, services)
        if self.pool.admitted == before:
            return event.succeed(Visit("lost", 0.0, 0.0))
        self.visits[self.pool.admitted] = event
        return event

    def record(self, kind: int, value: float) -> None:
        """Tell each customer what became of it."""
        number, time = self.pool.number if self.pool else 0, float(self.now - value)
        if number not in self.visits:
            return
        if kind == records.BUSY:
            self.starts[number] = time, self.state == records.SETUP
        elif kind == records.DEPARTURE:
            wait, cold = self.starts.pop(number)
            self.visits.pop(number).succeed(Visit("served", wait, time, cold))
        elif kind == records.ABANDON:
            self.visits.pop(number).succeed(Visit("abandoned", time, time))
