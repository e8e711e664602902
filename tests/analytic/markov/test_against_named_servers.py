"""Counting servers by state against naming them, on random small pools."""

from dataclasses import replace

import pytest

import bmapq
from bmapq.analytic.markov import PoolSolution
from bmapq.model import Metric
from tests.analytic.markov.named_servers import NamedPool
from tests.analytic.markov.small_pools import small_pool


def assert_matches(queue, expected, suffix="", tolerance=1e-8):
    metrics = {name: Metric.parse(name + suffix) for name in expected}
    values = PoolSolution(queue).evaluate(metrics.values())
    found = {name: values[metric].value for name, metric in metrics.items()}
    assert found == pytest.approx(expected, rel=tolerance, abs=tolerance / 10)


def check_steady_state(queue):
    assert_matches(queue, NamedPool(queue).steady_metrics())


def check_over_time(queue):
    pool, (start, end) = NamedPool(queue), (0.25, 2.5)
    first = pool.advance(pool.start(), 0, start)
    assert_matches(queue, pool.state_metrics(pool.start()), "@t=0")
    assert_matches(queue, pool.state_metrics(pool.advance(first, start, 1.0)), "@t=1")
    nodes = list(pool.nodes(first, start, end))
    time = sum(weight * vector for _, weight, _, vector in nodes) / (end - start)
    exposure = sum(weight * factor * vector for _, weight, factor, vector in nodes) / (end - start)
    busy = pool.observed(lambda state: len(state.named("busy")))
    filling = (pool.advance(first, start, end) - first) @ busy / (end - start)
    expected = pool.state_metrics(time) | pool.flow_metrics(time, exposure, filling)
    assert_matches(queue, expected, f"@t={start}..{end}", 1e-7)


def check_cohort(queue, x=0.6):
    """Those who arrive in a window, each followed through the changes that it meets."""
    pool, (start, end) = NamedPool(queue), (0.75, 1.25)
    first = pool.advance(pool.start(), 0, start)
    everyone, now, started, finished = 0 * first, start, 0.0, 0.0
    for time, weight, factor, vector in pool.nodes(first, start, end, [1 - x, 1.75 - x]):
        joined = weight * factor * vector @ pool.matrix("join")
        later = pool.advance(joined, time, time + x)
        started += later @ ((pool.stages == 1) | (pool.stages == 2))
        finished += later[0]
        everyone, now = pool.advance(everyone, now, time) + joined, time
    served = everyone.sum() - (pool.advance(everyone, now, 30.0)[1] if queue.patience else 0)
    expected = {f"wait.cdf:{x}": started / served, f"sojourn.cdf:{x}": finished / served}
    assert_matches(queue, expected, f"@t={start}..{end}", 1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_steady_state(seed):
    check_steady_state(small_pool(seed, count=1 + (seed % 6 > 0)))


@pytest.mark.parametrize("setups", ["finish", "cancel", "bound"])
def test_three_servers_with_a_threshold_and_a_minimum(setups):
    queue = bmapq.Queue(
        bmapq.Batched(bmapq.Poisson(1.2), [0.6, 0.4]),
        bmapq.Exponential(1),
        setup=bmapq.Exponential(1.5),
        idle=bmapq.Idle(threshold=2, keep_alive=bmapq.Exponential(2)),
        servers=bmapq.Servers(3, 1, setups),
        buffer=9,
    )
    check_steady_state(queue)
    check_steady_state(replace(queue, patience=bmapq.Exponential(3), buffer=6))


@pytest.mark.parametrize("seed", range(100, 106))
def test_at_a_time_and_over_a_window(seed):
    check_over_time(small_pool(seed, count=2, scheduled=True))


@pytest.mark.parametrize("seed", range(200, 203))
def test_those_who_arrive_in_a_window(seed):
    check_cohort(small_pool(seed, count=2, scheduled=True))
