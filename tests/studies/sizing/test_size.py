import dataclasses
import functools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmapq
from bmapq import InputError, NoAnswerError
from bmapq.studies import sizing
from bmapq.studies.points import cells as points
from bmapq.studies.sizing.search import Trial, first_meeting, scan_values

size = functools.partial(bmapq.size, confirm=False)


def loss(load, capacity):
    return (1 - load) * load**capacity / (1 - load ** (capacity + 1))


@pytest.mark.parametrize(("load", "bound"), [(0.5, 1e-6), (0.95, 1e-9), (0.995, 1e-5)])
def test_the_least_buffer_of_m_m_1_k(mm1, load, bound):
    result = size(mm1, "buffer.capacity", f"loss_probability<{bound}", given={"service.mean": load})
    assert loss(load, result.value) < bound <= loss(load, result.value - 1)
    assert (result.find, result.notes, result.verdict) == ("least", (), None)
    assert result.exhaustive == (result.value < 128)


def test_the_greatest_rate_is_chosen_when_the_least_would_say_nothing(mm1):
    result = size(mm1, "arrivals.rate", "sojourn.mean<=3")
    assert (result.find, result.value) == ("greatest", 1.66666)  # 1 / (2 - rate) <= 3
    least = size(mm1, "arrivals.rate", "sojourn.mean<=3", find="least", between=(0.1, 5))
    assert least.value == 0.1
    assert "already met" in least.summary


def test_a_keep_alive_against_its_closed_form(mm1):
    """A cycle has a set-up of 2 with probability q = exp(-keep-alive), and an empty time of 1."""
    queue = dataclasses.replace(mm1, setup=bmapq.Deterministic(2.0))
    with pytest.warns(bmapq.BmapqWarning, match="a fixed one is added"):
        result = size(queue, "idle.keep_alive.mean", "server.setup<1%")
    assert 0 <= result.value - math.log(98) <= 1e-5  # 0.5 * 2q / (1 + 2q) = 0.01


def test_a_narrow_window_between_two_goals(mm1):
    goals = ["server.busy>0.61", "server.busy<0.61001"]
    assert size(mm1, "arrivals.rate", goals).value == pytest.approx(1.22, abs=1.1e-5)
    result = size(mm1, "arrivals.rate", goals, find="greatest")
    assert result.value == pytest.approx(1.22002, abs=1.1e-5)
    assert "not met everywhere beyond" in result.summary


def test_a_metric_that_rises_and_falls(mm1):
    """P(one customer) = load (1 - load) exceeds 0.2499 only for loads from 0.49 to 0.51."""
    result = size(mm1, "service.mean", "customers.pmf:1>0.2499")
    assert result.value == pytest.approx(0.49, abs=2e-6)
    assert "both rises and falls" in result.summary


@given(st.floats(0.01, 900), st.floats(1e-4, 0.3), st.booleans())
def test_the_search_finds_the_near_edge_of_any_valley(centre, width, backwards):
    def trial(value):
        distance = abs(value / centre - 1) - width
        return Trial(distance <= 0, distance)

    values = scan_values(1e-3, 1e4, whole=False)
    found = first_meeting(trial, values[::-1] if backwards else values, whole=False)
    assert trial(found).met
    assert found == pytest.approx(centre * (1 + width if backwards else 1 - width), rel=2e-5)


@given(st.integers(2, 50_000), st.integers(1, 12))
def test_the_search_sees_through_a_zigzag(start, period):
    def trial(value):
        return Trial(value >= start and value % period == 0 or value >= start + 30, start - value)

    expected = start + -start % period
    assert first_meeting(trial, scan_values(1, 100_000, whole=True), whole=True) == expected


def test_when_no_value_will_do_the_closest_is_shown(mm1):
    result = size(
        mm1, "buffer.capacity", "loss_probability<0.1", between=(1, 20), given={"service.mean": 2}
    )
    assert (result.value, result.exhaustive) == (None, True)
    assert result.to_frame().iloc[0].tolist()[::3] == [20, pytest.approx(loss(2, 20), rel=1e-10)]
    unstable = size(mm1, "service.mean", "wait.mean<1", between=(1, 2))
    assert unstable.value is None
    assert "unstable at every value" in str(unstable)


def test_the_range_stops_growing_once_the_metric_has_settled(mm1):
    result = size(mm1, "buffer.capacity", "loss_probability<0.1", given={"service.mean": 2})
    assert (result.value, result.between) == (None, (1, 1000))


def test_a_refusal_is_not_taken_for_a_failure(mm1, monkeypatch):
    solved = points._solved

    def refuse_small(queue, names):
        if queue.capacity < 30:
            raise NoAnswerError("out of reach")
        return solved(queue, names)

    monkeypatch.setattr(points, "_solved", refuse_small)
    result = size(mm1, "buffer.capacity", "loss_probability<1e-6")
    assert (result.value, result.exhaustive) == (30, False)
    assert "refused 29 of the values, from 1 to 29" in result.summary
    with pytest.raises(NoAnswerError, match="out of reach"):
        size(mm1, "buffer.capacity", "loss_probability<1e-6", between=(1, 20))


@pytest.mark.parametrize(
    ("goal", "verdict", "words"),
    [
        ("loss_probability<0.01", "agree", "confirms it"),
        (f"loss_probability<{loss(0.5, 5) * 1.0001}", "agree", "cannot settle the last digits"),
        ("loss_probability<1e-15", "inconclusive", "cannot decide"),
    ],
)
def test_simulation_confirms_where_it_can(mm1, goal, verdict, words):
    result = bmapq.size(mm1, "buffer.capacity", goal, seed=1, customers=1_000_000)
    assert result.verdict == verdict
    assert words in result.summary
    assert "loss_probability&lt;" in result._repr_html_()


def test_the_run_is_lengthened_when_that_would_decide(mm1):
    goal = f"loss_probability<{loss(0.5, 5) * 1.02}"
    assert "confirms it" in bmapq.size(mm1, "buffer.capacity", goal, seed=1).summary


def test_simulation_contradicts_a_wrong_solver(run, monkeypatch):
    from bmapq.validation import runs

    simulate = runs.simulate

    def slower(queue, *arguments, **options):
        queue = dataclasses.replace(queue, service=bmapq.Exponential(0.6))
        return simulate(queue, *arguments, **options)

    monkeypatch.setattr(runs, "simulate", slower)
    result = run("size mm1.toml --vary buffer.capacity --until loss_probability<0.01 --seed 1")
    assert result.exit_code == 1
    assert "contradicts the solver" in result.stdout


@pytest.mark.parametrize(
    ("vary", "until", "options", "message"),
    [
        ("service.mean", "wait.mean", {}, "cannot read the goal"),
        ("service.mean", "wait.mean=2", {}, "cannot read the goal"),
        ("service.mean", "wait<2", {}, "add a statistic"),
        ("service.mean", [], {}, "at least one goal"),
        ("service.maen", "wait.mean<2", {}, "Did you mean 'mean'"),
        ("service.mean", "wait.mean<2", {"find": "most"}, "find"),
        ("service.mean", "wait.mean<2", {"between": (1, 1)}, "two different numbers"),
        ("buffer.capacity", "wait.mean<2", {"between": (1, 2.5)}, "whole numbers"),
        ("service.mean", "wait.mean<2", {"given": {"arrivals.rate": "1,2"}}, "one value"),
    ],
)
def test_bad_requests(mm1, vary, until, options, message):
    with pytest.raises(InputError, match=message):
        sizing.size(mm1, vary, until, **options)


def test_a_tail_too_small_to_give_still_meets_a_goal():
    queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
    found = size(queue, vary="service.mean", between=(0.05, 1.8), until="wait.tail:20<1e-3")
    assert found.find == "greatest"
    tail = 0.5 * found.value * math.exp(-20 * (1 / found.value - 0.5))
    assert tail == pytest.approx(1e-3, rel=1e-3)
