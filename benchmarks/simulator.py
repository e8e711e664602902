"""Customers per CPU second: both engines, a plain SimPy model, the peers and a bare recursion."""

import random
import time
from argparse import Namespace
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numba
import numpy as np
import simpy

import bmapq
from benchmarks.measure import WrongAnswer, cpu_seconds, figure, print_table, verdict
from benchmarks.mm1 import LOAD, customers_per_second
from benchmarks.peers import run_peers

MEANS = ("wait.mean", "customers.mean")
EXTRAS = ("wait.quantile:0.99", "customers.pmf:5", "workload.mean", "busy_period.mean")
LONG_RUN = 20_000_000

MM1 = bmapq.Queue(bmapq.Poisson(LOAD), bmapq.Exponential(1.0))


def every_feature() -> bmapq.Queue:
    def arrivals(rates: list[float]) -> bmapq.Batched:
        return bmapq.Batched(bmapq.MMPP([[-0.2, 0.2], [0.1, -0.1]], rates), [0.7, 0.2, 0.1])

    return bmapq.Queue(
        arrivals([2.0, 0.4]),
        bmapq.Lognormal(0.5, 0.5),
        arrival_levels={8: arrivals([1.0, 0.2])},
        service_levels={5: bmapq.Erlang(2, 0.4)},
        setup=bmapq.Setup(bmapq.Deterministic(1.5), 0.9),
        idle=bmapq.Idle("multiple-vacations", bmapq.Exponential(1.0), 2, bmapq.Deterministic(2.0)),
        vacations={1: bmapq.Vacation(0.05, bmapq.Uniform(0.1, 0.3))},
        buffer=20,
    )


def report(options: Namespace) -> None:
    print("## Simulator\n")
    print(f"Mean wait and mean level of M/M/1 at load {LOAD}, unless stated.\n")
    rates = {
        "plain SimPy": customers_per_second(plain_simpy, 50_000),
        **({} if options.no_peers else list(run_peers("simulators"))[0]),
        "SimPy engine": customers_per_second(partial(mm1, engine="simpy"), 200_000),
        "compiled": customers_per_second(mm1, LONG_RUN),
        "compiled, every feature": checked_rate(every_feature(), MEANS),
        "compiled, four more metrics": checked_rate(MM1, MEANS + EXTRAS),
        "Lindley recursion": customers_per_second(lindley, LONG_RUN),
    }
    print_table(
        ["Simulator", "Customers per second", "Times plain SimPy"],
        ([name, figure(rate), figure(rate / rates["plain SimPy"])] for name, rate in rates.items()),
    )
    for jobs, name in enumerate(["one thread", "two threads"], 1):
        rates[name] = wall_clock_rate(partial(mm1, seed=1, jobs=jobs))
        rates[f"Lindley, {name}"] = wall_clock_rate(partial(lindley_on_threads, jobs=jobs))
    targets = [
        ("compiled", "plain SimPy", 250),
        ("compiled", "cimba", 4),
        ("compiled, every feature", "compiled", 1 / 3),
        ("two threads", "one thread", 1.7),
        ("SimPy engine", "plain SimPy", 2),
    ]
    rows = [
        [f"{top} / {bottom}", figure(ratio), f"{figure(least)}: {verdict(ratio >= least)}"]
        for top, bottom, least in targets
        if bottom in rates
        for ratio in [rates[top] / rates[bottom]]
    ]
    for top, bottom in [
        ("Lindley, two threads", "Lindley, one thread"),
        ("Lindley recursion", "compiled"),
        ("compiled", "compiled, four more metrics"),
    ]:
        rows.append([f"{top} / {bottom}", figure(rates[top] / rates[bottom]), ""])
    print_table(["Ratio of speeds", "Measured", "Target, at least"], rows)
    print("Threads are timed by the wall clock; Lindley's ratio shows what the machine allows.")
    print(f"The four more metrics are {', '.join(f'`{name}`' for name in EXTRAS)}.\n")


def mm1(customers: int, seed: int, engine: str = "compiled", jobs: int = 1) -> tuple[float, float]:
    run = bmapq.simulate(MM1, MEANS, seed=seed, customers=customers, engine=engine, jobs=jobs)
    if run.customers < customers:
        raise WrongAnswer(f"{run.customers} customers were simulated, not {customers}")
    return run["wait.mean"].estimate, run["customers.mean"].estimate


def wall_clock_rate(run: Callable[[int], object]) -> float:
    customers = 2 * LONG_RUN
    return customers / cpu_seconds(partial(run, customers), clock=time.perf_counter)


def checked_rate(queue: bmapq.Queue, metrics: Sequence[str]) -> float:
    simulate = partial(bmapq.simulate, queue, metrics, seed=1, customers=LONG_RUN // 2, jobs=1)
    run = simulate()
    require_agreement(queue, run)
    return float(run.customers / cpu_seconds(simulate))


def require_agreement(queue: bmapq.Queue, run: Any) -> None:
    """Every exact value must lie in an interval that misses it once in a million runs."""
    for name, exact in bmapq.solve(queue).evaluate(list(run)).items():
        low, high = run[name].interval(1 - 1e-6)
        if not low <= exact.value <= high:
            raise WrongAnswer(f"{name} is simulated as {low:g} to {high:g}, not {exact.value:g}")


def plain_simpy(customers: int, seed: int) -> tuple[float, float]:
    """The model of SimPy's own examples: a Resource, and a process for each customer."""
    env, draw = simpy.Environment(), random.Random(seed).expovariate
    server = simpy.Resource(env)
    total_wait = total_sojourn = 0.0

    def customer() -> Generator[Any, Any, None]:
        nonlocal total_wait, total_sojourn
        arrived = env.now
        with server.request() as turn:
            yield turn
            total_wait += env.now - arrived
            yield env.timeout(draw(1.0))
        total_sojourn += env.now - arrived

    def source() -> Generator[Any, Any, None]:
        for _ in range(customers):
            yield env.timeout(draw(LOAD))
            env.process(customer())

    env.process(source())
    env.run()
    return total_wait / customers, total_sojourn / env.now


def lindley(customers: int, seed: int) -> tuple[float, float]:
    """W' = max(0, W + S - A) and nothing else: the limit for any simulator of this queue."""
    wait = _mean_lindley_wait(customers, np.random.Generator(np.random.SFC64(seed)))
    return wait, LOAD * (wait + 1)


def lindley_on_threads(customers: int, jobs: int) -> None:
    with ThreadPoolExecutor(jobs) as threads:
        list(threads.map(partial(lindley, customers // jobs), range(jobs)))


@numba.njit(nogil=True)
def _mean_lindley_wait(customers: int, generator: np.random.Generator) -> float:
    wait = total = 0.0
    for _ in range(customers):
        total += wait
        step = generator.standard_exponential() - generator.standard_exponential() * (1 / LOAD)
        wait = max(0.0, wait + step)
    return total / customers
