"""Event logs, sample paths, synthetic arrivals and passage times."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special

from bmapq.model import Batched, Deterministic, InputError, NoAnswerError, Poisson, Queue, Start
from bmapq.simulation import arrival_times, event_log, passage_time, sample_paths
from tests.oracle import queues
from tests.simulation.checking import ENGINES, assert_covers, mm1, pools


@given(queues(overload=True), st.sampled_from(ENGINES))
def test_event_log_keeps_its_books(queue, engine):
    log = event_log(queue, customers=60, seed=1, engine=engine)
    arrivals, departed = log[log.event == "arrival"], log.event == "departure"
    change = log.batch.where(log.event == "arrival", 0) - departed
    assert log.customers.tolist() == (queue.start.customers + change.cumsum()).tolist()
    assert log.time.is_monotonic_increasing and departed.sum() == 60
    assert log.customers.max() <= (queue.capacity or math.inf)
    arrived = np.r_[np.zeros(queue.start.customers), arrivals.time.repeat(arrivals.batch)][:60]
    assert (log.time - log.sojourn)[departed].tolist() == pytest.approx(arrived, abs=1e-9)
    assert (log.time - log.wait).dropna()[:60].tolist() == pytest.approx(arrived, abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_sample_paths_span_the_time_and_drift_with_the_load(engine):
    frame = sample_paths(mm1(1.5, start=Start(40)), 10, paths=300, seed=1, engine=engine)
    first, last = frame.groupby("path").first(), frame.groupby("path").last()
    assert len(last) == 300 and set(first.customers) == {40}
    assert set(first.time) == {0} and set(last.time) == {10}
    assert last.customers.mean() == pytest.approx(45, abs=4.5 * math.sqrt(25 / 300))


def test_arrival_times_have_the_rate_and_the_batches():
    times = arrival_times(Batched(Poisson(2.0), [0, 0, 1]), 300_000, seed=1)
    assert len(times) == 300_000 and np.array_equal(times[::3], times[2::3])
    assert np.diff(times[::3]).mean() == pytest.approx(0.5, rel=0.015)


@pytest.mark.parametrize("engine", ENGINES)
def test_draining_is_a_sum_of_busy_periods(engine):
    expected = {"time.mean": 3 * 2, "time.var": 3 * 12}
    run = passage_time(
        mm1(0.5, start=Start(5)), 2, list(expected), seed=1, replications=3000, engine=engine
    )
    assert_covers(run, expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_filling_before_anyone_leaves_is_erlang(engine):
    queue = Queue(Poisson(2.0), Deterministic(1000.0))
    expected = {"time.mean": 2.5, "time.quantile:0.9": special.gammaincinv(5, 0.9) / 2}
    run = passage_time(queue, 5, list(expected), seed=1, replications=3000, engine=engine)
    assert_covers(run, expected)
    assert run["time.quantile:0.9"].standard_error < 0.1


def test_horizon_keeps_probabilities_and_withholds_the_mean():
    """In overload the queue ever empties with probability 1 / load for each customer."""
    names = ["time.cdf:200", "time.mean", "time.quantile:0.9"]
    run = passage_time(mm1(2.0, start=Start(2)), 0, names, horizon=200, seed=1, replications=4000)
    assert_covers(run, {"time.cdf:200": 0.25})
    for name in names[1:]:
        assert math.isnan(run[name].estimate) and "horizon" in run[name].reason


def test_passages_that_cannot_end_are_refused():
    with pytest.raises(NoAnswerError, match="cannot pass 5"):
        passage_time(mm1(0.5, buffer=5), 6)
    with pytest.raises(NoAnswerError, match="give a horizon"):
        passage_time(mm1(1.5, start=Start(5)), 0)
    with pytest.raises(InputError, match="looks beyond"):
        passage_time(mm1(0.5), 3, "time.cdf:9", horizon=5)
    with pytest.raises(InputError, match="not a statistic of the passage"):
        passage_time(mm1(0.5), 3, "wait.mean")


def test_event_log_needs_one_end():
    with pytest.raises(InputError, match="either until or customers"):
        event_log(mm1(0.5))


@given(pools(Batched(Poisson(2.0), [0.7, 0.3])), st.sampled_from(ENGINES))
def test_event_log_of_a_pool_keeps_its_books(queue, engine):
    assume(queue.pool_features)
    log = event_log(queue, until=15, seed=1, engine=engine)
    change = log.batch.where(log.event == "arrival", 0) - log.event.isin(["departure", "abandon"])
    assert log.customers.tolist() == change.cumsum().tolist()
    serving = (log.event == "service").cumsum() - (log.event == "departure").cumsum()
    settled = log.time.diff(-1).fillna(-1) < -1e-6
    assert log.busy_servers[settled].tolist() == serving[settled].tolist()
    assert (log.waiting + log.busy_servers == log.customers)[settled].all()
    assert log.active_servers.between(log.busy_servers, queue.servers.count).all()
    assert (log.wait[log.event == "abandon"] - getattr(queue.patience, "mean", 0) < 1e-9).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_sample_paths_from_a_steady_start(engine):
    queue = mm1(5.0, servers=30, start=Start(steady=True))
    frame = sample_paths(queue, 2, paths=60, seed=1, engine=engine)
    first = frame.groupby("path").first()
    assert len(first) == 60 and set(first.event) == {"start"} and set(first.time) == {0}
    assert first.busy_servers.mean() == pytest.approx(5, abs=4.5 * math.sqrt(5 / 60))
