"""Distributions of durations whose atoms and kinks share no coarse lattice."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bmapq as b
from bmapq.analytic.waiting.waiting_time import WaitingTime

SAMPLES = np.random.default_rng(1).lognormal(-1, 0.5, 40)


def test_a_cold_start_is_an_atom_of_the_wait():
    rate, setup = 0.05, 8.0
    wait = b.solve(b.Queue(b.Poisson(rate), b.Empirical(SAMPLES), setup=b.Deterministic(8))).wait
    asleep = (1 - rate * SAMPLES.mean()) / (1 + rate * setup)
    assert wait.cdf(setup) - wait.cdf(setup - 1e-7) == pytest.approx(asleep, abs=1e-6)
    assert wait.ppf(0.9) == setup


def test_with_room_for_one_the_sojourn_is_a_setup_and_a_service():
    setups = [math.pi, math.e]
    queue = b.Queue(b.Poisson(2), b.Empirical(SAMPLES), setup=b.Empirical(setups), buffer=1)
    sums = np.sort(np.add.outer(setups, SAMPLES), axis=None)
    sojourn = b.solve(queue).sojourn
    assert sojourn.cdf(sums) == pytest.approx(np.arange(1, 81) / 80, abs=1e-8)
    assert sojourn.cdf(sums - 1e-6) == pytest.approx(np.arange(80) / 80, abs=1e-8)
    assert sojourn.ppf(0.51) == pytest.approx(sums[40], rel=1e-8)


def test_the_wait_on_a_kink():
    """Up to the shortest service, the cdf of the M/G/1 wait is (1 - load) exp(rate x)."""
    samples = [2**0.5, *(1.41422 + SAMPLES[:12] ** 4)]
    rate = 0.4
    wait = b.solve(b.Queue(b.Poisson(rate), b.Empirical(samples))).wait
    expected = (1 - rate * np.mean(samples)) * math.exp(rate * samples[0])
    assert wait.cdf(samples[0]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("quantity", ["wait", "sojourn", "workload"])
@pytest.mark.parametrize(
    "features",
    [
        {"idle": b.Idle(threshold=3, keep_alive=b.Exponential(1))},
        {"buffer": b.Buffer(4, "complete"), "vacations": {1: b.Vacation(0.3, b.Deterministic(1))}},
        {"buffer": 3, "idle": b.Idle("single-vacation", vacation=b.Exponential(1))},
    ],
)
def test_the_atoms_are_the_jumps_that_inversion_finds_on_a_lattice(quantity, features):
    arrivals = b.Batched(b.MMPP([[-1, 1], [2, -2]], [0.1, 0.3]), [0.5, 0.3, 0.2])
    setup = b.Setup(b.Deterministic(2), 0.7)
    queue = b.Queue(arrivals, b.Empirical([1, 1, 2]), setup=setup, **features)
    distribution = getattr(b.solve(queue), quantity)
    assert isinstance(distribution, WaitingTime)
    assert not len(distribution._jumps)
    atoms, times = distribution._atoms(), np.arange(1.0, 9.0)
    jumps = distribution.cdf(times) - distribution.cdf(times - 1e-7)
    assert jumps.sum() > 0.02
    assert atoms.beyond(times - 0.5) - atoms.beyond(times) == pytest.approx(jumps, abs=1e-6)


short_lists = st.lists(st.floats(0.01, 10), min_size=1, max_size=4)


@given(short_lists, short_lists, st.floats(0.1, 0.9))
def test_the_atoms_of_compound_laws(first, second, chance):
    sometimes = b.Mixture([chance, 1 - chance], [b.Empirical(first), b.Exponential(1)])
    twice = b.RandomSum(law=b.Empirical(second), counts=[0, 0, 1])
    atoms = b.Sum([sometimes, twice]).point_masses
    sums = np.array([sum(draws) for draws in itertools.product(first, second, second)])
    expected = chance * (sums > sums[:, None] + 1e-9).mean(axis=1)
    assert atoms.beyond(sums + 1e-9) == pytest.approx(expected)
    assert atoms.masses.sum() == pytest.approx(chance)


def test_the_atoms_of_a_geometric_sum_and_of_a_discrete_scipy_law():
    geometric = b.RandomSum(law=b.Deterministic(1), counts=[0, 1], repeat=0.5)
    for law in (geometric, b.Queue(b.Poisson(0.1), stats.geom(0.5)).service):
        assert law.point_masses.beyond(np.arange(10) + 0.5) == pytest.approx(0.5 ** np.arange(10))


def test_a_busy_period_jumps_where_a_lone_customer_leaves():
    rate, samples = 0.1, [2**0.5, 3**0.5, 5**0.5]
    queue = b.Queue(b.Poisson(rate), b.Empirical(samples), setup=b.Deterministic(1))
    lone = np.exp(-rate * (1 + np.array(samples))) / 3
    busy = b.solve(queue).busy_period
    assert busy.cdf(1 + np.array(samples)) == pytest.approx(lone.cumsum(), abs=1e-7)
    assert busy._atoms().masses == pytest.approx(lone)
