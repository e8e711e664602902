"""Sections 4, 8.3, 9 and 10: which condition settles whether the queue is stable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmapq.analytic.papers.common.matrices import generating_matrix, phase_rates
from bmapq.analytic.papers.common.scope import HOFMANN
from bmapq.analytic.papers.hofmann.counting import mean_admissions
from bmapq.model import Arrivals, InputError, Law, Queue, checks
from bmapq.model.arrivals import as_arrivals
from bmapq.model.laws.from_scipy import as_law

FARTHEST_HORIZON = 8192
_ROUNDING = 1e-12
_MOST_STATES = 512
_RISES_TO_COME = 10
"""A bound that still rises with the level must stay below 1 after this many more such rises."""


@dataclass(frozen=True)
class Stability:
    """What Hofmann's conditions say of a queue.

    Attributes
    ----------
    stable : bool or None
        Whether there is a steady state; None if no condition decides.
    decided_by : str or None
        The condition that decided it.
    bounds : dict of str to float
        For each condition tried, the number that it needs to be below 1.
    recurrent : bool or None
        Whether the queue is sure to empty again; None if no condition decides. A stable queue is.
        By Corollary 4.3, so is one whose bound for Theorem 4.2 is at most 1.
    """

    stable: bool | None
    decided_by: str | None
    bounds: dict[str, float]
    recurrent: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "stable", False: "unstable", None: "undecided"}[self.stable]
        tried = ", ".join(f"{name}: {bound:.6g}" for name, bound in self.bounds.items())
        return (
            verdict
            + (f" by {self.decided_by}" if self.decided_by else "")
            + (", but recurrent by Corollary 4.3" if self.recurrent and not self.stable else "")
            + (f" ({tried})" if tried else "")
        )


WITH_A_BUFFER = Stability(True, "Section 10", {}, recurrent=True)


def stability(queue: Queue) -> Stability:
    """Whether the queue has a steady state, and by which condition.

    Try the conditions in order of strength, on the arrivals of the highest levels.

    - Section 10: there is a buffer.
    - Corollary 4.4: in every phase, the arrival rate times the mean service is below 1.
    - Theorem 4.2: from every phase, fewer than 1 arrive in a service on average.
    - Corollary 8.21: the mean arrival rate times the mean service is below 1.
    - Section 9.1: if it is not, the queue is unstable.

    The last two hold because a queue's arrivals do not change from some level on.

    Parameters
    ----------
    queue : Queue
        A queue with at most levels of arrivals and a buffer.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> slower = {2: bmapq.Poisson(0.5)}
    >>> queue = bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(1), arrival_levels=slower)
    >>> print(hofmann.stability(queue).decided_by)
    Corollary 4.4
    """
    HOFMANN.require(queue)
    if queue.buffer is not None:
        return WITH_A_BUFFER
    return judge([queue.arrivals_at(queue.homogeneous_from)], queue.service)


def stability_of_rates(
    arrivals_at: Callable[[int], Arrivals], service: Law | Any, *, horizon: int = 256
) -> Stability:
    """Whether a queue is stable whose arrivals are a function of the level.

    The conditions of `stability`, for arrivals that never stop changing with the level.

    The conditions bound a limit superior over the levels. It is taken as the largest value from
    half the `horizon` up to it, so the verdict holds if nothing new happens beyond. A value that
    is still rising there towards 1 decides nothing.

    Parameters
    ----------
    arrivals_at : callable
        From a level to the arrival process that holds there.
    service : Law
        The law of a service.
    horizon : int
        The highest level at which the function is examined, from 2 to 8,192.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> service = bmapq.Exponential(1)
    >>> hofmann.stability_of_rates(lambda n: bmapq.Poisson(3 / (n + 1)), service).stable
    True
    """
    if not callable(arrivals_at):
        raise InputError("must be a function from a level to an arrival process", "arrivals_at")
    horizon = checks.whole("horizon", horizon, 2, FARTHEST_HORIZON)
    levels = range(horizon // 2, horizon + 1)
    processes = [as_arrivals(arrivals_at(level), "arrivals_at") for level in levels]
    if len({process.phases for process in processes}) > 1:
        raise InputError("must give the same number of phases at every level", "arrivals_at")
    return judge(processes, as_law(service, "service"))


def judge(processes: Sequence[Arrivals], service: Law) -> Stability:
    """The stability of a queue whose arrivals at consecutive high levels are these `processes`.

    If they differ, Corollary 8.21 needs one phase process and each phase's highest rate.
    """
    first, constant = processes[0], len(set(processes)) == 1
    loads = service.mean * np.array([phase_rates(process) for process in processes])
    in_service = _arrivals_in_a_service([first] if constant else processes, service)
    limits = {"Corollary 4.4": _limit(loads.max(axis=1)), "Theorem 4.2": _limit(in_service)}
    generators = np.array([generating_matrix(process, 1) for process in processes])
    if np.allclose(generators, generators[0], rtol=1e-12, atol=0):
        limits["Corollary 8.21"] = _limit(np.maximum.accumulate(loads) @ first.stationary)
    bounds = {name: bound for name, (bound, _) in limits.items()}
    for name, (_, outlook) in limits.items():
        if outlook < 1 - _ROUNDING:
            return Stability(True, name, bounds, recurrent=True)
    recurrent = True if limits["Theorem 4.2"][1] <= 1 + _ROUNDING else None
    if not constant:
        return Stability(None, None, bounds, recurrent)
    overloaded = bounds["Corollary 8.21"] > 1 + _ROUNDING
    return Stability(False, "Section 9.1", bounds, False if overloaded else recurrent)


def _arrivals_in_a_service(processes: Sequence[Arrivals], service: Law) -> np.ndarray:
    """The largest entry of a^(k), for the last levels k as far as the limit on states allows.

    The last eighth only serve as the levels that a service climbs to: their own a^(k) would depend
    on what comes after them.
    """
    processes = processes[-max(2, _MOST_STATES // processes[0].phases) :]
    queue = Queue(processes[0], service, arrival_levels=dict(enumerate(processes, 1)))
    return mean_admissions(queue, 1, service).max(axis=1)[: len(processes) - len(processes) // 8]


def _limit(by_level: np.ndarray) -> tuple[float, float]:
    """The largest value, and what it may come to if it rose from the lower half to the upper."""
    highest, earlier = by_level.max(), by_level[: (len(by_level) + 1) // 2].max()
    return float(highest), float(highest + _RISES_TO_COME * (highest - earlier))
