"""`bmapq fit`: what it prints, and that it loses nobody's work."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import bmapq
from benchmarks import synthetic_traces
from bmapq.cli.main import main
from bmapq.traces import read_trace


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("log.txt", 1000 * np.diff(synthetic_traces.batches(np.random.default_rng(0), 2000)))
    return lambda *words: CliRunner().invoke(main, ["fit", "log.txt", "--max-phases=1", *words])


def test_the_command_writes_the_model_whose_waits_it_prints(run, tmp_path):
    result = run("--unit", "ms", "--load", "0.7", "--json", "--report", "r.html")
    printed = json.loads(result.stdout)
    assert "gaps between arrivals" in result.stderr
    assert printed["trace"]["span"] == pytest.approx(read_trace("log.txt").times[-1] / 1000)
    predicted = {row["load"]: row["predicted"] for row in printed["waits"]}
    saved = bmapq.load(printed["scenario"]).queue
    assert bmapq.solve(saved)["wait.mean"] == pytest.approx(predicted[0.7], rel=1e-5)
    assert "batch size" in (tmp_path / "r.html").read_text()


def test_the_command_replaces_no_file_unasked(run, tmp_path):
    (tmp_path / "log.toml").write_text("edited by hand")
    result = run()
    assert "replayed" in result.stdout
    assert "Wrote log-2.toml" in result.stdout
    assert (tmp_path / "log.toml").read_text() == "edited by hand"
    (tmp_path / "link.txt").hardlink_to("log.txt")
    for option, name in (("-o", "log.txt"), ("--report", "link.txt"), ("-o", "log.toml")):
        assert run(option, name).exit_code == 2
    assert (tmp_path / "log.toml").read_text() == "edited by hand"
    assert read_trace("log.txt").times.size > 100


def test_the_command_refuses_bad_input_in_a_line(run, tmp_path):
    result = run("--unit", "fortnights")
    assert result.exit_code == 2
    assert "fortnights" in result.stderr
    assert not (tmp_path / "log.toml").exists()


def test_a_log_on_standard_input_ends_with_a_line_to_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{1772445600 + n * n % 7 + 7 * n},{n % 2},40\n" for n in range(60))
    words = ["fit", "-", "--where", "kind=0", "--to", "5min", "--max-phases", "1"]
    result = CliRunner().invoke(main, words, input=f"ts,kind,duration_ms\n{rows}")
    about_the_log = [line for line in result.stderr.splitlines() if line.startswith("standard")]
    assert about_the_log[-1] == (
        "standard input: 22 requests over 4.9 min, 4.29 a minute, "
        "with a median service time of 40 ms"
    )
    assert result.stdout.lstrip().startswith("At load")
    assert (tmp_path / "log.toml").exists()


def test_units_are_checked_against_the_servers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("t,duration\n" + "".join(f"{n * 1.5},9.5\n" for n in range(30)))
    for servers, warned in (("1", True), ("8", False)):
        result = CliRunner().invoke(main, ["fit", "a.csv", "--max-phases=1", "--servers", servers])
        assert ("give --service-unit" in result.stderr) == warned


EDITED = """\
# My worker.
name = "mine"
metrics = ["wait.mean"]

# From the log:
[arrivals]
# last week's
kind = "poisson"
rate = 7.0

# Clients back off.
[[arrivals.levels]]
from = 9
kind = "poisson"
rate = 1e-5

# Also from the log:
[service]
kind = "exponential"
mean = 0.01

# A cold start, as measured.
[setup]
kind = "empirical"
samples = "starts.csv"   # in seconds

[servers]
count = 2
minimum = 1  # always warm
"""


@pytest.fixture
def edited(tmp_path):
    (tmp_path / "starts.csv").write_text("1.5\n2.5\n")
    (tmp_path / "mine.toml").write_text(EDITED)
    return tmp_path / "mine.toml"


def test_a_refit_replaces_the_fitted_tables_and_keeps_the_rest_with_its_comments(run, edited):
    before = bmapq.load(edited)
    assert run("-o", "mine.toml", "--load", "0.3").exit_code == 0
    run("-o", "fresh.toml", "--load", "0.3", "--servers", "2")
    after, fresh = bmapq.load(edited), bmapq.load("fresh.toml").queue
    assert (after.queue.arrivals, after.queue.service) == (fresh.arrivals, fresh.service)
    for part in ("setup", "servers", "arrival_levels"):
        assert getattr(after.queue, part) == getattr(before.queue, part)
    assert (after.name, after.metrics) == (before.name, before.metrics)

    def outline(text):
        return [line for line in text.splitlines() if "#" in line or line.startswith("[")]

    assert outline(edited.read_text()) == outline(EDITED)


def test_a_service_law_stays_if_the_fit_has_none_to_offer(run, edited):
    assert "[service] stays" in run("-o", "mine.toml").stderr
    assert bmapq.load(edited).queue.service == bmapq.Exponential(0.01)
    run("-o", "fresh.toml")
    assert "[service] stays" not in run("-o", "fresh.toml", "--unit", "ms").stderr


def test_a_fitted_schedule_is_replaced_or_removed_but_its_minimums_stay(run, edited):
    run("-o", "mine.toml", "--load", "0.3", "--schedule")
    edited.write_text(edited.read_text() + '\n[[schedule.changes]]\nat = "1s"\nminimum = 2\n')
    for option, has_factors in (("--schedule", True), ("--no-schedule", False)):
        assert run("-o", "mine.toml", "--load", "0.3", option).exit_code == 0
        changes = bmapq.load(edited).queue.schedule.changes
        assert [(each.at, each.minimum) for each in changes if each.minimum] == [(1, 2)]
        assert any(each.factor is not None for each in changes) == has_factors


def test_a_fit_that_does_not_go_with_the_file_loses_neither(run, edited):
    edited.write_text(text := EDITED + "\n[transient]\nphase = [0.5, 0.5]\n")
    result = run("-o", "mine.toml", "--load", "0.3")
    assert (result.exit_code, edited.read_text()) == (2, text)
    assert "mine-2.toml" in result.stderr
    assert bmapq.load("mine-2.toml").queue.load == pytest.approx(0.3)


def test_a_report_replaces_no_file_that_the_scenario_names(run, edited):
    assert run("-o", "mine.toml", "--report", "starts.csv").exit_code == 2
    assert edited.with_name("starts.csv").read_text() == "1.5\n2.5\n"
