"""Random models with every feature, against the full Markov chain solved by brute force."""

import numpy as np
import pytest
from hypothesis import given, settings

import bmapq
from bmapq.analytic.waiting import waiting_time as waiting
from bmapq.model.metrics import LEVELS
from tests.oracle import FEATURES, SHARES_AND_RATES, Oracle, brute_force, queues

UNCHANGING = FEATURES - {"service_levels", "arrival_levels", "buffer"}
COUNTS = (*LEVELS, "waiting", "active_servers", "phase_at_arrival", "phase_at_departure")


def names(quantities, statistics):
    return [f"{quantity}.{statistic}" for quantity in quantities for statistic in statistics]


def assert_matches(queue, metrics, rel=1e-8, abs=1e-11):
    exact = {name: v.value for name, v in bmapq.solve(queue).evaluate(metrics).items()}
    assert exact == pytest.approx(brute_force(queue, metrics, spill=1e-17), rel=rel, abs=abs)


@given(queues())
def test_levels_and_fractions(queue):
    statistics = ["mean", "var", "moment:3", "pmf:0", "pmf:7", "cdf:2", "tail:9", "quantile:0.93"]
    assert_matches(queue, [*names(COUNTS, [*statistics, "pgf:0", "pgf:0.8"]), *SHARES_AND_RATES])


@given(queues(always={"buffer"}))
@settings(max_examples=10)
def test_level_jointly_with_phase(queue):
    exact, oracle = bmapq.solve(queue), Oracle(queue, cut=queue.capacity)
    for epoch in LEVELS:
        joint = oracle.joint(epoch)
        assert getattr(exact, epoch).joint_pmf(np.arange(len(joint))) == pytest.approx(
            joint, abs=1e-12
        )


@given(queues())
def test_moments_of_waits_and_busy_periods(queue):
    quantities = ["wait", "sojourn", "busy_period", "busy_period_customers"]
    assert_matches(queue, names(quantities, ["mean", "var", "moment:3"]))


@given(queues(loads=(0.4, 0.25)))
@settings(max_examples=12)
def test_distributions_of_waits_and_busy_periods(queue):
    durations = names(
        ["wait", "sojourn", "busy_period"], ["cdf:0", "cdf:0.7", "cdf:1.9", "lst:0.6"]
    )
    counts = names(["busy_period_customers"], ["pmf:1", "pmf:5", "tail:40", "pgf:0.7"])
    assert_matches(queue, durations + counts, abs=1e-8)


@given(queues(FEATURES - {"service_levels"}, loads=(0.4, 0.25)))
@settings(max_examples=12)
def test_workload(queue):
    assert_matches(
        queue, names(["workload"], ["mean", "moment:3", "cdf:0", "cdf:1.3", "lst:2"]), abs=1e-8
    )


@given(queues(FEATURES - {"service_levels"}) | queues(UNCHANGING))
@settings(max_examples=20)
def test_the_three_routes_to_the_transform_agree(queue):
    s = np.array([0.05, 0.4 + 3j, 2 - 30j])
    for quantity in ("wait", "sojourn", "workload"):
        routes = [getattr(bmapq.solve(queue), quantity).transform(s)]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(waiting, "has_closed_form", lambda *_: False)
            routes.append(getattr(bmapq.solve(queue), quantity).transform(s))
            patch.setattr(waiting.WaitingTime, "_level_sum", lambda *_: None)
            routes.append(getattr(bmapq.solve(queue), quantity).transform(s))
        assert routes[0] == pytest.approx(routes[1], abs=1e-12)
        assert routes[2] == pytest.approx(routes[1], abs=1e-12)
