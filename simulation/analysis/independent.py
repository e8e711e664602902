"""An estimate from independent replications that were simulated elsewhere."""

import math

import numpy as np

from bmapq.model import Metric, Queue
from bmapq.simulation.analysis.batch_means import spread
from bmapq.simulation.analysis.diagnostics import Diagnostics
from bmapq.simulation.analysis.estimate import Estimate
from bmapq.simulation.analysis.estimators import FEW_SIGHTINGS
from bmapq.simulation.analysis.intervals import Binomial, Interval, Unvaried
from bmapq.simulation.analysis.pool_support import support_of
from bmapq.simulation.engines.experiment import Experiment, Horizon

FEWEST_REPLICATIONS = 5
LOPSIDED = 0.8
"""The skewness of a mean approaches 1 as one outlier comes to hold all of its variance."""


def estimate_from(queue: Queue, name: str | Metric, values: np.ndarray) -> Estimate:
    """The mean of independent `values` of a metric, with the cautions of bmapq's own runs."""
    metric, count, mean = Metric.parse(name), len(values), float(values.mean())
    found = spread((values - mean)[np.newaxis] / count, None)
    varied = int(np.count_nonzero(values != np.median(values)))
    # A few values hide their skewness, so a gamma law's is assumed as well.
    interval: Interval = found.student(mean, 2 * found.error / mean if mean else 0.0)
    trouble, problem = None, ""
    if _is_probability(metric) and np.isin(values, (0, 1)).all():
        interval = Binomial(mean, count)
        if varied < FEW_SIGHTINGS:
            trouble, problem = "rare", f"the rarer outcome was seen in {varied} replications"
    elif not varied:
        mean = float(values[0])
        interval = Unvaried(mean, abs(mean) or queue.service.mean, count)
        trouble, problem = "constant", "every replication gave the same value"
    elif count < FEWEST_REPLICATIONS:
        trouble, problem = "short", f"{count} replications are too few"
    elif abs(found.skewness) > LOPSIDED or varied < min(FEW_SIGHTINGS, count / 2):
        trouble, problem = "short", "a few replications decide the value"
    reason = f"{problem}; run more of them, or longer ones" if trouble else None
    support = support_of(Experiment(queue, Horizon() if metric.clock else None))
    if heavy := Diagnostics(support).heavy_tail(metric, math.inf, 0.0):
        trouble, reason = "heavy", heavy
    low, high = interval(0.025)
    return Estimate(mean, low, high, found.error, 0.95, False, trouble, reason, interval)


def _is_probability(metric: Metric) -> bool:
    share = metric.quantity.startswith("server.") or metric.quantity.endswith("_probability")
    return share or metric.statistic in ("pmf", "cdf", "tail")
