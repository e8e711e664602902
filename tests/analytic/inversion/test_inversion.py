"""Laplace inversion against closed forms: the values, and the honesty of the error estimates."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bmapq.analytic.inversion import Inverse, invert
from bmapq.analytic.inversion.landmarks import lattice_step

RATE = 0.9


def md1_transform(s):
    return (1 - RATE) / (s - RATE + RATE * np.exp(-s))


def md1_tail(x):
    """Erlang's finite sum for the wait in M/D/1."""
    with mpmath.workdps(120):
        steps = [mpmath.mpf(RATE) * (k - mpmath.mpf(x)) for k in range(int(x) + 1)]
        terms = (y**k / mpmath.factorial(k) * mpmath.exp(-y) for k, y in enumerate(steps))
        return float(1 - (1 - mpmath.mpf(RATE)) * sum(terms))


def check(found, expected, within):
    values, errors = found
    assert np.all(np.abs(values - expected) <= errors + 1e-15)
    assert np.all(errors <= within * np.maximum(1, np.abs(expected)))


def test_md1_wait_on_and_beside_its_kinks():
    times = [0, 1e-6, 0.5, 1 - 1e-7, 1, 1 + 1e-7, 1.05, 2, 7.3, 30]
    check(invert(md1_transform, times, breakpoints=[1]), [1 - md1_tail(t) for t in times], 1e-8)


def test_a_tail_of_one_in_a_billion_keeps_three_digits():
    found = invert(lambda s: 1 / s - md1_transform(s), [100], breakpoints=[1], tolerance=1e-13)
    assert md1_tail(100) < 1e-9
    check(found, [md1_tail(100)], 1e-13)


def test_a_step_function_is_right_continuous():
    def transform(s):
        return -special.lambertw(-RATE * np.exp(-RATE - 0.1 * s)) / RATE / s

    served = np.arange(1, 1001)
    borel = np.exp(
        -RATE * served + (served - 1) * np.log(RATE * served) - special.gammaln(served + 1)
    )
    times, counts = [0.1, 0.2999999, 0.3, 0.1 + 0.2, 0.35, 99.999, 100], [1, 2, 3, 3, 3, 999, 1000]
    check(invert(transform, times, breakpoints=[0.1]), [borel[:n].sum() for n in counts], 1e-8)


def test_jumps_that_share_no_lattice():
    root = math.sqrt(2)
    times = np.array([0.5, 0.9999, 1, 1.0001, 1.41, root, 2, 5])
    found = invert(
        lambda s: np.exp(-s) / (s + 1) + np.exp(-root * s) / s, times, breakpoints=[1, root]
    )
    check(found, (times >= 1) * np.exp(1 - times) + (times >= root), 1e-8)


def test_a_sawtooth_is_not_ironed_out_after_thousands_of_teeth():
    times = np.array([5000, 5000.25, 9000.99])
    found = invert(lambda s: 1 / s**2 - 1 / (s * np.expm1(s)), times, breakpoints=[1])
    assert found[0] == pytest.approx(times % 1, abs=1e-7)


def test_the_beat_of_a_nearly_fixed_duration_is_kept():
    times = np.array([1, 5.2, 100.3])
    found = Inverse(lambda s: 1 / ((1 + s / 1024) ** 1024 - 1) / s, periods=[1], growth=1)(times)
    renewals = special.gammainc(1024 * np.arange(1, 200), 1024 * times[:, None]).sum(axis=1)
    check(found, renewals, 1e-8)


def test_an_unannounced_jump_shows_in_the_error():
    (value, far), (error, far_error) = invert(lambda s: np.exp(-s) / s, [1, 2])
    assert abs(value - 1) <= error
    assert abs(far - 1) <= far_error < 1e-8


def test_countless_small_jumps_show_in_the_error():
    samples = np.random.default_rng(1).exponential(size=300)
    times = np.linspace(1.1, 3, 30)
    inverse = Inverse(
        lambda s: np.exp(-np.outer(s, samples)).mean(axis=1) / s, breakpoints=samples, budget=1000
    )
    check(inverse(times), (samples <= times[:, None]).mean(axis=1), 0.02)


def test_a_second_call_in_the_same_range_costs_nothing():
    calls = []
    inverse = Inverse(lambda s: calls.append(len(s)) or md1_transform(s), breakpoints=[1])
    inverse([2.0, 6.0])
    paid = sum(calls)
    check(inverse(3.7), 1 - md1_tail(3.7), 1e-8)
    assert sum(calls) == paid


@given(st.floats(-9, 9), st.floats(0, 5), st.floats(0, 20))
def test_damped_waves_in_any_unit_of_time(log_unit, decay, frequency):
    unit = 10.0**log_unit
    pole, times = complex(-decay, frequency) / unit, unit * np.array([[-1, 0.01], [0.4, 1.5]])

    def transform(s):
        return np.stack([(1 / (s - pole) + 1 / (s - pole.conjugate())) / 2, 1 / s], axis=1)

    expected = np.stack([np.exp(pole * times).real, np.ones((2, 2))], axis=-1)
    check(invert(transform, times), expected * (times > 0)[..., None], 1e-8)


def test_lattice_step():
    assert lattice_step([0.3, 1.5, 10]) == pytest.approx(0.1)
    assert lattice_step([1 / 3, 0.5]) == pytest.approx(1 / 6)
    assert lattice_step([1, math.sqrt(2)]) is None
