"""The searches, on functions whose answers are known."""

import functools
import itertools
import math
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.studies.sizing.descent import descend
from bmapq.studies.sizing.scan import SPARING, Scan, scan_values


class Trial(NamedTuple):
    met: bool
    shortfall: float


@given(st.floats(0.01, 900), st.floats(1e-4, 0.3), st.booleans())
def test_the_search_finds_the_near_edge_of_any_valley(centre, width, backwards):
    def trial(value):
        distance = abs(value / centre - 1) - width
        return Trial(distance <= 0, distance)

    values = scan_values(1e-3, 1e4, whole=False)
    found = Scan(trial, values[::-1] if backwards else values, whole=False).first_meeting()
    assert trial(found).met
    assert found == pytest.approx(centre * (1 + width if backwards else 1 - width), rel=2e-5)


@given(st.integers(2, 50_000), st.integers(1, 12))
def test_the_search_sees_through_a_zigzag(start, period):
    def trial(value):
        return Trial(value >= start and value % period == 0 or value >= start + 30, start - value)

    expected = start + -start % period
    assert Scan(trial, scan_values(1, 100_000, whole=True), whole=True).first_meeting() == expected


@given(st.floats(1.05, 1.95), st.floats(0.5, 5))
def test_a_smooth_boundary_takes_half_the_steps_of_bisection(root, power):
    @functools.cache
    def trial(value):
        return Trial(value >= root, (root / value) ** power - 1)

    found = Scan(trial, [1.0, 2.0], whole=False).first_meeting()
    assert 0 <= found - root < 1.001e-5
    assert trial.cache_info().currsize <= 2 + 8


@given(st.integers(0, 5000), st.integers(1, 40))
def test_a_sparing_search_for_a_count_takes_few_trials_above_the_load(load, spare):
    stable = set()

    def trial(count):
        stable.update([count] * (count > load))
        return Trial(count >= load + spare, math.inf if count <= load else load + spare - count)

    values = scan_values(1, 2 * load + 50, True, SPARING, origin=load)
    assert Scan(trial, values, True, SPARING).first_meeting() == load + spare
    assert len(stable) <= 2 * math.log2(spare) + 5


@given(st.integers(0, 29), st.integers(1, 3), st.tuples(*[st.integers(0, 29)] * 3))
def test_the_descent_follows_the_edge_of_the_goal(need, weight, start):
    """No step of one key alone leads along x * weight + y >= need."""

    def merit(index):
        x, y, z = index
        missing = need - weight * x - y
        return (1, missing) if missing > 0 else (0, 2 * x + 0.9 * y + (z - x) ** 2)

    best = min(map(merit, itertools.product(range(30), range(30), [0])))
    best = min(best, *(merit((x, max(need - weight * x, 0), x)) for x in range(30)))
    assert merit(descend(merit, [30] * 3, start))[1] <= best[1] + 0.9
