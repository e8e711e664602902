"""The exact transients against the reference files, and against a brute-force Markov chain."""

import pytest
from hypothesis import given, settings

import bmapq
from bmapq.analytic import solve
from bmapq.files import load
from bmapq.model import Metric
from tests.analytic.transient.checks import assert_matches_brute_force, names
from tests.oracle import queues
from tests.references import reference_files

pytestmark = pytest.mark.filterwarnings("error")

MOMENTS = ["mean", "var", "moment:3"]
OF_COUNTS = [*MOMENTS, "pmf:0", "pmf:2", "cdf:3", "tail:1", "quantile:0.9"]
OF_DURATIONS = [*MOMENTS, "cdf:0", "cdf:1.1", "tail:2", "quantile:0.9"]
STATES = ["busy", "setup", "vacation", "warm", "idle"]


@pytest.mark.parametrize("path", reference_files("transient"), ids=lambda path: path.stem)
def test_reference(path):
    scenario = load(path)
    assert all(Metric.parse(name).clock for name in scenario.expected)
    for name, found in solve(scenario.queue).evaluate(list(scenario.expected)).items():
        expected = scenario.expected[name]
        assert abs(found.value - expected) <= 1e-6 * abs(expected) + 1e-7, name


@settings(max_examples=10)
@given(queues(overload=True))
def test_any_queue_in_time(queue):
    wanted = names(["customers", "departures"], OF_COUNTS, "t", [0, 1.7, 4])
    assert_matches_brute_force(queue, wanted + names(["server"], STATES, "t", [0, 1.7, 4]))


@settings(max_examples=5)
@given(
    queues(
        {"phases", "batches", "arrival_levels", "policy", "buffer"}, always=["start", "vacations"]
    )
)
def test_any_workload(queue):
    assert_matches_brute_force(queue, names(["workload"], OF_DURATIONS, "t", [0, 2.5]))


@settings(max_examples=10)
@given(queues(overload=True))
def test_any_queue_by_departure(queue):
    wanted = names(["customers"], OF_COUNTS, "departure", [1, 5])
    assert_matches_brute_force(queue, wanted + names(["time"], OF_DURATIONS, "departure", [1, 5]))


@settings(max_examples=8)
@given(queues(always=["batches", "threshold"], loads=[0.5, 0.25]))
def test_the_wait_of_a_customer_in_a_batch_who_depends_on_later_ones(queue):
    assert_matches_brute_force(queue, names(["wait"], OF_DURATIONS, "arrival", [1, 5]))


def test_the_wait_with_every_feature_at_once():
    (path,) = (path for path in reference_files("transient") if path.stem == "everything")
    assert_matches_brute_force(load(path).queue, names(["wait"], OF_DURATIONS, "arrival", [7]))


def test_the_workload_when_more_jumps_are_followed_than_a_service_can_hold():
    arrivals = bmapq.MMPP([[-20 / 13, 20 / 13], [20 / 13, -20 / 13]], [20 / 13, 0])
    pause = bmapq.Vacation(0.3, bmapq.Exponential(0.5))
    queue = bmapq.Queue(arrivals, bmapq.Erlang(2, 0.5), vacations={1: pause})
    assert_matches_brute_force(queue, names(["workload"], OF_DURATIONS, "t", [0, 2.5]))
