import math

import pytest

from bmapq.validation.verdicts.claims import Claim, with_claims
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, judge
from tests.validation.verdicts.estimates import normal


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
