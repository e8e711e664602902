"""The mean wait of the plain BMAP/G/1 queue, straight from G.

Lucantoni, "New results on the single server queue with a batch Markovian arrival process": the
virtual wait V solves V(s) (s I + D(h(s))) = s (1 - load) g, where h is the service's transform
and g the stationary vector of G.
"""

import numpy as np

from bmapq.analytic.linalg.bounds import solve_with_bound
from bmapq.model import Queue


def plain_mean_wait(queue: Queue, empty: np.ndarray) -> tuple[float, float]:
    """The mean wait in the plain queue, and its error per unit of relative error in `empty`.

    `empty` is (1 - load) g. The first two orders of the equation in s give the mean of V.
    """
    arrivals, mean, second = queue.arrivals, queue.service.mean, queue.service.moment(2)
    matrices, pi, sizes = arrivals.matrices, arrivals.stationary, np.arange(len(arrivals.matrices))
    powers = np.array([sizes**0, sizes, sizes * (sizes - 1)])
    system, rates, pairs = (powers @ matrices.reshape(len(sizes), -1)).reshape(3, len(pi), -1)
    np.fill_diagonal(system, 0)
    np.fill_diagonal(system, -system.sum(axis=1))
    arriving, served, together = rates.sum(axis=1), mean * pi @ rates, (pi @ pairs).sum()
    right, right_sizes = pi - served - empty, pi + served + empty
    right[0] = right_sizes[0] = (mean * mean * together + second * arrivals.mean_rate) / 2
    magnitudes = np.abs(system)
    system[:, 0], magnitudes[:, 0] = 1 - mean * arriving, 1 + mean * arriving
    value, error = solve_with_bound(system, magnitudes, right, right_sizes, arriving)
    return float(value + mean * together / 2) / arrivals.mean_rate, float(
        error
    ) / arrivals.mean_rate
