"""One point of a study: the metrics of one queue, each with its value or the reason for none."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from bmapq.model import BmapqWarning, InputError, Metric, NoAnswerError, Queue, UnstableError
from bmapq.model.errors import TinyTailError
from bmapq.studies.points.template import Settings, Template

_recording_warnings = threading.Lock()


@dataclass(frozen=True)
class Cell:
    """One metric at one point. `status` is ok, doubtful, unstable, invalid or refused."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    status: str = "ok"
    note: str = ""


Cells = dict[str, Cell]


def metric_names(metrics: str | Iterable[str]) -> tuple[str, ...]:
    """The names as typed, each once, after a check that they can be read."""
    names = tuple(dict.fromkeys([metrics] if isinstance(metrics, str) else metrics))
    if not names:
        raise InputError("name at least one, such as 'wait.mean'", "metrics")
    for name in names:
        Metric.parse(name)
    return tuple(map(str, names))


def evaluate(
    template: Template,
    metrics: Sequence[str],
    settings: Settings,
    simulation: dict[str, Any] | None = None,
) -> Cells:
    """Solve the queue with these settings or, given the arguments for it, simulate it."""
    try:
        queue = template.queue(settings)
    except InputError as error:
        return dict.fromkeys(metrics, Cell(status="invalid", note=str(error)))
    if simulation is None:
        return _as_many_as_possible(lambda names: _solved(queue, names), metrics)
    return _as_many_as_possible(lambda names: _simulated(queue, names, simulation), metrics)


def _as_many_as_possible(answer: Callable[[Sequence[str]], Cells], names: Sequence[str]) -> Cells:
    """Ask for all metrics together and, on a refusal, for each half."""
    try:
        return answer(names)
    except NoAnswerError as refusal:
        if len(names) > 1:
            half = len(names) // 2
            return {
                **_as_many_as_possible(answer, names[:half]),
                **_as_many_as_possible(answer, names[half:]),
            }
        if isinstance(refusal, UnstableError):
            return {names[0]: Cell(status="unstable", note=f"load {refusal.load:.6g}")}
        high = refusal.bound if isinstance(refusal, TinyTailError) else math.nan
        return {names[0]: Cell(high=high, status="refused", note=str(refusal))}


def _solved(queue: Queue, names: Sequence[str]) -> Cells:
    from bmapq.analytic import solve

    # A warning raised on a cluster would reach nobody, so it becomes part of the result.
    with _recording_warnings, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BmapqWarning)
        values = solve(queue).evaluate(names)
    doubts = [str(warning.message) for warning in caught if warning.category is BmapqWarning]
    note = " ".join(dict.fromkeys(doubts))
    status = "doubtful" if note else "ok"
    return {name: Cell(float(values[name].value), status=status, note=note) for name in names}


def _simulated(queue: Queue, names: Sequence[str], arguments: dict[str, Any]) -> Cells:
    from bmapq.simulation import simulate

    run = simulate(queue, names, **arguments)
    return {
        name: Cell(
            float(run[name].estimate),
            float(run[name].low),
            float(run[name].high),
            "doubtful" if run[name].reason else "ok",
            run[name].reason or "",
        )
        for name in names
    }
