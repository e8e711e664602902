"""What a fitted chain should reproduce: the trace's waits, gaps and dispersion."""

import numpy as np

from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.sample import Sample

NEGLIGIBLE_WAIT = 0.02  # in mean service times; errors in waits are relative down to this

# The weights are against an error in the logarithm of the mean wait at one load.
_POINT_WEIGHTS = np.array([1.0, 0.5, 0.3, 0.3, 0.4])
_GAP_WEIGHT = 0.35
_DISPERSION_WEIGHT = 0.04
_SERVICE_STRATA = 48


class Targets:
    """Statistics of a sample, and a chain's weighted errors in them.

    At each load the wait's distribution is summed up by 1 - E exp(-sW) at three points. The
    least s is so small that this is s times the mean; the others see the long and the short
    waits, which decide a buffer's losses and how often the server is found free. Two negative
    points stand for the cold starts under keep-alives as long as the 90% and the 99% gap.
    """

    def __init__(self, sample: Sample, loads: np.ndarray, *, own_load: float = 0.0) -> None:
        self.loads = loads
        self.shortest = sample.shortest
        self.services = _strata(np.atleast_1d(sample.services))
        keep_alives = np.quantile(sample.gaps, [0.9, 0.99])
        rows = [_queue_statistics(sample, load, keep_alives) for load in loads]
        self.points, observed, self._floors = np.array(rows).swapaxes(0, 1)
        # Near saturation a replayed wait is mostly chance, so it counts for less unless it is
        # at the scenario's own load.
        self._weights = np.outer(
            np.where(loads == own_load, 1.0, np.minimum(1.0, (1 - loads) / 0.3)), _POINT_WEIGHTS
        )
        self._logs = np.log(observed + self._floors)
        self._gaps, self._tails, self._tail_weights = _gap_statistics(sample)
        self._dispersion = _dispersion(sample.gaps - sample.sizes)

    def wait_errors(self, transforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors [load, point] in what WaitTransforms gave, and their derivatives."""
        predicted = np.where(self.points > 0, 1 - transforms, transforms).clip(0) + self._floors
        slopes = -np.sign(self.points) / predicted
        return self._weights * (np.log(predicted) - self._logs), self._weights * slopes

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
    return [[*points, *(-1 / keep_alives)], delays + cold_starts, floors + [3 / waits.size] * 2]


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
