"""A queue described in sentences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

from bmapq.model import IPP, MMPP, Arrivals, Bursty, Deterministic, Law, Queue
from bmapq.model.units import format_time

MOST_SENTENCES = 6
_NAMES = {
    "erlang": "Erlang",
    "pareto": "Pareto",
    "weibull": "Weibull",
    "mixture": "a mixture",
    "sum": "a sum of stages",
    "random-sum": "a random sum",
    "scipy": "a SciPy distribution",
}
_SETUP_RULES = {
    "finish": "It runs to its end, and the server then takes whoever is first in the line",
    "cancel": "It is dropped if set-ups come to outnumber the line",
    "bound": "The server takes the first in the line with it, who waits for that very set-up",
}


def describe(queue: Queue, *, transient: bool = False) -> list[tuple[str, str]]:
    """(part, sentences) for each part of the queue; the start too if there are `transient`s."""
    say = _Wording(queue, format_time if queue.uses_units else "{:.4g}".format)
    at_high_levels = " at high levels" * (queue.homogeneous_from > 1)
    parts = {
        "Arrivals": say.arrivals(),
        "Schedule": say.schedule(),
        "Service": say.service(),
        "When empty" if queue.servers.count == 1 else "When free": say.idling(),
        "Set-up": say.setup(),
        "Vacations": say.vacations(),
        "Patience": [f"A customer gives up after a wait that is {say.law(queue.patience)}"]
        if queue.patience
        else [],
        "Buffer": [say.buffer()],
        "Prices": say.prices(),
        "Load": [f"{queue.load:.4g}{' per server' * (queue.servers.count > 1)}{at_high_levels}"],
        "Time 0": [say.start()] if transient else [],
    }
    return [(part, _sentences(lines)) for part, lines in parts.items() if lines]


def _sentences(lines: list[str]) -> str:
    if len(lines) > MOST_SENTENCES:
        lines = [
            *lines[: MOST_SENTENCES - 1],
            f"{len(lines) - MOST_SENTENCES + 1:,} more rows follow",
        ]
    return " ".join(f"{line[0].upper()}{line[1:]}." for line in lines)


@dataclass(frozen=True)
class _Wording:
    """Each method gives one part's sentences, without their full stops."""

    queue: Queue
    time: Callable[[float], str]

    def rate(self, rate: float) -> str:
        if not self.queue.uses_units:
            return f"{rate:.4g}"
        unit, length = ("s", 1) if rate >= 1 else ("min", 60) if rate >= 1 / 60 else ("h", 3600)
        return f"{rate * length:.4g}/{unit}"

    def law(self, law: Law) -> str:
        if isinstance(law, Deterministic):
            return f"fixed at {self.time(law.mean)}"
        given = {field.name: getattr(law, field.name) for field in fields(law) if field.init}  # type: ignore[arg-type]
        plain = all(isinstance(value, Real) for value in given.values())
        shown = getattr(law, "percentiles", None) or given
        details = (
            f"{key} {value:.4g}"
            if key in ("scv", "shape", "phases")
            else f"{key} {self.time(value)}"
            for key, value in (shown if plain else {"mean": law.mean, "scv": law.scv}).items()
        )
        return f"{_NAMES.get(law.kind, law.kind)} ({', '.join(details)})"

    def process(self, arrivals: Arrivals) -> str:
        if not arrivals.mean_rate:
            return "none"
        if isinstance(arrivals, Bursty):
            kind = (
                f"Poisson, with bursts of {arrivals.peak:.4g} times the mean rate that last "
                f"{self.time(arrivals.burst)} on average and fill {100 * arrivals.share:.3g}% of "
                "the time"
            )
        elif isinstance(arrivals, IPP):
            kind = (
                f"{arrivals.sources} on-off source{'s' * (arrivals.sources > 1)} (rate "
                f"{self.rate(arrivals.rate)} while on; on {self.time(arrivals.mean_on)} and off "
                f"{self.time(arrivals.mean_off)} on average)"
            )
        elif isinstance(arrivals, MMPP):
            kind = (
                f"Poisson, switching among {arrivals.phases} rates from "
                f"{self.rate(min(arrivals.rates))} to {self.rate(max(arrivals.rates))}"
            )
        else:
            phases = arrivals.phases
            kind = "Poisson" if phases == 1 else f"Markovian, with {phases} phases"
        largest = int(np.flatnonzero(arrivals.matrices.any(axis=(1, 2))).max())
        batches = f", in batches of up to {largest}" if largest > 1 else ""
        return f"{kind}{batches}, at a mean rate of {self.rate(arrivals.mean_rate)}"

    def arrivals(self) -> list[str]:
        rows = [f"From level {n}: {self.process(row)}" for n, row in self.queue.arrival_levels]
        return [self.process(self.queue.arrivals), *rows]

    def schedule(self) -> list[str]:
        schedule = self.queue.schedule
        if schedule is None:
            return []
        lines = [f"It repeats every {self.time(schedule.period)}"] if schedule.period else []
        for change in schedule.changes:
            effects = (
                [f"{change.factor:.4g} times the traffic"] if change.factor is not None else []
            )
            effects += [f"a minimum of {change.minimum}"] * (change.minimum is not None)
            lines.append(f"From {self.time(change.at)}: {' and '.join(effects)}")
        return lines

    def service(self) -> list[str]:
        servers = self.queue.servers
        who = "One server" if servers.count == 1 else f"{servers.count:,} servers on one line"
        lines = [f"{who}, first come first served; the time is {self.law(self.queue.service)}"]
        lines += [f"At least {servers.minimum:,} kept active"] * bool(servers.minimum)
        return lines + [f"From level {n}: {self.law(row)}" for n, row in self.queue.service_levels]

    def idling(self) -> list[str]:
        idle, pool = self.queue.idle, self.queue.servers.count > 1
        goal = "somebody is" if idle.threshold == 1 else f"{idle.threshold} customers are"
        goal += " waiting" if pool else " present"
        if idle.vacation is None:
            policy = f"waits until {goal}"
        elif idle.policy == "single-vacation":
            policy = f"takes one vacation, {self.law(idle.vacation)}, and waits until {goal}"
        else:
            policy = f"takes vacations, each {self.law(idle.vacation)}, until {goal} after one"
        who = "A server" if pool else "The server"
        if idle.keep_alive is None:
            return [f"{who} {policy}"]
        warm = f"{who} stays warm for a time that is {self.law(idle.keep_alive)}"
        return [warm, f"Then it {policy}"]

    def setup(self) -> list[str]:
        setup = self.queue.setup
        if setup is None:
            return []
        sometimes = "" if setup.probability == 1 else f", with probability {setup.probability:.4g}"
        rule = [_SETUP_RULES[self.queue.servers.setups]] * bool(self.queue.pool_features)
        return [f"On waking{sometimes}: {self.law(setup.length)}", *rule]

    def vacations(self) -> list[str]:
        return [
            f"From level {n}, after a departure: "
            + (
                f"{self.law(row.length)}, with probability {row.probability:.4g}"
                if row.probability
                else "none"
            )
            for n, row in self.queue.vacations
        ]

    def buffer(self) -> str:
        queue = self.queue
        if queue.buffer is None:
            return "Unlimited"
        served = "the customer" if queue.servers.count == 1 else "those"
        room = f"Room for {queue.buffer.capacity}, {served} in service included"
        if len(queue.arrivals.matrices) <= 2 and not queue.arrival_levels:
            return room
        admitted = "as many as fit get" if queue.buffer.rejection == "partial" else "nobody gets"
        return f"{room}; of a batch that is too large, {admitted} in"

    def prices(self) -> list[str]:
        cost = self.queue.cost
        prices = {field.name: getattr(cost, field.name) for field in fields(cost)} if cost else {}
        listed = [f"{key} {getattr(p, 'spelling', f'{p:.4g}')}" for key, p in prices.items() if p]
        return [", ".join(listed)] if listed else []

    def start(self) -> str:
        start = self.queue.start
        if start.steady:
            return "The steady state" + " without the schedule" * bool(self.queue.schedule)
        if self.queue.servers.count == 1 and start.servers is None:
            return f"A departure leaves {start.customers} behind"
        awake = "all" if start.servers is None else start.servers
        return f"{start.customers} present, and {awake} of the servers awake"
