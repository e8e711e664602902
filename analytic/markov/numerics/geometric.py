"""The probabilities of levels that repeat for ever, in closed form."""

import math
from functools import cached_property

import numpy as np

from bmapq.model import NoAnswerError

_MOST_LISTED = 60_000_000


class GeometricTail:
    """Vectors x_1, x_2, ... with x_j = b_j + x_(j-1) R_1 + ... + x_(j-K) R_K.

    This is Ramaswami's recursion, and Neuts's matrix-geometric form if K = 1. `inflow` has the
    rows b_1, ..., b_K, and `ratios` stacks R_1, ..., R_K. Sums over all j are in closed form.
    """

    def __init__(self, inflow: np.ndarray, ratios: np.ndarray) -> None:
        self.inflow, self._ratios = inflow, ratios
        self._steps = np.arange(1.0, len(inflow) + 1)
        self._sums: list[np.ndarray] = []

    def scale(self, factor: float) -> None:
        """Multiply every x_j by a factor."""
        self.inflow, self._sums = factor * self.inflow, [factor * each for each in self._sums]

    def _weighted(self, weights: np.ndarray) -> np.ndarray:
        """sum_k weights[k - 1] R_k."""
        return (weights @ self._ratios.reshape(len(weights), -1)).reshape(self._ratios.shape[1:])

    @cached_property
    def _resolvent(self) -> np.ndarray:
        total = self._weighted(self._steps**0)
        return np.maximum(np.linalg.inv(np.eye(len(total)) - total), 0)

    def power_sum(self, order: int) -> np.ndarray:
        """sum_j j^order x_j."""
        for p in range(len(self._sums), order + 1):
            total = self._steps**p @ self.inflow
            for q, lower in enumerate(self._sums):
                total += math.comb(p, q) * (lower @ self._weighted(self._steps ** (p - q)))
            self._sums.append(total @ self._resolvent)
        return self._sums[order]

    def generating_function(self, z: float) -> np.ndarray:
        """sum_j z^j x_j."""
        matrix = np.eye(self.inflow.shape[1]) - self._weighted(z**self._steps)
        return np.linalg.solve(matrix.T, z**self._steps @ self.inflow)

    def listed(self, most: float, floor: float) -> tuple[np.ndarray, np.ndarray]:
        """x_1, ..., x_J and the sum of the rest; J is `most`, or the rest is below `floor`."""
        (K, w), mass = self.inflow.shape, self.power_sum(0).sum()
        if mass > floor:  # About as many as a geometric tail of the same mean would take.
            _require_few(min(most, self.power_sum(1).sum() / mass * math.log(mass / floor) / 2), w)
        pending, done, ratios = self.inflow.ravel(), 0, np.hstack(list(self._ratios))
        parts, before, added = [np.empty(0)], mass, 0
        while True:
            rest = pending.reshape(K, w).sum(axis=0) @ self._resolvent
            if done >= most or (left := rest.sum()) <= floor:
                return np.concatenate(parts).reshape(done, w), rest
            if done * mass > 3 * self.power_sum(1).sum() and left < before / 1.1:
                fall = math.log(before / left) / added  # Past the bulk, the tail is geometric.
                _require_few(min(most, done + 0.9 * math.log(left / floor) / fall), w)
            before, added = left, int(min(most - done, 16 + done // 8))
            _require_few(done + added, w)
            flat = np.append(pending, np.zeros(added * w))
            for at in range(0, added * w, w):
                flat[at + w : at + (K + 1) * w] += flat[at : at + w] @ ratios
            parts.append(flat[: added * w])
            pending, done = flat[added * w :], done + added


def _require_few(levels: float, width: int) -> None:
    most = _MOST_LISTED // (width + 10)
    if levels > most:
        raise NoAnswerError(f"this needs more than the limit of {most:,} levels listed one by one")
