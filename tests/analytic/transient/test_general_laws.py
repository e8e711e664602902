"""Fixed, heavy-tailed and very long durations, against closed forms and the simulator."""

import math

import numpy as np
import pytest
from scipy import stats

from bmapq.analytic import solve
from bmapq.model import (
    MMPP,
    Batched,
    BmapqWarning,
    Buffer,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Idle,
    Lognormal,
    Mixture,
    NoAnswerError,
    Pareto,
    Poisson,
    Queue,
    Start,
    Uniform,
    Vacation,
)
from bmapq.simulation import simulate
from tests.analytic.transient.checks import assert_values

pytestmark = pytest.mark.filterwarnings("error")

BURSTY = MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4])


def test_fixed_services_of_a_backlog_of_200_on_and_beside_their_jumps():
    queue = Queue(Poisson(1.5), Deterministic(0.8), start=Start(200))
    expected = {}
    for time, served in [(0.8, 1), (7.9999, 9), (8, 10), (100.1, 125), (119.9999, 149), (120, 150)]:
        expected[f"customers.mean@t={time}"] = 200 + 1.5 * time - served
        expected[f"workload.mean@t={time}"] = 160 + 0.2 * time
        expected[f"departures.mean@t={time}"] = served
    assert_values(queue, expected)


def test_the_atoms_of_the_workload_under_fixed_service():
    """Until the backlog is served, V(t) = 8 - t + 0.8 N(t) with N Poisson."""
    queue = Queue(Poisson(1.5), Deterministic(0.8), start=Start(10))
    arrived = stats.poisson(1.5 * 2.5)
    expected = {
        "workload.cdf:7.9@t=2.5": arrived.cdf(3),
        "workload.cdf:7.8999@t=2.5": arrived.cdf(2),
        "workload.tail:5.4@t=2.5": 1,
        "workload.quantile:0.9@t=2.5": 5.5 + 0.8 * arrived.ppf(0.9),
        "workload.cdf:7.5@t=0.5": math.exp(-0.75),
        "time.cdf:2.4@departure=3": 1,
        "time.cdf:2.3999@departure=3": 0,
        "time.quantile:0.5@departure=3": 2.4,
        "departures.pmf:3@t=2.4": 1,
    }
    assert_values(queue, expected)


def test_the_atoms_of_the_workload_under_two_fixed_service_times():
    """Until time 2, V(t) is 2 - t plus the work of those who came, and 1 for each long service."""
    service = Mixture([0.7, 0.3], [Deterministic(0.5), Deterministic(1.5)])
    queue = Queue(Poisson(0.8), service, start=Start(4))

    def cdf(x, t):
        arrived = np.arange(30)
        room = np.floor(x + t - 2 - 0.5 * arrived + 1e-9)
        return stats.poisson(0.8 * t).pmf(arrived) @ stats.binom(4 + arrived, 0.3).cdf(room)

    points = [(2, 2), (1.9999, 2), (2.2, 1.8), (3, 1.3), (0.1, 1.9), (4, 0)]
    assert_values(queue, {f"workload.cdf:{x}@t={t}": cdf(x, t) for x, t in points})


def test_the_workload_keeps_the_kinks_that_drift_with_time():
    queue = Queue(Poisson(0.0), Uniform(4, 5), start=Start(1))
    assert_values(queue, {"workload.cdf:0.5@t=3.8": 0.3})


def test_a_fixed_keep_alive_ends_on_time_whatever_else_is_fixed():
    """Before time 2 the server is warm or busy, and it is idle only if nobody came by then."""
    queue = Queue(
        Poisson(0.5),
        Exponential(0.3),
        setup=Deterministic(math.e),
        idle=Idle(keep_alive=Deterministic(2)),
    )
    expected = {"server.idle@t=1.9999": 0, "server.idle@t=2": math.exp(-1), "server.setup@t=2": 0}
    assert_values(queue, expected)


def test_the_beat_of_erlang_1024_services_late_in_a_backlog():
    queue = Queue(Poisson(0.0), Erlang(1024, 1.0), start=Start(60))
    served = stats.gamma(1024 * np.arange(1, 61), scale=1 / 1024).cdf(40.3).sum()
    assert_values(queue, {"customers.mean@t=40.3": 60 - served})


@pytest.mark.parametrize("law", [Pareto(2.5, 0.7), Lognormal(0.7, 50)], ids=lambda law: law.kind)
def test_heavy_tails_lose_nothing(law):
    """The first five services of a backlog of five are a plain sum."""
    queue = Queue(Poisson(1.2), law, start=Start(5))
    variance = law.scv * 0.7**2
    expected = {
        "customers.mean@departure=5": 5 * 1.2 * 0.7,
        "customers.var@departure=5": 5 * (1.2 * 0.7 + 1.2**2 * variance),
        "customers.pmf:0@departure=5": law.transform(1.2) ** 5,
        "time.var@departure=5": 5 * variance,
    }
    assert_values(queue, expected)


def test_the_second_customer_waits_for_the_rest_of_a_pareto_service():
    law = Pareto(2.5, 0.7)
    mean = law.mean - (1 - law.transform(1.2)) / 1.2
    expected = {
        "wait.mean@arrival=2": mean,
        "wait.moment:2@arrival=2": law.moment(2) - 2 * mean / 1.2,
        "wait.cdf:0@arrival=2": law.transform(1.2),
        "wait.moment:3@arrival=1": 0,
        "wait.moment:3@arrival=2": math.inf,
        "customers.moment:3@departure=1": math.inf,
        "time.moment:3@departure=1": math.inf,
        "workload.moment:3@t=1": math.inf,
    }
    assert_values(Queue(Poisson(1.2), law), expected)


def test_a_buffer_makes_the_moments_of_the_level_finite():
    law = Pareto(1.5, 0.7)
    full = 1 - law.transform(1.2)
    assert_values(
        Queue(Poisson(1.2), law, buffer=2), {"customers.var@departure=1": full * (1 - full)}
    )


def test_a_set_up_of_a_hundred_thousand_gaps():
    queue = Queue(Poisson(1), Exponential(0.5), setup=Deterministic(1e5))
    expected = {
        "customers.mean@t=100": 100,
        "customers.mean@departure=2": 1e5,
        "time.mean@departure=2": 1e5 + 2,
        "wait.mean@arrival=3": 1e5 - 1,
    }
    assert_values(queue, expected)


def test_late_values_are_the_stationary_ones():
    exact = solve(Queue(BURSTY, Lognormal(0.4, 0.5), setup=Uniform(0.5, 1), start=Start(3)))
    assert exact["customers.mean@t=1e4"] == pytest.approx(exact["customers.mean"], rel=1e-7)


def test_phases_a_thousand_times_faster_than_service():
    """Both phases have one rate, so this is M/M/1/1: full with probability 1/3 + 2/3 exp(-3 t)."""
    arrivals = MMPP([[-1e3, 1e3], [5e2, -5e2]], [1.0, 1.0])
    queue = Queue(arrivals, Exponential(0.5), buffer=1, start=Start(1))
    assert_values(queue, {"customers.mean@t=1": 1 / 3 + 2 / 3 * math.exp(-3)})
    backlog = Queue(arrivals, Deterministic(0.8), start=Start(5))
    assert_values(backlog, {"customers.pmf:5@t=2": stats.poisson(2).pmf(2)})


def test_the_unit_of_time_does_not_matter():
    def answers(unit):
        queue = Queue(Poisson(1 / unit), Erlang(2, 0.8 * unit), start=Start(2))
        wanted = [f"workload.mean@t={3 * unit}", "wait.quantile:0.9@arrival=3"]
        return [found.value / unit for found in solve(queue).evaluate(wanted).values()]

    assert answers(1e-9) == pytest.approx(answers(86400.0), rel=1e-7)


def test_general_laws_in_every_role_agree_with_the_simulator():
    queue = Queue(
        Batched(BURSTY, [0.7, 0.3]),
        Deterministic(0.5),
        service_levels={4: Lognormal(0.3, 0.5)},
        setup=Uniform(0.5, 1.5),
        idle=Idle("single-vacation", Deterministic(1), threshold=2, keep_alive=Deterministic(0.5)),
        vacations={2: Vacation(0.3, Pareto(3.5, 0.2))},
        buffer=Buffer(7, "complete"),
        start=Start(1),
    )
    wanted = [
        *(f"{name}@arrival=6" for name in ("wait.mean", "wait.moment:2")),
        *(f"{name}@departure=4" for name in ("customers.var", "time.mean")),
        *(f"{name}@t=1" for name in ("customers.mean", "server.warm", "server.vacation")),
    ]
    run = simulate(queue, wanted, seed=1, replications=200_000, jobs=1)
    for name, found in solve(queue).evaluate(wanted).items():
        low, high = run[name].interval(1 - 1e-4)
        assert low <= found.value <= high, name


def test_a_tolerance_out_of_reach_is_reported_with_the_accuracy_reached(monkeypatch):
    monkeypatch.setattr("bmapq.analytic.transient.statistics._WORK_PER_RANGE", 0)
    samples = np.random.default_rng(1).uniform(1, 2, 200)
    queue = Queue(Poisson(0.0), Empirical(samples), start=Start(1))
    with pytest.warns(BmapqWarning, match=r"customers.mean@t=1.5 = .* accurate only to about"):
        (found,) = solve(queue).evaluate(["customers.mean@t=1.5"]).values()
    assert abs(found.value - np.mean(samples > 1.5)) <= found.error < 0.05


@pytest.mark.parametrize(
    ("queue", "name", "reason"),
    [
        (Queue(BURSTY, Erlang(2, 1.6)), "customers.cdf:1e6@t=1e9", "levels, and the limit"),
        (
            Queue(BURSTY, Erlang(2, 0.8)),
            "customers.mean@departure=1e9",
            "operations, and the limit",
        ),
        (Queue(Poisson(0), Erlang(2, 1), start=Start(3)), "time.mean@departure=4", "never happen"),
        (Queue(Poisson(0), Erlang(2, 1), start=Start(3)), "wait.mean@arrival=1", "never happen"),
        (
            Queue(BURSTY, Erlang(2, 1), service_levels={2: Erlang(2, 2)}),
            "workload.mean@t=1",
            "not defined",
        ),
    ],
)
def test_refusals_say_why(queue, name, reason):
    with pytest.raises(NoAnswerError, match=reason):
        solve(queue)[name]
