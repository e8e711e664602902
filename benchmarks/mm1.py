"""The simulators' common task: mean wait and mean level of M/M/1 with mean service 1."""

import itertools
import math
from collections.abc import Callable

from benchmarks.measure import cpu_seconds, require_close

LOAD = 0.8
MEAN_WAIT = MEAN_LEVEL = LOAD / (1 - LOAD)

# The asymptotic variance of the sample mean wait over its squared mean (Daley, 1968).
_VARIABILITY = (2 + 5 * LOAD - 4 * LOAD**2 + LOAD**3) / (LOAD * (1 - LOAD) ** 2)

Simulator = Callable[[int, int], tuple[float, float]]


def customers_per_second(simulator: Simulator, customers: int) -> float:
    """The speed of `simulator(customers, seed)`, whose every answer must be within 5 errors."""
    tolerance = 5 * math.sqrt(_VARIABILITY / customers)
    seeds = itertools.count(1)

    def checked_run() -> None:
        wait, level = simulator(customers, next(seeds))
        require_close("the mean wait", wait, MEAN_WAIT, tolerance)
        require_close("the mean level", level, MEAN_LEVEL, tolerance)

    return customers / cpu_seconds(checked_run, rounds=4)  # the first call may compile
