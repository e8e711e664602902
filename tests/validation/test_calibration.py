"""A small seeded version of `make calibrate`. Its bounds are binomial, for so few seeds."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal, stats

from benchmarks import calibrate
from benchmarks.calibrate_cases import CASES, SUITE, ample_pool
from benchmarks.calibrate_runs import measure
from bmapq.validation.verdicts.goodness import judge_fit


def test_intervals_cover_and_verdicts_hold_for_one_server():
    names = [name for name, case in CASES.items() if case.precision and name in SUITE]
    runs = pd.DataFrame([measure(name)(seed) for name in names for seed in range(10)])
    covered = runs[["covers wait.mean", "covers wait.quantile:0.99", "covers the whole curve"]]
    outcomes = covered.stack().dropna().astype(bool)
    assert len(outcomes) == 70
    assert outcomes.sum() >= stats.binom.ppf(0.001, 70, 0.95)
    assert runs["false alarm"].sum() <= 1
    assert not runs["missed"].any()


def test_intervals_cover_and_verdicts_hold_for_pools_and_windows():
    names = ["pool", "period", "surge", "windows"]
    runs = pd.DataFrame([measure(name)(seed) for name in names for seed in range(4)])
    covered = runs[["covers waiting.mean", "covers loss_probability", "covers the whole curve"]]
    outcomes = covered.stack().dropna().astype(bool)
    assert len(outcomes) == 16
    assert outcomes.sum() >= stats.binom.ppf(0.001, 16, 0.95)
    assert runs["false alarm"].sum() <= 1
    assert not runs["missed"].any()


def test_the_large_pools_true_values_hold_for_a_short_keep_alive():
    """In a short time t the busy count rises by 100 t on average, and nothing else matters."""
    values = ample_pool(100.0, 1e-6, 1000)
    assert values["active_servers.mean"] - 100 == pytest.approx(100 * 1e-6, rel=1e-3)


def test_a_default_run_catches_two_percent():
    runs = pd.DataFrame([measure("default-buffer")(seed) for seed in range(10)])
    assert runs["caught"].all()
    assert not runs["false alarm"].any()


def test_the_study_resumes_and_reports_a_broken_promise(tmp_path):
    def run(seeds, *options):
        arguments = ["transient", "--seeds", seeds, "--jobs", "1", "--store", str(tmp_path)]
        return CliRunner().invoke(calibrate.main, [*arguments, *options])

    run("2")
    resumed, fresh = run("4", "--resume"), run("4")
    assert resumed.stdout == fresh.stdout
    assert fresh.exit_code == 1  # No share of four runs lies between 93% and 97%.
    assert "transient: covers" in fresh.stdout


def test_goodness_of_fit_keeps_its_level_on_correlated_output():
    """A Gaussian autoregression with correlation 0.8, on which Pearson's test fails."""
    generator, cuts = np.random.default_rng(1), np.array([1.0, 2.0, 3.0, 4.0, 5.0])
    exact = stats.norm.cdf(cuts, 3, 2)
    cdf = {f"wait.cdf:{x}": p for x, p in zip(cuts, exact, strict=True)}
    p_values, pearson = [], []
    for _ in range(300):
        series = 3 + 2 * signal.lfilter([0.6], [1, -0.8], generator.standard_normal(41 * 400))
        batches = (series.reshape(41, 400, 1)[1:] <= cuts).mean(axis=1)
        p_values.append(judge_fit(cdf, batches, 0.05, None).p_value)
        seen, due = (16_000 * np.diff([0, *f, 1]) for f in (batches.mean(axis=0), exact))
        pearson.append(stats.chisquare(seen, due).pvalue)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert np.mean(np.array(pearson) < 0.05) > 0.15


@pytest.mark.parametrize(("rows", "doubt"), [(3, None), (100, "not settled")])
def test_goodness_of_fit_does_not_accuse_on_poor_batches(rows, doubt):
    batches = np.random.default_rng(1).normal(0.9, 0.01, (rows, 1))
    assert judge_fit({"wait.cdf:1": 0.5}, batches, 0.01, doubt).verdict == "inconclusive"
