"""Which queues a paper covers."""

import reprlib
from dataclasses import dataclass

from bmapq.model import InputError, NoAnswerError, Queue

ARRIVAL_LEVELS = "arrivals that depend on the level"
BUFFER = "a buffer"
SETUP = "a set-up"
BERNOULLI_VACATIONS = "vacations between services"
VACATION_SCHEDULE = "vacations that depend on the level"
MULTIPLE_VACATIONS = "the idle policy 'multiple-vacations'"
WAITING = "the idle policy 'wait'"


@dataclass(frozen=True)
class Scope:
    """A paper's model: its name in a message, and the features that it has."""

    name: str
    features: tuple[str, ...]

    def covers(self, queue: Queue) -> bool:
        return all(feature in self.features for feature in _features(queue))

    def require(self, queue: Queue) -> None:
        """Raise `NoAnswerError` unless the queue lies within this model."""
        if not isinstance(queue, Queue):
            raise InputError(f"must be a Queue, not {reprlib.repr(queue)}", "queue")
        beyond = [feature for feature in _features(queue) if feature not in self.features]
        if beyond:
            raise NoAnswerError(
                f"{self.name} does not cover {' or '.join(beyond)}; bmapq.solve handles every queue"
            )

    def require_stable(self, queue: Queue) -> None:
        self.require(queue)
        queue.require_steady_state()


def _features(queue: Queue) -> list[str]:
    vacations = {queue.vacation_at(level) for level in (1, *dict(queue.vacations))}
    present = {
        ARRIVAL_LEVELS: any(row != queue.arrivals for _, row in queue.arrival_levels),
        "service that depends on the level": any(
            law != queue.service for _, law in queue.service_levels
        ),
        BUFFER: queue.buffer is not None,
        SETUP: queue.setup is not None and queue.setup.probability > 0,
        "a keep-alive": queue.idle.keep_alive is not None,
        "a threshold": queue.idle.threshold > 1,
        f"the idle policy {queue.idle.policy!r}": True,
        BERNOULLI_VACATIONS: len(vacations) == 1 and None not in vacations,
        VACATION_SCHEDULE: len(vacations) > 1,
    }
    return [*(feature for feature, found in present.items() if found), *queue.pool_features]


PLAIN = Scope("the plain BMAP/G/1 queue", (WAITING,))
FERRANDIZ = Scope("Ferrandiz's model", (WAITING, SETUP, BERNOULLI_VACATIONS))
HOFMANN = Scope("Hofmann's model", (WAITING, ARRIVAL_LEVELS, BUFFER))
SHIN_PEARCE = Scope(
    "Shin and Pearce's model, with its multiple vacations,",
    (MULTIPLE_VACATIONS, BERNOULLI_VACATIONS, VACATION_SCHEDULE),
)
