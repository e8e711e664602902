"""exp(T t) for a counting generator T, with its repeated integrals, as a `Flow`.

Short times take uniformization, exp(T t) = sum_j Poisson(j; rate t) P^j with P = I + T / rate, and
long ones repeated squaring. The matrices stay banded, as `linalg.banded` describes.
"""

import math
from functools import cached_property

import numpy as np

from bmapq.analytic.linalg import banded_kernels as kernels
from bmapq.analytic.linalg.banded import Banded, require_room
from bmapq.model import NoAnswerError
from bmapq.model.flow import DenseFlow, Flow

MOST_OPERATIONS = 2e11
"""The most multiplications of one stage whose cost was not foreseen: some tens of seconds."""

CALL_COST = 20_000
"""What a call from Python costs, in multiplications."""


class CountingFlow(Flow):
    """An element is (E, O_1, ..., O_depth), averaged over a duration X, where

        E = exp(T X),    O_a = int_0^X exp(T t) (X - t)^(a - 1) / (a - 1)! dt.

    O_1 is the time spent in each state, and the others weigh it by the time that is left. Each
    is one flat row: a band of `width` blocks, the closing columns, and the scalar X^a / a!.
    Phases come in groups of `group` whose mass is conserved; 0 means that T is discounted.
    """

    def __init__(
        self, counting: Banded, width: int, depth: int, degree: int, floor: float, group: int
    ) -> None:
        self.counting, self.depth, self.degree, self.floor = counting, depth, degree, floor
        self._group = group
        m, levels, rows = counting.phases, counting.levels, len(counting.body)
        columns = counting.blocks - levels
        self.shape = (rows, max(1, min(width, levels)), levels, columns, m)
        self._cut = rows * self.shape[1] * m * m
        self.size = self._cut + counting.closing.size
        require_room(self.size * (depth + 1), "the transitions of one stage")
        corner = counting.closing[levels:].reshape(columns, m, columns, m)
        self._diagonal = np.concatenate([counting.body[:, :, :m], np.einsum("cicj->cij", corner)])
        # With a discount, the powers of P may grow, so only short series are safe.
        self._bounded = group > 0 and not np.iscomplexobj(self._diagonal)
        sizes = np.abs(self._diagonal)
        fastest = sizes.max() if self._bounded else 2 * sizes.sum(axis=2).max()
        self.rate = float(max(fastest, 1e-9 * np.abs(corner).max(), 1e-30))
        self.spent, self.most_operations = 0.0, MOST_OPERATIONS
        self._used = np.empty((counting.blocks, 2), np.int64)

        entries = np.count_nonzero(counting.body) + np.count_nonzero(counting.closing[levels:])
        per_row = min(entries / ((rows + columns) * m), 4 + m / 8)
        self._step_cost = self.size * (per_row + depth + 3) + 100 * (rows + levels + columns)
        reach = (self.shape[1] if levels else 0) / 3 + columns / 3
        self._product_cost = self.size * (depth + 1) * (3 + reach * min(m, 16 + m / 8))
        self.product_time = (self._product_cost + CALL_COST) / 4000

    def series(self, weights: np.ndarray) -> np.ndarray:
        require_room(len(weights) * self.size * (self.depth + 1), "averaging over one stage")
        self._spend(self.series_operations(weights.shape[1]))
        # The weights of a repeated integral are the repeated tail sums of the weights.
        tails = np.zeros(
            (len(weights), self.depth + 1, weights.shape[1]), self.counting.closing.dtype
        )
        tails[:, 0] = weights
        for a in range(self.depth):
            tails[:, a + 1, -2::-1] = tails[:, a, :0:-1].cumsum(axis=1) / self.rate
        tails = tails.reshape(-1, weights.shape[1])
        out, powers = (np.zeros((n, self.size + 1), tails.dtype) for n in (len(tails), 2))
        kernels.series(out, *self.step, tails, powers, self.shape, self._used)
        return out.reshape(len(weights), self.depth + 1, -1)

    @cached_property
    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """P = I + T / rate."""
        counting, m = self.counting, self.counting.phases
        body, closing = counting.body / self.rate, counting.closing / self.rate
        body[:, :, :m] += np.eye(m)
        corner = closing[counting.levels :].reshape(-1)
        corner[:: closing.shape[2] + 1] += 1
        return body, closing

    def series_cost(self, terms: float) -> float:
        cost = terms * self._step_cost / (self._product_cost + CALL_COST)
        return cost if self._bounded else math.inf

    def series_operations(self, terms: int) -> float:
        return terms * self._step_cost

    def product_operations(self, count: int, band: float) -> float:
        """Of `count` products with a left factor that fills that share of its band."""
        return count * self._product_cost * (band if self._cut > 10_000 else 1)

    @property
    def slowest_rate(self) -> float:
        """The least rate of leaving a state of an ordinary level, or a little above 0."""
        rates = np.abs(np.einsum("rii->ri", self._diagonal[: self.shape[0]]))
        return max(float(rates.min(initial=self.rate)), 1e-300)

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        band = np.count_nonzero(left[0, : self._cut]) / self._cut if self._cut > 10_000 else 1
        self._spend(self.product_operations(len(rights), band))
        out = np.zeros(rights.shape, rights.dtype)
        kernels.products(out, left, rights, self.shape, self._used)
        return out

    def resolvent(self, rate: float) -> np.ndarray:
        body, _, closing = self.counting.arrays
        stays = np.ascontiguousarray(DenseFlow(self._diagonal, rate=self.rate).resolvent(rate))
        flat = np.zeros(self.size + 1, closing.dtype)
        row = np.empty_like(closing[0])
        kernels.resolvent(flat, body / rate, closing / rate, stays, row, self.shape)
        flat[-1] = 1
        return np.outer(rate ** -np.arange(self.depth + 1.0), flat)

    def conserve(self, element: np.ndarray) -> np.ndarray:
        element[0, -1] = 1
        if self._group:
            tiny, real = self.floor * 1e-20, self.counting.real
            kernels.conserve(element[0], real, self._closed, self._group, tiny, self.shape)
        return element

    @cached_property
    def _closed(self) -> np.ndarray:
        """The closing blocks that conserve mass: with a complex z, the top level and its like."""
        blocks, real = self._diagonal[self.shape[0] :], self.counting.real
        if self._bounded:
            return np.ones(len(blocks), bool)
        return (np.arange(len(blocks)) < real) | (blocks == blocks[real - 1]).all(axis=(1, 2))

    def unpack(self, element: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bodies and the closing columns of E, O_1, ..., behind the element's leading axes."""
        (rows, width, _, _, m), leading = self.shape, element.shape[:-1]
        bodies = element[..., : self._cut].reshape(*leading, rows, m, width * m)
        return bodies, element[..., self._cut : -1].reshape(*leading, *self.counting.closing.shape)

    def _spend(self, operations: float) -> None:
        self.spent += operations
        self.require_within(self.spent, self.most_operations)

    def require_within(self, operations: float, limit: float) -> None:
        if operations > limit:
            raise NoAnswerError(
                f"one stage on {self.counting.levels:,} levels and {self.counting.phases} phases "
                f"needs over the limit of {limit:.0e} operations: use fewer, or simulate"
            )
