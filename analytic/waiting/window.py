"""The counting process on a few levels, as it acts on the transform of a remaining wait.

Transforms are arrays of shape (levels * phases, algebra). Leaving the window makes them zero.
"""

import math
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.transforms import MomentSeries, TransformAlgebra
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.linalg.blocks import add_product
from bmapq.analytic.linalg.kernel import kernel
from bmapq.analytic.waiting.stage_found import SLACK, TICK_FLOOR, TooManyTicks
from bmapq.model import Law

MOST_TICKS = 20_000
_STRIP = 32
"""So many rows of P are multiplied at once, by the columns that their band covers."""


class Window:
    """T on `count` levels from `low` on, uniformized as P = I + T / rate.

    `rows[l]` is the block row of level low + l from its diagonal on. Moments keep the `rate` of
    the whole process; values take the least half, quarter, ... of it that the window allows.
    """

    def __init__(
        self, counting: Banded, low: int, count: int, algebra: TransformAlgebra, rate: float
    ) -> None:
        self.rows, self.algebra, self.rate = counting.block_rows(low, count), algebra, rate
        if not isinstance(algebra, MomentSeries):
            fastest = SLACK * np.abs(self.rows.diagonal(axis1=1, axis2=2)).max()
            self.rate /= 2 ** max(0, int(math.log2(rate / max(fastest, 1e-6 * rate))))

    @cached_property
    def step(self) -> np.ndarray:
        """P, as a dense matrix."""
        count, m, width = self.rows.shape
        states = np.arange(count * m)
        step = np.zeros((count * m, count * m + width))
        columns = (states - states % m)[:, None] + np.arange(width)
        step[states[:, None], columns] = self.rows.reshape(-1, width) / self.rate
        step[states, states] += 1
        return step[:, : count * m].copy()

    def powers(self, laws: list[Law], values: np.ndarray, *, left: bool = False) -> np.ndarray:
        """P^j values for j = 0, 1, ..., until the laws have surely ended or nothing changes.

        With `left`, the columns of `values` are row vectors that multiply P.
        """
        if not (laws and values.any()):
            return values[None]
        reach = 1 + max(self.algebra.reach(law, self.rate, TICK_FLOOR) for law in laws)
        limit = min(MOST_TICKS, 20_000_000 // values.size)
        step = self.step.T.copy() if left else self.step
        _, m, width = self.rows.shape
        band = (width, m) if left else (m, width)
        powers = np.ascontiguousarray(values).view(float)[None]
        slack = 1e-3 * np.abs(powers[0]).max(axis=0)
        while len(powers) < reach:
            if (known := len(powers)) >= limit:
                raise TooManyTicks.past(limit)
            earlier = powers
            powers = np.zeros((min(max(128, 4 * known), reach, limit), *earlier.shape[1:]))
            powers[:known] = earlier
            if count := _settle(powers[known - 1 :], step, *band, slack):
                return powers[: known - 1 + count].view(values.dtype)
        return powers.view(values.dtype)

    def averaged(self, law: Law | None, chance: float, powers: np.ndarray) -> np.ndarray:
        """E exp((T - s) X) powers[0], for a stage X that is taken with this probability."""
        if not (law and chance):
            return powers[0]
        algebra = self.algebra
        weights = algebra.kept_weights(law, self.rate, len(powers))
        total = algebra.times(weights, powers, _over_ticks)
        total += algebra.times(algebra.transform(law) - weights.sum(axis=0), powers[-1])
        return chance * total + (1 - chance) * powers[0]


def _over_ticks(weights: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.einsum("j...,jd...->d...", weights, powers)


def _moves_in_numpy(new: np.ndarray, old: np.ndarray, slack: np.ndarray) -> bool:
    return bool((np.abs(new - old) > 4e-16 * np.maximum(np.abs(new), slack)).any())


@kernel(in_numpy=_moves_in_numpy)
def _moves(new: np.ndarray, old: np.ndarray, slack: np.ndarray) -> bool:
    for i in range(len(new)):
        for c in range(len(slack)):
            if abs(new[i, c] - old[i, c]) > 4e-16 * max(abs(new[i, c]), slack[c]):
                return True
    return False


@kernel
def _settle(powers: np.ndarray, step: np.ndarray, below: int, above: int, slack: np.ndarray) -> int:
    """powers[j] = step @ powers[j - 1]; returns the count at which nothing changes, else 0.

    `step` is zero from `below` places below its diagonal, and from `above` places above it.
    """
    for j in range(1, len(powers)):
        for first in range(0, len(step), _STRIP):
            last, low = first + _STRIP, max(0, first - below)
            known = powers[j - 1][low : last + above]
            add_product(powers[j][first:last], 0, step[first:last], low, known, 0, len(slack))
        if not _moves(powers[j], powers[j - 1], slack):
            return j + 1
    return 0
