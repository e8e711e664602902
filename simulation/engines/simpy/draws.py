"""Random numbers for the SimPy model: drawn in blocks, and handed out one at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from bmapq.model import Arrivals, Law, Queue
from bmapq.simulation.engines.sampling import UNIT_EXPONENTIAL, UNIT_UNIFORM, Sampler, sampler

Item = TypeVar("Item")
Move = tuple[float | None, int, int]
"""The time to the arrival process's next move (None if never), its batch, and its new phase."""

BLOCK = 1024


class Draws:
    """The arrivals, the coins and each law have a generator of their own, spawned from one seed.

    It serves from `open` until `close`, which drops the variates not yet used.
    """

    def __init__(self, queue: Queue, seed: np.random.SeedSequence) -> None:
        self.queue, self.seed = queue, seed
        self.is_open = False

    def open(self) -> None:
        self.is_open = True
        self._durations: dict[int, tuple[Callable[[], float], Law]] = {}
        self._moves: dict[int, list[Iterator[Move]]] = {}
        self._arrival_state = self._new_state()
        self._uniform = self._source(UNIT_UNIFORM)
        self.service = self._source(sampler(self.queue.service))

    def close(self) -> None:
        """Leave only what can be pickled."""
        del self._durations, self._moves, self._uniform, self.service
        self.is_open = False

    def coin(self, probability: float) -> bool:
        """True with this probability."""
        return self._uniform() < probability

    def duration(self, law: Law) -> float:
        """A draw from the law. Reuse the law: each new object costs a new generator."""
        if id(law) not in self._durations:
            self._durations[id(law)] = self._source(sampler(law)), law
        return self._durations[id(law)][0]()

    def phase(self, probabilities: np.ndarray) -> int:
        return int(_pick(probabilities, self._uniform()))

    def moves(self, process: Arrivals) -> list[Iterator[Move]]:
        """For each phase of the process, an endless supply of independent moves out of it."""
        if id(process) not in self._moves:
            largest = max(16, BLOCK // process.phases)
            self._moves[id(process)] = [
                _endless(partial(self._draw_moves, process, phase), largest)
                for phase in range(process.phases)
            ]
        return self._moves[id(process)]

    def _draw_moves(self, process: Arrivals, phase: int, count: int) -> Iterable[Move]:
        rates = np.maximum(process.matrices[:, phase], 0).ravel()
        if not rates.any():
            return [(None, 0, phase)]
        gaps = UNIT_EXPONENTIAL.draw(self._arrival_state, count) / rates.sum()
        chosen = _pick(rates, UNIT_UNIFORM.draw(self._arrival_state, count))
        batches, targets = np.divmod(chosen, process.phases)
        return zip(gaps.tolist(), batches.tolist(), targets.tolist(), strict=True)

    def _source(self, drawer: Sampler) -> Callable[[], float]:
        state, largest = self._new_state(), min(BLOCK, drawer.largest_block)
        return _endless(lambda count: drawer.draw(state, count).tolist(), largest).__next__

    def _new_state(self) -> np.ndarray:
        return self.seed.spawn(1)[0].generate_state(4, np.uint64)


def _pick(weights: np.ndarray, uniforms: float | np.ndarray) -> np.ndarray:
    sums = weights.cumsum()
    return sums.searchsorted(uniforms * sums[-1], side="right")


def _endless(block: Callable[[int], Iterable[Item]], largest: int) -> Iterator[Item]:
    """The items of one block after another. The first blocks are small, in case few are wanted."""
    counts = itertools.chain([min(16, largest), min(128, largest)], itertools.repeat(largest))
    return itertools.chain.from_iterable(map(block, counts))
