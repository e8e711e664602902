"""The server's rules on banded matrices: the idle period, and the steps of a busy period."""

import numpy as np

from bmapq.analytic.embedded.rules import Server
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg.banded_kernels import Matrix
from bmapq.model import Law


class IdlePeriod(Server):
    """What follows a departure that leaves nobody, up to the start of the first service.

    `starts[stage]` counts the starts of "service", "setup" and "idle_vacation" in each state, and
    `times[stage]` holds the time spent "warm" and "idle". Each is an array (phase at the departure,
    state), and a stage that the queue lacks has no entry.
    """

    def __init__(self, stages: Stages) -> None:
        self.queue, self._stages = stages.queue, stages
        self.starts: dict[str, np.ndarray] = {}
        self.times: dict[str, np.ndarray] = {}
        self.starts["service"] = self.first_service(stages.emptied())

    def through(self, stage: str, masses: np.ndarray) -> np.ndarray:
        if not (matrices := getattr(self._stages, stage)):
            return masses
        self.starts[stage] = masses
        return matrices[0].apply(masses)

    def while_warm(self, emptied: np.ndarray, keep_alive: Law) -> tuple[np.ndarray, np.ndarray]:
        level_zero = np.s_[..., : self._stages.counting.phases]
        cold, warm = np.zeros_like(emptied), np.zeros_like(emptied)
        assert self._stages.keep_alive is not None
        cold[level_zero], warm[level_zero] = self._stages.keep_alive
        admitted = self._stages.generator.apply(warm)
        admitted[level_zero], self.times["warm"] = 0, warm
        return cold, admitted

    def until_threshold(self, stage: str, masses: np.ndarray) -> np.ndarray:
        stages = self._stages
        if stage == "idle":
            self.times[stage], masses = stages.repeat_below(masses, stages.generator, 0.0)
        else:
            self.starts[stage], masses = stages.repeat_below(masses, stages.idle_vacation[0], 1.0)
        return masses


def busy_steps(stages: Stages) -> tuple[Matrix, Matrix, bool]:
    """The service, the vacation before it and whether there is one, as the sweeps take them."""
    service = stages.service[0].arrays
    return service, stages.vacation[0].arrays if stages.vacation else service, bool(stages.vacation)
