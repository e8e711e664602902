"""Our arrivals and our servers in somebody else's SimPy environment."""

import numpy as np
import pytest
import simpy

from bmapq.model import (
    Batched,
    Change,
    Deterministic,
    InputError,
    Poisson,
    Queue,
    Schedule,
    Servers,
    Start,
)
from bmapq.simulation import Station, start_arrivals
from tests.simulation.checking import mm1


def test_two_stations_in_a_row_are_a_jackson_network():
    env, totals = simpy.Environment(), []
    first, second = Station(env, mm1(9.0, servers=2), seed=1), Station(env, mm1(9.0), seed=2)

    def customer():
        came = env.now
        yield first.visit()
        yield second.visit()
        totals.append(env.now - came)

    start_arrivals(env, Poisson(0.5), customer, seed=1)
    env.run(until=20_000)
    assert np.mean(totals) == pytest.approx(16 / 15 + 2, rel=0.06)


def test_arrivals_come_in_batches_and_follow_a_schedule_from_when_they_start():
    env, times = simpy.Environment(initial_time=100), []
    schedule = Schedule([Change(0, 0), Change(1, minimum=5), Change(2, 1)], period=4)
    arrivals = Batched(Poisson(50.0), [0, 1])
    start_arrivals(env, arrivals, lambda: times.append(env.now), schedule=schedule, seed=1)
    env.run(until=140)
    assert times[::2] == times[1::2] and (np.array(times) % 4 >= 2).all()
    assert len(times) == pytest.approx(2000, rel=0.13)


def test_each_customer_learns_what_became_of_it():
    env = simpy.Environment(initial_time=7)
    parts = {"setup": Deterministic(2.0), "patience": Deterministic(2.5), "buffer": 3}
    station = Station(env, Queue(Poisson(1.0), Deterministic(1.0), **parts))
    visits = [station.visit(0.25), station.visit(), station.visit(), station.visit()]
    env.run(until=8)
    assert (station.customers, station.active_servers) == (3, 1)
    env.run()
    assert [tuple(vars(visit.value).values()) for visit in visits] == [
        ("served", 2, 2.25, True),
        ("served", 2.25, 3.25, False),
        ("abandoned", 2.5, 2.5, False),
        ("lost", 0, 0, False),
    ]


def test_a_backlog_goes_first():
    env = simpy.Environment()
    queue = Queue(Poisson(1.0), Deterministic(1.0), servers=Servers(2), start=Start(4))
    assert env.run(until=Station(env, queue).visit()).wait == 2


def test_bad_arguments_are_named():
    env = simpy.Environment()
    for call, words in [
        (lambda: Station(None, mm1(0.5)), "env: must be"),
        (lambda: Station(env, mm1(0.5, start=Start(steady=True))), "steady start"),
        (lambda: Station(env, mm1(0.5)).visit(-1), "service"),
        (lambda: start_arrivals(env, Poisson(1.0), None), "must be a function"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
