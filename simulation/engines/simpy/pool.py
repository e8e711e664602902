"""The rules of a pool: several servers, customers who give up, and a schedule.

The servers are alike and share the model's line. Each rule is a method that moves one server into
its next stage, and names the rule that applies when that stage ends. There is no process for each
server, so 100,000 of them cost little, and a pool can be pickled between two events.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bmapq.simulation.engines.records import (
    ABANDON,
    AWAY,
    BUSY,
    DEPARTURE,
    IDLE,
    PATIENCE_RANK,
    SETUP,
    VACATION,
    WARM,
)
from bmapq.simulation.engines.simpy.schedule import ScheduleFollower
from bmapq.simulation.engines.simpy.timers import Timer, Timers

if TYPE_CHECKING:
    from bmapq.simulation.engines.simpy.model import QueueModel


@dataclass(eq=False, slots=True)
class Customer:
    """It unpacks as a lone server's customers do, into `arrived` and `service`."""

    arrived: float
    service: float | None
    number: int = 0
    deadline: Timer | None = None

    def __getitem__(self, index: int) -> Any:
        return (self.arrived, self.service)[index]


@dataclass(eq=False, slots=True)
class Server:
    stage: int
    customer: Customer | None = None
    end: Timer | None = None


class Pool:
    """The servers of a `QueueModel`. The dicts of servers keep them in the order of their entry."""

    def __init__(self, model: QueueModel) -> None:
        self.model, self.queue, self.draw = model, model.queue, model.draw
        self.timers = Timers(model.experiment.slack)
        self.schedule = ScheduleFollower(self)
        self.warm: dict[Server, None] = {}
        self.setups: dict[Server, None] = {}  # bound to nobody
        self.holding: dict[Server, Customer] = {}  # busy, or setting up for that customer
        self.idle = self.active = self.minimum = 0
        self.admitted = self.abandoned = 0
        self.number = 0  # of the customer whose event is being logged
        self.started = False

    def begin(self) -> None:
        """Carry on in the model's new environment, or else start at time 0."""
        model = self.model
        self.timers.attach(model.env)
        self.schedule.begin()
        if not self.started:
            self.started, self.admitted = True, -len(model.line)
            self.welcome(len(model.line))
            self.place_servers(model.experiment.start_servers)
        self.settle()

    def place_servers(self, starters: int) -> None:
        """So many servers act as if they had just finished a service, and the others rest."""
        idle = self.queue.idle
        for placed in range(self.queue.servers.count):
            server = Server(BUSY)
            stays = self.model.line or idle.keep_alive or self.active < self.minimum
            if placed < starters and stays:
                self.active += 1
                self.after_service(server)
            elif idle.vacation:
                self.active += 1
                self.rest(server)
            else:  # and so do all the others
                self.idle = self.queue.servers.count - placed
                self.log(IDLE, BUSY, self.idle - 1)
                return

    # What happens at once, after any event.

    def settle(self, event: object = None) -> None:
        line = self.model.line
        while line and self.warm:
            self.look(next(reversed(self.warm)))
        while self.idle and self.is_needed():
            self.idle -= 1
            self.wake(Server(IDLE))
        if self.queue.servers.setups == "cancel":
            while len(self.setups) > len(line) and self.active > self.minimum:
                self.rest(next(reversed(self.setups)))

    def is_needed(self) -> bool:
        """Whether a resting server should wake."""
        crowd = self.queue.idle.threshold * (1 + len(self.setups))
        return self.active < self.minimum or len(self.model.line) >= crowd

    # The life of a server.

    def wake(self, server: Server) -> None:
        if not self.model.needs_setup():
            self.look(server)
            return
        self.enter(server, SETUP, self.model.setup_time(), self.look)
        if self.queue.servers.setups == "bound" and self.model.line:
            self.take_head(server)
        else:
            self.setups[server] = None

    def look(self, server: Server) -> None:
        """Serve the customer bound to this server, or the head of the line, or else be warm."""
        others = self.active - (server.stage <= WARM)
        if server.customer or self.model.line:
            self.serve(server, server.customer or self.take_head(server))
        elif self.queue.idle.keep_alive:
            self.enter(server, WARM, self.draw.duration(self.queue.idle.keep_alive), self.expire)
        elif others < self.minimum:
            self.enter(server, WARM)
        else:
            self.rest(server)

    def serve(self, server: Server, customer: Customer) -> None:
        model, service = self.model, customer.service
        self.enter(server, BUSY)
        if service is None:
            service = model.service_time()
        else:
            model.backlog = max(model.backlog - service, 0.0)
        self.hold(server, service, self.finish)

    def finish(self, server: Server) -> None:
        customer = self.holding[server]
        self.log(DEPARTURE, BUSY, customer.arrived, customer)
        del self.holding[server]
        server.customer = None
        self.model.departures += 1
        self.leave(customer)
        self.after_service(server)

    def after_service(self, server: Server) -> None:
        vacation = self.model.vacation_after(self.model.level) if self.model.line else None
        if vacation and self.draw.coin(vacation.probability):
            self.enter(server, VACATION, self.draw.duration(vacation.length), self.look)
        else:
            self.look(server)

    def expire(self, server: Server) -> None:
        """The keep-alive has run out. The server stays warm if the minimum holds it."""
        if self.active > self.minimum:
            self.rest(server)

    def rest(self, server: Server) -> None:
        if vacation := self.queue.idle.vacation:
            self.enter(server, AWAY, self.draw.duration(vacation), self.come_back)
        else:
            self.enter(server, IDLE)

    def come_back(self, server: Server) -> None:
        """An idle vacation has ended."""
        if self.is_needed():
            self.wake(server)
        elif self.queue.idle.policy == "multiple-vacations":
            self.rest(server)
        else:
            self.enter(server, IDLE)

    def set_minimum(self, minimum: int) -> None:
        """When the minimum falls, the servers that it held warm start their keep-alives anew."""
        law = self.queue.idle.keep_alive
        for server in self.warm if minimum < self.minimum else ():
            if server.end is None:
                self.hold(server, self.draw.duration(law) if law else 0.0, self.expire)
        self.minimum = minimum

    # The life of a customer.

    def welcome(self, count: int) -> None:
        """So many have joined the end of the line. Each draws its patience."""
        line, patience = self.model.line, self.queue.patience
        for place in range(-count, 0):
            self.admitted += 1
            line[place] = customer = Customer(*line[place], self.admitted)  # type: ignore
            if patience:
                length = self.draw.duration(patience)
                customer.deadline = self.timers.set(length, PATIENCE_RANK, self.give_up, customer)
        if count and (self.warm or self.idle):  # once a subclass's `arrive` has had its say
            self.model.env.timeout(0).callbacks.append(self.settle)

    def take_head(self, server: Server) -> Customer:
        head: Any = self.model.line.popleft()
        customer = head if isinstance(head, Customer) else Customer(*head)
        self.timers.cancel(customer.deadline)
        server.customer = self.holding[server] = customer
        return customer

    def give_up(self, customer: Any) -> None:
        try:
            place = self.model.line.index(customer)
        except ValueError:  # a subclass has taken it out of the line
            return
        self.log(ABANDON, BUSY, customer.arrived, customer)
        del self.model.line[place]
        self.model.backlog = max(self.model.backlog - (customer.service or 0.0), 0.0)
        self.abandoned += 1
        self.leave(customer)
        self.settle()

    def leave(self, customer: Customer) -> None:
        model = self.model
        model.level -= 1
        if not model.level:
            model.backlog = 0.0
        if self.queue.arrival_levels and not model.recording:
            model.follow_level()

    # The books.

    def enter(
        self,
        server: Server,
        stage: int,
        length: float = math.inf,
        then: Callable[[Server], None] | None = None,
    ) -> None:
        """Move the server into a stage, at whose end, if it has one, the rule `then` applies."""
        customer = server.customer if stage == BUSY else None
        self.log(stage, server.stage, customer.arrived if customer else 0.0, customer)
        self.timers.cancel(server.end)
        self.warm.pop(server, None)
        self.setups.pop(server, None)
        self.active += (stage <= WARM) - (server.stage <= WARM)
        self.idle += stage == IDLE
        server.stage, server.end, self.model.state = stage, None, stage
        if stage == WARM:
            self.warm[server] = None
        if then:
            self.hold(server, length, then)

    def hold(self, server: Server, length: float, then: Callable[[Server], None]) -> None:
        server.end = self.timers.set(length, server.stage, self.end_stage, (server, then))

    def end_stage(self, subject: tuple[Server, Callable[[Server], None]]) -> None:
        server, rule = subject
        server.end = None
        rule(server)
        self.settle()

    def log(self, kind: int, before: int, value: float, customer: Customer | None = None) -> None:
        self.model.state, self.number = before, customer.number if customer else 0
        self.model.record(kind, value)

    def work_in_service(self, time: float) -> float:
        return sum(s.end.when - time for s in self.holding if s.stage == BUSY and s.end)

    def present(self) -> Iterator[Any]:
        yield from self.holding.values()
        yield from self.model.line

    def detach(self) -> None:
        """Leave the environment, whose present time becomes time 0."""
        for customer in self.holding.values():
            customer.arrived -= self.model.now
        self.timers.detach()
