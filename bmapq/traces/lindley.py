"""Replay of a trace through a plain single server, which is all that fitting needs."""

import numpy as np


def replay_waits(times: np.ndarray, services: np.ndarray | float) -> np.ndarray:
    """Each customer's wait from an empty start, by Lindley's recursion.

    The wait is the height of the walk (work brought so far - time) above its running minimum.
    """
    work = np.broadcast_to(services, times.shape)
    walk = np.concatenate([[0.0], np.cumsum(work[:-1] - np.diff(times))])
    return walk - np.minimum.accumulate(walk)
