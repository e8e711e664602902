"""A row vector times exp(Q t), with its integral over time, for a sparse generator Q.

Uniformization costs (fastest rate) * t products and subtracts nothing. Where that is dear, Krylov
steps are tried, and made shorter until they succeed or uniformization is the cheaper.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.uniformization import uniformize

if TYPE_CHECKING:
    from bmapq.analytic.markov.numerics.resolvent import Resolvents

Step = tuple[np.ndarray, np.ndarray, float]
"""The vector at the end, its integral, and an estimate of the error in the sum of |entries|."""

_LONGEST_CALL = 0.2
"""Seconds of uniformization between looks at the progress bar and the keyboard."""


class Generator:
    """Q = fixed + factor * scaled - diag(outflows), on `size` states.

    The outflows are given apart, for each of the two parts, so Q may lose or gain mass. Unless it
    `conserves`, errors are kept small beside what is left of a vector, however little that is.
    """

    def __init__(
        self, fixed: Entries, scaled: Entries, outflows: np.ndarray, conserves: bool = False
    ) -> None:
        self.size, self._conserves = outflows.shape[1], conserves
        entries = Entries.joined(fixed, scaled)
        order = entries.columns.argsort(kind="stable")
        entries = entries.where(order)
        self._matrix = (
            entries.columns.searchsorted(np.arange(self.size + 1)).astype(np.uint64),
            entries.rows.astype(np.uint32),
            entries.values,
            order >= len(fixed.values),
            np.ascontiguousarray(outflows),
        )
        self._band = int(np.abs(entries.rows - entries.columns).max(initial=0))
        self._fastest = outflows.max(axis=1, initial=0).tolist()
        self._tick_seconds = 1e-9 * (len(order) + 2 * self.size + 10)
        self._krylov_seconds: float | None = None

    @cached_property
    def resolvents(self) -> "Resolvents":
        from bmapq.analytic.markov.numerics.resolvent import Resolvents

        starts, sources, rates, scales, outflows = self._matrix
        targets = np.arange(self.size).repeat(np.diff(starts).astype(np.int64))
        return Resolvents(Entries(sources, targets, rates), scales, outflows)

    def advance(
        self, vector: np.ndarray, duration: float, factor: float, report: Callable[[float], None]
    ) -> Step:
        """Move on by `duration`; `report` is told of the time as it passes."""
        rate = self._fastest[0] + factor * self._fastest[1] or 1 / duration
        if rate * duration * self._tick_seconds < 2e-3:
            report(duration)
            return self._uniformized(vector, duration, factor, rate)
        integral, error, left, stride, caution = np.zeros(self.size), 0.0, duration, duration, 2.0
        while left > 0 and vector.any():
            stride = covered = left if stride > 0.9 * left else stride
            tick = self._tick_seconds * self._share_visited(vector)
            if self._krylov_pays(rate * stride * tick / caution):
                step = self._krylov(vector, stride, factor)
                if step is None:
                    stride, caution = stride / 4, 1.5 * caution
                    continue
                caution = 2.0
            else:
                covered = min(stride, max(_LONGEST_CALL / tick, 1000) / rate)
                step = self._uniformized(vector, covered, factor, rate)
            vector, error, left, stride = step[0], error + step[2], left - covered, stride + covered
            integral += step[1]
            report(covered)
        return vector, integral, error

    def _share_visited(self, vector: np.ndarray) -> float:
        held = np.flatnonzero(vector)
        return min(1.0, (held[-1] - held[0] + 200 * self._band + 1) / self.size)

    def _uniformized(self, vector: np.ndarray, duration: float, factor: float, rate: float) -> Step:
        work, ticks = np.zeros((4, self.size)), rate * duration
        work[0] = vector
        scratch = np.empty(len(self._matrix[1]) + self.size + int(1.2 * ticks) + 200)
        least = 1e-40 if self._conserves else 1e-290
        uniformize(self._matrix, factor, rate, duration, self._band, least, scratch, work)
        return work[2], work[3], 1e-16 * (ticks + 1)

    def _krylov_pays(self, seconds: float) -> bool:
        """Its cost is a guess until a step has been made, and then a count of its operations."""
        if self._krylov_seconds is None:
            if seconds < 1e-3 + 500 * self._tick_seconds:
                return False
            fill = 1 + math.sqrt(self.resolvents.largest_class) / 20
            self._krylov_seconds = 1e-3 + 500 * self._tick_seconds * fill
        return seconds > self._krylov_seconds

    def _krylov(self, vector: np.ndarray, duration: float, factor: float) -> Step | None:
        from bmapq.analytic.markov.numerics.krylov import SHIFTS_A_STEP, krylov_step

        resolvent = self.resolvents.at(SHIFTS_A_STEP / duration, factor)
        self._krylov_seconds = resolvent.step_seconds
        return krylov_step(resolvent, vector, duration, self._conserves)
