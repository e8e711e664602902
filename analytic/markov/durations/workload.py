"""The unfinished service time of all who are present, whether or not they will stay for it."""

import math
from functools import cached_property

import numpy as np

from bmapq.analytic.inversion import Inverse
from bmapq.analytic.markov.chain.configuration import BOUND, FIRST_PHASE, LINE
from bmapq.analytic.markov.chain.phase_type import exit_rates, representation
from bmapq.analytic.markov.distributions import Duration
from bmapq.model import Law, NoAnswerError

_WORST_ERROR = 1e-6


class Workload(Duration):
    """In a configuration it is a sum of independent times: the rest of a service for each busy
    server, by its phase, and a whole service for each who waits. Cumulants add, and transforms
    multiply; the tail is found by inversion."""

    _precision = 1e-9

    def __init__(self, service: Law, states: np.ndarray, chances: np.ndarray) -> None:
        super().__init__("workload")
        alpha, self._generator = representation(service)
        self._starts = np.vstack([np.eye(len(alpha)), alpha])
        busy = states[:, FIRST_PHASE : FIRST_PHASE + len(alpha)]
        terms = np.column_stack([busy, states[:, LINE] + states[:, BOUND]])
        self._terms, which = np.unique(terms, axis=0, return_inverse=True)
        self._chances = np.bincount(which.ravel(), chances) / chances.sum()
        self._atom = float(self._chances @ ~self._terms.any(axis=1))

    def _moment(self, order: int) -> float:
        vector, moments = np.ones(len(self._generator)), [np.ones(len(self._starts))]
        cumulants: list[np.ndarray] = []
        sums = [np.ones(len(self._terms))]
        for n in range(1, order + 1):  # m_n = sum_k C(n - 1, k) kappa_(k + 1) m_(n - 1 - k)
            vector = n * np.linalg.solve(-self._generator, vector)
            lower = [math.comb(n - 1, k) * cumulants[k] * moments[-1 - k] for k in range(n - 1)]
            moments.append(self._starts @ vector)
            cumulants.append(moments[-1] - np.sum(lower, axis=0))
            parts = [
                math.comb(n - 1, k) * (self._terms @ cumulants[k]) * sums[-1 - k] for k in range(n)
            ]
            sums.append(np.sum(parts, axis=0))
        return float(self._chances @ sums[-1])

    def _transform(self, s: np.ndarray) -> np.ndarray:
        systems = s[:, None, None] * np.eye(len(self._generator)) - self._generator
        each = np.linalg.solve(systems, exit_rates(self._generator)) @ self._starts.T
        return np.array(
            [self._chances @ np.exp(self._terms @ row) for row in np.log(each + 1e-300)]
        )

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(lambda s: (1 - self._transform(s)) / s, tolerance=1e-10)

    def _tail(self, x: float) -> tuple[float, float]:
        if not x or self._atom == 1:
            return 1 - self._atom, 0.0
        tail, error = map(float, self._inverse(x))
        if error > _WORST_ERROR:
            raise NoAnswerError(f"workload.tail:{x:g} is {tail:.8g} within {error:.1e} only")
        return max(tail, 0.0), error
