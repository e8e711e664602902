"""The difference of one metric between two runs, from paired batches (Law, section 11.2)."""

import math
from dataclasses import replace

import numpy as np

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS
from bmapq.simulation.analysis import batch_means, intervals
from bmapq.simulation.analysis.estimators import Estimators, Finding
from bmapq.simulation.analysis.output import Output

_GRAVEST_FIRST = ("heavy", "short", "rare", "constant", None)


def difference(first: Estimators, second: Estimators, metric: Metric, common: bool) -> Finding:
    """The first's value minus the second's. `common` says that they share their random numbers."""
    one, other = first.finding(metric), second.finding(metric)
    value = one.value - other.value
    worse = min(one, other, key=lambda found: _GRAVEST_FIRST.index(found.trouble))
    error = (sum if common else np.linalg.norm)([one.spread.error, other.spread.error])
    apart = replace(worse, value=value, spread=replace(worse.spread, error=float(error)))
    if all(isinstance(each.interval, intervals.Fixed) for each in (one, other)) and not error:
        return replace(
            apart, interval=intervals.Fixed(*intervals.Gap(one.interval, other.interval)(1))
        )
    unpaired = replace(apart, interval=intervals.Gap(one.interval, other.interval))
    jumps = metric.statistic == "quantile" and (
        metric.quantity in COUNTS or not (one.spread.error and other.spread.error)
    )
    if jumps or worse.trouble in ("rare", "constant") or not math.isfinite(error + value):
        return unpaired
    if first.output.shape != second.output.shape:
        return unpaired
    merged = max(first.output.merged, second.output.merged)
    residuals = _aligned(one, first.output, merged) - _aligned(other, second.output, merged)
    residuals = residuals[:, residuals.any(axis=0).argmax() :]
    memories = [part.output.memory for part in (first, second) if part.output.memory is not None]
    found = batch_means.spread(residuals, max(memories, default=None))
    if not found.error:  # the runs never differed, though they might
        return unpaired
    # The runs may differ in a few batches only, whose skewness is then as a gamma law's.
    expected = 2 * found.error / value if abs(value) > 2 * found.error else 0.0
    interval = replace(found.student(value, expected), least=-math.inf)
    return replace(apart, residuals=residuals, spread=found, interval=interval)


def _aligned(found: Finding, output: Output, merged: int) -> np.ndarray:
    """The residuals in groups of `merged` of the run's slices, which end where the run does."""
    streams, slices = output.shape
    each = merged // output.merged
    padded = np.zeros((streams, -(-slices // merged) * each))
    padded[:, -found.residuals.shape[1] :] = found.residuals
    return padded.reshape(streams, -1, each).sum(axis=2)
