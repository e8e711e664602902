import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bmapq.validation.verdicts.engines import compare_engines
from bmapq.validation.verdicts.rule import FALSE_ALARM
from tests.validation.verdicts.estimates import normal, unseen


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
