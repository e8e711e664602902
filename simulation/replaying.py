"""`replay`: recorded arrivals through the whole server model."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import BmapqWarning, InputError, Queue, default_metrics
from bmapq.progress import showing
from bmapq.simulation import arguments
from bmapq.simulation.analysis.support import law_range
from bmapq.simulation.control.run_length import Part, run_parts, shortfall
from bmapq.simulation.engines.experiment import Horizon, Recording
from bmapq.simulation.run import Run
from bmapq.simulation.simulating import gather


def replay(
    queue: Queue,
    times: ArrayLike,
    *,
    services: ArrayLike | None = None,
    metrics: arguments.Names | None = None,
    seed: int | None = None,
    replications: int | None = None,
    precision: float = 0.01,
    budget: int | None = None,
    confidence: float = 0.95,
    engine: str | type = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Average the metrics over a trace: customers who arrive at `times`, equal times in a batch.

    The system starts empty at the first arrival and runs until it is empty after the last, with
    no warm-up and at any load. If nothing is random, one pass gives exact values. Otherwise the
    trace is replayed many times, and the intervals cover the servers' randomness only.

    Parameters
    ----------
    queue : Queue
        Its arrival process is not used. A schedule's minimums are, from the first arrival on.
    times : array_like
        When each customer arrives, in order.
    services : array_like, optional
        Each customer's service time. By default they are drawn from the queue's law.
    metrics, seed, replications, precision, budget, confidence, engine, jobs, scheduler, progress
        As for `simulate`, but no metric has an @ part.

    Examples
    --------
    >>> import bmapq
    >>> pair = bmapq.Queue(bmapq.Poisson(1.0), bmapq.Deterministic(3.0), servers=2)
    >>> print(replay(pair, [0, 0, 1, 9], metrics="wait.mean")["wait.mean"])
    0.5 (exact)
    """
    arguments.check_queue(queue)
    named = arguments.parse_metrics(default_metrics(queue) if metrics is None else metrics)
    if any(metric.clock for metric in named.values()):
        raise InputError("a replay averages over the trace; leave out the @ part", "metrics")
    options = arguments.check_options(seed, confidence, precision, budget, jobs, scheduler)
    replications = arguments.optional_count("replications", replications, 1)
    _warn_of_ignored_parts(queue)
    recording, wanted = _recording(times, services), list(named.values())
    endless = Horizon(until=math.inf)
    experiment = arguments.plan_experiment(queue, wanted, engine, options, endless, recording)
    made = arguments.make_engine(engine, experiment)
    repeatable = not experiment.own_rules and _is_repeatable(queue, services is not None)
    targets = [m for m in wanted if metrics is not None or m.statistic == "mean"]
    with showing(progress):
        count = 1 if repeatable else replications
        part = Part(made, experiment, wanted, options, replications=count, repeatable=repeatable)
        run_parts([part], lambda part: shortfall(part, targets))
    if repeatable:
        part.stopped = "trace"
    if queue.idle.threshold > 1 and queue.capacity is None:
        _warn_of_stragglers(part, int(recording.sizes.sum()))
    return gather(queue, named, [part])


def _warn_of_ignored_parts(queue: Queue) -> None:
    ignored = {
        "does not react to the level, so arrivals.levels is": queue.arrival_levels,
        "keeps its own rates, so the schedule's factors are": (queue.timetable.factors != 1).any(),
    }
    for what in filter(ignored.get, ignored):
        warnings.warn(f"a replayed trace {what} ignored", BmapqWarning, stacklevel=3)


def _warn_of_stragglers(part: Part, offered: int) -> None:
    stragglers = offered - part.collection.departures / part.collection.done
    if stragglers > 0.01 * offered:
        message = (
            f"the trace ends with about {stragglers:.0f} of its {offered:,} customers waiting for "
            "the threshold; their waits are left out"
        )
        warnings.warn(message, BmapqWarning, stacklevel=3)


def _recording(times: ArrayLike, services: ArrayLike | None) -> Recording:
    moments = _numbers("times", times)
    if len(backward := np.flatnonzero(np.diff(moments) < 0)):
        problem = f"must be sorted, but entry {backward[0] + 2} is earlier than the one before it"
        raise InputError(problem, "times")
    durations = None if services is None else _numbers("services", services)
    if durations is not None and len(durations) != len(moments):
        problem = f"has {len(durations):,} entries but needs {len(moments):,}, one for each time"
        raise InputError(problem, "services")
    if durations is not None and durations.min() < 0:
        raise InputError(f"entry {durations.argmin() + 1} is negative", "services")
    firsts = np.flatnonzero(np.diff(moments, prepend=-np.inf))
    return Recording(moments[firsts] - moments[0], np.diff(firsts, append=len(moments)), durations)


def _numbers(key: str, values: ArrayLike) -> np.ndarray:
    try:
        found = np.asarray(values)
    except ValueError:
        found = np.empty(0)
    if found.dtype.kind not in "iuf" or found.ndim != 1 or not found.size:
        raise InputError("must be a flat list of numbers, and not empty", key)
    if not np.isfinite(found).all():
        raise InputError(f"entry {np.isfinite(found).argmin() + 1} is not a finite number", key)
    if key == "times" and found.dtype.kind != "f":  # before a float can round an epoch's digits
        found = found - found.min()
    return np.array(found, float)


def _is_repeatable(queue: Queue, services_given: bool) -> bool:
    laws = [] if services_given else [queue.service_at(1), *(x for _, x in queue.service_levels)]
    laws += [law for law in (queue.idle.vacation, queue.idle.keep_alive, queue.patience) if law]
    stages = [stage for stage in (queue.setup, *(row for _, row in queue.vacations)) if stage]
    laws += [stage.length for stage in stages if stage.probability]
    tosses = any(0 < stage.probability < 1 for stage in stages)
    return not tosses and all(low == high for low, high in map(law_range, laws))
