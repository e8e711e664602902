"""Arrivals that never stop changing with the level, cut to a queue that every tool accepts.

This builds a model and tests no formula, so it alone may ask `bmapq.solve` where to cut.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bmapq import analytic
from bmapq.analytic.papers.common.matrices import effective_service
from bmapq.analytic.papers.common.scope import HOFMANN
from bmapq.analytic.papers.hofmann.conditions import (
    FARTHEST_HORIZON,
    WITH_A_BUFFER,
    Stability,
    judge,
)
from bmapq.model import Arrivals, InputError, Law, NoAnswerError, Queue, checks
from bmapq.model.arrivals import as_arrivals


@dataclass(frozen=True)
class Cut:
    """A `queue` whose arrivals are the function's up to `level`, and that level's from there on.

    `tail` is the fraction of time at or above `level`: the larger of its values in this queue and
    in one that follows the function up to `horizon`. `stability` is what Hofmann's conditions say
    of the upper half of those levels; None if the queue has features beyond his model.
    """

    queue: Queue
    level: int
    tail: float
    horizon: int
    stability: Stability | None

    def __str__(self) -> str:
        found = f"; {self.stability}" if self.stability else ""
        return (
            f"cut at level {self.level}, at or above which the queue spends {self.tail:.2g} of "
            f"its time; levels up to {self.horizon} were examined{found}"
        )


def cut_arrivals(
    arrivals_at: Callable[[int], Arrivals],
    service: Law | Any,
    *,
    tolerance: float = 1e-12,
    horizon: int = 256,
    **rules: Any,
) -> Cut:
    """An ordinary queue from arrivals that are a function of the level.

    Cut `arrivals_at(level)` at a level above which at most `tolerance` of the time is spent.

    The queue is first solved with the function's arrivals at all levels up to `horizon`, which
    doubles until its upper half is that rare. Nothing is known of the function beyond the horizon:
    raise it if the rates pick up again further on. `rules` go to `Queue`. The cut is chosen for
    the steady state, so a transient from a high level needs a smaller tolerance.

    Parameters
    ----------
    arrivals_at : callable
        From a level to the arrival process that holds there.
    service : Law
        The law of a service.
    tolerance : float
        The share of time that may be spent at or above the cut.
    horizon : int
        The first horizon, from 2 to 8,192.
    **rules
        Further keywords of `Queue`, such as `buffer`.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> service = bmapq.Exponential(1)
    >>> hofmann.cut_arrivals(lambda n: bmapq.Poisson(3 / (n + 1)), service).level
    23
    """
    if not callable(arrivals_at):
        raise InputError("must be a function from a level to an arrival process", "arrivals_at")
    tolerance = checks.between("tolerance", tolerance, 1e-100, 0.1)
    horizon = checks.whole("horizon", horizon, 2, FARTHEST_HORIZON)
    processes: list[Arrivals] = []

    def frozen_at(level: int) -> Queue:
        while len(processes) <= level:
            processes.append(as_arrivals(arrivals_at(len(processes)), "arrivals_at"))
        rows = {k: processes[k] for k in range(1, level + 1) if processes[k] != processes[k - 1]}
        return Queue(processes[0], service, arrival_levels=rows, **rules)

    while True:
        cut = _cut_within(frozen_at, horizon, tolerance)
        if cut is not None:
            queue, level, tail = cut
            verdict = _verdict(queue, processes[horizon // 2 :])
            return Cut(queue, level, tail, horizon, verdict)
        if horizon == FARTHEST_HORIZON:
            raise NoAnswerError(
                f"no level up to {horizon // 2:,} has less than {tolerance:g} of the time above "
                "it: the queue is unstable, or its tail is too long to cut at this tolerance"
            )
        horizon = min(2 * horizon, FARTHEST_HORIZON)


def _cut_within(
    frozen_at: Callable[[int], Queue], horizon: int, tolerance: float
) -> tuple[Queue, int, float] | None:
    whole = frozen_at(horizon)
    top = whole.homogeneous_from
    per_customer = effective_service(whole.service_at(top), whole.vacation_at(top)).mean
    stable = [
        level
        for level in range(1, horizon + 1)
        if whole.buffer or whole.arrivals_at(level).mean_rate * per_customer < 1 - 1e-9
    ]
    if not stable or stable[-1] <= horizon // 2:
        return None
    levels = [level for level in stable if level <= horizon // 2]
    tails = analytic.solve(frozen_at(stable[-1])).customers.sf([level - 1 for level in levels])
    for level, tail in zip(levels, tails, strict=True):
        if tail <= tolerance and level > whole.start.customers:
            queue = frozen_at(level)
            own = analytic.solve(queue)[f"customers.tail:{level - 1}"]
            if own <= tolerance:
                return queue, level, float(max(tail, own))
    return None


def _verdict(queue: Queue, processes: list[Arrivals]) -> Stability | None:
    if not HOFMANN.covers(queue):
        return None
    return WITH_A_BUFFER if queue.buffer else judge(processes, queue.service)
