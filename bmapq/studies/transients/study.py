"""Follow a queue from its starting state: exactly, by simulation, and against its steady state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmapq.analytic import Solution, solve
from bmapq.files import Grid, Scenario
from bmapq.files.grid import MOST_POINTS, parse_values
from bmapq.files.text import parse_number
from bmapq.model import InputError, Metric, NoAnswerError, Queue, checks
from bmapq.studies.transients.curve import Curve, Distance
from bmapq.studies.transients.grid import GRID_KEYS, Request, requests
from bmapq.studies.transients.result import Transient

Points = str | float | Sequence[float] | np.ndarray | None

_REPLICATIONS = {"compiled": 10_000, "simpy": 500}
_PROFILE_COVERS = 0.9999


def transient(
    queue: Queue | Scenario,
    metrics: str | Sequence[str] | None = None,
    *,
    times: Points = None,
    departures: Points = None,
    arrivals: Points = None,
    within: float | str = "5%",
    simulate: bool = True,
    seed: int | None = None,
    replications: int | None = None,
    confidence: float = 0.95,
    engine: str = "compiled",
    jobs: int | None = None,
    progress: bool = False,
) -> Transient:
    """Curves of metrics from `queue.start`, at any load.

    Args:
        queue: a queue, or a scenario, whose grid is used if none is given here.
        metrics: names without `@`, such as "customers.mean", the default ("wait.mean" by arrival).
            "customers.pmf" and "departures.pmf", with no argument, give whole distributions.
        times, departures, arrivals: numbers, or text such as "0:100:51". With none, the grid
            runs to about when the start is forgotten.
        within: how near its steady state a curve has to stay to count as settled: a number in
            the metric's unit, or a percentage of the steady value.
        simulate: also draw a band from `replications` runs (10,000; 500 on SimPy), which holds
            the whole of a curve with probability `confidence`.
    """
    scenario = queue if isinstance(queue, Scenario) else None
    solution = solve(scenario.queue if scenario else queue)  # type: ignore[arg-type]
    distance = _distance(within)
    if not simulate and (seed is not None or replications is not None):
        raise InputError("a seed or a number of replications needs a simulation")
    names = [metrics] if isinstance(metrics, str) else list(metrics or ())
    given = zip(GRID_KEYS.values(), (times, departures, arrivals), strict=True)
    grid = Grid(**{key: _points(key, points) for key, points in given if points is not None})
    wanted = requests(solution, names, grid, scenario.grid if scenario else Grid())
    points = [_metrics(solution, request) for request in wanted]
    everything = [str(metric) for each in points for metric in each]
    solution.evaluate(everything)
    curves = [_curve(solution, request, each) for request, each in zip(wanted, points, strict=True)]
    result = Transient(tuple(curves), distance, title=scenario.title if scenario else "")
    if not simulate:
        return result

    from bmapq import simulation

    count = _REPLICATIONS.get(engine, 500) if replications is None else replications
    options: dict[str, Any] = {"engine": engine, "jobs": jobs, "progress": progress}
    run = simulation.simulate(
        solution.queue, everything, seed=seed, replications=count, confidence=confidence, **options
    )
    for index, curve in enumerate(curves):
        estimates = [run[str(metric)] for metric in curve.metrics]
        low, high = run.band(curve.metrics)
        doubts = (each.reason for each in estimates if each.trouble in ("short", "heavy"))
        values = np.array([each.estimate for each in estimates])
        curves[index] = replace(
            curve, estimate=values, low=low, high=high, doubt=next(doubts, None)
        )
    return replace(
        result,
        _curves=tuple(curves),
        seed=run.seed,
        replications=run.replications,
        confidence=confidence,
    )


def _points(key: str, points: Any) -> Any:
    try:
        values = parse_values(points) if isinstance(points, str) else points
    except InputError as error:
        raise InputError(error.problem, key) from None
    values = [values] if np.isscalar(values) else values
    if hasattr(values, "__len__") and not len(values):
        raise InputError("is empty; give at least one point", key)
    return values


def _distance(within: float | str) -> Distance:
    relative = isinstance(within, str) and within.strip().endswith("%")
    size = parse_number(within.strip().removesuffix("%")) if isinstance(within, str) else within
    if size is None:
        raise InputError("must be a number such as 0.5, or a percentage such as 5%", "within")
    return Distance(checks.positive("within", size) / (100 if relative else 1), relative)


def _metrics(solution: Solution, request: Request) -> list[Metric]:
    """The points of a curve; for a distribution, each count up to its far tail at each point."""
    if not request.is_profile:
        return [replace(request.metric, when=when) for when in request.points]
    tail = replace(request.metric, statistic="quantile", argument=_PROFILE_COVERS)
    quantiles = solution.evaluate([str(replace(tail, when=when)) for when in request.points])
    counts = range(int(max(found.value for found in quantiles.values())) + 1)
    if len(counts) * len(request.points) > MOST_POINTS:
        raise InputError(
            f"these distributions have more than the limit of {MOST_POINTS:,} points in all; "
            "ask for them at fewer times"
        )
    return [
        replace(request.metric, argument=k, when=when) for when in request.points for k in counts
    ]


def _curve(solution: Solution, request: Request, metrics: list[Metric]) -> Curve:
    found = solution.evaluate([str(metric) for metric in metrics]).values()
    exact, errors = np.array([(each.value, each.error or 0) for each in found]).T
    quantity, steady, lack = request.metric.quantity, np.full(len(metrics), math.nan), None
    if quantity in ("departures", "time"):
        lack = f"{quantity} has no steady state, since it only grows"
    else:
        if (quantity, request.metric.clock) == ("customers", "departure"):
            quantity = "customers_at_departure"
        names = [str(Metric(quantity, metric.statistic, metric.argument)) for metric in metrics]
        try:
            limits = solution.evaluate(names)
            steady = np.array([limits[name].value for name in names])
        except NoAnswerError as error:
            lack = str(error).split(". ")[0].removesuffix(".")
    return Curve(request, tuple(metrics), exact, errors, steady, lack)
