"""The pool's chain against the single-server solver, closed forms and itself."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bmapq
from bmapq import Change, Erlang, Exponential, Idle, Poisson, Queue, Schedule, Servers, Start
from bmapq.analytic.markov import PoolSolution
from bmapq.model import Metric
from tests.analytic.markov.small_pools import small_pool

BURSTY = bmapq.MMPP([[-0.2, 0.2], [0.1, -0.1]], [3.6, 1.2])
STEADY = [
    *("customers.var", "customers.tail:6", "customers.p99", "customers_at_arrival.moment:3"),
    *("customers_at_departure.pgf:0.9", "waiting.mean", "phase_at_departure.mean", "server.idle"),
    *("wait.mean", "wait.moment:2", "wait.cdf:0", "sojourn.lst:0.4", "cold_start_probability"),
    *("busy_period.mean", "busy_period.var", "busy_period.lst:0.3", "busy_period_customers.mean"),
    *("busy_period_customers.var", "busy_period_customers.pmf:3", "busy_period_customers.pgf:0.5"),
]


def by_chain(queue, names):
    found = PoolSolution(queue).evaluate(map(Metric.parse, names))
    return {name: found[Metric.parse(name)].value for name in names}


@pytest.mark.parametrize("seed", range(8))
def test_one_server_is_the_single_server(seed):
    queue = small_pool(seed, count=1, bounded=seed % 2)
    queue = replace(queue, patience=None, servers=replace(queue.servers, minimum=0), start=Start(2))
    names = STEADY + ([] if queue.service_levels else ["workload.moment:3", "workload.lst:1"])
    exact = bmapq.solve(queue)
    assert by_chain(queue, names) == pytest.approx(
        {n: exact[n] for n in names}, rel=1e-8, abs=1e-13
    )


def test_one_server_over_time_and_in_distribution():
    queue = Queue(
        BURSTY, Erlang(2, 0.3), setup=Exponential(1), idle=Idle(threshold=2), start=Start(3)
    )
    names = ["departures.mean@t=2", "workload.mean@t=2", "server.setup@t=2", "customers.var@t=2"]
    names += ["workload.cdf:1", "workload.p90", "busy_period.cdf:3", "busy_period_customers.p90"]
    exact = bmapq.solve(queue)
    assert by_chain(queue, names) == pytest.approx({n: exact[n] for n in names}, rel=1e-6)


@pytest.mark.parametrize("seed", range(300, 308))
def test_no_buffer_is_a_buffer_that_never_fills(seed):
    queue = small_pool(seed, count=2, bounded=False)
    names = [name for name in STEADY if not name.startswith("busy")]
    expected = by_chain(replace(queue, buffer=3000), names)
    assert by_chain(queue, names) == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_large_batches_against_one_server():
    queue = Queue(bmapq.Batched(bmapq.Scaled(BURSTY, 0.01), [1 / 150] * 150), Erlang(2, 1))
    assert by_chain(queue, ["wait.mean"]) == pytest.approx(
        {"wait.mean": bmapq.solve(queue)["wait.mean"]}, rel=1e-9
    )


def test_moments_at_a_load_of_almost_one():
    load = 1 - 1e-6
    disguised = bmapq.MMPP([[-1, 1], [2, -2]], [2 * load, 2 * load])
    exact = bmapq.solve(Queue(disguised, Exponential(1), servers=2))
    assert exact["customers.mean"] == pytest.approx(2 * load / (1 - load**2), rel=1e-8)


def test_tiny_probabilities_beyond_the_first_cut_keep_their_digits():
    """With patience as long as service, the level is Poisson."""
    disguised = bmapq.MMPP([[-1, 1], [2, -2]], [5, 5])
    queue = Queue(disguised, Exponential(1), servers=3, patience=Exponential(1))
    exact = bmapq.solve(queue)
    assert exact["customers.tail:120"] == pytest.approx(stats.poisson.sf(120, 5), rel=1e-9, abs=0)
    plain = bmapq.solve(replace(queue, arrivals=Poisson(5)))
    assert exact["wait.tail:12"] == pytest.approx(plain["wait.tail:12"], rel=1e-8, abs=0)
    lost = bmapq.solve(replace(queue, buffer=100))["loss_probability"]
    assert lost == pytest.approx(stats.poisson.pmf(100, 5), rel=1e-9, abs=0)


def test_ample_servers_are_cut_far_below_their_count():
    exact = bmapq.solve(Queue(Poisson(10), Erlang(2, 1), servers=100_000))
    found = exact.evaluate("customers.var")["customers.var"]
    assert found.value == pytest.approx(10, rel=1e-11)
    assert 0 < exact.residuals["cut"] <= 1e-20 and found.error < 1e-15


@pytest.mark.parametrize(
    "law",
    [
        bmapq.Gamma(2, 0.5),
        bmapq.Sum([Exponential(0.1), Erlang(2, 0.4)]),
        bmapq.Mixture([0.3, 0, 0.7], [Exponential(1), bmapq.Uniform(0, 1), Erlang(2, 0.3)]),
        bmapq.RandomSum(Exponential(0.2), counts=[0.2, 0.5, 0, 0.3], repeat=0.25),
        bmapq.Mixture([0.5, 0.5], [bmapq.Deterministic(0), Exponential(1)]),
    ],
    ids=lambda law: law.kind,
)
def test_compound_laws_are_of_phase_type(law):
    queue = Queue(Poisson(0.5), Exponential(1), vacations={1: bmapq.Vacation(0.7, law)})
    expected = {"wait.moment:3": bmapq.solve(queue)["wait.moment:3"]}
    assert by_chain(queue, expected) == pytest.approx(expected, rel=1e-9)


def mean_of_ample_servers(rate, speed, stretches):
    mean = 0.0
    for length, factor in stretches:
        mean += (factor * rate / speed - mean) * -math.expm1(-speed * length)
    return mean


def test_thousands_of_changes():
    factors = np.random.default_rng(1).choice([0, 0.5, 3], 5000)
    schedule = Schedule((index / 100, factor) for index, factor in enumerate(factors))
    exact = bmapq.solve(Queue(Poisson(4), Exponential(2), servers=1000, schedule=schedule))
    expected = mean_of_ample_servers(4, 0.5, [(0.01, factor) for factor in factors])
    assert exact["customers.var@t=50"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("period", [0.05, 4, 1e6])
def test_periods_short_and_long_beside_the_service(period):
    schedule = Schedule([Change(period / 4, 5)], period)
    exact = bmapq.solve(Queue(Poisson(2), Exponential(1), servers=500, schedule=schedule))
    assert exact["customers.mean"] == pytest.approx(8, rel=1e-8)
    low, high = math.exp(-period / 4), math.exp(-3 * period / 4)
    first = (10 * (1 - high) + 2 * (1 - low) * high) / (1 - low * high)
    second = 2 + (first - 2) * low
    squares = sum(
        level**2 * length
        + 2 * level * (start - level) * (1 - left)
        + (start - level) ** 2 * (1 - left**2) / 2
        for level, length, start, left in (
            (2, period / 4, first, low),
            (10, 3 * period / 4, second, high),
        )
    )
    assert exact["customers.moment:2"] == pytest.approx(8 + squares / period, rel=1e-8)


def test_a_stiff_chain_against_a_dense_exponential():
    """Ten million services pass while one keep-alive of two servers runs out."""
    rate, speed, cooling, time = 1e-4, 1e3, 1e-4, 1e4
    idle = Idle(keep_alive=Exponential(1 / cooling))
    queue = Queue(Poisson(rate), Exponential(1 / speed), servers=2, buffer=2, idle=idle)
    states = [(busy, warm) for busy in range(3) for warm in range(3 - busy)]
    generator = np.zeros((6, 6))
    for row, (busy, warm) in enumerate(states):
        moves = [((busy + 1, max(warm - 1, 0)), rate), ((busy - 1, warm + 1), busy * speed)]
        for target, speed_of_move in [*moves, ((busy, warm - 1), warm * cooling)]:
            if target in states:
                generator[row, states.index(target)] += speed_of_move
                generator[row, row] -= speed_of_move
    expected = expm(generator * time)[states.index((0, 2))] @ [sum(state) for state in states]
    assert bmapq.solve(queue)[f"active_servers.mean@t={time}"] == pytest.approx(expected, rel=1e-8)


def test_a_stiff_wait():
    """A customer who finds the one server asleep waits out a set-up of a million services."""
    queue = Queue(Poisson(1e-3), Exponential(1e-4), setup=Exponential(100))
    names = ["sojourn.tail:500", "sojourn.p99"]
    exact = bmapq.solve(queue)
    assert by_chain(queue, names) == pytest.approx({n: exact[n] for n in names}, rel=1e-6)


def test_a_schedule_that_changes_nothing_leaves_the_steady_state():
    queue = Queue(
        BURSTY,
        Exponential(1),
        servers=Servers(3, 1),
        setup=Exponential(2),
        patience=Exponential(3),
        buffer=8,
        cost=bmapq.Cost(busy=1, setup=2, warm=0.5, idle=0.1, loss=3, abandon=7),
    )
    names = ["wait.mean", "sojourn.var", "wait.lst:0.7", "wait.cdf:1", "sojourn.p90", "cost"]
    steady = by_chain(queue, [*names, "loss_probability", "abandon_probability", "server.busy"])
    later = replace(queue, start=Start(steady=True), schedule=Schedule([(2, 1 + 1e-12), (3, 1)]))
    found = by_chain(later, [f"{name}@t=1..2.5" for name in names])
    assert list(found.values()) == pytest.approx([steady[name] for name in names], rel=1e-7)
    prices = {"server.busy": 3, "server.setup": 6, "server.warm": 1.5, "server.idle": 0.3}
    prices |= {"loss_probability": 3 * 2, "abandon_probability": 7 * 2}
    parts = by_chain(queue, prices)
    assert steady["cost"] == pytest.approx(sum(prices[name] * parts[name] for name in prices))


@pytest.mark.parametrize("period", np.geomspace(0.3, 30, 25).tolist())
def test_as_many_leave_as_come_over_a_period(period):
    changes = [Change(period / 3, 2.5, 3), Change(period / 2, 0, 0), Change(period / 1.5, 1)]
    schedule = Schedule(changes, period)
    exact = bmapq.solve(
        Queue(BURSTY, Exponential(1), servers=3, setup=Exponential(2), buffer=8, schedule=schedule)
    )
    offered = 2 * (2 / 3 + 2.5 / 6)
    assert exact["throughput"] == pytest.approx(
        offered * (1 - exact["loss_probability"]), rel=1e-10
    )


def test_littles_law_over_a_period():
    schedule = Schedule([Change(2, 2.5, 3), Change(3, 0, 0), Change(4, 1)], period=6)
    queue = Queue(
        BURSTY, Exponential(1), servers=3, setup=Exponential(2), buffer=8, schedule=schedule
    )
    exact = bmapq.solve(queue)
    assert exact["wait.mean"] * exact["throughput"] == pytest.approx(
        exact["waiting.mean"], rel=1e-8
    )
