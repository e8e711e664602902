"""Pools, patience and schedules as descriptions: what is stable, and what is refused."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bmapq as b


def pool(rate=3, **parts):
    return b.Queue(b.Poisson(rate), b.Exponential(1), **({"servers": 4} | parts))


def test_the_load_is_per_server_and_over_the_whole_period():
    assert pool().load == 0.75
    rush_hour = b.Schedule([(1, 3), (2, 0.5)], period=4)  # 1, 3, 0.5 and 0.5
    assert pool(schedule=rush_hour).load == 0.75 * 1.25
    pool(schedule=rush_hour).require_steady_state()
    with pytest.raises(b.UnstableError):
        pool(3.2, schedule=rush_hour).require_steady_state()


def test_patience_makes_any_load_stable():
    with pytest.raises(b.UnstableError):
        pool(400).require_steady_state()
    pool(400, patience=b.Exponential(5)).require_steady_state()


def test_a_schedule_without_a_period_leaves_its_last_values():
    changes = [b.Change(5, factor=9, minimum=2), b.Change(7, factor=0.5)]
    later = pool(schedule=b.Schedule(changes), start=b.Start(steady=True)).in_the_long_run()
    assert (later.arrivals.mean_rate, later.servers.minimum, later.schedule) == (1.5, 2, None)
    with pytest.raises(b.NoAnswerError, match="factor of 0 for ever"):
        pool(schedule=b.Schedule([(5, 0)])).require_steady_state()


def test_a_change_keeps_what_it_does_not_name():
    changes = [b.Change(8, factor=5), b.Change(2, minimum=4), b.Change(0, factor=2)]
    timetable = pool(servers=b.Servers(4, 1), schedule=b.Schedule(changes)).timetable
    rows = zip(timetable.times, timetable.factors, timetable.minimums, strict=True)
    assert list(rows) == [(0, 2, 1), (2, 2, 4), (8, 5, 4)]


@given(step=st.floats(0.05, 12), peak=st.floats(0, 10))
def test_stairs_carry_the_traffic_of_the_curve(step, peak):
    def offered(schedule, end):
        timetable = pool(schedule=schedule).timetable
        edges = np.append(timetable.times, end)
        return edges[1:], np.cumsum(timetable.factors * np.diff(edges))

    times, total = offered(b.Schedule.sine(10, 0.8, step=step, peak_at=peak), 10)
    angle = 2 * math.pi / 10
    wave = (np.sin(angle * (times - peak)) + math.sin(angle * peak)) / angle
    assert total == pytest.approx(times + 0.8 * wave)
    assert offered(b.Schedule.ramp(2, 6, 3, step=step), 7)[1][-1] == pytest.approx(2 + 8 + 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.Servers(2, minimum=3), "minimum: is 3, but there are only 2 servers"),
        (lambda: b.Servers(100_001), "count: .* 100,000"),
        (lambda: b.Servers(2, setups="canel"), "Did you mean 'cancel'"),
        (lambda: pool(buffer=3), "buffer.capacity: is 3, below the 4 servers"),
        (lambda: pool(start=b.Start(servers=5)), "transient.servers: is 5"),
        (lambda: pool(schedule=b.Schedule([b.Change(1, minimum=5)])), r"changes\[0\].minimum"),
        (lambda: b.Start(customers=3, steady=True), "customers: has no effect"),
        (lambda: b.Schedule([(1, 2), (1, 3)]), "two are at time 1"),
        (lambda: b.Schedule([(10, 2)], period=10), "the period ends at 10"),
        (lambda: b.Schedule([3]), "must hold Change"),
        (lambda: b.Schedule.sine(1e9, 0.5, step=1), "step: gives more than the limit"),
        (lambda: b.Change(1), "changes nothing"),
        (lambda: b.Cost(loss="1/h"), "loss: must be a number"),
        (lambda: b.Batched(b.Poisson(1), stats.poisson(2)), "from 1 on"),
        (lambda: b.Batched(b.Poisson(1), stats.zipf(3.5)), "too much weight past the limit"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(make, message):
    with pytest.raises(b.InputError, match=message):
        make()


def test_unbounded_batches_are_cut_and_the_error_is_stated():
    with pytest.warns(b.BmapqWarning, match=r"cut at \d+; larger ones have probability"):
        arrivals = b.Batched(b.Poisson(0.1), stats.geom(0.25))
    assert arrivals.omitted == pytest.approx(0.75 ** len(arrivals.sizes))
    # M^X/M/1: the mean level is rho (1 + E X^2 / E X) / (2 (1 - rho)).
    level = b.solve(b.Queue(arrivals, b.Exponential(1)))["customers.mean"]
    assert level == pytest.approx(0.4 * (1 + 28 / 4) / 1.2, rel=1e-11)


@pytest.mark.filterwarnings("error")
def test_bounded_batches_are_kept_whole():
    assert b.Batched(b.Poisson(1), stats.randint(1, 5)).sizes == (0.25,) * 4
