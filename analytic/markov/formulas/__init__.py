"""Plain pools in steady state, by classical results that need no chain of phases.

`erlang` has M/M/c with any patience and the loss system M/G/c/c; `crommelin` has BMAP/D/c.
"""

import numpy as np

from bmapq.analytic.distribution import CountDistribution
from bmapq.analytic.markov.distributions import ListedCounts
from bmapq.model import Queue


def busy_pmf(queue: Queue, levels: np.ndarray, beyond: float = 0.0) -> np.ndarray:
    """The law of the number busy, from that of the level and the probability `beyond` it."""
    count = queue.servers.count
    busy = np.zeros(count + 1)
    busy[: min(count, len(levels))] = levels[:count]
    busy[count] = levels[count:].sum() + beyond
    return busy


def active_servers(queue: Queue, busy: np.ndarray) -> CountDistribution:
    """With no keep-alive, the active servers are the busy ones, or the minimum if that is more."""
    active = np.maximum(np.arange(len(busy)), queue.servers.minimum)
    return ListedCounts("active_servers", np.bincount(active, busy))


def server_means(queue: Queue, busy: np.ndarray) -> dict[str, float]:
    """The mean number of servers in each state."""
    counts, minimum = np.arange(len(busy), dtype=float), queue.servers.minimum
    active = np.maximum(counts, minimum)
    return {
        "busy": float(busy @ counts),
        "setup": 0.0,
        "vacation": 0.0,
        "warm": float(busy @ (active - counts)) if minimum else 0.0,
        "idle": float(busy @ (queue.servers.count - active)),
    }
