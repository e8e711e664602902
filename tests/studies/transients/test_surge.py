"""Transients under a schedule, on M(t)/M/infinity, whose mean level is known."""

import json
import math
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import bmapq
from bmapq import Change, Exponential, Poisson, Queue, Schedule, Servers, Start
from bmapq.studies.points.offered import offered_rates
from bmapq.studies.transients import answers, study

# From its steady 2 the mean level nears 6 while the load is threefold, and then decays.
SURGE = Queue(
    Poisson(2),
    Exponential(1),
    servers=Servers(30, 30),
    schedule=Schedule([Change(2, 3), Change(5, 1)]),
    start=Start(steady=True),
)
PEAK = 6 - 4 * math.exp(-3)
RECOVERY = math.log((PEAK - 2) / 0.2)


def test_the_exact_peak_and_recovery():
    result = bmapq.transient(SURGE, "customers.mean", times="0:12:121", simulate=False)
    peak, recovery = result.peak(), result.recovery()
    assert (peak.value, peak.earliest, peak.latest) == (pytest.approx(PEAK), 5, 5)
    assert (recovery.after, recovery.level) == (5, pytest.approx(2.2))
    assert recovery.time == pytest.approx(RECOVERY, abs=0.002)
    assert recovery.low < RECOVERY < recovery.high == pytest.approx(recovery.low + 0.1)


def test_the_simulated_peak_and_recovery_have_intervals():
    options = {"times": "0:12:49", "exact": False, "seed": 1, "replications": 4000, "jobs": 1}
    result = bmapq.transient(SURGE, "customers.mean", **options)
    peak, recovery = result.peak(), result.recovery()
    assert PEAK - 0.3 < peak.low < PEAK < peak.high < PEAK + 0.3
    assert 4 <= peak.earliest <= 5 == peak.latest
    assert RECOVERY - 1.5 < recovery.low < RECOVERY < recovery.high < RECOVERY + 2


def test_the_overview_chooses_its_times_and_shares_one_axis():
    """Nobody waits, so latency is the service time, whose law leaves no exact answer."""
    queue = replace(SURGE, service=bmapq.Uniform(0.5, 1.5))
    result = bmapq.transient(queue, seed=1, replications=300, jobs=1)
    frame = result.to_frame()
    assert {2, 5} <= set(frame["when"]) and frame["when"].min() < 2 and frame["until"].max() > 7
    assert frame["exact"].isna().all()
    medians = frame["estimate"][frame["metric"] == "sojourn.quantile:0.5"]
    assert medians.mean() == pytest.approx(1, abs=0.02)
    assert result.peak("customers.mean").value == pytest.approx(6, rel=0.1)
    assert result.recovery("customers.mean").time == pytest.approx(1.2, abs=0.5)
    assert result.recovery("latency.p99").time == 0
    assert "simulated only, because no exact answer" in str(result)
    figure = result.plot()
    titles = [ax.get_ylabel() for ax in figure.axes]
    assert titles == ["offered load", "customers present", "latency", "active servers"]
    assert len({ax.get_xlim() for ax in figure.axes}) == 1
    pyplot.close(figure)


def test_a_period_is_shown_whole_and_a_pause_has_no_latency():
    queue = replace(SURGE, schedule=Schedule([Change(40, 0), Change(60, 2)], 100), start=Start())
    options = {"exact": False, "seed": 1, "replications": 50, "jobs": 1}
    frame = bmapq.transient(queue, "latency.mean", **options).to_frame()
    assert (frame["when"].min(), frame["until"].max()) == (0, 100)
    assert list(frame["estimate"].isna()) == list((frame["when"] >= 40) & (frame["when"] < 60))


def test_the_offered_rate_is_averaged_over_each_window():
    queue = replace(SURGE, schedule=Schedule([Change(2, 3)], 4))
    starts, ends = np.array([[0, 2, 1, 3, 6.0], [0, 2, 3, 9, 7]])
    assert offered_rates(queue, starts, ends) == pytest.approx([2, 6, 4, 4, 6])


def test_the_simulation_is_shown_while_the_solver_is_still_at_work(monkeypatch):
    shown, released, solve = [], threading.Event(), answers.with_exact
    monkeypatch.setattr(study, "PATIENCE", 0.01)
    monkeypatch.setattr(answers, "with_exact", lambda *a: released.wait(60) and solve(*a))

    def meanwhile(result):
        shown.append(result.to_frame())
        released.set()

    options = {"times": [5], "seed": 1, "replications": 100, "jobs": 1, "meanwhile": meanwhile}
    final = bmapq.transient(SURGE, "customers.mean", **options).to_frame()
    assert math.isnan(shown[0]["exact"][0]) and shown[0]["estimate"][0] == final["estimate"][0]
    assert final["exact"][0] == pytest.approx(PEAK)


def test_an_interrupted_solver_leaves_the_simulated_result(run, monkeypatch):
    def interrupted(*_):
        deadline = time.monotonic() + 60
        while not Path("a.csv").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        raise KeyboardInterrupt

    monkeypatch.setattr(study, "PATIENCE", 0.01)
    monkeypatch.setattr(answers, "with_exact", interrupted)
    result = run("transient mm1.toml --times 1 --replications 100 --seed 1 -j 1 -o a.csv --json")
    point = json.loads(result.stdout)["metrics"]["customers.mean@t=1"]
    assert (result.exit_code, point["exact"]) == (130, None)
    assert f"{point['estimate']}" in Path("a.csv").read_text()
