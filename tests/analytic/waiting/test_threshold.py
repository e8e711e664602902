"""Waits that depend on later arrivals, with high thresholds and rates far apart."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import bmapq as b
from bmapq.analytic.embedded.transforms import TransformValues
from bmapq.analytic.waiting import threshold
from bmapq.analytic.waiting.resolvent import schur_basis
from bmapq.analytic.waiting.split_stage import Exponentials
from bmapq.analytic.waiting.waiting_time import WaitingTime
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
        b.Queue(
            b.Batched(b.MMPP([[-1, 1, 0], [0, -1, 1], [1, 0, -1]], [0, 0, 2]), [0.7, 0.3]),
            b.Exponential(0.3),
            idle=b.Idle("single-vacation", PAUSE, 7, keep_alive=b.Exponential(1)),
            buffer=7,
        ),
    ],
    ids=["stiff", "batches", "one vacation"],
)
def test_vacations_until_a_threshold(queue):
    names = ["wait.moment:2", "sojourn.moment:3", "wait.lst:0.3", "sojourn.quantile:0.999"]
    found = {name: exact.value for name, exact in b.solve(queue).evaluate(names).items()}
    assert found == pytest.approx(brute_force(queue, names), rel=2e-8)


def sojourn_tail_with_fixed_vacations(x, load, vacation, wakes_at):
    """For Poisson arrivals at rate 1 and exponential services, by conditioning on what is found.

    The level is that of a resting server plus the plain queue's (Fuhrmann and Cooper).
    """
    below, levels, counts = np.arange(wakes_at), np.arange(wakes_at + 600), stats.poisson
    steps = counts.pmf(below - below[:, None], vacation)
    starts = np.linalg.solve((np.eye(wakes_at) - steps).T, np.eye(wakes_at)[0])
    starts *= (1 - load) / (starts.sum() * vacation)
    nodes, weights = np.polynomial.legendre.leggauss(40 + int(vacation))
    tail, resting, more = 0.0, 0.0, np.arange(x / vacation + 1)
    for low, high in itertools.pairwise([0, x % vacation, vacation]):
        for share, weight in zip((nodes + 1) / 2, weights * (high - low) / 2, strict=True):
            left = low + share * (high - low)
            found = weight * np.convolve(starts, counts.pmf(levels, vacation - left))[: len(levels)]
            ends = (left + vacation * more)[:, None]
            wakes = np.diff(counts.sf(wakes_at - 2 - levels, ends), axis=0, prepend=0)
            served = (wakes * stats.gamma.cdf(x - ends, levels + 1, scale=load)).sum(axis=0)
            tail, resting = tail + found @ (1 - served), resting + found
    busy = np.convolve(resting, load**levels)[: len(levels)] - resting
    return tail + busy @ stats.gamma.sf(x, levels + 1, scale=load)


@pytest.mark.parametrize(("vacation", "wakes_at"), [(2, 100), (10, 100), (150, 160)])
def test_a_far_quantile_with_fixed_vacations_and_a_high_threshold(vacation, wakes_at):
    idle = b.Idle("multiple-vacations", b.Deterministic(vacation), wakes_at)
    found = b.solve(b.Queue(b.Poisson(1), b.Exponential(0.4), idle=idle)).sojourn.ppf(0.999)
    tail = sojourn_tail_with_fixed_vacations(found, 0.4, vacation, wakes_at)
    assert tail == pytest.approx(0.001, abs=1e-9)


@pytest.mark.parametrize(
    "vacation",
    [
        b.Lognormal(0.5, 0.5),
        b.Uniform(0.1, 0.5),
        b.Deterministic(3),
        b.Empirical([1, 12]),
        b.Empirical([0]),
    ],
    ids=["smooth", "with kinks", "fixed", "too long for a fit", "of no length"],
)
def test_the_short_cuts_agree_with_following_every_tick(vacation, monkeypatch):
    policy = "multiple-vacations" if vacation.mean else "single-vacation"
    arrivals = b.Batched(STIFF, [0.8, 0.2])
    queue = b.Queue(arrivals, b.Exponential(0.4), idle=b.Idle(policy, vacation, 5))
    s = np.array([1e-6, 0.1, 0.1 - 2j, 0.1 + 40j, 0.1 + 150j, 0.1 + 3000j, 200])
    quickly = b.solve(queue).wait.transform(s)
    monkeypatch.setattr(WaitingTime, "_threshold_vacations", None)
    monkeypatch.setattr(threshold, "_FEW_TICKS", ())
    assert quickly == pytest.approx(b.solve(queue).wait.transform(s), rel=0, abs=1e-13)


def test_a_schur_basis_of_a_matrix_with_one_eigenvector():
    turn = np.linalg.qr(np.random.default_rng(1).random((6, 6))).Q
    matrix = turn @ (np.eye(6, k=1) - np.eye(6)) @ turn.T
    basis = schur_basis(matrix)
    triangle = np.triu(basis.conj().T @ matrix @ basis)
    assert basis @ triangle @ basis.conj().T == pytest.approx(matrix, abs=1e-14)


def test_a_threshold_of_thousands():
    """Who finds the server idle waits for the threshold too; the others for the work ahead."""
    wakes_at, rate, s = 3000, 0.5, 1e-3
    each, gap = np.exp(-s), rate / (rate + s)
    places = np.arange(wakes_at)
    while_idle = np.mean(gap ** (wakes_at - 1 - places) * each**places)
    while_busy = (1 - rate) * (1 - each**wakes_at) / (wakes_at * (s - rate + rate * each))
    queue = b.Queue(b.Poisson(rate), b.Deterministic(1), idle=b.Idle(threshold=wakes_at))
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
