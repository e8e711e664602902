"""The wait of the n-th admitted customer, with batches, and with rules that look behind it.

Theorem 3 of Lucantoni, "Further transient analysis of the BMAP/G/1 queue", covers single arrivals
to the plain queue. Here the embedded chain is stepped until that customer's service starts. After
d departures its place in the line is q = start + n - d, so it has arrived exactly when the level is
q or more: its wait is the time that the chain spends there.
"""

from collections.abc import Sequence

import numpy as np

from bmapq.analytic.linalg.masses import added
from bmapq.analytic.transient.by_index.clocks import Clock, DiscountClock, MomentClock
from bmapq.analytic.transient.by_index.folding import settled
from bmapq.analytic.transient.by_index.nth_departure import countdown, from_transforms
from bmapq.analytic.transient.by_index.stepping import Stepper, last_server_change
from bmapq.analytic.transient.limits import NEGLIGIBLE
from bmapq.analytic.transient.statistics import (
    Values,
    from_moments,
    moment_order,
    whens,
)
from bmapq.analytic.transient.uniformization import UniformizedChain, support
from bmapq.analytic.value import Value
from bmapq.model import Law, Metric, Queue


class _Tagged(Stepper):
    """The clock runs only at the levels from `place` up; `still` serves for those below."""

    def __init__(
        self, chain: UniformizedChain, clock: Clock, still: MomentClock, index: int
    ) -> None:
        super().__init__(chain, clock)
        self._still, self._index = still, index
        self._enough_behind = last_server_change(chain.queue) - 1
        self._place = chain.queue.start.customers + index

    def wait(self) -> np.ndarray:
        """The clock's channels for the wait."""
        masses = self.start()
        for left in countdown(self.chain, self._place):
            self._place, self.top = left + 1, left + 1 + self._enough_behind
            masses = self.next_departure(masses) if left else self.service_starts(masses)
        return masses.sum(axis=(0, 1))

    def clock_at(self, level: int) -> Clock:
        return self.clock if level >= self._place else self._still

    def stage(self, masses: np.ndarray, low: int, law: Law) -> np.ndarray:
        split = max(0, self._place - low)
        ends = super().stage(masses[split:], low + split, law)
        held = support(masses[:split])
        if not held:
            return ends
        # Until the customer arrives every channel holds the same real mass, or nothing.
        before, low = masses[held.start : held.stop, :, 0].real, low + held.start
        without, arrivals = self._until_arrival(before, low, law)
        ends = added(ends, without[:, :, None] * self.clock.zero, low)
        return added(ends, self._after_arrival(arrivals, law)) if len(arrivals) else ends

    def _until_arrival(
        self, masses: np.ndarray, low: int, law: Law
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the stages in which the customer does not arrive, and for each i the masses,
        from its place up, that jump i + 1 of U brings it with, should the stage last so long."""
        weights = self._still.weights(law)[:, 0]
        below = self._place - low
        high = min(
            self._place + self.chain.batch, low + len(masses) + self.chain.rise(len(weights))
        )
        ends, arrivals = np.zeros((min(below, high - low), self.chain.phases)), []
        for block, now in self.chain.powers(masses, len(weights), low, high, absorbing=self._place):
            ends += np.tensordot(weights[block], now[:, :below], 1)
            arrivals.append(now[:, below:].copy())
        tails = np.cumsum(np.abs(weights[::-1]))[::-1]
        stacked = np.concatenate(arrivals)
        return ends, stacked[1 : support(stacked * tails[:, None, None], NEGLIGIBLE).stop]

    def _after_arrival(self, arrivals: np.ndarray, law: Law) -> np.ndarray:
        """The ends of the stages in which the customer arrives."""
        count, rounded = len(arrivals), 1 << (len(arrivals) - 1).bit_length()
        rounded = min(rounded, len(self._still.weights(law)))
        ends = np.zeros((0, self.chain.phases, len(self.clock.zero)), self.clock.zero.dtype)
        if self._enough_behind:
            weights = self.clock.remainder_weights(law, rounded)[:count]
            near = arrivals[:, : self._enough_behind]
            self.chain.meter.spend(weights.size * near[0].size)
            terms = np.tensordot(near, weights, (0, 0)).transpose(2, 0, 1, 3)
            high = self.reach(self._place + near.shape[1], weights.shape[1])
            part = self.chain.series(terms.__getitem__, weights.shape[1], self._place, high)
            ends = added(ends, part, self._place)
        total = arrivals.sum(axis=(1, 2)) @ self.clock.remainders(law, rounded)[:count]
        return self.topped_up(ends, total)


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """All the `@arrival` metrics."""
    chain = UniformizedChain(queue)
    values: Values = {}
    for index in whens(metrics):
        values |= _one_customer(chain, int(index), [m for m in metrics if m.when == index])
    return values


def _one_customer(chain: UniformizedChain, index: int, metrics: Sequence[Metric]) -> Values:
    unit, order = chain.queue.service_at(1).mean, max(1, *map(moment_order, metrics))

    def moments(jumps: int) -> tuple[np.ndarray, list[MomentClock]]:
        clock = MomentClock(chain.rate, order, unit, order, jumps)
        still = MomentClock(chain.rate, 0, unit, order, jumps)
        return clock.moments(_Tagged(chain, clock, still, index).wait())[None], [clock, still]

    (row,), (errors,), jumps = settled(chain, moments)
    values = {m: from_moments(m, row, errors, unit) for m in metrics if moment_order(m)}
    if rest := [metric for metric in metrics if not moment_order(metric)]:
        still = MomentClock(chain.rate, 0, unit, 0, jumps)

        def transforms(s: np.ndarray) -> np.ndarray:
            return _Tagged(chain, DiscountClock(chain.rate, s), still, index).wait()[:, None]

        nesting = 2 if last_server_change(chain.queue) > 1 else 1
        for metric, found in from_transforms(chain, rest, transforms, unit, nesting).items():
            cut = errors[1] / max(1, row[1]) * (unit if metric.statistic == "quantile" else 1)
            values[metric] = Value(found.value, (found.error or 0) + float(cut))
    return values
