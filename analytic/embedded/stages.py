"""What each stage of the server (a service, a vacation, a set-up) does to level and phase.

A stage of length X, with the counting generator T, has the transition matrix E exp(T X). For the
plain queue its blocks are the A_n of Lucantoni, "Further transient analysis of the BMAP/G/1 queue":
A_n = int P(n, t) dH(t), where P(n, t) counts the arrivals in a time t and H is the stage's law.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded import rehearsal
from bmapq.analytic.embedded.counting_flow import CountingFlow
from bmapq.analytic.embedded.rules import TIMED_STAGES, Rule, stage_rules
from bmapq.analytic.linalg import sweeps
from bmapq.analytic.linalg.banded import Banded, require_room
from bmapq.model import Arrivals, Law, NoAnswerError, Queue
from bmapq.model.flow import DEFAULT_FLOOR

MOST_PAIRS = 6e8

MOST_FORESEEN = 4e11
"""The most multiplications that one stage may be expected to take."""

Stage = list[Banded]
"""The matrices E, O_1, O_2, ... of `CountingFlow`, by starting level; none if it never happens."""


@dataclass
class Stages:
    """The stages of a queue on one counting chain, each computed when first needed.

    `depth`, `degree`, `floor` and `group` are as in `CountingFlow`; `group` defaults to all phases.
    `average` turns a law and a flow into the stage's element.
    """

    queue: Queue
    counting: Banded
    depth: int = 0
    degree: int = 0
    floor: float = DEFAULT_FLOOR
    group: int | None = None
    average: Callable[[Law, CountingFlow], np.ndarray] = lambda law, flow: law.expect(flow)
    _foreseen: bool = False

    def foresee(self) -> float:
        """About the multiplications of all stages, and of a sweep over the levels with them.

        A stage that is past a limit is refused here, and then no longer in the midst of its work.
        """
        total, m = 0.0, self.counting.phases
        rate = max(process.mean_rate for process in self._processes)
        for name in TIMED_STAGES:
            for low, high, width, law, chance in self._spans(self._rules(name)):
                if law and chance:
                    flow = self._flow(low, high, width)
                    operations = rehearsal.operations(law, flow, rate)
                    flow.require_within(operations, MOST_FORESEEN)
                    blocks = (high - low) * width * (name in ("service", "vacation"))
                    total += operations + blocks * (m**3 + 50)
        self._foreseen = True
        return total

    @cached_property
    def service(self) -> Stage:
        return self._stage("service")

    @cached_property
    def vacation(self) -> Stage:
        """What comes between a departure that leaves customers and the next service."""
        return self._stage("vacation")

    @cached_property
    def setup(self) -> Stage:
        return self._stage("setup")

    @cached_property
    def idle_vacation(self) -> Stage:
        return self._stage("idle_vacation")

    @cached_property
    def keep_alive(self) -> np.ndarray | None:
        """E and O_1 of the keep-alive, over the phases of level 0 with nobody admitted."""
        law, counting, m = self.queue.idle.keep_alive, self.counting, self.counting.phases
        if law is None:
            return None
        row = counting.apply(self.emptied())
        leaving = row[:, m : (counting.top + 1) * m].reshape(m, -1, m).sum(axis=1)
        closing = np.array([leaving, np.zeros_like(leaving)])
        empty = Banded(row[None, :, :m].copy(), counting.row_of[:1], closing, 1)
        flow = CountingFlow(empty, 1, 1, 1, self.floor, self.conserved)
        return flow.unpack(law.expect(flow))[0][:, 0]

    @property
    def conserved(self) -> int:
        return self.counting.phases if self.group is None else self.group

    @property
    def generator(self) -> Banded:
        """What moves the masses while the server waits for an arrival."""
        return self.counting

    def emptied(self) -> np.ndarray:
        """A row for each phase of level 0."""
        m = self.counting.phases
        return np.eye(m, self.counting.blocks * m, dtype=self.counting.closing.dtype)

    def repeat_below(self, masses: np.ndarray, step: Banded, one: float) -> tuple[np.ndarray, ...]:
        """`sweeps.repeat_below` up to the queue's threshold."""
        limits = (self.queue.idle.threshold, self.counting.top, self.conserved)
        return sweeps.repeat_below(masses, step.arrays, *limits, one)

    def _rules(self, name: str) -> list[Rule]:
        return stage_rules(self.queue, name)

    def _element(self, law: Law, flow: CountingFlow) -> np.ndarray:
        """An element of the flow; or a stack of them, which makes a stack of stages."""
        return self.average(law, flow)

    def _stage(self, name: str) -> Stage:
        """Each level's rows from its own rule, computed on the levels that the stage can reach."""
        counting, m = self.counting, self.counting.phases
        spans = list(self._spans(self._rules(name)))
        if not spans:
            return []
        row_of, count, parts, tops = np.zeros(counting.levels, np.int64), 1, [], []
        for low, high, width, law, chance in spans:
            flow, first = self._flow(low, high, width), min(low, counting.levels)
            element = self._element(law, flow) if law and chance else flow.identity()
            if 0 < chance < 1:
                element = chance * element + (1 - chance) * flow.identity()
            body, closing = flow.unpack(element)
            if high + width >= counting.levels:
                tops.append((slice(low, high), closing[..., low - first : high - first, :, :]))
            if low < counting.levels:
                rows = flow.counting.row_of[: high - low]
                row_of[low:high] = count + rows
                parts.append((slice(count, count + rows[-1] + 1), body[..., : rows[-1] + 1, :, :]))
                count += rows[-1] + 1
        widest = max((part.shape[-1] for _, part in parts), default=m)
        require_room((self.depth + 1) * count * m * widest, "the transitions of one stage")
        bodies, closings = self._zeros(count, m, widest), self._zeros(*counting.closing.shape)
        for whole, pieces in ((bodies, parts), (closings, tops)):
            for place, piece in pieces:
                whole[..., place, :, : piece.shape[-1]] = piece
        return [self._matrix(bodies, row_of, closings, a) for a in range(self.depth + 1)]

    def _flow(self, low: int, high: int, width: int) -> CountingFlow:
        """For a stage that starts at a level from `low` to below `high`, and spans `width`."""
        window = _window(self.counting, low, high + width)
        flow = CountingFlow(window, width, self.depth, self.degree, self.floor, self.conserved)
        if self._foreseen:
            flow.most_operations = math.inf
        return flow

    def _zeros(self, *shape: int) -> np.ndarray:
        return np.zeros((self.depth + 1, *shape), self.counting.closing.dtype)

    def _matrix(self, body: np.ndarray, row_of: np.ndarray, closing: np.ndarray, a: int) -> Banded:
        return Banded(body[a], row_of, closing[a], self.counting.real)

    def _spans(self, rules: list[Rule]) -> Iterator[tuple[int, int, int, Law | None, float]]:
        """Runs of starting levels, each with its stage's width, law and probability.

        Levels from which a stage cannot reach the next change in the arrivals share one row, so
        a long run of them is a span of its own.
        """
        body, ends = self.counting.body, [*(rule[0] for rule in rules[1:]), self.counting.blocks]
        for (low, law, chance), high in zip(rules, ends, strict=False):
            width, cuts = self._width(law) if law and chance else 1, {low, high}
            if len(body) > 2 * width + 16:
                for first, change in itertools.pairwise([0, *_changes(body)]):
                    if change - first > 2 * width + 16:
                        cuts |= {cut for cut in (first, change - width) if low < cut < high}
            for first, last in itertools.pairwise(sorted(cuts)):
                yield first, last, width, law, chance

    def _width(self, law: Law) -> int:
        """How many levels, its own included, a stage spans with more than negligible chance."""
        levels = self.counting.levels
        if levels <= 8:
            return levels
        rate, batch = self._fastest_arrivals
        width = min(levels, law.useful_count(rate, self.floor, self.degree) * batch + 1)
        if levels * width > MOST_PAIRS:
            raise NoAnswerError(
                f"this needs {levels:,} levels of which one stage spans {width:,}, past the limit "
                f"of {MOST_PAIRS:.0e} for their product: ask for a moment, or simulate"
            )
        return width

    @cached_property
    def _fastest_arrivals(self) -> tuple[float, int]:
        """The highest rate of batches in any phase and level, and the largest batch."""
        rate = max(process.matrices[1:].sum(axis=(0, 2)).max() for process in self._processes)
        return float(rate), max(len(process.matrices) - 1 for process in self._processes)

    @property
    def _processes(self) -> list[Arrivals]:
        return [self.queue.arrivals, *(row for _, row in self.queue.arrival_levels)]


def _changes(body: np.ndarray) -> list[int]:
    """The rows that differ from the one before."""
    return (np.flatnonzero((body[1:] != body[:-1]).any(axis=(1, 2))) + 1).tolist()


def _window(counting: Banded, low: int, high: int) -> Banded:
    """`Banded.window`, without rows that only repeat the last change."""
    window = counting.window(low, high)
    if len(window.body) < 16:
        return window
    last = max(_changes(window.body), default=0)
    return replace(window, body=window.body[: last + 1], row_of=np.minimum(window.row_of, last))
