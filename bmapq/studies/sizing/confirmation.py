"""Checking the solver's part of a sizing by simulation."""

import math
from dataclasses import replace
from typing import Any

from bmapq.model import NoAnswerError, Queue
from bmapq.studies.sizing.trials import Outcome, Reading

BUDGET = 100_000_000
_MARGIN = 2.0  # half-widths between the exact value and the bound that a longer run aims for
_RARE_SPREAD = 30.0  # (3.1 standard errors) squared, for events that come three at a time


def confirmed(queue: Queue, outcome: Outcome, customers: int | None, **options: Any) -> Outcome:
    """The outcome with a verdict on each exact value. If none can be had, it stays as it is.

    A validation stops once it agrees with the solver, or cannot hope to. If an interval then
    includes a goal's bound, and a run within the budget would exclude it, that run is made.
    """
    from bmapq.validation import validate

    exact = [name for name, cell in outcome.cells.items() if cell.answered and not cell.simulated]
    metrics = [r.goal.metric for r in outcome.readings if r.goal.metric in exact]
    if not metrics:
        return outcome
    length: Any = {"budget": BUDGET} if customers is None else {"customers": customers}
    try:
        report = validate(queue, metrics, papers=False, **length, **options)
    except NoAnswerError:
        return outcome
    readings = tuple(
        replace(reading, check=report[name]) if (name := reading.goal.metric) in exact else reading
        for reading in outcome.readings
    )
    outcome = replace(outcome, readings=readings)
    if customers is None and report.verdict != "disagree":
        needed = max(_customers_to_decide(r, report.customers) for r in readings if r.check)
        if report.customers < needed <= BUDGET:
            return confirmed(queue, outcome, math.ceil(needed), **options)
    return outcome


def decides(reading: Reading) -> bool:
    """Whether the simulation alone puts the metric on the solver's side of the bound."""
    check, holds = reading.check, reading.goal.holds
    return bool(check and check.trusted and holds(check.low) == holds(check.high) == reading.met)


def _customers_to_decide(reading: Reading, customers: int) -> float:
    """About how long a run would decide the goal, from a run of `customers`."""
    check, gap = reading.check, abs(reading.value - reading.goal.bound)
    assert check is not None
    if decides(reading):
        return customers
    if not (check.trusted and gap > 1e-100):
        return math.inf
    if check.low <= 0 < reading.value:  # too few events to measure their spread: nearly Poisson
        return _RARE_SPREAD * reading.value * (_MARGIN / gap) ** 2
    return customers * (_MARGIN * (check.high - check.low) / 2 / gap) ** 2
