"""The metrics of one queue, each with its value or the reason for none."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from bmapq.model import BmapqWarning, InputError, Metric, NoAnswerError, Queue, UnstableError
from bmapq.model.errors import TinyTailError
from bmapq.studies.points.offered import is_about_nobody

if TYPE_CHECKING:
    from bmapq.simulation import Estimate

STREAMS = 4
"""Runs have common random numbers only if they are split alike, which pools are not by default."""

_recording_warnings = threading.Lock()


@dataclass(frozen=True)
class Cell:
    """One metric of one queue. `status` is ok, doubtful, unstable, invalid or refused.

    A simulated value lies from `low` to `high` with 95% confidence, and within the `strict`
    bounds with as much as was asked for. An exact one is within `error`. A tail that is refused
    for being too small has just a `high`. `obstacle` says why the solver cannot answer here,
    although simulation can.
    """

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    status: str = "ok"
    note: str = ""
    obstacle: str = ""
    error: float = 0.0
    strict_low: float = math.nan
    strict_high: float = math.nan

    @classmethod
    def estimated(cls, estimate: Estimate, strict: float | None = None) -> Cell:
        value, low, high = map(float, (estimate.estimate, estimate.low, estimate.high))
        cell = cls(value, low, high, "doubtful" if estimate.reason else "ok", estimate.reason or "")
        if strict is None:
            return cell
        low, high = estimate.interval(strict)
        return replace(cell, strict_low=float(low), strict_high=float(high))

    @property
    def answered(self) -> bool:
        return self.status in ("ok", "doubtful")

    @property
    def simulated(self) -> bool:
        return self.answered and not math.isnan(self.low)

    @property
    def bounded(self) -> bool:
        """Whether all that is known is that the value lies from 0 to `high`."""
        return self.status == "refused" and not math.isnan(self.high)


Cells = dict[str, Cell]


def metric_names(metrics: str | Iterable[str]) -> tuple[str, ...]:
    """The names as typed, each once, after a check that they can be read."""
    names = tuple(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics))
    if not names:
        raise InputError("name at least one, such as 'wait.mean'", "metrics")
    for name in names:
        Metric.parse(name)
    return tuple(map(str, names))


def obstacle(queue: Queue, name: str | Metric) -> str:
    """Why the solver cannot give a metric, in a clause. This does no work.

    It is empty if the solver may answer, and if the metric does not exist for simulation either.
    """
    from bmapq.analytic import solve

    refusal = solve(queue).refusal(name)
    if not refusal or _lack(queue, Metric.parse(name)):
        return ""
    return first_sentence(refusal).split(": ")[0]


def _lack(queue: Queue, metric: Metric) -> NoAnswerError | None:
    """Why the model itself has no such number."""
    if is_about_nobody(queue, metric):
        return NoAnswerError("nobody arrives in this window")
    try:
        if metric.clock is None:
            queue.require_steady_state()
        if metric.quantity == "workload":
            queue.require_workload()
        if metric.quantity == "cost":
            queue.require_cost()
    except NoAnswerError as reason:
        return reason
    return None


def first_sentence(refusal: str) -> str:
    """A refusal without its advice, which is for those who call the solver themselves."""
    return refusal.split("\n")[0].split(". ")[0].split("; ")[0].removesuffix(".")


def solved(queue: Queue, names: Sequence[str], most_seconds: float = math.inf) -> Cells:
    """Exact cells. One that simulation could fill instead has its `obstacle`.

    So has a pool's metric that would take more than `most_seconds`. That is guessed
    from the size of its chain, and not timed, so that a result does not depend on the machine.
    """
    cells: Cells = {}
    for name in names:
        if reason := _lack(queue, Metric.parse(name)):
            cells[name] = _marked(reason)
        elif why := obstacle(queue, name) or _too_slow(queue, Metric.parse(name), most_seconds):
            cells[name] = Cell(status="refused", note=why, obstacle=why)
    if within_reach := [name for name in names if name not in cells]:
        cells |= as_many_as_possible(lambda some: _solved(queue, some), within_reach)
    for name in within_reach if queue.pool_features else ():
        if cells[name].status == "refused" and not cells[name].bounded:
            # A pool's chain may prove too large only once it is being solved.
            cells[name] = replace(cells[name], obstacle=first_sentence(cells[name].note))
    return {name: cells[name] for name in names}


def simulated(
    queue: Queue, names: Sequence[str], strict: float | None = None, **arguments: Any
) -> Cells:
    """Cells from a run of `bmapq.simulate` with these arguments."""
    from bmapq.simulation import simulate

    def answer(some: Sequence[str]) -> Cells:
        steady = not any(Metric.parse(name).clock for name in some)
        paired = steady and queue.pool_features and arguments.get("customers", 0) >= 100
        run = simulate(queue, some, replications=STREAMS if paired else None, **arguments)
        return {name: Cell.estimated(run[name], strict) for name in some}

    return as_many_as_possible(answer, names)


def filled(exact: Cells, estimates: Cells) -> Cells:
    """`exact`, with simulated cells in the place of those that met an obstacle."""
    return exact | {
        name: replace(cell, obstacle=exact[name].obstacle) if name in exact else cell
        for name, cell in estimates.items()
    }


def as_many_as_possible(answer: Callable[[Sequence[str]], Cells], names: Sequence[str]) -> Cells:
    """Ask for all metrics together and, on a refusal, for each half."""
    try:
        return answer(names)
    except NoAnswerError as refusal:
        if len(names) == 1:
            return {names[0]: _marked(refusal)}
    half = len(names) // 2
    return as_many_as_possible(answer, names[:half]) | as_many_as_possible(answer, names[half:])


def _too_slow(queue: Queue, metric: Metric, most_seconds: float) -> str:
    if not (queue.pool_features and most_seconds < math.inf):
        return ""
    from bmapq.analytic.markov import effort

    try:
        slow = effort(queue, [metric]) > most_seconds
    except NoAnswerError:  # the single server's own method answers
        return ""
    return "the exact answer would take too long for a search (--no-simulate waits for it)" * slow


def _marked(refusal: NoAnswerError) -> Cell:
    if isinstance(refusal, UnstableError):
        return Cell(status="unstable", note=f"load {refusal.load:.6g}")
    high = refusal.bound if isinstance(refusal, TinyTailError) else math.nan
    return Cell(high=high, status="refused", note=str(refusal))


def _solved(queue: Queue, names: Sequence[str]) -> Cells:
    from bmapq.analytic import solve

    # A warning raised on a cluster would reach nobody, so it becomes part of the result.
    with _recording_warnings, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BmapqWarning)
        values = solve(queue).evaluate(names)
    doubts = [str(warning.message) for warning in caught if warning.category is BmapqWarning]
    note = " ".join(dict.fromkeys(doubts))
    status = "doubtful" if note else "ok"
    return {
        name: Cell(float(found.value), status=status, note=note, error=float(found.error or 0))
        for name, found in values.items()
    }
