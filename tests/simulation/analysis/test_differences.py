"""Differences between two runs, from common random numbers."""

import numpy as np
import pytest
from scipy import stats

from bmapq.model import Deterministic, Hyperexponential, InputError, Poisson, Queue, Schedule
from bmapq.simulation import event_log, simulate
from tests.simulation.checking import mm1


def difference(queues, name, **options):
    first, second = (simulate(queue, name, jobs=1, **options) for queue in queues)
    return second.difference(first, name), first[name]


def test_the_interval_of_a_difference_is_narrow_and_covers():
    queues = mm1(0.6), mm1(0.58)
    exact = 0.58 / 0.42 - 0.6 / 0.4
    found = [difference(queues, "wait.mean", seed=s, customers=40_000) for s in range(100)]
    hits = sum(change.low <= exact <= change.high for change, _ in found)
    assert stats.binomtest(hits, 100, 0.95).pvalue > 1e-3
    assert all(
        change.high < 0 and change.standard_error < own.standard_error / 3 for change, own in found
    )


def test_replications_stay_in_step_though_customers_are_followed_for_longer():
    surge = {"schedule": Schedule([(5, 3), (10, 1)])}
    queues = mm1(8.0, servers=12, **surge), mm1(8.0, servers=13, **surge)
    change, own = difference(queues, "sojourn.p90@t=5..10", seed=1, replications=1000)
    assert change.high < 0 and change.standard_error < own.standard_error / 2


def test_the_nth_customer_offered_has_the_same_service_in_every_pool():
    def services(**parts):
        queue = Queue(Poisson(3.0), Hyperexponential([0.5, 0.5], [1.5, 0.5]), **parts)
        log = event_log(queue, until=300, seed=1, engine="compiled")
        left, started = log[log.event == "departure"], log[log.event == "service"]
        starts = dict(zip((started.time - started.wait).round(8), started.time, strict=True))
        arrivals = (left.time - left.sojourn).round(8)
        return {came: time - starts[came] for came, time in zip(arrivals, left.time, strict=True)}

    lossy, ample = services(servers=2, buffer=3, setup=Deterministic(0.5)), services(servers=50)
    assert 300 < len(lossy) < 0.7 * len(ample)
    both = [came for came in lossy if came in ample]
    assert len(both) > len(lossy) - 5
    assert np.allclose([lossy[came] for came in both], [ample[came] for came in both])


def test_runs_that_cannot_be_paired_get_an_interval_that_holds_both():
    first = simulate(mm1(0.5), ["wait.mean", "loss_probability"], seed=1, customers=50_000)
    second = simulate(mm1(0.6), ["wait.mean", "loss_probability"], seed=1, customers=400_000)
    change = first.difference(second, "wait.mean")
    assert change.low < first["wait.mean"].low - second["wait.mean"].high < -0.5 < change.high < 0
    assert str(first.difference(second, "loss_probability")) == "0 (exact)"
    with pytest.raises(InputError, match="must be a Run"):
        first.difference(1.5, "wait.mean")
