"""The classical results, against the Markov chain, high precision and plain integration."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import bmapq
from bmapq import Deterministic, Exponential, Poisson, Queue
from bmapq.analytic.markov import PoolSolution
from bmapq.analytic.markov.reading import read_off
from bmapq.analytic.markov.stationary import Stationary
from bmapq.model import Metric

COUNTS = [
    "customers",
    "waiting",
    "active_servers",
    "customers_at_arrival",
    "customers_at_departure",
]
NAMES = [f"{count}.{statistic}" for count in COUNTS for statistic in ("var", "tail:4", "pgf:0.7")]
NAMES += [
    f"{time}.{statistic}"
    for time in ("wait", "sojourn")
    for statistic in ("mean", "moment:3", "cdf:0", "tail:0.9", "p99", "lst:0.5", "lst:300")
]
NAMES += ["throughput", "loss_probability", "abandon_probability", "server.warm", "server.idle"]


def values(queue, names):
    return {name: found.value for name, found in bmapq.solve(queue).evaluate(names).items()}


@pytest.mark.parametrize("buffer", [None, 3, 8])
@pytest.mark.parametrize("patience", [None, Exponential(1.5)])
def test_erlang_against_the_chain(patience, buffer):
    servers = bmapq.Servers(3, minimum=1)
    queue = Queue(Poisson(3.6), Exponential(0.7), servers=servers, patience=patience, buffer=buffer)
    chain = read_off(Stationary(queue), list(map(Metric.parse, NAMES)))
    expected = {name: chain[Metric.parse(name)].value for name in NAMES}
    assert values(queue, NAMES) == pytest.approx(expected, rel=1e-9, abs=1e-13)


@pytest.mark.parametrize("buffer", [None, 30])
@pytest.mark.parametrize(("rate", "count"), [(2.0, 3), (400.0, 20), (5.0, 20)])
def test_any_patience_gives_erlang_a_when_it_is_exponential(rate, count, buffer):
    queue = Queue(
        Poisson(rate), Exponential(1), servers=count, patience=Exponential(2), buffer=buffer
    )
    disguised = replace(queue, patience=bmapq.Weibull(shape=1, mean=2))
    assert values(disguised, NAMES) == pytest.approx(values(queue, NAMES), rel=1e-8, abs=1e-25)


@pytest.mark.parametrize(
    ("patience", "staying"),
    [
        (bmapq.Uniform(0.5, 2), stats.uniform(0.5, 1.5).sf),
        (bmapq.Gamma(0.4, 1), stats.gamma(0.4, scale=2.5).sf),
        (bmapq.Pareto(1.5, 1.5), stats.pareto(1.5, scale=0.5).sf),
        (bmapq.Empirical([0, 0.5, 0.5, 2]), lambda x: 0.5 * (x < 0.5) + 0.25 * (x < 2)),
        (bmapq.Hyperexponential([0.5, 0.5], [0.1, 3]), lambda x: np.exp([-10 * x, -x / 3]).mean()),
        (bmapq.Sum([Deterministic(0.5), Exponential(1)]), lambda x: min(1, math.exp(0.5 - x))),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_any_patience_against_an_ode(patience, staying):
    rate, count = 5.0, 4

    def slopes(x, sums):
        stays, density = staying(x), rate * math.exp(rate * sums[0] - count * x)
        return [stays, density, density * stays, density * stays * x]

    sums = np.zeros(4)
    for span in ((0, 0.5), (0.5, 2), (2, 14)):
        sums = integrate.solve_ivp(slopes, span, sums, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    free = stats.poisson.cdf(count - 1, rate) / stats.poisson.pmf(count - 1, rate)
    expected = {
        "abandon_probability": (sums[1] - sums[2]) / (free + sums[1]),
        "wait.cdf:0": free / (free + sums[2]),
        "wait.mean": sums[3] / (free + sums[2]),
    }
    queue = Queue(Poisson(rate), Exponential(1), servers=count, patience=patience)
    assert values(queue, expected) == pytest.approx(expected, rel=1e-7)


def test_no_patience_at_all_is_the_loss_system():
    queue = Queue(Poisson(5), Exponential(1), servers=4)
    leaving = bmapq.solve(replace(queue, patience=Deterministic(0)))
    lost = bmapq.solve(replace(queue, buffer=4))["loss_probability"]
    assert (leaving["abandon_probability"], leaving["wait.p99"]) == pytest.approx((lost, 0))


def test_a_fixed_time_out_bounds_the_wait():
    exact = bmapq.solve(Queue(Poisson(30), Exponential(1), servers=10, patience=Deterministic(2)))
    assert exact["wait.tail:2"] == 0
    assert exact["wait.median"] == pytest.approx(2 - math.log(2) / 20)


@pytest.mark.parametrize("rate", [60_000.0, 99_900.0])
def test_a_hundred_thousand_servers(rate):
    count = 100_000
    with mpmath.workdps(30):
        blocked = mpmath.mpf(1)
        for servers in range(int(rate) - 5000, count + 1):  # The recursion forgets its start.
            blocked = rate * blocked / (servers + rate * blocked)
            if blocked < 1e-320:
                break
        delayed = float(count * blocked / (count - rate * (1 - blocked)))
    queue = Queue(Poisson(rate), Exponential(1), servers=count)
    assert bmapq.solve(queue)["wait.tail:0"] == pytest.approx(delayed, rel=1e-9, abs=1e-300)
    loss = replace(queue, service=bmapq.Lognormal(1, 3), buffer=count)
    assert bmapq.solve(loss)["loss_probability"] == pytest.approx(float(blocked), 1e-9, 1e-300)


@pytest.mark.parametrize("patience", [Exponential(1), bmapq.Weibull(1, 1)], ids=["A", "G"])
def test_patience_as_long_as_service_makes_the_level_poisson(patience):
    exact = bmapq.solve(Queue(Poisson(130_000), Exponential(1), servers=100_000, patience=patience))
    assert exact["customers.var"] == pytest.approx(130_000, rel=1e-8)
    assert exact["customers.tail:133000"] == pytest.approx(stats.poisson.sf(133e3, 130e3), 1e-7, 0)
    assert exact["wait.median"] == pytest.approx(math.log(1.3), rel=1e-4)


def test_the_sojourn_of_a_loss_system_is_the_service_time():
    exact = bmapq.solve(Queue(Poisson(3), bmapq.Pareto(1.5, 3), servers=4, buffer=4))
    assert (exact["wait.p99"], exact["sojourn.var"]) == (0, math.inf)
    assert exact["sojourn.p99"] == pytest.approx(stats.pareto(1.5).ppf(0.99))
    samples = bmapq.solve(Queue(Poisson(3), bmapq.Empirical([1, 2, 3, 4]), servers=4, buffer=4))
    assert samples.sojourn.ppf([0.25, 0.5, 0.6]).tolist() == [1, 2, 3]


BATCHES = bmapq.Batched(bmapq.MMPP([[-0.3, 0.3], [0.2, -0.2]], [0.6, 0.2]), [0.5, 0.3, 0.2])


def test_crommelin_with_one_server_is_the_single_server():
    queue, pool = Queue(BATCHES, Deterministic(1)), PoolSolution(Queue(BATCHES, Deterministic(1)))
    names = [*NAMES, "wait.cdf:1", "wait.cdf:2.5", "sojourn.cdf:1", "phase_at_arrival.mean"]
    found = pool.evaluate(map(Metric.parse, names))
    found = {name: found[Metric.parse(name)].value for name in names}
    assert found == pytest.approx(values(queue, names), rel=1e-6, abs=1e-12)
    expected = bmapq.solve(queue).wait.transform(0.5 + 90j)
    assert pool.distribution("wait").transform(0.5 + 90j) == pytest.approx(expected, rel=1e-9)


def test_m_d_c_waits_as_erlang_c_over_d_1():
    """With equal service times, each server can be given every c-th customer."""
    pool = Queue(Poisson(2.4), Deterministic(1), servers=3)
    single = Queue(bmapq.Renewal(bmapq.Erlang(3, 3 / 2.4)), Deterministic(1))
    names = ["wait.mean", "wait.var", "wait.cdf:0", "wait.cdf:1.4", "sojourn.p99", "wait.lst:2"]
    assert values(pool, names) == pytest.approx(values(single, names), rel=1e-6)


def test_batches_that_fill_the_pool_wait_as_one_customer():
    pool = Queue(bmapq.Batched(Poisson(0.7), [0, 0, 0, 1]), Deterministic(1), servers=4)
    names = ["wait.mean", "wait.moment:2", "wait.cdf:0.5", "wait.tail:45"]
    expected = values(Queue(Poisson(0.7), Deterministic(1)), names[:3])
    found = values(pool, names)
    decay = float(mpmath.findroot(lambda s: 0.7 * (mpmath.exp(s) - 1) - s, 0.7))
    expected["wait.tail:45"] = 0.3 / (0.7 * math.exp(decay) - 1) * math.exp(-45 * decay)
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_large_pool_with_fixed_service_keeps_littles_law():
    exact = bmapq.solve(Queue(bmapq.Scaled(BATCHES, 120), Deterministic(1), servers=150))
    assert exact.wait.mean() == pytest.approx(exact["waiting.mean"] / 120, rel=1e-9)
    assert exact["server.busy"] == pytest.approx(0.8, rel=1e-11)
