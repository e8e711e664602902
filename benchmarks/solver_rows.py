"""The queues on which the solvers are compared, and their answers by a route that none takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import expm, null_space
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import gammaincc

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


@dataclass(frozen=True, eq=False)
class GeneralRow:
    """A question beyond the plain queue's mean, with Erlang laws throughout.

    The server of `base` has a `capacity`, or when it empties either a set-up or multiple vacations:
    a `pause`, Erlang-2 with three times the mean of a service.
    """

    base: Row
    metric: str
    capacity: int | None = None
    pause: str | None = None

    @property
    def label(self) -> str:
        extra = f", room for {self.capacity}" if self.capacity else ""
        return f"{self.base.arrivals}, {self.base.service}{extra}" + (
            f", {self.pause}" if self.pause else ""
        )

    @cached_property
    def answer(self) -> float:
        """From the Markov chain on (level, phase, stage), cut where it has no mass left."""
        (D0, D1), k, mean = self.base.D, self.base.stages, self.base.mean
        assert k
        m, top, stages = len(D0), self.capacity or 1000, k + 2
        up = sparse.eye_array(top + 1, k=1).tolil()
        up[top, top] = 1
        pausing, serving = 2 / (3 * mean), k / mean
        within, leaving = np.diag([serving] * (k - 1) + [0, pausing], 1), np.zeros((stages, stages))
        resting, emptying = np.zeros_like(within), np.zeros_like(within)
        within[k + 1, 0], leaving[k - 1, 0], emptying[k - 1, k if self.pause else 0] = (
            pausing,
            serving,
            serving,
        )
        if self.pause == "multiple vacations":
            resting[k, k + 1] = resting[k + 1, k] = pausing
        levels, down = np.arange(top + 1), sparse.eye_array(top + 1, k=-1)
        server = (
            sparse.kron(sparse.diags_array(1.0 * (levels > 0)), within)
            + sparse.kron(sparse.diags_array(1.0 * (levels == 0)), resting)
            + sparse.kron(sparse.diags_array(1.0 * (levels > 1)) @ down, leaving)
            + sparse.kron(sparse.diags_array(1.0 * (levels == 1)) @ down, emptying)
        )
        same = sparse.eye_array((top + 1) * stages)
        rates = sparse.kron(server, np.eye(m)) + sparse.kron(same, D0)
        rates += sparse.kron(sparse.kron(up, np.eye(stages)), D1)
        generator = (rates - sparse.diags_array(rates.sum(axis=1))).tocsc()
        pinned = stages * m  # The first stage of a service at level 1, which always recurs.
        others = np.delete(np.arange(generator.shape[0]), pinned)
        masses = spsolve(
            -generator[others][:, others].T, generator[[pinned]][:, others].toarray()[0]
        )
        masses = np.insert(masses, pinned, 1).reshape(top + 1, stages, m) / (1 + masses.sum())
        if self.metric == "customers.mean":
            return float(levels @ masses.sum(axis=(1, 2)))
        found = (masses @ D1.sum(axis=1))[1:, :k].ravel() / self.base.rate
        ahead = np.subtract.outer(k * levels[1:], np.arange(k)).ravel()  # Stages of service left.
        return brentq(lambda x: found @ gammaincc(ahead, serving * x) - 0.01, 0, 1e3 * mean)

    def check(self, value: float) -> None:
        require_close(self.metric, value, self.answer, TOLERANCE)


_POISSON = Row("Poisson", np.array([[[-1.0]], [[1.0]]]), 2, 0.8)

GENERAL_ROWS = [
    GeneralRow(ROWS[0], "customers.mean", capacity=50),
    GeneralRow(ROWS[3], "customers.mean", capacity=200),
    *(
        GeneralRow(base, "customers.mean", pause=pause)
        for base in (_POISSON, ROWS[3])
        for pause in ("set-up", "multiple vacations")
    ),
    GeneralRow(ROWS[0], "wait.quantile:0.99"),
    GeneralRow(ROWS[3], "wait.quantile:0.99"),
]
