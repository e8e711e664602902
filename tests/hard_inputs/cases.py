"""Queues that are hard on floating-point arithmetic, each with the source of its exact values."""

from bmapq.model import (
    BMAP,
    IPP,
    MMPP,
    Batched,
    Buffer,
    Deterministic,
    Erlang,
    Exponential,
    Idle,
    Lognormal,
    Poisson,
    Queue,
    Renewal,
)
from tests.hard_inputs import bounded, unbounded

DIGITS = 1e-8
UNDERFLOW = 1e-290


def two_phases(rates=(2.0, 0.4), switching=(0.2, 0.1), unit=1.0):
    up, down = (rate / unit for rate in switching)
    return MMPP([[-up, up], [down, -down]], [rate / unit for rate in rates])


def loaded(arrivals, load, law=Deterministic, **parts):
    return Queue(arrivals, law(load / arrivals.mean_rate), **parts)


def erlang(stages):
    return lambda mean: Erlang(stages, mean)


def wild(mean):
    return Lognormal(mean, 50)


def cold_starts(unit):
    """One model, with a second that is `unit` time units long."""
    return Queue(
        two_phases(unit=unit),
        Lognormal(0.7 * unit, 0.5),
        setup=Deterministic(1.5 * unit),
        idle=Idle(keep_alive=Deterministic(10 * unit)),
    )


def batches_of_500(arrivals):
    return Batched(arrivals, [0.5, *[0.0] * 498, 0.5])


BURSTS = two_phases(rates=(1e3, 1e-3), switching=(1e2, 1e-1))
FLICKER = two_phases(rates=(2.0, 0.4), switching=(2e6, 1e6))
SLOW = two_phases(rates=(1.1, 0.4), switching=(2e-9, 1e-9))
SLOW_OVERLOAD = two_phases(switching=(2e-6, 1e-6))
LONG_SILENCES = IPP(rate=2.0, mean_on=1e5, mean_off=1e5)
WEAK_RING = MMPP([[-1, 1, 0], [2, -2 - 1e-9, 1e-9], [3e-9, 0, -3e-9]], [0.2, 1.5, 0.9])
BATCHES = BMAP([[[-2.2, 0.2], [0.1, -0.5]], [[1, 0], [0, 0.3]], [[1, 0], [0, 0.1]]])

UNBOUNDED = {
    "arrival rates a million apart": loaded(BURSTS, 0.8),
    "arrival rates a million apart, Erlang service": loaded(BURSTS, 0.8, erlang(2)),
    "switching a million times faster than arrivals": loaded(FLICKER, 0.8),
    "rare bursts a million times faster than service": loaded(
        two_phases(rates=(1e6, 0.5), switching=(2e5, 0.1)), 0.8
    ),
    "a keep-alive of 1e5 mean gaps": Queue(
        LONG_SILENCES,
        Deterministic(0.4),
        setup=Deterministic(5.0),
        idle=Idle(keep_alive=Deterministic(1e5)),
    ),
    "a keep-alive of 1e5 mean gaps that never runs out": loaded(
        two_phases(), 0.8, setup=Deterministic(5.0), idle=Idle(keep_alive=Deterministic(1e5))
    ),
    "a random keep-alive of 1e5 mean gaps": loaded(
        two_phases(), 0.8, setup=Deterministic(5.0), idle=Idle(keep_alive=Erlang(2, 1e5))
    ),
    "a set-up of 1e5 mean gaps": loaded(two_phases(), 0.8, setup=Deterministic(1e5)),
    "a random set-up of 1e5 mean gaps": loaded(two_phases(), 0.8, setup=Lognormal(1e5, 1)),
    "nearly decoupled phases": loaded(SLOW, 0.5),
    "nearly decoupled phases, one overloaded": loaded(SLOW_OVERLOAD, 0.8, erlang(2)),
    "slow phases at load 0.99": loaded(two_phases((0.0014, 0.033), (1.6e-6, 1.3e-6)), 0.99),
    "Erlang-2 arrivals": loaded(Renewal(Erlang(2, 1.0)), 0.9),
    "Erlang-4 arrivals and a set-up": loaded(Renewal(Erlang(4, 1.0)), 0.9, setup=Exponential(3)),
    "batches of 500": loaded(batches_of_500(Poisson(1.0)), 0.8),
    "batches of 500, two phases": loaded(batches_of_500(two_phases()), 0.8, erlang(2)),
    "lognormal service with scv 50": loaded(Poisson(1.0), 0.8, wild),
    "lognormal service with scv 50, two phases": loaded(two_phases(), 0.8, wild),
    "load 1e-6": loaded(two_phases(), 1e-6),
    "load 1e-6, lognormal service": loaded(two_phases(), 1e-6, lambda mean: Lognormal(mean, 1)),
    "load 1e-6, Erlang-2 arrivals": loaded(Renewal(Erlang(2, 1.0)), 1e-6, Exponential),
    "load 0.9999": loaded(two_phases(), 0.9999),
    "time in nanoseconds": cold_starts(1e9),
    "time in days": cold_starts(1 / 86_400),
}
BY_STAGES = {
    "load 5, capacity 50": loaded(two_phases(), 5, erlang(2), buffer=50),
    "load 5, capacity 1,000": loaded(Poisson(1.0), 5, Exponential, buffer=1000),
    "load 5, whole batches rejected": loaded(BATCHES, 5, erlang(3), buffer=Buffer(30, "complete")),
    "load 1e-6, capacity 10": loaded(two_phases(), 1e-6, erlang(2), buffer=10),
    "rates a million apart, capacity 40": loaded(BURSTS, 0.8, erlang(2), buffer=40),
    "nearly decoupled phases, capacity 60": loaded(WEAK_RING, 0.7, erlang(2), buffer=60),
    "batches of 500, capacity 520": loaded(
        batches_of_500(Poisson(1.0)), 0.8, Exponential, buffer=Buffer(520, "complete")
    ),
}
CASES = {
    **{name: (queue, unbounded.exact_values) for name, queue in UNBOUNDED.items()},
    **{name: (queue, bounded.by_stages) for name, queue in BY_STAGES.items()},
    "load 5, fixed service, capacity 50": (loaded(Poisson(1.0), 5, buffer=50), bounded.m_d_1_k),
    "Erlang-50 arrivals": (loaded(Renewal(Erlang(50, 1.0)), 0.8, Exponential), bounded.erlang_m_1),
}

# What to build and to ask for; each must be refused, by a message that names a limit.
PAST_THE_LIMITS = {
    "capacity 1e9": (lambda: loaded(two_phases(), 1.0, buffer=10**9), "customers.mean"),
    "threshold 1e9": (
        lambda: loaded(two_phases(), 0.8, idle=Idle(threshold=10**9)),
        "customers.mean",
    ),
    "arrivals that change at level 1e9": (
        lambda: loaded(two_phases(), 1.5, arrival_levels={10**9: two_phases(rates=(0.2, 0.1))}),
        "customers.mean",
    ),
    "100,000 sources": (lambda: loaded(IPP(1.0, 1.0, 1.0, 100_000), 0.8), "customers.mean"),
    "batches of a million": (
        lambda: loaded(Batched(Poisson(1.0), [*[0.0] * 999_999, 1.0]), 0.8),
        "customers.mean",
    ),
    "300 phases and capacity 100,000": (
        lambda: loaded(IPP(1.0, 1.0, 1.0, 299), 1.0, buffer=100_000),
        "loss_probability",
    ),
    "the probability of level 1e9": (
        lambda: loaded(two_phases(), 1 - 1e-8),
        "customers.pmf:1000000000",
    ),
    "the billionth departure": (
        lambda: loaded(two_phases(), 1.0),
        "customers.mean@departure=1000000000",
    ),
}


def relative_error(value, exact):
    return abs(value - exact) / max(abs(exact), UNDERFLOW)
