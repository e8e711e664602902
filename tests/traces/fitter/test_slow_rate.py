"""Cycles and drifts that were put into a trace are found, and none is found where there is none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import synthetic_traces
from bmapq.traces import Trace
from bmapq.traces.counts import CountedTrace, Counts
from bmapq.traces.fitter.slow_rate import SlowRate, remainder, slow_rate


def made_up(kind, seed=0):
    return Trace(getattr(synthetic_traces, kind)(np.random.default_rng(seed), 20_000))


def hourly(rates):
    counts = np.random.default_rng(0).poisson(rates)
    return CountedTrace(Counts(3600.0 * np.arange(counts.size + 1), counts), name="counts")


@pytest.mark.parametrize(("kind", "cycles"), [("daily_cycle", 3), ("office_hours", 14)])
def test_a_cycle_of_any_length_is_found_and_leaves_poisson_arrivals(kind, cycles):
    trace = made_up(kind)
    slow = slow_rate(trace)
    assert slow.repeats
    assert trace.span / slow.period == pytest.approx(cycles, rel=0.06)
    gaps = np.diff(slow.steady_times(trace.times))
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", ["poisson", "self_exciting", "batches"])
@pytest.mark.parametrize("seed", range(3))
def test_bursts_are_left_to_the_arrival_process(kind, seed):
    slow = slow_rate(made_up(kind, seed))
    assert not slow.repeats
    assert slow.factors.size <= 3


def test_growth_is_followed():
    slow = slow_rate(made_up("steady_growth"))
    middles = (slow.edges[1:] + slow.edges[:-1]) / 2 / slow.period
    assert not slow.repeats
    np.testing.assert_allclose(slow.factors, (1 + 4 * middles) / 3, rtol=0.1)


def test_quiet_weekends_make_the_cycle_a_week():
    hours = np.arange(24 * 21)
    daily = 500 + 300 * np.sin(2 * np.pi * hours / 24)
    assert slow_rate(hourly(daily)).period == 86400
    assert slow_rate(hourly(daily * np.where(hours // 24 % 7 < 5, 1, 0.3))).period == 7 * 86400


def test_what_counts_do_beside_their_cycle_becomes_phases():
    hours, random = np.arange(24 * 200), np.random.default_rng(1)
    daily = 1e7 * (1 + 0.6 * np.sin(2 * np.pi * hours / 24))
    for spread, phases in ((0.0, 1), (0.2, 7)):
        trace = hourly(daily * random.lognormal(0, spread, hours.size))
        arrivals = remainder(trace.counts, slow_rate(trace), 24)
        rates = arrivals.matrices[1].sum(1) / arrivals.mean_rate
        assert (arrivals.phases, arrivals.mean_rate) == (
            phases,
            pytest.approx(trace.rate, rel=1e-4),
        )
        assert np.sqrt(arrivals.stationary @ (rates - 1) ** 2) == pytest.approx(spread, abs=0.02)


@given(st.lists(st.floats(0.1, 5), min_size=1, max_size=5), st.floats(0, 50))
def test_the_two_clocks_undo_each_other(factors, time):
    slow = SlowRate(np.arange(len(factors) + 1.0), np.array(factors), True)
    integral = sum(factors[n % len(factors)] * min(1, time - n) for n in range(int(time) + 1))
    assert slow.steady_times(np.array(time)) == pytest.approx(integral)
    assert slow.real_times(np.array(integral)) == pytest.approx(time)
