"""Pools and schedules: against the solver where it has an answer, else by engines and a twin."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from bmapq import Exponential, Idle, Lognormal, Poisson, Queue, Schedule
from bmapq.analytic import Solution
from bmapq.model import Metric
from bmapq.simulation import QueueModel
from bmapq.validation import validate
from bmapq.validation.defaults import window_metrics
from bmapq.validation.exact import refusal

FLEET = Queue(Poisson(1.5), Lognormal(1.0, 0.3), servers=3, setup="1s", idle=Idle(keep_alive="1s"))
NAMES = ["sojourn.mean", "server.setup"]
QUICK = {"seed": 1, "jobs": 1}


def test_a_markov_pool_is_set_against_the_solver():
    report = validate(Queue(Poisson(1.0), Exponential(1.0), servers=2), **QUICK)
    assert report.verdict == "agree"
    assert report["wait.mean"].exact == pytest.approx(1 / 3)  # Erlang's C formula
    assert set(report.distributions) == {"customers", "wait"}
    assert (report.twin, report.second_customers) == (None, 0)


@pytest.fixture(scope="module")
def fleet():
    return validate(FLEET, NAMES, distributions=["wait"], **QUICK)


def test_with_no_exact_answer_the_engines_and_a_twin_are_tested(fleet):
    assert fleet.verdict == fleet.twin.verdict == "agree"
    for name in NAMES:
        check, second = fleet[name], fleet[name].second_engine
        assert second.engine == "simpy"
        assert second.low < check.estimate < second.high
        assert check.estimate != second.estimate
        assert fleet.twin[name].low < fleet.twin[name].exact < fleet.twin[name].high
    assert fleet["sojourn.mean"].relative_detectable < 0.1
    assert list(fleet.twin.distributions) == ["wait"]
    assert [tail.method for tail in fleet.tails] == ["compiled", "simpy"]


def test_every_format_says_what_was_tested(fleet, tmp_path):
    def written(ending):
        fleet.save(tmp_path / f"fleet.{ending}")
        return (tmp_path / f"fleet.{ending}").read_text(encoding="utf-8")

    for text in (str(fleet), fleet._repr_html_(), *map(written, ("html", "md", "tex"))):
        assert "Engine against engine, on the real model" in text
        assert "on a Markov twin" in text
    assert "(Markov twin),sojourn.mean" in written("csv")
    assert ElementTree.fromstring(written("xml"))[1].get("name").endswith("(Markov twin)")
    document = json.loads(written("json"))
    assert document["tested"].startswith("no exact value is within reach")
    assert document["metrics"]["sojourn.mean"]["exact"] is None
    assert document["twin"]["metrics"]["sojourn.mean"]["verdict"] == "agree"


def test_a_fault_in_one_engine_is_caught_on_the_real_model():
    class SkipsSetup(QueueModel):
        def needs_setup(self):
            return False

    report = validate(FLEET, NAMES[:1], customers=10_000, engine=SkipsSetup, **QUICK)
    assert report["sojourn.mean"].verdict == "disagree"
    assert "below the compiled engine" in report["sojourn.mean"].reason


def test_a_fault_in_the_solver_is_caught_on_the_twin(monkeypatch):
    evaluate = Solution.evaluate

    def too_large(self, names):
        return {name: replace(v, value=1.02 * v.value) for name, v in evaluate(self, names).items()}

    monkeypatch.setattr(Solution, "evaluate", too_large)
    report = validate(FLEET, NAMES[:1], **QUICK)
    assert report["sojourn.mean"].verdict == "agree"
    assert report.verdict == report.twin.verdict == "disagree"


@pytest.mark.parametrize(("factor", "verdict"), [(1.0, "agree"), (1.02, "disagree")])
def test_an_expected_value_is_still_held_to_two_percent(factor, verdict):
    expected = {"throughput": lambda queue: factor * queue.arrivals.mean_rate}
    check = validate(FLEET, [], expected=expected, **QUICK)["throughput"]
    assert check.verdict == check.expected_vs_simulation == verdict


@pytest.mark.parametrize("service", [Exponential(1.0), Lognormal(1.0, 0.3)], ids=["exact", "twin"])
def test_windows(service):
    queue = Queue(Poisson(1.0), service, servers=2, buffer=8, schedule=Schedule([(2, 3.0)]))
    report = validate(queue, ["customers.mean@t=0..2", "customers.mean@t=2..4"], **QUICK)
    assert report.curves == {"customers.mean@window": "agree"}
    assert report.verdict == "agree"
    assert (report.twin is None) == isinstance(service, Exponential)


def test_a_window_with_no_arrivals_leaves_the_others_their_exact_values():
    queue = Queue(Poisson(0.5), Exponential(1.0), servers=20, schedule=Schedule([(2, 0.0)]))
    report = validate(queue, ["sojourn.mean@t=0..2", "sojourn.mean@t=3..4"], budget=5000, **QUICK)
    assert report["sojourn.mean@t=0..2"].exact == pytest.approx(1)
    assert "nothing was observed" in report["sojourn.mean@t=3..4"].reason


def test_a_distribution_alone_is_tested_on_the_twin():
    report = validate(FLEET, [], distributions=["customers"], **QUICK)
    assert report.verdict == report.twin.distributions["customers"].verdict == "agree"
    assert "On the twin" in str(report)


@pytest.mark.parametrize(("centre", "verdict"), [(1.5, "agree"), (1.7, "disagree")])
def test_your_own_results_face_our_simulation_where_nothing_is_exact(centre, verdict):
    results = np.random.default_rng(1).normal(centre, 0.05, 200)
    report = validate(FLEET, ["throughput"], results=results, **QUICK)
    assert (report.verdict, report["throughput"].second_engine.engine) == (verdict, "compiled")
    assert "--seed 1" in report.command
    assert "your results were set against simulation" in report.to_dict()["tested"]


def test_an_exact_value_that_would_take_hours_is_not_waited_for():
    idle, cycle = Idle(keep_alive=Exponential(20)), Schedule.sine(2000, 0.3, step=10)
    pool = Queue(Poisson(20), Exponential(1), servers=40, setup=Exponential(5), idle=idle)
    solution, p99 = Solution(replace(pool, schedule=cycle)), Metric.parse("wait.p99")
    assert solution.refusal(p99) is None
    assert "would take roughly" in refusal(solution, p99)
    assert refusal(Solution(pool), p99) is None


def test_a_schedule_is_judged_stretch_by_stretch():
    def names(schedule):
        return window_metrics(replace(FLEET, schedule=schedule))

    assert names(Schedule([(2, 0.0), (5, 1.0)])) == [
        *("customers.mean@t=0..2", "customers.mean@t=2..5", "customers.mean@t=5..8"),
        *("sojourn.mean@t=0..2", "sojourn.mean@t=5..8"),
    ]
    day = names(Schedule.sine(24, 0.5, step=0.1))
    assert day[:6] == [f"customers.mean@t={t}..{t + 4}" for t in range(0, 24, 4)]
