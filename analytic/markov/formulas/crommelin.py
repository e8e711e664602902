"""BMAP/D/c. Those in service now have left one service time D later, and nobody else has, so

    N(t + D) = max(N(t) - c, 0) + A(D),

with A the arrivals: Crommelin, "Delay probability formulae when the holding times are constant".
The line Q = max(N - c, 0) is then a random walk held at 0, whose levels, taken in groups, make a
chain of M/G/1 type. The wait follows Franx, "A simple solution for the M/D/c waiting time
distribution": for 0 <= u < D, a customer waits kD + u or less if and only if Q a time D - u
before it came, and all who came since and are ahead of it, are fewer than (k + 1) c together.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.markov.chain.cuts import FLOORS
from bmapq.analytic.markov.chain.size import TooLargeError
from bmapq.analytic.markov.distributions import Duration, ListedCounts
from bmapq.analytic.markov.flows import Flows
from bmapq.analytic.markov.formulas import active_servers, busy_pmf, server_means
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.levels import solve_levels
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue
from bmapq.progress import task

MOST_WIDTH, MOST_WORK = 3000, 2e11
_NODES, _WEIGHTS = legendre.leggauss(16)


class Crommelin:
    """Lists of levels end where less than `FLOORS[depth]` is left."""

    def __init__(self, queue: Queue, depth: int = 0) -> None:
        self.queue, self._depth, self._floor = queue, depth, FLOORS[depth]
        self._count, self._length = queue.servers.count, queue.service.mean
        matrices = queue.arrivals.matrices
        self._tick_rate = float(-matrices[0].diagonal().min())
        self._tick = matrices / self._tick_rate
        self._tick[0] += np.eye(queue.phases)
        self._distributions: dict[str, Distribution] = {}
        counts = self._arrival_counts()
        self._line = self._solve_line(counts)
        self._levels = _convolved(self._line, counts)

    def _arrival_counts(self) -> np.ndarray:
        """P(A(D) = k, and the phase after), by the phase before: shape (counts, m, m).

        A short time is uniformized, and then doubled again and again.
        """
        m, ticks = self.queue.phases, self._tick_rate * self._length
        doublings = max(0, math.ceil(math.log2(ticks / 8)))
        chances = _poisson(ticks / 2**doublings, self._floor * 1e-4 / 2**doublings)
        counts = chances[-1] * np.eye(m)[None]
        for chance in chances[-2::-1]:
            counts = _convolved(counts, self._tick)
            counts[0] += chance * np.eye(m)
        for left in range(doublings, -1, -1):
            beyond = counts.sum(axis=2).max(axis=1)[::-1].cumsum()
            counts = counts[: np.count_nonzero(beyond > max(self._floor * 1e-4 / 2**left, 1e-305))]
            counts /= counts.sum(axis=(0, 2))[:, None]
            counts = _convolved(counts, counts) if left else counts
        return counts

    def _solve_line(self, counts: np.ndarray) -> np.ndarray:
        """The law of Q and the phase, of shape (lengths, m)."""
        m, c = self.queue.phases, self._count
        fewest = int(np.count_nonzero(counts.sum(axis=2).max(axis=1).cumsum() < self._floor * 1e-4))
        rise = len(counts) - 1 - c
        if rise <= 0:
            return self.queue.arrivals.stationary[None]
        group = max(c - fewest, 1)
        group = max(group, min(rise, 60 // m))
        reach, width = -(-rise // group), group * m
        if width * min(reach, 4) > MOST_WIDTH:
            raise TooLargeError(
                f"blocks of order {width * min(reach, 4):,}, past the limit of {MOST_WIDTH:,}"
            )
        size, before, after = np.nonzero(counts[fewest:])
        lengths = np.arange(2 * group)[:, None]
        rates = Entries(
            (lengths * m + before).ravel(),
            (np.maximum(lengths + size + fewest - c, 0) * m + after).ravel(),
            np.tile(counts[fewest:][size, before, after], 2 * group),
        )
        falls = (rates.rows >= width) & (rates.columns < width)
        down = rates.where(falls).shifted(-width, 0).dense(width, width)
        listed, tail = solve_levels(rates, [width, width], reach, down)
        assert tail is not None
        return np.append(listed, tail.listed(np.inf, self._floor)[0]).reshape(-1, m)

    @cached_property
    def _busy(self) -> np.ndarray:
        return busy_pmf(self.queue, self._levels.sum(axis=1))

    @cached_property
    def _flows(self) -> Flows:
        servers = server_means(self.queue, self._busy)
        served = servers["busy"] / self._length
        return Flows(servers, self.queue.arrivals.mean_rate, served, served)

    @property
    def residuals(self) -> dict[str, float]:
        return {"flow": self._flows.imbalance, "cut": self._floor}

    def value(self, metric: Metric) -> Value | None:
        if metric.statistic is None:
            return self._flows.value(self.queue, metric.quantity, 0.0)
        counted = {"wait": "waiting", "sojourn": "customers"}.get(metric.quantity)
        if counted and metric.statistic == "mean":  # Little's law
            count, rate = self.distribution(counted)._values("mean", [None])[0], self._flows.offered
            return Value(count.value / rate, count.error and count.error / rate)
        return None

    def distribution(self, quantity: str) -> Distribution:
        if quantity == "active_servers":
            return active_servers(self.queue, self._busy)
        if quantity not in self._distributions:
            law = self._make_distribution(quantity)
            self._distributions[quantity] = law.cut(self._floor, lambda: self._deeper_one(quantity))
        return self._distributions[quantity]

    @cached_property
    def _deeper(self) -> "Crommelin":
        return Crommelin(self.queue, self._depth + 1)

    def _deeper_one(self, quantity: str) -> Distribution | None:
        try:
            return self._deeper.distribution(quantity) if self._depth + 1 < len(FLOORS) else None
        except TooLargeError:
            return None

    def _make_distribution(self, quantity: str) -> ListedCounts | Duration:
        if quantity in ("wait", "sojourn"):
            shift = self._length if quantity == "sojourn" else 0.0
            return _FixedServiceWait(quantity, self._ahead, self._tick_rate, self._length, shift)
        weights = self._line if quantity == "waiting" else self._levels
        if quantity == "customers_at_departure":  # Each level is left as often as it is passed.
            weights = _convolved(weights, self._places)
        elif quantity.endswith("_at_arrival"):
            weights = weights * self.queue.arrivals.matrices[1:].sum(axis=(0, 2))
        pmf = weights.sum(axis=0 if quantity.startswith("phase") else 1)
        return ListedCounts(quantity, pmf / pmf.sum())

    @cached_property
    def _places(self) -> np.ndarray:
        """[i, phase, 0]: the rate of customers with i of their batch ahead, over the mean rate."""
        arrivals = self.queue.arrivals
        at_least = arrivals.matrices[:0:-1].sum(axis=2, keepdims=True).cumsum(axis=0)[::-1]
        return at_least / arrivals.mean_rate

    @cached_property
    def _ahead(self) -> np.ndarray:
        """[j, k]: the chance that (k + 1) c or more are ahead of an arrival, counting from Q as
        it was j ticks of the uniformized arrival process before."""
        places, c = self._places, self._count
        ticks = len(_poisson(self._tick_rate * self._length, self._floor))
        longest = len(self._line) + len(self._levels) + len(places)
        _require_little_work(ticks * (longest * self._tick.size + 1e4))
        table, lengths = np.zeros((ticks, longest // c + 1)), self._line
        with task("the distribution of the wait", total=ticks) as bar:
            for row in table:
                ahead = _convolved(lengths, places)[:, 0]
                at_least = ahead[::-1].cumsum()[::-1][c::c]
                row[: len(at_least)] = at_least[: len(row)]
                following = _convolved(lengths, self._tick)
                lengths = following[:longest]
                lengths[-1] += following[longest:].sum(axis=0)
                bar.update()
        return table


class _FixedServiceWait(Duration):
    """P(W > kD + u) = sum_j P(j ticks in D - u) `ahead[j, k]`; plus `shift`, for the sojourn."""

    def __init__(
        self, name: str, ahead: np.ndarray, tick_rate: float, length: float, shift: float
    ) -> None:
        super().__init__(name)
        self._ahead, self._ticks, self._length, self._shift = (
            ahead,
            tick_rate * length,
            length,
            shift,
        )
        self._atom = max(1 - self._tail(0.0)[0], 0.0)

    def _tails(self, fractions: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        """P(W > (k + fraction) D), of shape (fractions, k)."""
        ticks, means = np.arange(len(self._ahead)), self._ticks * (1 - fractions[:, None])
        logs = special.xlogy(ticks, means) - means - special.gammaln(ticks + 1)
        return np.exp(logs) @ self._ahead[:, columns]

    def _tail(self, x: float) -> tuple[float, float]:
        periods = (x - self._shift) / self._length
        whole = math.floor(periods + 1e-13 * (1 + abs(periods)))
        if whole < 0 or whole >= self._ahead.shape[1]:
            return float(whole < 0), 0.0
        fraction = np.array([max(periods - whole, 0)])
        return float(self._tails(fraction, slice(whole, whole + 1))[0, 0]), 0.0

    def _measure(self, s: complex = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the tail times the quadrature weight at each, fit for exp(-s x)."""
        panels = int(math.sqrt(self._ticks)) + 2
        edges = np.union1d(1 - np.linspace(0, 1, panels) ** 2, np.linspace(0, 1, panels))
        if s:
            edges = np.union1d(
                edges, np.arange(0, min(60 / s.real, self._length), 4 / abs(s)) / self._length
            )
        halves = np.diff(edges)[:, None] / 2
        fractions, weights = edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS
        tails = np.vstack([self._tails(panel) for panel in fractions])
        times = fractions.reshape(-1, 1) + np.arange(self._ahead.shape[1])
        return self._length * times, self._length * weights.reshape(-1, 1) * tails

    def _moment(self, order: int) -> float:
        times, weights = self._measure()
        return self._shift**order + float(
            (order * (times + self._shift) ** (order - 1) * weights).sum()
        )

    def _transform(self, s: np.ndarray) -> np.ndarray:
        waits = []
        for point in s.tolist():
            times, weights = self._measure(point)
            waits.append(1 - point * (np.exp(-point * times) * weights).sum())
        return np.exp(-s * self._shift) * waits


def _poisson(mean: float, floor: float) -> np.ndarray:
    """The Poisson probabilities, until they fall below `floor` for good."""
    counts = np.arange(int(mean + 40 * math.sqrt(mean) + 200))
    logs = counts * math.log(mean) - mean - special.gammaln(counts + 1)
    return np.exp(logs[: np.flatnonzero(logs > math.log(max(floor, 1e-305)))[-1] + 2])


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The product of two polynomials whose coefficients are rows or matrices, and matrices."""
    _require_little_work(first.size * second.size / second.shape[1])
    total = np.zeros((len(first) + len(second) - 1, *first.shape[1:-1], second.shape[2]))
    if second.shape[1:] == (1, 1):
        total.reshape(-1)[:] = np.convolve(first.ravel(), second.ravel())
        return total
    rows = first.reshape(-1, first.shape[-1])
    for power in np.flatnonzero(second.any(axis=(1, 2))).tolist():
        total[power : power + len(first)] += (rows @ second[power]).reshape(-1, *total.shape[1:])
    return total


def _require_little_work(operations: float) -> None:
    if operations > MOST_WORK:
        raise TooLargeError(f"sums of {operations:.1e} terms, past the limit of {MOST_WORK:.0e}")
