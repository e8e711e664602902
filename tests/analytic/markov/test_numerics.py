"""The methods that know no queue, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from bmapq.analytic.markov.numerics import repeating
from bmapq.analytic.markov.numerics.course import Timeline
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.exponential import Generator
from bmapq.analytic.markov.numerics.levels import solve_levels
from bmapq.model.markov import stationary_vector

SEEDS = st.integers(0, 10**6)


def entries_of(matrix):
    rows, columns = np.nonzero(matrix)
    return Entries(rows, columns, matrix[rows, columns])


def generator_of(rates, exits, conserves=False):
    np.fill_diagonal(rates, 0)
    outflows = np.array([rates.sum(axis=1) + exits, 0 * exits])
    dense = rates - np.diag(outflows[0])
    return Generator(entries_of(rates), Entries.none(), outflows, conserves), dense


@given(SEEDS, st.integers(1, 70), st.sampled_from([0.03, 1.0]))
def test_occupation_times(seed, order, density):
    random = np.random.default_rng(seed)
    rates = random.random((order, order)) * (random.random((order, order)) < density)
    exits = random.random(order) + 0.01
    expected = np.linalg.inv(np.diag(rates.sum(axis=1) + exits) - rates)
    assert repeating.times_in(rates, exits) == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_occupation_times_keep_their_digits_when_exits_are_rare():
    exits = 1e-30 * np.eye(60)[7]
    times = repeating.times_in(np.random.default_rng(0).random((60, 60)), exits)
    assert times @ exits == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("widths", [[1, 3, 2, 5, 1], [230, 30, 60]])
def test_levels_of_any_widths(widths):
    level = np.repeat(range(len(widths)), widths)
    rise = level - level[:, None]
    rates = np.random.default_rng(1).random(rise.shape) * (rise >= -1) * (rise <= 2)
    found, _ = solve_levels(entries_of(rates), widths, 2)
    assert found == pytest.approx(stationary_vector(rates), rel=1e-11)


def test_newton_and_cyclic_reduction_find_the_same_g():
    random = np.random.default_rng(2)
    down, blocks = 9 * random.random((4, 4)), random.random((4, 4, 4))
    expected = repeating.repeating_times(down, np.hstack(list(blocks))) @ down
    assert repeating._newton(down, blocks) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("s", [0.0, 0.3 + 2j])
def test_the_resolvent_of_large_classes_in_a_row(s):
    random = np.random.default_rng(3)
    group = random.integers(6, size=600)
    rates = (
        random.random((600, 600)) * (random.random((600, 600)) < 0.08) * (group <= group[:, None])
    )
    generator, dense = generator_of(rates, 1.0 * (group == 0))
    resolvent, vector = generator.resolvents.at(s), random.random(600) + 0 * s
    assert 32 < generator.resolvents.largest_class < 200
    inverse = np.linalg.inv(s * np.eye(600) - dense)
    assert resolvent.left(vector) == pytest.approx(vector @ inverse, rel=1e-10)
    assert resolvent.right(vector) == pytest.approx(inverse @ vector, rel=1e-10)


@given(SEEDS, st.sampled_from([1e-9, 1.0, 1e3]), st.booleans())
def test_the_exponential_with_rates_of_every_size(seed, time, conserves):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-5, 3, (40, 40)) * (random.random((40, 40)) < 0.08)
    generator, dense = generator_of(rates, np.full(40, 0.0 if conserves else 1e-3), conserves)
    bordered = np.block([[dense, np.eye(40)], [np.zeros((40, 80))]])
    expected = expm(bordered * time)[0]
    vector, integral, error = generator.advance(np.eye(40)[0], time, 1.0, lambda _: None)
    assert np.abs(vector - expected[:40]).sum() < 1e-8 and error < 1e-8
    assert np.abs(integral - expected[40:]).sum() < 1e-8 * time


@given(st.integers(0, 10**6), st.integers(0, 2))
def test_an_instant_of_change_belongs_to_the_new_stretch(cycle, row):
    timeline = Timeline(np.array([0, 0.1, 0.2]), np.arange(3.0), np.zeros(3, int), 0.3)
    time = timeline.times[row] + cycle * 0.3
    assert timeline.index(time) == 3 * cycle + row
    assert timeline.index(np.nextafter(time, np.inf)) == 3 * cycle + row
    assert sum(
        last - first for first, last, *_ in timeline.stretches(time, time + 1)
    ) == pytest.approx(1)
