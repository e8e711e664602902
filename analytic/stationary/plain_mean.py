"""The mean wait of the plain BMAP/G/1 queue, straight from G.

Lucantoni, "New results on the single server queue with a batch Markovian arrival process": the
virtual wait V solves V(s) (s I + D(h(s))) = s (1 - load) g, where h is the transform of a service
S and g the stationary vector of G. The first two orders in s give its mean by phase, v:

    v D = r = pi - E[S] pi D'(1) - (1 - load) g,
    v (1 - E[S] a) = (E[S]^2 b + E[S^2] rate) / 2,

with a = D'(1) e and b = pi D''(1) e. The mean wait is (v a + E[S] b / 2) / rate.
"""

import numpy as np

from bmapq.analytic.linalg.blocks import add_scaled, clear, visits
from bmapq.analytic.linalg.kernel import kernel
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
    arrivals, service, m = queue.arrivals, queue.service, len(passage)
    moments, room = (arrivals.mean_rate, service.mean, service.moment(2)), np.zeros((3 + 2 * m, m))
    wait, error = _mean_wait(
        room, arrivals.matrices, arrivals.stationary, passage, *moments, residual
    )
    return float(wait) if error < _DIGITS * wait else None


@kernel
def _mean_wait(
    room: np.ndarray,
    matrices: np.ndarray,
    pi: np.ndarray,
    passage: np.ndarray,
    rate: float,
    mean: float,
    second: float,
    residual: float,
) -> tuple[float, float]:
    """The mean wait and a bound on its error.

    With Z the time in each phase until the likeliest is reached, v is -r Z plus a multiple of pi.
    """
    m, spare, b = len(pi), 1 - rate * mean, 0.0
    a, emptied, exits, moves, times = room[0], room[1], room[2], room[3 : 3 + m], room[3 + m :]
    for i in range(m):
        add_scaled(moves[i], 1.0, passage[i])
        add_scaled(a, pi[i], passage[i])
    likeliest = _leak_from_likeliest(exits, a, 1.0)
    visits(times, moves, exits.reshape(m, 1), m, 1.0)
    add_scaled(emptied, spare / times[likeliest].sum(), times[likeliest])

    clear(moves, 0, m)
    for i in range(m):
        a[i] = 0
        for k in range(len(matrices)):
            add_scaled(moves[i], 1.0, matrices[k, i])
            add_scaled(emptied, mean * k * pi[i], matrices[k, i])
            a[i] += k * matrices[k, i].sum()
            b += pi[i] * k * (k - 1) * matrices[k, i].sum()
    _leak_from_likeliest(exits, pi, 1e6 * rate)
    visits(times, moves, exits.reshape(m, 1), m, 1.0)

    work, error = (rate * (mean * mean * b + second * rate) + spare * mean * b) / 2, 0.0
    for i in range(m):
        deviation = size = 0.0
        for j in range(m):
            deviation += times[i, j] * (a[j] - rate)
            size += times[i, j] * (a[j] + rate)
        work -= (pi[i] - emptied[i]) * deviation
        error += max(residual, 1e-15) * (pi[i] + emptied[i]) * abs(deviation)
        error += 4e-16 * abs(pi[i] - emptied[i]) * size
    return work / (spare * rate), error / (spare * rate)


@kernel
def _leak_from_likeliest(exits: np.ndarray, chances: np.ndarray, leak: float) -> int:
    likeliest = 0
    for i in range(len(exits)):
        exits[i] = 0
        likeliest = i if chances[i] > chances[likeliest] else likeliest
    exits[likeliest] = leak
    return likeliest
