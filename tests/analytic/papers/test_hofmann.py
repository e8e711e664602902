from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from scipy.linalg import expm

import bmapq
from bmapq.analytic.papers import hofmann
from bmapq.model import (
    MMPP,
    Buffer,
    Deterministic,
    Erlang,
    Exponential,
    InputError,
    NoAnswerError,
    Poisson,
    Queue,
    UnstableError,
)
from tests.analytic.papers.examples import (
    BURSTS,
    FERRANDIZ,
    GENERAL_LAWS,
    HOFMANN,
    PLAIN,
    Departures,
    near,
    power_series,
)
from tests.oracle import Oracle, queues

QUEUES = [
    HOFMANN,
    PLAIN,
    replace(HOFMANN, buffer=6),
    replace(PLAIN, service=Erlang(2, 2.0), buffer=Buffer(6, "complete")),
]
NO_ROOM_FOR_PAIRS = replace(PLAIN, buffer=Buffer(1, "complete"))


@pytest.mark.parametrize("queue", QUEUES)
@pytest.mark.parametrize(("z", "s"), [(1, 0), (0.7 + 0.2j, 0.3 - 1j)])
def test_transforms_of_the_periods(queue, z, s):
    chain = Departures(queue, z, s)
    for level in (1, 2, 4, 5):
        found = hofmann.fundamental_period_transform(queue, level, z=z, s=s)
        assert found == near(chain.passage(level, level - 1))
    assert hofmann.busy_cycle_transform(queue, z=z, s=s) == near(chain.passage(0, 0))


@pytest.mark.parametrize("algorithm", [hofmann.algorithm_1, hofmann.algorithm_2])
@pytest.mark.parametrize("queue", [*QUEUES[:3], replace(HOFMANN, service=Deterministic(1.3))])
def test_both_algorithms_bound_their_error(algorithm, queue):
    for level, tolerance in [(1, 1e-11), (3, 1e-4), (6, 1e-11)]:
        series = algorithm(queue, level, tolerance=tolerance)
        missing = hofmann.fundamental_period_transform(queue, level) - series.matrix
        assert missing.min() > -1e-14
        assert missing.sum(axis=1).max() == near(series.error, abs=1e-14)
        assert series.error <= tolerance


@pytest.mark.parametrize("algorithm", [hofmann.algorithm_1, hofmann.algorithm_2])
def test_both_algorithms_at_loads_of_1_or_more(algorithm):
    jump = Queue(Poisson(0.5), Exponential(1), arrival_levels={3: Poisson(2)})
    assert algorithm(jump, 2).matrix == near([[0.8]])
    critical = algorithm(Queue(Poisson(1), Exponential(1)), 1, tolerance=0.02)
    assert critical.matrix.item() == near(1 - critical.error) and critical.error <= 0.02
    queue = replace(HOFMANN, service=Erlang(2, 3.0))
    steps = Departures(queue, cut=160).steps[4:300]  # From level 150, nobody comes back.
    truth = np.linalg.solve(np.eye(296) - steps[:, 4:300], steps[:, 2:4])[:2]
    assert queue.load > 1 and truth.sum(axis=1).max() < 0.9
    for tolerance in (1e-3, 1e-11):
        series = algorithm(queue, 2, tolerance=tolerance)
        missing = truth - series.matrix
        assert missing.min() > -1e-13 and missing.sum(axis=1).max() <= series.error + 1e-13
        assert series.error <= tolerance


@pytest.mark.parametrize("queue", QUEUES)
def test_counts_in_a_given_time(queue):
    """Against the exponential of the admissions' generator, written out level by level."""
    top, t, z = queue.capacity or 60, 1.3, 0.4 + 0.5j
    Q = np.zeros((top + 1, 2, top + 1, 2))
    for level in range(top + 1):
        for size, matrix in enumerate(queue.arrivals_at(level).matrices):
            Q[level, :, min(top, level + queue.admitted(level, size))] += matrix
    P = expm(t * Q.reshape(2 * top + 2, -1)).reshape(Q.shape).swapaxes(1, 2)
    for level in (0, 3, 6):
        counts = np.concatenate([P[level, level:], np.zeros((9, 2, 2))])
        assert hofmann.count_probabilities(queue, level, t, 9) == near(counts[:9])
        assert hofmann.count_transform(queue, level, z, t) == near(power_series(counts, z))
        mean = np.arange(len(counts)) @ counts.sum(axis=2)
        assert hofmann.mean_counts(queue, level, t) == near(mean)
    assert hofmann.mean_counts(queue, 1, 0) == near([0, 0])


@pytest.mark.parametrize("queue", QUEUES)
@pytest.mark.parametrize("s", [0, 0.3 + 1j])
def test_blocks_of_the_chain_at_departures(queue, s):
    chain = Departures(queue, s=s)
    for level in (0, 1, 3):
        ends = range(max(0, level - 1), min(chain.levels, 8))
        found = hofmann.transition_blocks(queue, level, 9, s=s)
        assert found[: len(ends)] == near([chain.block(level, end) for end in ends])
        assert not (queue.buffer and found[len(ends) :].any())


@pytest.mark.parametrize("queue", QUEUES)
def test_services_in_a_fundamental_period(queue):
    terms = hofmann.fundamental_period_probabilities(queue, 2, 25)
    assert power_series(terms, 0.3j) == near(Departures(queue, 0.3j).passage(2, 1))


def test_the_top_level_has_the_solvers_g():
    assert hofmann.algorithm_2(HOFMANN, 5).matrix == near(bmapq.solve(HOFMANN).G, abs=1e-10)


def test_an_overloaded_queue_may_never_come_down():
    queue = Queue(Poisson(0.5), Exponential(1), arrival_levels={3: Poisson(2)})
    assert hofmann.fundamental_period_transform(queue, 7) == near([[0.5]])
    assert hofmann.fundamental_period_transform(queue, 2) == near([[0.8]])


@pytest.mark.parametrize("queue", QUEUES)
def test_mean_arrivals_and_periods(queue):
    chain = Departures(queue)

    def steps_down_from(level):
        above = chain.steps[2 * level :, 2 * level :]
        return np.linalg.solve(np.eye(len(above)) - above, np.ones(len(above)))

    for level in (1, 3, 5):
        left = chain.steps[chain.rows(level)] @ np.repeat(np.arange(chain.levels), 2)
        assert hofmann.mean_arrivals(queue, level) == near(left - level + 1)
        period = hofmann.mean_fundamental_period(queue, level)
        assert period.services == near(steps_down_from(level)[:2])
        assert period.duration == near(period.services * queue.service.mean)
    period = hofmann.mean_busy_period(queue)
    assert period.services == near(1 + chain.steps[:2, 2:] @ steps_down_from(1))
    slope = -Departures(queue, s=1e-20j).passage(0, 0).sum(axis=1).imag / 1e-20
    assert period.duration == near(slope)


@settings(max_examples=15)
@given(queues({"phases", "batches", "buffer"}, always={"arrival_levels"}, loads=(0.25, 0.45)))
@example(NO_ROOM_FOR_PAIRS)
def test_probabilities_against_the_oracle(queue):
    oracle = Oracle(queue, 110)
    levels = min(7, queue.capacity or 7) + 1
    found = hofmann.probabilities_at_departures(queue, levels)
    assert found == near(oracle.joint("customers_at_departure")[:levels])
    assert hofmann.probabilities(queue, levels) == near(oracle.joint()[:levels])


@pytest.mark.parametrize("law", GENERAL_LAWS, ids=lambda law: law.kind)
@pytest.mark.parametrize("buffer", [None, 7])
def test_general_laws_against_the_solver(law, buffer):
    queue = replace(HOFMANN, service=law, buffer=buffer)
    exact, levels = bmapq.solve(queue), np.arange(9)
    assert hofmann.probabilities(queue, 9) == near(exact.customers.joint_pmf(levels))
    x = hofmann.probabilities_at_departures(queue, 9)
    assert x == near(exact.customers_at_departure.joint_pmf(levels))
    services = x[0] @ hofmann.mean_busy_period(queue).services / x[0].sum()
    assert services == near(exact["busy_period_customers.mean"])


def test_small_probabilities_keep_their_digits_at_load_5():
    queue = Queue(Poisson(5), Exponential(1), buffer=100)
    expected = 4 * 5.0 ** np.arange(101) / (5.0**101 - 1)
    assert hofmann.probabilities(queue, 101)[:, 0] == near(expected, abs=0)


@pytest.mark.parametrize(
    ("queue", "stable", "condition"),
    [
        (Queue(BURSTS, Exponential(5), buffer=4), True, "Section 10"),
        (
            Queue(Poisson(9), Exponential(1), arrival_levels={4: Poisson(0.9)}),
            True,
            "Corollary 4.4",
        ),
        (Queue(MMPP([[-20, 20], [10, -10]], [2, 0.4]), Exponential(0.8)), True, "Theorem 4.2"),
        (Queue(BURSTS, Exponential(0.8)), True, "Corollary 8.21"),
        (Queue(BURSTS, Exponential(1.1)), False, "Section 9.1"),
        (Queue(Poisson(1), Exponential(1)), False, "Section 9.1"),
    ],
)
def test_stability_says_which_condition_decided(queue, stable, condition):
    found = hofmann.stability(queue)
    assert (found.stable, found.decided_by) == (stable, condition)
    assert str(found).startswith(f"{'stable' if stable else 'unstable'} by {condition}")
    if not queue.buffer:
        assert found.bounds["Corollary 8.21"] == near(queue.load)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: hofmann.stability(FERRANDIZ), NoAnswerError, "does not cover a set-up"),
        (lambda: hofmann.mean_counts(HOFMANN, 1, -1), InputError, "t: "),
        (lambda: hofmann.transition_blocks(QUEUES[2], 7, 3), InputError, "from 0 to 6"),
        (lambda: hofmann.stability_of_rates(BURSTS, Exponential(1)), InputError, "a function"),
        (lambda: hofmann.algorithm_1(HOFMANN, 0), InputError, "level"),
        (lambda: hofmann.mean_arrivals(QUEUES[2], 7), InputError, "from 1 to 6"),
        (
            lambda: hofmann.probabilities(Queue(Poisson(2), Exponential(1)), 1),
            UnstableError,
            "load",
        ),
        (lambda: hofmann.mean_busy_period(replace(PLAIN, buffer=10**6)), NoAnswerError, "limit"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("algorithm", [hofmann.algorithm_1, hofmann.algorithm_2])
def test_a_series_that_needs_too_many_levels_is_refused(algorithm, monkeypatch):
    monkeypatch.setattr(hofmann.algorithms, "MOST_STATES", 20)
    with pytest.raises(NoAnswerError, match="still short by"):
        algorithm(Queue(Poisson(0.9), Exponential(1)), 1)
