"""The solutions of one stable queue, each made when first needed and then kept."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.counting import Tail
from bmapq.analytic.embedded.fundamental import customer_time, stochastic_fundamental
from bmapq.analytic.stationary.equilibrium import Equilibrium, stages_of
from bmapq.analytic.stationary.far_levels import USUAL_POINTS
from bmapq.analytic.stationary.plain_mean import is_plain, plain_mean_wait
from bmapq.model import NoAnswerError, Queue
from bmapq.model.flow import DEFAULT_FLOOR
from bmapq.model.policies import HIGHEST_LEVEL
from bmapq.progress import task

MOST_LEVELS = 1_000_000

_FLOORS = (DEFAULT_FLOOR, 1e-60, 1e-305)
_MARGIN = 1e12
"""A probability keeps its digits if it is this many times the weight of the tails left out."""

_WORST_BALANCE = 1e-9

_POINT_OVERHEAD = 3e6
"""The calls behind one value of the generating function, in multiplications."""

_MOST_INVERSION = 2e12
"""The multiplications of an inversion that takes the place of a listing past the limits."""

_SURELY_QUICK = 1e6
"""The levels squared times the phases cubed, below which a listing needs no second thought."""


class SteadyState:
    """Hands out an `Equilibrium` that lists enough levels and holds enough moments."""

    def __init__(self, queue: Queue) -> None:
        queue.require_steady_state()
        _require_levels(queue.capacity or queue.homogeneous_from)
        self.queue = queue
        self._solved: list[tuple[tuple[int, int, int, float], Equilibrium]] = []

    @cached_property
    def fundamental(self) -> tuple[np.ndarray, float]:
        """G above the last change of rule, and its residual; for a queue with no buffer."""
        arrivals = self.queue.arrivals_at(HIGHEST_LEVEL)
        return stochastic_fundamental(
            arrivals.matrices, customer_time(self.queue), arrivals.stationary
        )

    @cached_property
    def unbounded(self) -> bool:
        """Whether customers keep coming however many there are."""
        queue = self.queue
        return queue.buffer is None and queue.arrivals_at(HIGHEST_LEVEL).mean_rate > 0

    @cached_property
    def tail_index(self) -> float:
        """The least tail index among the stages that customers can pile up behind."""
        laws = self.queue.laws[:-1] if self.queue.idle.keep_alive else self.queue.laws
        return min(law.tail_index for law in laws)

    @cached_property
    def plain_mean_wait(self) -> float | None:
        """The mean wait straight from G, if the queue is plain and that keeps ten digits."""
        if not is_plain(self.queue) or self.queue.service.tail_index <= 2:
            return None
        return plain_mean_wait(self.queue, *self.fundamental)

    def plain_mean(self, quantity: str) -> float | None:
        """The mean wait, sojourn or level, where it follows from `plain_mean_wait`."""
        if quantity not in ("wait", "sojourn", "customers") or not (wait := self.plain_mean_wait):
            return None
        if quantity == "wait":
            return wait
        sojourn = wait + self.queue.service.mean
        return sojourn if quantity == "sojourn" else self.queue.arrivals.mean_rate * sojourn

    def solve(
        self, *, levels: int = 0, order: int = 0, depth: int = 1, floor: float = DEFAULT_FLOOR
    ) -> Equilibrium:
        """With `levels` listed one by one, moments up to `order`, and stages of that `depth`."""
        queue = self.queue
        if queue.buffer:
            levels, order = queue.buffer.capacity, 0
        elif levels <= queue.homogeneous_from:
            levels, order = queue.homogeneous_from, max(order, 1)
        need = (levels, order, depth, -floor)
        for has, equilibrium in self._solved:
            if all(given >= wanted for given, wanted in zip(has, need, strict=True)):
                return equilibrium
        _require_levels(levels)
        z = np.array([1.0, 1.0, *[0.0] * order][: order + 1])
        tail = None if queue.buffer else Tail(levels, self.fundamental[0], z)
        with task(f"solving {levels:,} levels"):
            equilibrium = Equilibrium(queue, tail, depth, floor)
        error = equilibrium.balance_error
        if not error < _WORST_BALANCE:
            raise NoAnswerError(
                f"rounding spoiled the solution: it is out of balance by {error:.1e}"
            )
        self._solved.append((need, equilibrium))
        return equilibrium

    def reaching(
        self,
        enough: Callable[[Equilibrium], bool],
        most: float = math.inf,
        floor: float = DEFAULT_FLOOR,
        guess: Callable[[Equilibrium], float] | None = None,
        *,
        least: float = 0,
        thrifty: bool = False,
    ) -> Equilibrium:
        """The first of ever longer solutions that is `enough`, or that lists `most` levels.

        `guess` says from a solution that is too short how many levels it may take. Without it
        the numbers are powers of 2, which later questions can share. It takes `least` levels at any
        rate. A `thrifty` search gives up where an inversion would be quicker than the next step.
        """
        equilibrium = self.solve(floor=floor)
        while equilibrium.tail and equilibrium.tail.level < most and not enough(equilibrium):
            listed = equilibrium.tail.level
            if guess:
                levels = int(max(guess(equilibrium), 1.3 * listed))
            else:
                levels = (
                    1 << int(min(most - 1, 3 * listed if listed < 1000 else listed)).bit_length()
                )
            levels = max(32, min(levels, MOST_LEVELS) if listed < MOST_LEVELS else levels)
            levels = max(levels, int(least))
            if thrifty and self._inversion_is_quicker(levels, floor):
                break
            equilibrium = self.solve(levels=levels, floor=floor)
        return equilibrium

    @cached_property
    def point_operations(self) -> float:
        """What one value of the generating function costs, in real multiplications."""
        return 4 * self.solve().stages_at(0.5)[1].foresee() + _POINT_OVERHEAD

    def listing_operations(self, levels: int, floor: float = DEFAULT_FLOOR) -> float:
        """About what a solution with that many levels costs; inf if it is past a limit."""
        try:
            _require_levels(levels)
            tail = Tail(levels, self.fundamental[0], np.ones(1))
            return stages_of(self.queue, tail, 1, floor).foresee()
        except NoAnswerError:
            return math.inf

    def _inversion_is_quicker(self, levels: int, floor: float) -> bool:
        """Whether `far_levels.py` takes less work than listing that many levels."""
        if levels**2 * self.queue.phases**3 < _SURELY_QUICK:
            return False
        points = min(self.listing_operations(levels, floor), _MOST_INVERSION) / USUAL_POINTS
        return points > _POINT_OVERHEAD and points > self.point_operations


def _require_levels(levels: int) -> None:
    if levels > MOST_LEVELS:
        raise NoAnswerError(f"this needs {levels:,} levels, past the limit of {MOST_LEVELS:,}")


def to_relative_accuracy(compute: Callable[[float], np.ndarray]) -> np.ndarray:
    """`compute(floor)`, again with a lower floor if a probability turns out very small."""
    least = 1.0
    for floor in _FLOORS:
        if least >= _MARGIN * floor or floor == _FLOORS[-1]:
            values = compute(floor)
            least = values.min(initial=1.0)
            if least >= _MARGIN * floor:
                break
    return values
