"""Waits that depend on later arrivals, with high thresholds and rates far apart."""

import numpy as np
import pytest
from scipy import integrate, stats

import bmapq as b
from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.waiting.split_stage import Exponentials
from tests.oracle import brute_force

STIFF = b.MMPP([[-0.1, 0.1], [30, -30]], [0.4, 40])
PAUSE = b.Hyperexponential([0.8, 0.2], [0.3, 2])


@pytest.mark.parametrize(
    "queue",
    [
        b.Queue(STIFF, b.Exponential(0.4), idle=b.Idle("multiple-vacations", PAUSE, 3), buffer=9),
        b.Queue(
            b.Batched(b.Poisson(0.5), [0.5, 0.2, 0.3]),
            b.Erlang(2, 0.3),
            arrival_levels={4: b.Poisson(2)},
            setup=PAUSE,
            idle=b.Idle("multiple-vacations", b.Erlang(3, 2), 9),
            buffer=b.Buffer(10, "complete"),
        ),
    ],
    ids=["stiff", "batches"],
)
def test_multiple_vacations_until_a_threshold(queue):
    names = ["wait.moment:2", "sojourn.moment:3", "wait.lst:0.3", "sojourn.quantile:0.999"]
    found = {name: exact.value for name, exact in b.solve(queue).evaluate(names).items()}
    assert found == pytest.approx(brute_force(queue, names), rel=2e-8)


def test_a_threshold_of_thousands():
    """Who finds the server idle waits for the threshold too; the others for the work ahead."""
    threshold, rate, s = 3000, 0.5, 1e-3
    each, gap = np.exp(-s), rate / (rate + s)
    places = np.arange(threshold)
    while_idle = np.mean(gap ** (threshold - 1 - places) * each**places)
    while_busy = (1 - rate) * (1 - each**threshold) / (threshold * (s - rate + rate * each))
    queue = b.Queue(b.Poisson(rate), b.Deterministic(1), idle=b.Idle(threshold=threshold))
    expected = (1 - rate) * while_idle + rate * while_busy
    assert b.solve(queue)[f"wait.lst:{s}"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (b.Deterministic(1), None),
        (b.Uniform(0.5, 1.5), stats.uniform(0.5, 1)),
        (b.Lognormal(1, 0.3), stats.lognorm(np.log(1.3) ** 0.5, scale=1.3**-0.5)),
    ],
)
def test_a_split_stage_against_quadrature(law, frozen):
    rate, later_rate, s = 30.0, 15.0, np.array([0.05, 2 + 40j])
    a, later = np.random.default_rng(1).random((2, 40))
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def given_length(x):
        t = x * (nodes[:, None] + 1) / 2
        before = stats.poisson.pmf(np.arange(40), rate * t) @ a
        after = stats.poisson.pmf(np.arange(40), later_rate * (x - t)) @ later
        return (weights * x / 2 * before * after) @ np.exp(-s * (x - t))

    expected = given_length(1.0)
    if frozen:
        ends = frozen.ppf([1e-15, 1 - 1e-15])
        expected = integrate.quad_vec(lambda x: frozen.pdf(x) * given_length(x), *ends)[0]
    split = Exponentials.fitted(law, rate, len(a)).split_values
    found = split(
        TransformValues(s), law, later_rate, a[:, None], np.tile(later[:, None], (1, 1, 2))
    )
    assert found == pytest.approx(expected, abs=1e-10)
