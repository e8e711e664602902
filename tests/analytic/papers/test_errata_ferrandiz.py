"""The entries F and D of docs/reference/errata.md, and the formulas that it confirms."""

import numpy as np

from bmapq.analytic.papers import ferrandiz, lucantoni, map_d_1
from bmapq.model import Deterministic, Mixture, Sum
from tests.analytic.papers.errata import assert_entry, assert_printed
from tests.analytic.papers.examples import (
    BATCHES,
    FERRANDIZ,
    FERRANDIZ_POISSON,
    PLAIN,
    near,
    power_series,
)
from tests.oracle import Oracle

D0, D1, D2 = BATCHES.matrices
D, SLOPE, CURVATURE = D0 + D1 + D2, D1 + 2 * D2, 2 * D2
PI, RATE, E, EYE = BATCHES.stationary, BATCHES.mean_rate, np.ones(2), np.eye(2)
VACATION = Mixture([0.75, 0.25], [Deterministic(0), FERRANDIZ.vacations[0][1].length])
FIRST, LATER = Sum([FERRANDIZ.setup.length, FERRANDIZ.service]), Sum([VACATION, FERRANDIZ.service])
ORACLE, POISSON = Oracle(FERRANDIZ), Oracle(FERRANDIZ_POISSON)


def test_f1_probability_of_a_vacation():
    away = POISSON["server.vacation"] / POISSON["customers_at_departure.tail:0"] / 0.4
    corrected = 1 - VACATION.transform(1e12)
    assert_entry("F1", given=VACATION.transform(0), corrected=corrected, truth=away)


def test_f2_equation_6_10():
    z, y = 0.5, POISSON["customers.pmf:0"]
    xi = z - 1
    first, later = FIRST.transform(-xi), LATER.transform(-xi)
    nu = (z - 1) * (later - first) / (xi * (z - later))
    mu = (z - 1) * first / (z - later)
    truth = mu - power_series(POISSON.joint()[:, 0], z) / y
    assert_entry("F2", given=nu * first, corrected=nu, truth=truth)


def test_f3_equation_6_13():
    mu, y = 1 / (1 - LATER.mean), POISSON["customers.pmf:0"]
    given, corrected = ((LATER.mean - FIRST.mean) / (1 - law.mean) for law in (FIRST, LATER))
    assert_entry("F3", given=given, corrected=corrected, truth=mu - 1 / y)


def mean_by_6_16(*, nu_as_given=False, xi_as_given=False):
    y, d_A, d_D = ORACLE.joint()[0], FIRST.mean, LATER.mean
    v = np.linalg.solve(D - PI, RATE - SLOPE @ E)
    xi = (-1 if xi_as_given else 1) * (PI @ CURVATURE @ E + 2 * PI @ SLOPE @ v)
    mu = 1 / (1 - RATE * d_D)
    mu_slope = 2 * d_A * RATE - 2 * d_A * d_D * RATE**2 + RATE**2 * LATER.moment(2) + d_D * xi
    mu_slope *= mu**2 / 2
    spread = RATE * mu * (LATER.moment(2) - FIRST.moment(2)) / 2
    nu_slope = (mu_slope - RATE * d_A * mu) * (d_D - d_A) + spread
    if nu_as_given:
        nu_slope = mu_slope * (d_D - d_A) - spread
    return mu_slope * y @ E + nu_slope * y @ D0 @ E + y @ (mu * EYE + mu * (d_D - d_A) * D0) @ v


def test_f4_slope_of_nu():
    given = mean_by_6_16(nu_as_given=True)
    assert_entry("F4", given=given, corrected=mean_by_6_16(), truth=ORACLE["customers.mean"])


def test_f4_follows_from_f2():
    """The slope of the text's (6.10) is the text's nu', but for the sign of its second term."""
    z, mu = 1 - np.array([1e-4, 2e-4]), 1 / (1 - LATER.mean)
    first, later = FIRST.transform(1 - z), LATER.transform(1 - z)
    given = first * (later - first) / (z - later)
    mu_slope = FIRST.mean * mu + mu**2 * LATER.moment(2) / 2
    spread = mu * (LATER.moment(2) - FIRST.moment(2)) / 2
    slope = (given[0] - given[1]) / 1e-4
    assert slope == near(mu_slope * (LATER.mean - FIRST.mean) + spread, rel=5e-3)


def test_f5_equation_6_18():
    given = mean_by_6_16(xi_as_given=True)
    assert_entry("F5", given=given, corrected=mean_by_6_16(), truth=ORACLE["customers.mean"])


def test_f6_the_inverse_in_6_2_does_not_always_exist():
    z = np.linalg.eigvals(lucantoni.busy_period_transform(PLAIN)).min()
    A = PLAIN.service.matrix_transform(power_series(BATCHES.matrices, z))
    assert abs(np.linalg.det(z * EYE - A)) < 1e-15
    truth = power_series(Oracle(PLAIN).joint(), z).sum()
    assert ferrandiz.queue_length_transform(PLAIN, z).sum() == near(truth)
    assert_printed("F6", z, truth)


def test_f7_transform_for_poisson_arrivals():
    z, later = 0.5, LATER.transform(0.5)
    given = POISSON["customers.pmf:0"] * (later - z * later) / (later - z)
    corrected = ferrandiz.poisson_queue_length_transform(FERRANDIZ_POISSON, z)
    truth = power_series(POISSON.joint()[:, 0], z)
    assert_entry("F7", given=given, corrected=corrected, truth=truth)


def test_f8_mean_for_poisson_arrivals():
    d_A, d_D = FIRST.mean, LATER.mean
    given = (1 - d_D) * (FIRST.moment(2) + 2 * d_A) + d_A * LATER.moment(2)
    given /= 2 * (1 + d_D - d_A) * (1 - d_D)
    corrected = ferrandiz.poisson_mean_queue_length(FERRANDIZ_POISSON)
    assert_entry("F8", given=given, corrected=corrected, truth=POISSON["customers.mean"])


def test_f9_proposition_5_1():
    levels, w = power_series(ORACLE.joint(), 0.5), 0.5
    before, after = (levels @ (size * D1 + size**2 * D2) @ E / (PI @ -D0 @ E) for size in (1, w))
    corrected = ferrandiz.transform_at_arrivals(FERRANDIZ, w).sum()
    assert before == near(ORACLE["customers_at_arrival.pgf:0.5"])
    assert_entry("F9", given=after, corrected=corrected, truth=before)


def test_equations_8_5_and_8_6_hold():
    joint, A = Oracle(PLAIN).joint(), PLAIN.service.matrix_transform(D)
    by_phase, y, rho = np.arange(len(joint)) @ joint, joint[0], PLAIN.load
    v = np.linalg.solve(D - PI, RATE - SLOPE @ E)
    xi = PI @ CURVATURE @ E + 2 * PI @ SLOPE @ v
    mu_slope = 2 * rho * (1 - rho) + RATE**2 * PLAIN.service.moment(2) + PLAIN.service.mean * xi
    q = mu_slope / (2 * (1 - rho)) + y @ v / (1 - rho)
    left = y @ A @ D - PI @ (q * EYE + SLOPE @ (EYE - A))
    assert left @ np.linalg.inv(D @ (EYE - A) - PI) == near(by_phase)


def moments_of_the_chapter(sign):
    """Sections 1.3 and 1.4 as they stand, but for the sign of w_1 A_2 in w_2."""
    b = [PLAIN.service.moment(k) for k in range(5)]
    A1, A2 = -SLOPE * b[1], (CURVATURE * b[1] ** 2 + SLOPE * b[2]) / 2
    A3 = -(3 * CURVATURE * b[1] * b[2] + SLOPE * b[3]) / 6
    A4 = (4 * CURVATURE * b[1] * b[3] + 3 * CURVATURE * b[2] ** 2 + SLOPE * b[4]) / 24
    rest, first, B1 = np.diag([0, 1]), np.outer(E, [1, 0]), EYE + A1
    inverse, w0, p0 = np.linalg.inv(D @ rest + B1 @ first), PI, Oracle(PLAIN).joint()[0]
    w1 = ((w0 @ B1 - p0) @ rest + w0 @ A2 @ first) @ inverse
    w2 = -2 * ((w0 @ A2 - w1 @ B1) @ rest + (w0 @ A3 + sign * w1 @ A2) @ first) @ inverse
    w3 = (2 * w0 @ A3 - 2 * w1 @ A2 + w2 @ B1) @ rest
    w3 = 3 * (w3 + (2 * w0 @ A4 - 2 * w1 @ A3 + w2 @ A2) @ first) @ inverse
    v1 = ((w0 @ A2 - w1 @ A1) @ E - RATE * b[2] / 2) / PLAIN.load
    v2 = ((-2 * w0 @ A3 + 2 * w1 @ A2 - w2 @ A1) @ E - RATE * (b[3] / 3 + v1 * b[2])) / PLAIN.load
    v3 = (6 * w0 @ A4 - 6 * w1 @ A3 + 3 * w2 @ A2 - w3 @ A1) @ E
    v3 = (v3 - RATE * (b[4] / 4 + v1 * b[3] + 1.5 * v2 * b[2])) / PLAIN.load
    return np.array([w0, w1, w2, w3]), [1, v1, v2, v3]


def test_d1_second_moment_of_the_virtual_wait():
    given, corrected = (moments_of_the_chapter(sign)[0][2].sum() for sign in (1, -1))
    assert_entry("D1", given=given, corrected=corrected, truth=Oracle(PLAIN)["workload.moment:2"])


def test_the_chapters_other_moments_hold():
    virtual, actual = moments_of_the_chapter(-1)
    assert virtual == near(map_d_1.virtual_wait_moments(PLAIN))
    assert actual == near([Oracle(PLAIN).distribution("wait").moment(k) for k in range(4)])
