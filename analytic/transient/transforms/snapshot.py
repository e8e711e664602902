"""What a method must give: Laplace transforms, in the time t, of the state of the queue at t."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from bmapq.analytic.transient.limits import Meter
from bmapq.model import Queue


class Snapshot(ABC):
    """int_0^inf exp(-s t) E[f(L(t)); the server is in `stage` at t] dt, for the level L.

    The points `s` run along the last axis of every array. `stages` are those that can occur.
    """

    s: np.ndarray
    stages: Iterable[str]

    @abstractmethod
    def binomials(self, stage: str, order: int, shift: int = 0, residual: int = 0) -> np.ndarray:
        """f = C(L - shift, k) R^residual / residual!, a row for each k <= order.

        R is the time that is left of the stage.
        """

    @abstractmethod
    def pgf(self, stage: str, z: float, shift: int = 0) -> np.ndarray:
        """f = z^(L - shift)."""

    @abstractmethod
    def levels(self, stage: str) -> np.ndarray:
        """f = 1 at one level, a row for each from 0; the last row is for all that remain."""

    @abstractmethod
    def departures(self, order: int) -> np.ndarray:
        """The transform of E C(N(t), k), where N counts departures; a row for each k <= order."""

    def offered_and_lost(self) -> np.ndarray:
        """The transforms of the rates at which customers come and are turned away, as two rows.

        A method that has no buffer gives zeros.
        """
        return np.zeros((2, len(self.s)))

    def chance(self, stages: Iterable[str]) -> np.ndarray:
        """The transform of the probability of being in one of these stages."""
        return sum((self.binomials(x, 0)[0] for x in stages if x in self.stages), 0 * self.s)


class Method(ABC):
    """Makes snapshots of one queue, for `at_once` points or fewer at a time.

    `cost` is roughly the operations for one point, and `solving` those of them that gain nothing
    when points come together. If it `conserves` probability, the chances of
    the stages add up to 1 but for rounding.
    """

    queue: Queue
    meter: Meter
    at_once: int
    cost: float
    solving: float
    conserves: bool

    @abstractmethod
    def __call__(self, s: np.ndarray) -> Snapshot: ...

    def doubt(self, order: int) -> float:
        """What rounding may add to a moment of the level, beyond what an inversion can see."""
        return 0.0

    def kinship(self, s: np.ndarray) -> np.ndarray:
        """A number for each point; those with the same one share work if they come together."""
        return np.zeros(len(s))


def binomial_coefficients(counts: np.ndarray, order: int) -> np.ndarray:
    """C(n, k) with a row for each k <= order, and a column for each n, which may be negative."""
    steps = np.arange(order)[:, None]
    return np.cumprod(np.vstack([np.ones(len(counts)), (counts - steps) / (steps + 1)]), axis=0)
