import dataclasses
import functools
import math
import pickle

import pytest
from matplotlib.figure import Figure

import bmapq
from bmapq import InputError, NoAnswerError
from bmapq.studies import sizing
from bmapq.studies.points import cells as points
from bmapq.studies.sizing.goals import parse_goals
from bmapq.studies.sizing.traffic import with_more_traffic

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
    from bmapq.validation import run as runs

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
        ("service.mean", "loss_probability<2ms", {}, "neither a time nor a rate"),
        ("service.mean", "wait.mean<2/s", {}, "a time is needed"),
        (["service.mean", "buffer.capacity"], "wait.mean<2", {}, "has no prices"),
        ("service.mean", "wait.mean<2", {"minimize": "wait.mean", "find": "least"}, "one key"),
        ({"buffer.rejection": "partial,complete"}, "wait.mean<2", {}, "words have no order"),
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


def test_a_tiny_tail_keeps_the_answer_and_gives_its_bound():
    """The tail is 0.025 exp(-390)."""
    queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(0.05))
    found = bmapq.size(queue, "service.mean", "wait.tail:20<1e-6", between=(0.05, 0.06), seed=1)
    (row,) = found.to_dict()["rows"]
    assert (found.value, found.verdict, row["met"]) == (0.05, "inconclusive", True)
    assert math.isnan(row["exact"]) and 0 < row["at_most"] < 1e-9
    assert "too small for inversion" in found.summary


def test_a_quantile_is_sized_through_one_point_of_the_distribution(mm1, monkeypatch):
    asked, solved = [], points._solved
    monkeypatch.setattr(points, "_solved", lambda q, names: asked.extend(names) or solved(q, names))
    found = size(mm1, "arrivals.rate", "latency.p99<5s", between=("6/min", "2/s"))
    assert found.value == pytest.approx(2 - math.log(100) / 5, abs=1.1e-5)
    assert found.to_frame()["exact"][0] == pytest.approx(5, rel=2e-5)
    assert asked.count("latency.p99") <= 2 < asked.count("sojourn.cdf:5")
    assert "latency.p99<5s is 1.07896/s" in found.summary


@pytest.mark.parametrize("relation", ["<", "<=", ">", ">="])
@pytest.mark.parametrize("bound", [4, 4.5])
def test_the_stand_in_for_a_counts_quantile_says_the_same(mm1, relation, bound):
    (goal,) = parse_goals(f"customers.p90{relation}{bound}")
    assert goal.stand_in != goal
    for rate in (1.0, 1.2, 1.3, 1.5):  # the quantile is 3, 4, 5 and 8
        exact = bmapq.solve(dataclasses.replace(mm1, arrivals=bmapq.Poisson(rate)))
        assert goal.holds(exact[goal.metric]) == goal.stand_in.holds(exact[goal.stand_in.metric])


def test_a_quantile_on_the_bound_does_not_meet_a_strict_goal():
    """With room for one, the wait is the set-up of 1 with probability exp(-keep-alive), else 0."""
    idle = bmapq.Idle(keep_alive=bmapq.Deterministic(1))
    queue = bmapq.Queue(
        bmapq.Poisson(1), bmapq.Exponential(1), setup=bmapq.Deterministic(1), idle=idle, buffer=1
    )
    strict, loose = (
        size(queue, "idle.keep_alive", goal, between=(0.5, 4), find="least")
        for goal in ("wait.p90<1", "wait.p90<=1")
    )
    assert (strict.value, loose.value) == (pytest.approx(math.log(10), abs=2e-5), 0.5)


def test_listed_values_are_the_only_ones_tried(mm1):
    found = size(mm1, {"buffer.capacity": "2,4,8,16"}, "loss_probability<0.01")
    assert (found.value, found.tried, found.exhaustive) == (8, 4, True)
    assert list(found.to_frame()["buffer.capacity"]) == [8, 4]


def test_the_headroom_is_the_traffic_at_which_the_goal_is_lost(mm1):
    found = size(mm1, "buffer.capacity", "loss_probability<0.002")
    more = 1 + found.headroom
    assert loss(0.5 * more, found.value) < 0.002 <= loss(0.5 * (more + 0.01), found.value)


def test_more_traffic_keeps_the_length_of_bursts():
    bursts = bmapq.MMPP([[-1, 1], [3, -3]], [1.0, 5.0])
    busier = with_more_traffic(bmapq.Queue(bursts, bmapq.Exponential(0.1)), 2).arrivals
    assert busier.matrices == pytest.approx(bmapq.MMPP(bursts.generator, [2.0, 10.0]).matrices)
    regular = bmapq.Renewal(bmapq.Erlang(2, 1.0))
    busier = with_more_traffic(bmapq.Queue(regular, bmapq.Exponential(0.1)), 2).arrivals
    assert busier.matrices == pytest.approx(2 * regular.matrices)


def test_the_values_around_the_answer_are_drawn(mm1):
    found = size(mm1, "buffer.capacity", "loss_probability<0.01")
    around = pickle.loads(pickle.dumps(found)).trade_off()
    assert list(around["loss_probability"]) == pytest.approx([loss(0.5, k) for k in range(3, 11)])
    assert list(around["buffer.capacity"][around["chosen"]]) == [6]
    ax = Figure().subplots()
    found.plot(ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines if line.get_label() == "chosen"] == [6]
