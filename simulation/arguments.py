"""From the arguments that the simulator's entry points share to an experiment and its engine."""

import reprlib
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bmapq.jobs import worker_count
from bmapq.model import InputError, Metric, NoAnswerError, Queue, checks, did_you_mean
from bmapq.simulation.analysis.estimate import check_confidence
from bmapq.simulation.control.run_length import Options
from bmapq.simulation.control.steady_start import lead_in
from bmapq.simulation.control.streams import Workers
from bmapq.simulation.engines.experiment import Engine, Experiment, Horizon, Recording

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
    confidence: float = 0.95,
    precision: float = 0.01,
    budget: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Options:
    if jobs is not None:
        worker_count(jobs)
    return Options(
        seed=check_seed(seed),
        confidence=check_confidence(confidence),
        precision=checks.between("precision", precision, 1e-9, 1),
        budget=optional_count("budget", budget, 100),
        workers=Workers(jobs, scheduler),
    )


def has_own_rules(engine: str | type) -> bool:
    """Whether the engine is a subclass of `QueueModel`, of which the queue tells only part."""
    if not isinstance(engine, type):
        return False
    from bmapq.simulation.engines.simpy.model import QueueModel

    return engine is not QueueModel


def plan_experiment(
    queue: Queue,
    metrics: Sequence[Metric],
    engine: str | type,
    options: Options,
    horizon: Horizon | None = None,
    recording: Recording | None = None,
) -> Experiment:
    """The experiment that gives these metrics, or the reason why there is none."""
    quantities, own_rules = {metric.quantity for metric in metrics}, has_own_rules(engine)
    if "cost" in quantities:
        queue.require_cost()
    if horizon is None:
        queue = queue.in_the_long_run()
        if not own_rules:
            queue.require_steady_state()
    phases = any(quantity.startswith("phase_at") for quantity in quantities)
    if phases and recording:
        raise NoAnswerError("a replayed trace has no phases; simulate the queue's own arrivals")
    experiment = Experiment(
        queue, horizon, recording, "workload" in quantities, phases, own_rules=own_rules
    )
    if experiment.workload and not experiment.has_own_services:
        queue.require_workload()
    experiment.check_span()
    if horizon and queue.start.steady and not recording:
        steady = plan_experiment(queue.without_schedule(), (), engine, options)
        made = make_engine(engine if own_rules else "compiled", steady)
        experiment = replace(experiment, lead_in=lead_in(made, steady, options))
        experiment.check_span()
    return experiment


def make_engine(engine: str | type, experiment: Experiment) -> Engine:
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
