"""Generating functions, transforms, the server's side of the level, and windows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

from bmapq.analytic import solve
from bmapq.analytic.transient import evaluate, refusal
from bmapq.model import (
    MMPP,
    Batched,
    Buffer,
    Cost,
    Deterministic,
    Erlang,
    Exponential,
    Idle,
    Lognormal,
    Metric,
    NoAnswerError,
    Pareto,
    Poisson,
    Queue,
    Start,
    Uniform,
    Vacation,
)
from bmapq.simulation import simulate
from tests.analytic.transient.checks import assert_matches_brute_force, assert_values, names
from tests.oracle import Oracle, queues

pytestmark = pytest.mark.filterwarnings("error")

BATCHES = Batched(MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4]), [0.7, 0.3])
SLEEPY = Queue(
    BATCHES,
    Erlang(2, 0.4),
    setup=Exponential(0.7),
    idle=Idle("multiple-vacations", Exponential(0.5), threshold=2, keep_alive=Erlang(2, 0.6)),
    vacations={1: Vacation(0.3, Exponential(0.4))},
    start=Start(2),
    cost=Cost(busy=3, setup=2, warm=1, vacation=0.5, loss=7),
)
SMALL = replace(SLEEPY, buffer=Buffer(4, "complete"))
OF_COUNTS = ["mean", "var", "pmf:0", "tail:1", "pgf:0", "pgf:0.4", "pgf:1"]


@settings(max_examples=8)
@given(queues(overload=True))
def test_any_queue_at_a_time(queue):
    wanted = names(["waiting", "active_servers"], [*OF_COUNTS, "quantile:0.6"], "t", [0, 2.2])
    wanted += names(["customers", "departures"], ["pgf:0", "pgf:0.7"], "t", [0, 2.2])
    assert_matches_brute_force(queue, wanted)


@settings(max_examples=5)
@given(queues(overload=True))
def test_any_queue_by_index(queue):
    wanted = names(["customers"], ["pgf:0", "pgf:0.7", "pgf:1"], "departure", [1, 4])
    wanted += names(["time"], ["lst:0", "lst:0.3"], "departure", [1, 4])
    wanted += names(["wait"], ["lst:0", "lst:0.3", "lst:40"], "arrival", [3])
    assert_matches_brute_force(queue, wanted)


@pytest.mark.parametrize("queue", [SLEEPY, SMALL], ids=["no buffer", "buffer"])
def test_the_workloads_transform(queue):
    wanted = names(["workload"], ["lst:0", "lst:0.5", "lst:30"], "t", [0, 3])
    assert_matches_brute_force(queue, wanted)


def test_transforms_under_a_heavy_tail():
    """The first three services of a backlog of five are a plain sum."""
    law = Pareto(1.5, 0.7)
    expected = {
        "customers.pgf:0.9@departure=3": 0.9**2 * law.transform(1.2 * 0.1) ** 3,
        "time.lst:0.2@departure=3": law.transform(0.2) ** 3,
    }
    assert_values(Queue(Poisson(1.2), law, start=Start(5)), expected)


@pytest.mark.parametrize("queue", [SLEEPY, SMALL], ids=["no buffer", "buffer"])
@pytest.mark.parametrize(("begin", "end"), [(0, 2), (3, 3.01)])
def test_a_window_is_the_average_over_its_times(queue, begin, end):
    oracle, (nodes, weights) = Oracle(queue), np.polynomial.legendre.leggauss(24 if end < 3 else 3)
    chain, times = oracle.chain, begin + (end - begin) * (nodes + 1) / 2

    def average(name):
        return weights @ [oracle[f"{name}@t={time}"] for time in times] / 2

    flow = (weights @ [oracle.state("t", time) for time in times] / 2)[chain.source] * chain.rate
    states = ["customers.mean", "waiting.pmf:1", "customers.cdf:9", "server.warm", "workload.mean"]
    expected = {name: average(name) for name in states}
    expected["customers.var"] = average("customers.moment:2") - expected["customers.mean"] ** 2
    expected["customers.quantile:0.5"] = sum(average(f"customers.cdf:{k}") < 0.5 for k in range(9))
    expected["throughput"] = flow @ chain.departed
    expected["loss_probability"] = flow @ chain.lost / (flow @ chain.offered)
    prices = {"busy": 3, "setup": 2, "warm": 1, "vacation": 0.5}
    expected["cost"] = sum(price * average(f"server.{state}") for state, price in prices.items())
    expected["cost"] += 7 * flow @ chain.lost
    assert_values(queue, {f"{x}@t={begin}..{end}": value for x, value in expected.items()}, 1e-6)


def test_a_window_counts_fixed_services_one_by_one():
    queue = Queue(Poisson(1.5), Deterministic(0.8), start=Start(50))
    expected = {
        "throughput@t=1..3": 1,
        "throughput@t=0.8..1.6": 1 / 0.8,
        "customers.mean@t=0..1.6": 50 + 1.5 * 0.8 - 0.5,
        "departures.pgf:0.5@t=2.4": 0.125,
        "waiting.pmf:49@t=0.5": stats.poisson(0.75).pmf(0),
        "workload.lst:0.1@t=2": math.exp(-3.8 + 3 * math.expm1(-0.08)),
    }
    assert_values(queue, expected)


def test_general_laws_agree_with_the_simulator():
    queue = replace(
        SMALL,
        service=Lognormal(0.4, 1),
        setup=Uniform(0.5, 1.5),
        idle=Idle("single-vacation", Deterministic(1), keep_alive=Deterministic(0.5)),
    )
    over_time = ["waiting.mean", "active_servers.mean", "throughput", "loss_probability", "cost"]
    wanted = [f"{name}@t=1..4" for name in over_time]
    wanted += ["waiting.pgf:0.5@t=3", "workload.lst:1@t=3", "wait.lst:1@arrival=4"]
    run = simulate(queue, wanted, seed=1, replications=50_000, jobs=1)
    for name, found in solve(queue).evaluate(wanted).items():
        low, high = run[name].interval(1 - 1e-4)
        assert low <= found.value <= high, name


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("wait.mean@t=1..2", "over a window"),
        ("cold_start_probability@t=1..2", "over a window"),
        ("workload.cdf:1@t=1..2", "over a window"),
        ("cost@t=1..2", "needs prices"),
        ("customers.quantile:0.5@t=1e9", "levels, and the limit"),
        ("wait.mean@arrival=1e9", "operations, and the limit"),
    ],
)
def test_a_refusal_is_known_before_the_work(name, reason):
    queue, metric = Queue(Poisson(2), Lognormal(1, 1)), Metric.parse(name)
    assert reason in refusal(queue, metric)
    with pytest.raises(NoAnswerError, match=reason):
        evaluate(queue, [metric])


def test_no_share_is_lost_of_nobody():
    with pytest.raises(NoAnswerError, match="nobody arrives"):
        solve(Queue(Poisson(0), Erlang(2, 1), buffer=3))["loss_probability@t=0..1"]
