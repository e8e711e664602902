"""The workload of a server that pauses."""

import numpy as np
import pytest

import bmapq as b
from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.stationary.steady_state import SteadyState
from bmapq.analytic.waiting.pauses import time_without_service
from bmapq.analytic.waiting.virtual_wait import VirtualWait
from bmapq.analytic.waiting.work_ahead import WorkAhead

ARRIVALS = b.Batched(b.MMPP([[-1, 1], [2, -2]], [0.3, 2]), [0.7, 0.1, 0.2])


@pytest.mark.parametrize("setup", [300.0, 30_000.0], ids=["listed", "too long to list"])
def test_a_fixed_setup_adds_the_work_that_arrives_during_it(setup):
    """With Poisson arrivals the workload is the plain queue's plus that of a resting server."""
    rate, s = 0.5, np.array([1e-3, 0.02 + 0.3j, 4])
    each = 1 / (1 + s)
    lost = rate * s * each
    resting = (1 / rate - each * np.expm1(-lost * setup) / lost) / (1 / rate + setup)
    queue = b.Queue(b.Poisson(rate), b.Exponential(1), setup=b.Deterministic(setup))
    expected = resting * (1 - rate) * s / (s - lost)
    assert b.solve(queue).workload.transform(s) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    "idle",
    [
        b.Idle(threshold=3, keep_alive=b.Deterministic(1)),
        b.Idle("single-vacation", b.Uniform(1, 3), 2),
        b.Idle("multiple-vacations", b.Lognormal(1, 0.2), 4),
    ],
)
def test_the_times_are_those_of_an_equilibrium_that_lists_the_levels(idle):
    steady = SteadyState(b.Queue(ARRIVALS, 0.2, setup=b.Setup(b.Erlang(2, 3), 0.6), idle=idle))
    found = time_without_service(steady.solve())
    times = steady.solve(levels=40).times
    expected = sum(time.head for stage, time in times.items() if stage != "service")
    assert found[:40] == pytest.approx(expected, abs=1e-14)
    s = np.array([1e-3, 0.02 + 0.3j, 4])
    equation = VirtualWait(WorkAhead(steady.queue, "workload", TransformValues(s)), steady.solve())
    assert equation.of_workload(None)[0] == pytest.approx(equation.of_workload(found)[0], abs=1e-12)
