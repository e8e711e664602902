"""The solver against textbook results, for laws that no finite Markov chain can stand in for."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import bmapq as b

GENERAL = [
    b.Lognormal(0.8, 3),
    b.Weibull(0.7, 0.8),
    b.Pareto(4.05, 0.8),
    b.Gamma(0.4, 0.8),
    b.Uniform(0.3, 1.3),
    b.Empirical([0, 0.5, 0.5, 2.2]),
    b.Mixture([0.5, 0.5], [b.Deterministic(0.2), b.Sum([b.Erlang(2, 1), b.Uniform(0, 0.8)])]),
    b.RandomSum(b.Deterministic(0.4), repeat=0.5),
    stats.lomax(5, scale=3.2),
]


def takacs(rate, law, order):
    """The moments of the wait in M/G/1, up to `order`."""
    moments = [1.0]
    for k in range(1, order + 1):
        terms = (
            math.comb(k, i) * law.moment(i + 1) / (i + 1) * moments[k - i] for i in range(1, k + 1)
        )
        moments.append(rate / (1 - rate * law.mean) * sum(terms))
    return moments


def m_d_1_tail(rate, x):
    """Erlang's finite sum, for a service of 1."""
    with mpmath.workdps(120):
        rate, x = mpmath.mpf(rate), mpmath.mpf(x)
        terms = (
            (rate * (k - x)) ** k / mpmath.factorial(k) * mpmath.exp(rate * (x - k))
            for k in range(int(x) + 1)
        )
        return float(1 - (1 - rate) * sum(terms))


@pytest.mark.parametrize("service", GENERAL, ids=lambda law: getattr(law, "kind", "scipy"))
def test_m_g_1_in_disguise(service):
    """Two phases with one rate are a Poisson process."""
    queue = b.Queue(b.MMPP([[-3, 3], [1, -1]], [1, 1]), service)
    exact, law, waits = b.solve(queue), queue.service, takacs(1, queue.service, 3)
    expected = {
        "wait.mean": waits[1],
        "wait.moment:3": waits[3],
        "workload.moment:2": waits[2],
        "customers_at_departure.mean": waits[1] + 0.8,
        "customers.moment:2": waits[2] + 2.6 * waits[1] + law.moment(2) + 0.8,
        "customers.pmf:1": 0.2 * (1 / law.transform(1.0) - 1),
        "busy_period.moment:2": law.moment(2) / 0.2**3,
        "busy_period_customers.var": (0.16 + law.moment(2)) / 0.2**3,
        "wait.cdf:0": 0.2,
    }
    assert {name: exact[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_m_d_1_on_and_beside_its_kinks():
    points = np.concatenate([np.linspace(0, 6, 61), [1 - 1e-6, 1 + 1e-6, 2.0001, 17.5]])
    wait = b.solve(b.Queue(b.Poisson(0.8), b.Deterministic(1))).wait
    assert wait.mean() == pytest.approx(2.0)
    assert wait.cdf(points) == pytest.approx([1 - m_d_1_tail(0.8, x) for x in points], abs=1e-8)


@pytest.mark.parametrize(("rate", "x"), [(0.1, 5.6), (0.5, 16.0), (0.9, 99.3)])
def test_m_d_1_tails_near_a_billionth(rate, x):
    expected = m_d_1_tail(rate, x)
    assert 3e-10 < expected < 3e-9
    wait = b.solve(b.Queue(b.Poisson(rate), b.Deterministic(1))).wait
    assert wait.sf(x) == pytest.approx(expected, rel=1e-4, abs=0)
    assert wait.isf(expected) == pytest.approx(x, rel=1e-5)


@pytest.mark.parametrize("parts", [{}, {"buffer": 400}, {"service_levels": {3: b.Erlang(1, 1)}}])
def test_m_m_1_tail_of_a_billionth_by_every_route(parts):
    exact = b.solve(b.Queue(b.Poisson(0.8), b.Exponential(1), **parts))
    assert exact["wait.tail:103"] == pytest.approx(0.8 * math.exp(-20.6), rel=1e-4, abs=0)


def test_a_tail_beyond_inversion_is_refused():
    with pytest.raises(b.NoAnswerError, match="too small for inversion"):
        b.solve(b.Queue(b.Poisson(0.5), b.Exponential(1)))["wait.tail:200"]


def test_a_bounded_wait_has_no_tail_beyond_its_bound():
    queue = b.Queue(b.Poisson(2), b.Deterministic(0.5), setup=b.Uniform(0, 1), buffer=3)
    wait = b.solve(queue).wait
    assert wait.sf(1.9) > 1e-5
    assert wait.sf([2.001, 50]).tolist() == [0, 0]


def test_the_wait_under_a_threshold_depends_on_later_arrivals():
    queue = b.Queue(b.Poisson(1), b.Erlang(2, 0.8), idle=b.Idle(threshold=4))
    assert b.solve(queue)["wait.moment:2"] == pytest.approx(23.88, rel=1e-12)


def test_small_probabilities_keep_their_digits():
    level = b.solve(b.Queue(b.Poisson(0.1), b.Exponential(1))).customers
    counts = np.array([0, 20, 250])
    assert level.pmf(counts) == pytest.approx(0.9 * 0.1**counts, rel=1e-10, abs=0)
    assert level.sf(counts) == pytest.approx(0.1 ** (counts + 1), rel=1e-10, abs=0)
    assert level.pmf([-1, 0.5, 10**9]).tolist() == [0, 0, 0]
    assert level.ppf([0.9, 0.91, 0.999]).tolist() == [0, 1, 2]


def test_m_m_1_busy_period():
    def density(t):
        return (
            special.ive(1, 2 * t * 0.5**0.5) * math.exp(t * (2 * 0.5**0.5 - 1.5)) / (t * 0.5**0.5)
        )

    exact = b.solve(b.Queue(b.Poisson(0.5), b.Exponential(1)))
    assert exact["busy_period.cdf:3"] == pytest.approx(integrate.quad(density, 0, 3)[0], abs=1e-8)


@pytest.mark.parametrize("service", [b.Deterministic(1), b.Uniform(0.9, 1.1)], ids=str)
def test_the_busy_period_solves_kendalls_equation_at_high_frequencies_too(service):
    s = np.array([0.1, 0.2 + 9j, 0.1 - 700j])
    queue = b.Queue(b.Poisson(0.5), service, service_levels={3: service})
    transform = b.solve(queue).busy_period.transform(s)
    assert transform == pytest.approx(service.transform(s + 0.5 - 0.5 * transform), abs=1e-12)


@pytest.mark.parametrize("load", [0.5, 0.98, 0.999])
def test_busy_periods_past_the_limit_are_foreseen_but_never_overrated(load):
    served, counts = (
        b.solve(b.Queue(b.Poisson(load), 1.0)).busy_period_customers,
        np.arange(1, 8193),
    )
    past = 1 - (stats.poisson.pmf(counts - 1, load * counts) / counts).sum()
    assert past / 20 - 1e-8 < served._past_the_limit < past
    if load > 0.9:
        with pytest.raises(b.NoAnswerError, match="8,192 customers"):
            served.ppf(1 - past / 30)


def test_m_d_1_busy_period_is_a_staircase_of_borel_probabilities():
    exact, counts = b.solve(b.Queue(b.Poisson(0.5), b.Deterministic(1))), np.arange(1, 5)
    borel = stats.poisson.pmf(counts - 1, 0.5 * counts) / counts
    assert exact.busy_period_customers.pmf(counts) == pytest.approx(borel, rel=1e-12)
    assert exact.busy_period.cdf([1.999, 2, 3.5]) == pytest.approx(borel.cumsum()[:3], abs=1e-7)
    assert exact["busy_period.quantile:0.7"] == pytest.approx(2, rel=1e-9)


@pytest.mark.parametrize(
    ("parts", "finite", "infinite"),
    [
        ({}, ["wait.mean", "customers.mean", "busy_period.var"], ["wait.var", "customers.var"]),
        ({"buffer": 5}, ["wait.var", "customers.moment:4"], ["wait.moment:3", "workload.var"]),
        ({"buffer": 1}, ["wait.moment:3", "sojourn.var"], ["sojourn.moment:3"]),
    ],
)
def test_a_moment_is_infinite_just_when_the_tail_is_too_heavy(parts, finite, infinite):
    exact = b.solve(b.Queue(b.Poisson(0.7), b.Pareto(2.5, 1), **parts))
    assert all(math.isfinite(exact[name]) for name in finite)
    assert all(exact[name] == math.inf for name in infinite)


def test_the_wait_behind_one_pareto_service():
    """With room for two, the one who waits came first during a service, and waits out the rest."""
    law = stats.pareto(2.5, scale=0.6)

    def left(x):
        return x * x - 2 * x / 0.7 + 2 * (1 - math.exp(-0.7 * x)) / 0.7**2

    exact = b.solve(b.Queue(b.Poisson(0.7), b.Pareto(2.5, 1), buffer=2))
    assert exact["wait.moment:2"] == pytest.approx(law.expect(left), rel=1e-8)


def test_an_unstable_queue_is_refused_with_its_load_and_the_workload_where_undefined():
    with pytest.raises(b.UnstableError, match=r"1\.2"):
        b.solve(b.Queue(b.Poisson(1.2), b.Exponential(1)))["customers.mean"]
    speeds_up = b.Queue(b.Poisson(1), b.Exponential(1), service_levels={2: b.Exponential(0.5)})
    with pytest.raises(b.NoAnswerError, match="not defined"):
        b.solve(speeds_up)["workload.mean"]


@pytest.mark.parametrize(
    ("setup", "longest"),
    [
        (b.Mixture([0.5, 0.5], [b.Deterministic(1), b.Uniform(0, 3)]), 3),
        (b.Sum([b.Deterministic(1), b.Uniform(0, 2)]), 3),
        (b.RandomSum(law=b.Uniform(1, 2), counts=[0, 0.5, 0.5]), 4),
    ],
)
def test_with_room_for_one_the_longest_wait_is_the_longest_setup(setup, longest):
    wait = b.solve(b.Queue(b.Poisson(2), b.Exponential(0.5), setup=setup, buffer=1)).wait
    assert wait.sf(longest - 0.1) > 1e-3
    assert wait.sf(longest + 0.1) == 0
