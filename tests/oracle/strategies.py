"""Hypothesis strategies for small queues with phase-type laws."""

import numpy as np
from hypothesis import strategies as st

from bmapq.model import (
    BMAP,
    Buffer,
    Erlang,
    Exponential,
    Hyperexponential,
    Idle,
    PhaseType,
    Queue,
    Setup,
    Start,
    Vacation,
)

FEATURES = frozenset(
    {
        "phases",
        "batches",
        "arrival_levels",
        "service_levels",
        "setup",
        "keep_alive",
        "policy",
        "threshold",
        "vacations",
        "buffer",
        "start",
    }
)

_RATES = st.sampled_from([0.4, 0.7, 1.0, 1.6])
_RATES_OR_NONE = st.sampled_from([0.0, 0.0, 0.3, 0.9])
_PROBABILITIES = st.sampled_from([0.3, 1.0, 0.75, 0.0])


@st.composite
def laws(draw):
    """A phase-type law of one or two stages, with a mean near 1."""
    mean = draw(st.sampled_from([0.5, 1.0, 0.3, 1.5]))
    looping = [[-2 / mean, 1 / mean], [0.5 / mean, -1.5 / mean]]
    choices = [
        Exponential(mean),
        Erlang(2, mean),
        Hyperexponential([0.25, 0.75], [1.9 * mean, 0.7 * mean]),
        PhaseType([0.6, 0.4], looping),
    ]
    return draw(st.sampled_from(choices))


@st.composite
def _matrices(draw, phases, largest_batch):
    """An irreducible process that brings single customers, among others."""
    shape = (draw(st.integers(1, largest_batch)) + 1, phases, phases)
    size = int(np.prod(shape))
    rates = np.reshape(draw(st.lists(_RATES_OR_NONE, min_size=size, max_size=size)), shape)
    rates[2:] /= 4
    rates[1, 0, 0] += draw(_RATES)
    for phase in range(phases):
        rates[draw(st.integers(0, 1)), phase, (phase + 1) % phases] += draw(_RATES)
    rates[0][np.diag_indices(phases)] = 0
    rates[0][np.diag_indices(phases)] = -rates.sum(axis=(0, 2))
    return rates


def bmaps(phases=2, largest_batch=3):
    return _matrices(phases, largest_batch).map(BMAP)


@st.composite
def queues(draw, features=FEATURES, *, always=(), loads=(0.5, 0.25, 0.65), overload=False):
    """A queue that has each of `always`, and each of the other `features` half of the time.

    Its load at high levels is one of `loads`; with a buffer, or with `overload`, it may be 1.4.
    """
    unknown = (set(features) | set(always)) - FEATURES
    if unknown:
        raise ValueError(f"unknown features: {sorted(unknown)}")
    has = {name for name in sorted(features) if draw(st.booleans())} | set(always)

    def optional(name, strategy, otherwise=None):
        return draw(strategy) if name in has else otherwise

    def rows(name, values, lowest):
        levels = st.dictionaries(st.integers(lowest, 5), values, min_size=1, max_size=2)
        return optional(name, levels, {})

    phases = optional("phases", st.sampled_from([2, 2, 3]), 1)
    matrices = _matrices(phases, 3 if "batches" in has else 1)
    lowest, by_level = draw(matrices), rows("arrival_levels", matrices, 1)
    policy = optional("policy", st.sampled_from(["multiple-vacations", "single-vacation"]), "wait")
    idle = Idle(
        policy=policy,
        vacation=optional("policy", laws()),
        threshold=optional("threshold", st.integers(2, 4), 1),
        keep_alive=optional("keep_alive", laws()),
    )
    capacities = st.integers(idle.threshold, 8)
    buffer = optional(
        "buffer", st.builds(Buffer, capacities, st.sampled_from(["partial", "complete"]))
    )
    first_phase = st.sampled_from(["stationary", *map(tuple, np.eye(phases).tolist())])
    backlog = st.integers(0, buffer.capacity if buffer else 5)
    service = draw(laws())
    others = {
        "service_levels": rows("service_levels", laws(), 2),
        "setup": optional(
            "setup", st.builds(Setup, length=laws(), probability=st.sampled_from([1.0, 0.6]))
        ),
        "idle": idle,
        "vacations": rows(
            "vacations", st.builds(Vacation, probability=_PROBABILITIES, length=laws()), 1
        ),
        "start": optional("start", st.builds(Start, customers=backlog, phase=first_phase), Start()),
    }

    def queue(scale, buffer):
        levels = {level: BMAP(scale * rates) for level, rates in by_level.items()}
        return Queue(BMAP(scale * lowest), service, arrival_levels=levels, buffer=buffer, **others)

    load = draw(st.sampled_from([*loads, 1.4] if buffer or overload else loads))
    return queue(load / queue(1.0, None).load, buffer)
