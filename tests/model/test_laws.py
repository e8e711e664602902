"""Every law against quadrature of scipy's densities, and its two routes against each other."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

import bmapq as b
from bmapq.model import as_law
from bmapq.model.flow import DenseFlow

CYCLIC = b.PhaseType([0.3, 0.7, 0], [[-3, 1, 1], [0.5, -2, 1], [2, 0, -4]])
WITH_DENSITY = {
    "exponential": (b.Exponential(0.7), stats.expon(scale=0.7)),
    "erlang": (b.Erlang(1024, 0.8), stats.gamma(1024, scale=0.8 / 1024)),
    "gamma": (b.Gamma(0.3, 1.2), stats.gamma(0.3, scale=4)),
    "uniform": (b.Uniform(0.1, 0.4), stats.uniform(0.1, 0.3)),
    "weibull": (b.Weibull(0.6, 1), stats.weibull_min(0.6, scale=1 / math.gamma(1 + 1 / 0.6))),
    "pareto": (b.Pareto(2.5, 1), stats.pareto(2.5, scale=0.6)),
    "lognormal": (b.Lognormal(1, 50), stats.lognorm(math.sqrt(math.log(51)), scale=51**-0.5)),
    "narrow": (b.Lognormal(1, 1e-6), stats.lognorm(math.log1p(1e-6) ** 0.5, scale=1.000001**-0.5)),
    **{
        f"scipy-{frozen.dist.name}": (as_law(frozen), frozen)
        for frozen in (stats.triang(0.3), stats.beta(0.5, 0.5), stats.lomax(3.2), stats.fisk(2.7))
    },
}
LAWS = {name: law for name, (law, _) in WITH_DENSITY.items()} | {
    "deterministic": b.Deterministic(0.8),
    "hyperexponential": b.Hyperexponential([0.8, 0.2], [0.6, 2.6]),
    "phase-type": CYCLIC,
    "empirical": b.Empirical([0, 0.25, 0.25, 1.3, 4]),
    "mixture": b.Mixture([0.4, 0.6], [b.Deterministic(1), b.Lognormal(0.5, 2)]),
    "sum": b.Sum([b.Uniform(0, 1), b.Pareto(3.5, 0.4)]),
    "random-sum": b.RandomSum(b.Gamma(1.5, 0.2), [0.2, 0.3, 0.5], repeat=0.6),
    "scipy-discrete": as_law(stats.poisson(1.5)),
}
every_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


@pytest.mark.parametrize("name", WITH_DENSITY)
def test_weights_match_quadrature_over_quantiles(name):
    law, frozen = WITH_DENSITY[name]
    s, counts = 0.7 + 5j, np.arange(6)

    direct = integrate.tanhsinh(
        lambda u, j: np.exp(-(s + 2) * frozen.ppf(u.real)) * (2 * frozen.ppf(u.real)) ** j,
        np.array([[0.0], [0.3]]),
        np.array([[0.3], [1 - 1e-15]]),
        args=(counts,),
        atol=1e-12,
    ).integral.sum(axis=0) / special.factorial(counts)
    assert law.poisson_weights(2, 6, s) == pytest.approx(direct, abs=1e-9)


@pytest.mark.parametrize("name", WITH_DENSITY)
def test_moments_match_scipy(name):
    law, frozen = WITH_DENSITY[name]
    assert law.mean == pytest.approx(frozen.mean(), rel=1e-12)
    assert law.scv == pytest.approx(frozen.var() / frozen.mean() ** 2, rel=1e-8)


@every_law
@pytest.mark.parametrize("speed", [1e-3, 1, 1e7])
def test_matrix_transform_matches_the_scalar_one_on_eigenvalues(law, speed):
    generator = speed * np.array([[-1.0, 1.0], [3.0, -3.0]])
    limit = np.array([[0.75, 0.25], [0.75, 0.25]])
    expected = limit + law.transform(4 * speed) * (np.eye(2) - limit)
    assert law.matrix_transform(generator) == pytest.approx(expected, rel=1e-11, abs=1e-15)
    by_products = law._expect_by_products(DenseFlow(generator))
    assert by_products == pytest.approx(expected, rel=1e-8, abs=1e-15)


@every_law
def test_matrix_transform_takes_stacks_of_complex_matrices(law):
    s = np.array([0.5 + 40j, 2 - 1j])
    result = law.matrix_transform(-s[:, None, None] * np.eye(2))
    assert result[:, 1, 1] == pytest.approx(law.transform(s), abs=1e-12)


@every_law
def test_a_nilpotent_block_gives_the_moments_of_heavy_tails_too(law):
    generator = np.kron(np.eye(3), [[-1.0, 1.0], [3.0, -3.0]]) + np.kron(np.eye(3, k=1), np.eye(2))
    sums = law.matrix_transform(generator, degree=2)[0].reshape(3, 2).sum(axis=1)
    assert sums == pytest.approx([1, law.mean, law.moment(2) / 2], rel=1e-11)


@every_law
def test_the_complement_keeps_its_digits_near_zero(law):
    s = np.array([1e-13 + 2e-13j, 0.01 + 0.02j, 3 - 1j])
    complement = law.complement(s)
    assert complement[0] == pytest.approx(s[0] * law.mean, rel=1e-9, abs=0)
    assert complement == pytest.approx(1 - law.transform(s), abs=1e-13)


def test_a_measured_transform_is_right_at_every_frequency():
    s = np.concatenate([0.3 + 1j * np.geomspace(0.1, 1e9, 60), [5j, 1e4]])
    assert b.Weibull(1, 2).transform(s) == pytest.approx(1 / (1 + 2 * s), abs=1e-14)
    weights = b.Weibull(1, 2).poisson_weights(3, 20, s)
    assert weights == pytest.approx(b.Exponential(2).poisson_weights(3, 20, s), abs=1e-13)
    uniform = (np.exp(-s) - np.exp(-2 * s)) / s
    assert b.Uniform(1, 2).transform(s) == pytest.approx(uniform, abs=1e-14)


def test_phase_type_transform_is_the_resolvent():
    alpha, generator = np.array(CYCLIC.alpha), np.array(CYCLIC.T)
    expected = alpha @ linalg.solve(1.5 * np.eye(3) - generator, -generator.sum(axis=1))
    assert CYCLIC.transform(1.5) == pytest.approx(expected, rel=1e-13)


def test_a_geometric_sum_of_exponentials_is_exponential():
    law, same = b.RandomSum(b.Exponential(0.25), repeat=0.75), b.Exponential(1.0)
    assert law.moment(3) == pytest.approx(6)
    assert law.poisson_weights(3, 40) == pytest.approx(same.poisson_weights(3, 40), rel=1e-12)


def test_far_weights_keep_their_relative_accuracy():
    weights = b.Weibull(1, 1).poisson_weights(0.5, 400)
    assert weights == pytest.approx(2 / 3 * 3.0 ** -np.arange(400), rel=1e-10, abs=0)


@pytest.mark.parametrize("law", [b.Pareto(2.5, 1), as_law(stats.lomax(3)), LAWS["scipy-fisk"]])
def test_an_infinite_moment_is_inf(law):
    assert law.moment(2) < math.inf == law.moment(3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Exponential(-1), "mean: must be finite and not negative"),
        (lambda: b.Exponential("1"), "mean: must be a number"),
        (lambda: b.Erlang(2.5, 1), "phases: must be a whole number"),
        (lambda: b.Pareto(1, 1), "shape: must exceed 1"),
        (lambda: b.Uniform(2, 1), "high: must exceed low"),
        (lambda: b.Hyperexponential([0.5, 0.4], [1, 2]), "probabilities: must sum to 1"),
        (lambda: b.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: b.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 1 sums to 1"),
        (lambda: b.Empirical([]), "samples: must be a list"),
        (lambda: as_law(stats.norm(5), "service"), "service: must be non-negative"),
        (lambda: as_law(stats.gamma), "must be frozen"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(b.InputError, match=message):
        build()
