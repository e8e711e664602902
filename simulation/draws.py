"""Random numbers for the SimPy model, one at a time."""

import bisect
from collections.abc import Callable

import numpy as np

from bmapq.model import Arrivals, Law, Queue
from bmapq.simulation.sampling import UNIT_EXPONENTIAL, UNIT_UNIFORM, Sampler, sampler

Moves = tuple[float, list[float], list[tuple[int, int]]]
"""A phase's total rate, the running sums of its moves' rates, and each one's batch and target."""


class Draws:
    """Gaps, moves, coins and each law have a generator of their own, spawned from one seed.

    Variates are drawn in blocks, from `open` until `close`, which drops those not yet used.
    """

    def __init__(self, queue: Queue, seed: np.random.SeedSequence) -> None:
        self.queue, self.seed = queue, seed
        self.is_open = False

    def close(self) -> None:
        """Leave only what can be pickled."""
        del self._durations, self._moves, self._gap, self._move, self._coin, self._service
        self.is_open = False

    def open(self) -> None:
        self.is_open = True
        self._durations: dict[int, tuple[Callable[[], float], Law]] = {}
        self._moves: dict[int, list[Moves]] = {}
        self._gap = self._source(UNIT_EXPONENTIAL)
        self._move, self._coin = self._source(UNIT_UNIFORM), self._source(UNIT_UNIFORM)
        self._service = self._source(sampler(self.queue.service))

    def coin(self, probability: float) -> bool:
        """True with this probability."""
        return self._coin() < probability

    def duration(self, law: Law) -> float:
        """A draw from the law. Reuse the law: each new object costs a new generator."""
        if id(law) not in self._durations:
            self._durations[id(law)] = self._source(sampler(law)), law
        return self._durations[id(law)][0]()

    def service(self, level: int) -> float:
        """A service time, for a service that starts at this level."""
        if self.queue.service_levels:
            return self.duration(self.queue.service_at(max(level, 1)))
        return self._service()

    def phase(self, probabilities: np.ndarray) -> int:
        if len(probabilities) == 1:
            return 0
        sums = probabilities.cumsum()
        return int(sums.searchsorted(self._move() * sums[-1], side="right"))

    def move(self, process: Arrivals, phase: int) -> tuple[float | None, int, int]:
        """The time to the process's next move (None if never), its batch, and its new phase."""
        try:
            rate, sums, outcomes = self._moves[id(process)][phase]
        except KeyError:
            self._moves[id(process)] = [_moves(process, i) for i in range(process.phases)]
            return self.move(process, phase)
        if not rate:
            return None, 0, phase
        batch, target = outcomes[bisect.bisect(sums, self._move() * rate) if sums else 0]
        return self._gap() / rate, batch, target

    def _source(self, drawer: Sampler) -> Callable[[], float]:
        return drawer.stream(self.seed.spawn(1)[0].generate_state(4, np.uint64)).__next__


def _moves(process: Arrivals, phase: int) -> Moves:
    rates = process.matrices[:, phase]
    sums = np.cumsum(rates[rates > 0]).tolist()
    outcomes = [(batch, target) for batch, target in np.argwhere(rates > 0).tolist()]
    return (sums.pop() if sums else 0.0), sums, outcomes
