"""The fitter's parts, each against an independent route to the same numbers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

from bmapq.analytic.papers import arrival_process
from bmapq.model import BMAP, Deterministic, Queue
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.em import _expected_counts, estimate_chain
from bmapq.traces.fitter.mixture import fit_mixture
from bmapq.traces.fitter.regimes import label_regimes
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.fitter.targets import SMOOTH_FROM, Targets
from bmapq.traces.fitter.tuning import _Problem
from bmapq.traces.fitter.wait_quantile import log_quantile
from bmapq.traces.fitter.wait_transform import WaitTransforms

CHAIN = GapChain(
    shapes=np.array([1, 3, 2]),
    means=np.array([4.0, 0.1, 0.8]),
    transitions=np.array([[0.7, 0.1, 0.2], [0.05, 0.9, 0.05], [0.1, 0.3, 0.6]]),
    sizes=np.array([[1.0, 0, 0], [0.5, 0.5, 0], [0.2, 0.3, 0.5]]),
).at_unit_rate()
FIXED = (np.ones(1), np.ones(1))


def draw(chain, count, seed=0):
    """The gaps and batch sizes of a run of the chain."""
    random = np.random.default_rng(seed)
    moves, states = chain.transitions.cumsum(1), [0]
    for u in random.random(count - 1):
        states.append(int(moves[states[-1]].searchsorted(u)))
    gaps = random.gamma(chain.shapes[states], (chain.means / chain.shapes)[states])
    return gaps, 1 + (random.random((count, 1)) > chain.sizes.cumsum(1)[states]).sum(1)


def solved(chain, loads):
    transforms = WaitTransforms(loads, FIXED)
    transforms.solve(chain)
    return transforms


@pytest.fixture(scope="module")
def sample():
    gaps, sizes = draw(CHAIN, 200_000)
    return Sample(np.repeat(gaps.cumsum(), sizes), None)


def test_the_matrices_have_the_chain_s_rate_and_gaps():
    arrivals = BMAP(CHAIN.matrices().tolist())
    gaps = np.array([0.05, 1.0, 20.0])
    start = arrival_process.phase_at_arrivals(arrivals)
    assert arrivals.mean_rate == pytest.approx(1)
    np.testing.assert_allclose(
        CHAIN.gap_tail(gaps), [(start @ expm(arrivals.matrices[0] * x)).sum() for x in gaps]
    )


def test_dispersion_is_the_variance_of_sums(sample):
    steps = sample.gaps - sample.sizes
    observed = [
        steps.reshape(-1)[: 64 * 3000].reshape(-1, 2**k).sum(1).var() / 2**k for k in range(6)
    ]
    np.testing.assert_allclose(CHAIN.dispersion(6), observed, rtol=0.06)


def test_the_wait_transform_of_m_d_1_is_pollaczek_and_khinchine_s():
    poisson = GapChain(np.array([1]), np.ones(1), np.ones((1, 1)), np.ones((1, 1)))
    loads, s = np.array([0.2, 0.9]), np.array([[0.01, 3.0]] * 2)
    exact = (1 - loads[:, None]) * s / (s - 1 + np.exp(-s * loads[:, None]))
    np.testing.assert_allclose(solved(poisson, loads).values(s), exact, rtol=1e-3)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(0.1, 0.9))
@example(0, 0.8)
def test_the_tuner_s_mean_and_p99_wait_are_the_solver_s(seed, load):
    from bmapq.analytic import solve

    random = np.random.default_rng(seed)
    chain = GapChain(
        random.integers(1, 4, 3),
        random.lognormal(0, 1.5, 3),
        random.dirichlet([0.5] * 3, 3),
        random.dirichlet([1] * 2, 3),
    ).at_unit_rate()
    exact = solve(Queue(BMAP(chain.matrices().tolist()), Deterministic(load)))
    s, transforms = 1e-4 / (1 + exact["wait.mean"]), solved(chain, np.array([load]))
    mean = (1 - transforms.values(np.array([[s]]))[0, 0]) / s
    assert mean == pytest.approx(exact["wait.mean"], rel=2e-3)
    p99 = np.exp(log_quantile(transforms, 0.01, np.zeros(1), np.full(1, 1e-4))[0][0])
    if exact["wait.quantile:0.99"] > SMOOTH_FROM * load:  # Only such a p99 is tuned on.
        assert p99 == pytest.approx(exact["wait.quantile:0.99"], rel=0.02)


def test_the_jacobian_is_the_slope_of_the_errors(sample):
    problem = _Problem(CHAIN, Targets(sample, np.array([0.2, 0.8]), own_load=0.8), 4.0)
    shifts = np.random.default_rng(1).normal(0, 0.3, problem.stiffness.size)
    steps = 1e-4 * np.eye(shifts.size)
    slopes = [(problem.errors(shifts + h) - problem.errors(shifts - h)) / 2e-4 for h in steps]
    np.testing.assert_allclose(problem.jacobian(shifts), np.transpose(slopes), atol=3e-3, rtol=0.02)


def test_the_true_chain_has_the_trace_s_waits_and_a_wrong_one_has_not(sample):
    targets = Targets(sample, np.array([0.3, 0.6]))
    forgetful = replace(CHAIN, transitions=np.tile(CHAIN.weights, (3, 1)))
    right, wrong = (
        np.abs(_Problem(chain, targets, 0.0).errors(np.zeros(12))[:12]).max()
        for chain in (CHAIN, forgetful)
    )
    assert right < 0.05 < 0.5 < wrong


def test_the_targets_at_the_own_load_are_the_replay_s_mean_and_p99(sample):
    targets, waits = Targets(sample, np.array([0.3, 0.6]), own_load=0.6), sample.waits(0.6)
    expected = [waits.mean(), np.quantile(waits, 0.99)]
    assert targets.own_waits(targets.logs[targets.own]) == pytest.approx(expected, rel=0.01)


def test_expected_counts_agree_with_a_sum_over_all_paths():
    random = np.random.default_rng(2)
    bins, sizes, regimes = np.array([[0, 1, 1, 0, 1], [1, 0, 0, 1, 1], [0, 0, 1, 0, 1]])
    by_gap, by_size, moves = random.random((2, 5)), random.random((2, 5)), random.random((5, 5))
    total, expected = 0.0, [np.zeros((5, 5)), np.zeros((2, 5)), np.zeros((2, 5))]
    for path in map(np.array, product(*[[(0, 1), (2, 3, 4)][regime] for regime in regimes])):
        places = (path[:-1], path[1:]), (bins, path), (sizes, path)
        weight = moves[places[0]].prod() * by_gap[places[1]].prod() * by_size[places[2]].prod()
        total += weight
        for counts, place in zip(expected, places, strict=True):
            np.add.at(counts, place, weight)
    likelihood, *found = _expected_counts(
        bins, sizes, regimes, np.array([0, 2, 5]), by_gap, by_size, moves
    )
    assert likelihood == pytest.approx(np.log(total))
    for counts, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(counts, exact / total, atol=1e-12)


def test_a_mixture_of_erlangs_is_recovered():
    edges = np.geomspace(1e-3, 200, 300)
    shares = 0.7 * np.diff(stats.gamma(4, scale=0.05).cdf(edges))
    shares += 0.3 * np.diff(stats.expon(scale=10).cdf(edges))
    found = fit_mixture(np.sqrt(edges[1:] * edges[:-1]), np.round(1e5 * shares), budget=12)
    assert found.shapes.tolist() == [4, 1]
    np.testing.assert_allclose([found.weights, found.means], [[0.7, 0.3], [0.2, 10]], rtol=0.02)


def test_em_recovers_a_hidden_chain():
    hidden = GapChain(
        np.array([2, 1]),
        np.array([0.1, 3.0]),
        np.array([[0.95, 0.05], [0.1, 0.9]]),
        np.array([[0.5, 0.5], [1.0, 0.0]]),
    ).at_unit_rate()
    gaps, sizes = draw(hidden, 40_000)
    sample = Sample(np.repeat(gaps.cumsum(), sizes), None)
    found = estimate_chain(sample, label_regimes(sample, ()), budget=3)
    np.testing.assert_allclose(found.means, hidden.means, rtol=0.05)
    np.testing.assert_allclose(found.transitions, hidden.transitions, atol=0.01)
    np.testing.assert_allclose(found.sizes, hidden.sizes, atol=0.02)


def test_a_surge_becomes_a_regime():
    gaps = np.random.default_rng(3).exponential(np.repeat([1.0, 0.1, 1.0], [2000, 500, 2000]))
    labels = label_regimes(Sample(gaps.cumsum(), None), [0.5])
    assert labels[2000:2490].all()
    assert labels.sum() < 520


def test_a_chain_s_own_draws_have_its_rate_and_batches():
    times = CHAIN.draw(200_000, np.random.default_rng(4))
    sizes = np.unique(times, return_counts=True)[1]
    assert times.size / times[-1] == pytest.approx(1, rel=0.03)
    np.testing.assert_allclose(
        np.bincount(sizes)[1:] / sizes.size, CHAIN.weights @ CHAIN.sizes, atol=0.01
    )
