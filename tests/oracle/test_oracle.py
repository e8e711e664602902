"""The oracle against the reference values and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings

from bmapq.files import load
from bmapq.model import (
    Deterministic,
    Erlang,
    Exponential,
    Idle,
    Mixture,
    Poisson,
    Queue,
    RandomSum,
    Sum,
)
from tests.oracle import CutTooLow, NotPhaseType, Oracle, brute_force, queues
from tests.references import reference_files

CHAINS = [
    path
    for folder in ("stationary", "waiting", "transient")
    for path in reference_files(folder)
    if "the full Markov chain" in path.read_text().partition("\n")[0]
]


@pytest.mark.parametrize("path", CHAINS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_reference_values(path):
    scenario = load(path)
    found = brute_force(scenario.queue, scenario.expected, cut=90)
    for name, value in scenario.expected.items():
        slack = 0 if name == "loss_probability" else 1e-11
        assert found[name] == pytest.approx(value, rel=1e-8, abs=slack), name


def test_m_m_1():
    oracle = Oracle(Queue(Poisson(1.0), Exponential(0.5)), 60)
    assert oracle["customers.tail:40"] == pytest.approx(0.5**41, rel=1e-5, abs=0)
    assert oracle["customers.quantile:0.9"] == 3
    assert oracle["sojourn.quantile:0.9"] == pytest.approx(np.log(10))
    assert oracle["workload.tail:2"] == pytest.approx(0.5 * np.exp(-2))
    assert oracle["busy_period.var"] == pytest.approx(3.0)
    assert oracle["busy_period_customers.pmf:2"] == pytest.approx(4 / 27)
    assert oracle["time.var@departure=1"] == pytest.approx(1.25)
    assert oracle["departures.pmf:0@t=1"] == pytest.approx(2 * np.exp(-1) - np.exp(-2))
    assert oracle.distribution("sojourn").transform(1j) == pytest.approx(1 / (1 + 1j))


def test_wait_depends_on_later_arrivals_under_a_threshold():
    queue = Queue(Poisson(1.0), Erlang(2, 0.8), idle=Idle(threshold=4))
    assert Oracle(queue)["wait.moment:2"] == pytest.approx(23.88)


def test_composite_set_up_with_an_atom():
    part = Mixture([0.5, 0.5], [Exponential(0.2), Sum([Exponential(0.1), Erlang(2, 0.3)])])
    setup = RandomSum(part, counts=(0.5, 0.25, 0.25), repeat=0.2)
    oracle = Oracle(Queue(Poisson(1.0), Exponential(0.5), setup=setup), 60)
    extra = (2 * setup.mean + setup.moment(2)) / (2 + 2 * setup.mean)
    assert oracle["wait.mean"] == pytest.approx(0.5 + extra, rel=1e-10)


def test_refusals():
    with pytest.raises(CutTooLow):
        Oracle(Queue(Poisson(1.0), Exponential(0.9)), 50)["customers.mean"]
    with pytest.raises(NotPhaseType):
        Oracle(Queue(Poisson(1.0), Deterministic(0.5)))


@settings(max_examples=15)
@given(queues())
def test_littles_law(queue):
    names = ["customers.mean", "throughput", "sojourn.mean", "wait.mean", "server.busy"]
    level, throughput, sojourn, wait, busy = brute_force(queue, names).values()
    assert level == pytest.approx(throughput * sojourn, rel=1e-9)
    assert level - busy == pytest.approx(throughput * wait, rel=1e-9, abs=1e-12)
