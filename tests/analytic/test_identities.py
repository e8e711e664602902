"""Laws that every queue obeys, on random models with every feature and general durations."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmapq as b
from bmapq.model.metrics import SERVER_FRACTIONS
from tests.oracle import FEATURES, queues

SHAPES = [
    b.Deterministic,
    lambda mean: b.Uniform(0.5 * mean, 1.5 * mean),
    lambda mean: b.Lognormal(mean, 0.4),
    lambda mean: b.Gamma(0.6, mean),
    lambda mean: b.Weibull(1.5, mean),
]


def changed(queue, **parts):
    return b.Queue(**({field.name: getattr(queue, field.name) for field in fields(queue)} | parts))


@st.composite
def general_queues(draw, features=FEATURES, **options):
    """The random phase-type queues, with each law swapped for a general one of the same mean."""
    queue = draw(queues(features, **options))

    def swap(law):
        return law and draw(st.sampled_from(SHAPES))(law.mean)

    idle, setup = queue.idle, queue.setup
    return changed(
        queue,
        service=swap(queue.service),
        service_levels={level: swap(law) for level, law in queue.service_levels},
        setup=setup and b.Setup(swap(setup.length), setup.probability),
        idle=b.Idle(idle.policy, swap(idle.vacation), idle.threshold, swap(idle.keep_alive)),
        vacations={n: b.Vacation(row.probability, swap(row.length)) for n, row in queue.vacations},
    )


def summary(queue):
    names = ["customers.var", "customers.pmf:2", "customers_at_departure.mean", "wait.moment:2"]
    return [value.value for value in b.solve(queue).evaluate(names).values()]


@given(general_queues())
def test_total_mass_and_flow_balance(queue):
    exact, levels = b.solve(queue), np.arange(30)
    assert sum(exact[name] for name in SERVER_FRACTIONS) == pytest.approx(1, abs=1e-12)
    for law in (exact.customers, exact.customers_at_arrival, exact.customers_at_departure):
        assert law.pmf(levels).sum() + law.sf(29) == pytest.approx(1, abs=1e-12)
    time = exact.customers.joint_pmf(levels)
    for level in range(min(6, queue.capacity or 6)):
        upward = sum(
            time[n] @ rates.sum(axis=1)
            for n in range(level + 1)
            for size, rates in enumerate(queue.arrivals_at(n).matrices)
            if n + queue.admitted(n, size) > level
        )
        downward = exact["throughput"] * exact.customers_at_departure.pmf(level)
        assert upward == pytest.approx(downward, rel=1e-10, abs=1e-14)


@given(general_queues())
def test_littles_law_against_the_tagged_customer(queue):
    """The mean of the followed customer comes with its second moment, and uses no level's mean."""
    exact = b.solve(queue)
    exact.sojourn.moment(2)
    followed = exact.sojourn._series[1]
    assert exact["throughput"] * followed == pytest.approx(exact["customers.mean"], rel=1e-9)


@given(general_queues(FEATURES - {"phases", "arrival_levels"}))
def test_poisson_batches_see_time_averages(queue):
    exact, levels = b.solve(queue), np.arange(8)
    assert exact.customers_at_arrival.pmf(levels) == pytest.approx(exact.customers.pmf(levels))


@given(general_queues(FEATURES - {"phases", "arrival_levels", "batches", "buffer"}))
def test_poisson_customers_leave_time_averages(queue):
    exact = b.solve(queue)
    assert exact.customers_at_departure.var() == pytest.approx(exact.customers.var(), rel=1e-9)


@given(general_queues({"phases", "batches", "setup"}))
def test_hofmanns_levels_reduce_to_one_process(queue):
    same = changed(queue, arrival_levels={3: queue.arrivals}, service_levels={2: queue.service})
    assert summary(same) == pytest.approx(summary(queue), rel=1e-9)


@given(general_queues({"phases", "batches"}, loads=(0.3,)), st.sampled_from(SHAPES))
def test_ferrandiz_reduces_to_the_plain_queue_with_a_longer_service(queue, shape):
    """A set-up like every vacation is a part of every service, as far as the level can tell."""
    pause = shape(queue.service.mean / 2)
    pausing = changed(queue, setup=pause, vacations={1: b.Vacation(1, pause)})
    longer = changed(queue, service=b.Sum([pause, queue.service]))
    assert summary(pausing)[:3] == pytest.approx(summary(longer)[:3], rel=1e-9)


@given(general_queues({"batches"}))
def test_shin_and_pearce_reduce_to_ferrandiz_for_memoryless_vacations(queue):
    """What is left of an exponential vacation at the first arrival is a set-up."""
    pause = b.Exponential(1.3)
    resting = changed(queue, idle=b.Idle("multiple-vacations", pause))
    assert summary(resting) == pytest.approx(summary(changed(queue, setup=pause)), rel=1e-9)
