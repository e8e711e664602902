from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bmapq
from bmapq.analytic.papers import lucantoni
from bmapq.model import (
    Deterministic,
    Erlang,
    Exponential,
    InputError,
    NoAnswerError,
    Poisson,
    Queue,
)
from tests.analytic.papers.examples import (
    BURSTS,
    FERRANDIZ,
    GENERAL_LAWS,
    PLAIN,
    Departures,
    invert,
    near,
    power_series,
    starting,
)
from tests.oracle import Oracle

OVERLOADED = replace(PLAIN, service=Erlang(2, 1.6))


def coefficients(function, radius=0.3, count=24):
    """The first Taylor coefficients, from values on a circle; aliasing is radius ** count."""
    values = function(radius * np.exp(2j * np.pi * np.arange(count) / count))
    return (np.fft.fft(values) / count / radius ** np.arange(count)).real


def test_busy_period_of_m_m_1():
    z, s = np.array([[1], [0.5j]]), np.array([0, 0.3, 1 + 2j])
    for rate in (0.5, 2.0):
        total = rate + 1 + s
        expected = (total - np.sqrt(total**2 - 4 * rate * z)) / (2 * rate)
        found = lucantoni.busy_period_transform(Queue(Poisson(rate), Exponential(1)), z=z, s=s)
        assert found[..., 0, 0] == near(expected)


@pytest.mark.parametrize("queue", [PLAIN, OVERLOADED])
def test_busy_period_and_cycle(queue):
    z, s = 0.8 - 0.2j, 0.1 + 1j
    chain = Departures(queue, z, s)
    assert lucantoni.busy_period_transform(queue, z=z, s=s) == near(chain.passage(1, 0))
    assert lucantoni.busy_cycle_transform(queue, z=z, s=s) == near(chain.passage(0, 0))


def test_busy_cycle_gives_the_solvers_customers_per_busy_period():
    queue = Queue(Poisson(1.5), GENERAL_LAWS[0])
    found = coefficients(lambda z: lucantoni.busy_cycle_transform(queue, z=z)[:, 0, 0])
    assert found[1:6] == near(bmapq.solve(queue).busy_period_customers.pmf(np.arange(1, 6)))


@pytest.mark.parametrize("customers", [0, 3])
@pytest.mark.parametrize("queue", [PLAIN, OVERLOADED, FERRANDIZ])
def test_theorem_1(queue, customers):
    visits = Departures(queue, 0.7).visits(customers)
    for z in (0, 0.5, -0.3 + 0.6j):
        found = lucantoni.embedded_chain_transform(starting(queue, customers), z, 0.7)
        assert found == near(power_series(visits, z))


@pytest.mark.parametrize("customers", [0, 3])
@pytest.mark.parametrize("queue", [PLAIN, OVERLOADED])
def test_theorems_2_and_4(queue, customers):
    queue, w = starting(queue, customers), 0.5 + 0.3j
    levels, timed = (Departures(queue, w, s).visits(customers) for s in (0, 0.4 + 1j))
    for z in (0, 0.5, -0.3 + 0.6j):
        assert lucantoni.level_at_departure_transform(queue, z, w) == near(power_series(levels, z))
    for z in (0, 0.5, 1):
        assert lucantoni.departure_transform(queue, z, 0.4 + 1j, w) == near(power_series(timed, z))


def test_theorem_2_where_it_reads_zero_over_zero():
    z = np.linalg.eigvals(lucantoni.busy_period_transform(PLAIN, z=0.7))
    expected = [power_series(Departures(PLAIN, 0.7).visits(0), point) for point in z]
    assert lucantoni.level_at_departure_transform(PLAIN, z, 0.7) == near(expected)


@pytest.mark.parametrize("customers", [0, 3])
@pytest.mark.parametrize("queue", [Queue(BURSTS, Erlang(2, 0.7)), OVERLOADED])
def test_theorem_3(queue, customers):
    queue = starting(queue, customers)
    oracle = Oracle(queue, 24)
    for s in (0, 0.8):
        found = coefficients(
            lambda z, s=s: lucantoni.delay_transform(queue, z, s).sum(axis=2) @ queue.start_phase
        )
        waits = [oracle.distribution("wait", "arrival", n).transform(s) for n in range(1, 6)]
        assert found[:6] == near([0, *waits])


def test_theorem_3_keeps_the_phase_after_the_arrival():
    D0, D1 = BURSTS.matrices
    U = np.linalg.solve(-D0, D1)
    found = lucantoni.delay_transform(starting(Queue(BURSTS, Erlang(2, 0.7)), 2), 0.5, 0)
    assert found == near(0.5 * U @ np.linalg.inv(np.eye(2) - 0.5 * U))


@pytest.mark.parametrize("law", [[0.2, 0, 0.5, 0.3], [[0.2, 0], [0, 0.9], [0.8, 0.1]]])
def test_any_initial_law_of_the_level(law):
    z, s, w = 0.5 + 0.2j, 0.4, 0.6
    weights = np.reshape(law, (len(law), -1, 1))

    def mixed(chain):
        return sum(r * power_series(chain.visits(i), z) for i, r in enumerate(weights))

    found = lucantoni.departure_transform(OVERLOADED, z, s, w, initial_levels=law)
    assert found == near(mixed(Departures(OVERLOADED, w, s)))
    found = lucantoni.embedded_chain_transform(FERRANDIZ, z, w, initial_levels=law)
    assert found == near(mixed(Departures(FERRANDIZ, w)))
    for transform in (
        partial(lucantoni.level_at_departure_transform, z=z, w=w),
        partial(lucantoni.delay_transform, z=z, s=s),
        lambda queue, **start: lucantoni.mean_departures_transform(queue, s, **start)[:, None],
    ):
        each = sum(r * transform(starting(PLAIN, i)) for i, r in enumerate(weights))
        assert transform(PLAIN, initial_levels=law) == near(each)


def test_any_initial_workload():
    """Poisson arrivals, a fixed workload v and a fixed service: the first waits by quadrature."""
    queue, v, s = Queue(Poisson(1.5), Deterministic(0.4)), 1.1, 0.7

    def next_wait(work, value=lambda wait: np.exp(-s * wait)):
        busy = quad(lambda gap: 1.5 * np.exp(-1.5 * gap) * value(work - gap), 0, work)[0]
        return busy + np.exp(-1.5 * work) * value(0)

    def terms(**start):
        return coefficients(lambda z: lucantoni.delay_transform(queue, z, s, **start)[:, 0, 0])[1:3]

    second = next_wait(v, lambda wait: next_wait(wait + 0.4))
    assert terms(initial_workload=Deterministic(v)) == near([next_wait(v), second])
    assert terms(first_wait=Deterministic(v)) == near([np.exp(-s * v), next_wait(v + 0.4)])


def test_the_work_of_three_customers_is_a_workload():
    found = lucantoni.delay_transform(PLAIN, [0.5, 0.2j], 0.8, initial_workload=Erlang(6, 1.2))
    assert found == near(lucantoni.delay_transform(starting(PLAIN, 3), [0.5, 0.2j], 0.8))


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(2, 4), st.integers(0, 2))
def test_theorem_1_for_any_blocks(seed, m, count, start):
    random, top, z, w = np.random.default_rng(seed), 60, 0.3 - 0.6j, 0.6 + 0.2j
    A, B = (blocks / blocks.sum(axis=(0, 2))[:, None] for blocks in random.random((2, count, m, m)))
    P = sum(np.kron(np.eye(top, k=n - 1), block) for n, block in enumerate(A))
    P[:m] = 0
    P[:m, : count * m] = np.hstack(B)
    visits = np.linalg.inv(np.eye(top * m) - w * P).reshape(top, m, top, m)[start].swapaxes(0, 1)
    found = lucantoni.mg1_type_transform(A, B, z, w, initial_levels=np.eye(3)[start])
    assert found == near(power_series(visits, z))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lucantoni.mg1_type_transform([0.7, 0.7], [1], 0.5, 0.5), "A: .* at most 1"),
        (lambda: lucantoni.mg1_type_transform([1], [np.eye(2)], 0.5, 0.5), "B: .* same size"),
        (lambda: lucantoni.mg1_type_transform(np.eye(2), [1], 0.5, 0.5), "A: .* square"),
        (lambda: lucantoni.delay_transform(PLAIN, 0.5, 1, initial_levels=[0.5]), "sum to 1"),
        (lambda: lucantoni.delay_transform(PLAIN, 0.5, 1, initial_levels=np.eye(3)), "row of 2"),
        (lambda: lucantoni.delay_transform(PLAIN, 0, 1, initial_levels=[1], first_wait=1), "one"),
    ],
)
def test_bad_starts_and_blocks(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_corollary_4_2():
    queue = starting(OVERLOADED, 2)
    value = invert(lambda s: lucantoni.mean_departures_transform(queue, s) @ (0.3, 0.7), 3)
    assert value == near(Oracle(queue, 60)["departures.mean@t=3"], rel=1e-7)


@pytest.mark.parametrize("law", GENERAL_LAWS[:2], ids=lambda law: law.kind)
def test_the_transforms_against_the_solver(law):
    queue = starting(replace(PLAIN, service=law), 2)
    exact, phase, step = bmapq.solve(queue), queue.start_phase, 1e-4

    def fourth(transform):
        return coefficients(lambda w: transform(w).sum(axis=2) @ phase)[4]

    def slope(transform):
        return (transform(-step * 1j) - transform(step * 1j)) / (2j * step)

    empty = fourth(lambda w: lucantoni.level_at_departure_transform(queue, 0, w))
    assert empty == near(exact["customers.pmf:0@departure=4"], rel=1e-6)
    time = fourth(lambda w: slope(lambda s: lucantoni.departure_transform(queue, 1, s, w)))
    assert time == near(exact["time.mean@departure=4"], rel=1e-6)
    wait = fourth(lambda z: slope(lambda s: lucantoni.delay_transform(queue, z, s)))
    assert wait == near(exact["wait.mean@arrival=4"], rel=1e-6)


def test_corollary_4_2_against_the_solver():
    queue = starting(replace(PLAIN, service=GENERAL_LAWS[1]), 2)
    value = invert(lambda s: lucantoni.mean_departures_transform(queue, s) @ (0.3, 0.7), 3)
    assert value == near(bmapq.solve(queue)["departures.mean@t=3"], rel=1e-6)


def test_refusals():
    with pytest.raises(NoAnswerError, match="does not cover a set-up or vacations between"):
        lucantoni.delay_transform(FERRANDIZ, 0.5, 1)
    with pytest.raises(NoAnswerError, match="singular"):
        lucantoni.level_at_departure_transform(PLAIN, 0.5, 1)
    with pytest.raises(NoAnswerError, match="singular"):
        lucantoni.mean_departures_transform(PLAIN, 0)
    with pytest.raises(InputError, match="broadcast"):
        lucantoni.level_at_departure_transform(PLAIN, [0, 0.1], [0, 0.1, 0.2])
