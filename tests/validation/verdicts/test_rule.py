"""The verdict rule on made-up estimates, whose errors are known exactly."""

import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from bmapq.simulation import Binomial, Estimate, Student
from bmapq.validation.verdicts.check import worst
from bmapq.validation.verdicts.claims import Claim, with_claims
from bmapq.validation.verdicts.engines import compare_engines
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, judge
from bmapq.validation.verdicts.targets import Targets


def normal(value, error, trouble=None):
    interval = Student(value, error, skewness=0.0, expected=0.0, freedom=1e9)
    return Estimate(value, *interval(0.025), error, 0.95, False, trouble, trouble, interval)


def unseen(trials):
    interval = Binomial(0.0, trials)
    return Estimate(0.0, *interval(0.025), 0.0, 0.95, False, "rare", "never seen", interval)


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


@pytest.mark.parametrize(
    ("typed", "slack"), [(4, 0.005), (2.33, 0.005), (2.3333, 5e-5), (1200, 5), (4.3e-19, 5e-22)]
)
def test_half_a_unit_of_the_last_digit(typed, slack):
    assert Claim.typed(float(typed)).error == pytest.approx(slack, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("typed", "vs_exact", "vs_simulation"),
    [
        (7 / 3, "agree", "agree"),
        (2.33, "agree", "agree"),
        (2.3343, "disagree", "agree"),
        (2.3, "disagree", "disagree"),
        (2.0, "disagree", "disagree"),
        (math.inf, "disagree", "disagree"),
    ],
)
def test_expected_values_face_both_sides(typed, vs_exact, vs_simulation):
    check = judge("wait.mean", Target(7 / 3), normal(2.334, 0.002), 0.002)
    check = with_claims(check, Claim.typed(typed))
    assert (check.expected_vs_exact, check.expected_vs_simulation) == (vs_exact, vs_simulation)
    assert check.verdict == vs_exact
    assert ("at least 3 digits" in str(check.reason)) == (typed in (2.3, 2.0))


def test_an_expected_value_is_still_tried_when_the_solver_refuses():
    check = judge("wait.mean", Target(refusal="too large"), normal(4.0, 0.01), FALSE_ALARM)
    assert "too large" in check.reason
    assert with_claims(check, Claim(4.0)).verdict == "inconclusive"
    assert with_claims(check, Claim(4.4)).verdict == "disagree"


def between(name, first, second):
    return compare_engines([name], {name: first}, {name: second}, FALSE_ALARM)[name]


@pytest.mark.parametrize(
    ("name", "first", "second", "expected"),
    [
        ("wait.mean", normal(4.0, 0.01), normal(4.1, 0.05), "agree"),
        ("wait.mean", normal(4.0, 0.01), normal(4.2, 0.05), "disagree"),
        ("wait.mean", normal(4.0, 0.05), normal(4.1, 0.01), "agree"),
        ("wait.mean", normal(4.0, 0.2), normal(4.0, 0.01), "inconclusive"),
        ("wait.mean", normal(4.0, 0.01, "short"), normal(9.0, 0.01), "inconclusive"),
        ("wait.mean", normal(math.nan, 0.01, "rare"), normal(9.0, 0.01), "inconclusive"),
        ("loss_probability", unseen(1e7), unseen(1e5), "agree"),
        ("loss_probability", unseen(1e7), unseen(1e3), "inconclusive"),
        ("loss_probability", normal(0.01, 1e-4), unseen(1e5), "disagree"),
    ],
)
def test_verdicts_between_engines(name, first, second, expected):
    assert between(name, first, second).verdict == expected


def test_the_engines_noises_add_as_variances():
    check = between("wait.mean", normal(100.0, 0.3), normal(100.0, 0.4))
    assert check.high - 100 == pytest.approx(0.5 * stats.norm.isf(FALSE_ALARM / 2))


@settings(max_examples=200)
@given(st.floats(1e-4, 0.1), st.floats(0, 1), st.floats(-4.2, 4.2), st.sampled_from([0.9, 1.1]))
def test_engines_ten_percent_apart_do_not_agree_short_of_a_freak_draw(error, part, draw, factor):
    second = normal(1 + draw * error * math.hypot(1, part), error)
    assert between("wait.mean", normal(factor, part * error), second).verdict != "agree"
