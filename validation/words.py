"""A queue described in sentences."""

from __future__ import annotations

from dataclasses import fields
from numbers import Real

import numpy as np

from bmapq.model import IPP, MMPP, Arrivals, Deterministic, Law, Queue

_NAMES = {
    "erlang": "Erlang",
    "pareto": "Pareto",
    "weibull": "Weibull",
    "mixture": "a mixture",
    "sum": "a sum of stages",
    "random-sum": "a random sum",
    "scipy": "a SciPy distribution",
}


def describe(queue: Queue, *, transient: bool = False) -> list[tuple[str, str]]:
    """(part, sentence) for each part of the queue; the start too if there are `transient`s."""
    arrivals = [_process(queue.arrivals)]
    arrivals += [f"From level {n}: {_process(row)}" for n, row in queue.arrival_levels]
    service = [f"One server, first come first served; the time is {_law(queue.service)}"]
    service += [f"From level {n}: {_law(row)}" for n, row in queue.service_levels]
    vacations = [
        f"From level {n}, after a departure: "
        + (
            f"{_law(row.length)}, with probability {row.probability:.4g}"
            if row.probability
            else "none"
        )
        for n, row in queue.vacations
    ]
    parts = {
        "Arrivals": arrivals,
        "Service": service,
        "When empty": _idling(queue),
        "Set-up": _setup(queue),
        "Vacations": vacations,
        "Buffer": [_buffer(queue)],
        "Load": [f"{queue.load:.4g}" + (" at high levels" if queue.homogeneous_from > 1 else "")],
        "Time 0": [f"A departure leaves {queue.start.customers} behind"] if transient else [],
    }
    return [(part, _sentences(lines)) for part, lines in parts.items() if lines]


def _sentences(lines: list[str]) -> str:
    most = 6
    if len(lines) > most:
        lines = [*lines[: most - 1], f"{len(lines) - most + 1} more rows follow"]
    return " ".join(f"{line[0].upper()}{line[1:]}." for line in lines)


def _law(law: Law) -> str:
    if isinstance(law, Deterministic):
        return f"fixed at {law.mean:.4g}"
    given = {field.name: getattr(law, field.name) for field in fields(law) if field.init}  # type: ignore[arg-type]
    numbers = {key: value for key, value in given.items() if isinstance(value, Real)}
    shown = numbers if numbers == given else {"mean": law.mean, "scv": law.scv}
    details = ", ".join(f"{key} {value:.4g}" for key, value in shown.items())
    return f"{_NAMES.get(law.kind, law.kind)} ({details})"


def _process(arrivals: Arrivals) -> str:
    if not arrivals.mean_rate:
        return "none"
    if isinstance(arrivals, IPP):
        kind = (
            f"{arrivals.sources} on-off source{'s' * (arrivals.sources > 1)} (rate "
            f"{arrivals.rate:.4g} while on; on {arrivals.mean_on:.4g} and off "
            f"{arrivals.mean_off:.4g} on average)"
        )
    elif isinstance(arrivals, MMPP):
        kind = (
            f"Poisson, switching among {arrivals.phases} rates from {min(arrivals.rates):.4g} to "
            f"{max(arrivals.rates):.4g}"
        )
    else:
        kind = "Poisson" if arrivals.phases == 1 else f"Markovian, with {arrivals.phases} phases"
    largest = int(np.flatnonzero(arrivals.matrices.any(axis=(1, 2))).max())
    batches = f", in batches of up to {largest}" if largest > 1 else ""
    return f"{kind}{batches}, at a mean rate of {arrivals.mean_rate:.4g}"


def _idling(queue: Queue) -> list[str]:
    idle = queue.idle
    goal = "somebody is" if idle.threshold == 1 else f"{idle.threshold} customers are"
    if idle.vacation is None:
        policy = f"waits until {goal} present"
    elif idle.policy == "single-vacation":
        policy = f"takes one vacation, {_law(idle.vacation)}, and waits until {goal} present"
    else:
        policy = f"takes vacations, each {_law(idle.vacation)}, until {goal} present after one"
    if idle.keep_alive is None:
        return [f"The server {policy}"]
    return [
        f"The server stays warm for a time that is {_law(idle.keep_alive)}",
        f"Then it {policy}",
    ]


def _setup(queue: Queue) -> list[str]:
    if queue.setup is None:
        return []
    chance = queue.setup.probability
    sometimes = "" if chance == 1 else f", with probability {chance:.4g}"
    return [f"On waking{sometimes}: {_law(queue.setup.length)}"]


def _buffer(queue: Queue) -> str:
    if queue.buffer is None:
        return "Unlimited"
    room = f"Room for {queue.buffer.capacity}, the customer in service included"
    if len(queue.arrivals.matrices) <= 2 and not queue.arrival_levels:
        return room
    admitted = "as many as fit get" if queue.buffer.rejection == "partial" else "nobody gets"
    return f"{room}; of a batch that is too large, {admitted} in"
