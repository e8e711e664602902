import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmapq
from bmapq.analytic.papers import ferrandiz
from bmapq.model import (
    Deterministic,
    Exponential,
    Idle,
    InputError,
    NoAnswerError,
    Pareto,
    RandomSum,
    Scaled,
    Setup,
    UnstableError,
    Vacation,
)
from tests.analytic.papers.examples import (
    FERRANDIZ,
    FERRANDIZ_POISSON,
    GENERAL_LAWS,
    PLAIN,
    POINTS,
    near,
    power_series,
)
from tests.oracle import Oracle, laws, queues

ORACLE = Oracle(FERRANDIZ)


def test_empty_probabilities():
    assert ferrandiz.empty_probabilities(FERRANDIZ) == near(ORACLE.joint()[0])


def test_queue_length_transforms():
    at_any_time, at_departures = ORACLE.joint(), ORACLE.joint("customers_at_departure")
    found = ferrandiz.queue_length_transform(FERRANDIZ, POINTS)
    assert found == near([power_series(at_any_time, z) for z in POINTS])
    found = ferrandiz.transform_at_departures(FERRANDIZ, POINTS)
    assert found == near([power_series(at_departures, z) for z in POINTS])
    at_arrivals = ORACLE.joint("customers_at_arrival").sum(axis=1)
    found = ferrandiz.transform_at_arrivals(FERRANDIZ, POINTS).sum(axis=1)
    assert found == near([power_series(at_arrivals, z) for z in POINTS])


def test_phases_at_arrivals_and_departures():
    expected = ORACLE.joint("customers_at_departure").sum(axis=0)
    assert ferrandiz.phase_at_departures(FERRANDIZ) == near(expected)
    chain = ORACLE.chain
    flow = chain.stationary[chain.source] * chain.rate * (chain.offered > 0)
    expected = np.bincount(chain.phase[chain.target], flow) / flow.sum()
    assert ferrandiz.phase_at_arrivals(FERRANDIZ) == near(expected)


@settings(max_examples=8)
@given(queues({"phases", "batches", "setup"}, loads=(0.2, 0.3)), st.floats(0, 1), laws())
def test_random_queues_against_the_oracle(queue, chance, length):
    vacation = Vacation(round(chance, 2) * min(1, queue.service.mean / length.mean) / 2, length)
    queue = replace(queue, vacations={1: vacation})
    oracle = Oracle(queue, 110)
    joint = oracle.joint()
    assert ferrandiz.mean_queue_length(queue) == near(oracle["customers.mean"])
    assert ferrandiz.mean_queue_length_by_phase(queue) == near(np.arange(len(joint)) @ joint)
    assert ferrandiz.queue_length_transform(queue, 0.6) == near(power_series(joint, 0.6))
    expected = oracle.distribution("workload").transform(0.7)
    assert ferrandiz.workload_transform(queue, 0.7).sum() == near(expected)


@pytest.mark.parametrize("queue", [FERRANDIZ, PLAIN, replace(FERRANDIZ, vacations={})])
def test_workload_transform(queue):
    points = [0, 1e-3, 0.4, 2 + 3j, 5j, 60]
    workload = Oracle(queue).distribution("workload")
    found = ferrandiz.workload_transform(queue, points).sum(axis=1)
    assert found == near([workload.transform(u) for u in points])


def test_workload_transform_is_equation_7_6():
    u, eye = 0.9, np.eye(2)
    phi = FERRANDIZ.service.transform(u)
    D = power_series(FERRANDIZ.arrivals.matrices, phi)
    A = FERRANDIZ.service.matrix_transform(D)
    psi = u / (1 - phi) * power_series(ORACLE.joint(), phi) @ (eye - phi * np.linalg.inv(A))
    assert ferrandiz.workload_transform(FERRANDIZ, u) == near(psi @ np.linalg.inv(u * eye + D))


@pytest.mark.parametrize("law", GENERAL_LAWS, ids=lambda law: law.kind)
def test_general_laws_against_the_solver(law):
    vacations = {1: Vacation(0.3, RandomSum(Deterministic(0.1), repeat=0.5))}
    queue = replace(FERRANDIZ, service=law, setup=Setup(law, 0.6), vacations=vacations)
    exact = bmapq.solve(queue)
    joint = exact.customers.joint_pmf(np.arange(60))
    assert ferrandiz.empty_probabilities(queue) == near(joint[0])
    assert ferrandiz.queue_length_transform(queue, 0.5) == near(power_series(joint, 0.5))
    assert ferrandiz.mean_queue_length(queue) == near(exact["customers.mean"])
    slope = -ferrandiz.workload_transform(queue, 1e-4j).sum().imag / 1e-4
    assert slope == near(exact["workload.mean"], rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(scale):
    arrivals = Scaled(PLAIN.arrivals, PLAIN.arrivals.mean_rate / scale)
    queues = [
        replace(PLAIN, arrivals=process, service=Exponential(0.4 * unit), setup=Exponential(unit))
        for process, unit in ((arrivals, scale), (PLAIN.arrivals, 1.0))
    ]
    means = [ferrandiz.mean_queue_length_by_phase(queue) for queue in queues]
    assert means[0] == near(means[1])
    expected = ferrandiz.workload_transform(queues[1], 2)
    assert ferrandiz.workload_transform(queues[0], 2 / scale) == near(expected)


def test_poisson_forms():
    queue, oracle = FERRANDIZ_POISSON, Oracle(FERRANDIZ_POISSON)
    assert ferrandiz.poisson_empty_probability(queue) == near(oracle["customers.pmf:0"])
    assert ferrandiz.poisson_mean_queue_length(queue) == near(oracle["customers.mean"])
    found = ferrandiz.poisson_queue_length_transform(queue, POINTS)
    assert found == near([power_series(oracle.joint()[:, 0], z) for z in POINTS])
    found = ferrandiz.poisson_workload_transform(queue, [0, 0.5, 1 + 1j])
    assert found == near([oracle.distribution("workload").transform(u) for u in (0, 0.5, 1 + 1j)])
    heavy = replace(queue, service=Pareto(2.5, 0.4))
    assert ferrandiz.poisson_mean_queue_length(heavy) == near(bmapq.solve(heavy)["customers.mean"])


def test_a_set_up_of_infinite_variance_gives_an_infinite_mean():
    queue = replace(FERRANDIZ_POISSON, setup=Pareto(1.5, 1.0))
    assert ferrandiz.mean_queue_length(queue) == math.inf
    assert ferrandiz.poisson_mean_queue_length(queue) == math.inf


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"buffer": 5}, "a buffer"),
        ({"idle": Idle(threshold=2)}, "a threshold"),
        ({"idle": Idle(keep_alive=Exponential(1))}, "a keep-alive"),
        ({"idle": Idle("single-vacation", Exponential(1))}, "single-vacation"),
        ({"vacations": {2: Vacation(0.1, Exponential(1))}}, "vacations that depend on the level"),
        ({"service_levels": {3: Exponential(0.1)}}, "service that depends on the level"),
    ],
)
def test_queues_beyond_the_model_are_refused(change, words):
    with pytest.raises(NoAnswerError, match=f"Ferrandiz's model does not cover .*{words}"):
        ferrandiz.mean_queue_length(replace(FERRANDIZ, **change))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ferrandiz.mean_queue_length("x.toml"), InputError, "must be a Queue"),
        (lambda: ferrandiz.poisson_mean_queue_length(FERRANDIZ), NoAnswerError, "Poisson"),
        (lambda: ferrandiz.queue_length_transform(PLAIN, 1.1), InputError, "unit disc"),
        (lambda: ferrandiz.workload_transform(PLAIN, -0.1), InputError, "real part"),
        (lambda: ferrandiz.queue_length_transform(PLAIN, 1 - 1e-12), NoAnswerError, "singular"),
        (
            lambda: ferrandiz.empty_probabilities(replace(PLAIN, service=Exponential(3))),
            UnstableError,
            "unstable",
        ),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
