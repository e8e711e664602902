"""`simulate`: estimates of stationary and transient metrics."""

import math
from collections.abc import Callable, Mapping, Sequence

from bmapq.model import InputError, Metric, NoAnswerError, Queue, default_metrics
from bmapq.simulation import arguments
from bmapq.simulation.control.run_length import Part, run_parts, shortfall
from bmapq.simulation.engines.experiment import Experiment, Horizon
from bmapq.simulation.engines.records import ROUNDING
from bmapq.simulation.run import Run

FEWEST_CUSTOMERS = 10
MOST_STREAMS = 1024
MOST_EVENTS = 1e9  # in one replication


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

    Stationary metrics come from `customers` departures in all, warm-up included, and transient
    ones from `replications` independent replications. With no transient metric, `replications`
    is the number of streams that share the customers.

    Without a length the run grows until every interval's half-width is within `precision` of its
    estimate (of the default metrics, only the means' must be), or until it has done the work of
    `budget` customers. `until` replaces that test: given the run so far, it returns the factor by
    which the run should still grow, and 1 or less to stop.

    `engine` is "compiled", "simpy" or a subclass of `QueueModel`. The work is shared among `jobs`
    cores, or on the Dask cluster at `scheduler`; the result depends on neither.
    """
    arguments.check_queue(queue)
    named = arguments.parse_metrics(default_metrics(queue) if metrics is None else metrics)
    options = arguments.check_options(
        seed, confidence, precision, budget, jobs, scheduler, progress
    )
    customers = arguments.optional_count("customers", customers, FEWEST_CUSTOMERS)
    replications = arguments.optional_count("replications", replications, 1)
    steady = [metric for metric in named.values() if metric.clock is None]
    transient = [metric for metric in named.values() if metric.clock]

    def part(wanted: list[Metric], horizon: Horizon | None, replications: int | None) -> Part:
        workload = any(metric.quantity == "workload" for metric in wanted)
        experiment = Experiment(queue, horizon, workload=workload)
        made = arguments.make_engine(engine, experiment)
        return Part(
            made, experiment, wanted, options, customers=customers, replications=replications
        )

    parts = []
    if steady:
        queue.require_steady_state()
        streams = None if transient else _check_streams(replications, customers or budget)
        parts.append(part(steady, None, streams))
    if transient:
        parts.append(part(transient, _horizon(queue, transient), replications))

    def factor(part: Part) -> float:
        if until:
            return until(gather(named, parts))
        means = [metric for metric in part.metrics if metric.statistic == "mean"]
        return shortfall(part, means if metrics is None else part.metrics)

    run_parts(parts, factor)
    return gather(named, parts)


def gather(metrics: Mapping[str, Metric], parts: Sequence[Part]) -> Run:
    """The run that these parts make up so far."""
    last, endings = parts[-1], [part.stopped for part in parts]
    return Run(
        last.experiment.queue,
        metrics,
        [part.estimators for part in parts],
        seed=last.options.seed,
        engine=last.engine.name,
        confidence=last.options.confidence,
        customers=sum(part.collection.departures for part in parts),
        replications=last.collection.done if last.replicated else len(last.collection.jobs),
        stopped="budget" if "budget" in endings else endings[0],
    )


def check_span(queue: Queue, time: float) -> None:
    """Refuse a replication that would take more events than anyone would wait for."""
    arrivals = queue.arrivals
    events = time * float(arrivals.stationary @ -arrivals.matrices[0].diagonal())
    if MOST_EVENTS < events < math.inf:
        raise NoAnswerError(
            f"one replication to time {time:g} takes about {events:.1g} events, past the limit of "
            f"{MOST_EVENTS:.0g}; ask for an earlier time, or for the steady state"
        )


def _check_streams(streams: int | None, customers: int | None) -> int | None:
    if streams and streams > min(MOST_STREAMS, (customers or math.inf) / 4):
        raise InputError(
            f"a stationary run has at most {MOST_STREAMS} streams, of at least 4 customers each; "
            "lengthen it through customers instead",
            "replications",
        )
    return streams


def _horizon(queue: Queue, metrics: Sequence[Metric]) -> Horizon:
    time, departure, arrival = (
        max((metric.when or 0 for metric in metrics if metric.clock == clock), default=0)
        for clock in ("t", "departure", "arrival")
    )
    check_span(queue, time)
    services = queue.start.customers + int(arrival) if arrival else 0
    return Horizon(time * (1 + 2 * ROUNDING), int(departure), services)
