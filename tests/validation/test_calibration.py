"""A small seeded version of `make calibrate`. Its bounds are binomial, for so few seeds."""

import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from benchmarks import calibrate
from benchmarks.calibrate_cases import CASES, SUITE, ample_pool
from benchmarks.calibrate_runs import measure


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
