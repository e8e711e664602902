"""Sizing pools: exactly, by simulation, and over several keys."""

import itertools
import json
import math
from dataclasses import replace

import pytest
from scipy import stats

import bmapq
from bmapq import Cost, Deterministic, Exponential, Idle, Poisson, Queue, Servers
from bmapq.analytic import markov
from bmapq.studies.points import cells


def erlang_c(load, count):
    """The chance of waiting in M/M/c."""
    blocking = stats.poisson.pmf(count, load) / stats.poisson.cdf(count, load)
    return blocking / (1 - load / count * (1 - blocking))


def staffing(load, limit):
    """The least count at which 90% wait at most `limit` mean services."""
    counts = itertools.count(math.floor(load) + 1)
    return next(c for c in counts if erlang_c(load, c) * math.exp((load - c) * limit) <= 0.1)


@pytest.mark.parametrize("load", [3.5, 300])
def test_the_least_count_is_erlangs(load):
    queue = Queue(Poisson(load), Exponential(1))
    found = bmapq.size(queue, "servers.count", "wait.p90<100ms", confirm=False)
    assert (found.value, found.method, found.confidence) == (staffing(load, 0.1), "exact", 1)


def test_simulation_finds_the_same_count_and_says_how_sure_it_is():
    queue = Queue(Poisson(8), Exponential(1))
    found = bmapq.size(queue, "servers.count", "wait.p90<0.2", simulate=True, seed=1, jobs=1)
    count = staffing(8, 0.2)
    assert (found.value, found.method, found.confidence) == (count, "simulation", 0.99)
    assert f"at least 99% sure that {count - 1} does not" in found.summary
    less, more = (8 * (1 + found.headroom + slack) for slack in (-0.01, 0.04))
    assert staffing(less, 0.2) == count < staffing(more, 0.2)


def test_a_count_on_the_bound_is_too_close_to_call():
    queue, bound = Queue(Poisson(8), Exponential(1)), erlang_c(8, 11) / 3
    options = {"simulate": True, "seed": 1, "customers": 300_000, "jobs": 1}
    found = bmapq.size(queue, "servers.count", f"wait.mean<{bound}", **options)
    assert found.value == 12
    assert "Too close to call, and so passed over: 11." in found.summary
    assert list(found.to_frame()["met"]) == [True, None, False]


def test_a_fleet_with_no_exact_answer_is_sized_by_simulation(run):
    """With 3.6 servers busy on average, 4 leave long waits and 5 do not."""
    service = bmapq.Lognormal(0.1, 0.5)
    idle = Idle(keep_alive=Deterministic(60))
    bmapq.save(Queue(Poisson(36), service, setup=Deterministic(0.2), idle=idle), "fleet.toml")
    line = "size fleet.toml --vary servers.count --until sojourn.quantile:0.99<0.5 --seed 1 -j 1"
    document = json.loads(run(f"{line} --json").stdout)
    chosen, *_, fewer = document["rows"]
    assert (document["method"], document["confidence"]) == ("simulation", 0.99)
    assert document["simulated_because"]
    assert chosen["high"] < 0.5 < fewer["low"]
    assert chosen["servers.count"] == document["value"] == fewer["servers.count"] + 1 == 5
    refused = run(f"{line} --no-simulate")
    assert (refused.exit_code, refused.stdout) == (2, "")


PRICED = Queue(
    Poisson(2),
    Exponential(1),
    setup=Exponential(2),
    idle=Idle(keep_alive=Exponential(1)),
    servers=4,
    buffer=25,
    cost=Cost(busy=1, setup=2, warm=0.8, idle=0.1),
)
KEEP_ALIVES = [0.1, 0.3, 1, 2, 4, 8, 16, 40]


@pytest.fixture(scope="module")
def every_setting():
    """(cost, mean wait) by (count, minimum, keep-alive)."""
    found = {}
    for count, minimum, time in itertools.product(range(3, 8), range(8), KEEP_ALIVES):
        if minimum <= count:
            idle = Idle(keep_alive=Exponential(time))
            exact = bmapq.solve(replace(PRICED, servers=Servers(count, minimum), idle=idle))
            found[count, minimum, time] = exact["cost"], exact["wait.mean"]
    return found


VARY = {"servers.count": (3, 7), "servers.minimum": (0, 7), "idle.keep_alive.mean": KEEP_ALIVES}


@pytest.mark.parametrize("bound", [0.5, 0.15, 0.04])
def test_the_cheapest_setting_is_that_of_brute_force(every_setting, bound):
    found = bmapq.size(PRICED, VARY, f"wait.mean<{bound}", confirm=False)
    least = min(cost for cost, wait in every_setting.values() if wait < bound)
    assert every_setting[tuple(found.value.values())][0] == pytest.approx(least)
    assert found.tried < 0.6 * len(every_setting)
    options = found.trade_off()
    assert options["cost"].is_monotonic_increasing and options["wait.mean"].is_monotonic_decreasing
    assert list(options["cost"][options["chosen"]]) == pytest.approx([least])
    assert list(options["met"]) == list(options["wait.mean"] < bound)


def test_simulation_finds_nearly_the_cheapest_setting(every_setting):
    options = {"simulate": True, "seed": 1, "customers": 60_000, "jobs": 1}
    found = bmapq.size(PRICED, VARY | {"servers.count": [4, 5]}, "wait.mean<0.15", **options)
    cost, wait = every_setting[tuple(found.value.values())]
    least = min(cost for cost, wait in every_setting.values() if wait < 0.15)
    assert wait < 0.15 and cost < 1.06 * least


def test_a_continuous_key_is_minimized_to_three_digits():
    """Above a load of 0.5 the idle share falls, and the mean wait reaches 2 at a rate of 2/3."""
    queue = Queue(Poisson(0.5), Exponential(1))
    options = {"minimize": "server.idle", "between": (0.05, 2), "confirm": False}
    assert bmapq.size(queue, "arrivals.rate", "wait.mean<2", **options).value == 0.666


def test_the_least_minimum_through_a_surge_against_a_sweep(run):
    surge = bmapq.Schedule([bmapq.Change(1, minimum=0), bmapq.Change(5, 3), bmapq.Change(8, 1)])
    bmapq.save(replace(PRICED, servers=8, schedule=surge), "surge.toml")
    key, metric = "schedule.changes.0.minimum", "waiting.mean@t=5..8"
    swept = bmapq.sweep("surge.toml", {key: "0:8"}, metric).to_frame()
    found = json.loads(
        run(f"size surge.toml --vary {key} --until {metric}<2 --json --no-confirm").stdout
    )
    assert 0 < found["value"] == swept[key][swept["value"] < 2].min()

    key, given = "schedule.changes.0.at", {key: 8}
    bound = bmapq.sweep("surge.toml", {key: 3.3, **given}, metric).to_frame()["value"][0]
    latest = bmapq.size("surge.toml", key, f"{metric}<{bound}", given=given, confirm=False)
    assert (latest.find, latest.between) == ("greatest", (0, 5))
    assert latest.value == pytest.approx(3.3, abs=2e-5)


def test_a_chain_that_would_take_long_to_solve_is_simulated(monkeypatch):
    monkeypatch.setattr(markov, "effort", lambda queue, metrics: 60.0)
    monkeypatch.setattr(cells, "_solved", None)
    queue = Queue(Poisson(3.5), Exponential(1))
    options = {"between": (4, 9), "seed": 1, "customers": 100_000, "jobs": 1}
    found = bmapq.size(queue, "servers.count", "wait.p90<0.1", **options)
    assert (found.value, found.method) == (staffing(3.5, 0.1), "simulation")
    assert "would take too long" in found.summary
