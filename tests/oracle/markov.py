"""Textbook computations on finite Markov chains."""

from functools import cached_property
from math import factorial, sqrt

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.special import gammaln, xlogy


def stationary_vector(generator):
    """By state reduction (GTH) within the band, on the chain's one closed class."""
    count, label = connected_components(generator, connection="strong")
    rows, columns = generator.nonzero()
    closed = set(range(count)) - set(label[rows[label[rows] != label[columns]]])
    if len(closed) != 1:
        raise ValueError(f"the chain has {len(closed)} closed classes")
    kept = np.flatnonzero(label == closed.pop())
    entries, size = generator[kept][:, kept].tocoo(), len(kept)
    band = max(1, np.abs(entries.row - entries.col).max(initial=0))
    storage = np.zeros(size * (2 * band + 1))
    rates = as_strided(storage, (size, size), (2 * band * 8, 8))
    rates[entries.row, entries.col] = entries.data
    for state in range(size - 1, 0, -1):
        below = slice(max(0, state - band), state)
        rates[below, state] /= rates[state, below].sum()
        rates[below, below] += rates[below, state, None] * rates[state, below]
    weights = np.ones(size)
    for state in range(1, size):
        below = slice(max(0, state - band), state)
        weights[state] = weights[below] @ rates[below, state]
        if weights[state] > 1e200:
            weights[: state + 1] /= 1e200
    vector = np.zeros(generator.shape[0])
    vector[kept] = weights / weights.sum()
    return vector


def time_spent(generator):
    """The function alpha -> alpha (-T)^-1: the mean time in each state before absorption."""
    factors = splu(sparse.csc_array(-generator), permc_spec="NATURAL", diag_pivot_thresh=0)
    return lambda alpha: factors.solve(alpha, trans="T")


class Uniformized:
    """A statistic of the chain at any time, from its values after 0, 1, 2, ... jumps."""

    def __init__(self, rate, state, jump, observe):
        self.rate, self.state, self.jump, self.observe = rate, state, jump, observe
        self.seen = [observe(state)]

    @classmethod
    def of(cls, generator, alpha, observe=lambda vector: vector):
        rate = -generator.diagonal().min()
        step = (sparse.eye_array(len(alpha)) + generator / rate).T.tocsr()
        return cls(rate, alpha, lambda vector: step @ vector, observe)

    def terms(self, t):
        """Poisson weights, and the observations that they weigh."""
        mean = self.rate * t
        jumps = np.arange(int(mean + 9 * sqrt(mean) + 25))
        while len(self.seen) < len(jumps):
            self.state = self.jump(self.state)
            self.seen.append(self.observe(self.state))
        weights = np.exp(xlogy(jumps, mean) - mean - gammaln(jumps + 1))
        return weights / weights.sum(), self.seen[: len(jumps)]

    def at(self, t):
        weights, seen = self.terms(t)
        return weights @ np.array(seen)


class Distribution:
    def statistic(self, name, argument):
        if name == "mean":
            return self.moment(1)
        if name == "var":
            return self.moment(2) - self.moment(1) ** 2
        return getattr(self, name)(argument)


class Count(Distribution):
    """A law on 0, 1, 2, ..., from weights in proportion to its pmf."""

    def __init__(self, weights):
        self.masses = np.asarray(weights) / np.sum(weights)
        self.values = np.arange(len(self.masses), dtype=float)

    def moment(self, order):
        return self.masses @ self.values**order

    def pgf(self, z):
        return self.masses @ z**self.values

    def pmf(self, value):
        return self.masses[self.values == value].sum()

    def cdf(self, value):
        return self.masses[self.values <= value].sum()

    def tail(self, value):
        return self.masses[self.values > value].sum()

    def quantile(self, p):
        return np.searchsorted(np.cumsum(self.masses), p)


class Absorption(Distribution):
    """The time until absorption, from `alpha`; what alpha lacks of 1 is an atom at zero."""

    def __init__(self, alpha, generator):
        self.alpha, self.generator = alpha, generator

    @classmethod
    def within(cls, alive, alpha, generator):
        """Until the chain stops, or leaves the states that are `alive`."""
        kept = np.flatnonzero(alive)
        if not kept.size:
            return cls(np.zeros(1), sparse.csr_array([[-1.0]]))
        return cls(alpha[kept], sparse.csr_array(generator)[kept][:, kept])

    @cached_property
    def _time_spent(self):
        return time_spent(self.generator)

    @cached_property
    def _survival(self):
        return Uniformized.of(self.generator, self.alpha, np.sum)

    def moment(self, order):
        vector = self.alpha
        for _ in range(int(order)):
            vector = self._time_spent(vector)
        return factorial(int(order)) * vector.sum() if order else 1.0

    def transform(self, s):
        """E exp(-sX)."""
        shifted = self.generator - s * sparse.eye_array(len(self.alpha))
        return 1 - s * time_spent(shifted)(self.alpha.astype(shifted.dtype)).sum()

    def lst(self, s):
        return self.transform(s) if s else 1.0

    def tail(self, x):
        return self._survival.at(x) if x >= 0 else 1.0

    def cdf(self, x):
        return 1 - self.tail(x)

    def pmf(self, x):
        return self.cdf(0) if x == 0 else 0.0

    def quantile(self, p):
        if self.cdf(0) >= p:
            return 0.0
        high = self.moment(1)
        while self.cdf(high) < p:
            high *= 1.3
        return brentq(lambda x: self.tail(x) - (1 - p), 0, high, xtol=1e-13 * high)


def countdown(within, onward, count):
    """The generator of `count` copies of a chain in a row, each left by `onward` for the next."""
    copies = sparse.kron(sparse.eye_array(count), within)
    return (copies + sparse.kron(sparse.eye_array(count, k=1), onward)).tocsr()
