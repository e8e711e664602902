"""Several servers and patience: against exact values, worked cases, and the other engine."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bmapq.files import load
from bmapq.model import (
    Batched,
    Change,
    Cost,
    Deterministic,
    Exponential,
    Hyperexponential,
    Idle,
    Lognormal,
    Metric,
    NoAnswerError,
    Poisson,
    Queue,
    Schedule,
    Servers,
    Start,
    Vacation,
)
from bmapq.simulation import replay, simulate
from bmapq.simulation.analysis.pool_support import support_of
from bmapq.simulation.engines.compiled import engine as compiled
from bmapq.simulation.engines.experiment import Experiment, Horizon
from tests.references import reference_files
from tests.simulation.checking import ENGINES, assert_covers, mm1, pools

STATES = [f"server.{state}" for state in ("busy", "setup", "vacation", "warm", "idle")]
SHARES = ["loss_probability", "abandon_probability", "cold_start_probability"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("path", reference_files("pools"), ids=lambda path: path.stem)
def test_references(path, engine):
    scenario = load(path)
    customers, replications = (1_000_000, 5000) if engine == "compiled" else (10_000, 100)
    large = scenario.queue.servers.count >= 1000
    customers *= 5 if large and engine == "compiled" else 1
    transient = any("@" in name for name in scenario.expected)
    options = {"customers": customers, "replications": replications if transient else None}
    run = simulate(
        scenario.queue, list(scenario.expected), seed=1, engine=engine, jobs=1, **options
    )
    if large and engine == "simpy":  # ten service times
        assert {estimate.trouble for estimate in run.values()} == {"short"}
        return
    assert_covers(run, scenario.expected, distrusted=0.0 if engine == "compiled" else 0.5)


@pytest.mark.parametrize(("engine", "customers"), [("compiled", 2_000_000), ("simpy", 15_000)])
@pytest.mark.parametrize("path", reference_files("simulated")[1:], ids=lambda path: path.stem)
def test_general_laws_against_another_simulator(path, engine, customers):
    published = re.findall(r"# (\S+) = (\S+) \+- (\S+)", path.read_text())
    names = [name for name, _, _ in published]
    run = simulate(load(path).queue, names, seed=1, customers=customers, engine=engine, jobs=1)
    assert len(published) >= 4
    for name, value, error in published:
        spread = math.hypot(float(error), run[name].standard_error)
        assert abs(run[name].estimate - float(value)) < 4 * spread, f"{name}: {run[name]}"


def pool(count, minimum=0, setups="finish", service=1.0, **parts):
    servers = Servers(count, minimum, setups)
    return Queue(Poisson(1.0), Deterministic(service), servers=servers, **parts)


COLD = {"setup": Deterministic(3.0), "start": Start(servers=1)}
WARM = {"setup": Deterministic(3.0), "idle": Idle(keep_alive=Deterministic(4.0))}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("queue", "times", "waits", "cold", "abandoned"),
    [
        (pool(2), [0, 0, 0, 0.5], [0, 0, 1, 0.5], 0, 0),
        # The second customer starts a set-up. The first server is free before it ends, and
        # rests unless the set-up is cancelled.
        (pool(2, 1, "finish", **COLD), [0, 0, 2.5, 2.5], [0, 1, 0.5, 1.5], 1, 0),
        (pool(2, 1, "cancel", **COLD), [0, 0, 2.5, 2.5], [0, 1, 0, 1], 0, 0),
        (pool(2, 1, "bound", **COLD), [0, 0, 2.5], [0, 3, 3], 2, 0),
        (pool(2, 1, "bound", patience=Deterministic(0.5), **COLD), [0, 0, 0], [0, 3], 1, 1),
        # The server that became free last is taken, so the other goes cold at time 4.
        (pool(2, **WARM), [1, 4, 7, 7], [0, 0, 0, 1], 0, 0),
        (pool(2, idle=Idle(threshold=2)), [0, 5, 5.5], [5, 0.5, 0.5], 0, 0),
        (pool(2, vacations={2: Vacation(1, Deterministic(0.5))}), [0, 0.2, 0.4], [0, 0, 0.8], 0, 0),
        # Whose turn comes as its patience runs out is served.
        (pool(1, patience=Deterministic(1.0)), [0, 0, 0], [0, 1], 0, 1),
        # The minimum falls at time 10, and the keep-alive starts anew.
        (pool(1, 1, schedule=Schedule([Change(10, minimum=0)]), **WARM), [0, 13.5], [0, 0], 0, 0),
        (pool(1, 1, schedule=Schedule([Change(10, minimum=0)]), **WARM), [0, 14.5], [0, 3], 1, 0),
    ],
)
def test_rules_on_cases_worked_by_hand(queue, times, waits, cold, abandoned, engine):
    expected = {
        "wait.mean": np.mean(waits),
        "wait.moment:2": np.mean(np.square(waits)),
        "cold_start_probability": cold / len(waits),
        "abandon_probability": abandoned / len(times),
    }
    run = replay(queue, times, metrics=list(expected), engine=engine)
    assert {name: run[name].estimate for name in run} == pytest.approx(expected)


def replayed(queue, gaps, engine):
    names = [
        *("wait.moment:2", "wait.cdf:0.5", "sojourn.quantile:0.7", "customers.moment:2"),
        *("waiting.moment:2", "active_servers.moment:2", "customers_at_departure.mean"),
        *("busy_period.mean", "busy_period_customers.mean", "throughput", *STATES, *SHARES),
        *(() if queue.service_levels else ("workload.moment:2", "workload.tail:0.55")),
    ]
    run = replay(queue, np.cumsum(gaps) / 10, metrics=names, engine=engine)
    return pytest.approx(
        {name: run[name].estimate for name in run}, rel=1e-7, abs=1e-8, nan_ok=True
    )


GAPS = st.lists(st.sampled_from([0, 0, 0, 1, 1, 2, 3, 7, 25]), min_size=5, max_size=40)


@pytest.mark.filterwarnings("ignore:the trace ends")
@settings(max_examples=60)
@given(pools(), GAPS)
def test_engines_agree_to_the_digit_when_nothing_is_random(queue, gaps):
    assert replayed(queue, gaps, "compiled").expected == replayed(queue, gaps, "simpy")


@pytest.mark.filterwarnings("ignore:the trace ends")
@given(pools(most_servers=1), GAPS)
def test_a_pool_of_one_is_the_lone_server(queue, gaps):
    lone = replace(queue, servers=1, patience=None, schedule=None, start=Start())
    pooled = replace(lone, schedule=Schedule())
    assert pooled.pool_features and not lone.pool_features
    assert replayed(pooled, gaps, "compiled").expected == replayed(lone, gaps, "compiled")


@settings(max_examples=40)
@given(pools(Batched(Poisson(1.5), [0.7, 0.3])), st.integers(0, 4))
def test_what_is_deduced_from_a_pool_is_what_happens(queue, backlog):
    queue = replace(queue, start=replace(queue.start, customers=backlog), cost=Cost(1, 1, 1, 1, 1))
    counts = ["customers.tail:4", "waiting.tail:2", "active_servers.cdf:1", "active_servers.mean"]
    names = [f"{name}@t={when}" for name in counts + STATES for when in ("0", "1.3", "0..9")]
    waits = ["wait.tail:0", "wait.tail:1.2", "sojourn.cdf:0.3", "cost", *SHARES]
    names += [f"{name}@t=0..9" for name in waits]
    support = support_of(Experiment(queue, Horizon()))
    known = {name: support.known_value(Metric.parse(name)) for name in names}
    known = {name: value for name, value in known.items() if value is not None}
    run = simulate(queue, list(known), seed=1, replications=100, jobs=1)
    seen = {name: run[name].estimate for name in run if not math.isnan(run[name].estimate)}
    assert len(seen) >= 2 and seen == pytest.approx({name: known[name] for name in seen}, abs=1e-9)


@pytest.mark.parametrize(
    "queue",
    [
        Queue(Poisson(0.8), Lognormal(1.0, 2.0)),
        Queue(Poisson(4.5), Deterministic(1.0), servers=5),
        Queue(Poisson(2.0), Hyperexponential([0.2, 0.8], [3.0, 0.5]), servers=3),
        mm1(0.8, schedule=Schedule([(2, 0), (5, 2.0), (7, 0.5)], period=10)),
        mm1(2.0, servers=3, schedule=Schedule.sine(50, 0.9, step=1)),
    ],
)
def test_the_recursion_gives_what_the_event_loop_does(queue, monkeypatch):
    names = ["customers.var", "waiting.mean", "sojourn.mean", "server.idle", "busy_period.mean"]
    names += ["customers_at_arrival.pmf:1", "throughput", "sojourn.lst:1"]
    if queue.servers.count == 1:
        names += ["workload.mean", "workload.tail:2"]
    if not queue.pool_features:
        names += ["wait.mean", "wait.quantile:0.9"]

    # The two count a period's work differently, so its runs need a length. The others grow.
    length = {"customers": 200_000} if queue.schedule else {"until": lambda _: 2, "budget": 400_000}

    def estimates():
        run = simulate(queue, names, seed=1, jobs=1, **length)
        return {name: run[name].estimate for name in run}

    assert compiled.is_plain(Experiment(queue))
    quick = estimates()
    monkeypatch.setattr(compiled, "is_plain", lambda experiment: False)
    assert quick == pytest.approx(estimates(), rel=1e-8)


@pytest.mark.parametrize(("engine", "rate"), [("compiled", 80_000), ("simpy", 300)])
def test_100_000_servers_are_as_good_as_infinitely_many(engine, rate):
    idle = Idle(keep_alive=Deterministic(0.5))
    queue = Queue(Poisson(rate), Exponential(1.0), servers=100_000, idle=idle)
    mean = rate * -math.expm1(-1)
    expected = {"customers.mean@t=1": mean, "server.busy@t=1": mean / 100_000}
    if engine == "simpy":
        queue = replace(queue, idle=Idle())
    run = simulate(queue, list(expected), seed=1, replications=16, engine=engine, jobs=1)
    assert_covers(run, expected)
    assert run["customers.mean@t=1"].standard_error < 0.5 * math.sqrt(mean)


def test_a_long_line_of_impatient_customers():
    """With patience as long as a service, the level is that of infinitely many servers."""
    queue = mm1(3000.0, servers=10, patience=Exponential(1.0))
    expected = {"customers.mean": 3000, "abandon_probability": 1 - 10 / 3000, "server.busy": 1}
    assert_covers(simulate(queue, list(expected), seed=1, customers=3_000_000, jobs=1), expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_wait_keeps_its_digits_when_arrivals_are_rare(engine):
    queue = Queue(Poisson(1e-9), Deterministic(0.3), setup=Deterministic(0.7), servers=2)
    run = simulate(queue, ["wait.mean", "sojourn.mean"], seed=1, customers=500, engine=engine)
    assert [found.estimate for found in run.values()] == pytest.approx([0.7, 1.0], rel=1e-11)


@pytest.mark.parametrize("engine", ENGINES)
def test_cost_adds_up_its_parts(engine):
    """Erlang's loss system with 2 servers at offered load 2 loses 2 in 5, and keeps 1.2 busy."""
    queue = mm1(2.0, servers=2, buffer=2, cost=Cost(busy=3, idle=0.5, loss=10, abandon=99))
    run = simulate(queue, ["cost", "wait.mean"], seed=1, customers=10_000, engine=engine)
    assert_covers(run, {"cost": 3 * 1.2 + 0.5 * 0.8 + 10 * 0.8})
    assert run["wait.mean"].exact
    with pytest.raises(NoAnswerError, match="needs prices"):
        simulate(mm1(0.5), "cost", engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_wait_of_the_nth_arrival_is_of_those_served(engine):
    """The first arrival finds both servers busy until time 2, and gives up after 1."""
    queue = pool(2, service=2.0, patience=Deterministic(1.0), start=Start(2))
    served = stats.expon.sf(1)
    expected = {"wait.mean@arrival=1": math.exp(-2) / served, "wait.cdf:0@arrival=1": math.exp(-1)}
    assert_covers(
        simulate(queue, list(expected), seed=1, replications=1500, engine=engine), expected
    )
