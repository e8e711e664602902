"""`compare`: the same metrics of several scenarios, and their differences from the first."""

from __future__ import annotations

import itertools
import math
import secrets
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import InputError, Metric, NoAnswerError, Queue, default_metrics
from bmapq.progress import showing, task
from bmapq.studies.comparing.result import Comparison, Row
from bmapq.studies.points import cells
from bmapq.studies.points.cells import Cell
from bmapq.studies.points.template import Source, scenario_of
from bmapq.studies.reporting.notation import Notation

if TYPE_CHECKING:
    from bmapq.simulation import Run

CUSTOMERS = {"compiled": 4_000_000, "simpy": 100_000}
MOST_SCENARIOS = 26


def compare(
    *scenarios: Source,
    metrics: str | Iterable[str] | None = None,
    simulate: bool | None = None,
    seed: int | None = None,
    customers: int | None = None,
    engine: str = "compiled",
    jobs: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Set scenarios side by side, with each one's differences from the first.

    Where it simulates, all scenarios meet the same random numbers, and a difference gets its
    interval from paired batches. It is then much narrower than the scenarios' own would suggest.

    Parameters
    ----------
    *scenarios : Queue, Scenario, path or bundled name
        Two or more. They are labelled A, B and so on.
    metrics : str or iterable of str, optional
        By default the scenarios' own, or else the usual ones and the 99th percentile of latency.
    simulate : bool, optional
        By default a metric is simulated if some scenario has no exact answer for it. True
        simulates everything, and False nothing.
    seed, customers, engine, jobs : optional
        As in `bmapq.simulate`; `customers` is for each scenario.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import bmapq
    >>> variable = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
    >>> fixed = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Deterministic(1.0))
    >>> frame = bmapq.compare(variable, fixed, metrics="wait.mean").to_frame()
    >>> round(float(frame["difference"][1]), 6)
    -0.5
    """
    if not 2 <= len(scenarios) <= MOST_SCENARIOS:
        raise InputError(f"name from 2 to {MOST_SCENARIOS} scenarios to compare")
    loaded = list(map(scenario_of, scenarios))
    queues = [scenario.queue for scenario in loaded]
    names = cells.metric_names(_usual_metrics(loaded) if metrics is None else metrics)
    seed = secrets.randbits(32) if seed is None else seed
    if customers is None:
        customers = CUSTOMERS["compiled" if engine == "compiled" else "simpy"]
    options = {"seed": seed, "customers": customers, "engine": engine, "jobs": jobs}

    with showing(progress):
        beyond = dict.fromkeys(names, "") if simulate else _obstacles(queues, names, simulate)
        rows = _solved(queues, [name for name in names if name not in beyond])
        for name, row in rows.items() if simulate is None else ():
            if why := max(cell.obstacle for cell in row.values):  # met only while solving
                beyond[name] = why
        for transient in (False, True):
            alike = [name for name in beyond if bool(Metric.parse(name).clock) == transient]
            rows |= _simulated(queues, alike, options) if alike else {}
    if not any(cell.answered for row in rows.values() for cell in row.values):
        first = rows[names[0]].values[0]
        raise NoAnswerError(f"no scenario has an answer; the first is {first.status}: {first.note}")
    return Comparison(
        names,
        seed=seed if beyond else None,
        customers=customers if beyond else None,
        _rows={name: rows[name] for name in names},
        _scenarios=tuple(loaded),
        _obstacle=next(iter(beyond.values()), ""),
        _notation=Notation.of(max(queues, key=lambda queue: queue.uses_units)),
    )


def _usual_metrics(scenarios: Sequence[Scenario]) -> Iterable[str]:
    own = [name for scenario in scenarios for name in scenario.metrics]
    usual = itertools.chain(*(default_metrics(scenario.queue) for scenario in scenarios))
    return {Metric.parse(name): name for name in own or ["latency.p99", *usual]}.values()


def _obstacles(queues: list[Queue], names: Sequence[str], simulate: bool | None) -> dict[str, str]:
    pairs = () if simulate is False else itertools.product(names, queues)
    return {name: why for name, queue in pairs if (why := cells.obstacle(queue, name))}


def _solved(queues: list[Queue], names: Sequence[str]) -> dict[str, Row]:
    columns = []
    with task("solving", len(queues)) as bar:
        for queue in queues:
            columns.append(cells.solved(queue, names))
            bar.update()
    rows = {}
    for name in names:
        first, *others = values = [column[name] for column in columns]
        rows[name] = Row(values, [_exact_difference(first, other) for other in others])
    return rows


def _exact_difference(first: Cell, other: Cell) -> Cell:
    """What is within the solver's error is no difference."""
    gap = other.value - first.value
    noise = first.error + other.error + 1e-10 * min(abs(first.value), abs(other.value))
    if math.isnan(gap):
        return Cell(status="refused")
    return Cell(0.0 if abs(gap) <= noise else gap)


def _simulated(queues: list[Queue], names: list[str], options: dict[str, Any]) -> dict[str, Row]:
    """Metrics that are all stationary or all transient, from runs of one seed and one length."""
    from bmapq.simulation import simulate

    steady = not Metric.parse(names[0]).clock
    options = options | {"replications": cells.STREAMS if steady else None}
    runs: list[dict[str, Run]] = []
    columns = []

    def answer(queue: Queue, some: Sequence[str]) -> cells.Cells:
        run = simulate(queue, some, **options)
        if not steady:  # every scenario gets as many replications as the first
            options.update(customers=None, replications=run.replications)
        runs[-1].update(dict.fromkeys(some, run))
        return {name: Cell.estimated(run[name]) for name in some}

    with task("simulating", len(queues)) as bar:
        for queue in queues:
            runs.append({})
            columns.append(cells.as_many_as_possible(partial(answer, queue), names))
            bar.update()

    def difference(name: str, other: dict[str, Run]) -> Cell:
        if name not in other or name not in runs[0]:
            return Cell(status="refused")
        return Cell.estimated(other[name].difference(runs[0][name], name))

    return {
        name: Row([column[name] for column in columns], [difference(name, r) for r in runs[1:]])
        for name in names
    }
