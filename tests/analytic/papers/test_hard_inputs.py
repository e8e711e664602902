"""On hard inputs a paper's formula is right to eight digits, or it refuses."""

from dataclasses import replace

import numpy as np
import pytest

import bmapq
from bmapq.analytic.papers import ferrandiz, hofmann, map_d_1, shin_pearce
from bmapq.model import (
    BMAP,
    MMPP,
    Batched,
    Deterministic,
    Empirical,
    Erlang,
    Idle,
    NoAnswerError,
    Pareto,
    Queue,
    Renewal,
    Scaled,
)
from tests.analytic.papers.examples import BURSTS, near

HARD = {
    "load 0.9999": Queue(BURSTS, Deterministic(0.9999 / BURSTS.mean_rate)),
    "periodic phases": Queue(Renewal(Erlang(8, 1.0)), Deterministic(0.8)),
    "batches of 100": Queue(Batched(BURSTS, [0] * 99 + [1]), Erlang(2, 0.005)),
    "nanoseconds": Queue(Scaled(BURSTS, 1e9), Deterministic(0.7e-9)),
    "a transient phase": Queue(BMAP([[[-2, 1], [0, -1]], [[1, 0], [0, 1]]]), Erlang(2, 0.5)),
    "services of no length": Queue(BURSTS, Empirical([0, 0.3, 1.2])),
    "infinite variance": Queue(BURSTS, Pareto(1.3, 0.5)),
}
CANCELLING = {
    "load 1e-6": Queue(BURSTS, Erlang(2, 1e-6)),
    "slow phases": Queue(MMPP([[-1e-7, 1e-7], [1e-7, -1e-7]], [1.5, 0.5]), Erlang(2, 0.5)),
}


def with_vacations(queue):
    return replace(queue, idle=Idle("multiple-vacations", queue.service))


@pytest.mark.parametrize("queue", HARD.values(), ids=HARD)
def test_right(queue):
    exact, resting = bmapq.solve(queue), with_vacations(queue)
    assert ferrandiz.mean_queue_length(queue) == near(exact["customers.mean"], 1e-8)
    assert map_d_1.actual_wait_moments(queue)[2] == near(exact["wait.moment:2"], 1e-8, 0)
    assert hofmann.probabilities(queue, 3) == near(exact.customers.joint_pmf(np.arange(3)), 1e-8)
    expected = bmapq.solve(resting)["customers.mean"]
    assert shin_pearce.mean_queue_length(resting) == near(expected, 1e-8)


@pytest.mark.parametrize("queue", CANCELLING.values(), ids=CANCELLING)
def test_refused(queue):
    with pytest.raises(NoAnswerError, match="digits"):
        map_d_1.actual_wait_moments(queue)
    with pytest.raises(NoAnswerError, match="digits"):
        shin_pearce.mean_queue_length(with_vacations(queue))
