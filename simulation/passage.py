"""`passage_time`: how long until the level first rises to, or drains to, a given value."""

import math
from dataclasses import replace

from bmapq.model import InputError, Metric, NoAnswerError, Queue, checks
from bmapq.progress import showing
from bmapq.simulation import arguments
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.control.run_length import Part, run_parts, shortfall
from bmapq.simulation.engines.experiment import MOST_PRESENT, Horizon
from bmapq.simulation.engines.records import ROUNDING
from bmapq.simulation.run import Run
from bmapq.simulation.simulating import gather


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

    Parameters
    ----------
    queue : Queue
    level : int
        From below this means reaching or passing it; from above, draining to it. After a steady
        start it is taken to be above, unless it is 0.
    metrics : str or list of str
        Statistics of the quantity `time`, with no @ part.
    horizon : float or str, optional
        Replications are cut off here, which is needed if the level may never be reached.
        Probabilities up to it stay right; what depends on later times is nan, with a reason.
    seed, replications, precision, budget, confidence, engine, jobs, scheduler, progress
        As for `simulate`.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0), start=bmapq.Start(10))
    >>> round(passage_time(queue, 0, seed=1, replications=20_000)["time.mean"].estimate)
    20
    """
    arguments.check_queue(queue)
    level = checks.whole("level", level, 0, MOST_PRESENT)
    limit = math.inf if horizon is None else checks.time("horizon", horizon)
    named = {str(name): _parse(name, limit) for name in arguments.listed(metrics)}
    options = arguments.check_options(seed, confidence, precision, budget, jobs, scheduler)
    replications = arguments.optional_count("replications", replications, 1)
    if not arguments.has_own_rules(engine):
        _require_reachable(queue, level, limit)
    until, wanted = limit * (1 + 2 * ROUNDING), list(named.values())
    ending = (
        Horizon(until, high=level) if level > queue.start.customers else Horizon(until, low=level)
    )
    with showing(progress):
        experiment = arguments.plan_experiment(queue, wanted, engine, options, ending)
        made = arguments.make_engine(engine, experiment)
        part = Part(made, experiment, wanted, options, replications=replications)
        run_parts([part], lambda part: shortfall(part, wanted))
    return gather(queue, named, [part])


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


def _require_reachable(queue: Queue, level: int, horizon: float) -> None:
    start = queue.start.customers
    top = Support(queue, start=start).top
    if level > top:
        raise NoAnswerError(f"the level never reaches {level:,}: it cannot pass {top:,.0f}")
    overloaded = top == math.inf and queue.load >= 1 and not queue.patience
    if level < start and overloaded and horizon == math.inf:
        raise NoAnswerError(
            f"at load {queue.load:.4g} the mean time to drain is infinite; give a horizon, and ask "
            "for time.cdf"
        )
