from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq import Change, Idle, Lognormal, Poisson, Queue, Schedule, Servers, Start, solve
from bmapq.model import Metric
from bmapq.validation.random_models import random_queue
from bmapq.validation.twin import markov_twin

LEVEL = [Metric.parse("customers.mean")]
FLEET = Queue(Poisson(2.0), Lognormal(1.0, 3.0), servers=4, setup="2s", idle=Idle(keep_alive="5s"))


def test_a_twin_keeps_the_services_spread_where_it_can():
    twin, differences = markov_twin(FLEET, LEVEL)
    assert (twin.service.mean, twin.service.scv) == pytest.approx((1.0, 3.0))
    assert (twin.setup.length.scv, twin.idle.keep_alive.scv) == (1, 1)
    assert differences == "phase-type laws of the same means"


@given(st.integers(0, 10**6))
def test_a_twin_keeps_the_rules_and_every_mean(seed):
    single = random_queue(np.random.default_rng(seed))
    queue = replace(single, patience=Lognormal(single.service.mean, 2.0))
    twin, _ = markov_twin(queue, LEVEL)
    assert solve(twin).refusal("customers.mean") is None
    assert [law.mean for law in twin.laws] == pytest.approx([law.mean for law in queue.laws])
    assert (twin.idle.policy, twin.buffer) == (queue.idle.policy, queue.buffer)


def test_a_pool_with_too_many_states_shrinks_at_the_same_load():
    large = replace(
        FLEET,
        arrivals=Poisson(50_000),
        servers=Servers(100_000, minimum=25_000),
        buffer=200_000,
        schedule=Schedule([Change(5, factor=1.5, minimum=100_000)]),
        start=Start(200_000, servers=100_000),
    )
    twin, differences = markov_twin(large, LEVEL)
    count = twin.servers.count
    assert 2 < count < 100
    assert f"{count:,} servers for 100,000" in differences
    assert twin.load == pytest.approx(large.load)
    assert twin.servers.minimum == pytest.approx(count / 4, abs=1)
    assert (twin.capacity, twin.timetable.minimums[-1]) == (2 * count, count)


def test_there_is_no_twin_for_what_no_pool_has_an_exact_value_of():
    assert markov_twin(FLEET, [Metric.parse("cost")]) is None
