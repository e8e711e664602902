import math
import pickle

import pytest

import bmapq
from bmapq import Deterministic, Exponential, Pareto, Poisson, Queue, Start
from bmapq.files import Grid, Scenario
from bmapq.testing import assert_agrees
from bmapq.validation import request, validate, validate_all

LIGHT = Queue(Poisson(0.3), Exponential(1.0))
SMALL = Queue(Poisson(0.8), Exponential(1.0), buffer=4)


def test_a_default_run_agrees_on_levels_waits_and_distributions():
    report = validate(SMALL, seed=1)
    assert report.verdict == "agree"
    assert {"customers.mean", "wait.mean", "wait.quantile:0.99"} <= set(report.checks)
    assert set(report.distributions) == {"customers", "wait"}
    assert report["Loss_Probability"].exact == pytest.approx(0.8**4 * 0.2 / (1 - 0.8**5))
    assert 0 < report.detectable < 0.02
    assert (report.to_frame().verdict == "agree").all()
    assert pickle.loads(pickle.dumps(report)).to_dict() == report.to_dict()


def test_a_drawn_seed_repeats_the_run_on_any_number_of_cores():
    first = validate(SMALL, ["wait.mean"], jobs=1)
    assert validate(SMALL, "wait.mean", seed=first.seed, jobs=2).to_dict() == first.to_dict()


def test_expected_values_join_the_metrics():
    report = validate(LIGHT, ["server.busy"], expected={"wait.mean": 1.02 * 3 / 7}, seed=1)
    check = report["wait.mean"]
    assert report.verdict == check.expected_vs_exact == check.expected_vs_simulation == "disagree"
    assert report["server.busy"].verdict == "agree"


def test_a_files_expected_value_is_not_dropped_in_silence():
    with pytest.warns(bmapq.BmapqWarning, match="not checked.*wait.mean"):
        validate(Scenario(LIGHT, expected={"wait.mean": 9}), ["server.busy"], seed=1)


@pytest.mark.parametrize(
    ("queue", "metric", "options", "words"),
    [
        (LIGHT, "wait.mean", {"customers": 20_000}, "times as much"),
        (LIGHT, "wait.mean", {"customers": 50}, "simulate more"),
        (LIGHT, "wait.mean", {"budget": 50_000}, "too short"),
        (Queue(Poisson(0.5), Exponential(1), buffer=60), "loss_probability", {}, "never seen"),
        (Queue(Poisson(0.7), Pareto(2.5, 1)), "wait.mean", {}, "infinite variance"),
        (Queue(Poisson(0.7), Pareto(1.5, 1)), "wait.mean", {}, "exact value is infinite"),
        (Queue(Poisson(0.999), Deterministic(1)), "wait.mean", {}, "too short"),
    ],
)
def test_what_simulation_cannot_decide_is_inconclusive_and_cheap(queue, metric, options, words):
    report = validate(queue, [metric], seed=1, **options)
    assert report.verdict == "inconclusive"
    assert words in report[metric].reason
    assert report[metric].low < report[metric].high
    assert report.customers < request.BUDGET / 20


def test_values_fixed_by_the_model_agree():
    queue = Queue(Poisson(0.5), Deterministic(1.0), buffer=1, start=Start(1))
    names = ["wait.mean", "server.setup", "sojourn.mean", "sojourn.var", "sojourn.quantile:0.5"]
    names += ["customers.mean@t=0", "time.mean@departure=1", "server.busy@t=0.5"]
    report = validate(queue, names, seed=1)
    assert report.verdict == "agree", report
    assert all(check.low <= check.exact <= check.high for check in report.checks.values())


def test_a_refused_metric_leaves_the_others_standing():
    queue = Queue(Poisson(0.3), Exponential(1.0), service_levels={3: Exponential(0.5)})
    report = validate(queue, ["workload.mean", "server.busy"], seed=1)
    assert report["server.busy"].verdict == "agree"
    assert report["workload.mean"].verdict == "inconclusive"
    assert "not defined" in report["workload.mean"].reason
    assert math.isnan(report["workload.mean"].exact)
    with pytest.raises(bmapq.NoAnswerError, match="not defined"):
        validate(queue, ["workload.mean"])


def test_an_overloaded_queue_is_judged_on_its_transient_curve_alone():
    queue = Queue(Poisson(1.5), Exponential(1.0), start=Start(10))
    with pytest.raises(bmapq.UnstableError):
        validate(queue)
    report = validate(Scenario(queue, grid=Grid(departures=tuple(range(1, 9)))), seed=1)
    assert report.curves == {"customers.mean@departure": "agree"}
    assert report["customers.mean@departure=8"].exact == pytest.approx(14)
    assert "worst of 8" in str(report)


def test_scenarios_share_the_false_alarm_rate_and_survive_a_refusal():
    unstable = Queue(Poisson(2.0), Exponential(1.0))
    suite = validate_all([LIGHT, unstable, SMALL], ["server.busy"], seed=1, jobs=1)
    assert [report.verdict for report in suite.reports] == ["agree", "inconclusive", "agree"]
    assert "unstable" in suite.reports[1].refusal
    alone = validate(LIGHT, ["server.busy"], seed=1)["server.busy"].confidence
    assert 1 - suite.reports[0]["server.busy"].confidence == pytest.approx((1 - alone) / 3)
    assert len(suite.to_frame()) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"metrics": []}, "at least one"),
        ({"metrics": 3}, "list of names"),
        ({"metrics": ["wait.meen"]}, "Did you mean 'mean'"),
        ({"expected": {"wait.mean": math.nan}}, "must be a number"),
        ({"expected": [1]}, "expected"),
        ({"distributions": ["weight"]}, "Did you mean 'wait'"),
        ({"seed": -1}, "seed"),
        ({"budget": -1}, "budget"),
        ({"engine": "fast"}, "engine"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(bmapq.InputError, match=words):
        validate(LIGHT, **arguments)


def test_assert_agrees():
    assert assert_agrees(LIGHT, ["server.busy"], expected={"server.busy": 0.3}).seed == 0
    with pytest.raises(AssertionError, match=r"server\.busy +0\.3 +0\.31 .* disagree"):
        assert_agrees(LIGHT, [], expected={"server.busy": 0.31}, allow_inconclusive=True)
    with pytest.raises(AssertionError, match="inconclusive"):
        assert_agrees(LIGHT, ["wait.mean"], customers=5000)
    assert_agrees(LIGHT, ["wait.mean"], customers=5000, allow_inconclusive=True)
