"""Queues that the tests and docs/reference/errata.md share, and brute-force transforms of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import comb

from bmapq.model import (
    BMAP,
    MMPP,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Idle,
    Lognormal,
    Pareto,
    Poisson,
    Queue,
    Start,
    Uniform,
    Vacation,
)
from tests.oracle import Oracle

BURSTS = MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0, 0.4])
BATCHES = BMAP(
    [[[-1.6, 0.2], [0.1, -0.4]], [[0.8, 0.1], [0, 0.2]], [[0.5, 0], [0.05, 0.05]]],
)
POINTS = [0, 0.35, -0.8, 0.5 + 0.6j, 0.999, 1]
SERVICE = Erlang(2, 0.4)
GENERAL_LAWS = [
    Deterministic(0.4),
    Gamma(0.6, 0.4),
    Lognormal(0.4, 2.0),
    Pareto(3.5, 0.4),
    Uniform(0.1, 0.7),
]

PLAIN = Queue(BATCHES, SERVICE)
FERRANDIZ = Queue(
    BATCHES, SERVICE, setup=Exponential(1.0), vacations={1: Vacation(0.25, Exponential(0.4))}
)
FERRANDIZ_POISSON = replace(FERRANDIZ, arrivals=Poisson(1.0))
SHIN_PEARCE = Queue(
    BATCHES,
    SERVICE,
    idle=Idle("multiple-vacations", Exponential(1.0)),
    vacations={1: Vacation(0.5, Exponential(0.8)), 3: Vacation(0.25, Exponential(0.4))},
)
HOFMANN = Queue(
    BATCHES, Erlang(2, 0.6), arrival_levels={2: BURSTS, 5: MMPP(BURSTS.generator, [1, 0.2])}
)


def near(expected, rel=1e-9, abs=1e-12):
    return pytest.approx(np.asarray(expected), rel=rel, abs=abs)


def starting(queue, customers, phase=(0.3, 0.7)):
    return replace(queue, start=Start(customers, phase))


def power_series(coefficients, z):
    return np.tensordot(z ** np.arange(len(coefficients)), coefficients, 1)


def invert(transform, t):
    """Euler inversion on 31 points, good to about 1e-8 for a smooth function."""
    k = np.arange(31)
    terms = (-1.0) ** k * transform((11 + 1j * np.pi * k) / t).real
    partial_sums = np.cumsum(terms) - terms[0] / 2
    return np.exp(11) / t * partial_sums[-12:] @ comb(11, np.arange(12)) / 2**11


class Departures:
    """The oracle's chain from one departure to the next, with each step weighted z exp(-s time)."""

    def __init__(self, queue, z=1.0, s=0.0, cut=70):
        chain = Oracle(queue, cut).chain
        self.m, self.levels = chain.phases, chain.top
        pairs = [(level, phase) for level in range(chain.top) for phase in np.eye(self.m)]
        after = np.array([chain.after_departure(*pair) for pair in pairs])
        seen = np.eye((chain.top + 1) * self.m)[chain.level * self.m + chain.phase]
        leaving = sparse.csc_array(s * sparse.eye_array(chain.size) - chain.until(chain.departed))
        departing = chain.rates(chain.departed) @ seen[:, : len(pairs)]
        self.steps = z * after @ splu(leaving).solve(departing.astype(leaving.dtype))

    def rows(self, level):
        return slice(level * self.m, (level + 1) * self.m)

    def block(self, start, end):
        return self.steps[self.rows(start), self.rows(end)]

    def passage(self, start, end):
        taboo = self.steps.copy()
        taboo[:, self.rows(end)] = 0
        hits = np.linalg.solve(np.eye(len(taboo)) - taboo, self.steps[:, self.rows(end)])
        return hits[self.rows(start)]

    def visits(self, start):
        """The weighted number of visits to each level, from each phase: (levels, m, m)."""
        visits = np.linalg.inv(np.eye(len(self.steps)) - self.steps)[self.rows(start)]
        return visits.reshape(self.m, self.levels, self.m).swapaxes(0, 1)
