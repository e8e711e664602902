import math
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmapq.model import (
    BmapqWarning,
    Buffer,
    Deterministic,
    Exponential,
    Idle,
    InputError,
    Poisson,
    Queue,
    Vacation,
)
from bmapq.simulation import replay
from tests.simulation.checking import ENGINES, assert_covers

# The mean wait at loads 0.3, 0.5 and 0.7 with a fixed service time, as published with the traces.
MEAN_WAITS = {
    "code": (6.32749, 22.1034, 56.1044),
    "conv": (0.0141209, 0.0599833, 0.609875),
    "bellcore": (0.000298646, 0.0121795, 0.304125),
}


def server(service=1.0, **parts):
    return Queue(Poisson(1.0), Deterministic(service), **parts)


def values(queue, times, names, **options):
    run = replay(queue, times, metrics=names, **options)
    return [run[name].estimate for name in names]


def read_times(folder, name):
    if name == "bellcore":
        with zipfile.ZipFile(folder / "BCAUG89.zip") as archive, archive.open("S.txt") as file:
            return np.r_[0, np.loadtxt(file).cumsum()]
    stamps = pd.to_datetime(pd.read_csv(folder / f"AzureLLMInferenceTrace_{name}.csv").iloc[:, 0])
    return (stamps - stamps[0]).dt.total_seconds().to_numpy()


@pytest.mark.parametrize(
    ("name", "engine"), [*((name, "compiled") for name in MEAN_WAITS), ("code", "simpy")]
)
def test_real_traces(traces, name, engine):
    times = read_times(traces, name)
    for load, expected in zip((0.3, 0.5, 0.7), MEAN_WAITS[name], strict=True):
        queue = server(load * np.diff(times).mean())
        wait = replay(queue, times, metrics="wait.mean", engine=engine)["wait.mean"]
        assert wait.exact and wait.estimate == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_own_service_times_follow_lindleys_recursion(engine):
    random = np.random.default_rng(1)
    times, services = np.sort(random.integers(0, 3000, 3000)), random.exponential(1.1, 3000)
    waits = np.zeros(len(times))
    for n in range(1, len(times)):
        waits[n] = max(0, waits[n - 1] + services[n - 1] - (times[n] - times[n - 1]))
    span = times[-1] - times[0] + waits[-1] + services[-1]
    expected = {
        "wait.var": waits.var(),
        "wait.quantile:0.9": np.quantile(waits, 0.9, method="inverted_cdf"),
        "sojourn.moment:3": np.mean((waits + services) ** 3),
        "workload.mean": np.sum(waits * services + services**2 / 2) / span,
        "customers.mean": np.sum(waits + services) / span,
        "throughput": len(times) / span,
    }
    found = values(server(), times, list(expected), services=services, engine=engine)
    assert found == pytest.approx(list(expected.values()), rel=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("parts", "times", "waits", "lost"),
    [
        ({"setup": Deterministic(2.0), "idle": Idle(keep_alive=Deterministic(5.0))},
         [0, 5.5, 20], [0, 0, 2], 0),
        ({"idle": Idle(threshold=2)}, [0, 3, 10, 10], [3, 1, 0, 1], 0),
        ({"idle": Idle("multiple-vacations", Deterministic(2.0))}, [0, 6], [2, 1], 0),
        ({"idle": Idle("single-vacation", Deterministic(2.0))}, [0, 6], [2, 0], 0),
        ({"vacations": {2: Vacation(1, Deterministic(0.5))}}, [0, 0, 0], [0, 1.5, 2.5], 0),
        ({"service_levels": {3: Deterministic(0.25)}}, [0, 0, 0], [0, 0.25, 1.25], 0),
        ({"buffer": Buffer(2, "partial")}, [0, 0.5, 0.5], [0, 0.5], 1),
        ({"buffer": Buffer(2, "complete")}, [0, 0.5, 0.5], [0], 2),
    ],
)  # fmt: skip
def test_rules_on_cases_worked_by_hand(parts, times, waits, lost, engine):
    names = ["wait.mean", "wait.moment:2", "loss_probability"]
    expected = [np.mean(waits), np.mean(np.square(waits)), lost / len(times)]
    assert values(server(**parts), times, names, engine=engine) == pytest.approx(expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_departure_makes_room_for_an_arrival_at_the_same_instant(engine):
    times = np.arange(500) * 0.1
    assert values(server(0.1, buffer=1), times, ["loss_probability"], engine=engine) == [0]


@st.composite
def fixed_servers(draw):
    """Queues with every feature and nothing random, in tenths, so that events often coincide."""
    fixed = st.integers(1, 12).map(lambda tenths: Deterministic(tenths / 10))
    policy = draw(st.sampled_from(["wait", "multiple-vacations", "single-vacation"]))
    vacation = None if policy == "wait" else draw(fixed)
    return Queue(
        Poisson(1.0),
        draw(fixed),
        service_levels=draw(st.dictionaries(st.integers(2, 4), fixed, max_size=1)),
        setup=draw(st.none() | fixed),
        idle=Idle(policy, vacation, draw(st.integers(1, 3)), draw(st.none() | fixed)),
        vacations=draw(st.dictionaries(st.integers(1, 4), st.builds(Vacation, st.just(1), fixed))),
        buffer=draw(
            st.none()
            | st.builds(Buffer, st.integers(3, 8), st.sampled_from(["partial", "complete"]))
        ),
    )


@pytest.mark.filterwarnings("ignore:the trace ends")
@settings(max_examples=120)
@given(fixed_servers(), st.lists(st.sampled_from([0, 0, 1, 2, 3, 7, 25]), min_size=3, max_size=40))
def test_engines_agree_to_the_digit_when_nothing_is_random(queue, gaps):
    names = [
        *("wait.moment:2", "wait.cdf:0.5", "sojourn.quantile:0.7", "customers.moment:2"),
        *("customers_at_arrival.mean", "customers_at_departure.mean", "busy_period.mean"),
        *("busy_period_customers.moment:2", "loss_probability", "throughput", "server.setup"),
        *("server.vacation", "server.warm", "server.idle"),
        *(() if queue.service_levels else ("workload.moment:2", "workload.tail:0.5")),
    ]
    compiled, simpy = (values(queue, np.cumsum(gaps) / 10, names, engine=e) for e in ENGINES)
    assert compiled == pytest.approx(simpy, rel=1e-8, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("engine", ENGINES)
def test_random_service_is_averaged_over_replications(engine):
    """The second customer waits for what is left of an exponential service after time 1."""
    queue = Queue(Poisson(1.0), Exponential(1.0))
    run = replay(queue, [0, 1], metrics="wait.mean", seed=1, precision=0.1, engine=engine)
    assert run.stopped == "precision" and not run["wait.mean"].exact
    assert_covers(run, {"wait.mean": 0.5 / math.e})


def test_warnings_name_what_a_replay_leaves_out():
    with pytest.warns(BmapqWarning, match="arrivals.levels is ignored"):
        replay(server(arrival_levels={2: Poisson(0.1)}), [0, 1])
    with pytest.warns(BmapqWarning, match="1 of its 3 customers"):
        replay(server(idle=Idle(threshold=2)), [0, 0, 9])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": []}, "not empty"),
        ({"times": ["a"]}, "list of numbers"),
        ({"times": [0, math.nan]}, "entry 2 is not a finite"),
        ({"times": [0, 2, 1]}, "entry 3 is earlier"),
        ({"times": [0, 1], "services": [1]}, "needs 2"),
        ({"times": [0, 1], "services": [1, -1]}, "entry 2 is negative"),
        ({"times": [0, 1], "metrics": "customers.mean@t=1"}, "leave out the @"),
    ],
)
def test_bad_traces_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        replay(server(), **options)
