"""Replay of arrivals through plain servers, which is all that fitting needs."""

import numpy as np


def replay_waits(times: np.ndarray, services: np.ndarray | float, servers: int = 1) -> np.ndarray:
    """Each customer's wait from an empty start, by Lindley's recursion.

    For one server, the wait is the height of the walk (work brought so far - time) above its
    running minimum.
    """
    work = np.broadcast_to(services, times.shape)
    if servers > 1:
        from bmapq.traces.kernels import pool_waits

        return pool_waits(np.array(times, dtype=float), np.array(work, dtype=float), servers)
    walk = np.concatenate([[0.0], np.cumsum(work[:-1] - np.diff(times))])
    return walk - np.minimum.accumulate(walk)
