"""Intervals cover as often as they say, and a run that cannot be trusted says so."""

import math

import numpy as np
import pytest
from scipy import stats

from bmapq.model import (
    MMPP,
    Deterministic,
    Exponential,
    Idle,
    Lognormal,
    Pareto,
    Poisson,
    Queue,
    Start,
)
from bmapq.simulation import simulate
from bmapq.simulation.analysis.batch_means import spread
from tests.simulation.checking import mm1


def assert_about_95_percent(hits):
    assert stats.binomtest(sum(hits), len(hits), 0.95).pvalue > 1e-3, np.mean(hits)


def test_coverage_under_the_stopping_rule():
    exact = {"wait.mean": 1.5, "customers.pmf:0": 0.4, "wait.quantile:0.9": 2.5 * math.log(6)}
    runs = [simulate(mm1(0.6), list(exact), seed=s, precision=0.03, jobs=1) for s in range(150)]
    assert {run.stopped for run in runs} == {"precision"}
    for name, value in exact.items():
        assert_about_95_percent([run[name].low <= value <= run[name].high for run in runs])
        errors = [(run[name].estimate - value) / run[name].standard_error for run in runs]
        assert 0.8 < np.std(errors) < 1.2


def test_band_covers_a_whole_curve_and_beats_bonferroni():
    """With a long backlog the level is a Poisson count up less one down."""
    times = np.arange(1, 21) / 4
    names, exact = [f"customers.mean@t={t}" for t in times], 50 + 0.5 * times
    queue, hits = mm1(1.5, start=Start(50)), []
    for seed in range(100):
        run = simulate(queue, names, seed=seed, replications=1000, jobs=1)
        low, high = run.band(names)
        hits.append(bool(((low <= exact) & (exact <= high)).all()))
    assert_about_95_percent(hits)
    assert run[names[-1]].high < high[-1] < run[names[-1]].interval(1 - 0.05 / len(names))[1]


@pytest.mark.parametrize("correlation", [0.0, 0.2, 0.4, -0.3])
def test_batch_error_matches_an_autoregression(correlation):
    noise = np.random.default_rng(1).standard_normal((400, 16, 64))
    for step in range(1, 64):
        noise[..., step] += correlation * noise[..., step - 1]
    series = noise[..., 32:]
    variances = [spread(run - run.mean(), memory=0.0).error ** 2 for run in series]
    lags = np.abs(np.subtract.outer(range(32), range(32)))
    exact = 16 * (correlation**lags).sum() / (1 - correlation**2)
    assert np.mean(variances) == pytest.approx(exact, rel=0.06)


def test_replicates_restate_the_estimates():
    names = ["wait.mean", "customers.var", "customers.cdf:2", "wait.quantile:0.9"]
    run = simulate(mm1(0.5), names, seed=1, customers=1_000_000)
    values = run.replicates(names)
    assert len(values) >= 64
    assert values.mean(axis=0) == pytest.approx([run[name].estimate for name in names], rel=1e-9)
    assert stats.sem(values) == pytest.approx([run[n].standard_error for n in names], rel=0.25)


def test_event_never_seen_has_a_bound_and_a_reason():
    loss = simulate(mm1(0.5, buffer=60), "loss_probability", seed=1, customers=10**5)
    loss = loss["loss_probability"]
    assert (loss.estimate, loss.low, loss.exact, loss.trouble) == (0, 0, False, "rare")
    assert 1e-5 < loss.high < 1e-2 and "never seen" in loss.reason


def test_transient_event_never_seen_has_the_binomial_bound():
    name = "customers.tail:30@t=1"
    estimate = simulate(mm1(0.5), name, seed=1, replications=1000)[name]
    assert estimate.high == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_quantile_beyond_the_data_has_no_upper_bound():
    name = "wait.quantile:0.999999999"
    estimate = simulate(mm1(0.5), name, seed=1, customers=10**5)[name]
    assert estimate.trouble == "rare" and 0 < estimate.low < 40 and estimate.high == math.inf


def test_far_quantile_of_a_full_buffer_is_its_capacity():
    name = "customers.quantile:0.999999999"
    estimate = simulate(mm1(0.9, buffer=5), name, seed=1, customers=10**4)[name]
    assert (estimate.low, estimate.high, estimate.reason) == (5, 5, None)


def test_mean_that_never_varied_is_not_called_exact():
    wait = simulate(mm1(1e-9), "wait.mean", seed=1, customers=10**4)["wait.mean"]
    assert wait.trouble == "constant" and not wait.exact and wait.high > 1e-9


def test_quantity_never_observed_is_nan():
    run = simulate(mm1(5.0, buffer=200), "busy_period.mean", seed=1, customers=10**5)
    assert math.isnan(run["busy_period.mean"].estimate) and run["busy_period.mean"].reason


@pytest.mark.parametrize(
    ("queue", "name", "value"),
    [
        (mm1(0.5), "loss_probability", 0),
        (mm1(0.5), "server.setup", 0),
        (mm1(0.5, buffer=4), "customers.cdf:4", 1),
        (mm1(0.5, buffer=4), "customers_at_departure.pmf:4", 0),
        (mm1(0.5, buffer=1), "wait.mean", 0),
        (mm1(0.5, buffer=9, arrival_levels={5: Poisson(0)}), "loss_probability", 0),
        (mm1(0.5, setup=Exponential(1.0)), "wait.cdf:0", 0),
        (mm1(0.5, idle=Idle("multiple-vacations", Exponential(1.0))), "server.idle", 0),
        (mm1(0.5, start=Start(3)), "customers.mean@t=0", 3),
        (mm1(0.5, start=Start(3)), "customers.pmf:0@departure=2", 0),
        (Queue(Poisson(0.5), Deterministic(1.0)), "sojourn.cdf:0.9", 0),
    ],
)
def test_structural_values_are_exact(queue, name, value):
    estimate = simulate(queue, name, seed=1, customers=2000)[name]
    assert estimate.exact and estimate.reason is None
    assert estimate.low == estimate.estimate == estimate.high == value


@pytest.mark.parametrize(
    ("queue", "trouble", "words"),
    [
        (mm1(0.999), "short", "too short"),
        (Queue(Poisson(0.5), Pareto(3.5, 1.0)), "heavy", "infinite variance"),
        (mm1(0.5, setup=Pareto(2.5, 1.0)), "heavy", "infinite variance"),
        (Queue(Poisson(0.5), Lognormal(1.0, 50.0)), "short", "rare long draws"),
        (Queue(MMPP([[-1e-9, 1e-9], [1e-7, -1e-7]], [0.5, 2]), Exponential(1.0)), "short", "phase"),
        (
            mm1(0.5, setup=Deterministic(1e5), idle=Idle(keep_alive=Deterministic(34.0))),
            "short",
            "long set-up",
        ),
        (Queue(Poisson(0.5), Pareto(3.5, 1.0), buffer=10), None, ""),
        (mm1(0.5, setup=Deterministic(1e5), idle=Idle(keep_alive=Deterministic(600.0))), None, ""),
    ],
)
def test_reasons_to_distrust_a_mean_wait(queue, trouble, words):
    wait = simulate(queue, "wait.mean", seed=1, customers=300_000)["wait.mean"]
    assert wait.trouble == trouble and words in (wait.reason or "")


def test_warmup_outlasts_the_filling_of_a_buffer():
    run = simulate(mm1(1.2, buffer=400), "customers.mean", seed=1, customers=800_000)
    filling = 400 / 0.2
    assert filling < run.warmup.per_stream < 5 * filling
    assert run.warmup.level[0] < 350 < run.warmup.level[-1]
    low, high = run["customers.mean"].interval(0.9999)
    assert low < 395 < high


def test_a_slow_keep_alive_is_waited_for():
    """Servers that start warm stay so for 200 service times, however few are needed."""
    queue = mm1(20.0, servers=1000, idle=Idle(keep_alive=Deterministic(200.0)))
    name = "active_servers.mean"
    assert simulate(queue, name, seed=1, customers=5000)[name].trouble == "short"
    run = simulate(queue, name, seed=1, customers=1_000_000)
    assert run.warmup.per_stream > 200 * 20 and run[name].trouble is None
    assert 33 < run[name].low < run[name].high < 42
