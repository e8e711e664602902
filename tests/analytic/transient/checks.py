"""Comparisons that the tests of transients share."""

import pytest

from bmapq.analytic import solve
from tests.oracle import brute_force


def names(quantities, statistics, clock, points):
    return [f"{q}.{s}@{clock}={when}" for q in quantities for s in statistics for when in points]


def assert_values(queue, expected, within=1e-7):
    found = solve(queue).evaluate(list(expected))
    for name, value in expected.items():
        assert found[name].value == pytest.approx(value, rel=within, abs=within / 10), name


def assert_matches_brute_force(queue, wanted):
    """The error estimates must be small, and must cover the true errors."""
    expected = brute_force(queue, wanted)
    for name, found in solve(queue).evaluate(wanted).items():
        size = 1 + abs(expected[name])
        assert abs(found.value - expected[name]) <= found.error + 1e-10 * size, name
        assert found.error <= 1e-6 * size, name
