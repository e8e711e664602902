"""The two loops with which a fit to a pool or a schedule is simulated."""

import numpy as np

from bmapq.compiling import compiled


@compiled
def pool_waits(times: np.ndarray, services: np.ndarray, servers: int) -> np.ndarray:
    """Kiefer and Wolfowitz's recursion, with the times at which servers fall free in a heap."""
    free, waits = np.empty(servers), np.empty(times.size)
    for server in range(servers):
        free[server] = times[0]
    for n in range(times.size):
        start = max(free[0], times[n])
        waits[n] = start - times[n]
        end, parent = start + services[n], 0
        while 2 * parent + 1 < servers:
            child = 2 * parent + 1
            if child + 1 < servers and free[child + 1] < free[child]:
                child += 1
            if free[child] >= end:
                break
            free[parent], parent = free[child], child
        free[parent] = end
    return waits


@compiled
def walk(cumulative: np.ndarray, uniforms: np.ndarray, state: int) -> np.ndarray:
    """The states of a Markov chain, whose rows of probabilities are given summed up."""
    states = np.empty(uniforms.size, dtype=np.int64)
    for n in range(uniforms.size):
        following = 0
        while following < cumulative.shape[1] - 1 and cumulative[state, following] <= uniforms[n]:
            following += 1
        states[n] = state = following
    return states
