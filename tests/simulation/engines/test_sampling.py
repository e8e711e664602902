import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bmapq import model
from bmapq.simulation.analysis.support import law_range
from bmapq.simulation.engines import variates
from bmapq.simulation.engines.sampling import UNIT_UNIFORM, generator_states, sampler

LAWS = [
    model.Exponential(2.0),
    model.Erlang(3, 2.0),
    model.Erlang(1024, 2.0),
    model.Gamma(0.3, 2.0),
    model.Gamma(2.5, 2.0),
    model.Weibull(0.7, 2.0),
    model.Pareto(2.5, 2.0),
    model.Lognormal(2.0, 3.0),
    model.Uniform(1.0, 4.0),
    model.Hyperexponential([0.9, 0.0, 0.1], [1.0, 5.0, 11.0]),
    model.PhaseType([0.3, 0.7], [[-3, 2], [0.5, -1]]),
    model.Empirical([0.0, 1.0, 1.0, 7.0]),
    model.Mixture([0.2, 0.8], [model.Deterministic(0.0), model.Uniform(1.0, 3.0)]),
    model.Sum([model.Deterministic(1.0), model.Exponential(1.0)]),
    model.RandomSum(model.Erlang(2, 1.0), counts=[0.3, 0.2, 0.5], repeat=0.4),
    model.as_law(stats.triang(0.3, loc=1, scale=2)),
    model.as_law(stats.poisson(2.0)),
]


def draw(law, count):
    return sampler(law).draw(generator_states(np.random.SeedSequence(1), 1)[0], count)


def test_generator_is_numpys_sfc64():
    bits = np.random.SFC64(7)
    state = bits.state["state"]["state"].copy()
    drawn = np.r_[UNIT_UNIFORM.draw(state, 600), UNIT_UNIFORM.draw(state, 400)]
    assert np.array_equal(drawn, np.random.Generator(bits).random(1000))


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.kind)
def test_draws_have_the_laws_transform_and_range(law):
    draws = draw(law, 400_000)
    for s in (0.1, 1.0, 2.0):
        values = np.exp(-s * draws)
        assert abs(values.mean() - law.transform(s)) < 4.5 * stats.sem(values)
    low, high = law_range(law)
    assert low <= draws.min() and draws.max() <= high


def test_normal_draws_fit_in_the_body_and_beyond_the_ziggurat():
    draws = np.empty(4_000_000)
    variates.fill_normal(generator_states(np.random.SeedSequence(2), 1)[0], draws, 0.0, 1.0)
    edges = np.r_[-np.inf, -4.2, -3.9, np.linspace(-variates.BASE, variates.BASE, 200), 3.9, 4.2]
    edges = np.r_[edges, np.inf]
    expected = len(draws) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-4


def test_logarithms_are_right_to_the_last_places():
    near = np.arange(-500, 500) * 2.0**-53
    values = np.r_[np.geomspace(1e-300, 1, 20_001), 1 + near, np.sqrt(0.5) + near, 0.5 + near]
    expected = -3 * np.log(values)
    variates.take_logarithms(values, -3.0)
    np.testing.assert_allclose(values, expected, rtol=1e-15, atol=0)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=30))
def test_alias_table_holds_the_probabilities(weights):
    weights, rows = np.array(weights), np.arange(len(weights))
    table = variates.alias_table(weights, rows)
    kept = np.clip(table["keep"] - rows, 0, 1)
    shares = kept + np.bincount(table["outcome"][:, 1], 1 - kept, len(rows))
    assert shares / len(rows) == pytest.approx(weights / weights.sum(), abs=1e-13)


def test_law_too_dear_to_draw_is_refused():
    nested = model.RandomSum(model.RandomSum(model.Exponential(1.0), repeat=0.9999), repeat=0.9999)
    with pytest.raises(model.NoAnswerError, match="random numbers"):
        sampler(nested)
