"""Carry masses through the counting process by uniformization, on the levels that they hold.

`embedded.counting` builds the generator's matrices for all levels at once. Here it is applied to
vectors, which is cheaper when a stage is taken only a few times, or from a narrow band of levels.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from bmapq.analytic.linalg.masses import padded
from bmapq.analytic.transient.limits import (
    CALL,
    MOST_ENTRIES,
    MOST_LEVELS,
    NEGLIGIBLE,
    Meter,
    require,
)
from bmapq.model import Law, Queue
from bmapq.model.laws.base import trim_weights
from bmapq.model.laws.poisson import poisson_bound

_GRAIN = 8
_BLOCK_ENTRIES = 200_000

SparseRows = tuple[np.ndarray, np.ndarray, np.ndarray]


class UniformizedChain:
    """The generator Q of arrivals and admissions, uniformized as U = I + Q / rate.

    Masses on it are arrays whose first two axes are the level and the phase.
    """

    def __init__(self, queue: Queue, least_rate: float = 0.0) -> None:
        require(queue.start.customers, MOST_LEVELS, "levels")
        self.queue, self.phases, self.meter = queue, queue.phases, Meter()
        self.changes = [0, *(level for level, _ in queue.arrival_levels)]
        processes = [queue.arrivals_at(level).matrices for level in self.changes]
        fastest = max(float(-matrices[0].diagonal().min()) for matrices in processes)
        # A little slack makes U aperiodic.
        self.rate = max(1.05 * fastest, least_rate) or 1 / queue.service.mean
        self.batch = max(1, *(len(matrices) - 1 for matrices in processes))
        self._arrival_share = max(m[1:].sum(axis=(0, 2)).max() for m in processes) / self.rate
        self._window = lru_cache(maxsize=64)(self._build)

    def moves(self, level: int) -> Iterator[tuple[int, np.ndarray]]:
        """How far each kind of transition raises the level, and its rates."""
        for batch, rates in enumerate(self.queue.arrivals_at(level).matrices):
            yield self.queue.admitted(level, batch), rates

    def staying(self, level: int) -> np.ndarray:
        """The diagonal block of Q."""
        return np.sum([rates for rise, rates in self.moves(level) if not rise], axis=0)

    @cached_property
    def ceiling(self) -> float:
        """A level that is never passed, because of the buffer or because arrivals stop; or inf."""
        highest = self.queue.start.customers
        for low, high in zip(self.changes, [*self.changes[1:], math.inf], strict=True):
            sizes = np.flatnonzero(self.queue.arrivals_at(low).matrices[1:].any(axis=(1, 2)))
            if low <= highest and len(sizes):
                highest = max(highest, high + sizes[-1])
        return min(highest, self.queue.capacity or math.inf)

    def rise(self, jumps: int) -> int:
        """A number of levels that so many jumps of U all but surely do not exceed."""
        return self.batch * min(jumps, int(poisson_bound(jumps * self._arrival_share, NEGLIGIBLE)))

    def most_arrivals(self, length: float, chance: float) -> int:
        """Arrivals in any period of this `length` exceed this with no more than that `chance`.

        For rates that are the same at all levels. Chernoff's bound, with each phase weighed by the
        most that its probability can be, so that a fast but rare one does not count for much.
        """
        from scipy.linalg import expm

        arrivals = self.queue.arrivals
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(self.queue.start_phase / arrivals.stationary, posinf=1e300).max()
            chances = np.minimum(1, excess * arrivals.stationary + (excess >= 1e300))
            slopes = np.geomspace(0.05, 4, 12) / self.batch
            factors = np.exp(np.outer(slopes, np.arange(len(arrivals.matrices))))
            means = expm(np.tensordot(factors, arrivals.matrices, 1) * length).sum(axis=2) @ chances
            counts = np.log(means / chance) / slopes
        return int(np.nan_to_num(counts, nan=1e18, posinf=1e18, neginf=1e18).min()) + 1

    def highest_by(self, time: float) -> int:
        """A level that is all but surely not passed by then: Chernoff's bound on the arrivals."""
        matrices = self.queue.arrivals_at(self.changes[-1]).matrices
        slopes = np.geomspace(1e-4, 8, 24) / self.batch
        tilted = np.tensordot(np.exp(np.outer(slopes, np.arange(len(matrices)))), matrices, 1)
        arrivals = ((np.linalg.eigvals(tilted).real.max(axis=1) * time + 45) / slopes).min()
        base = max(self.queue.start.customers, self.changes[-1] + self.batch)
        climb = self.rise(int(poisson_bound(self.rate * time, NEGLIGIBLE)))
        return int(min(self.ceiling, base + arrivals, self.queue.start.customers + climb))

    def _build(self, low: int, levels: int, moving: int) -> SparseRows:
        """U on so many levels from `low`; only the first `moving` of them pass anything on."""
        states = np.arange(moving * self.phases)
        targets, sources, chances = [states], [states], [np.ones(len(states))]
        cuts = {low, low + moving, *self.changes}
        if capacity := self.queue.capacity:  # Near it, each level admits batches in its own way.
            cuts |= set(range(max(low, capacity - self.batch), min(low + moving, capacity + 2)))
        for first, last in itertools.pairwise(sorted(c for c in cuts if low <= c <= low + moving)):
            starts, matrices = (
                np.arange(first, last)[:, None],
                self.queue.arrivals_at(first).matrices,
            )
            batches, before, after = np.nonzero(matrices)
            require(len(starts) * len(batches), MOST_ENTRIES, "numbers in one table")
            rises = np.array([max(0, rise) for rise, _ in self.moves(first)])
            ends = starts + rises[batches]
            inside = ends < low + levels
            targets.append(((ends - low) * self.phases + after)[inside])
            sources.append(((starts - low) * self.phases + before)[inside])
            rates = matrices[batches, before, after] / self.rate
            chances.append(np.broadcast_to(rates, ends.shape)[inside])
        size = levels * self.phases
        places, which = np.unique(
            np.concatenate(targets) * size + np.concatenate(sources), return_inverse=True
        )
        pointers = np.searchsorted(places, size * np.arange(size + 1))
        return (
            pointers.astype(np.uint32),
            (places % size).astype(np.uint32),
            np.bincount(which, np.concatenate(chances)),
        )

    def series(
        self, terms: Callable[[slice], np.ndarray], count: int, low: int, high: int
    ) -> np.ndarray:
        """sum_j terms[j] U^j on the levels [low, high), by Horner's rule; terms start at `low`."""
        stepper, total = self._prepare(0 * terms(slice(0, 1))[0], count, low, high, None)
        flat = _flat(total, 0)
        for block in reversed(_blocks(count, flat.size)):
            _advance(*stepper, flat, _flat(terms(block), 1), np.empty((0, 0, 0)))
        return total[: high - low]

    def powers(
        self, masses: np.ndarray, count: int, low: int, high: int, *, absorbing: int | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """masses U^j on the levels [low, high) for j < count, a block of j at a time.

        What reaches the level `absorbing`, or a higher one, is shown once and then dropped.
        """
        stepper, masses = self._prepare(masses, count, low, high, absorbing)
        flat = _flat(masses, 0)
        for block in _blocks(count, flat.size):
            history = np.empty((block.stop - block.start, *masses.shape), masses.dtype)
            _advance(*stepper, flat, np.empty((len(history), 0, 0)), _flat(history, 1))
            yield block, history[:, : high - low]

    def _prepare(
        self, masses: np.ndarray, count: int, low: int, high: int, absorbing: int | None
    ) -> tuple[SparseRows, np.ndarray]:
        require(high, MOST_LEVELS, "levels")
        channels = masses[0].nbytes // (8 * self.phases)
        require((high - low) * self.phases * channels, MOST_ENTRIES, "numbers in one table")
        levels = -(-(high - low) // _GRAIN) * _GRAIN
        moving = levels if absorbing is None else min(levels, absorbing - low)
        if self.queue.buffer is None:
            low = min(low, self.changes[-1])
        stepper = self._window(low, levels, moving)
        steps = len(stepper[1]) + 2 * len(stepper[0])
        self.meter.spend(20 * CALL + count * steps * (3 + channels / 2))
        return stepper, padded(masses, levels)


def _advance(*arguments: np.ndarray) -> None:
    from bmapq.analytic.transient.kernels import advance  # Loads Numba, which most times need not.

    advance(*arguments)


def _flat(masses: np.ndarray, axis: int) -> np.ndarray:
    """Real numbers by state and channel, where the levels run along `axis`; a view if possible."""
    states = masses.shape[axis] * masses.shape[axis + 1]
    return np.ascontiguousarray(masses).reshape(*masses.shape[:axis], states, -1).view(float)


def _blocks(count: int, size: int) -> list[slice]:
    length = max(1, _BLOCK_ENTRIES // size)
    return [slice(first, min(count, first + length)) for first in range(0, count, length)]


@lru_cache(maxsize=4096)
def jumps_within(law: Law, rate: float) -> int:
    """A number of jumps that a stage all but surely stays below."""
    reach = law.poisson_reach(rate, NEGLIGIBLE)
    if reach > 5000:
        return reach
    return len(trim_weights(law.poisson_weights(rate, reach), NEGLIGIBLE, 0))


def jumps_that_count(rate: float, s: np.ndarray) -> int:
    """A number of jumps that take so long that exp(-s t) leaves nothing."""
    return math.ceil(-math.log(NEGLIGIBLE) / math.log1p(s.real.min() / rate)) + 1


def support(masses: np.ndarray, floor: float = NEGLIGIBLE / 100) -> range:
    """The levels from the first to the last that hold more than `floor`."""
    held = np.flatnonzero((np.abs(masses) > floor).any(axis=tuple(range(1, masses.ndim))))
    return range(held[0], held[-1] + 1) if len(held) else range(0)
