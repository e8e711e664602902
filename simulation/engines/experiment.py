"""What an engine is asked to simulate, and what is expected of an engine."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bmapq.model import NoAnswerError, Queue

MOST_PRESENT = 2**25
NEVER = 2**62


def check_level(level: int) -> None:
    """Each customer present takes memory, so there is a limit to them."""
    if level > MOST_PRESENT:
        raise NoAnswerError(
            f"the level passed {MOST_PRESENT:,}, the most that the simulator holds; "
            "lower the load, the capacity or the horizon"
        )


@dataclass(frozen=True)
class Horizon:
    """When a replication ends: once all of the first three are reached, or either of the rest."""

    until: float = 0.0
    departures: int = 0
    services: int = 0
    low: int = -1
    high: int = NEVER


@dataclass(frozen=True, eq=False)
class Recording:
    """Arrivals to replay: batch times from 0, their sizes, and perhaps every service time."""

    times: np.ndarray
    sizes: np.ndarray
    services: np.ndarray | None = None

    @property
    def slack(self) -> float:
        """How close an arrival must be to the server's event to count as simultaneous."""
        gaps = np.diff(self.times)
        return float(min(1e-12 * self.times[-1], 1e-3 * gaps.min())) if len(gaps) else 0.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """A queue, and how to run it. Without a horizon there is one endless replication."""

    queue: Queue
    horizon: Horizon | None = None
    recording: Recording | None = None
    workload: bool = False

    @classmethod
    def replaying(cls, queue: Queue, recording: Recording, workload: bool) -> "Experiment":
        return cls(queue, Horizon(until=math.inf), recording, workload)

    @property
    def has_own_services(self) -> bool:
        return self.recording is not None and self.recording.services is not None

    @property
    def start_phase(self) -> np.ndarray:
        return self.queue.start_phase if self.horizon else self.queue.arrivals.stationary


class Stream(Protocol):
    """One source of events, with random numbers of its own. It can be pickled once parked."""

    @property
    def done(self) -> int:
        """Replications ended so far, or departures if there is no horizon."""

    @property
    def departures(self) -> int:
        """Departures so far, over all replications."""

    @property
    def steps(self) -> int:
        """The work so far: events, with the arrival process's silent moves."""

    def advance(self, goal: int) -> np.ndarray:
        """The next stretch of the event log, valid until this thread's next call.

        It takes milliseconds, and goes no further than to where `done` reaches `goal`.
        """

    def park(self) -> None:
        """Prepare to be put aside, having reached a goal."""


class Engine(Protocol):
    """An experiment made ready for one of the engines."""

    name: str
    speed: float
    """A rough number of customers a second, for sizing runs. It is a constant, not measured."""

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> Stream:
        """A new stream whose replications start with this many customers."""
