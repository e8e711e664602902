"""The stages of `embedded.stages` with time discounted at many points s at once.

With T uniformized as P = I + T / rate, a stage of length X has the matrix

    E exp((T - s) X) = sum_j E[exp(-s X) Poisson(j; rate X)] P^j.

The powers of P serve every s, so the stages at all points are one matrix product. A stage that
holds very many jumps and few arrivals takes scaling and squaring at each point instead.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.counting import counting_generator
from bmapq.analytic.embedded.counting_flow import CountingFlow
from bmapq.analytic.embedded.rules import TIMED_STAGES, Rule, stage_rules
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg import banded_kernels
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.linalg.blocks import clear
from bmapq.analytic.linalg.kernel import kernel
from bmapq.analytic.transient.limits import CALL, MOST_ENTRIES, MOST_JUMPS, NEGLIGIBLE
from bmapq.analytic.transient.transforms.discounted_law import DiscountedLaw
from bmapq.analytic.transient.transforms.renewal import BandedStack, discounted
from bmapq.analytic.transient.transforms.stacks import repeated
from bmapq.analytic.transient.uniformization import UniformizedChain, jumps_that_count
from bmapq.analytic.transient.weights import occupancy_weights
from bmapq.model import Law, Queue
from bmapq.model.laws.base import trim_weights
from bmapq.model.laws.poisson import poisson_bound

_BLOCK_ENTRIES = 4_000_000
_LOST = 1e-11
_MANY_POINTS = 20
_ROUNDING = 4e-16


class SharedPowers:
    """The powers of P for a queue with a buffer, as far as stages reach by the `horizon`.

    The tails of the stages are followed far enough for moments of the level up to `order`.
    """

    def __init__(self, queue: Queue, horizon: float, order: int) -> None:
        self.queue, self.order, self.counting = queue, order, counting_generator(queue, None)
        rules = [rule for x in TIMED_STAGES for rule in stage_rules(queue, x, from_start=True)]
        self.laws = laws = [law for _, law, chance in rules if law and chance]
        # Far slower jumps than stages would cost digits in `occupancy_weights`.
        self.chain = chain = UniformizedChain(queue, least_rate=0.1 / max(law.mean for law in laws))
        self.most_jumps = most = int(poisson_bound(chain.rate * horizon, NEGLIGIBLE))
        # Laws are told apart by identity, since hashing an empirical one reads all its samples.
        self.jumps = {id(x): _jumps(x, chain.rate, most, horizon, order + 1) for x in laws}
        self.complete = max(self.jumps.values()) < most
        self._rarity = _LOST / (1 + horizon * max(chain.rate, 1 / queue.service_at(1).mean))
        self._widths: dict[int, int] = {}
        self._kept: dict[tuple[object, ...], list[np.ndarray]] = {}
        self._room = MOST_ENTRIES // 3

    def width(self, law: Law) -> int:
        """How many levels a stage spans."""
        if id(law) not in self._widths:
            rise = self.chain.rise(self.jumps[id(law)])
            if self.queue.phases > 4 and not self.queue.arrival_levels and law.longest < math.inf:
                rise = min(rise, self.chain.most_arrivals(law.longest, self._rarity))
            self._widths[id(law)] = max(1, min(self.counting.levels, rise + 1))
        return self._widths[id(law)]

    def by_squaring(self, law: Law) -> bool:
        """Whether the stage holds too many jumps for a series."""
        return self.jumps[id(law)] > min(
            5000 + 300 * self.width(law) * self.queue.phases, MOST_JUMPS
        )

    def blocks(self, law: Law, flow: CountingFlow) -> Iterator[np.ndarray]:
        """P^j in the flow's flat form, a block of j at a time; kept while there is room."""
        window, count = flow.counting, self.jumps[id(law)]
        key = (id(law), flow.shape, window.body.tobytes(), window.closing.tobytes())
        if key in self._kept:
            yield from self._kept[key]
            return
        keep, kept, length = count * flow.size <= self._room, [], 1 + _BLOCK_ENTRIES // flow.size
        flow.rate, used = self.chain.rate, np.empty((window.blocks, 2), np.int64)
        following = flow.identity()[0]
        for first in range(0, count, length):
            block = np.empty((min(length, count - first) + 1, flow.size + 1))
            block[0] = following
            self.chain.meter.spend(len(block) * (10 * flow.size + 300 * window.blocks))
            _fill_powers(block, *flow.step, flow.shape, used)
            following = block[-1]
            kept += [block[:-1]] * keep
            yield block[:-1]
        if keep:
            self._kept[key], self._room = kept, self._room - count * flow.size


def _jumps(law: Law, rate: float, most: int, horizon: float, degree: int) -> int:
    """Enough that all the stages by the horizon lose next to no mass, nor moment of that degree."""
    tails = (
        (max(NEGLIGIBLE, _LOST / (1 + horizon / (law.mean or horizon or 1))), 0),
        (_LOST, degree),
    )
    reach = max(law.poisson_reach(rate, *tail) for tail in tails)
    if reach > min(most, 1500):  # A bound will do where a tight count takes long to find.
        return min(reach, most)
    weights = law.poisson_weights(rate, reach)
    return max(len(trim_weights(weights, *tail)) for tail in tails) + 1


class DiscountedStages(Stages):
    """Every matrix is a `BandedStack`, and rows have a first axis of points."""

    def __init__(self, powers: SharedPowers, s: np.ndarray, depth: int) -> None:
        super().__init__(powers.queue, powers.counting, depth, depth - 1, NEGLIGIBLE, 0)
        self.s, self._powers = s, powers

    @cached_property
    def generator(self) -> BandedStack:
        return discounted(self.counting, self.s)

    @cached_property
    def keep_alive(self) -> np.ndarray | None:
        if (law := self.queue.idle.keep_alive) is None:
            return None
        chain = self._powers.chain
        cold, (time,) = DiscountedLaw(law, chain.rate, self.s).with_occupancy(
            repeated(chain.staying(0), len(self.s)), np.eye(chain.phases), 1
        )
        return np.moveaxis(np.array([cold, time]), -1, 1)

    def emptied(self) -> np.ndarray:
        return np.repeat(super().emptied()[None] + 0j, len(self.s), axis=0)

    def repeat_below(self, masses: np.ndarray, step: Banded, one: float) -> tuple[np.ndarray, ...]:
        assert isinstance(step, BandedStack)
        return step.repeat_below(masses, self.queue.idle.threshold, one)

    def jumps(self, law: Law) -> int:
        """How many jumps of a stage count, before it has surely ended or is discounted away."""
        return min(self._powers.jumps[id(law)], jumps_that_count(self._rate, self.s))

    @property
    def _rate(self) -> float:
        return self._powers.chain.rate

    def _rules(self, name: str) -> list[Rule]:
        return stage_rules(self.queue, name, from_start=True)

    def _width(self, law: Law) -> int:
        return self._powers.width(law)

    def _element(self, law: Law, flow: CountingFlow) -> np.ndarray:
        """An array (point, E and then O_1, O_2, ..., entry)."""
        if self._powers.by_squaring(law):
            return self._by_squaring(law, flow)
        plain = law.poisson_weights(self._rate, self.jumps(law), self.s).T
        weights = np.empty((len(plain), len(self.s), self.depth + 1), complex)
        weights[:, :, 0] = plain
        tails = self._powers.order > 1 and len(plain) == self._powers.jumps[id(law)]
        tails &= len(plain) < self._powers.most_jumps
        occupancy = occupancy_weights(law, self._rate, self.s, plain, self.depth, tails=tails)
        weights[:, :, 1:] = occupancy.transpose(1, 2, 0)
        self._powers.chain.meter.spend(weights.size * (300 + flow.size / 5) + len(plain) * CALL / 2)
        if min(len(plain) / 4, len(self.s)) < _MANY_POINTS or flow.size < 20 * weights[0].size:
            sums = self._summed(law, flow, weights.reshape(len(plain), -1).view(float))
            element = sums[::2].astype(complex)
            element.imag = sums[1::2]
            return element.reshape(len(self.s), self.depth + 1, -1)
        # Over one line of points, a stage's weights are mixtures of a few columns. Those of the
        # occupancies end in rounding noise, unless their tails were kept.
        parts = enumerate(weights.transpose(2, 0, 1))
        bases, mixtures = zip(*(_factors(x, by_row=tails or not r) for r, x in parts), strict=True)
        sums = self._summed(law, flow, np.hstack(bases)).astype(complex)
        element = np.empty((self.depth + 1, len(self.s), sums.shape[1]), complex)
        for part, mixture in zip(element, mixtures, strict=True):
            np.matmul(mixture.T, sums[: len(mixture)], out=part)
            sums = sums[len(mixture) :]
        return element.swapaxes(0, 1)

    def _summed(self, law: Law, flow: CountingFlow, weights: np.ndarray) -> np.ndarray:
        """sum_j weights[j] P^j, a row for each column of real weights."""
        total = None
        for block in self._powers.blocks(law, flow):
            if len(weights):
                part = weights[: len(block)].T @ block[: len(weights)]
                total = part if total is None else np.add(total, part, part)
                weights = weights[len(block) :]
        assert total is not None
        return total

    def _by_squaring(self, law: Law, flow: CountingFlow) -> np.ndarray:
        stack, width, elements = discounted(flow.counting, self.s), flow.shape[1], []
        for body, closing in zip(stack.body, stack.closing, strict=True):
            window = Banded(body, stack.row_of, closing, stack.real)
            flow = CountingFlow(window, width, self.depth, self.degree, NEGLIGIBLE, 0)
            elements.append(law.expect(flow))
            self._powers.chain.meter.spend(flow.spent + 200 * CALL)
        return np.array(elements)

    def _zeros(self, *shape: int) -> np.ndarray:
        """With the points first, as in an element, but each of E, O_1, ... contiguous."""
        return np.zeros((self.depth + 1, len(self.s), *shape), complex).swapaxes(0, 1)

    def _matrix(self, body: np.ndarray, row_of: np.ndarray, closing: np.ndarray, a: int) -> Banded:
        return BandedStack(body[:, a], row_of, closing[:, a], self.counting.real)


def _factors(weights: np.ndarray, *, by_row: bool) -> tuple[np.ndarray, np.ndarray]:
    """A thin real matrix and a complex one whose product is `weights`, but for rounding.

    That is relative to the largest weight in each row, or else in all.
    """
    sizes = np.abs(weights).max(axis=1 if by_row else None, keepdims=True) + 1e-290
    scaled = np.ascontiguousarray(weights / sizes).view(float)
    _, values, right = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
    right = right[values >= _ROUNDING * values[0]]
    return sizes * (scaled @ right.T), right.view(complex)


@kernel
def _fill_powers(
    powers: np.ndarray,
    body: np.ndarray,
    closing: np.ndarray,
    shape: banded_kernels.Shape,
    used: np.ndarray,
) -> None:
    """powers[j] = P powers[j - 1], for P as `body` and `closing`."""
    for j in range(1, len(powers)):
        clear(powers[j : j + 1], 0, powers.shape[1])
        banded_kernels._multiply(body, closing, powers[j - 1], powers[j], shape, used)
