"""The transforms of any queue, from the Markov renewal equations on all the levels it reaches.

A queue with no buffer, or with one that it does not fill, is given one at a level that it all but
surely stays below.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.embedded.idle_period import IdlePeriod
from bmapq.analytic.transient.limits import CALL, MOST_ENTRIES, MOST_LEVELS, require
from bmapq.analytic.transient.transforms.discounted_stages import DiscountedStages, SharedPowers
from bmapq.analytic.transient.transforms.renewal import service_ends
from bmapq.analytic.transient.transforms.snapshot import Method, Snapshot, binomial_coefficients
from bmapq.analytic.transient.uniformization import UniformizedChain
from bmapq.model import Buffer, Queue

_ENTRIES_AT_ONCE = 3_000_000
_FEWEST_POINTS = 64
_UNREACHED = 1e-11
"""The most that the paths which reach the highest listed level may add to a moment."""


def least_levels(queue: Queue, time: float) -> float:
    """How many levels the queue surely needs by then, found with no work."""
    overload = max(0.0, 1 - 1 / queue.load) if queue.load else 0.0
    growth = overload * queue.arrivals_at(queue.homogeneous_from).mean_rate * time
    return min(queue.start.customers + growth, queue.capacity or math.inf)


def level_by_level(queue: Queue, time: float, order: int, residual: int = 0) -> "LevelByLevel":
    """The method for moments up to `order` until `time`, on as few levels as will do.

    The chance of reaching a level by t is at most exp(a t) E exp(-a T), with T the time at which
    it is first reached. That is found at one real point a, on ever more levels.
    """
    highest, start = max(1, UniformizedChain(queue).highest_by(time)), queue.start.customers
    surely = max(least_levels(queue, time), min(queue.homogeneous_from, highest))
    room, discount = 64 + int(4 * math.sqrt(surely)), 4 / time if time else 1.0
    allowed = _UNREACHED / math.exp(discount * time) / float(highest) ** order

    def up_to(top: int) -> LevelByLevel:
        require(top, MOST_LEVELS, "levels")
        method = LevelByLevel(_capped(queue, top), time, order, residual)
        method.meter.foresee(_FEWEST_POINTS * method.cost)
        return method

    while (top := int(surely) + room) < start + (highest - start) / 2 or top + 32 < highest < 300:
        method = up_to(top)
        reached = method(np.array([discount + 0j])).reaching()
        if reached[-1] < allowed:
            enough = max(start, int(np.argmax(reached < allowed)))
            return up_to(enough) if enough < 0.7 * top else method
        room *= 4 if reached[-1] > 1e-4 else 2
    return up_to(highest)


def _capped(queue: Queue, top: int) -> Queue:
    if top == queue.capacity:
        return queue
    idle = replace(queue.idle, threshold=min(queue.idle.threshold, top + 1))
    return replace(queue, buffer=Buffer(top + 1), idle=idle)


class LevelByLevel(Method):
    """For a queue with a buffer, for moments up to `order` until `time`.

    The time left of a service is followed to the power `residual`.
    """

    def __init__(self, queue: Queue, time: float, order: int, residual: int) -> None:
        self.queue, self.depth, self.powers = (
            queue,
            residual + 1,
            SharedPowers(queue, 2 * time, order),
        )
        self._time = time
        self.meter = self.powers.chain.meter
        self.conserves = self.powers.complete
        powers, counting, m = self.powers, self.powers.counting, queue.phases
        widths = [powers.width(law) for law in powers.laws]
        solving = counting.blocks * (max(widths) + 8) * (m + 1) ** 2 * min(m, 4 + m / 4)
        self.solving = solving * (4 if queue.vacations else 1)
        bands = [min(len(counting.body), 3 * width) * width * m * m for width in widths]
        jumps = [0 if powers.by_squaring(law) else powers.jumps[id(law)] for law in powers.laws]
        self.cost = self.solving + np.dot(bands, jumps) / 2
        closings = (4 + 2 * len(bands)) * counting.closing.size
        entries = (self.depth + 1) * sum(bands) + closings + 3 * sum(jumps)
        # Powers too large to keep are made again for each piece, which calls for fewer pieces.
        room = _ENTRIES_AT_ONCE * (3 if np.dot(bands, jumps) > MOST_ENTRIES / 3 else 1)
        self.at_once = int(np.clip(room // entries, 1, 512))

    def doubt(self, order: int) -> float:
        """Of a stage that is cut at the horizon, rounding lets about 1e-16 go on for ever."""
        powers = self.powers
        cut = [law for law in powers.laws if powers.jumps[id(law)] == powers.most_jumps]
        return sum(
            1e-16 * (1 + self._time / x.mean) * (powers.width(x) / 3) ** order
            for x in cut
            if x.mean
        )

    def __call__(self, s: np.ndarray) -> "LevelSnapshot":
        return LevelSnapshot(self, s)


class LevelSnapshot(Snapshot):
    """Rows over the states are arrays (point, 1, level and phase)."""

    def __init__(self, method: LevelByLevel, s: np.ndarray) -> None:
        self.s, self._method, self.chain, queue = s, method, method.powers.chain, method.queue
        self.matrices = stages = DiscountedStages(method.powers, s, method.depth)
        self._m = m = queue.phases
        self._idle = IdlePeriod(stages)
        self._after_idle = stages.service[0].apply(self._idle.starts["service"])
        self._start = start = np.zeros((len(s), 1, stages.counting.blocks * m), complex)
        start[:, 0, queue.start.customers * m :][:, :m] = queue.start_phase
        self._left = self._later_departures(start)
        left = start + self._left
        self.starts = {stage: left[..., :m] @ rows for stage, rows in self._idle.starts.items()}
        self.starts["service"] = self._service_starts(left)
        self._times = {stage: left[..., :m] @ rows for stage, rows in self._idle.times.items()}
        if stages.vacation:
            left[..., :m] = 0
            self.starts["vacation"] = left
        for stage, starts in self.starts.items():
            self._times[stage] = getattr(stages, stage)[1].apply(starts)
        self.stages = self._times

    def _service_starts(self, left: np.ndarray) -> np.ndarray:
        """From departures, by the level that they leave."""
        some, vacation = left.copy(), self.matrices.vacation
        some[..., : self._m] = 0
        some = vacation[0].apply(some) if vacation else some
        return some + left[..., : self._m] @ self._idle.starts["service"]

    def _later_departures(self, left: np.ndarray, z: float = 1.0) -> np.ndarray:
        """left P (I - z P)^-1: all the departures that follow these."""
        stages = self.matrices
        self._method.meter.spend(30 * CALL + self._method.solving * len(self.s))
        first = stages.service[0].apply(self._service_starts(left))
        vacation = stages.vacation[0] if stages.vacation else None
        service, after_idle = stages.service[0], self._after_idle
        if z != 1:
            service = replace(service, body=z * service.body, closing=z * service.closing)
        ends = service_ends(first, z * after_idle, service, vacation)
        return np.roll(ends, -self._m, axis=2)

    def by_level(self, row: np.ndarray) -> np.ndarray:
        """A row as an array (level, phase, point)."""
        return row[:, 0].T.reshape(-1, self._m, len(self.s))

    def reaching(self) -> np.ndarray:
        """At one real s and for each level, at least E exp(-s T), for its first passage time T."""
        time = np.sum([*self._levels.values()], axis=0)[:, 0].real
        ends = np.roll(self.by_level(self._left)[:, :, 0].real.sum(axis=1), 1)
        return np.cumsum((self.s[0].real * time + ends)[::-1])[::-1]

    @cached_property
    def _levels(self) -> dict[str, np.ndarray]:
        return {stage: self.by_level(row).sum(axis=1) for stage, row in self._times.items()}

    @property
    def off_duty(self) -> np.ndarray:
        """Each level (rows) with no service going on."""
        return np.sum([rows for stage, rows in self._levels.items() if stage != "service"], axis=0)

    def binomials(self, stage: str, order: int, shift: int = 0, residual: int = 0) -> np.ndarray:
        levels = self._levels[stage]
        if residual:
            weighed = getattr(self.matrices, stage)[residual + 1].apply(self.starts[stage])
            levels = self.by_level(weighed).sum(axis=1)
        return binomial_coefficients(np.arange(len(levels)) - shift, order) @ levels

    def pgf(self, stage: str, z: float, shift: int = 0) -> np.ndarray:
        levels = self._levels[stage][shift:]
        return z ** np.arange(len(levels)) @ levels

    def levels(self, stage: str) -> np.ndarray:
        return np.vstack([self._levels[stage], 0 * self.s])

    def departures(self, order: int) -> np.ndarray:
        """The sets of k departures are b (P (I - P)^-1)^k."""
        subsets = [self._left]
        while len(subsets) < order:
            subsets.append(self._later_departures(subsets[-1]))
        counts = [np.ones_like(self.s), *(each.sum(axis=(1, 2)) for each in subsets)]
        return np.array(counts[: order + 1]) / self.s

    def departures_pgf(self, z: float) -> np.ndarray:
        """The transform of E z^N(t), which falls by a factor z at each departure."""
        return (1 - (1 - z) * self._later_departures(self._start, z).sum(axis=(1, 2))) / self.s

    def offered_and_lost(self) -> np.ndarray:
        queue, time = self._method.queue, self.by_level(sum(self._times.values(), 0 * self._left))
        rates = np.zeros((2, len(time), self._m))
        for levels, by_size in arrival_runs(queue, len(time)):
            sizes = range(1, len(by_size) + 1)
            rates[0, levels] = sizes @ by_size
            for level in range(max(levels.start, len(time) - len(sizes)), levels.stop):
                rates[1, level] = [k - queue.admitted(level, k) for k in sizes] @ by_size
        return np.tensordot(rates, time, 2)
