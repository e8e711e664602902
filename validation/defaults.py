"""What is judged when nothing is asked for."""

from __future__ import annotations

import numpy as np

from bmapq.files import Scenario
from bmapq.model import Metric, NoAnswerError, Queue, default_metrics
from bmapq.validation.verdicts.names import is_transient, with_others

USUAL_DISTRIBUTIONS = ("customers", "wait")
MOST_WINDOWS = 6


def usual_metrics(scenario: Scenario) -> list[str]:
    """The scenario's own list, or else the steady state's defaults and the transient curves."""
    if scenario.metrics:
        return list(scenario.metrics)
    grid, queue = scenario.grid, scenario.queue
    points = [
        *(Metric("customers", "mean", None, "t", time) for time in grid.times),
        *(Metric("customers", "mean", None, "departure", n) for n in grid.departures),
        *(Metric("wait", "mean", None, "arrival", n) for n in grid.arrivals),
    ]
    curves = [*map(str, points), *window_metrics(queue)]
    try:
        queue.require_steady_state()
        stationary = [*default_metrics(queue), "wait.quantile:0.99"]
    except NoAnswerError:
        if not curves and not any(map(is_transient, scenario.expected)):
            raise
        stationary = []
    return with_others(stationary, curves)


def window_metrics(queue: Queue) -> list[str]:
    """The mean level and sojourn over each stretch of a schedule; many stretches are merged."""
    if queue.schedule is None:
        return []
    table = queue.timetable
    times, factors = np.asarray(table.times), np.asarray(table.factors)
    end = table.period or (2 * times[-1] - times[-2] if len(times) > 1 else 0.0)
    edges = np.append(times, end)
    chosen = np.unique(np.linspace(0, len(times), MOST_WINDOWS + 1).round().astype(int))
    levels, sojourns = [], []
    for first, last in zip(chosen, chosen[1:], strict=False):
        window = f"@t={edges[first]:.9g}..{edges[last]:.9g}"
        if edges[first] < edges[last]:
            levels.append(f"customers.mean{window}")
            sojourns += [f"sojourn.mean{window}"] * bool(factors[first:last].any())
    return [*levels, *sojourns]
