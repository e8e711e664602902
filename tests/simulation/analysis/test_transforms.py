"""Generating functions, Laplace-Stieltjes transforms, and the arrival phase."""

import math

import pytest

from bmapq.model import BMAP, MMPP, Deterministic, Exponential, NoAnswerError, Poisson, Queue, Start
from bmapq.simulation import replay, simulate
from tests.simulation.checking import ENGINES, assert_covers, mm1

CUSTOMERS = {"compiled": 500_000, "simpy": 10_000}


@pytest.mark.parametrize("engine", ENGINES)
def test_transforms_of_mm1(engine):
    expected = {
        **{f"{level}.pgf:0.5": 2 / 3 for level in ("customers", "customers_at_departure")},
        **{f"{delay}.lst:1": 2 / 3 for delay in ("wait", "workload")},
        "customers.pgf:0": 0.5,
        "sojourn.lst:2": 0.2,
        "busy_period.lst:1": 2.5 - math.sqrt(4.25),
        "busy_period_customers.pgf:0.9": 1.5 * (1 - math.sqrt(0.2)),
    }
    ones = ["wait.lst:0", "customers.pgf:1"]
    run = simulate(mm1(0.5), [*expected, *ones], seed=1, customers=CUSTOMERS[engine], engine=engine)
    assert_covers(run, expected)
    assert all(run[name].exact and run[name].estimate == 1 for name in ones)


def test_transforms_in_a_transient():
    queue = Queue(Poisson(1.0), Deterministic(10.0), start=Start(1))
    expected = {
        "customers.pgf:0.5@t=2": 0.5 * math.exp(-1),
        "customers.pgf:0.5@t=0..2": 0.5 * (1 - math.exp(-1)),
        "workload.lst:0.1@t=2": math.exp(-0.8 - 2 * (1 - math.exp(-1))),
        "wait.lst:0.1@arrival=1": (math.exp(-1) - math.exp(-10)) / 0.9 + math.exp(-10),
        "wait.mean@arrival=1": 9 + math.exp(-10),
    }
    assert_covers(simulate(queue, list(expected), seed=1, replications=20_000), expected)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("servers", [1, 2])
def test_the_phase_is_that_just_before_an_arrival(engine, servers):
    def phases(arrivals, names):
        queue = Queue(arrivals, Exponential(1e-4), servers=servers, buffer=2)
        return simulate(queue, names, seed=1, customers=CUSTOMERS[engine] // 2, engine=engine)

    expected = {"phase_at_arrival.pmf:0": 0.6, "phase_at_arrival.mean": 0.4}
    assert_covers(phases(MMPP([[-2, 2], [1, -1]], [3, 1]), list(expected)), expected)
    erlang = BMAP([[[-1, 1], [0, -1]], [[0, 0], [1, 0]]])
    run = phases(erlang, ["phase_at_arrival.mean", "phase_at_departure.mean"])
    assert run["phase_at_arrival.mean"].estimate == 1
    assert run["phase_at_departure.mean"].estimate < 0.01


def test_a_trace_has_no_phase():
    with pytest.raises(NoAnswerError, match="no phases"):
        replay(mm1(0.5), [0, 1], metrics="phase_at_arrival.mean")
