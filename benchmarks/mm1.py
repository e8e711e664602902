"""The simulators' common task: mean wait and mean level of M/M/c with mean service 1."""

import itertools
import math
from collections.abc import Callable

from benchmarks.measure import cpu_seconds, require_close

LOAD = 0.8
POOL = 16

# The asymptotic variance of M/M/1's sample mean wait over its squared mean (Daley, 1968).
_VARIABILITY = (2 + 5 * LOAD - 4 * LOAD**2 + LOAD**3) / (LOAD * (1 - LOAD) ** 2)
_POOL_VARIABILITY = 535  # the same for the pool, from 2,000 runs of 50,000 customers

Simulator = Callable[[int, int, int], tuple[float, float]]


def chance_of_waiting(servers: int) -> float:
    """Erlang's delay formula, from the recursion for his loss formula."""
    loss = 1.0
    for count in range(1, servers + 1):
        loss = 1 / (1 + count / (LOAD * servers * loss))
    return loss / (1 - LOAD * (1 - loss))


def customers_per_second(simulator: Simulator, customers: int, servers: int = 1) -> float:
    """The speed of `simulator(customers, seed, servers)`, whose answers must be within 5 errors."""
    mean_wait = chance_of_waiting(servers) / (servers * (1 - LOAD))
    variability = {1: _VARIABILITY, POOL: _POOL_VARIABILITY}[servers]
    tolerance = 5 * math.sqrt(variability / customers)
    seeds = itertools.count(1)

    def checked_run() -> None:
        wait, level = simulator(customers, next(seeds), servers)
        require_close("the mean wait", wait, mean_wait, tolerance)
        require_close("the mean level", level, LOAD * servers * (mean_wait + 1), tolerance)

    return customers / cpu_seconds(checked_run, rounds=4)  # the first call may compile
