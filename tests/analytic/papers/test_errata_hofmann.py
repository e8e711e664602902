"""The entries H and L of the errata, and the formulas of Hofmann that they confirm."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from bmapq.analytic.papers import hofmann, lucantoni, map_d_1
from bmapq.analytic.papers.hofmann.conditions import judge
from bmapq.model import BMAP, Exponential, Poisson, Queue
from tests.analytic.papers.errata import assert_entry, assert_printed
from tests.analytic.papers.examples import (
    BURSTS,
    PLAIN,
    SERVICE,
    Departures,
    near,
    power_series,
)
from tests.oracle import Oracle
from tests.oracle.markov import time_spent

E, EYE = np.ones(2), np.eye(2)


def test_h1_chapman_kolmogorov():
    Q = np.array([[-1, 1], [0, -3]])
    P = expm(Q)
    given, corrected = (P[0, 0] * P[0, 1] + P[0, 1] * P[level, level] for level in (0, 1))
    assert_entry("H1", given=given, corrected=corrected, truth=expm(2 * Q)[0, 1])


def test_h2_series_in_the_moments():
    queue = Queue(Poisson(2), Exponential(1))
    given = sum(queue.service.moment(j) / math.factorial(j) * (-2) ** j for j in range(11))
    truth = Departures(queue).block(1, 0).item()
    assert_entry("H2", given=given, corrected=map_d_1.omega(queue, 1).item(), truth=truth)


def alternating(even, odd, capacity):
    levels = {level: odd if level % 2 else even for level in range(1, capacity + 1)}
    return Queue(even, Exponential(1), arrival_levels=levels, buffer=capacity)


def load_at_high_levels(even, odd):
    """Arrivals per service time, from the chain of the phase and the parity of the level."""
    flip, Q, rates = np.array([[0, 1], [1, 0]]), np.kron([[-1.0, 1], [1, -1]], EYE), []
    for parity, process in enumerate((even, odd)):
        for size, matrix in enumerate(process.matrices):
            Q[2 * parity : 2 * parity + 2] += np.kron((flip if size % 2 else EYE)[parity], matrix)
        rates += list(np.arange(len(process.matrices)) @ process.matrices.sum(axis=2))
    Q[:, 0] = 1
    return np.linalg.inv(Q)[0] @ rates


def assert_unstable(label, bound, even, odd):
    """The text's bound is below 1, yet the queue fills the upper half of any buffer."""
    load = load_at_high_levels(even, odd)
    assert bound < 1 < load
    assert_printed(label, bound, load)
    assert judge([even, odd] * 20, Exponential(1)).stable is None
    for capacity in (300, 600):
        oracle = Oracle(alternating(even, odd, capacity), capacity)
        assert oracle[f"customers.cdf:{capacity // 2}"] < 0.01


def test_h3_corollary_8_21():
    even = BMAP([[[-1, 0], [4, -4]], [[0, 1], [0, 0]]])
    odd = BMAP([[[-1, 1], [0, -4]], [[0, 0], [4, 0]]])
    assert even.mean_rate == near(odd.mean_rate)
    assert_unstable("H3", even.mean_rate, even, odd)


def triples_in_turn():
    switching, none = np.array([[-0.01, 0.01], [0.01, -0.01]]), np.zeros((2, 2))
    return (
        BMAP([switching - triples, none, none, triples])
        for triples in (np.diag([1.5, 0]), np.diag([0, 1.5]))
    )


def test_h4_theorem_8_20():
    even, odd = triples_in_turn()
    queue = alternating(even, odd, 40)
    means = [even.stationary @ hofmann.mean_arrivals(queue, level) for level in (1, 2)]
    assert_unstable("H4", max(means), even, odd)


def test_h5_theorem_8_19():
    """Conditions (a) and (c) hold for any zeta_k = c k e; (b) is the drift of a step under pi."""
    even, odd = triples_in_turn()
    chain = Departures(alternating(even, odd, 150), cut=150)
    zeta = 12 * np.repeat(np.arange(chain.levels), 2)
    falls = [12 * k - even.stationary @ chain.steps[chain.rows(k)] @ zeta for k in (10, 11)]
    assert min(falls) >= 1
    assert_printed("H5", min(falls), load_at_high_levels(even, odd))


def test_theorems_6_6_and_8_22_hold():
    slower = BMAP([BURSTS.matrices[0] + BURSTS.matrices[1] / 2, BURSTS.matrices[1] / 2])
    queue = Queue(BURSTS, SERVICE, arrival_levels={3: slower})
    x, (D0, D1) = Oracle(queue, 40).joint("customers_at_departure"), BURSTS.matrices
    a = [hofmann.mean_arrivals(queue, level) for level in range(1, len(x))]
    b = np.linalg.solve(-D0, D1 @ (E + a[0])) - 1
    assert 1 - x[0] @ b - np.sum(x[1:] * a) == near(x[0] @ E)
    A, pi = SERVICE.matrix_transform(D0 + D1), BURSTS.stationary
    phases = (pi - x[0] @ np.linalg.solve(D0, (D0 + D1) @ A)) @ np.linalg.inv(EYE - A + pi)
    assert phases == near(x.sum(axis=0))


def test_theorem_10_4_holds():
    oracle, N = Oracle(replace(PLAIN, buffer=4)), 4
    x, D, A = (
        oracle.joint("customers_at_departure"),
        PLAIN.arrivals.matrices,
        map_d_1.omega(PLAIN, N),
    )
    R = np.linalg.inv(sum(np.kron(np.eye(N, k=k), D[k]) for k in range(3)))
    R, D = R.reshape(N, 2, N, 2).swapaxes(1, 2), np.pad(D, ((0, N), (0, 0), (0, 0)))
    idle = x[0] @ np.linalg.inv(-D[0])
    y = [idle]
    for k in range(1, N):
        spent = [sum(A[n] @ R[n + i, k] for n in range(k - i + 1)) - R[i, k] for i in range(k + 1)]
        y.append(sum((x[i] + idle @ D[i]) @ spent[i] for i in range(1, k + 1)))
    y = np.array(y) / (SERVICE.mean + idle @ E)
    assert [*y, PLAIN.arrivals.stationary - y.sum(axis=0)] == near(oracle.joint())


def test_l1_equations_7_and_10():
    queue = Queue(Poisson(1), SERVICE)
    truth, h = Departures(queue).block(1, 0).item(), SERVICE.transform(1)
    assert_entry("L1", given=1 / h, corrected=h, truth=truth)


def test_l2_k_in_theorem_1():
    chain, w = Departures(PLAIN), 0.5
    G = lucantoni.busy_period_transform(PLAIN, z=w)
    given = sum(chain.block(0, n) @ np.linalg.matrix_power(G, n) for n in range(chain.levels))
    truth = Departures(PLAIN, w).passage(0, 0)
    assert_entry("L2", given=given[0] @ E, corrected=w * given[0] @ E, truth=truth[0] @ E)


def test_l3_theorem_3():
    queue, z, s, (D0, D1) = Queue(BURSTS, SERVICE), 0.3, 1.0, BURSTS.matrices
    U, G = np.linalg.solve(-D0, D1), lucantoni.busy_period_transform(queue, z=z)
    emptied, shifted = U @ G @ np.linalg.inv(D0 + D1 @ G), np.linalg.inv(s * EYE + D0)
    last = np.linalg.inv(EYE + z * SERVICE.transform(s) * shifted @ D1)
    given, corrected = (
        z * (U - s * emptied @ factor) @ last for factor in (D1 @ shifted @ U, shifted @ D1)
    )
    assert corrected == near(lucantoni.delay_transform(queue, z, s))
    oracle = Oracle(replace(queue, start=replace(queue.start, phase=(1, 0))), 20)
    truth = sum(z**n * oracle.distribution("wait", "arrival", n).transform(s) for n in range(1, 17))
    assert_entry("L3", given=given[0] @ E, corrected=corrected[0] @ E, truth=truth)


def test_l4_corollary_4_1():
    s, w = 1.0, 0.5
    corrected = lucantoni.departure_transform(PLAIN, 1, s, w)
    A = SERVICE.matrix_transform(power_series(PLAIN.arrivals.matrices, 1) - s * EYE)
    given = corrected @ (EYE - w * A) @ np.linalg.inv(0.5 * EYE - w * A)
    truth = Departures(PLAIN, w, s).visits(0).sum(axis=0)
    assert_entry("L4", given=given[0] @ E, corrected=corrected[0] @ E, truth=truth[0] @ E)


def test_l5_corollary_4_2():
    queue, s = replace(PLAIN, start=replace(PLAIN.start, phase=(1, 0))), 0.25
    chain = Oracle(queue, 70).chain
    spent = time_spent(chain.generator - s * sparse.eye_array(chain.size))(chain.start)
    truth = spent @ chain.rates(chain.departed).sum(axis=1) / s
    given = lucantoni.departure_transform(queue, 1, s, 1)[0] @ E
    corrected = lucantoni.mean_departures_transform(queue, s)[0]
    assert_entry("L5", given=given, corrected=corrected, truth=truth)


def test_l6_corollary_3_1():
    queue, z, s = Queue(Poisson(1), SERVICE), 0.3, 0.5
    G, h = lucantoni.busy_period_transform(queue, z=z).item(), SERVICE.transform(s)
    stray = 1 / ((G - 1) * (s - 1))
    given, corrected = (
        z * ((1 - G) * (1 - s) - s * G * factor) / ((1 - G) * (1 - s - z * h))
        for factor in (stray, 1)
    )
    oracle = Oracle(queue, 20)
    truth = sum(z**n * oracle.distribution("wait", "arrival", n).transform(s) for n in range(1, 17))
    assert_entry("L6", given=given, corrected=corrected, truth=truth)
