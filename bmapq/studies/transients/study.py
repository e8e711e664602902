"""`transient`: follow a queue through time, by simulation and exactly."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any

import numpy as np

from bmapq.analytic import Solution, solve
from bmapq.files import Grid, Scenario
from bmapq.files.grid import parse_values
from bmapq.files.text import parse_number
from bmapq.model import InputError, NoAnswerError, Queue, checks
from bmapq.model.units import with_unit
from bmapq.progress import showing, task
from bmapq.studies.points.cells import first_sentence
from bmapq.studies.points.offered import offered_rates
from bmapq.studies.points.template import Source, scenario_of
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.transients import answers
from bmapq.studies.transients.curve import Curve, Distance
from bmapq.studies.transients.requests import GRID_KEYS, Request, overview, requests
from bmapq.studies.transients.result import Transient
from bmapq.studies.transients.surge import Aftermath

Points = str | float | Sequence[float | str] | np.ndarray | None

PATIENCE = 2.0
"""Seconds for which a finished simulation waits for the solver before it is shown alone."""
_MOST_REPLICATIONS = {"compiled": 10_000, "simpy": 500}
_FEWEST_REPLICATIONS = {"compiled": 50, "simpy": 20}
_CUSTOMERS = {"compiled": 10_000_000, "simpy": 200_000}


def transient(
    queue: Source,
    metrics: str | Sequence[str] | None = None,
    *,
    times: Points = None,
    departures: Points = None,
    arrivals: Points = None,
    within: float | str | None = None,
    exact: bool = True,
    simulate: bool = True,
    seed: int | None = None,
    replications: int | None = None,
    confidence: float = 0.95,
    engine: str = "compiled",
    jobs: int | None = None,
    progress: bool = False,
    meanwhile: Callable[[Transient], object] | None = None,
) -> Transient:
    """Curves of metrics over time, from the queue's start and under its schedule, at any load.

    Parameters
    ----------
    queue : Queue, Scenario, path or bundled name
        A scenario's own grid is used if none is given here.
    metrics : str or sequence of str, optional
        Names without `@`. Those with no value at an instant, such as "latency.p99", are taken over
        the windows between the times. "customers.pmf" and "departures.pmf", with no argument,
        give whole distributions. By default the mean level; under a schedule, also its band,
        the latency, the active servers and the shares of customers who fare badly.
    times, departures, arrivals : numbers, or text such as "0:10min:61", optional
        With none, the times run until the start, or the schedule's last change, is forgotten.
    within : float or str, optional
        How near its steady state a curve counts as settled, or recovered: a number in the
        metric's unit, or a percentage of the steady value. By default 5%; 10% under a schedule.
    exact, simulate : bool
        Whether to solve, where that is possible, and whether to simulate.
    seed, replications, confidence, engine, jobs : optional
        As in `bmapq.simulate`. The band holds the whole of a curve with probability `confidence`.
    progress : bool
        Show progress on standard error.
    meanwhile : callable, optional
        Called with the simulated result alone, if the solver keeps it waiting.

    Returns
    -------
    Transient

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0), start=bmapq.Start(10))
    >>> bmapq.transient(queue, times="0:100:11", simulate=False).settled()
    60.0
    """
    scenario = scenario_of(queue)
    solution = solve(scenario.queue)
    if not simulate and (seed is not None or replications is not None):
        raise InputError("a seed or a number of replications needs a simulation")
    if not (exact or simulate):
        raise InputError("with neither the solver nor a simulation there is nothing to show")
    given = zip(GRID_KEYS.values(), (times, departures, arrivals), strict=True)
    grid = Grid(**{key: _points(key, points) for key, points in given if points is not None})
    result = Transient(
        (),
        _distance(("10%" if scenario.queue.schedule else "5%") if within is None else within),
        title=scenario.title if isinstance(queue, Scenario) or scenario.source else "",
        _scenario=scenario,
        _notation=Notation.of(scenario.queue, [*grid.times, *scenario.grid.times]),
        _overview=_wants_overview(scenario, metrics, grid),
    )
    with showing(progress):
        if result._overview:
            wanted = overview(solution, grid.times or scenario.grid.times)
        else:
            names = [metrics] if isinstance(metrics, str) else list(metrics or ())
            wanted = requests(solution, names, grid, scenario.grid)
        if not simulate:
            return _solved_alone(result, solution, wanted)
        options = {"seed": seed, "confidence": confidence, "engine": engine, "jobs": jobs}
        result = _simulated(result, solution, wanted, replications, options)
        options["seed"] = result.seed
        if exact and not all(curve.obstacle for curve in result._curves):
            return _solved_too(result, solution, options, meanwhile)
        return _with_limits(result, result._curves, options, solve=exact)


def _wants_overview(scenario: Scenario, metrics: Any, given: Grid) -> bool:
    grid = scenario.grid if given == Grid() else given
    return bool(scenario.queue.schedule and not (metrics or grid.departures or grid.arrivals))


def _solved_alone(result: Transient, solution: Solution, wanted: list[Request]) -> Transient:
    curves = [answers.planned(solution, request, None) for request in wanted]
    with task("solving"):
        # With no simulation to fall back on, a refusal of what the user needs is an error.
        needed = curves[:1] if result._overview else curves
        solution.evaluate(answers.defined_names(solution.queue, needed))
        curves = answers.with_exact(solution, curves)
    return _with_limits(result, curves, None, solve=True)


def _simulated(
    result: Transient,
    solution: Solution,
    wanted: list[Request],
    replications: int | None,
    options: dict[str, Any],
) -> Transient:
    from bmapq.simulation import Run, simulate

    queue = solution.queue
    if replications is None:
        replications = _affordable(queue, wanted, options["engine"])

    def run(names: list[str]) -> Run:
        return simulate(queue, names, replications=replications, **options)

    curves = [answers.planned(solution, request, run) for request in wanted]
    done = run(answers.names_of(curves))
    with task("drawing the bands"):
        curves = [answers.with_band(curve, done) for curve in curves]
    return replace(
        result,
        _curves=tuple(curves),
        seed=done.seed,
        replications=done.replications,
        confidence=done.confidence,
    )


def _solved_too(
    result: Transient,
    solution: Solution,
    simulation: dict[str, Any],
    meanwhile: Callable[[Transient], object] | None,
) -> Transient:
    def solved() -> Transient:
        with task("solving"):
            curves = answers.with_exact(solution, result._curves)
        return _with_limits(result, curves, simulation, solve=True)

    if meanwhile is None:
        return solved()
    future: Future[Transient] = Future()

    def work() -> None:
        try:
            future.set_result(solved())
        except BaseException as error:
            future.set_exception(error)

    # An executor's thread would be waited for at exit, and so outlive a Ctrl-C.
    threading.Thread(target=work, daemon=True).start()
    if not wait([future], PATIENCE).done:
        simulated = _with_limits(result, result._curves, simulation, solve=False)
        if not future.done():
            meanwhile(simulated)
    return future.result()


def _with_limits(
    result: Transient, curves: Sequence[Curve], simulation: dict[str, Any] | None, *, solve: bool
) -> Transient:
    queue = result._scenario.queue
    try:
        aftermath = Aftermath.of(queue) if queue.schedule else None
    except NoAnswerError as reason:
        lack = first_sentence(str(reason))
        return replace(result, _curves=tuple(replace(curve, lack=lack) for curve in curves))
    with task("finding the steady state"):
        calm = aftermath.calm if aftermath else queue
        curves = answers.with_limits(curves, calm, simulation, solve=solve)
    return replace(result, _curves=tuple(curves), _aftermath=aftermath)


def _affordable(queue: Queue, wanted: list[Request], engine: Any) -> int:
    """The default number of replications: fewer if a pool or a schedule makes each one long."""
    kind = "compiled" if engine == "compiled" else "simpy"
    timed = [request for request in wanted if request.metric.clock in ("t", "window")]
    if not (queue.pool_features and timed):
        return _MOST_REPLICATIONS[kind]
    horizon = max(until or when for request in timed for when, until in request.places)
    offered = horizon * offered_rates(queue, np.zeros(1), np.array([horizon], float))[0]
    tallies = 3 * sum(len(request.places) for request in timed)  # their work, in customers
    count = _CUSTOMERS[kind] / (queue.start.customers + offered + tallies)
    return min(
        max(int(float(f"{count:.1g}")), _FEWEST_REPLICATIONS[kind]), _MOST_REPLICATIONS[kind]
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
    if not isinstance(within, str):
        return Distance(checks.positive("within", within), False)
    text, relative = within.strip().removesuffix("%"), within.strip().endswith("%")
    if not relative and (quantity := with_unit(text)):
        return Distance(quantity, False)
    if (size := parse_number(text)) is None:
        raise InputError("must be a number such as 0.5, or a percentage such as 5%", "within")
    return Distance(checks.positive("within", size) / (100 if relative else 1), relative)
