"""`simulate`: estimates of stationary and transient metrics."""

import math
from collections.abc import Callable, Mapping, Sequence

from bmapq.model import InputError, Metric, Queue, default_metrics
from bmapq.progress import showing
from bmapq.simulation import arguments
from bmapq.simulation.control.run_length import Part, run_parts, shortfall
from bmapq.simulation.engines.experiment import Horizon
from bmapq.simulation.engines.records import ROUNDING
from bmapq.simulation.run import Run

FEWEST_CUSTOMERS = 10
MOST_STREAMS = 1024


def simulate(
    queue: Queue,
    metrics: arguments.Names | None = None,
    *,
    seed: int | None = None,
    customers: int | None = None,
    replications: int | None = None,
    precision: float = 0.01,
    budget: int | None = None,
    until: Callable[[Run], float] | None = None,
    confidence: float = 0.95,
    engine: str | type = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Run:
    """Estimate metrics, stationary or transient, with confidence intervals.

    Parameters
    ----------
    queue : Queue
    metrics : str or list of str, optional
        Names such as "wait.mean" or "latency.p99@t=60..120"; by default the main stationary ones.
    seed : int, optional
        The same seed and arguments give the same run. By default a fresh one, kept in `run.seed`.
    customers : int, optional
        How many customers the stationary metrics come from, warm-up included. With a repeating
        schedule it is rounded up to whole periods.
    replications : int, optional
        How many independent histories the transient metrics come from. With no transient metric,
        the number of streams that share the customers.
    precision : float
        Without a length, the run grows until every interval's half-width is within this share of
        its estimate. Of the default metrics, only the means' must be.
    budget : int, optional
        The most work to do for that, in customers: 2e8, or 1e6 on SimPy.
    until : callable, optional
        Replaces the test of precision. Given the run so far, it returns the factor by which the
        run should still grow, and 1 or less to stop.
    confidence : float
        Of the intervals.
    engine : "compiled", "simpy" or a subclass of `QueueModel`
    jobs, scheduler
        The work is shared among `jobs` cores, or on the Dask cluster at the address `scheduler`.
        The result depends on neither.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    Run
        It maps each name to an `Estimate`.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(1.0), bmapq.Exponential(1.0), servers=2)
    >>> wait = simulate(queue, "wait.mean", seed=1, customers=500_000)["wait.mean"]
    >>> wait.low < 1 / 3 < wait.high
    True
    """
    arguments.check_queue(queue)
    named = arguments.parse_metrics(default_metrics(queue) if metrics is None else metrics)
    options = arguments.check_options(seed, confidence, precision, budget, jobs, scheduler)
    customers = arguments.optional_count("customers", customers, FEWEST_CUSTOMERS)
    replications = arguments.optional_count("replications", replications, 1)
    steady = [metric for metric in named.values() if metric.clock is None]
    transient = [metric for metric in named.values() if metric.clock]
    parts: list[Part] = []

    def add(wanted: list[Metric], horizon: Horizon | None, count: int | None) -> None:
        experiment = arguments.plan_experiment(queue, wanted, engine, options, horizon)
        made = arguments.make_engine(engine, experiment)
        parts.append(
            Part(made, experiment, wanted, options, customers=customers, replications=count)
        )

    def factor(part: Part) -> float:
        if until:
            return until(gather(queue, named, parts))
        means = [metric for metric in part.metrics if metric.statistic == "mean"]
        return shortfall(part, means if metrics is None else part.metrics)

    with showing(progress):
        if steady:
            add(
                steady,
                None,
                None if transient else _check_streams(replications, customers or budget),
            )
        if transient:
            add(transient, _horizon(transient), replications)
        run_parts(parts, factor)
    return gather(queue, named, parts)


def gather(queue: Queue, metrics: Mapping[str, Metric], parts: Sequence[Part]) -> Run:
    """The run that these parts make up so far."""
    last, endings = parts[-1], [part.stopped for part in parts]
    return Run(
        queue,
        metrics,
        [part.estimators for part in parts],
        seed=last.options.seed,
        engine=last.engine.name,
        confidence=last.options.confidence,
        customers=sum(part.collection.departures for part in parts),
        replications=last.collection.done if last.replicated else len(last.collection.jobs),
        stopped="budget" if "budget" in endings else endings[0],
    )


def _check_streams(streams: int | None, customers: int | None) -> int | None:
    if streams and streams > min(MOST_STREAMS, (customers or math.inf) / 4):
        raise InputError(
            f"a stationary run has at most {MOST_STREAMS} streams, of at least 4 customers each; "
            "lengthen it through customers instead",
            "replications",
        )
    return streams


def _horizon(metrics: Sequence[Metric]) -> Horizon:
    time, window, departure, arrival = (
        max((m.until or m.when or 0 for m in metrics if m.clock == clock), default=0)
        for clock in ("t", "window", "departure", "arrival")
    )
    follow = any(m.clock == "window" and m.quantity in ("wait", "sojourn") for m in metrics)
    return Horizon(max(time, window) * (1 + 2 * ROUNDING), int(departure), int(arrival), follow)
