"""What each stage of the server (a service, a vacation, a set-up) does to level and phase."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.counting_flow import CountingFlow
from bmapq.analytic.linalg.banded import Banded, require_room
from bmapq.model import Law, NoAnswerError, Queue
from bmapq.model.flow import DEFAULT_FLOOR

MOST_PAIRS = 6e8

Stage = list[Banded]
"""The matrices E, O_1, O_2, ... of `CountingFlow`, by starting level; none if it never happens."""

Rule = tuple[int, Law | None, float]
"""From this level on, the stage has this law and happens with this probability."""


def stage_rules(queue: Queue, stage: str) -> list[Rule]:
    """The rules of "service", "vacation", "setup" or "idle_vacation"; empty if it never happens."""
    top = queue.capacity or math.inf
    rules: list[Rule] = []
    if stage == "service":
        later = ((level, law, 1.0) for level, law in queue.service_levels if 1 < level <= top)
        rules = [(1, queue.service_at(1), 1.0), *later]
    elif stage == "vacation":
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
        law, counting = self.queue.idle.keep_alive, self.counting
        if law is None:
            return None
        m = counting.phases
        row = counting.apply(np.eye(m, counting.blocks * m, dtype=counting.closing.dtype))
        leaving = row[:, m : (counting.top + 1) * m].reshape(m, -1, m).sum(axis=1)
        closing = np.array([leaving, np.zeros_like(leaving)])
        empty = Banded(row[None, :, :m].copy(), counting.row_of[:1], closing, 1)
        flow = CountingFlow(empty, 1, 1, 1, self.floor, self.conserved)
        return flow.unpack(law.expect(flow))[0][:, 0]

    @property
    def conserved(self) -> int:
        return self.counting.phases if self.group is None else self.group

    def _stage(self, name: str) -> Stage:
        """Each level's rows from its own rule, computed on the levels that the stage can reach."""
        counting, m = self.counting, self.counting.phases
        rules = stage_rules(self.queue, name)
        if not rules:
            return []
        widths = [self._width(law) if law and chance else 1 for _, law, chance in rules]
        closings = np.zeros((self.depth + 1, *counting.closing.shape), counting.closing.dtype)
        row_of, parts, count = np.zeros(counting.levels, np.int64), [], 1
        ends = [*(rule[0] for rule in rules[1:]), counting.blocks]
        for (low, law, chance), high, width in zip(rules, ends, widths, strict=True):
            window, first = counting.window(low, high + width), min(low, counting.levels)
            flow = CountingFlow(window, width, self.depth, self.degree, self.floor, self.conserved)
            element = self.average(law, flow) if law and chance else flow.identity()
            if 0 < chance < 1:
                element = chance * element + (1 - chance) * flow.identity()
            bodies, closing = flow.unpack(element)
            if high + width >= counting.levels:
                closings[:, low:high] = closing[:, low - first : high - first]
            if low < counting.levels:
                rows = window.row_of[: high - low]
                row_of[low:high] = count + rows
                parts.append(bodies[:, : rows[-1] + 1].copy())
                count += rows[-1] + 1
        widest = max((part.shape[-1] for part in parts), default=m)
        require_room((self.depth + 1) * count * m * widest, "the transitions of one stage")
        bodies = np.zeros((self.depth + 1, count, m, widest), closings.dtype)
        starts = itertools.accumulate((part.shape[1] for part in parts), initial=1)
        for start, part in zip(starts, parts, strict=False):
            bodies[:, start : start + part.shape[1], :, : part.shape[-1]] = part
        return [Banded(b, row_of, c, counting.real) for b, c in zip(bodies, closings, strict=True)]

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
        processes = [self.queue.arrivals, *(row for _, row in self.queue.arrival_levels)]
        rate = max(process.matrices[1:].sum(axis=(0, 2)).max() for process in processes)
        return float(rate), max(len(process.matrices) - 1 for process in processes)
