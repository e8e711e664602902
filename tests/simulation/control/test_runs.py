"""Seeds, jobs, stopping, interruption, memory, and the result object."""

import _thread
import json
import pickle
import re
import signal
import threading
import tracemalloc

import pytest

from bmapq import progress
from bmapq.files import load
from bmapq.model import (
    Change,
    Deterministic,
    Exponential,
    Idle,
    InputError,
    NoAnswerError,
    Poisson,
    Queue,
    Schedule,
    Start,
    UnstableError,
)
from bmapq.simulation import simulate
from bmapq.simulation.control import run_length, streams
from tests.references import reference_files
from tests.simulation.checking import ENGINES, assert_covers, mm1

EVERYTHING = next(load(p).queue for p in reference_files("stationary") if p.stem == "everything")
CYCLE = mm1(
    2.0,
    servers=3,
    patience=Exponential(2.0),
    setup=Deterministic(1.0),
    schedule=Schedule([Change(2, 2.0, minimum=2)], period=5),
)
MIXED = ["wait.mean", "wait.quantile:0.9", "customers.mean@t=3"]


def test_threads_change_nothing():
    alone, shared = (
        simulate(EVERYTHING, MIXED, seed=5, precision=0.003, jobs=jobs) for jobs in (1, 3)
    )
    assert alone.customers > 2_000_000 and alone.to_dict() == shared.to_dict()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "queue", [EVERYTHING, CYCLE, mm1(2.0, servers=3)], ids=["one", "cycle", "plain"]
)
def test_streams_survive_a_journey_between_processes(queue, engine, monkeypatch):
    monkeypatch.setattr(run_length, "FIRST_LOOKS", dict.fromkeys(ENGINES, 1000))
    monkeypatch.setattr(run_length, "STREAMS", 2)

    def run():
        return simulate(queue, MIXED, seed=5, until=lambda _: 2, budget=4000, engine=engine)

    def travelling(function, items, **options):
        for item in items:
            yield pickle.loads(pickle.dumps(function(pickle.loads(pickle.dumps(item)))))

    at_home = run()
    monkeypatch.setattr(streams, "run_jobs", travelling)
    assert run().to_dict() == at_home.to_dict()


def test_fresh_seed_is_reported_and_repeats_the_run():
    first, second = (simulate(mm1(0.5), customers=1000) for _ in range(2))
    assert first["wait.mean"] != second["wait.mean"]
    assert simulate(mm1(0.5), customers=1000, seed=first.seed).to_dict() == first.to_dict()


def test_one_seed_gives_common_random_numbers():
    queues = [mm1(0.8), mm1(0.8, setup=Exponential(0.01))]
    plain, slower = (simulate(q, "wait.mean", seed=1, customers=10**5)["wait.mean"] for q in queues)
    assert slower.estimate - plain.estimate == pytest.approx(0.01, abs=0.002)
    assert plain.standard_error > 0.05


def test_run_stops_at_the_precision_or_the_budget():
    run = simulate(mm1(0.5), "wait.mean", seed=1, precision=0.005)
    wait = run["wait.mean"]
    assert (
        run.stopped == "precision" and 0.003 < (wait.high - wait.low) / 2 <= 0.005 * wait.estimate
    )
    assert_covers(run, {"wait.mean": 1.0})
    run = simulate(mm1(0.5), "wait.mean", seed=1, precision=1e-5, budget=500_000)
    assert run.stopped == "budget" and 480_000 < run.customers <= 500_000


def test_until_replaces_the_stopping_rule():
    looks = []

    def until(run):
        looks.append(run.customers)
        return 600_000 / run.customers

    run = simulate(mm1(0.5), "wait.mean", seed=1, until=until)
    assert looks == sorted(set(looks)) and looks[-2] < 600_000 <= looks[-1] == run.customers


@pytest.fixture
def ctrl_c_works():
    """A shell makes its background jobs ignore the signal."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c_works")
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_a_long_run_and_its_threads(jobs):
    simulate(mm1(0.5), "wait.mean", customers=100)
    before = set(threading.enumerate())
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        simulate(mm1(0.5), "wait.mean", customers=10**10, jobs=jobs)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    ("name", "key", "size"),
    [
        ("wait.quantile:0.9", "customers", 1_100_000),
        ("customers.mean@t=1", "replications", 200_000),
    ],
)
def test_memory_does_not_grow_with_the_run(name, key, size):
    peaks = []
    for count in (size, size, 5 * size):  # the first may compile
        tracemalloc.start()
        simulate(mm1(0.5), name, seed=1, jobs=1, **{key: count})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "TERMINAL_INTERVAL", 0.005)
    simulate(mm1(0.5), "wait.mean", customers=10**7, jobs=1, progress=True)
    printed = capsys.readouterr()
    assert re.search(r"simulating: \d+%", printed.err) and not printed.out


def test_run_is_a_table_under_the_names_as_typed():
    run = simulate(mm1(0.5), ["Wait.Quantile:0.90", "server.setup"], seed=1, customers=10**4)
    estimate = run["wait.quantile:0.9"]
    assert list(run) == list(run.to_frame().index) == ["Wait.Quantile:0.90", "server.setup"]
    assert json.loads(json.dumps(run.to_dict()))["metrics"]["Wait.Quantile:0.90"]["low"] == (
        estimate.low
    )
    assert "0 (exact)" in str(run) and "<table" in run._repr_html_() and "wait.mean" not in run
    assert pickle.loads(pickle.dumps(estimate)).interval(0.99) == estimate.interval(0.99)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": "wiat.mean"}, "Did you mean 'wait'"),
        ({"metrics": []}, "from 1 to"),
        ({"engine": "simpi"}, "Did you mean 'simpy'"),
        ({"customers": 0}, "customers: must be a whole number"),
        ({"replications": 5000}, "at most 1024 streams"),
        ({"seed": -1}, "seed: must be"),
        ({"confidence": 95}, "as in 0.95"),
        ({"precision": 0}, "precision: must lie"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(InputError, match=words):
        simulate(mm1(0.5), **options)


@pytest.mark.parametrize("engine", ENGINES)
def test_questions_without_an_answer_are_refused(engine, monkeypatch):
    monkeypatch.setattr(streams, "LONGEST_STALL", 0.05)
    with pytest.raises(UnstableError, match="1.2"):
        simulate(mm1(1.2), engine=engine)
    restless = Idle("multiple-vacations", Exponential(1.0))
    for queue, name, words in [
        (mm1(0.5, service_levels={2: Deterministic(1.0)}), "workload.mean", "not defined"),
        (mm1(0.5), "customers.mean@t=1e12", "past the limit"),
        (mm1(0.0, start=Start(2)), "time.mean@departure=3", "may never happen"),
        (mm1(0.0, idle=restless), "wait.mean@arrival=1", "may never happen"),
        (Queue(Poisson(1), Exponential(1), start=Start(10**9)), "customers.mean@t=1", "the most"),
    ]:
        with pytest.raises(NoAnswerError, match=words):
            simulate(queue, name, engine=engine)
