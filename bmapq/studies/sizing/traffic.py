"""The same queue with more traffic."""

from dataclasses import replace

import numpy as np

from bmapq.model import BMAP, Arrivals, Queue, Scaled, checks


def with_more_traffic(queue: Queue, factor: float) -> Queue:
    """The queue with `factor` times the arrivals, at every level."""
    if factor == 1:
        return queue
    levels = tuple((level, _busier(row, factor)) for level, row in queue.arrival_levels)
    return replace(queue, arrivals=_busier(queue.arrivals, factor), arrival_levels=levels)


def _busier(arrivals: Arrivals, factor: float) -> Arrivals:
    """Bursts keep their lengths and grow denser, if arrivals leave the phase as it is.

    Otherwise, as in a renewal process, the phase is part of the gap, and all rates are multiplied.
    """
    matrices = np.array(arrivals.matrices)
    rates = matrices[1:].sum(axis=0)
    if not arrivals.mean_rate:
        return arrivals
    if np.count_nonzero(rates) > np.count_nonzero(rates.diagonal()):
        return Scaled(arrivals, factor * arrivals.mean_rate)
    matrices[0] -= (factor - 1) * rates
    matrices[1:] *= factor
    return BMAP(checks.frozen(matrices))
