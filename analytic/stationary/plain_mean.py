"""The mean wait of the plain BMAP/G/1 queue, straight from G.

Lucantoni, "New results on the single server queue with a batch Markovian arrival process": the
virtual wait V solves V(s) (s I + D(h(s))) = s (1 - load) g, where h is the transform of a service
S and g the stationary vector of G. The first two orders in s give its mean by phase, v:

    v D = r = pi - E[S] pi D'(1) - (1 - load) g,
    v (1 - E[S] a) = (E[S]^2 b + E[S^2] rate) / 2,

with a = D'(1) e and b = pi D''(1) e. The mean wait is (v a + E[S] b / 2) / rate.
"""

import numpy as np

from bmapq.analytic.linalg import sweeps
from bmapq.model import Queue

_DIGITS = 1e-11


def is_plain(queue: Queue) -> bool:
    """Whether a server with work to do always serves, by rules that never change."""
    extras = (
        queue.arrival_levels,
        queue.service_levels,
        queue.vacations,
        queue.setup,
        queue.buffer,
    )
    return not (any(extras) or queue.idle.vacation or queue.idle.threshold > 1)


def plain_mean_wait(queue: Queue, passage: np.ndarray, residual: float) -> float | None:
    """From G and its residual; None if the subtractions would leave fewer than ten digits."""
    arrivals, mean = queue.arrivals, queue.service.mean
    matrices, pi, rate = arrivals.matrices, arrivals.stationary, arrivals.mean_rate
    spare, m = 1 - rate * mean, len(pi)
    powers = np.array([(1, k, k * (k - 1)) for k in range(len(matrices))], float)
    generator, rates, pairs = powers.T.dot(matrices.reshape(len(matrices), -1)).reshape(3, m, m)
    ones = np.ones(m)
    a, b, served = rates.dot(ones), float(pi.dot(pairs).dot(ones)), mean * pi.dot(rates)

    likeliest = pi.dot(passage).argmax()
    visits = _until_reaching(passage, likeliest, 1.0)[likeliest]
    if not 0 < (total := float(visits.dot(ones))) < np.inf:
        return None
    emptied = served + visits * (spare / total)
    times = _until_reaching(generator, pi.argmax(), 1e6 * rate)
    r, deviation = pi - emptied, times.dot(a - rate)
    work = rate * (mean * mean * b + queue.service.moment(2) * rate) / 2 - float(r.dot(deviation))
    error = max(residual, 1e-15) * float((pi + emptied).dot(abs(deviation)))
    error += 4e-16 * float(abs(r).dot(times).dot(a + rate))
    work += spare * mean * b / 2
    return work / (spare * rate) if error < _DIGITS * work else None


def _until_reaching(moves: np.ndarray, phase: np.intp, leak: float) -> np.ndarray:
    """The time spent in each phase, from each, in a chain that leaks from one of them."""
    exits = np.zeros(len(moves))
    exits[phase] = leak
    return sweeps.inverse(moves, exits)
