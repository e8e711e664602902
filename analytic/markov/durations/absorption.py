"""The time until a large sparse Markov chain is absorbed: a phase-type law, given a good end."""

import math
from functools import cached_property

import numpy as np

from bmapq.analytic.markov.distributions import Duration
from bmapq.analytic.markov.numerics.course import Course, Timeline, Trajectory
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.resolvent import Resolvent
from bmapq.model import NoAnswerError
from bmapq.progress import task


class AbsorbingChain:
    """States with `rates` among them, which end well at the rates `success` and ill at `failure`.

    Its generator is T. With h = (-T)^-1 success, the chance of ending well, and a start alpha,
    the tail of the time to a good end is alpha exp(T x) h and its moments are k! alpha (-T)^-k h.
    """

    def __init__(self, rates: Entries, success: np.ndarray, failure: np.ndarray) -> None:
        size, self.success, self._can_fail = len(success), success, bool(failure.any())
        outflows = np.array([rates.row_sums(size) + success + failure, np.zeros(size)])
        nothing, regimes = Entries.none(), np.zeros(size, np.int64)
        self.course = Course(Timeline.constant(), rates, nothing, outflows, regimes, nothing)
        self._powers: list[np.ndarray] = []

    @cached_property
    def inverse(self) -> Resolvent:
        """(-T)^-1."""
        return self.resolvent(0.0)

    def resolvent(self, s: complex) -> Resolvent:
        return self.course.generator(0)[1].resolvents.at(s)

    def always_ends(self) -> bool:
        """Whether a good end is certain from every state, for a chain that cannot fail."""
        try:
            return not self.success.size or bool(self.inverse.right(self.success).min() > 0.999)
        except RuntimeError:  # The matrix is singular.
            return False

    def power(self, order: int) -> np.ndarray:
        """(-T)^-order h."""
        if not self.success.size:
            return self.success
        if not self._powers:
            certain = np.ones(len(self.success))
            self._powers.append(self.inverse.right(self.success) if self._can_fail else certain)
        while len(self._powers) <= order:
            self._powers.append(self.inverse.right(self._powers[-1]))
        return self._powers[order]


class AbsorptionTime(Duration):
    """From weights over the chain's states, and the weight of a good end `at_once`."""

    def __init__(self, name: str, chain: AbsorbingChain, start: np.ndarray, at_once: float) -> None:
        super().__init__(name)
        total = at_once + start @ chain.power(0)
        if not total > 0:
            raise NoAnswerError(f"{name} is not defined where nobody arrives and is served")
        self._chain, self._start, self._atom = chain, start / total, at_once / total
        self._trajectory = Trajectory(chain.course, self._start)

    def _moment(self, order: int) -> float:
        return math.factorial(order) * float(self._start @ self._chain.power(order))

    def _transform(self, s: np.ndarray) -> np.ndarray:
        if not self._start.any():
            return np.ones(len(s))
        ends = self._chain.success.astype(complex)
        return self._atom + np.array(
            [self._start @ self._chain.resolvent(x).right(ends) for x in s]
        )

    def _tail(self, x: float) -> tuple[float, float]:
        if not self._start.any():
            return 0.0, 0.0
        with task(f"the distribution of {self._name}", total=x) as bar:
            self._trajectory.report = bar.update
            vector, error = self._trajectory.at(x)
        tail = max(float(vector @ self._chain.power(0)), 0.0)
        return tail, min(error, 1e-8 * tail)  # Each step's error is relative to what is left.
