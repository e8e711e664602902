"""How much of each stream to discard, so that its start no longer shows."""

import math
from dataclasses import dataclass

import numpy as np

from bmapq.simulation.analysis.batch_means import neighbour_correlation, ratio

DEVIATIONS = 2.5
CORRELATION_TIMES = 3


@dataclass(frozen=True, eq=False)
class Warmup:
    """The first `per_stream` customers of each stream are left out of every estimate.

    `level` is the mean level, over all streams, in the slice that ends with departure `served`.
    """

    streams: int
    per_stream: int
    settled: bool
    served: np.ndarray
    level: np.ndarray

    @property
    def customers(self) -> int:
        """How many were discarded in all."""
        return self.streams * self.per_stream


def choose_warmup(areas: np.ndarray, times: np.ndarray, served: int) -> tuple[int, Warmup]:
    """The number of slices to discard, from each slice's area under the level and its duration.

    The mean level over the streams (as in Welch's method) is followed until it first comes within
    the noise of the run's second half. Twice that is discarded, but at least one slice and three
    correlation times, and then enough departures to clear the line twice. Streams that start empty
    and streams that start full are followed apart, as their errors would cancel. A rule that
    minimizes the variance of what is left (MSER) would make the intervals too narrow.
    """
    streams, slices = areas.shape
    half = slices // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, residuals = ratio(areas[:, half:], times[:, half:])
        level = areas.sum(axis=0) / times.sum(axis=0)
    noise = residuals.std() * times[:, half:].sum()
    needed = 1
    for group in (slice(0, None, 2), slice(1, None, 2))[:streams]:
        excess = (areas[group] - mean * times[group]).mean(axis=0)
        within = np.abs(excess) <= DEVIATIONS * noise / math.sqrt(len(areas[group]))
        needed = max(needed, 2 * int(within.argmax()) if within.any() else slices)
    correlation = min(neighbour_correlation(residuals), 0.999)
    if correlation > 0:
        needed = max(needed, round(CORRELATION_TIMES / -math.log(correlation)))
    if mean > 0:  # those who are there by then have waited through the start
        needed += round(2 * mean * streams * slices / served)
    cut = min(needed, half)
    ends = np.arange(1, slices + 1) * served // (streams * slices)
    return cut, Warmup(streams, int(ends[cut - 1]) if cut else 0, needed <= half, ends, level)
