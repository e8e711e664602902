"""Filling in curves: by the solver, by simulation, and with the steady states that they near."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bmapq.analytic import Solution, Value
from bmapq.files.grid import MOST_POINTS
from bmapq.model import InputError, Metric, NoAnswerError, Queue, UnstableError
from bmapq.studies.points import cells
from bmapq.studies.points.offered import is_about_nobody
from bmapq.studies.transients.curve import Curve
from bmapq.studies.transients.requests import Request

if TYPE_CHECKING:
    from bmapq.simulation import Run

_PROFILE_COVERS = 0.9999
_STEADY_BUDGET = {"compiled": 2_000_000, "simpy": 100_000}


def planned(solution: Solution, request: Request, run: Callable[[list[str]], Run] | None) -> Curve:
    """A curve with no numbers yet. A distribution gets each count up to its far tail.

    `run` simulates, and is None if that is not wanted.
    """
    tail = replace(request.metric, statistic="quantile", argument=_PROFILE_COVERS)
    metrics = request.along(tail if request.is_profile else None)
    defined = (each for each in reversed(metrics) if not is_about_nobody(solution.queue, each))
    obstacle = cells.obstacle(solution.queue, next(defined, metrics[-1])) or None
    if not request.is_profile:
        return Curve.blank(request, metrics, obstacle)
    names = list(map(str, metrics))
    if obstacle and run:
        tops = [each.estimate for each in run(names).values()]
    else:
        tops = [each.value for each in solution.evaluate(names).values()]
    counts = range(int(np.nanmax(tops)) + 1)
    if len(counts) * len(metrics) > MOST_POINTS:
        raise InputError(
            f"these distributions have more than the limit of {MOST_POINTS:,} points in all; "
            "ask for them at fewer times"
        )
    each = [replace(metric, statistic="pmf", argument=k) for metric in metrics for k in counts]
    return Curve.blank(request, each, obstacle)


def names_of(curves: Sequence[Curve]) -> list[str]:
    return [str(metric) for curve in curves for metric in curve.metrics]


def defined_names(queue: Queue, curves: Sequence[Curve]) -> list[str]:
    """Without the windows in which nobody arrives, where a metric is about those who do."""
    metrics = (metric for curve in curves for metric in curve.metrics)
    return [str(metric) for metric in metrics if not is_about_nobody(queue, metric)]


def with_exact(solution: Solution, curves: Sequence[Curve]) -> list[Curve]:
    """All curves are solved together, to share work; after a refusal, each on its own."""
    within_reach = [curve for curve in curves if not curve.obstacle]
    try:
        names = defined_names(solution.queue, within_reach)
        found = solution.evaluate(names) if names else {}
    except NoAnswerError as refusal:
        if len(within_reach) > 1:
            return [with_exact(solution, [curve])[0] for curve in curves]
        why = cells.first_sentence(str(refusal))
        return [replace(curve, obstacle=curve.obstacle or why) for curve in curves]

    def filled(curve: Curve) -> Curve:
        values = (found.get(name, Value(np.nan, np.nan)) for name in names_of([curve]))
        exact, errors = np.array([(each.value, each.error or 0) for each in values]).T
        return replace(curve, exact=exact, error=errors)

    return [curve if curve.obstacle else filled(curve) for curve in curves]


def with_band(curve: Curve, run: Run) -> Curve:
    estimates = [run[name] for name in names_of([curve])]
    values = np.array([each.estimate for each in estimates])
    seen = ~np.isnan(values)  # a window may have no arrivals, and so no latency
    low, high = np.full((2, len(values)), np.nan)
    if seen.any():
        low[seen], high[seen] = run.band(
            [m for m, ok in zip(curve.metrics, seen, strict=True) if ok]
        )
    doubts = [each.reason for each in estimates if each.trouble in ("short", "heavy")]
    doubt = f"{doubts[0]} (at {len(doubts)} of {len(values)} points)" if doubts else None
    return replace(curve, estimate=values, low=low, high=high, doubt=doubt)


def with_limits(
    curves: Sequence[Curve], calm: Queue, simulation: dict[str, Any] | None, *, solve: bool
) -> list[Curve]:
    """Add the steady state of `calm`, simulated with these arguments where it is not solved."""
    limits = {curve: _limits(curve) for curve in curves}
    names = list(dict.fromkeys(name for each in limits.values() for name in each))
    found = cells.solved(calm, names) if solve else {}
    if simulation and (left := [n for n in names if n not in found or found[n].obstacle]):
        budget = _STEADY_BUDGET["compiled" if simulation["engine"] == "compiled" else "simpy"]
        found = cells.filled(found, cells.simulated(calm, left, budget=budget, **simulation))

    def filled(curve: Curve) -> Curve:
        own = [found[name] for name in limits[curve]]
        if not own:
            quantity = curve.request.metric.quantity
            return replace(curve, lack=f"{quantity} has no steady state, since it only grows")
        if missing := next((cell for cell in own if not cell.answered), None):
            return replace(curve, lack=_why_none(missing, calm))
        errors = [max(c.high - c.value, c.value - c.low) for c in own if c.simulated]
        steady = np.array([cell.value for cell in own])
        return replace(curve, steady=steady, steady_error=max(errors, default=0.0))

    return list(map(filled, curves))


def _limits(curve: Curve) -> list[str]:
    quantity = curve.request.metric.quantity
    if quantity in ("departures", "time"):
        return []
    if (quantity, curve.clock) == ("customers", "departure"):
        quantity = "customers_at_departure"
    return [str(Metric(quantity, each.statistic, each.argument)) for each in curve.metrics]


def _why_none(cell: cells.Cell, queue: Queue) -> str:
    if cell.status == "unstable":
        return cells.first_sentence(str(UnstableError(queue.load)))
    return cells.first_sentence(cell.note)
