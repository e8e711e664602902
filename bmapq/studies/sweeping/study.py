"""Metrics over a grid of settings, solved or simulated."""

import itertools
import math
import os
import secrets
import sys
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from bmapq import __version__
from bmapq.files import Scenario
from bmapq.files.grid import MOST_POINTS
from bmapq.jobs import run_jobs, worker_count
from bmapq.model import InputError, Queue, default_metrics
from bmapq.studies.points.cells import Cells, evaluate, metric_names
from bmapq.studies.points.template import Template, require_distinct, scenario_of, values_of
from bmapq.studies.sweeping.checkpoint import Checkpoint, Point
from bmapq.studies.sweeping.result import Sweep

CUSTOMERS_PER_POINT = {"compiled": 2_000_000, "simpy": 100_000}
SECONDS_BEFORE_PROCESSES = 3.0  # about twice what starting them costs


def sweep(
    queue: Queue | Scenario | str,
    vary: Mapping[str, Any],
    metrics: str | Iterable[str] | None = None,
    *,
    simulate: bool = False,
    seed: int | None = None,
    customers: int | None = None,
    engine: str = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Sweep:
    """The metrics at every combination of the values in `vary`, the last key changing fastest.

    `vary` maps keys of the scenario file, such as "idle.keep_alive.mean", to one value, to
    several, or to a range such as "1:60:20". A point with no answer is marked, not an error.

    With `simulate`, every point is a run of `customers` from the same `seed`: these common
    random numbers make the differences between points more precise than the points themselves.

    Each finished point is added to the file `checkpoint`, and the points found there are not
    computed again. If it is a folder, the file is made in it and removed at the end.
    """
    scenario = scenario_of(queue)
    template = Template(scenario.queue)
    keys, points = _grid(vary)
    examples = _valid_examples(template, keys, points)
    template.announce_additions(keys)
    if metrics is None:
        metrics = scenario.metrics or itertools.chain(*map(default_metrics, examples))
    names = metric_names(metrics)
    worker_count(jobs)
    if not simulate and (seed, customers, engine) != (None, None, "compiled"):
        raise InputError("a seed, a run length and an engine apply only to a simulated sweep")
    if simulate and customers is None:
        customers = CUSTOMERS_PER_POINT["compiled" if engine == "compiled" else "simpy"]

    fresh_seed = secrets.randbits(32) if simulate else None
    saved, finished = None, {}
    if checkpoint is not None:
        study = [__version__, template.table, keys, names, customers, engine]
        saved = Checkpoint(checkpoint, study, seed, fresh_seed)
        seed, finished = saved.seed, saved.finished()
    elif seed is None:
        seed = fresh_seed
    missing = [point for point in points if point not in finished]

    simulation = {"seed": seed, "customers": customers, "engine": engine, "jobs": jobs and 1}
    job = partial(_evaluate_point, template, keys, names, simulation if simulate else None)
    with closing(_results(job, missing, jobs, scheduler)) as results:
        for point, cells in _counted(results, len(missing), len(points)) if progress else results:
            finished[point] = cells
            if saved:
                saved.add(point, cells)
    if saved:
        saved.close()
    return Sweep(
        keys,
        names,
        {point: finished[point] for point in points},
        title=scenario.name or scenario.source,
        seed=seed,
        customers=customers,
        resumed=len(points) - len(missing),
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


def _evaluate_point(
    template: Template,
    keys: Sequence[str],
    metrics: Sequence[str],
    simulation: dict[str, Any] | None,
    point: Point,
) -> tuple[Point, Cells]:
    return point, evaluate(template, metrics, dict(zip(keys, point, strict=True)), simulation)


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


def _counted(results: Iterable[Any], missing: int, total: int) -> Iterable[Any]:
    from tqdm import tqdm

    return tqdm(
        results, total=total, initial=total - missing, unit="point", leave=False, file=sys.stderr
    )
