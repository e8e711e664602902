"""Sections 4, 8.3, 9 and 10: which condition settles whether the queue is stable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.papers.algebra import generating_matrix, mean_arrivals_during, phase_rates
from bmapq.analytic.papers.scope import HOFMANN
from bmapq.model import Arrivals, Law, Queue

_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Stability:
    """Whether the queue is `stable` (None if no condition decides), and what it was `decided_by`.

    `bounds` has, for each condition tried, the number that it needs to be below 1.
    """

    stable: bool | None
    decided_by: str | None
    bounds: dict[str, float]

    def __str__(self) -> str:
        verdict = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        tried = ", ".join(f"{name}: {bound:.6g}" for name, bound in self.bounds.items())
        return (
            verdict
            + (f" by {self.decided_by}" if self.decided_by else "")
            + (f" ({tried})" if tried else "")
        )


def stability(queue: Queue) -> Stability:
    """Try the conditions in order of strength, on the arrivals of the highest levels.

    - Section 10: there is a buffer.
    - Corollary 4.4: in every phase, the arrival rate times the mean service is below 1.
    - Theorem 4.2: from every phase, fewer than 1 arrive in a service on average.
    - Corollary 8.21: the mean arrival rate times the mean service is below 1.
    - Section 9.1: if it is not, the queue is unstable.

    The last two hold because a queue's arrivals do not change from some level on.
    """
    HOFMANN.require(queue)
    if queue.buffer is not None:
        return Stability(True, "Section 10", {})
    return judge([queue.arrivals_at(queue.homogeneous_from)], queue.service)


def judge(processes: Sequence[Arrivals], service: Law) -> Stability:
    """The stability of a queue whose arrivals at high levels are always among `processes`.

    If they differ, Corollary 8.21 needs one phase process and each phase's highest rate.
    """
    first, constant = processes[0], len(set(processes)) == 1
    highest = np.max([phase_rates(process) for process in processes], axis=0)
    bounds = {"Corollary 4.4": float(highest.max() * service.mean)}
    if constant:
        bounds["Theorem 4.2"] = float(mean_arrivals_during(first, service).max())
    generators = np.array([generating_matrix(process, 1) for process in processes])
    if np.allclose(generators, generators[0], rtol=1e-12, atol=0):
        bounds["Corollary 8.21"] = float(first.stationary @ highest * service.mean)
    for name, bound in bounds.items():
        if bound < _ONE:
            return Stability(True, name, bounds)
    return Stability(False, "Section 9.1", bounds) if constant else Stability(None, None, bounds)
