"""Queues that still oscillate after dozens of cycles, which a short Fourier series irons out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bmapq.analytic import solve
from bmapq.analytic.inversion.rational import Rational
from bmapq.analytic.transient.ripples import Ripples
from bmapq.model import (
    MMPP,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Idle,
    Poisson,
    Queue,
    Setup,
    Start,
)
from tests.analytic.transient.checks import assert_matches_brute_force, assert_values

pytestmark = pytest.mark.filterwarnings("error")


def mean_on_a_lattice(queue, step, time, levels=120):
    """The mean level under multiple vacations and Poisson arrivals, when stages last whole steps.

    starts[stage][n] is the chance, by level, that the stage begins at step n.
    """
    rate, end, counts = queue.arrivals.mean_rate, int(time / step), np.arange(levels)
    laws = {"service": queue.service, "vacation": queue.idle.vacation, "setup": queue.setup.length}
    lengths = {stage: round(law.mean / step) for stage, law in laws.items()}
    rises = {x: stats.poisson.pmf(counts - counts[:, None], rate * laws[x].mean) for x in laws}
    starts = {stage: np.zeros((end + 1 + max(lengths.values()), levels)) for stage in laws}
    starts["service" if queue.start.customers else "vacation"][0, queue.start.customers] = 1
    mean = 0.0
    for n in range(end + 1):
        for stage, masses in starts.items():
            if (later := n + lengths[stage]) > end:
                mean += masses[n] @ (counts + rate * (time - n * step))
                continue
            after = masses[n] @ rises[stage]
            after = np.roll(after, -1) if stage == "service" else after
            starts["vacation"][later, 0] += after[0]
            starts["setup" if stage == "vacation" else "service"][later, 1:] += after[1:]
    return mean


@pytest.mark.parametrize(
    ("rate", "service", "vacation", "setup", "customers", "time"),
    [
        pytest.param(0.5, 0.004, 0.32, 0.1, 0, 40.001, id="a harmonic outlasts the fundamental"),
        pytest.param(4.0, 0.05, 0.25, 5.0, 0, 500.01, id="a fixed set-up"),
        pytest.param(4.0, 0.05, 0.25, 5.0, 80, 450.01, id="after a backlog"),
    ],
)
def test_fixed_durations_against_a_walk_on_their_lattice(
    rate, service, vacation, setup, customers, time
):
    queue = Queue(
        Poisson(rate),
        Deterministic(service),
        setup=Deterministic(setup),
        idle=Idle("multiple-vacations", Deterministic(vacation)),
        start=Start(customers),
    )
    expected = mean_on_a_lattice(queue, service, time)
    assert abs(expected - solve(queue).evaluate(["customers.mean"])["customers.mean"].value) > 1e-4
    assert_values(queue, {f"customers.mean@t={time}": expected}, within=1e-6)


@pytest.mark.parametrize("buffer", [None, 62])
def test_a_high_threshold_oscillates_with_no_fixed_duration(buffer):
    queue = Queue(Poisson(10), Exponential(0.02), idle=Idle(threshold=60), buffer=buffer)
    assert_matches_brute_force(queue, ["customers.mean@t=250", "server.busy@t=220"])


def test_a_ring_of_phases_has_the_period_of_its_eigenvalue():
    ring = MMPP(60 * (np.roll(np.eye(60), 1, axis=1) - np.eye(60)), np.arange(60) / 60)
    period, fades = max(Ripples(Queue(ring, Erlang(2, 0.1)))(100).items(), key=lambda x: x[1])
    assert period == pytest.approx(2 * np.pi / (60 * np.sin(2 * np.pi / 60)))
    assert np.exp(-60 * (1 - np.cos(2 * np.pi / 60)) * fades) == pytest.approx(1e-10)


@pytest.mark.parametrize(("rate", "backlog"), [(5, 0), (0.5, 5000)])
def test_services_of_two_lengths_beat_while_the_server_stays_busy(rate, backlog):
    """Each long service is followed by one short one on average."""
    ripples = Ripples(Queue(Poisson(rate), Empirical([0.01, 1.0]), start=Start(backlog)))(1000)
    assert [period for period in ripples if abs(period - 1.01) < 1e-3 and ripples[period] > 1000]


def test_cycles_with_and_without_a_set_up_come_back_into_step():
    """They do so at one over the set-up's length, far above the cycle's own frequency."""
    idle = Idle("single-vacation", Deterministic(0.6))
    queue = Queue(Poisson(20), Exponential(1e-4), setup=Setup(Deterministic(0.05), 0.5), idle=idle)
    ripples = Ripples(queue)(100)
    assert [period for period in ripples if abs(period - 0.05) < 1e-3 and ripples[period] > 100]


def test_an_irregular_queue_has_no_ripples():
    assert not Ripples(Queue(Poisson(1), Exponential(0.5), setup=Exponential(5)))(1e6)


@settings(max_examples=20)
@given(st.sets(st.integers(1, 9), min_size=1, max_size=4), st.floats(0.01, 1))
def test_a_rational_fit_finds_poles_and_residues(frequencies, decay):
    poles, s = -decay + 1j * np.array(sorted(frequencies)), 2 + 1j * np.linspace(0, 10, 24)
    values = (poles.imag / (s[:, None] - poles)).sum(axis=1, keepdims=True)
    found, residues = Rational.through(s, values, 1e-12).poles()
    order = found.imag.argsort()
    assert found[order] == pytest.approx(poles, abs=1e-6)
    assert residues[order, 0] == pytest.approx(poles.imag, abs=1e-5)
