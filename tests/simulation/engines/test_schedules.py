"""Load that changes with time: instants, windows, periods and steady starts."""

import math
import tracemalloc

import numpy as np
import pytest

from bmapq.files import load
from bmapq.model import (
    Deterministic,
    Exponential,
    Idle,
    NoAnswerError,
    Poisson,
    Queue,
    Schedule,
    Start,
    UnstableError,
)
from bmapq.simulation import simulate
from tests.references import reference_files
from tests.simulation.checking import ENGINES, assert_covers, mm1

REFERENCES = [*reference_files("schedules"), reference_files("simulated")[0]]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_references(path, engine):
    scenario = load(path)
    customers, replications = (500_000, 5000) if engine == "compiled" else (8000, 100)
    replications //= 10 if scenario.queue.servers.count == 100 else 1
    options = {"customers": customers, "replications": replications, "engine": engine}
    run = simulate(scenario.queue, list(scenario.expected), seed=1, jobs=1, **options)
    assert_covers(run, scenario.expected, distrusted=0.0 if engine == "compiled" else 0.3)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_change_takes_effect_at_its_instant(engine):
    """Nobody leaves, so the level counts the arrivals."""
    schedule = Schedule([(1, 0), (3, 2000), (3.5, 0)])
    queue = Queue(Poisson(0.01), Deterministic(100.0), schedule=schedule)
    expected = {"customers.mean@t=3": 0.01, "customers.mean@t=3.25": 5.01}
    expected |= {"customers.mean@t=50": 10.01, "customers.mean@t=3..4": 7.51}
    run = simulate(queue, list(expected), seed=1, replications=1000, engine=engine)
    assert_covers(run, expected, distrusted=0.25)


@pytest.mark.parametrize("engine", ENGINES)
def test_those_who_arrive_in_a_window_are_followed_until_they_leave(engine):
    """Behind a backlog of 5, one who comes at t waits 5 - t, and 0.2 t for those in between."""
    queue = Queue(Poisson(0.2), Deterministic(1.0), start=Start(5))
    expected = {"wait.mean@t=0..1": 4.6, "sojourn.mean@t=0..1": 5.6, "wait.mean@t=1..3": 3.4}
    expected |= {"throughput@t=0..2": 1, "throughput@t=2..2.9": 0, "workload.mean@t=0.5..2": 4}
    run = simulate(queue, list(expected), seed=1, replications=2000, engine=engine)
    assert_covers(run, expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_steady_start_stays_steady(engine):
    queue = mm1(0.5, start=Start(steady=True))
    expected = {"customers.mean@t=0": 1, "customers.pmf:0@t=0..3": 0.5, "wait.mean@t=0..3": 1}
    expected |= {"sojourn.quantile:0.5@t=1..4": 2 * math.log(2), "departures.mean@t=4": 2}
    count = 20_000 if engine == "compiled" else 300
    run = simulate(queue, list(expected), seed=1, replications=count, engine=engine, jobs=1)
    assert_covers(run, expected, distrusted=0.0 if engine == "compiled" else 0.2)


def test_a_steady_start_outlasts_a_slow_keep_alive_and_a_filling_buffer():
    idle = Idle(keep_alive=Deterministic(200.0))
    steady = simulate(
        mm1(2.0, servers=50, idle=idle), "active_servers.mean", seed=1, customers=10**6
    )
    name = "active_servers.mean@t=0"
    queue = mm1(2.0, servers=50, idle=idle, start=Start(steady=True))
    assert simulate(queue, name, seed=1, replications=500)[name].estimate == pytest.approx(
        steady["active_servers.mean"].estimate, rel=0.03
    )
    full = mm1(1.2, buffer=400, start=Start(steady=True))
    run = simulate(full, "customers.mean@t=0", seed=1, replications=200)
    assert_covers(run, {"customers.mean@t=0": 395})


def test_hundreds_of_windows_and_100_000_changes():
    """With ample servers the sojourn is the service time, whatever the load."""
    factors = np.tile([0.0, 2.0], 50_000)
    schedule = Schedule(np.column_stack([np.arange(100_000) / 500, factors]))
    queue = Queue(Poisson(20.0), Exponential(0.1), servers=100, schedule=schedule)
    medians = [f"sojourn.median@t={t}..{t + 1}" for t in range(200)]
    run = simulate(queue, [*medians, "throughput@t=10..200"], seed=1, replications=100, jobs=1)
    low, high = run.band(medians, 0.999)
    assert (low < 0.1 * math.log(2)).all() and (high > 0.1 * math.log(2)).all()
    errors = [run[name].standard_error for name in medians]
    assert np.mean(errors) == pytest.approx(0.1 / math.sqrt(100 * 20), rel=0.2)
    assert_covers(run, {"throughput@t=10..200": 20})


@pytest.mark.parametrize("engine", ENGINES)
def test_the_long_run_takes_whole_periods(engine):
    """All the traffic comes in a tenth of the period, so any part of one would show."""
    schedule = Schedule([(0, 10), (10, 0)], period=100)
    queue = Queue(Poisson(1.0), Deterministic(1.0), servers=50, schedule=schedule)
    run = simulate(queue, "customers.mean", seed=1, customers=12_345, engine=engine)
    assert run.periods == 124 == run.to_dict()["periods"] and "124 periods" in str(run)
    assert_covers(run, {"customers.mean": 1})
    assert run["customers.mean"].standard_error < 0.015
    few = simulate(queue, "customers.mean", seed=1, customers=500, engine=engine)["customers.mean"]
    assert few.trouble == "short"


def test_without_a_period_the_long_run_has_the_last_factor():
    run = simulate(mm1(2.0, schedule=Schedule([(5, 0.25)])), "customers.mean", seed=1)
    assert_covers(run, {"customers.mean": 1})


@pytest.mark.parametrize("engine", ENGINES)
def test_questions_without_an_answer_are_refused(engine):
    with pytest.raises(UnstableError):
        simulate(mm1(0.6, schedule=Schedule([(1, 3)], period=2)), "wait.mean", engine=engine)
    with pytest.raises(UnstableError):
        simulate(mm1(1.5, start=Start(steady=True)), "customers.mean@t=1", engine=engine)
    with pytest.raises(NoAnswerError, match="one period"):
        simulate(mm1(0.5, schedule=Schedule([(1, 0.5)], period=1e12)), "wait.mean", engine=engine)
    asleep = mm1(1.0, idle=Idle(threshold=50), schedule=Schedule([(5, 0)]))
    with pytest.raises(NoAnswerError, match="never be served"):
        simulate(asleep, "wait.mean@t=0..5", seed=1, engine=engine)


def test_memory_does_not_grow_with_the_replications():
    queue, peaks = mm1(3.0, servers=4, schedule=Schedule([(1, 2)])), []
    for count in (40_000, 40_000, 200_000):  # the first may compile
        tracemalloc.start()
        simulate(queue, "wait.p90@t=0..2", seed=1, replications=count, jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
