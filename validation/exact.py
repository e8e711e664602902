"""What a plan asks of the solver: values, cdfs to test, and curves to draw."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bmapq.analytic import Solution
from bmapq.model import Metric, NoAnswerError, Queue
from bmapq.model.metrics import COUNTS
from bmapq.validation.verdicts import goodness
from bmapq.validation.verdicts.names import by_curve
from bmapq.validation.verdicts.rule import Target

TAIL_SCALES = ("wait.quantile:0.99", "wait.quantile:0.9999")
"""The first of these that is positive sets the range over which the wait's tail is drawn."""
MOST_STEPS = 200
LONGEST_SOLVE = 300.0
"""Seconds past which a pool's exact value is not waited for; the engines and a twin stand in."""
PERIODS_TO_SETTLE = 20


def seconds(queue: Queue, metrics: Sequence[Metric]) -> float:
    """A rough guess at the solver's time for a pool's metrics, as far as it follows the clock."""
    from bmapq.analytic.markov import effort

    period = queue.timetable.period
    if period and any(metric.clock is None for metric in metrics):
        settling = Metric("customers", "mean", None, "t", PERIODS_TO_SETTLE * period)
        over_one = (
            m if m.clock else replace(m, clock="window", when=0, until=period) for m in metrics
        )
        metrics = [*over_one, settling]
    try:
        return effort(queue, metrics)
    except NoAnswerError:  # the pool's solver is not the one that answers
        return 0.0


def refusal(solution: Solution, metric: Metric) -> str | None:
    """Why a metric is not worth asking the solver for, found with no work."""
    if (reason := solution.refusal(metric)) or not solution.queue.pool_features:
        return reason
    minutes = seconds(solution.queue, [metric]) / 60
    too_slow = 60 * minutes > LONGEST_SOLVE
    return f"the exact value would take roughly {minutes:,.0f} minutes" if too_slow else None


def exact_values(solution: Solution, names: Sequence[str]) -> dict[str, Target]:
    """The solver's answers. A refusal takes only its own metric, or curve, with it."""
    try:
        values = solution.evaluate(names) if names else {}
    except NoAnswerError as error:
        parts = list(by_curve(names).values())
        if len(parts) == 1 and Metric.parse(names[0]).clock == "window":
            parts = [[name] for name in names]  # one with no arrivals has no wait, but others do
        if len(parts) == 1:
            return dict.fromkeys(names, Target(refusal=str(error)))
        found: dict[str, Target] = {}
        for part in parts:
            found |= exact_values(solution, part)
        return {name: found[name] for name in names}
    return {name: Target(values[name].value, values[name].error or 0.0) for name in names}


def cdf_to_test(solution: Solution, quantity: str) -> dict[str, float]:
    """The exact cdf at well-spread points; none if nearly all the mass is at one value."""
    if reason := refusal(solution, Metric(quantity, "cdf", 1.0)):
        raise NoAnswerError(reason)
    typical = solution[f"{quantity}.mean"]
    if math.isinf(typical):
        typical = solution[f"{quantity}.quantile:0.75"]
    if not typical:
        return {}
    variance = 0.0
    if solution.queue.pool_features:
        variance = exact_values(solution, [f"{quantity}.var"])[f"{quantity}.var"].value
    # Any cuts make a valid test, so one that the solver refuses, next to a kink, is left out.
    found = exact_values(solution, goodness.candidate_cuts(quantity, typical, math.sqrt(variance)))
    cdf = {name: target.value for name, target in found.items() if not target.refusal}
    refusals = [target.refusal for target in found.values() if target.refusal]
    if len(refusals) > len(cdf):
        raise NoAnswerError(refusals[0])
    return goodness.choose_cuts(cdf)


def cdf_steps(solution: Solution, quantity: str, cuts: Mapping[str, float]) -> dict[float, float]:
    """A count's cdf at every whole number around its cuts, or at `MOST_STEPS` of them."""
    if quantity not in COUNTS:
        return {}
    points = [Metric.parse(name).argument or 0 for name in cuts]
    margin = 1 + (points[-1] - points[0]) // 4
    span = np.linspace(max(0, points[0] - margin), points[-1] + margin, MOST_STEPS)
    counts = np.unique([*np.floor(span), *points]).tolist()
    found = exact_values(solution, [str(Metric(quantity, "cdf", count)) for count in counts])
    return {count: target.value for count, target in zip(counts, found.values(), strict=True)}


def tail_names(scale: float) -> list[str]:
    """The wait's tail up to twice the quantile `scale`: for an exponential, down to its square."""
    points = scale * (np.arange(10) + 0.5137) / 5
    return [str(Metric("wait", "tail", float(f"{point:.9g}"))) for point in points]


def wait_tail(solution: Solution) -> dict[str, float]:
    """The exact tail of the wait, by metric name; NaN where the solver refuses it."""
    for name in TAIL_SCALES:
        if refusal(solution, Metric.parse(name)):
            break
        scale = exact_values(solution, [name])[name].value
        if 0 < scale < math.inf:
            found = exact_values(solution, tail_names(scale))
            return {name: target.value for name, target in found.items()}
    return {}
