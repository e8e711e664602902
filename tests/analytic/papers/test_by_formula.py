"""`by_formula`: a correct value lies within the stated error, and the rest is not tried."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from scipy import stats

import bmapq
from bmapq.analytic.papers import by_formula
from bmapq.model import (
    IPP,
    Deterministic,
    Erlang,
    Exponential,
    Idle,
    InputError,
    Metric,
    Pareto,
    Poisson,
    Queue,
    Start,
)
from tests.analytic.papers.examples import (
    BURSTS,
    FERRANDIZ,
    FERRANDIZ_POISSON,
    GENERAL_LAWS,
    HOFMANN,
    PLAIN,
    SHIN_PEARCE,
    starting,
)
from tests.oracle import Oracle, queues

OF_COUNTS = ["mean", "var", "moment:3", "pmf:1", "cdf:2", "tail:4", "quantile:0.9", "pgf:0.6"]
OF_DURATIONS = ["mean", "var", "moment:3", "cdf:0", "cdf:0.7", "tail:2", "lst:0.8"]
COUNTS = ["customers", "customers_at_arrival", "customers_at_departure", "busy_period_customers"]
PHASES = ["phase_at_arrival", "phase_at_departure"]
STATIONARY = [
    *(f"{quantity}.{each}" for quantity in COUNTS + PHASES for each in OF_COUNTS),
    *(
        f"{q}.{each}"
        for q in ("wait", "sojourn", "workload", "busy_period")
        for each in OF_DURATIONS
    ),
    *("throughput", "loss_probability", "workload.quantile:0.9"),
    *(f"server.{state}" for state in ("busy", "setup", "vacation", "idle")),
]
TRANSIENT = [
    *(f"customers.{each}@{when}" for each in OF_COUNTS for when in ("departure=3", "t=1.5")),
    *(f"wait.{each}@arrival=3" for each in OF_DURATIONS),
    *(f"time.{each}@departure=3" for each in OF_DURATIONS),
    *(f"departures.{each}@t=1.5" for each in ("mean", "pmf:2", "tail:1")),
]


def assert_right(queue, names, truth):
    """Each value is within its error. Returns the sources, and how many were not tried."""
    sources, not_tried = [], 0
    for metric, values in by_formula(queue, names).items():
        for found in values:
            not_tried += not found.tried
            if found.tried:
                expected, slack = truth(str(metric))
                close = (
                    found.value == expected or abs(found.value - expected) <= found.error + slack
                )
                assert close, f"{metric}: {found} is not {expected}"
                sources.append(found.source)
    return sources, not_tried


def brute_force(queue, cut=90):
    oracle = Oracle(queue, cut)
    return lambda name: (oracle[name], 1e-9 * abs(oracle[name]))


def solver(queue):
    exact = bmapq.solve(queue)

    def truth(name):
        found = exact.evaluate([name])[name]
        return found.value, found.error or 0

    return truth


def only(queue, name):
    (found,) = by_formula(queue, name)[Metric.parse(name)]
    return found


@pytest.mark.parametrize(
    ("queue", "least"),
    [
        (PLAIN, 130),
        (FERRANDIZ, 55),
        (FERRANDIZ_POISSON, 60),
        (SHIN_PEARCE, 35),
        (HOFMANN, 35),
        (replace(HOFMANN, buffer=bmapq.Buffer(5, "complete")), 35),
    ],
)
def test_every_metric_against_brute_force(queue, least):
    queue = starting(queue, 2, "stationary")
    sources, not_tried = assert_right(queue, STATIONARY + TRANSIENT, brute_force(queue))
    assert len(sources) >= least and not not_tried


@settings(max_examples=6)
@given(queues({"phases", "batches", "setup", "start"}, loads=(0.25, 0.65)))
def test_random_queues_against_the_solver(queue):
    names = [*STATIONARY[::5], "customers.var@departure=2", "wait.mean@arrival=2"]
    sources, not_tried = assert_right(queue, names, solver(queue))
    assert len(sources) >= 10 and not not_tried


@pytest.mark.parametrize("law", GENERAL_LAWS, ids=lambda law: law.kind)
def test_general_laws_against_the_solver(law):
    names = ["customers.moment:3", "customers.tail:3", "wait.tail:0.5", "busy_period.moment:2"]
    for queue in (PLAIN, SHIN_PEARCE):
        queue = replace(queue, service=law)
        sources, not_tried = assert_right(queue, names, solver(queue))
        assert len(sources) >= 2 and not not_tried


@pytest.mark.parametrize(
    ("scenario", "name", "source"),
    [
        ("setup-and-vacations", "customers.mean", "Ferrandiz (6.16)"),
        ("vacation-schedule", "customers.mean", "Shin and Pearce, section 6"),
        ("fixed-service", "wait.quantile:0.95", "MAP/D/1 chapter (1.7), inverted"),
        ("discouraged-arrivals", "loss_probability", "Hofmann, Theorem 7.2"),
        ("bursty-sources-0.8", "customers.pmf:8@departure=10", "Lucantoni (13), inverted"),
        ("bursty-sources-1.5", "customers.var@departure=10", "Lucantoni (13), inverted"),
    ],
)
def test_each_papers_scenario_shows_its_paper(scenario, name, source):
    queue = bmapq.load(scenario).queue
    assert assert_right(queue, [name], solver(queue)) == ([source], 0)


@pytest.mark.parametrize("x", [0.5, 1, 1 + 1e-4, 2, 2.999, 7.3])
def test_the_error_holds_at_the_kinks_of_m_d_1(x):
    """Erlang's formula for the wait."""
    terms = (
        (0.8 * (k - x)) ** k / math.factorial(k) * math.exp(0.8 * (x - k))
        for k in range(int(x) + 1)
    )
    found = only(Queue(Poisson(0.8), Deterministic(1)), f"wait.cdf:{x}")
    assert abs(found.value - 0.2 * sum(terms)) <= found.error < 1e-4


def test_a_jump_is_not_taken_for_its_midpoint():
    found = only(Queue(Poisson(0.8), Deterministic(1)), "sojourn.cdf:1")
    assert not found.tried and "steep" in found.reason


def test_a_far_ripple_is_not_smoothed_away():
    """Nearly fixed services in a row: after 40 of them, the count still climbs in steps."""
    queue = Queue(Poisson(0.1), Erlang(400, 1), start=Start(200))
    expected = sum(stats.gamma.cdf(40.3, 400 * n, scale=1 / 400) for n in range(1, 60))
    found = only(queue, "departures.mean@t=40.3")
    assert abs(expected - 39.8) > 0.01
    assert abs(found.value - expected) <= found.error < 1e-4


def test_infinite_moments():
    queue = Queue(BURSTS, Pareto(2.5, 0.4))
    for name in ("customers.var", "wait.moment:2", "busy_period.moment:3"):
        assert only(queue, name).value == math.inf


@pytest.mark.parametrize(
    ("queue", "name", "words"),
    [
        (replace(HOFMANN, buffer=5000), "customers.mean", "too costly"),
        (Queue(IPP(1, 1, 1, 60), Erlang(2, 0.01)), "time.mean@departure=5000", "too costly"),
        (FERRANDIZ, "customers.pmf:100000000", "too costly"),
        (Queue(BURSTS, Exponential(2)), "wait.mean", "unstable"),
        (Queue(BURSTS, Erlang(2, 1e-6)), "wait.moment:3", "digits"),
        (Queue(BURSTS, Pareto(1.5, 0.4)), "time.var@departure=2", "infinite"),
        (Queue(Poisson(0), Exponential(1)), "wait.mean", "customers arrive"),
        (SHIN_PEARCE, "customers.mean@t=0", "after 0"),
    ],
)
def test_not_tried(queue, name, words):
    found = only(queue, name)
    assert found.value is None and words in found.reason


@pytest.mark.parametrize(
    "change",
    [
        {"servers": 2},
        {"patience": Exponential(1)},
        {"idle": Idle(threshold=2)},
        {"setup": Exponential(1), "buffer": 5},
        {"schedule": bmapq.Schedule([bmapq.Change(1, factor=2)])},
    ],
)
def test_no_paper_covers(change):
    assert by_formula(replace(PLAIN, **change), STATIONARY + TRANSIENT) == {}


def test_the_narrowest_paper_comes_first():
    (values,) = by_formula(PLAIN, ["customers.pmf:2", "customers.mean@t=1..2"]).values()
    assert [found.source.split()[0] for found in values] == ["MAP/D/1", "Ferrandiz", "Hofmann,"]
    with pytest.raises(InputError, match="must be a Queue"):
        by_formula("textbook-mm1", ["wait.mean"])


def test_no_module_of_the_solver_is_loaded():
    program = """if True:
        import sys, bmapq
        from bmapq.analytic.papers import by_formula
        for name in "setup-and-vacations", "vacation-schedule", "fixed-service":
            names = ["customers.mean", "customers.pmf:1", "workload.tail:1", "wait.mean@arrival=2"]
            assert by_formula(bmapq.load(name).queue, names)
        print(*{name.split(".")[2] for name in sys.modules if name.startswith("bmapq.analytic.")})
    """
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["papers"]
