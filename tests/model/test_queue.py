"""Arrival processes, the queue's rules and metric names."""

import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bmapq as b
from bmapq.model import Metric
from bmapq.model.markov import stationary_vector

MMPP = b.MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4])
SERVICE = b.Exponential(0.5)


@pytest.mark.parametrize(
    ("arrivals", "rate"),
    [
        (MMPP, 2.8 / 3),
        (b.IPP(1.25, 0.1, 0.9, sources=8), 1.0),
        (b.Renewal(b.Erlang(3, 0.5)), 2.0),
        (b.Renewal(b.Hyperexponential([0.5, 0.5], [1, 3])), 0.5),
        (b.Superposition([MMPP, b.IPP(4, 1, 3), b.Poisson(0.5)]), 2.8 / 3 + 1.5),
        (b.Batched(b.Batched(MMPP, [0.5, 0.5]), [0.5, 0, 0.5]), 2.8),
        (b.Scaled(MMPP, 7), 7.0),
    ],
)
def test_rates_and_balance(arrivals, rate):
    assert arrivals.mean_rate == pytest.approx(rate, rel=1e-13)
    assert arrivals.matrices.sum(axis=(0, 2)) == pytest.approx(0, abs=1e-13)
    assert pickle.loads(pickle.dumps(arrivals)) == arrivals


def test_a_rounded_matrix_is_repaired_with_a_warning():
    with pytest.warns(b.BmapqWarning, match="row 2 sums to 0.0003"):
        arrivals = b.BMAP([[[-1, 0.5], [0.3333, -0.333]], [[0.5, 0], [0, 0]]])
    assert arrivals.D[0][1][1] == -0.3333


def test_a_wrong_matrix_names_its_row_and_residual():
    with pytest.raises(b.InputError, match=r"generator: row 2 sums to 0\.1,"):
        b.MMPP([[-0.2, 0.2], [0.2, -0.1]], [1, 2])


def test_stationary_vector_with_transient_states_and_with_two_classes():
    assert stationary_vector([[-1, 1, 0], [0, -1, 1], [0, 3, -3]]) == pytest.approx([0, 0.75, 0.25])
    assert stationary_vector([[0, 0, 0], [1, -2, 1], [0, 0, 0]]) is None


def test_rows_hold_from_their_level_to_the_next():
    slow, fast = b.Exponential(2), b.Exponential(0.1)
    queue = b.Queue(MMPP, SERVICE, service_levels={5: fast, 2: slow})
    assert [queue.service_at(n) for n in (1, 2, 4, 5, 99)] == [SERVICE, slow, slow, fast, fast]


def test_load_counts_the_vacations_and_instability_names_it():
    queue = b.Queue(b.Poisson(1.5), SERVICE, vacations={3: b.Vacation(0.5, b.Deterministic(1))})
    with pytest.raises(b.UnstableError, match=r"load is 1\.5,"):
        queue.require_steady_state()


def test_a_threshold_that_no_batch_can_reach_is_refused():
    pairs = b.Batched(b.Poisson(1), [0, 1])
    queue = b.Queue(pairs, SERVICE, idle=b.Idle(threshold=3), buffer=b.Buffer(3, "complete"))
    with pytest.raises(b.NoAnswerError, match="at level 2"):
        queue.require_steady_state()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda: {"arrival_levels": {3: b.Poisson(1)}}, "same number"),
        (lambda: {"buffer": 2, "idle": b.Idle(threshold=3)}, "idle.threshold: is 3"),
        (lambda: {"idle": b.Idle("multiple-vacation")}, "Did you mean 'multiple-vacations'"),
        (lambda: {"idle": b.Idle("single-vacation")}, "vacation: is needed"),
        (lambda: {"service_levels": [(2, SERVICE), (2, SERVICE)]}, "two rows"),
        (lambda: {"start": b.Start(phase=[1.0])}, "transient.phase: has 1 entries"),
    ],
)
def test_parts_that_do_not_fit_are_named(parts, message):
    with pytest.raises(b.InputError, match=message):
        b.Queue(MMPP, SERVICE, **parts())


@given(st.floats(0, 1e12), st.floats(0, 1e12))
def test_a_name_survives_being_written_out(argument, time):
    metric = Metric("workload", "tail", argument, "t", time)
    assert Metric.parse(str(metric)) == metric


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("wiat.mean", "Did you mean 'wait'"),
        ("wait.quantil:0.5", "Did you mean 'quantile'"),
        ("wait", "add a statistic"),
        ("wait.pmf:1", "no pmf"),
        ("wait.quantile:99", "between 0 and 1"),
        ("throughput.mean", "takes no statistic"),
        ("wait.mean@t=1", "wait goes with no @ or @t=8..16 or @arrival="),
        ("customers.mean@departure=0", "whole number from 1"),
        ("customers.cdf:nan", "finite number"),
    ],
)
def test_a_bad_name_says_how_to_mend_it(name, message):
    with pytest.raises(b.InputError, match=message):
        Metric.parse(name)
