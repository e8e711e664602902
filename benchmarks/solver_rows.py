"""The queues on which the solvers are compared, and their answers by a route that none takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, null_space

from benchmarks.measure import require_close

TOLERANCE = 1e-6  # relative; an answer further off than this counts as none


@dataclass(frozen=True, eq=False)
class Row:
    """A BMAP/G/1 queue whose service is Erlang with `stages` stages, or fixed if that is None."""

    arrivals: str
    D: np.ndarray
    stages: int | None
    load: float

    @property
    def service(self) -> str:
        return f"{'fixed' if self.stages is None else f'Erlang-{self.stages}'}, load {self.load}"

    @cached_property
    def rate(self) -> float:
        return float(_stationary(self.D.sum(axis=0)) @ self._derivative(1).sum(axis=1))

    @cached_property
    def mean(self) -> float:
        return self.load / self.rate

    @cached_property
    def second_moment(self) -> float:
        return self.mean**2 * (1 if self.stages is None else 1 + 1 / self.stages)

    @cached_property
    def mean_wait(self) -> float:
        """From the workload V, whose transform solves v(s) (sI + D(h(s))) = s (1 - load) g.

        Brumelle's formula, E V = load E W + rate E S^2 / 2, then gives the wait.
        """
        generator, first, second = self.D.sum(axis=0), self._derivative(1), self._derivative(2)
        phases = _stationary(generator)
        linear = np.eye(len(phases)) - self.mean * first
        quadratic = (self.mean**2 * second + self.second_moment * first) / 2
        empty = (1 - self.load) * _stationary(self._busy_generator())
        system = np.column_stack([generator[:, 1:], linear.sum(axis=1)])
        right = np.append((phases @ linear - empty)[1:], phases @ quadratic.sum(axis=1))
        workload = np.linalg.solve(system.T, right).sum()
        return float((workload - self.rate * self.second_moment / 2) / self.load)

    def check(self, mean_level: float, mean_wait: float) -> None:
        require_close("the mean wait", mean_wait, self.mean_wait, TOLERANCE)
        level = self.rate * (self.mean_wait + self.mean)
        require_close("the mean level", mean_level, level, TOLERANCE)

    def _derivative(self, order: int) -> np.ndarray:
        sizes = np.arange(len(self.D))
        return np.tensordot(sizes if order == 1 else sizes * (sizes - 1), self.D, axes=1)

    def _busy_generator(self) -> np.ndarray:
        """D(G), by iterating G = E exp(D(G) S) from the identity."""
        identity = G = np.eye(self.D.shape[1])
        for _ in range(100_000):
            U = sum(block @ np.linalg.matrix_power(G, k) for k, block in enumerate(self.D))
            if self.stages is None:
                new = expm(U * self.mean)
            else:
                stage = np.linalg.inv(identity - U * self.mean / self.stages)
                new = np.linalg.matrix_power(stage, self.stages)
            new /= new.sum(axis=1, keepdims=True)
            if np.abs(new - G).max() < 1e-13:
                return np.asarray(U)
            G = new
        raise ArithmeticError("the iteration for G did not converge")


def _stationary(generator: np.ndarray) -> np.ndarray:
    vector = null_space(generator.T, rcond=1e-10)[:, 0]
    return vector / vector.sum()


def on_off_sources(count: int) -> np.ndarray:
    """D0 and D1 of `count` sources, each on for 0.1 and off for 0.9, at rate 10/count while on."""
    on = np.arange(count + 1)
    switching = np.diag((count - on[:-1]) / 0.9, 1) + np.diag(on[1:] / 0.1, -1)
    D1 = np.diag(on * 10 / count)
    return np.array([switching - np.diag(switching.sum(axis=1)) - D1, D1])


_D0 = np.array([[-2.2, 0.2], [0.1, -0.5]])
_MMPP = np.array([_D0, np.diag([2.0, 0.4])])
_BATCHES = np.array([_D0, np.diag([1.0, 0.3]), np.diag([0.6, 0.1]), np.diag([0.4, 0.0])])

ROWS = [
    *(Row("two-phase MMPP", _MMPP, 2, load) for load in (0.8, 0.99)),
    *(
        Row(f"{count} on-off sources", on_off_sources(count), stages, 0.8)
        for count in (8, 64)
        for stages in (None, 4, 64)
    ),
    Row("two phases, batches to 3", _BATCHES, 2, 0.8),
]
