"""From one departure that empties the queue to the next."""

from dataclasses import dataclass, field

import numpy as np

from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg import sweeps
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.linalg.banded_kernels import Matrix


@dataclass
class IdlePeriod:
    """What follows a departure that leaves nobody, up to the first service; a row for each phase.

    `starts` counts the starts of "service", "setup" and "idle_vacation" in each state, and `times`
    holds the time spent "warm" and "idle". A stage that the queue lacks has no entry.
    """

    starts: dict[str, np.ndarray] = field(default_factory=dict)
    times: dict[str, np.ndarray] = field(default_factory=dict)


def idle_period(stages: Stages) -> IdlePeriod:
    counting, idle, m = stages.counting, stages.queue.idle, stages.counting.phases
    result = IdlePeriod()
    state = np.eye(m, counting.blocks * m, dtype=counting.closing.dtype)

    def until_threshold(step: Banded, one: float) -> tuple[np.ndarray, np.ndarray]:
        limits = (idle.threshold, counting.top, stages.conserved)
        return sweeps.repeat_below(state, step.arrays, *limits, one)

    if stages.keep_alive is not None:
        result.times["warm"] = np.zeros_like(state)
        state[:, :m], result.times["warm"][:, :m] = stages.keep_alive
    if stages.idle_vacation and idle.policy == "multiple-vacations":
        result.starts["idle_vacation"], state = until_threshold(stages.idle_vacation[0], 1.0)
    else:
        if stages.idle_vacation:
            result.starts["idle_vacation"], state = state, stages.idle_vacation[0].apply(state)
        result.times["idle"], state = until_threshold(counting, 0.0)
    if stages.setup:
        result.starts["setup"], state = state, stages.setup[0].apply(state)
    if "warm" in result.times:
        state[:, m:] += counting.apply(result.times["warm"])[:, m:]
    result.starts["service"] = state
    return result


def busy_steps(stages: Stages) -> tuple[Matrix, Matrix, bool]:
    """The service, the vacation before it and whether there is one, as the sweeps take them."""
    service = stages.service[0].arrays
    return service, stages.vacation[0].arrays if stages.vacation else service, bool(stages.vacation)
