"""Checks on the arguments that the simulator's entry points share."""

import reprlib
import secrets
from collections.abc import Iterable, Sequence
from typing import Any

from bmapq.jobs import worker_count
from bmapq.model import InputError, Metric, Queue, checks, did_you_mean
from bmapq.simulation.analysis.estimate import check_confidence
from bmapq.simulation.control.run_length import Options
from bmapq.simulation.control.streams import Workers
from bmapq.simulation.engines.experiment import Engine, Experiment

MOST_METRICS = 100_000
MOST_UNITS = 10**15
ENGINES = ("compiled", "simpy")

Names = str | Metric | Iterable[str | Metric]


def check_queue(queue: Any) -> None:
    if not isinstance(queue, Queue):
        hint = "; pass the scenario's .queue" if hasattr(queue, "queue") else ""
        raise InputError(f"must be a Queue, not a {type(queue).__name__}{hint}", "queue")


def listed(names: Names) -> Sequence[str | Metric]:
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not 1 <= len(found) <= MOST_METRICS:
        raise InputError(f"must list from 1 to {MOST_METRICS:,} metrics", "metrics")
    return found


def parse_metrics(names: Names) -> dict[str, Metric]:
    """The metrics, under their names as typed."""
    return {str(name): Metric.parse(name) for name in listed(names)}


def optional_count(key: str, value: Any, least: int, most: int = MOST_UNITS) -> int | None:
    return None if value is None else checks.whole(key, value, least, most)


def check_seed(seed: Any) -> int:
    """The seed, or a fresh one that is short enough to type."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"must be a whole number from 0 up, not {reprlib.repr(seed)}", "seed")
    return int(seed)


def check_options(
    seed: int | None,
    confidence: float,
    precision: float,
    budget: int | None,
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
) -> Options:
    if jobs is not None:
        worker_count(jobs)
    return Options(
        seed=check_seed(seed),
        confidence=check_confidence(confidence),
        precision=checks.between("precision", precision, 1e-9, 1),
        budget=optional_count("budget", budget, 100),
        workers=Workers(jobs, scheduler),
        progress=progress,
    )


def make_engine(engine: str | type, experiment: Experiment) -> Engine:
    if experiment.workload and not experiment.has_own_services:
        experiment.queue.require_workload()
    if engine == "compiled":
        from bmapq.simulation.engines.compiled.engine import CompiledEngine

        return CompiledEngine(experiment)
    from bmapq.simulation.engines.simpy.engine import SimpyEngine
    from bmapq.simulation.engines.simpy.model import QueueModel

    if engine == "simpy":
        return SimpyEngine(experiment, QueueModel)
    if isinstance(engine, type) and issubclass(engine, QueueModel):
        return SimpyEngine(experiment, engine)
    hint = did_you_mean(str(engine), ENGINES)
    raise InputError(f"{reprlib.repr(engine)} is unknown. {hint}", "engine")
