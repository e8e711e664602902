"""The two methods at a time: against brute force, each other and closed forms, at real sizes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, special, stats

from bmapq.analytic import solve
from bmapq.analytic.transient.at_time import inverting
from bmapq.analytic.transient.transforms import generating_function
from bmapq.analytic.transient.transforms.level_by_level import level_by_level
from bmapq.model import (
    IPP,
    MMPP,
    Batched,
    Buffer,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Idle,
    Lognormal,
    Mixture,
    Pareto,
    Poisson,
    Queue,
    Setup,
    Start,
    Uniform,
    Vacation,
)
from bmapq.simulation import simulate
from tests.analytic.transient.checks import assert_matches_brute_force, assert_values, names
from tests.oracle import queues

pytestmark = pytest.mark.filterwarnings("error")

BURSTY = MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4])
FROM_G = [
    *names(["customers", "waiting"], ["mean", "var", "pmf:1", "tail:2", "pgf:0.6"], "t", [0, 3.3]),
    *names(["server"], ["busy", "setup", "vacation", "warm"], "t", [0, 3.3]),
    "departures.mean@t=3.3",
]


def with_one_rule(queue):
    first = {1: queue.vacations[0][1]} if queue.vacations else {}
    return replace(queue, arrival_levels=(), service_levels=(), buffer=None, vacations=first)


@settings(max_examples=15)
@given(queues(overload=True).map(with_one_rule))
def test_generating_functions_against_brute_force(queue):
    assert generating_function.applies(queue)
    assert_matches_brute_force(queue, [*FROM_G, "workload.var@t=3.3", "customers.moment:4@t=3.3"])


@pytest.mark.parametrize(
    "queue",
    [
        Queue(
            Batched(BURSTY, [0.7, 0.3]),
            Mixture([0.5, 0.5], [Deterministic(0.25), Deterministic(0.5)]),
            setup=Setup(Deterministic(0.75), 0.6),
            idle=Idle("multiple-vacations", Deterministic(1), 2, keep_alive=Deterministic(0.5)),
            vacations={1: Vacation(0.2, Empirical([0, 0.25, 1]))},
        ),
        Queue(
            BURSTY,
            Pareto(2.5, 0.3),
            setup=Lognormal(1, 2),
            idle=Idle("single-vacation", Gamma(0.5, 1), 3, keep_alive=Lognormal(2, 1)),
            start=Start(1),
        ),
    ],
    ids=["fixed", "heavy"],
)
def test_the_two_methods_agree(queue):
    """A buffer that is out of reach sends the queue level by level."""
    by_levels = solve(replace(queue, buffer=10_000)).evaluate(FROM_G)
    for name, found in solve(queue).evaluate(FROM_G).items():
        other = by_levels[name]
        assert abs(found.value - other.value) <= found.error + other.error + 1e-10, name


def test_mm1_at_load_one_after_a_million_services():
    """The mean level grows by the chance of being empty, exp(-2 t) (I_0(2 t) + I_1(2 t))."""
    x = 2e6
    mean = ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x) - 1) / 2
    expected = {"customers.mean@t=1e6": mean, "server.idle@t=1e6": special.i0e(x) + special.i1e(x)}
    assert_values(Queue(Poisson(1), Exponential(1)), expected)


def test_a_backlog_of_ten_million_drains_at_its_net_rate():
    queue = Queue(Poisson(80), Exponential(0.01), start=Start(10_000_000))
    assert_values(queue, {"customers.mean@t=3e5": 4e6, "departures.mean@t=3e5": 3e7})


@pytest.mark.parametrize("buffer", [None, 12])
def test_phases_a_million_times_faster_than_service(buffer):
    """Both phases have one rate, so the arrivals are Poisson."""
    arrivals = MMPP([[-1e6, 1e6], [5e5, -5e5]], [1.0, 1.0])
    wanted = ["customers.mean@t=4", "customers.pmf:2@t=4", "server.setup@t=4"]
    plain = Queue(Poisson(1), Erlang(2, 0.7), setup=Erlang(3, 1), buffer=buffer, start=Start(3))
    expected = {name: found.value for name, found in solve(plain).evaluate(wanted).items()}
    assert_values(replace(plain, arrivals=arrivals), expected, 1e-6)


def test_a_set_up_of_a_million_gaps():
    """The first arrival, after 1 ms on average, starts it; then 2,000 a second are served."""
    queue = Queue(Poisson(1e3), Exponential(5e-4), setup=Deterministic(1e3))
    assert_values(queue, {"customers.mean@t=1500": 1.5e6 - 2e3 * (500 - 1e-3)})


def test_a_high_moment_follows_the_far_tail_of_a_stage():
    """After a long time it is the steady state's, which comes from the law's own moments."""
    exact = solve(Queue(Poisson(5), Lognormal(0.02, 0.3), service_levels={2: Lognormal(0.02, 0.5)}))
    late = exact["customers.moment:4@t=1e4"]
    assert late == pytest.approx(exact["customers.moment:4"], rel=1e-7)
    exact = solve(Queue(Poisson(0.05), Erlang(2, 1)))
    assert exact["customers.moment:8@t=1e3"] == pytest.approx(exact["customers.moment:8"], rel=1e-8)


def test_rates_that_change_far_above_the_reach_of_a_service():
    queue = Queue(Poisson(1.6), Erlang(2, 1), arrival_levels={90: Poisson(0.2)}, start=Start(70))
    assert_matches_brute_force(queue, ["customers.mean@t=40", "customers.tail:90@t=40"])


def test_many_phases_of_which_the_fastest_are_rare():
    """Until the first departure the level only counts arrivals, from any starting phase."""
    arrivals = IPP(rate=3, mean_on=0.5, mean_off=9.5, sources=8)
    for phase in ("stationary", np.eye(9)[8]):
        queue = Queue(arrivals, Deterministic(1), buffer=200, start=Start(1, phase))
        on = 0.05 if isinstance(phase, str) else 1
        mean = (
            24
            * integrate.quad(lambda t, on=on: 0.05 + (on - 0.05) * math.exp(-t / 0.475), 0, 0.9)[0]
        )
        assert_values(queue, {"customers.mean@t=0.9": 1 + mean})


def test_the_departure_at_time_zero_may_leave_a_full_buffer_for_a_vacation():
    away = {3: Vacation(1, Exponential(2))}
    queue = Queue(Poisson(1), Exponential(0.5), vacations=away, buffer=Buffer(3), start=Start(3))
    assert_values(queue, {"server.vacation@t=1": math.exp(-0.5), "time.mean@departure=1": 2.5})


def test_a_radio_that_sleeps_on_a_fine_lattice():
    """Vacations of 320 steps of the service keep their jumps for thousands of steps."""
    queue = Queue(
        MMPP([[-0.1, 0.1], [5, -5]], [0.5, 200]),
        Deterministic(0.001),
        setup=Deterministic(0.002),
        idle=Idle("multiple-vacations", Deterministic(0.32), keep_alive=Deterministic(0.1)),
    )
    wanted = [f"{x}@t={t}" for x in ("customers.mean", "server.setup") for t in (3.2995, 3.3)]
    run = simulate(queue, wanted, seed=1, replications=40_000, jobs=1)
    for name, found in solve(queue).evaluate(wanted).items():
        low, high = run[name].interval(1 - 1e-4)
        assert low <= found.value <= high, name


def test_time_zero_does_not_spoil_the_errors_of_later_times():
    queue = Queue(Poisson(1), Uniform(0.2, 0.4), setup=Deterministic(500), start=Start(0))
    found = solve(queue).evaluate(["customers.mean@t=0", "customers.pmf:3@t=2"])
    assert found["customers.mean@t=0"].value == 0
    assert found["customers.pmf:3@t=2"].value == pytest.approx(stats.poisson(2).pmf(3), abs=1e-9)
    assert found["customers.pmf:3@t=2"].error < 1e-7


def test_many_phases_and_a_buffer_against_brute_force():
    """Each point is dear enough here for most to be interpolated."""
    queue = Queue(IPP(1.0, 2.0, 6.0, sources=15), Exponential(0.2), buffer=70)
    assert level_by_level(queue, 40, 1).solving > inverting._DEAR
    assert_matches_brute_force(queue, ["customers.mean@t=40", "customers.tail:50@t=3"])


def test_back_pressure_against_brute_force():
    """A stage has many entries here, so its weights are reduced to a few columns."""
    queue = Queue(Poisson(20), Exponential(0.1), arrival_levels={90: Poisson(4)})
    wanted = ["customers.mean@t=10", "customers.moment:3@t=12", "workload.var@t=10"]
    assert_matches_brute_force(queue, wanted)
