"""The wait for a resting server that wakes only when the level reaches a threshold."""

import numpy as np

from bmapq.analytic.waiting.window import Window
from bmapq.model import Idle


class UntilThreshold:
    """Solves for transforms on the levels from 1 to below the threshold, which `window` holds.

    An idle server looks at the level all the time, and one on multiple vacations V after each:

        (s I - T) g = T' g' - s p,        (I - W) g = W' g' + (E exp(-s V) - 1) p.

    Here W = E exp((T - s) V). The transform is p + g below the threshold and p + g' from it on,
    and a prime marks the transitions that cross it. Both systems are block triangular, and levels
    with the same arrivals have the same row.
    """

    def __init__(self, idle: Idle, window: Window) -> None:
        algebra, rows = window.algebra, window.rows
        self._algebra, (self._levels, m, _) = algebra, rows.shape
        self._vacation = idle.vacation if idle.policy == "multiple-vacations" else None
        inside = np.arange(rows.shape[2]) // m < np.arange(len(rows) - 1, 0, -1)[:, None]
        changes = np.flatnonzero(((rows[1:] != rows[:-1]) & inside[:, None]).any(axis=(1, 2)))
        distinct = changes[-1] + 2 if len(changes) else 1
        if self._vacation:
            starts = np.eye(self._levels * m, distinct * m)
            powers = window.powers([self._vacation], starts, left=True)
            weights = algebra.kept_weights(self._vacation, window.rate, len(powers))
            moves = np.tensordot(powers, weights, (0, 0)).swapaxes(0, 1)
            self._rows = [moves[n * m : (n + 1) * m, n * m :] for n in range(distinct)]
            diagonal, self._drift = algebra.one, algebra.transform(self._vacation) - algebra.one
        else:
            self._rows = list(rows[:distinct, ..., None] * algebra.one)
            diagonal, self._drift = algebra.s, -algebra.s
        own = np.eye(m)[..., None] * diagonal
        self._inverses = [algebra.invert(own - row[:, :m]) for row in self._rows]

    def before_waking(
        self, window: Window, awake: np.ndarray, plain: np.ndarray, low: int
    ) -> np.ndarray:
        """g on a `window` that starts at level `low`, from g' as `awake` and p as `plain`."""
        below = max(0, self._levels + 1 - low) * len(self._inverses[0])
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
        return self._solve(np.tile(self._drift, (self._levels * len(self._inverses[0]), 1)))

    def _solve(self, known: np.ndarray) -> np.ndarray:
        """Back substitution, in place, on the last levels below the threshold."""
        m, times = len(self._inverses[0]), self._algebra.times
        for first in range(len(known) - m, -1, -m):
            index = min(self._levels - (len(known) - first) // m, len(self._rows) - 1)
            onward = self._rows[index][:, m : len(known) - first]
            later = known[first + m : first + m + onward.shape[1]]
            right = known[first : first + m] + times(onward, later, _matrix_by_vector)
            known[first : first + m] = times(self._inverses[index], right, _matrix_by_vector)
        return known


def _matrix_by_vector(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ij...,j...->i...", matrix, vector)
