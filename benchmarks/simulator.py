"""Customers per CPU second: both engines, a plain SimPy model, the peers and a bare recursion."""

import random
import time
from argparse import Namespace
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
import simpy

import bmapq
from benchmarks.measure import WrongAnswer, cpu_seconds, figure, print_table, require_close, verdict
from benchmarks.mm1 import LOAD, POOL, customers_per_second
from benchmarks.peers import run_peers

MEANS = ("wait.mean", "customers.mean")
EXTRAS = ("wait.quantile:0.99", "customers.pmf:5", "workload.mean", "busy_period.mean")
LONG_RUN, SHORT_RUN = 20_000_000, 8_000_000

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


def large_pool() -> bmapq.Queue:
    """The same features on 1,024 servers, with a minimum, cancelled set-ups and patience."""

    def arrivals(rates: list[float]) -> bmapq.Batched:
        return bmapq.Batched(bmapq.MMPP([[-0.2, 0.2], [0.1, -0.1]], rates), [0.7, 0.2, 0.1])

    return replace(
        every_feature(),
        arrivals=arrivals([1600.0, 1000.0]),
        arrival_levels={1100: arrivals([800.0, 500.0])},
        service_levels={1050: bmapq.Erlang(2, 0.4)},
        servers=bmapq.Servers(1024, 64, "cancel"),
        patience=bmapq.Lognormal(5.0, 1.0),
        buffer=1500,
    )


def report(options: Namespace) -> None:
    print("## Simulator\n")
    peers = [{}, {}] if options.no_peers else list(run_peers("simulators"))
    one_server(peers[0])
    pools(peers[1])
    schedules()


def one_server(peers: dict[str, float]) -> None:
    print(f"Mean wait and mean level of M/M/1 at load {LOAD}, unless stated.\n")
    rates = {
        "plain SimPy": customers_per_second(plain_simpy, 50_000),
        **peers,
        "SimPy engine": customers_per_second(partial(mmc, engine="simpy"), 200_000),
        "compiled": customers_per_second(mmc, LONG_RUN),
        "compiled, four more metrics": checked_rate(MM1, MEANS + EXTRAS),
        "compiled, every feature": checked_rate(every_feature(), MEANS),
        "Lindley recursion": customers_per_second(lindley, LONG_RUN),
    }
    print_rates(rates)
    for jobs, name in enumerate(["one thread", "two threads"], 1):
        rates[name] = wall_clock_rate(partial(mmc, seed=1, servers=1, jobs=jobs))
        rates[f"Lindley, {name}"] = wall_clock_rate(partial(lindley_on_threads, jobs=jobs))
    targets = [
        ("compiled", "plain SimPy", 500),
        ("compiled", "cimba", 4),
        ("compiled, four more metrics", "compiled", 1 / 1.4),
        ("compiled, every feature", "compiled", 1 / 3),
        ("SimPy engine", "plain SimPy", 2),
        ("two threads", "one thread", 1.7),
        ("Lindley, two threads", "Lindley, one thread", None),
        ("Lindley recursion", "compiled", None),
    ]
    print_ratios(rates, targets)
    print("Threads are timed by the wall clock; Lindley's ratio shows what the machine allows.")
    print(f"The four more metrics are {', '.join(f'`{name}`' for name in EXTRAS)}.\n")


def pools(peers: dict[str, float]) -> None:
    print(f"The same for M/M/{POOL}. A buffer, though it never fills, takes the event loop.\n")
    large = "compiled, 1,024 servers and every feature"
    rates = {
        "plain SimPy": customers_per_second(plain_simpy, 100_000, POOL),
        **peers,
        "SimPy engine": customers_per_second(partial(mmc, engine="simpy"), 50_000, POOL),
        "compiled": customers_per_second(mmc, LONG_RUN, POOL),
        "compiled, with a buffer": customers_per_second(
            partial(mmc, buffer=10**6), SHORT_RUN, POOL
        ),
        large: balanced_rate(large_pool()),
        "Kiefer-Wolfowitz recursion": customers_per_second(kiefer_wolfowitz, SHORT_RUN, POOL),
    }
    print_rates(rates)
    print_ratios(
        rates,
        [("compiled", "plain SimPy", 200), (large, "plain SimPy", 50), (large, "compiled", None)],
    )


def schedules() -> None:
    print("A sine of 1,440 changes in each period, of about 100,000 customers.\n")
    rates, targets = {}, []
    queues = {"M/M/1": MM1, f"M/M/{POOL}": mmc_queue(POOL), "1,024 servers": large_pool()}
    for name, queue in (queues | {"one server, every feature": every_feature()}).items():
        period = 100_000 / queue.arrivals.mean_rate
        cycle = replace(queue, schedule=bmapq.Schedule.sine(period, 0.15, step=period / 1440))
        rates[name], rates[f"{name}, scheduled"] = balanced_rate(queue), balanced_rate(cycle)
        targets.append((f"{name}, scheduled", name, 0.7))
    print_ratios(rates, targets)


def print_rates(rates: dict[str, float]) -> None:
    print_table(
        ["Simulator", "Customers per second", "Times plain SimPy"],
        ([name, figure(rate), figure(rate / rates["plain SimPy"])] for name, rate in rates.items()),
    )


def print_ratios(rates: dict[str, float], targets: Sequence[tuple[str, str, float | None]]) -> None:
    rows = []
    for top, bottom, least in targets:
        if bottom in rates:
            ratio = rates[top] / rates[bottom]
            target = f"{figure(least)}: {verdict(ratio >= least)}" if least else ""
            rows.append([f"{top} / {bottom}", figure(ratio), target])
    print_table(["Ratio of speeds", "Measured", "Target, at least"], rows)


def mmc_queue(servers: int, buffer: int | None = None) -> bmapq.Queue:
    return replace(MM1, arrivals=bmapq.Poisson(LOAD * servers), servers=servers, buffer=buffer)


def mmc(
    customers: int,
    seed: int,
    servers: int,
    engine: str = "compiled",
    jobs: int = 1,
    buffer: int | None = None,
) -> tuple[float, float]:
    queue = mmc_queue(servers, buffer)
    run = bmapq.simulate(queue, MEANS, seed=seed, customers=customers, engine=engine, jobs=jobs)
    if run.customers < customers:
        raise WrongAnswer(f"{run.customers} customers were simulated, not {customers}")
    return run["wait.mean"].estimate, run["customers.mean"].estimate


def wall_clock_rate(run: Callable[[int], object]) -> float:
    customers = 2 * LONG_RUN
    return customers / cpu_seconds(partial(run, customers), clock=time.perf_counter)


def checked_rate(queue: bmapq.Queue, metrics: Sequence[str]) -> float:
    simulate = partial(bmapq.simulate, queue, metrics, seed=1, customers=LONG_RUN, jobs=1)
    run = simulate()
    require_agreement(queue, run)
    return float(run.customers / cpu_seconds(simulate, rounds=4))


def balanced_rate(queue: bmapq.Queue) -> float:
    """The speed where nothing is exact. Little's law is checked instead, for those served."""
    simulate = partial(bmapq.simulate, queue, seed=1, jobs=1)
    run = simulate(
        ["sojourn.mean", "wait.mean", "throughput", "server.busy"], customers=SHORT_RUN // 4
    )
    sojourn, wait, throughput, busy = (found.estimate for found in run.values())
    require_close(
        "the busy servers", busy * queue.servers.count, throughput * (sojourn - wait), 0.01
    )
    timed = partial(simulate, MEANS, customers=SHORT_RUN)
    return float(timed().customers / cpu_seconds(timed))


def require_agreement(queue: bmapq.Queue, run: Any) -> None:
    """Every exact value must lie in an interval that misses it once in a million runs."""
    for name, exact in bmapq.solve(queue).evaluate(list(run)).items():
        low, high = run[name].interval(1 - 1e-6)
        if not low <= exact.value <= high:
            raise WrongAnswer(f"{name} is simulated as {low:g} to {high:g}, not {exact.value:g}")


def plain_simpy(customers: int, seed: int, servers: int = 1) -> tuple[float, float]:
    """The model of SimPy's own examples: a Resource, and a process for each customer."""
    env, draw = simpy.Environment(), random.Random(seed).expovariate
    server = simpy.Resource(env, servers)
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
            yield env.timeout(draw(LOAD * servers))
            env.process(customer())

    env.process(source())
    env.run()
    return total_wait / customers, total_sojourn / env.now


def lindley(customers: int, seed: int, servers: int = 1) -> tuple[float, float]:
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


def kiefer_wolfowitz(customers: int, seed: int, servers: int) -> tuple[float, float]:
    """The same for several servers: each customer takes the one that is free first."""
    wait = _mean_pool_wait(customers, servers, np.random.Generator(np.random.SFC64(seed)))
    return wait, LOAD * servers * (wait + 1)


@numba.njit(nogil=True)
def _mean_pool_wait(customers: int, servers: int, generator: np.random.Generator) -> float:
    free, now, total = np.zeros(servers + 1), 0.0, 0.0
    free[servers] = np.inf
    for _ in range(customers):
        now += generator.standard_exponential() / (LOAD * servers)
        start = max(now, free[0])
        total += start - now
        end = start + generator.standard_exponential()
        free[0] = min(free[1], end)
        for place in range(1, servers):  # the times stay sorted
            free[place] = min(free[place + 1], max(free[place], end))
    return total / customers
