"""The wait for a resting server that wakes only when the level reaches a threshold."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.transforms import TransformAlgebra, TransformValues
from bmapq.analytic.waiting.stage_found import TICK_FLOOR
from bmapq.analytic.waiting.window import Window
from bmapq.model import Idle, Law
from bmapq.model.laws.base import trim_weights

_FEW_TICKS = (32, 384)
_NO_WEIGHT = 2e-15
"""Weights that add up to less than this are lost in the rounding of a transform."""


class BelowThreshold:
    """The levels from 1 to below the threshold, which `window` holds: what no s changes.

    A matrix on them is block triangular, and is held as its block rows from the diagonal on.
    Levels with the same arrivals have the same row, so the last of the `distinct` rows stands for
    all higher levels too.
    """

    def __init__(self, idle: Idle, window: Window) -> None:
        self.idle, self.window, rows = idle, window, window.rows
        self.levels, self.phases, width = rows.shape
        inside = np.arange(width) // self.phases < np.arange(len(rows) - 1, 0, -1)[:, None]
        changes = np.flatnonzero(((rows[1:] != rows[:-1]) & inside[:, None]).any(axis=(1, 2)))
        self.distinct = int(changes[-1]) + 2 if len(changes) else 1

    def through_vacation(self, algebra: TransformAlgebra) -> list[np.ndarray]:
        """The rows of W = E exp((T - s) V), for the idle vacation V."""
        assert self.idle.vacation
        m, powers = self.phases, self._rows_of_powers
        ticks = powers.reshape(len(powers), -1)
        moves = np.empty((len(algebra.one), ticks.shape[1]), algebra.one.dtype)
        for points, weights in _weights(algebra, self.idle.vacation, self.window.rate, len(ticks)):
            product = ticks[: len(weights)].T @ np.ascontiguousarray(weights).view(float)
            moves[points] = product.view(weights.dtype).T
        # Products with a row run along its columns, so those lie side by side in memory.
        moves = moves.reshape(-1, *powers.shape[1:]).transpose(1, 2, 0)
        return [moves[n * m : (n + 1) * m, n * m :] for n in range(self.distinct)]

    @cached_property
    def _rows_of_powers(self) -> np.ndarray:
        """[j, row, column] of P^j, as far in j and in the columns as a vacation ever leads."""
        assert self.idle.vacation
        m = self.phases
        starts = np.eye(self.levels * m, self.distinct * m)
        powers = self.window.powers([self.idle.vacation], starts, left=True)
        weights = self.idle.vacation.poisson_weights(self.window.rate, len(powers))
        weights *= np.arange(1.0, len(powers) + 1) ** self.window.algebra.degree
        shares = weights[:, None] * powers.sum(axis=2)
        ticks, columns = (len(trim_weights(shares.sum(axis), TICK_FLOOR, 0)) for axis in (1, 0))
        kept = powers[:ticks, : max(columns, self.distinct * m)]
        return np.ascontiguousarray(kept.swapaxes(1, 2))


class UntilThreshold:
    """Solves for transforms on the levels below the threshold.

    An idle server looks at the level all the time, and one on multiple vacations V after each:

        (s I - T) g = T' g' - s p,        (I - W) g = W' g' + (E exp(-s V) - 1) p.

    Here W = E exp((T - s) V). The transform is p + g below the threshold and p + g' from it on,
    and a prime marks the transitions that cross it.
    """

    def __init__(self, below: BelowThreshold, algebra: TransformAlgebra) -> None:
        self._below, self._algebra, self._levels, m = below, algebra, below.levels, below.phases
        self._vacation = below.idle.vacation if below.idle.policy == "multiple-vacations" else None
        if self._vacation:
            self._rows = below.through_vacation(algebra)
            diagonal, self._drift = algebra.one, algebra.transform(self._vacation) - algebra.one
        else:
            self._rows = list(below.window.rows[: below.distinct, ..., None] * algebra.one)
            diagonal, self._drift = algebra.s, -algebra.s
        own = np.eye(m)[..., None] * diagonal
        self._inverses = [algebra.invert(own - row[:, :m]) for row in self._rows]

    def before_waking(
        self, window: Window, awake: np.ndarray, plain: np.ndarray, low: int
    ) -> np.ndarray:
        """g on a `window` that starts at level `low`, from g' as `awake` and p as `plain`."""
        below = max(0, self._levels + 1 - low) * self._below.phases
        if not below:
            return awake
        result = awake.copy()
        result[:below] = 0
        if self._vacation:
            crossing = window.averaged(self._vacation, 1, window.powers([self._vacation], result))
        else:
            crossing = window.rate * window.step @ result
        result[:below] = self._solve(crossing[:below] + self._algebra.times(self._drift, plain))
        return result

    def alone(self) -> np.ndarray:
        """g for p = 1 and g' = 0: the transform of the time until the server wakes, less 1."""
        return self._solve(np.tile(self._drift, (self._levels * self._below.phases, 1)))

    def through_vacation(self, alone: np.ndarray) -> np.ndarray:
        """W g, for the g of `alone`. Under multiple vacations its own equation gives that."""
        if self._vacation:
            return alone - self._drift
        rows, m = self._below.through_vacation(self._algebra), self._below.phases
        by_level = (
            self._product(rows[min(level, len(rows) - 1)], alone[level * m :])
            for level in range(self._levels)
        )
        return np.vstack(list(by_level))

    def _solve(self, known: np.ndarray) -> np.ndarray:
        """Back substitution on the last levels below the threshold."""
        m, known = self._below.phases, np.asfortranarray(known)
        for first in range(len(known) - m, -1, -m):
            index = min(self._levels - (len(known) - first) // m, len(self._rows) - 1)
            onward = self._product(self._rows[index][:, m:], known[first + m :])
            right = known[first : first + m] + onward
            known[first : first + m] = self._product(self._inverses[index], right)
        return np.ascontiguousarray(known)

    def _product(self, row: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """A block row times a vector, each of which is zero beyond its end."""
        both = min(row.shape[1], len(vector))
        return self._algebra.times(row[:, :both], vector[:both], _matrix_by_vector)


def _matrix_by_vector(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.matmul(matrix, vector[:, None], axes=[(0, 1)] * 3)[:, 0]


def _weights(
    algebra: TransformAlgebra, law: Law, rate: float, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of the algebra's points, with `count` weights each, or fewer if the others vanish.

    Where exp(-s t) oscillates fast, it cancels the smooth tail of a law. The weights generate the
    transform at s + rate (1 - z), which shows at two z near 1 whether some are missing.
    """
    left, tries = np.arange(len(algebra.one)), [few for few in _FEW_TICKS if 6 * few < count]
    if type(algebra) is not TransformValues or not tries:
        yield left, algebra.kept_weights(law, rate, count)
        return
    z = np.array([[1], [1 - 1 / count]])
    whole = law.transform(algebra.s + rate * (1 - z))
    for few in (*tries, count):
        weights = law.poisson_weights(rate, few, algebra.s[left]).T
        missing = np.abs(whole[:, left] - z ** np.arange(few) @ weights).max(axis=0)
        done = (missing < _NO_WEIGHT) | (few == count)
        yield left[done], weights[:, done]
        if not len(left := left[~done]):
            return
