"""Batch means: the standard error of a sum of residuals that are correlated in time."""

import math
from dataclasses import dataclass

import numpy as np

from bmapq.simulation.analysis.intervals import Binomial, Interval, Student, Widest

BATCHES = 128
# Neighbouring slices more correlated than each of these halve the number of batches.
HALVING_CORRELATIONS = (0.12, 0.25, 0.4)
FEW_EVENTS = 20
# An estimator's skewness over its relative error: for a moment of a busy queue (about that of
# M/M/1), and for a probability whose events come in clusters of exponential size.
EXCURSION_SKEWNESS, CLUSTER_SKEWNESS = 6.0, 1.5
# The same two in a window or a pool, where a few backlogs of very uneven sizes hold the events.
BACKLOG_MOMENT_SKEWNESS, BACKLOG_SKEWNESS = 2.5, 3.5
MOST_SKEWNESS = 0.6


@dataclass(frozen=True)
class Spread:
    """What the batches say about an estimator's error."""

    error: float
    skewness: float
    batches: int
    correlation: float
    """Between neighbouring slices, which are shorter than batches."""
    clustering: float = CLUSTER_SKEWNESS
    """A probability's skewness over its relative error."""

    def student(self, centre: float, expected: float, most: float = math.inf) -> Student:
        """`expected` is the skewness that this kind of estimator tends to have."""
        expected = min(max(expected, -MOST_SKEWNESS), MOST_SKEWNESS)
        return Student(centre, self.error, self.skewness, expected, max(self.batches - 1, 1), most)


def ratio(totals: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """The pooled ratio, and each slice's share of its error (the delta method)."""
    weight = weights.sum()
    value = totals.sum() / weight
    return float(value), (totals - value * weights) / weight


def neighbour_correlation(residuals: np.ndarray) -> float:
    """The lag-one correlation within streams, about the mean of all of them."""
    slices, squares = residuals.shape[1], np.vdot(residuals, residuals)
    if slices < 2 or not 0 < squares < math.inf:
        return 0.0
    products = np.einsum("ij,ij->", residuals[:, 1:], residuals[:, :-1])
    return float(products / squares * slices / (slices - 1))


def batch_sums(residuals: np.ndarray, batches: int) -> np.ndarray:
    """Sums over about that many runs of neighbouring slices, none across two streams."""
    streams, slices = residuals.shape
    each = min(slices, max(1, batches // streams))
    return np.add.reduceat(residuals, np.arange(each) * slices // each, axis=1).ravel()


def spread(residuals: np.ndarray, memory: float | None) -> Spread:
    """The spread of the sum of `residuals[stream, slice]`.

    `memory` is the neighbour correlation of the queue's level, or None if slices are independent.
    Batches of m slices whose neighbours have correlation r miss a share 2 r / m of the variance,
    at their borders; it is put back. If r is clearly negative, as when a border parts a long
    set-up from the rush that follows it, the borders add variance instead, and it is taken out.
    """
    own = 0.0 if memory is None else neighbour_correlation(residuals)
    correlation = max(own, memory or 0.0, 0.0)
    halvings = sum(max(correlation, -own) > limit for limit in HALVING_CORRELATIONS)
    sums = batch_sums(residuals, BATCHES >> halvings)
    count, scale = len(sums), float(np.abs(sums).max())
    if count < 2 or not scale:
        return Spread(0.0, 0.0, count, correlation)
    sums /= scale
    squares = float(sums @ sums)
    borders = 2 * own * (count - len(residuals)) / residuals.size
    if own < 0:
        within = float(np.vdot(residuals / scale, residuals / scale)) / squares
        borders = max(borders * within, -0.5) if -own > HALVING_CORRELATIONS[0] else 0.0
    error = scale * math.sqrt(squares * count / (count - 1) * (1 + borders))
    return Spread(error, float(sums @ sums**2) / squares**1.5, count, correlation)


def effective_events(fraction: float, found: Spread) -> float:
    """How many independent sightings of the event, or of its opposite, give this precision."""
    rarer = min(fraction, 1 - fraction)
    return rarer**2 * (1 - rarer) / found.error**2 if found.error and rarer > 0 else 0.0


def proportion_interval(fraction: float, found: Spread, trials: float, counted: bool) -> Interval:
    """The interval of a probability.

    If `counted`, it is a fraction of exactly `trials` independent observations. If not, `trials`
    is a cautious guess at their effective number, for when the batches saw too little to tell.
    """
    if counted:
        return Binomial(fraction, trials)
    events = effective_events(fraction, found)
    own = events / min(fraction, 1 - fraction) if events else trials
    binomial = Binomial(fraction, min(own, trials) if events < FEW_EVENTS else own)
    if not events:
        return binomial
    relative_error = found.error * (1 - 2 * fraction) / (fraction * (1 - fraction))
    return Widest(binomial, found.student(fraction, found.clustering * relative_error, most=1.0))
