import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.integrate import quad_vec
from scipy.linalg import expm

import bmapq
from bmapq.analytic.papers import map_d_1
from bmapq.model import Deterministic, NoAnswerError, Pareto, Poisson, Queue
from tests.analytic.papers.examples import (
    BURSTS,
    FERRANDIZ,
    GENERAL_LAWS,
    PLAIN,
    near,
    power_series,
)
from tests.oracle import Oracle, queues

MAP_D_1 = Queue(BURSTS, Deterministic(0.7))


def test_omega_and_omega_hat():
    counting = np.kron(np.eye(8), BURSTS.matrices[0]) + np.kron(np.eye(8, k=1), BURSTS.matrices[1])

    def P(t):
        return expm(counting * t)[:2].reshape(2, 8, 2).swapaxes(0, 1)

    assert map_d_1.omega(MAP_D_1, 8) == near(P(0.7))
    assert map_d_1.omega_hat(MAP_D_1, 8) == near(quad_vec(P, 0, 0.7)[0], abs=1e-14)


@pytest.mark.parametrize("law", [PLAIN.service, *GENERAL_LAWS], ids=lambda law: law.kind)
def test_omega_for_any_law(law):
    found = power_series(map_d_1.omega(replace(PLAIN, service=law), 50), 0.5)
    assert found == near(law.matrix_transform(power_series(PLAIN.arrivals.matrices, 0.5)))


@pytest.mark.parametrize("queue", [MAP_D_1, *(replace(PLAIN, service=law) for law in GENERAL_LAWS)])
def test_against_the_solver(queue):
    exact = bmapq.solve(queue)
    assert map_d_1.probabilities(queue, 12) == near(exact.customers.joint_pmf(np.arange(12)))
    virtual, actual = map_d_1.virtual_wait_moments(queue), map_d_1.actual_wait_moments(queue)
    assert virtual[1:].sum(axis=1) == near([exact[f"workload.moment:{k}"] for k in (1, 2, 3)], 1e-8)
    assert actual[1:] == near([exact[f"wait.moment:{k}"] for k in (1, 2, 3)], 1e-8)


@settings(max_examples=8)
@given(queues({"phases", "batches"}, loads=(0.25, 0.45)))
def test_against_the_oracle(queue):
    oracle = Oracle(queue, 110)
    workload, wait = oracle.distribution("workload"), oracle.distribution("wait")
    assert map_d_1.probabilities(queue, 6) == near(oracle.joint()[:6])
    found = map_d_1.virtual_wait_moments(queue, 4).sum(axis=1)
    assert found == near([workload.moment(k) for k in range(5)])
    assert map_d_1.actual_wait_moments(queue, 4) == near([wait.moment(k) for k in range(5)])
    assert map_d_1.virtual_wait_transform(queue, 1 + 1j).sum() == near(workload.transform(1 + 1j))
    assert map_d_1.actual_wait_transform(queue, [0, 0.6]) == near([1, wait.transform(0.6)])


def test_moments_of_m_d_1_and_of_a_heavy_tail():
    assert map_d_1.actual_wait_moments(Queue(Poisson(0.8), Deterministic(1)), 2) == near(
        [1, 2, 28 / 3]
    )
    law = Pareto(2.5, 0.5)
    assert list(map_d_1.actual_wait_moments(Queue(Poisson(1), law))) == pytest.approx(
        [1, law.moment(2), math.inf, math.inf]
    )
    moments = map_d_1.virtual_wait_moments(Queue(BURSTS, Pareto(1.5, 0.5)), 1)
    assert moments[0] == near(BURSTS.stationary)
    assert list(moments[1]) == [math.inf, math.inf]


def test_a_queue_with_vacations_is_refused():
    with pytest.raises(NoAnswerError, match="plain BMAP/G/1 queue does not cover"):
        map_d_1.actual_wait_transform(FERRANDIZ, 1)
