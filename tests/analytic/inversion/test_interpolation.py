"""Inversion with most values of the transform interpolated, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmapq.analytic.inversion import Inverse


def inverted(transform, time, **options):
    """The value, its error, and how many points it took."""
    points = []

    def counted(s):
        points.extend(s)
        return transform(s)

    value, error = Inverse(counted, tolerance=1e-7, sparing=True, **options)(time)
    return value, error, len(points)


@settings(max_examples=25)
@given(st.lists(st.floats(0.01, 300), min_size=1, max_size=12))
def test_curves_that_settle_at_any_rates(rates):
    def transform(s):
        return 1 / s[:, None] - 1 / (s[:, None] + rates)

    values, errors, _ = inverted(transform, 1.0, dear=True)
    assert (np.abs(values - 1 + np.exp(-np.array(rates))) <= errors).all()
    assert errors.max() < 1e-7


def test_many_curves_that_share_a_few_poles_take_few_points():
    rates, shares = np.array([0.5, 7.0, 90.0]), np.random.default_rng(1).random((3, 50))

    def transform(s):
        return 1 / (s[:, None] + rates) @ shares

    values, errors, points = inverted(transform, 1.0, dear=True)
    assert (np.abs(values - np.exp(-rates) @ shares) <= errors).all()
    assert points < inverted(transform, 1.0)[2] / 2


@pytest.mark.parametrize("size", [1e-5, 1e-2])
@pytest.mark.parametrize("delay", [0.3, 0.6])
def test_a_small_late_step_is_not_interpolated_away(size, delay):
    value, error, _ = inverted(lambda s: (1 + size * np.exp(-delay * s)) / s, 1.0, dear=True)
    assert abs(value - 1 - size) <= error < 1e-7


def test_a_curve_that_falls_from_a_great_height_is_computed_in_full():
    value, error, _ = inverted(lambda s: 1 / s + 1e4 / (s + 40), 1.0, dear=True)
    assert abs(value - 1) <= error < 1e-7


def test_jumps_on_a_lattice():
    """The staircase 1 - 0.99^floor(t), on the 500th step."""

    def transform(s):
        return 0.01 * np.exp(-s) / (1 - 0.99 * np.exp(-s)) / s

    value, error, points = inverted(transform, 500.2, dear=True, breakpoints=[1.0])
    assert abs(value - 1 + 0.99**500) <= error < 1e-7
    assert points < inverted(transform, 500.2, breakpoints=[1.0])[2] / 2
