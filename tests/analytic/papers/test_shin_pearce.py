import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import bmapq
from bmapq.analytic.papers import shin_pearce
from bmapq.model import Erlang, Exponential, Idle, NoAnswerError, Pareto, Vacation
from tests.analytic.papers.examples import (
    GENERAL_LAWS,
    PLAIN,
    POINTS,
    SHIN_PEARCE,
    Departures,
    invert,
    near,
    power_series,
    starting,
)
from tests.oracle import Oracle, laws, queues
from tests.oracle.markov import time_spent

ORACLE = Oracle(SHIN_PEARCE)
OVERLOADED = replace(SHIN_PEARCE, service=Erlang(2, 1.4))


def test_mean_arrivals():
    chain = Departures(SHIN_PEARCE)
    for level in range(5):
        left = chain.steps[chain.rows(level)] @ np.repeat(np.arange(chain.levels), 2)
        assert shin_pearce.mean_arrivals(SHIN_PEARCE, level) == near(left - max(level - 1, 0))


def test_censored_chain():
    P = Departures(SHIN_PEARCE, cut=110).steps
    returns = np.linalg.solve(np.eye(len(P) - 6) - P[6:, 6:], P[6:, :6])
    assert shin_pearce.censored_chain(SHIN_PEARCE) == near(P[:6, :6] + P[:6, 6:] @ returns)


@pytest.mark.parametrize("levels", [1, 3, 25])
def test_probabilities(levels):
    expected = ORACLE.joint("customers_at_departure")[:levels]
    assert shin_pearce.probabilities_at_departures(SHIN_PEARCE, levels) == near(expected, abs=0)
    assert shin_pearce.probabilities(SHIN_PEARCE, levels) == near(ORACLE.joint()[:levels])


def test_stationary_transforms():
    expected = [power_series(ORACLE.joint("customers_at_departure"), z) for z in POINTS]
    assert shin_pearce.transform_at_departures(SHIN_PEARCE, POINTS) == near(expected)
    expected = [power_series(ORACLE.joint(), z) for z in POINTS]
    assert shin_pearce.queue_length_transform(SHIN_PEARCE, POINTS) == near(expected)


@settings(max_examples=8)
@given(queues({"phases", "batches", "vacations"}, loads=(0.25, 0.45)), laws())
def test_means_against_the_oracle(queue, vacation):
    queue = replace(queue, idle=Idle("multiple-vacations", vacation))
    oracle = Oracle(queue, 130)
    assert shin_pearce.mean_at_departures(queue) == near(oracle["customers_at_departure.mean"])
    assert shin_pearce.mean_queue_length(queue) == near(oracle["customers.mean"])


@pytest.mark.parametrize("law", [*GENERAL_LAWS, Pareto(2.2, 0.4)], ids=lambda law: law.kind)
def test_general_laws_against_the_solver(law):
    vacations = {2: Vacation(1, law), 4: Vacation(0.2, law)}
    queue = replace(
        SHIN_PEARCE, service=law, idle=Idle("multiple-vacations", law), vacations=vacations
    )
    exact = bmapq.solve(queue)
    assert shin_pearce.mean_at_departures(queue) == near(exact["customers_at_departure.mean"])
    assert shin_pearce.mean_queue_length(queue) == near(exact["customers.mean"])
    assert shin_pearce.probabilities(queue, 8) == near(exact.customers.joint_pmf(np.arange(8)))


def test_a_vacation_of_infinite_variance_gives_infinite_means():
    queue = replace(SHIN_PEARCE, idle=Idle("multiple-vacations", Pareto(1.8, 1.0)))
    assert shin_pearce.mean_queue_length(queue) == math.inf


@pytest.mark.parametrize(
    ("queue", "z", "s"),
    [(SHIN_PEARCE, 1, 0), (SHIN_PEARCE, 0.6 + 0.3j, 0.2 - 1j), (OVERLOADED, 0.9, 0.1)],
)
def test_passages_and_recurrences(queue, z, s):
    chain = Departures(queue, z, s, cut=110)
    for start, end in [(1, 0), (3, 2), (7, 6), (6, 1), (0, 1), (2, 3), (1, 5)]:
        found = shin_pearce.passage_transform(queue, start, end, z=z, s=s)
        assert found == near(chain.passage(start, end))
    for level in (0, 2, 5):
        found = shin_pearce.recurrence_transform(queue, level, z=z, s=s)
        assert found == near(chain.passage(level, level))


@pytest.mark.parametrize("customers", [0, 2, 9])
@pytest.mark.parametrize(("queue", "s"), [(SHIN_PEARCE, 0.3), (OVERLOADED, 0.5 + 2j)])
def test_renewal_function_and_transient_transform(queue, s, customers):
    queue = starting(queue, customers)
    visits = queue.start_phase @ Departures(queue, s=s).visits(customers)
    assert shin_pearce.renewal_vectors(queue, 6, s) == near(visits[:6])
    chain = Oracle(queue, 70).chain
    discounted = chain.generator - s * sparse.eye_array(chain.size)
    spent = time_spent(discounted)(chain.start.astype(discounted.dtype))
    for z in (0, 0.6, -0.3 + 0.4j):
        assert shin_pearce.renewal_transform(queue, z, s) == near(power_series(visits, z))
        expected = (spent * z**chain.level) @ np.eye(2)[chain.phase]
        assert shin_pearce.transient_transform(queue, z, s) == near(expected)


def test_transient_transform_inverts_to_the_solvers_curve():
    queue = starting(replace(SHIN_PEARCE, service=GENERAL_LAWS[1]), 2)
    value = invert(lambda s: shin_pearce.transient_transform(queue, 0, s).sum(axis=-1), 4)
    assert value == near(bmapq.solve(queue)["customers.pmf:0@t=4"], rel=1e-6)


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        (PLAIN, "does not cover the idle policy 'wait'"),
        (replace(SHIN_PEARCE, setup=Exponential(1)), "does not cover a set-up"),
        (OVERLOADED, "unstable"),
        (replace(SHIN_PEARCE, vacations={10**6: Vacation(0.1, Exponential(1))}), "limit of 2,048"),
    ],
)
def test_refusals(queue, words):
    with pytest.raises(NoAnswerError, match=words):
        shin_pearce.mean_queue_length(queue)
