"""The verdict rule on made-up estimates, whose errors are known exactly."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from bmapq.validation.verdicts.check import worst
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, judge
from bmapq.validation.verdicts.targets import Targets
from tests.validation.verdicts.estimates import normal, unseen


def verdict(name, exact, estimate):
    return judge(name, Target(exact), estimate, FALSE_ALARM).verdict


@pytest.mark.parametrize(
    ("name", "exact", "estimate", "expected"),
    [
        ("wait.mean", 4.0, normal(4.01, 0.01), "agree"),
        ("wait.mean", 4.0, normal(4.05, 0.01), "disagree"),
        ("wait.mean", 4.0, normal(4.0, 0.03), "inconclusive"),
        ("wait.var", 4.0, normal(4.0, 0.03), "agree"),
        ("wait.moment:1", 4.0, normal(4.0, 0.03), "inconclusive"),
        ("wait.mean", 4.0, normal(9.0, 0.01, "heavy"), "inconclusive"),
        ("wait.mean", 4.0, normal(4.0, 0.001, "short"), "inconclusive"),
        ("wait.mean", math.inf, normal(4.0, 0.001), "inconclusive"),
        ("wait.cdf:9", 0.999, normal(0.999, 1e-4), "inconclusive"),
        ("wait.cdf:9", 0.999, normal(0.999, 1e-5), "agree"),
        ("loss_probability", 1e-18, unseen(1e9), "inconclusive"),
        ("loss_probability", 0.01, unseen(1e6), "disagree"),
        ("wait.cdf:0", 0.0, unseen(1e6), "agree"),
        ("wait.cdf:0", 0.0, unseen(10), "inconclusive"),
    ],
)
def test_verdicts(name, exact, estimate, expected):
    assert verdict(name, exact, estimate) == expected


@settings(max_examples=300)
@given(st.floats(1e-4, 0.02), st.floats(-4.2, 4.2), st.sampled_from([0.98, 1.02]))
@example(0.0034, 4.2, 1.02)
def test_a_two_percent_error_is_not_agreed_to_short_of_a_freak_draw(error, draw, factor):
    assert verdict("wait.mean", factor, normal(1 + draw * error, error)) != "agree"


@settings(max_examples=200)
@given(st.floats(1e-9, 1e9), st.floats(1e-9, 0.01), st.floats(-6, 6), st.floats(0, 1e-4))
def test_the_verdict_is_what_the_printed_interval_shows(value, error, draw, solver_error):
    estimate = normal(value * (1 + draw * error), value * error)
    check = judge("wait.mean", Target(value, value * solver_error), estimate, FALSE_ALARM)
    assert (check.low <= check.exact <= check.high) == (check.verdict != "disagree")
    assert (check.reason is None) == (check.verdict == "agree")


def test_the_detectable_error_is_caught_99_times_in_100():
    check = judge("wait.mean", Target(100.0), normal(100.0, 1.0), FALSE_ALARM)
    power = stats.norm.cdf(check.detectable - (check.high - check.estimate))
    assert 0.99 < power < 0.999


def test_the_shares_of_metrics_and_curves_add_up_to_the_rate():
    names = ["wait.mean", "customers.mean", *(f"customers.mean@t={t}" for t in range(50))]
    targets = Targets(dict.fromkeys(names, Target(1.0)), 0.006)
    checks = targets.checks(dict.fromkeys(names, normal(1.0, 0.001)))
    assert sum(1 - check.confidence for check in checks.values()) == pytest.approx(0.006)
    assert 1 - checks["wait.mean"].confidence == pytest.approx(0.002)


def test_an_unseen_start_does_not_hold_up_a_curve():
    early, late = "customers.pmf:0@t=1", "customers.pmf:0@t=50"
    targets = Targets({early: Target(1e-8), late: Target(0.3)}, FALSE_ALARM)
    checks = targets.checks({early: unseen(1e5), late: normal(0.3, 0.001)})
    assert worst(check.verdict for check in checks.values()) == "agree"
    assert verdict(early, 1e-8, unseen(1e5)) == "inconclusive"
