import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from scipy.linalg import expm

from bmapq.analytic.papers import arrival_process as process
from bmapq.model import (
    IPP,
    MMPP,
    Batched,
    Erlang,
    InputError,
    NoAnswerError,
    Poisson,
    Renewal,
    Scaled,
)
from tests.analytic.papers.examples import BATCHES, BURSTS, near
from tests.oracle import bmaps


@pytest.mark.parametrize("t", [0, 0.01, 3, 400])
def test_poisson_counts(t):
    found = process.count_probabilities(Poisson(2.0), t, 1000)[:, 0, 0]
    assert found == near(stats.poisson.pmf(np.arange(1000), 2 * t), abs=1e-22)


def test_counts_when_phases_switch_a_million_times_faster():
    fast = MMPP([[-1e6, 1e6], [1e6, -1e6]], [1.5, 0.5])
    found = process.count_probabilities(fast, 2.0, 12).sum(axis=2) @ fast.stationary
    assert found == near(stats.poisson.pmf(np.arange(12), 2), rel=1e-5)


@given(bmaps(phases=3))
def test_counts_give_the_transform_the_mean_and_the_dispersion(arrivals):
    t, counts = 1.5, np.arange(120)
    P = process.count_probabilities(arrivals, t, len(counts))
    D = np.tensordot(0.7 ** counts[: len(arrivals.matrices)], arrivals.matrices, 1)
    assert np.tensordot(0.7**counts, P, 1) == near(expm(D * t))
    assert process.mean_counts(arrivals, t) == near(counts @ P.sum(axis=2))
    pmf = P.sum(axis=2) @ arrivals.stationary
    mean = counts @ pmf
    assert process.rate(arrivals) * t == near(mean)
    assert process.index_of_dispersion(arrivals, t) == near((counts - mean) ** 2 @ pmf / mean)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_dispersion_of_an_on_off_source(unit):
    times = np.array([0, 1e-9, 0.1, 5, 1e9, np.inf])
    decay = 1 / 0.5 + 1 / 2.0
    x = decay * times[1:]
    shape = np.append(0, np.where(x < 1e-6, x / 2, 1 + np.expm1(-x) / x))
    found = process.index_of_dispersion(IPP(3 / unit, 0.5 * unit, 2.0 * unit), times * unit)
    assert found == near(1 + 2 * 3 * 0.8 / decay * shape, rel=1e-12)


def test_renewal_process():
    arrivals = Renewal(Erlang(3, 2.0))
    moments = [process.interarrival_moment(arrivals, k) for k in range(4)]
    assert moments == near([1, 2, 16 / 3, 160 / 9])
    assert process.autocorrelation(arrivals, [0, 1, 7]) == near([1, 0, 0])
    assert process.index_of_dispersion(arrivals) == near(1 / 3)
    assert process.phase_at_arrivals(arrivals) == near([1, 0, 0])


def test_batches_leave_the_gaps_alone():
    arrivals = Batched(Poisson(2.0), [0.5, 0, 0.5])
    assert (process.rate(arrivals), process.batch_rate(arrivals)) == near((4, 2))
    assert process.interarrival_moment(arrivals, 1) == near(0.5)
    assert process.index_of_dispersion(arrivals, [0, 1, np.inf]) == near([2.5] * 3)


@given(bmaps(phases=3, largest_batch=1))
def test_dispersion_of_counts_equals_that_of_gaps(arrivals):
    scv = process.interarrival_moment(arrivals, 2) * process.rate(arrivals) ** 2 - 1
    correlations = process.autocorrelation(arrivals, np.arange(1, 600))
    assert process.index_of_dispersion(arrivals) == near(scv * (1 + 2 * correlations.sum()))


def test_lags_in_any_order():
    each = [process.autocorrelation(Scaled(BURSTS, 5.0), lag) for lag in (5, 0, 1, 5)]
    assert process.autocorrelation(BURSTS, [[5, 0], [1, 5]]) == near(np.reshape(each, (2, 2)))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: process.rate(3.0), InputError, "arrival process"),
        (lambda: process.mean_counts(BATCHES, -1), InputError, "t: must lie"),
        (lambda: process.mean_counts(BATCHES, "soon"), InputError, "t: must be a number"),
        (lambda: process.autocorrelation(BATCHES, 1.5), InputError, "whole numbers"),
        (lambda: process.count_probabilities(BATCHES, 1, 10**6), NoAnswerError, "limit"),
        (lambda: process.index_of_dispersion(Poisson(0)), NoAnswerError, "rate 0"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
