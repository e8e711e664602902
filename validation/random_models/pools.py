"""Random pools, with patience and schedules."""

from __future__ import annotations

import math
from dataclasses import replace

from bmapq import model
from bmapq.model import Arrivals, Law, Queue, default_metrics
from bmapq.validation.random_models.single import Draw, rounded

GENERAL_SHARE = 0.15
"""How often the laws are of any kind. Such a pool needs the SimPy engine, which takes seconds."""


class PoolDraw(Draw):
    """Up to six servers, in any combination of features. Most pools are Markov chains."""

    def arrivals(self) -> Arrivals:
        if self.chance(0.15):
            return model.Bursty(1.0, self.number(1.5, 4), self.number(0.5, 5), 0.1)
        return super().arrivals()

    def phase_type(self, mean: float) -> Law:
        kinds = [
            model.Exponential(mean),
            model.Erlang(2, mean),
            model.Hyperexponential((0.75, 0.25), (rounded(0.6 * mean), rounded(2.2 * mean))),
        ]
        return kinds[self.whole(0, 2)] if self.chance(0.4) else kinds[0]

    def queue(self) -> Queue:
        unit, general = 10.0 ** self.whole(-2, 2), self.chance(GENERAL_SHARE)

        def law(least: float, most: float, memoryless: bool = False) -> Law:
            mean = rounded(unit * self.number(least, most))
            if general:
                return self.law(mean)
            return model.Exponential(mean) if memoryless else self.phase_type(mean)

        def some_levels(probability: float) -> list[int]:
            return self.levels(2) if self.chance(probability) else []

        count = self.whole(1, 6)
        minimum = self.whole(1, count) * self.chance(0.35)
        servers = model.Servers(count, minimum, self.one_of("finish", "cancel", "bound"))
        patience = law(0.5, 5, memoryless=True) if self.chance(0.4) else None
        buffer = None
        if self.chance(0.45):
            buffer = model.Buffer(count + self.whole(0, 10), self.one_of("partial", "complete"))
        room = buffer.capacity if buffer else count + 6
        load = self.generator.uniform(0.3, 1.3 if buffer or patience else 0.7)
        arrivals = model.Scaled(self.arrivals(), rounded(load * count / unit))
        policy = self.one_of("wait", "wait", "wait", "multiple-vacations", "single-vacation")
        idle = model.Idle(
            policy,
            vacation=None if policy == "wait" else law(0.3, 4),
            threshold=min(self.whole(2, 3), room) if self.chance(0.25) else 1,
            keep_alive=law(0.3, 6, memoryless=True) if self.chance(0.55) else None,
        )
        setup = model.Setup(law(0.2, 4, servers.setups == "cancel"), self.probability())
        slower = model.Scaled(arrivals.arrivals, rounded(arrivals.mean_rate * self.number(0.3, 1)))
        queue = Queue(
            arrivals,
            law(1, 1),
            arrival_levels=dict.fromkeys(some_levels(0.2), slower),
            service_levels={level: law(0.4, 1.3) for level in some_levels(0.1)},
            setup=setup if self.chance(0.65) else None,
            idle=idle,
            vacations={
                n: model.Vacation(self.probability(), law(0.1, 1)) for n in some_levels(0.2)
            },
            buffer=buffer,
            start=self.start(count, room),
            servers=servers,
            patience=patience,
            cost=model.Cost(1, 1.5, 0.5, 0.2, 0.1, 2, 3) if self.chance(0.3) else None,
        )
        if self.chance(0.4) or not queue.pool_features:
            return replace(queue, schedule=self.schedule(count, unit))
        return queue

    def start(self, count: int, room: int) -> model.Start:
        if self.chance(0.25):
            return model.Start(steady=True)
        active = self.whole(0, count) if self.chance(0.4) else None
        return model.Start(self.whole(0, room), servers=active)

    def schedule(self, count: int, unit: float) -> model.Schedule:
        """One to three changes, a few services apart, half of the time with a period."""
        changes, time = [], 0.0
        for _ in range(self.whole(1, 3)):
            time = rounded(time + unit * self.number(1, 4))
            minimum = self.whole(0, count) if self.chance(0.4) else None
            changes.append(model.Change(time, self.number(0.4, 2) * self.chance(0.9), minimum))
        period = rounded(time + unit * self.number(1, 4))
        return model.Schedule(changes, period if self.chance(0.5) else None)

    def metrics(self, queue: Queue) -> list[str]:
        """The default metrics, three other steady-state ones, a curve in time and two windows."""
        counts = ("customers", "waiting", "active_servers", "customers_at_arrival")
        number = self.whole(1, 4)
        of_count = ("mean", "var", f"pmf:{number}", f"tail:{number}", "pgf:0.7")
        # No multiple of this time is a sum of three-digit durations, where a curve may jump.
        time = float(f"{queue.service.mean * self.number(1, 3) * math.pi / 3:.7g}")
        of_duration = ("var", "quantile:0.9", f"tail:{time}", f"lst:{1 / time:.3g}")
        states = ("customers.mean", "waiting.mean", "active_servers.mean", "server.busy")
        flows = ("sojourn.mean", "wait.mean", "throughput", "cold_start_probability")
        curve = self.one_of(*states)
        names = [
            *default_metrics(queue),
            *(f"{self.one_of(*counts)}.{self.one_of(*of_count)}" for _ in range(2)),
            f"{self.one_of('wait', 'sojourn')}.{self.one_of(*of_duration)}",
            *(f"{curve}@t={n * time:.7g}" for n in (1, 3)),
            *(f"{self.one_of(*kind)}@t={time}..{4 * time:.7g}" for kind in (states, flows)),
        ]
        return list(dict.fromkeys(names))
