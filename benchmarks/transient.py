"""Transient curves, exact and by Monte Carlo; each side's answer is checked against the other's."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import bmapq
from benchmarks.measure import cpu_seconds, duration, print_table, require_close, verdict
from benchmarks.simulator import require_agreement

REPLICATIONS = 100_000


def backlog() -> bmapq.Queue:
    arrivals = bmapq.MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4])
    return bmapq.Queue(arrivals, bmapq.Erlang(2, 0.8 / arrivals.mean_rate), start=bmapq.Start(10))


def bursty_sources(load: float) -> bmapq.Queue:
    return bmapq.load(f"bursty-sources-{load}").queue


def switch_buffer() -> bmapq.Queue:
    return bmapq.load("switch-buffer").queue


def slow_phases() -> bmapq.Queue:
    arrivals = bmapq.MMPP([[-1e-3, 1e-3], [1e-3, -1e-3]], [900, 700])
    return bmapq.Queue(arrivals, bmapq.Lognormal(1e-3, 1))


def report(options: Namespace) -> None:
    print("## Transients\n")
    print_table(["Task", "Time", "Target"], _rows())


def _rows() -> Iterator[list[str]]:
    curve = [f"customers.mean@t={time}" for time in range(101)]
    task = "Mean level at t = 0, 1, …, 100: two-phase MMPP, Erlang-2, load 0.8, ten at the start"
    yield _row(task, _exact_seconds(backlog, curve, curve[1::10]), 1)

    switch = [f"customers.mean@t={time}" for time in range(0, 800, 20)]
    task = "Mean level at 40 times: `switch-buffer`, with three fixed service times"
    yield _row(task, _exact_seconds(switch_buffer, switch, switch[1::8]), 2)
    late = "customers.mean@t=1e5"
    require_close(
        late, bmapq.solve(slow_phases())[late], bmapq.solve(slow_phases())["customers.mean"], 1e-6
    )
    task = "Mean level after 80 million services, with phases a million times as long as one"
    yield _row(task, cpu_seconds(lambda: bmapq.solve(slow_phases())[late]), 1)

    means = [f"customers.mean@departure={n}" for n in range(1, 11)]
    pmfs = [f"customers.pmf:{k}@departure={n}" for n in range(1, 11) for k in range(41)]
    for load in (0.8, 1.5):
        task = f"Lucantoni's example, load {load}: mean and pmf to 40 at departures 1 to 10"
        yield _row(task, _exact_seconds(partial(bursty_sources, load), means + pmfs, means), 1)
    for load in (0.8, 1.5):
        simulate = partial(
            bmapq.simulate, bursty_sources(load), means, seed=1, replications=REPLICATIONS, jobs=1
        )
        require_agreement(bursty_sources(load), simulate())
        task = f"The same example, load {load}: {REPLICATIONS:,} replications to departure 10"
        yield _row(task, cpu_seconds(simulate), 2)


def _exact_seconds(build: Callable[[], bmapq.Queue], names: list[str], checked: list[str]) -> float:
    require_agreement(build(), bmapq.simulate(build(), checked, seed=1, replications=REPLICATIONS))
    return cpu_seconds(lambda: bmapq.solve(build()).evaluate(names))


def _row(task: str, seconds: float, limit: float) -> list[str]:
    return [task, duration(seconds), f"under {limit} s: {verdict(seconds < limit)}"]
