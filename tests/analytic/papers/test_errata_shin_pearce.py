"""The entries S of the errata. A_(k,n)(s) and the true passages come from the oracle."""

from dataclasses import replace

import numpy as np

from bmapq.analytic.papers import shin_pearce
from bmapq.model import Start
from tests.analytic.papers.errata import assert_entry
from tests.analytic.papers.examples import (
    BATCHES,
    SERVICE,
    SHIN_PEARCE,
    Departures,
    near,
    power_series,
)
from tests.oracle import Oracle

D, d = BATCHES.matrices.sum(axis=0), np.arange(3) @ BATCHES.matrices.sum(axis=2)
PI, RATE, E, EYE = BATCHES.stationary, BATCHES.mean_rate, np.ones(2), np.eye(2)
L, S, LOAD = 2, 0.5, SHIN_PEARCE.load
P = Oracle(SHIN_PEARCE).joint("customers_at_departure")
CHAIN, TIMED = Departures(SHIN_PEARCE), Departures(SHIN_PEARCE, s=S)


def blocks(level, chain=CHAIN):
    """A_(level, n) for n = 0, 1, ..."""
    return np.array([chain.block(level, end) for end in range(max(level - 1, 0), chain.levels)])


def derivative(coefficients, order):
    n = np.arange(len(coefficients))
    return np.tensordot([n**0, n, n * (n - 1)][order], coefficients, 1)


def boundary_terms(sign):
    """The coefficients of the right side of (3.1), with the factor sign * (z - 1)."""
    terms = np.zeros((60, 2))
    terms[1:] += sign * P[0] @ blocks(0)[:59]
    terms -= sign * P[0] @ blocks(0)[:60]
    for i in range(L + 1):
        terms[i:] += P[i] @ (blocks(i)[: 60 - i] - blocks(L + 1)[: 60 - i])
    return terms


def test_s1_mean_arrivals_in_a_service():
    plain = replace(SHIN_PEARCE, vacations={})
    moved = (SERVICE.matrix_transform(D) - EYE) @ np.linalg.solve(PI - D, d)
    truth = derivative(blocks(1, Departures(plain)), 1) @ E
    assert shin_pearce.mean_arrivals(plain, 1) == near(truth)
    given, corrected = RATE + moved, RATE * SERVICE.mean - moved
    assert_entry("S1", given=given[0], corrected=corrected[0], truth=truth[0])


def test_s2_mean_arrivals_in_a_vacation():
    vacation, plain = SHIN_PEARCE.vacation_at(1), replace(SHIN_PEARCE, vacations={})
    W, alpha = vacation.length.matrix_transform(D), shin_pearce.mean_arrivals(plain, 1)
    moved = (W - EYE) @ np.linalg.solve(PI - D, d)
    given, corrected = (
        (EYE + W) / 2 @ alpha + (RATE * vacation.length.mean + sign * moved) / 2 for sign in (1, -1)
    )
    truth = derivative(blocks(1), 1) @ E
    assert_entry("S2", given=given[0], corrected=corrected[0], truth=truth[0])


def test_s3_equation_3_1():
    divisor = np.linalg.inv(0.3 * EYE - power_series(blocks(L + 1), 0.3))
    given, corrected = (power_series(boundary_terms(sign), 0.3) @ divisor @ E for sign in (-1, 1))
    assert_entry("S3", given=given, corrected=corrected, truth=power_series(P, 0.3) @ E)


def test_s4_mean_of_alpha():
    truth = PI @ derivative(blocks(L + 1), 1) @ E
    assert_entry("S4", given=1 - LOAD, corrected=LOAD, truth=truth)


def test_s5_mean_at_departures():
    A, U, p = blocks(L + 1), boundary_terms(1), P.sum(axis=0)
    row = derivative(U, 1) - p @ (EYE - derivative(A, 1))
    row = 2 * row @ np.linalg.inv(EYE - derivative(A, 0) + PI)
    rest = (p @ derivative(A, 2) + derivative(U, 2)) @ E
    given, corrected = ((rest + row @ last) / (2 - 2 * LOAD) for last in (E, derivative(A, 1) @ E))
    assert_entry("S5", given=given, corrected=corrected, truth=np.arange(len(P)) @ P @ E)


def down_to(level, start, first):
    """sum of A_(start, .)(s) G^[., level](s), over the steps that leave at least `first`."""
    return sum(
        TIMED.block(start, end) @ (TIMED.passage(end, level) if end > level else EYE)
        for end in range(first, 32)
    )


def test_s6_order_of_the_factors_in_g():
    stay, down = np.linalg.inv(EYE - down_to(L, L, L)), TIMED.block(L, L - 1)
    truth = TIMED.passage(L, L - 1)
    assert stay @ down == near(truth)
    assert_entry("S6", given=(down @ stay)[0, 1], corrected=(stay @ down)[0, 1], truth=truth[0, 1])


def upward_as_given(level):
    stay = EYE - TIMED.block(level - 1, level - 1)
    if level > 1:
        stay -= TIMED.block(level - 1, level - 2) @ upward_as_given(level - 1)
    return np.linalg.solve(stay, down_to(level, level - 1, level))


def test_s7_upward_passage():
    assert upward_as_given(1) == near(TIMED.passage(0, 1))
    corrected = shin_pearce.passage_transform(SHIN_PEARCE, 1, 2, s=S)
    given, truth = upward_as_given(2), TIMED.passage(1, 2)
    assert_entry("S7", given=given[0] @ E, corrected=corrected[0] @ E, truth=truth[0] @ E)


def test_s8_recurrence():
    given, corrected = (
        TIMED.block(2, 1) @ upward + down_to(2, 2, 2)
        for upward in (upward_as_given(2), TIMED.passage(1, 2))
    )
    truth = TIMED.passage(2, 2)
    assert_entry("S8", given=given[0] @ E, corrected=corrected[0] @ E, truth=truth[0] @ E)


def test_s9_renewal_vectors():
    returns = np.linalg.inv(EYE - TIMED.passage(2, 2))
    given = TIMED.passage(0, 1) @ TIMED.passage(1, 2) @ returns
    corrected = shin_pearce.renewal_vectors(replace(SHIN_PEARCE, start=Start(0, (1, 0))), 3, S)[2]
    assert corrected == near(TIMED.passage(0, 2)[0] @ returns)
    truth = TIMED.visits(0)[2, 0]
    assert_entry("S9", given=given[0] @ E, corrected=corrected @ E, truth=truth @ E)
