"""The chain at departures, censored to finitely many levels: exact, with no truncation.

From some level `top` on the rules no longer change, and the way down from there is a power of
G(z, s). So level top + p can be merged into level top, with the factor G^p. The arrivals then
have a finite generator, whose last column holds the sums over k of D_k G^(excess), and the
average of its exponential over a duration holds the papers' matrices A_n and, in the last column,
their infinite sums of A_n G^n. A buffer needs no merging: `top` is its capacity.
"""

from functools import cached_property

import numpy as np

from bmapq.analytic.papers.common.fundamental import fundamental_matrix
from bmapq.analytic.papers.common.matrices import (
    balanced,
    discounted,
    effective_service,
    resolvent,
    substitute,
)
from bmapq.analytic.papers.common.transforms import inverse
from bmapq.model import Law, NoAnswerError, Queue

MOST_STATES = 2048


def level_generator(queue: Queue, top: int, G: np.ndarray, *, lowest: int = 0) -> np.ndarray:
    """The arrivals' generator on the levels up to `top`; each customer beyond costs a factor G."""
    m, count = queue.phases, top - lowest + 1
    if count * m > MOST_STATES:
        raise NoAnswerError(
            f"this needs {count:,} levels of {m} phases, past the limit of {MOST_STATES:,} "
            "states for the papers' dense formulas; use bmapq.solve"
        )
    blocks = np.zeros((count, count, m, m), G.dtype)
    for row, level in enumerate(range(lowest, top + 1)):
        matrices = admitted_matrices(queue, level)
        within = matrices[: top - level]
        blocks[row, row : row + len(within)] = within
        blocks[row, -1] = substitute(matrices[top - level :], G)
    return blocks.swapaxes(1, 2).reshape(count * m, count * m)


def admitted_matrices(queue: Queue, level: int) -> np.ndarray:
    """D_n^(k): the rates at a level, by the number of customers that get in."""
    offered = queue.arrivals_at(level).matrices
    if queue.buffer is None:
        return offered
    admitted = np.zeros_like(offered)
    np.add.at(admitted, [queue.admitted(level, size) for size in range(len(offered))], offered)
    return admitted


class CensoredChain:
    """Steps from one departure to the next, each weighted by z exp(-s duration).

    It covers the models of Hofmann and of Shin and Pearce. Departures leave the levels below
    `top`, which is at least `levels` unless a buffer is smaller.
    """

    def __init__(self, queue: Queue, levels: int, z: complex = 1, s: complex = 0) -> None:
        self.queue, self.z, self.s, self.m = queue, z, s, queue.phases
        self.top = top = queue.capacity or max(levels, queue.homogeneous_from)
        self.conservative = z == 1 and s == 0 and (queue.buffer is not None or queue.load <= 1)
        if queue.buffer is None:
            law = effective_service(queue.service, queue.vacation_at(top))
            self.G = fundamental_matrix(queue.arrivals_at(top), law, z, s)
        else:
            self.G = np.eye(self.m)
        generator = level_generator(queue, top, self.G)
        self.generator = balanced(generator.real) if self.conservative else generator

    def rows(self, level: int) -> slice:
        return slice(level * self.m, (level + 1) * self.m)

    def _during(self, law: Law) -> np.ndarray:
        return discounted(law, self.generator, self.s)

    @cached_property
    def steps(self) -> np.ndarray:
        """The transition matrix, from the levels up to `top` to the levels below it."""
        service = self._during(self.queue.service)[:, self.m :]
        steps = service.copy()
        schedule = [self.queue.vacation_at(level) for level in range(self.top + 1)]
        for length in {vacation.length for vacation in schedule if vacation}:
            away = self._during(length)
            for level, vacation in enumerate(schedule):
                if vacation and vacation.length == length:
                    rows, chance = self.rows(level), vacation.probability
                    steps[rows] = (1 - chance) * service[rows] + chance * away[rows] @ service
        steps[: self.m] = self.wake_up @ service[self.m :]
        return self.z * steps

    @cached_property
    def wake_up(self) -> np.ndarray:
        """From a departure that leaves nobody to the next start of a service, at levels from 1."""
        m, vacation = self.m, self.queue.idle.vacation
        if vacation is None:
            arrival = self.generator[:m]
            return resolvent(self.queue.arrivals, arrival[:, :m], self.s) @ arrival[:, m:]
        away = self._during(vacation)[:m]
        return inverse(np.eye(m) - away[:, :m]) @ away[:, m:]

    @cached_property
    def _reduction(self) -> tuple[np.ndarray, np.ndarray]:
        reduced = np.pad(self.steps, ((0, 0), (0, self.m)))
        visits = np.zeros((self.top + 1, self.m, self.m), reduced.dtype)
        for level in range(self.top, 0, -1):
            here, below, lower = self.rows(level), self.rows(level - 1), slice(level * self.m)
            leaving = np.eye(self.m) - reduced[here, here]
            if self.conservative:  # The row sums are known without a subtraction.
                leaving = np.diag(reduced[here, below].sum(axis=1)) - balanced(reduced[here, here])
            try:
                visits[level] = np.linalg.inv(leaving)
            except np.linalg.LinAlgError:
                raise NoAnswerError(f"level {level} is left too rarely for a float") from None
            reduced[lower, below] += reduced[lower, here] @ visits[level] @ reduced[here, below]
        return reduced, visits

    def entering(self, start: int, level: int) -> np.ndarray:
        """A-bar: the next departure that leaves at most `level` leaves just that many."""
        return self._reduction[0][self.rows(start), self.rows(level)]

    def visits(self, level: int) -> np.ndarray:
        """(I - A-bar_1)^-1: the visits to a level until the chain first goes below it."""
        return self._reduction[1][level]

    def fundamental(self, level: int) -> np.ndarray:
        """The first passage from a level to the one below, (I - A-bar_1)^-1 A_0."""
        level = min(level, self.top)
        return self.visits(level) @ self.steps[self.rows(level), self.rows(level - 1)]

    def stationary_from(self, first: np.ndarray) -> np.ndarray:
        """The invariant vector with this part at level 0, by Ramaswami's recursion."""
        vector = np.zeros((self.top, self.m))
        vector[0] = first
        for level in range(1, self.top):
            entering = self._reduction[0][: level * self.m, self.rows(level)]
            vector[level] = vector[:level].ravel() @ entering @ self.visits(level)
        return vector
