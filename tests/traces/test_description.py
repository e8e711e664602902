"""Descriptions of traces whose statistics are known, and the law of a service column."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmapq.model import Deterministic, InputError
from bmapq.traces import Trace, describe, example_log, read_trace
from bmapq.traces.service import service_law


def test_poisson_arrivals():
    found = describe(Trace(np.random.default_rng(0).exponential(0.4, 100_000).cumsum()))
    assert (found.rate, found.gap_scv) == pytest.approx((2.5, 1), rel=0.02)
    assert found.gap_quantiles[0.9] == pytest.approx(0.4 * np.log(10), rel=0.02)
    assert list(found.autocorrelation.values()) == pytest.approx([0] * 4, abs=0.01)
    assert [found.dispersion[window] for window in (1, 10)] == pytest.approx([1, 1], rel=0.05)
    assert not found.drifts


def test_batches_of_one_and_three_have_dispersion_ten_quarters():
    random = np.random.default_rng(1)
    epochs = random.exponential(size=50_000).cumsum()
    found = describe(Trace(np.repeat(epochs, random.choice([1, 3], epochs.size))))
    assert found.batch_sizes == pytest.approx({1: 0.5, 3: 0.5}, abs=0.01)
    assert (found.rate, found.gap_mean) == pytest.approx((2, 1), rel=0.02)
    assert found.dispersion[10] == pytest.approx((1 + 9) / (1 + 3), rel=0.05)


def test_alternating_gaps():
    found = describe(Trace(np.cumsum([0] + [1, 3] * 500), np.full(1001, 0.5)))
    assert (found.rate, found.gap_scv, found.service_mean, found.service_scv) == (0.5, 0.25, 0.5, 0)
    assert found.autocorrelation == pytest.approx({1: -0.999, 10: 0.99, 100: 0.9})
    assert found.to_frame().set_index("statistic").value["gap_scv"] == 0.25


def test_a_doubling_of_the_rate_is_drift():
    found = describe(Trace(np.cumsum([0] + [1.0] * 5000 + [0.5] * 10_000)))
    assert found.period_rates == pytest.approx([1] * 5 + [2] * 5, rel=0.01)
    assert found.drifts


def test_one_instant_has_no_rate():
    with pytest.raises(InputError, match="same time"):
        describe(Trace([3, 3, 3]))


def test_the_example_log_is_bursty_and_repeatable(tmp_path):
    first, again, other = (
        example_log(tmp_path / name, seed=seed) for name, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert first.read_text() == again.read_text() != other.read_text()
    found = describe(read_trace(first))
    assert found.gap_scv > 10
    assert found.service_mean == pytest.approx(0.35 * np.exp(0.45**2 / 2), rel=0.02)


@settings(max_examples=40)
@given(st.integers(2, 20_000), st.floats(0.01, 2), st.floats(0, 0.95), st.integers(0, 3))
def test_the_service_law_keeps_the_column_s_moments(count, sigma, zeros, digits):
    random = np.random.default_rng(count)
    services = random.lognormal(1, sigma, count).round(digits) * (random.random(count) > zeros)
    services[0] = 1.0
    law, _ = service_law(services)
    values, shares = law.point_masses.times, law.point_masses.masses
    assert (law.mean, values @ shares) == pytest.approx([services.mean()] * 2, rel=1e-6)
    assert law.moment(2) == pytest.approx((services**2).mean(), rel=0.01)
    assert values.max() == pytest.approx(services.max(), rel=1e-6)
    assert values.size <= 300


def test_equal_service_times_are_a_fixed_one():
    assert service_law(np.full(1000, 0.25)) == (Deterministic(0.25), None)
