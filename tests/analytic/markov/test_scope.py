"""What is refused, what is answered after all, and the count of states that decides it."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest

import bmapq
from bmapq import Deterministic, Erlang, Exponential, Idle, Lognormal, Poisson, Queue, Servers
from bmapq.analytic.markov import effort
from bmapq.analytic.markov.chain.cuts import least_top
from bmapq.analytic.markov.chain.generator import Chain, start_state
from bmapq.analytic.markov.chain.rules import rules_of
from bmapq.analytic.markov.chain.size import configurations
from bmapq.model import Metric
from tests.analytic.markov.small_pools import small_pool

BURSTY = bmapq.Bursty(2, 3, 5, 0.1)
POOL = Queue(BURSTY, Exponential(1), servers=4, setup=Exponential(2))
PLAIN = replace(POOL, setup=None)


@pytest.mark.parametrize(
    ("queue", "metric", "named"),
    [
        (replace(POOL, service=Lognormal(1, 2)), "wait.mean", "lognormal service time"),
        (replace(POOL, service=Deterministic(1)), "wait.mean", "deterministic service time"),
        (replace(PLAIN, service=Deterministic(1)), "customers.mean@t=1", "deterministic service"),
        (replace(POOL, service_levels={9: bmapq.Gamma(1.5, 1)}), "throughput", "gamma service"),
        (replace(POOL, setup=Deterministic(2)), "customers.mean@t=1..2", "deterministic set-up"),
        (replace(POOL, idle=Idle(keep_alive=Erlang(2, 5))), "wait.mean", "an erlang keep-alive"),
        (replace(PLAIN, idle=Idle(keep_alive=Deterministic(5))), "server.warm", "keep-alive"),
        (replace(PLAIN, patience=Deterministic(3)), "wait.mean", "deterministic patience"),
        (replace(POOL, setup=Erlang(2, 1), servers=Servers(4, 0, "cancel")), "wait.mean", "cancel"),
        (replace(POOL, service=Erlang(10**9, 1)), "wait.mean", "1,000,000,000 phases"),
        (replace(POOL, service=Erlang(40, 1)), "wait.mean", "limit"),
        (replace(POOL, arrivals=Poisson(9e4), servers=100_000), "wait.mean", "limit"),
        (replace(POOL, arrivals=Poisson(9)), "customers.mean@t=1e9", "levels, past the limit"),
        (replace(POOL, arrivals=Poisson(9)), "customers.mean", "unstable"),
        (
            replace(POOL, schedule=bmapq.Schedule.sine(100, 0.5, step=0.1)),
            "wait.p99",
            "300 changes",
        ),
        (POOL, "wait.mean@arrival=3", "@arrival="),
        (POOL, "departures.var@t=3", "departures"),
    ],
)
def test_a_refusal_names_the_feature(queue, metric, named):
    exact = bmapq.solve(queue)
    assert named in exact.refusal(metric)
    with pytest.raises(bmapq.NoAnswerError, match=named):
        exact[metric]


def test_neither_a_refusal_nor_erlang_c_loads_numba():
    program = (
        "import sys, bmapq as b\n"
        "assert b.solve(b.Queue(b.Poisson(1), b.Lognormal(1, 2), servers=2)).refusal('wait.mean')\n"
        "assert b.solve(b.Queue(b.Poisson(1), b.Exponential(1), servers=2))['wait.mean'] > 0\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_laws_that_have_no_bearing_may_be_of_any_kind():
    expected = bmapq.solve(PLAIN)["wait.p99"]
    always_on = replace(POOL, setup=Deterministic(2), servers=Servers(4, minimum=4))
    assert bmapq.solve(always_on)["wait.p99"] == pytest.approx(expected)
    assert bmapq.solve(always_on)["server.warm"] == pytest.approx(0.5)
    no_cold_start = replace(PLAIN, idle=Idle(keep_alive=Deterministic(5)))
    assert bmapq.solve(no_cold_start)["wait.p99"] == pytest.approx(expected)


@pytest.mark.parametrize("metric", ["wait.mean", "loss_probability"])
def test_a_window_without_arrivals_has_no_shares(metric):
    queue = replace(POOL, schedule=bmapq.Schedule([(1, 0)]))
    with pytest.raises(bmapq.NoAnswerError, match="nobody arrives"):
        bmapq.solve(queue)[f"{metric}@t=2..3"]


@pytest.mark.parametrize("metric", ["wait.mean", "sojourn.cdf:1"])
def test_those_left_below_a_threshold_wait_for_ever(metric):
    queue = replace(PLAIN, idle=Idle(threshold=3), buffer=6, schedule=bmapq.Schedule([(2, 0)]))
    with pytest.raises(bmapq.NoAnswerError, match="for ever"):
        bmapq.solve(queue)[f"{metric}@t=1..2"]
    stuck = replace(
        queue, schedule=None, arrival_levels={2: bmapq.MMPP([[-1, 1], [1, -1]], [0, 0])}
    )
    with pytest.raises(bmapq.NoAnswerError, match="for ever"):
        bmapq.solve(stuck)[f"{metric}@t=1..2"]


@pytest.mark.parametrize("seed", range(20))
def test_the_count_of_states_is_a_close_bound(seed):
    queue = replace(small_pool(seed, count=5), buffer=14)
    rules, minimum = rules_of(queue), queue.servers.minimum
    found = len(Chain(queue, rules, start_state(queue, rules, 0, 5), 14).states)
    assert found <= configurations(queue, 14, minimum, warm_start=True).sum() <= 20 * found


def test_a_pool_that_is_never_empty_has_only_the_mean_of_its_busy_period():
    exact = bmapq.solve(Queue(Poisson(30), Exponential(1), servers=200))
    assert exact["busy_period.mean"] == pytest.approx(math.expm1(30) / 30, rel=1e-9)
    with pytest.raises(bmapq.NoAnswerError, match="rarely empty"):
        exact["busy_period.var"]


def test_a_moment_that_the_cut_hides_states_its_error():
    found = bmapq.solve(replace(PLAIN, servers=100)).evaluate("wait.moment:2")["wait.moment:2"]
    assert found.value <= found.error < 1e-19 and found.error > 0


def test_a_tail_too_long_to_list_still_has_its_moments():
    slow = bmapq.MMPP([[-1e-8, 1e-8], [1e-8, -1e-8]], [5, 1])
    exact = bmapq.solve(replace(PLAIN, arrivals=slow))
    assert exact["customers.mean"] == pytest.approx(1e8, rel=1e-6)  # as of a fluid
    with pytest.raises(bmapq.NoAnswerError, match="listed one by one"):
        exact["customers.p99"]


def test_effort_grows_with_the_work():
    def seconds(count, name):
        return effort(
            replace(POOL, servers=count, arrivals=Poisson(count / 2)), [Metric.parse(name)]
        )

    assert seconds(4, "wait.mean") < seconds(4, "wait.p99") < seconds(40, "wait.p99")
    assert seconds(4, "customers.mean@t=1") < seconds(4, "customers.mean@t=100") < 1


BURSTS = bmapq.MMPP([[-0.01, 0.01], [0.1, -0.1]], [0.8, 3.0])


@pytest.mark.parametrize("service", [Erlang(3, 1), bmapq.Hyperexponential([0.1, 0.9], [5.5, 0.5])])
@pytest.mark.parametrize("limit", [{"buffer": 5000}, {"patience": Exponential(50)}])
def test_the_least_cut_is_below_the_one_that_is_needed_but_not_far(service, limit):
    queue = Queue(BURSTS, service, servers=2, **limit)
    least = least_top(queue, 1e-20)
    near, far = bmapq.solve(queue).customers.sf([least, 3 * least])
    assert far < 1e-20 < near * least


def test_bursts_that_need_too_many_levels_are_refused_without_a_chain():
    arrivals = bmapq.MMPP([[-0.01, 0.01], [0.1, -0.1]], [80.0, 200.0])
    queue = Queue(arrivals, Erlang(2, 1), servers=100, patience=Exponential(500))
    assert "too large" in bmapq.solve(queue).refusal("wait.mean")
