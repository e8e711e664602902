"""Shrinking sets of phases, and arrivals as a function of the level."""

import numpy as np
import pytest
from scipy import stats

import bmapq
from bmapq.analytic.papers import hofmann
from bmapq.model import (
    MMPP,
    Deterministic,
    Erlang,
    Exponential,
    InputError,
    NoAnswerError,
    Poisson,
    Start,
)
from tests.analytic.papers.examples import near
from tests.oracle import Oracle

SHRINKING = {
    0: [[[-1.5, 0.2, 0.1], [0.3, -1, 0.2], [0.5, 0, -2.5]],
        [[1, 0], [0, 0.5], [1, 0.5]], [[0.2], [0], [0.5]]],
    1: [[[-1.2, 0.4], [0.3, -1]], [[0.6, 0.2], [0.1, 0.6]]],
    2: [[[-1.2, 0.4], [0.3, -1]], [[0.8], [0.7]]],
    3: [[[-0.6]], [[0.6]]],
}  # fmt: skip


def chain_of_the_rectangular_matrices(top=60):
    """Exponential service of rate 2, on the states that exist and no others."""
    states = [(k, i) for k in range(top) for i in range(len(SHRINKING[min(k, 3)][0]))]
    Q = np.zeros((len(states), len(states)))
    for row, (k, i) in enumerate(states):
        for size, matrix in enumerate(SHRINKING[min(k, 3)]):
            for j, rate in enumerate(matrix[i]):
                if rate > 0 and k + size < top:
                    Q[row, states.index((k + size, j))] += rate
        if k:
            Q[row, states.index((k - 1, i))] += 2
    Q -= np.diag(Q.sum(axis=1))
    Q[:, 0] = 1
    joint = np.zeros((top, 3))
    joint[tuple(np.transpose(states))] = np.linalg.inv(Q)[0]
    return joint


def assert_both_engines_find(queue, mean):
    for engine, customers in [("compiled", 400_000), ("simpy", 30_000)]:
        run = bmapq.simulate(queue, ["customers.mean"], seed=1, customers=customers, engine=engine)
        low, high = run["customers.mean"].interval(0.999)
        assert 0.85 * mean < low < mean < high < 1.15 * mean


def test_shrinking_phases():
    queue = hofmann.shrinking_phases(SHRINKING, Exponential(0.5))
    expected = chain_of_the_rectangular_matrices()
    assert hofmann.probabilities(queue, 8) == near(expected[:8])
    assert bmapq.solve(queue).customers.joint_pmf(np.arange(8)) == near(expected[:8])
    assert hofmann.algorithm_1(queue, 2).matrix[:2, 2] == near([0, 0])
    assert_both_engines_find(queue, np.arange(60) @ expected.sum(axis=1))


def test_shrinking_phases_with_other_features():
    queue = hofmann.shrinking_phases(SHRINKING, Erlang(2, 0.8), setup=Exponential(1), buffer=5)
    names = ["wait.mean", "loss_probability", "customers.mean@t=2"]
    exact, oracle = bmapq.solve(queue), Oracle(queue)
    assert [exact[name] for name in names] == near([oracle[name] for name in names], rel=1e-7)


@pytest.mark.parametrize(
    ("matrices", "rules", "words"),
    [
        ({1: SHRINKING[1]}, {}, "0 among them"),
        ({0: SHRINKING[3], 2: SHRINKING[1]}, {}, r"matrices\[2\]: has more phases"),
        ({0: SHRINKING[1], 3: SHRINKING[3]}, {}, "from level 2 it leads to a phase past the 1"),
        ({0: [[[-1, 1]], [[1]]]}, {}, r"matrices\[0\]\[0\]: must be a matrix"),
        ({0: [[[-1]], [[2]]]}, {}, r"matrices\[0\]: row 1 sums to 1"),
        (SHRINKING, {"start": Start(3, (0, 1, 0))}, "starting level lacks"),
    ],
)
def test_bad_shrinking_phases(matrices, rules, words):
    with pytest.raises(InputError, match=words):
        hofmann.shrinking_phases(matrices, Exponential(0.5), **rules)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-12])
def test_discouraged_arrivals_give_a_poisson_level(tolerance):
    cut = hofmann.cut_arrivals(lambda n: Poisson(3 / (n + 1)), Exponential(1), tolerance=tolerance)
    level = stats.poisson(3)
    assert level.sf(cut.level - 1) <= cut.tail <= tolerance < level.sf(cut.level - 3)
    found = bmapq.solve(cut.queue).customers.pmf(np.arange(30))
    assert found == near(level.pmf(np.arange(30)), abs=tolerance)
    assert (cut.stability.stable, cut.stability.decided_by) == (True, "Corollary 4.4")
    assert f"cut at level {cut.level}" in str(cut)


def test_a_cut_queue_can_be_simulated():
    def arrivals_at(level):
        return MMPP([[-2, 2], [1, -1]], np.array([2.0, 0.4]) * (0.8 + 1 / (level + 1)))

    cut = hofmann.cut_arrivals(arrivals_at, Erlang(2, 0.7), tolerance=1e-10)
    assert cut.stability.stable and cut.stability.bounds["Corollary 8.21"] < 1
    whole = bmapq.Queue(
        arrivals_at(0), Erlang(2, 0.7), arrival_levels={n: arrivals_at(n) for n in range(1, 200)}
    )
    mean = Oracle(whole, 200)["customers.mean"]
    assert bmapq.solve(cut.queue)["customers.mean"] == near(mean, rel=1e-8)
    assert_both_engines_find(cut.queue, mean)


def test_the_cut_passes_a_second_hump():
    rates = np.array([0.5] * 50 + [3.0] * 40 + [0.5] * 200)
    cut = hofmann.cut_arrivals(lambda n: Poisson(rates[min(n, 100)]), Exponential(1))
    weights = np.cumprod([1, *rates])
    assert cut.level > 90
    mean = np.arange(len(weights)) @ weights / weights.sum()
    assert bmapq.solve(cut.queue)["customers.mean"] == near(mean)


def test_rates_that_oscillate_are_cut_though_no_condition_decides():
    cut = hofmann.cut_arrivals(lambda n: Poisson(1.5 if n % 8 < 4 else 0.2), Exponential(1))
    assert (cut.stability.stable, cut.stability.recurrent) == (None, None)
    weights = np.cumprod([1, *([1.5] * 4 + [0.2] * 4) * 20])
    assert bmapq.solve(cut.queue)["customers.pmf:0"] == near(1 / weights.sum())


@pytest.mark.parametrize("parity", [0, 1])
def test_theorem_4_2_decides_for_rates_that_oscillate(parity):
    """a = 0.6 (1 + b) arrive in a service from the fast level, and b = (1 + a) / 6 otherwise."""
    cut = hofmann.cut_arrivals(lambda n: Poisson(1.5 if n % 2 == parity else 0.2), Exponential(1))
    assert cut.stability.decided_by == "Theorem 4.2"
    assert cut.stability.bounds["Theorem 4.2"] == near(7 / 9, rel=1e-6)
    assert bmapq.solve(cut.queue)["customers.pmf:0"] == near(0.7 / (1.2 if parity else 2.5))


def test_theorem_4_2_decides_for_switching_that_never_settles():
    def arrivals_at(n):
        leaving = 5 + 1 / (n + 1)
        return MMPP([[-leaving, leaving], [5, -5]], [1.2, 0.1])

    limit = 0.65 + 0.55 * (1 - np.exp(-10)) / 10
    found = hofmann.stability_of_rates(arrivals_at, Deterministic(1))
    assert (found.stable, found.decided_by) == (True, "Theorem 4.2")
    assert found.bounds["Theorem 4.2"] == near(limit, rel=1e-3)
    assert hofmann.cut_arrivals(arrivals_at, Deterministic(1)).stability == found


@pytest.mark.parametrize(
    ("rate", "stable", "recurrent"),
    [
        (lambda n: 0.5 + 1 / (n + 1), True, True),
        (lambda n: 1.0, False, True),
        (lambda n: 1.0 if n > 200 else 0.9, None, None),
        (lambda n: 1.0 if n % 3 else 0.9, True, True),
        (lambda n: 1.1, False, False),
        (lambda n: 1 + 3 / (n + 1), None, None),
        (lambda n: (n + 1) / (n + 2), None, None),  # Below 1 at every level, yet null recurrent.
    ],
)
def test_corollary_4_3_and_rates_near_the_limit(rate, stable, recurrent):
    found = hofmann.stability_of_rates(lambda n: Poisson(rate(n)), Exponential(1))
    assert (found.stable, found.recurrent) == (stable, recurrent)
    assert ("recurrent by Corollary 4.3" in str(found)) == bool(recurrent and not stable)


def test_bad_functions():
    with pytest.raises(NoAnswerError, match="unstable, or its tail is too long"):
        hofmann.cut_arrivals(lambda n: Poisson(1 + 1 / (n + 1)), Exponential(1))
    with pytest.raises(InputError, match="must be an arrival process"):
        hofmann.cut_arrivals(lambda n: 1 / (n + 1), Exponential(1))
