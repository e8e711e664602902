"""Both engines against the reference files, a brute-force chain, and closed forms."""

import math

import pytest
from hypothesis import given, settings
from scipy import stats

from bmapq.files import load
from bmapq.model import Deterministic, Exponential, Poisson, Queue, Start
from bmapq.simulation import simulate
from tests.oracle import FEATURES, brute_force, queues
from tests.references import reference_files
from tests.simulation.checking import ENGINES, assert_covers, mm1

CUSTOMERS = {"compiled": 1_000_000, "simpy": 30_000}
REPLICATIONS = {"compiled": 30_000, "simpy": 500}
DISTRUSTED = {"compiled": 0.0, "simpy": 0.5}  # the SimPy runs are too short for higher moments
STEADY = [*reference_files("stationary"), *reference_files("waiting")]


def label(path):
    return f"{path.parent.name}/{path.stem}"


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("path", STEADY, ids=label)
def test_stationary_references(path, engine):
    scenario = load(path)
    names, customers = list(scenario.expected), CUSTOMERS[engine]
    customers *= (
        5
        if 0.85 < scenario.queue.load < 0.99
        or (label(path), engine) == ("waiting/map-d-1", "simpy")
        else 1
    )
    run = simulate(scenario.queue, names, seed=1, customers=customers, engine=engine, jobs=1)
    assert run.customers == customers
    if scenario.queue.buffer is None and scenario.queue.load > 0.99:
        assert {estimate.trouble for estimate in run.values()} == {"short"}
    elif scenario.queue.service.tail_index < 4:
        assert run["wait.mean"].trouble == run["customers.mean"].trouble == "heavy"
    else:
        assert_covers(run, scenario.expected, DISTRUSTED[engine])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("path", reference_files("transient"), ids=label)
def test_transient_references(path, engine):
    scenario = load(path)
    names, count = list(scenario.expected), REPLICATIONS[engine]
    run = simulate(scenario.queue, names, seed=1, replications=count, engine=engine, jobs=1)
    assert run.replications == count
    assert_covers(run, scenario.expected, DISTRUSTED[engine] / 5)


@settings(max_examples=15)
@given(queues(FEATURES - {"service_levels"}, loads=(0.5, 0.25)))
def test_random_queues_against_the_whole_chain(queue):
    names = [
        *("customers.var", "customers_at_arrival.tail:1", "customers_at_departure.pmf:0"),
        *("wait.mean", "wait.cdf:0", "sojourn.moment:2", "workload.mean", "workload.moment:2"),
        *("busy_period.mean", "busy_period_customers.pmf:1", "throughput", "loss_probability"),
        *(f"server.{state}" for state in ("busy", "setup", "vacation", "warm", "idle")),
        *("server.vacation@t=0", "server.idle@t=0", "server.setup@t=2", "server.warm@t=2"),
        *("workload.mean@t=0", "workload.mean@t=2", "departures.mean@t=2", "customers.pmf:0@t=2"),
        *("time.mean@departure=3", "customers.tail:1@departure=3", "wait.mean@arrival=2"),
    ]
    expected = brute_force(queue, names)
    assert_covers(simulate(queue, names, seed=2, customers=300_000, replications=20_000), expected)
    slow = simulate(queue, names, seed=2, customers=5000, replications=300, engine="simpy")
    assert_covers(slow, expected, distrusted=0.35)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 86400e3])
def test_every_statistic_of_mm1_in_any_unit(unit):
    queue = Queue(Poisson(0.5 / unit), Exponential(unit))
    expected = {
        "wait.quantile:0.4": 0.0,
        "wait.quantile:0.99": 2 * math.log(50) * unit,
        "wait.var": 3 * unit**2,
        f"wait.tail:{2 * unit}": 0.5 / math.e,
        "sojourn.quantile:0.01": -2 * math.log(0.99) * unit,
        "sojourn.moment:3": 48 * unit**3,
        "workload.quantile:0.9": 2 * math.log(5) * unit,
        f"workload.cdf:{2 * unit}": 1 - 0.5 / math.e,
        "workload.moment:3": 24 * unit**3,
        "busy_period.var": 12 * unit**2,
        "busy_period_customers.pmf:2": 4 / 27,
        "busy_period_customers.quantile:0.85": 3,
        "customers.quantile:0.9": 3,
    }
    run = simulate(queue, list(expected), seed=3, customers=2_000_000)
    for name, value in expected.items():
        low, high = run[name].interval(1 - 1e-5)
        assert run[name].reason is None
        assert 0.85 * value <= low <= value <= high <= 1.15 * value, name


def test_scipy_law_gives_pollaczek_khinchine():
    service = stats.beta(2, 5, scale=3)
    expected = 0.7 * service.moment(2) / (2 * (1 - 0.7 * service.mean()))
    run = simulate(Queue(Poisson(0.7), service), "wait.mean", seed=1, customers=500_000)
    assert_covers(run, {"wait.mean": expected})


@pytest.mark.parametrize("engine", ENGINES)
def test_quantiles_land_on_atoms(engine):
    """Most customers find the server asleep, and so wait for exactly one set-up."""
    queue = Queue(Poisson(0.01), Deterministic(0.8), setup=Deterministic(1.1))
    atoms = {"wait": 1.1, "sojourn": 1.9, "busy_period": 1.9}
    names = [f"{name}.quantile:0.6" for name in atoms]
    run = simulate(
        queue, [*names, "wait.cdf:1.1", "wait.cdf:1.0999"], seed=1, customers=20_000, engine=engine
    )
    for name, atom in zip(names, atoms.values(), strict=True):
        assert (run[name].low, run[name].high) == pytest.approx((atom, atom), rel=1e-9)
    empty = (1 - 0.008) / (1 + 0.011)
    assert run["wait.cdf:1.1"].estimate - run["wait.cdf:1.0999"].estimate == pytest.approx(
        empty, abs=0.005
    )


def test_quantile_of_a_narrow_law_is_resolved():
    queue = Queue(Poisson(1.0), stats.uniform(1000, 0.1), buffer=1)
    run = simulate(queue, "sojourn.quantile:0.3", seed=1, customers=5000)
    assert_covers(run, {"sojourn.quantile:0.3": 1000.03})
    assert run["sojourn.quantile:0.3"].standard_error < 0.002


@pytest.mark.parametrize("engine", ENGINES)
def test_events_at_the_time_asked_have_happened(engine):
    queue = Queue(Poisson(1.0), Deterministic(0.8), start=Start(5))
    expected = {
        "departures.mean@t=2.4": 3,  # though 0.8 + 0.8 + 0.8 > 2.4 in floating point
        "departures.mean@t=2.3999": 2,
        "customers.mean@t=2.4": 4.4,
        "workload.mean@t=2.4": 0.8 * 4.4,
        "time.cdf:2.4@departure=3": 1,
        "time.var@departure=3": 0,
    }
    run = simulate(queue, list(expected), seed=1, replications=1000, engine=engine)
    assert_covers(run, expected)
    assert run["departures.mean@t=2.4"].exact and run["time.var@departure=3"].exact


def test_waits_in_a_long_overloaded_line_forget_the_start():
    run = simulate(mm1(5.0, buffer=2000), ["wait.mean", "customers.var"], seed=1, customers=10**6)
    assert run["wait.mean"].reason is None
    assert_covers(run, {"wait.mean": 1998.75, "customers.var": 0.2 / 0.8**2})


def test_variance_survives_a_huge_mean():
    queue = mm1(1.5, start=Start(500_000))
    run = simulate(queue, "customers.var@t=0.2", seed=1, replications=150)
    assert run["customers.var@t=0.2"].reason is None
    assert_covers(run, {"customers.var@t=0.2": 0.5})
