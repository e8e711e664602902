"""`sweep`: metrics over a grid of settings, solved or simulated."""

import itertools
import math
import os
import secrets
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from bmapq import __version__
from bmapq.files.grid import MOST_POINTS
from bmapq.jobs import run_jobs, worker_count
from bmapq.model import InputError, Queue, default_metrics
from bmapq.progress import showing, task
from bmapq.studies.points import cells
from bmapq.studies.points.cells import Cell, Cells
from bmapq.studies.points.keys import path_of, require_distinct
from bmapq.studies.points.template import Source, Template, scenario_of
from bmapq.studies.points.values import values_of
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.sweeping.checkpoint import Checkpoint, Point
from bmapq.studies.sweeping.formulas import Formulas
from bmapq.studies.sweeping.result import Sweep

CUSTOMERS_PER_POINT = {"compiled": 2_000_000, "simpy": 100_000}
SECONDS_BEFORE_PROCESSES = 3.0  # about twice what starting them costs


def sweep(
    queue: Source,
    vary: Mapping[str, Any],
    metrics: str | Iterable[str] | None = None,
    *,
    expected: Any = None,
    simulate: bool | None = None,
    seed: int | None = None,
    customers: int | None = None,
    engine: str = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Sweep:
    """The metrics at every combination of some keys' values, the last key changing fastest.

    Parameters
    ----------
    queue : Queue, Scenario, path or bundled name
        The model whose keys are varied.
    vary : mapping
        For each key of the scenario file, such as "idle.keep_alive", one value, several, or text
        such as "10s,1min" or "1:60:20". A point with no answer is marked, and is no error.
    metrics : str or iterable of str, optional
        By default those that are `expected`, the scenario's own, or else the usual ones.
    expected : mapping or callable, optional
        Your own formulas, to be judged at every point: for each metric a function of the queue,
        or one function of the queue that returns values by metric.
    simulate : bool, optional
        By default only what has no exact answer is simulated. True simulates everything, and
        False nothing.
    seed, customers, engine : optional
        Every simulated point is a run of `customers` from the same `seed`. These common random
        numbers make the differences between points more precise than the points themselves.
    jobs, scheduler : optional
        How many cores to use, or the address of a Dask cluster.
    checkpoint : path, optional
        Each finished point is added to this file, and those found there are not computed again.
        If it is a folder, the file is made in it and removed at the end.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(1.0), bmapq.Exponential(0.5))
    >>> formula = {"customers.mean": lambda q: q.load / (1 - q.load)}
    >>> result = bmapq.sweep(queue, {"service.mean": [0.5, 0.8]}, expected=formula)
    >>> result.to_frame()["value"].round(6).tolist(), result.verdict
    ([1.0, 4.0], 'agree')
    """
    scenario = scenario_of(queue)
    template = Template(scenario.queue)
    keys, points = _grid(vary)
    examples = _valid_examples(template, keys, points)
    template.announce_additions(keys)
    formulas = None if expected is None else Formulas(expected, template, keys, points)
    claimed = formulas.metrics if formulas else ()
    if metrics is None:
        metrics = claimed or scenario.metrics or itertools.chain(*map(default_metrics, examples))
    names = tuple(dict.fromkeys([*cells.metric_names(metrics), *claimed]))
    worker_count(jobs)

    job = _Job(template, keys, names, solve=not simulate)
    if simulate or (simulate is None and _may_need_simulation(examples, keys, names)):
        customers = _run_length(customers, engine)
        run = {"customers": customers, "engine": engine, "jobs": jobs and 1}
        job = replace(job, simulation=run, strict=formulas.confidence if formulas else None)
    elif (seed, customers, engine) != (None, None, "compiled"):
        raise InputError("a seed, a run length and an engine apply only to a simulated sweep")

    fresh_seed = secrets.randbits(32) if job.simulation else None
    saved, finished = None, {}
    if checkpoint is not None:
        study: list[Any] = [__version__, template.table, keys, names, customers, engine]
        study += [job.solve, job.strict] if job.simulation and (job.solve or job.strict) else []
        saved = Checkpoint(checkpoint, study, seed, fresh_seed)
        seed, finished = saved.seed, saved.finished()
    job = replace(job, seed=fresh_seed if seed is None else seed)
    missing = [point for point in points if point not in finished]

    results = _results(job, missing, jobs, scheduler)
    with showing(progress), task("sweeping", len(missing)) as bar, closing(results):
        for point, found in results:
            finished[point] = found
            if saved:
                saved.add(point, found)
            bar.update()
    if saved:
        saved.close()
    finished = {point: finished[point] for point in points}
    ran = simulate or any(cell.simulated for found in finished.values() for cell in found.values())
    return Sweep(
        keys,
        names,
        finished,
        title=scenario.name or scenario.source,
        seed=job.seed if ran else None,
        customers=customers if ran else None,
        resumed=len(points) - len(missing),
        _scenario=scenario,
        _notation=Notation.of(scenario.queue, itertools.chain(*points)),
        _judgements=formulas.judge(finished) if formulas else {},
    )


@dataclass(frozen=True)
class _Job:
    """What to do at each point: `solve`, and simulate what is left with these arguments."""

    template: Template
    keys: tuple[str, ...]
    metrics: tuple[str, ...]
    solve: bool
    simulation: dict[str, Any] | None = None
    seed: int | None = None
    strict: float | None = None

    def __call__(self, point: Point) -> tuple[Point, Cells]:
        return point, evaluate(self, point)


def evaluate(job: _Job, point: Point) -> Cells:
    try:
        queue = job.template.queue(dict(zip(job.keys, point, strict=True)))
    except InputError as error:
        return dict.fromkeys(job.metrics, Cell(status="invalid", note=str(error)))
    exact = cells.solved(queue, job.metrics) if job.solve else {}
    left = [name for name in job.metrics if name not in exact or exact[name].obstacle]
    if not (left and job.simulation):
        return exact
    estimates = cells.simulated(queue, left, job.strict, seed=job.seed, **job.simulation)
    return cells.filled(exact, estimates)


def _run_length(customers: int | None, engine: str) -> int:
    usual = CUSTOMERS_PER_POINT["compiled" if engine == "compiled" else "simpy"]
    return usual if customers is None else customers


def _may_need_simulation(examples: list[Queue], keys: Sequence[str], names: Sequence[str]) -> bool:
    return any(path_of(key)[0] == "servers" for key in keys) or any(
        queue.pool_features or cells.obstacle(queue, name) for queue in examples for name in names
    )


def _grid(vary: Mapping[str, Any]) -> tuple[tuple[str, ...], list[Point]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError('must give keys their values, as in {"service.mean": [0.2, 0.4]}', "vary")
    require_distinct(vary)
    axes = [values_of(key, values) for key, values in vary.items()]
    count = math.prod(map(len, axes))
    if count > MOST_POINTS:
        raise InputError(f"the grid has {count:,} points, past the limit of {MOST_POINTS:,}")
    return tuple(vary), list(itertools.product(*axes))


def _valid_examples(template: Template, keys: Sequence[str], points: list[Point]) -> list[Queue]:
    """The first and the last queue that can be built. If there is none, a key is at fault."""
    sample = [*points[:: len(points) // 200 + 1], points[-1]]
    examples, errors = [], []
    for order in (sample, reversed(sample)):
        for point in order:
            try:
                examples.append(template.queue(dict(zip(keys, point, strict=True))))
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]
    return examples


def _results(
    job: Callable[[Point], tuple[Point, Cells]],
    points: list[Point],
    jobs: int | None,
    scheduler: str | None,
) -> Generator[tuple[Point, Cells], None, None]:
    """Unless told where to run, begin here: most sweeps end before a process could start."""
    done = 0
    if jobs is None and scheduler is None:
        deadline = time.monotonic() + SECONDS_BEFORE_PROCESSES
        for done, result in enumerate(run_jobs(job, points, jobs=1), 1):  # noqa: B007
            yield result
            if time.monotonic() > deadline:
                break
    if points[done:]:
        yield from run_jobs(job, points[done:], jobs=jobs, scheduler=scheduler, ordered=False)
