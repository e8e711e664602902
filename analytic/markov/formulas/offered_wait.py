"""M/M/c with any patience law G, through the wait V that a customer would have if it stayed.

Baccelli and Hébuterne, "On queues with impatient customers". With H(x) the integral of 1 - G up
to x, and p the probability of c - 1 customers, the line holds n and V is at x with the density

    p lambda exp(-c mu x) (lambda H(x))^n / n!.

A buffer only ends the range of n (Movaghar, "On queueing with customer impatience until the
beginning of service"). The integrals go by Gauss's rule on panels that are halved where needed.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from bmapq.analytic.markov.distributions import Duration
from bmapq.analytic.markov.formulas.survival import survival
from bmapq.model import NoAnswerError, Queue

_NODES, _WEIGHTS = legendre.leggauss(24)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, 23)).T
_INTEGRATE = _TO_SERIES @ legendre.legval(_NODES, legendre.legint(np.eye(24), lbnd=-1))
"""From values at the nodes to Legendre coefficients, and to the integrals up to each node."""

_MOST_PANELS, _MOST_TERMS = 400_000, 2e9
_UNDERFLOW = 720.0


class OfferedWait:
    """The density of V on panels. Arrays have the shape (panels, nodes).

    `log_scale` is the logarithm of the unit in which densities are given, relative to p.
    """

    def __init__(self, queue: Queue) -> None:
        self.rate, self.speed = queue.arrivals.mean_rate, 1 / queue.service.mean
        self._drain = queue.servers.count * self.speed
        self._room = queue.capacity - queue.servers.count if queue.capacity else math.inf
        self._survival, self.error = survival(queue.patience)
        edges = self._first_edges(queue)
        while (coarse := self._evaluate(edges)).any():
            if len(edges) > _MOST_PANELS:
                raise NoAnswerError(f"the patience law needs more than {_MOST_PANELS:,} panels")
            edges = np.union1d(edges, (edges[:-1] + edges[1:])[coarse] / 2)
        self.edges, self.log_scale = edges, float(self._logs.max()) + math.log(self.rate)
        admitted = _log_partial_exp(self._joined, self._room - 1) - self._drain * self.times
        self.density = np.exp(admitted - self._logs.max())

    def _first_edges(self, queue: Queue) -> np.ndarray:
        """Out to where the density has vanished, with the kinks of the patience law."""
        patience, room = queue.patience, self._room
        ends = [(room + 40 * math.sqrt(room) + _UNDERFLOW) / self._drain]
        if self.rate < self._drain:
            ends.append(_UNDERFLOW / (self._drain - self.rate))
        kinks = np.zeros(0)
        if patience:
            ends.append((self.rate * patience.mean + _UNDERFLOW) / self._drain)
            scales = patience.mean * np.exp2(np.arange(-8, 40))
            kinks = np.concatenate([patience.breakpoints, patience.point_masses.times, scales])
        return np.union1d(np.linspace(0, min(ends), 9), kinks[kinks < min(ends)])

    def _evaluate(self, edges: np.ndarray) -> np.ndarray:
        """Find the values on these panels; returns which of them are too wide."""
        halves = np.diff(edges)[:, None] / 2
        self.times, self.weights = edges[:-1, None] + halves * (1 + _NODES), halves * _WEIGHTS
        self.staying = self._survival(self.times.ravel()).reshape(self.times.shape)
        before = np.append(0.0, (self.staying * self.weights).sum(axis=1).cumsum()[:-1])
        partial = np.maximum(halves * (self.staying @ _INTEGRATE), 0)
        self._joined = self.rate * (before[:, None] + partial)
        self._logs = _log_partial_exp(self._joined, self._room) - self._drain * self.times
        highest = self._logs.max(axis=1)  # The logarithm is concave, so no peak hides far from it.
        matters = (highest > highest.max() - _UNDERFLOW) | (
            abs(np.arange(len(highest)) - highest.argmax()) <= 1
        )
        steep = np.ptp(self._logs, axis=1) + 2 * self.speed * halves[:, 0] > 14
        crowded = np.ptp(np.sqrt(np.minimum(self._joined, 4 * self._room + 100)), axis=1) > 2
        roughness = np.abs(self.staying @ _TO_SERIES[:, -3:]).sum(axis=1)
        rough = roughness > 1e-12 * self.staying[:, 0] + 30 * self.error + 1e-200
        rough &= halves[:, 0] > 1e-13 * (edges[1:] + 1 / (self._drain + self.rate))
        return (matters & (steep | crowded)) | (rough & (matters[::-1].cumsum()[::-1] > 0))

    def line(self) -> np.ndarray:
        """The weights of 0, 1, ... customers in the line, with all servers busy."""
        logs = self._logs.max(axis=1)
        panels = np.flatnonzero(logs > logs.max() - _UNDERFLOW)
        joined = np.maximum(self._joined, 1e-300)
        highs = np.minimum(joined[:, -1] + 39 * np.sqrt(joined[:, -1]) + 200, self._room)
        lows = np.minimum(joined[:, 0], self._room)
        lows = np.maximum(lows - 39 * np.sqrt(lows), 0)
        if 24 * (highs - lows)[panels].sum() > _MOST_TERMS or highs[panels].max() > 3e7:
            raise NoAnswerError("the line is too long to list under this patience law")
        weights = np.zeros(int(highs[panels].max()) + 1)
        factorials = special.gammaln(np.arange(len(weights)) + 1.0)
        for panel in panels.tolist():
            low, high = int(lows[panel]), int(highs[panel]) + 1
            terms = (
                np.arange(low, high)[:, None] * np.log(joined[panel]) - factorials[low:high, None]
            )
            terms -= self._drain * self.times[panel] + logs.max()
            weights[low:high] += np.exp(terms) @ self.weights[panel]
        return weights


def _log_partial_exp(y: np.ndarray, last: float) -> np.ndarray:
    """The logarithm of the sum of y^n / n! over n <= last."""
    if last == math.inf:
        return y
    share = special.gammaincc(last + 1, y)
    logs, far = y + np.log(np.maximum(share, 1e-280)), share < 1e-280
    total = term = np.ones(np.count_nonzero(far))
    for n in range(int(last), 0, -1):
        if term.max(initial=0) < 1e-17:
            break
        term = term * n / y[far]
        total = total + term
    logs[far] = last * np.log(y[far]) - math.lgamma(last + 1) + np.log(total)
    return logs


class ServedTime(Duration):
    """The wait or the sojourn of those who are served: V where it is shorter than the patience.

    `at_once` is the share of them who find a server free.
    """

    def __init__(self, name: str, offered: OfferedWait, at_once: float, later: float) -> None:
        super().__init__(name)
        self._offered, self._at_once, self._with_service = offered, at_once, name == "sojourn"
        density = offered.density * offered.staying
        self._density = density * (later / ((density * offered.weights).sum() or 1.0))
        self._masses, self._atom = (
            self._density * offered.weights,
            0.0 if self._with_service else at_once,
        )

    def _moment(self, order: int) -> float:
        waits = [1.0, *((self._masses * self._offered.times**k).sum() for k in range(1, order + 1))]
        if not self._with_service:
            return float(waits[order])
        speed = self._offered.speed
        return float(
            sum(math.perm(order, k) / speed**k * waits[order - k] for k in range(order + 1))
        )

    def _transform(self, s: np.ndarray) -> np.ndarray:
        """Panels are divided, as far out as exp(-s x) matters, until they resolve it."""
        waits = []
        for point in s.tolist():
            reach = min(60 / point.real, self._offered.edges[-1])
            edges = np.append(self._offered.edges, np.arange(0, reach, 4 / abs(point)))
            times, masses = self._on(np.unique(np.minimum(edges, self._offered.edges[-1])))
            waits.append(self._at_once + (masses * np.exp(-point * times)).sum())
        return np.array(waits) / (1 + self._with_service * s / self._offered.speed)

    def _on(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and masses on parts of panels, by interpolation."""
        whole, halves = self._offered.edges, np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + halves * (1 + _NODES)
        panels = np.minimum(whole.searchsorted(edges[:-1], "right"), len(whole) - 1) - 1
        local = 2 * (times - whole[panels, None]) / np.diff(whole)[panels, None] - 1
        series = (self._density[panels] @ _TO_SERIES).T[:, :, None]
        return times, np.maximum(
            legendre.legval(local, series, tensor=False), 0
        ) * halves * _WEIGHTS

    def _tail(self, x: float) -> tuple[float, float]:
        edges, speed = self._offered.edges, self._offered.speed
        panel = int(edges.searchsorted(x, "right")) - 1
        times, masses = self._offered.times, self._masses
        if panel < len(masses):
            split_times, split = self._on(np.array([edges[panel], x, edges[panel + 1]]))
            times = np.vstack([times[:panel], split_times, times[panel + 1 :]])
            masses = np.vstack([masses[:panel], split, masses[panel + 1 :]])
        tail = masses[panel + 1 :].sum()
        if self._with_service:
            serving = np.exp(-speed * (x - times[: panel + 1]))
            tail += self._at_once * math.exp(-speed * x) + (masses[: panel + 1] * serving).sum()
        return float(tail), self._offered.error
