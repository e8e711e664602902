"""`passage_time`: how long until the level first rises to, or drains to, a given value."""

import math
from dataclasses import replace

from bmapq.model import InputError, Metric, NoAnswerError, Queue, checks
from bmapq.simulation import arguments
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.control.run_length import Part, run_parts, shortfall
from bmapq.simulation.engines.experiment import MOST_PRESENT, Experiment, Horizon
from bmapq.simulation.engines.records import ROUNDING
from bmapq.simulation.run import Run
from bmapq.simulation.simulating import check_span, gather


def passage_time(
    queue: Queue,
    level: int,
    metrics: arguments.Names = ("time.mean", "time.quantile:0.5", "time.quantile:0.95"),
    *,
    horizon: float | None = None,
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
    """Statistics of the time from the queue's start until the level first gets to `level`.

    From below that means reaching or passing it; from above, draining to it. The metrics are
    those of the quantity `time`, with no @ part. Replications are cut off at `horizon`, which is
    needed if the level may never be reached: probabilities up to it stay right, and a statistic
    that depends on what lies beyond is nan, with a reason. The rest is as for `simulate`.
    """
    arguments.check_queue(queue)
    level = checks.whole("level", level, 0, MOST_PRESENT)
    limit = math.inf if horizon is None else checks.positive("horizon", horizon)
    named = {str(name): _parse(name, limit) for name in arguments.listed(metrics)}
    options = arguments.check_options(
        seed, confidence, precision, budget, jobs, scheduler, progress
    )
    replications = arguments.optional_count("replications", replications, 1)
    experiment = Experiment(queue, _ending(queue, level, limit))
    made, wanted = arguments.make_engine(engine, experiment), list(named.values())
    part = Part(made, experiment, wanted, options, replications=replications)
    run_parts([part], lambda part: shortfall(part, wanted))
    return gather(named, [part])


def _parse(name: str | Metric, horizon: float) -> Metric:
    if "@" in str(name) or not str(name).strip().lower().startswith("time"):
        problem = f"{str(name)[:200]!r} is not a statistic of the passage; write as in 'time.mean'"
        raise InputError(problem, "metrics")
    try:
        metric = Metric.parse(f"{name}@departure=1")
    except InputError as error:
        raise InputError(error.problem.replace("@departure=1", "")) from None
    if metric.statistic in ("cdf", "tail") and (metric.argument or 0) > horizon:
        raise InputError(f"{name} looks beyond it; lengthen it", "horizon")
    return replace(metric, clock="end", when=None)


def _ending(queue: Queue, level: int, horizon: float) -> Horizon:
    start, until = queue.start.customers, horizon * (1 + 2 * ROUNDING)
    check_span(queue, horizon)
    top = Support(queue, start=start).top
    if level > top:
        raise NoAnswerError(f"the level never reaches {level:,}: it cannot pass {top:,.0f}")
    if level > start:
        return Horizon(until, high=level)
    if level < start and top == math.inf and queue.load >= 1 and horizon == math.inf:
        raise NoAnswerError(
            f"at load {queue.load:.4g} the mean time to drain is infinite; give a horizon, and ask "
            "for time.cdf"
        )
    return Horizon(until, low=level)
