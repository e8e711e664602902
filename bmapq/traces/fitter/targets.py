"""What a fitted chain should reproduce: the trace's waits, gaps and dispersion."""

import copy

import numpy as np

from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.sample import Sample

NEGLIGIBLE_WAIT = 0.02  # in mean service times; errors in waits are relative down to this
TAIL = 0.01
MEAN, P99 = 0, -1  # among a load's statistics

# The weights are against an error in the logarithm of the mean wait at one load.
_WEIGHTS = np.array([1.0, 0.5, 0.3, 0.3, 0.4, 0.6])
_GAP_WEIGHT = 0.35
_DISPERSION_WEIGHT = 0.04
_SERVICE_STRATA = 48
SMOOTH_FROM = 8  # services: below this, a p99 lies among the atoms that batches put in the wait
_COMFORTABLE = np.log([0.81, 1.19])  # at the own load, errors beyond these are pressed harder


class Targets:
    """Statistics of a sample, and a chain's weighted errors in them.

    At each load the wait's distribution is summed up by 1 - E exp(-sW) at three points. The
    least s is so small that this is s times the mean; the others see the long and the short
    waits, which decide a buffer's losses and how often the server is found free. Two negative
    points stand for the cold starts under keep-alives as long as the 90% and the 99% gap. The
    last statistic is the 99th percentile. ``logs[load, statistic]`` holds their logarithms.
    ``own`` marks the mean and the 99th percentile at the scenario's own load.
    """

    def __init__(self, sample: Sample, loads: np.ndarray, *, own_load: float = 0.0) -> None:
        self.loads = loads
        self.shortest = sample.shortest
        self.services = _strata(np.atleast_1d(sample.services))
        keep_alives = np.quantile(sample.gaps, [0.9, 0.99])
        points, observed, floors = zip(
            *(_queue_statistics(sample, load, keep_alives) for load in loads), strict=True
        )
        self.points, self.floors = np.array(points), np.array(floors)
        self.logs = np.log(observed + self.floors)
        # Near saturation a replayed wait is mostly chance, so it counts for less unless it is
        # at the scenario's own load.
        self._weights = np.outer(np.minimum(1.0, (1 - loads) / 0.3), _WEIGHTS)
        # Inversion with few terms rings beside an atom, so such a p99 is not tuned on.
        self.usable = np.ones(self.logs.shape, dtype=bool)
        if np.mean(sample.sizes > 1) > 2 * TAIL:
            self.usable[:, P99] = self.logs[:, P99] > np.log(SMOOTH_FROM * loads)
        self.own = np.zeros(self.logs.shape, dtype=bool)
        self.own[np.ix_(loads == own_load, [MEAN, P99])] = True
        self._weights[self.own] = 1.5
        self._gaps, self._tails, self._tail_weights = _gap_statistics(sample)
        self._dispersion = _dispersion(sample.gaps - sample.sizes)

    def own_waits(self, logs: np.ndarray) -> np.ndarray:
        """The mean and the 99th percentile that these logarithms at the own load stand for."""
        load = int(self.own[:, MEAN].argmax())
        return (np.exp(logs) - self.floors[self.own]) / [self.points[load, MEAN], 1.0]

    def aimed_at(self, logs: np.ndarray, weights: np.ndarray) -> "Targets":
        """The same targets, but for the mean and the 99th percentile at the own load."""
        aimed = copy.copy(self)
        aimed.logs, aimed._weights = self.logs.copy(), self._weights.copy()
        aimed.logs[self.own], aimed._weights[self.own] = logs, weights
        return aimed

    def weighted(self, errors: np.ndarray, pressure: float) -> tuple[np.ndarray, np.ndarray]:
        """Errors in ``logs`` as the tuner counts them, and the derivative of that.

        ``pressure`` is the further weight of large errors at the scenario's own load.
        """
        excess = (errors - errors.clip(*_COMFORTABLE)) * self.own
        slopes = self._weights + pressure * (excess != 0)
        return self._weights * errors + pressure * excess, slopes

    def arrival_errors(self, chain: GapChain) -> np.ndarray:
        """The errors in the log odds of the gaps' tail and in the log dispersion."""
        tails = _log_odds(chain.gap_tail(self._gaps), self._tails) - _log_odds(
            self._tails, self._tails
        )
        dispersion = np.log(
            (chain.dispersion(self._dispersion.size) + 0.1) / (self._dispersion + 0.1)
        )
        return np.concatenate([self._tail_weights * tails, _DISPERSION_WEIGHT * dispersion], -1)


def _log_odds(tails: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Softened, so that a point which the model cannot reach does not outweigh the others."""
    return np.log((tails + 0.1 * observed) / (1.1 - tails - 0.1 * observed))


def _queue_statistics(sample: Sample, load: float, keep_alives: np.ndarray) -> list[list[float]]:
    """The points, the replay's value at each, and the value that is too small to matter."""
    waits = sample.waits(load)
    slack = np.diff(sample.times) - (waits + load * sample.services)[:-1]
    idle = slack[slack > 0]
    long_wait = load + (waits**2).sum() / (waits.sum() + load)
    points = [0.01 / (waits.max() + load), 1 / long_wait, 1 / load]
    delays = [-np.expm1(-s * waits).mean() for s in points]
    cold_starts = [-np.expm1(-idle / mean).sum() / waits.size for mean in keep_alives]
    floors = [-np.expm1(-s * NEGLIGIBLE_WAIT * load) for s in points]
    return [
        [*points, *(-1 / keep_alives)],
        [*delays, *cold_starts, np.quantile(waits, 1 - TAIL)],
        [*floors, 3 / waits.size, 3 / waits.size, NEGLIGIBLE_WAIT * load],
    ]


def _gap_statistics(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points spread over the gaps' range, the share of gaps beyond each, and its weight.

    Long gaps count most, since they are the ones that a keep-alive has to outlast.
    """
    ordered = np.sort(sample.gaps)
    low = max(np.quantile(ordered, 0.05), 3 * sample.shortest)
    high = max(ordered[-min(5, ordered.size)], low)
    gaps = np.geomspace(low, high, 20)
    beyond = ordered.size - np.searchsorted(ordered, gaps)
    tails = np.clip(beyond, 0.5, ordered.size - 0.5) / ordered.size
    noise = 1 / (ordered.size * tails * (1 - tails))
    weights = (
        _GAP_WEIGHT * np.where(gaps < np.median(ordered), 0.4, 1.0) / np.sqrt(1 + noise / 0.05)
    )
    return gaps, tails, weights * min(1.0, np.log(high / low) / 3)


def _dispersion(steps: np.ndarray) -> np.ndarray:
    """Var(sum of n steps) / n for n = 1, 2, 4, ... up to a sixteenth of them."""
    walk = np.concatenate([[0.0], np.cumsum(steps)])
    widths = 2 ** np.arange(max(1, int(np.log2(steps.size / 16)) + 1))
    return np.array([(walk[n:] - walk[:-n]).var() / n for n in widths])


def _strata(services: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few values and their shares that stand for the service times, finest in the tail."""
    ordered = np.sort(services)[::-1]
    edges = np.linspace(0, ordered.size ** (1 / 4), _SERVICE_STRATA, endpoint=False) ** 4
    starts = np.unique(edges.astype(int))
    counts = np.diff(starts, append=ordered.size)
    return np.add.reduceat(ordered, starts) / counts, counts / ordered.size
