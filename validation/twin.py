"""A Markov twin: a model that has an exact answer, and the same rules as one that has none.

Each duration gets a phase-type law of the same mean. The twin's numbers are not the real model's,
but it takes the simulator through the same rules, where the solver can check it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from bmapq.analytic import solve
from bmapq.model import (
    Arrivals,
    Erlang,
    Exponential,
    Hyperexponential,
    Law,
    Metric,
    NoAnswerError,
    Queue,
    Scaled,
)
from bmapq.validation.exact import refusal, seconds

Row = TypeVar("Row")

MOST_SPREAD = 10.0
"""A law's squared coefficient of variation is kept up to this, so that the twin mixes quickly."""
MOST_CONFIGURATIONS = 12_000
MOST_SECONDS = 10.0
"""Limits that keep a twin quick to solve, in steady state and over time."""


def markov_twin(queue: Queue, metrics: Sequence[Metric]) -> tuple[Queue, str] | None:
    """The most faithful quick twin of those that answer most of `metrics`, and how it differs."""
    best, most = None, 0
    for twin, differences in _candidates(queue):
        smallest = twin.servers.count <= 2
        if not smallest and _configurations(twin) > MOST_CONFIGURATIONS:
            continue
        try:
            if any(metric.clock is None for metric in metrics):
                twin.require_steady_state()
        except NoAnswerError:
            continue
        solution = solve(twin)
        answered = [metric for metric in metrics if refusal(solution, metric) is None]
        if len(answered) > most and (smallest or seconds(twin, answered) <= MOST_SECONDS):
            best, most = (twin, differences), len(answered)
        if most == len(metrics):
            break
    return best


def _configurations(twin: Queue) -> int:
    """About how many states one level has: the ways to spread the servers over their stages."""
    service = 1 if isinstance(twin.service, Exponential) else 2
    others = [twin.setup, twin.idle.keep_alive, twin.idle.vacation, twin.vacations]
    stages = service * (1 + len(twin.service_levels)) + sum(map(bool, others))
    return twin.phases * math.comb(twin.servers.count + stages, stages)


def _candidates(queue: Queue) -> Iterator[tuple[Queue, str]]:
    """Two phases, then one, then ever fewer servers: each has fewer states than the last."""
    plain, shaped = _with_laws(queue, _exponential), _with_laws(queue, _two_phases)
    if shaped not in (plain, queue):
        yield shaped, "phase-type laws of the same means"
    laws = ["exponential laws of the same means"] * (plain != queue)
    if laws:
        yield plain, laws[0]
    count = queue.servers.count
    while count > 2:
        count = max(2, count // 2)
        fewer = f"{count:,} servers for {queue.servers.count:,}, at the same load on each"
        yield _with_servers(plain, count), ", and ".join([*laws, fewer])


def _exponential(law: Law) -> Law:
    return Exponential(law.mean) if law.mean and not isinstance(law, Exponential) else law


def _two_phases(law: Law) -> Law:
    """Erlang-2 for a law that varies less than an exponential; else two balanced exponentials."""
    if not law.mean or 0.75 < law.scv < 1.25:
        return _exponential(law)
    if law.scv < 1:
        return Erlang(2, law.mean)
    spread = min(law.scv, MOST_SPREAD)
    common = (1 + math.sqrt((spread - 1) / (spread + 1))) / 2
    chances = (common, 1 - common)
    return Hyperexponential(chances, tuple(law.mean / (2 * chance) for chance in chances))


def _with_laws(queue: Queue, service: Callable[[Law], Law]) -> Queue:
    """The queue with `service` applied to its service laws, and all others exponential."""
    idle, setup = queue.idle, queue.setup
    return replace(
        queue,
        service=service(queue.service),
        service_levels=tuple((n, service(law)) for n, law in queue.service_levels),
        setup=setup and replace(setup, length=_exponential(setup.length)),
        idle=replace(
            idle,
            vacation=idle.vacation and _exponential(idle.vacation),
            keep_alive=idle.keep_alive and _exponential(idle.keep_alive),
        ),
        vacations=tuple(
            (n, replace(row, length=_exponential(row.length))) for n, row in queue.vacations
        ),
        patience=queue.patience and _exponential(queue.patience),
    )


def _with_servers(queue: Queue, count: int) -> Queue:
    """A smaller pool, with the arrival rate and every number of customers or servers to scale."""
    servers, start, buffer, schedule = queue.servers, queue.start, queue.buffer, queue.schedule

    def fewer(number: int) -> int:
        return -(-number * count // servers.count)

    def slower(arrivals: Arrivals) -> Arrivals:
        rate = arrivals.mean_rate * count / servers.count
        return Scaled(arrivals, rate) if rate else arrivals

    def lower(rows: Sequence[tuple[int, Row]]) -> tuple[tuple[int, Row], ...]:
        return tuple({fewer(level): row for level, row in rows}.items())

    if buffer:
        buffer = replace(buffer, capacity=max(fewer(buffer.capacity), queue.idle.threshold))
    if schedule:
        changes = [replace(c, minimum=c.minimum and fewer(c.minimum)) for c in schedule.changes]
        schedule = replace(schedule, changes=tuple(changes))
    active = start.servers and fewer(start.servers)
    return replace(
        queue,
        arrivals=slower(queue.arrivals),
        arrival_levels=lower([(level, slower(row)) for level, row in queue.arrival_levels]),
        service_levels=lower(queue.service_levels),
        vacations=lower(queue.vacations),
        servers=replace(servers, count=count, minimum=fewer(servers.minimum)),
        buffer=buffer,
        schedule=schedule,
        start=replace(start, customers=fewer(start.customers), servers=active),
    )
