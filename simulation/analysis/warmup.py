"""How much of each stream to discard, so that its start no longer shows."""

import math
from collections.abc import Sequence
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


def choose_warmup(
    curves: Sequence[np.ndarray], times: np.ndarray, served: int, least_time: float = 0.0
) -> tuple[int, Warmup]:
    """The number of slices to discard, from each slice's duration and its area under some curves.

    The first curve is the level. Each one's mean over the streams (as in Welch's method) is
    followed until it first comes within the noise of the run's second half. Twice that is
    discarded, but at least one slice, three correlation times and `least_time`, and then enough
    departures to clear the line twice. A rule that minimizes the variance of what is left (MSER)
    would make the intervals too narrow.
    """
    streams, slices = times.shape
    half = slices // 2
    with np.errstate(invalid="ignore", divide="ignore"):
        needed = max(_slices_to_settle(areas, times) for areas in curves)
        mean = curves[0][:, half:].sum() / times[:, half:].sum()
        level = curves[0].sum(axis=0) / times.sum(axis=0)
    needed = max(needed, 1 + int(np.searchsorted(times.mean(axis=0).cumsum(), least_time)))
    if mean > 0 and served:  # those who are there by then have waited through the start
        needed += round(2 * mean * streams * slices / served)
    cut = min(needed, half)
    ends = np.arange(1, slices + 1) * served // (streams * slices)
    return cut, Warmup(streams, int(ends[cut - 1]) if cut else 0, needed <= half, ends, level)


def _slices_to_settle(areas: np.ndarray, times: np.ndarray) -> int:
    """Streams that start empty and full are followed apart, as their errors would cancel."""
    streams, slices = areas.shape
    half = slices // 2
    mean, residuals = ratio(areas[:, half:], times[:, half:])
    noise = residuals.std() * times[:, half:].sum()
    if noise <= 1e-12 * areas.max():  # a constant, but for rounding
        noise, residuals = 1e-9 * areas.max(), 0 * residuals
    needed = 1
    for group in (slice(0, None, 2), slice(1, None, 2))[:streams]:
        excess = (areas[group] - mean * times[group]).mean(axis=0)
        within = np.abs(excess) <= DEVIATIONS * noise / math.sqrt(len(areas[group]))
        needed = max(needed, 2 * int(within.argmax()) if within.any() else slices)
    correlation = min(neighbour_correlation(residuals), 0.999)
    if correlation > 0:
        needed = max(needed, round(CORRELATION_TIMES / -math.log(correlation)))
    return needed
