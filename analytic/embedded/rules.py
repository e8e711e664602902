"""What the server does between a departure and the next service: the one statement of its rules.

A stage is a period of the server's time. Four have a law, and no arrival cuts them short:
"service", "vacation" (after a departure that leaves customers), "idle_vacation" and "setup". An
arrival ends the other two, "warm" and "idle".

The rules join those of Ferrandiz, "The BMAP/GI/1 queue with server set-up times and server
vacations", and of Shin and Pearce, "The BMAP/G/1 vacation queue with queue-length dependent
vacation schedule", and add a threshold and a keep-alive.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from bmapq.model import Law, Queue

Rule = tuple[int, Law | None, float]
"""From this level on, a stage has this law and happens with this probability."""

SERVER_STATE = {
    "service": "busy",
    "setup": "setup",
    "vacation": "vacation",
    "idle_vacation": "vacation",
    "warm": "warm",
    "idle": "idle",
}
"""What the server counts as in each stage."""

TIMED_STAGES = ("service", "vacation", "setup", "idle_vacation")
ACTIVE_STAGES = ("service", "vacation", "setup", "warm")


def stage_rules(queue: Queue, stage: str, *, from_start: bool = False) -> list[Rule]:
    """The rules of one of the `TIMED_STAGES`, by rising level; empty if it never happens.

    No departure leaves a full buffer but the one at time 0, which counts only `from_start`.
    """
    top = queue.capacity or math.inf
    rules: list[Rule] = []
    if stage == "service":
        later = ((level, law, 1.0) for level, law in queue.service_levels if 1 < level <= top)
        rules = [(1, queue.service_at(1), 1.0), *later]
    elif stage == "vacation":
        top += from_start and queue.start.customers == top
        rules = [
            (level, row.length, row.probability) for level, row in queue.vacations if level < top
        ]
        if rules and rules[0][0] > 1:
            rules.insert(0, (1, None, 0.0))
    elif stage == "setup" and queue.setup:
        rules = [(queue.idle.threshold, queue.setup.length, queue.setup.probability)]
    elif stage == "idle_vacation" and queue.idle.vacation:
        rules = [(0, queue.idle.vacation, 1.0)]
    return rules if any(chance for _, _, chance in rules) else []


class Server(ABC):
    """The order of the stages, for any way of holding probability masses on level and phase.

    A method says how its masses pass through a stage, and notes what it needs on the way. A
    departure that leaves customers is followed by `through("vacation")`, and one that leaves
    nobody by `first_service`; then comes `through("service")`.
    """

    queue: Queue

    def first_service(self, emptied: np.ndarray) -> np.ndarray:
        """From a departure that leaves nobody to the start of the next service."""
        idle, masses, served_warm = self.queue.idle, emptied, None
        if idle.keep_alive is not None:
            masses, served_warm = self.while_warm(masses, idle.keep_alive)
        if idle.policy == "multiple-vacations":
            masses = self.until_threshold("idle_vacation", masses)
        else:
            masses = self.until_threshold("idle", self.through("idle_vacation", masses))
        masses = self.through("setup", masses)
        return masses if served_warm is None else self.merged(masses, served_warm)

    @abstractmethod
    def through(self, stage: str, masses: np.ndarray) -> np.ndarray:
        """The masses after one stage with its `stage_rules`; unchanged if it never happens."""

    @abstractmethod
    def while_warm(self, emptied: np.ndarray, keep_alive: Law) -> tuple[np.ndarray, np.ndarray]:
        """The masses whose keep-alive runs out, and those for which an admission comes first."""

    @abstractmethod
    def until_threshold(self, stage: str, masses: np.ndarray) -> np.ndarray:
        """Stay "idle", or take one "idle_vacation" after another, while below the threshold."""

    def merged(self, some: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The sum of two sets of masses."""
        return some + others
