"""Checking a sizing's answer by simulation."""

import math
from dataclasses import replace
from typing import Any

from bmapq.model import Queue
from bmapq.studies.sizing.result import Reading
from bmapq.validation import validate

BUDGET = 100_000_000
_MARGIN = 2.0  # half-widths between the exact value and the bound that a longer run aims for
_RARE_SPREAD = 30.0  # (3.1 standard errors) squared, for events that come three at a time


def confirmed(
    queue: Queue, readings: list[Reading], customers: int | None, **options: Any
) -> list[Reading]:
    """The readings of one queue, each with its verdict.

    A validation stops once it agrees with the solver, or cannot hope to. If an interval then
    includes a goal's bound, and a run within the budget would exclude it, that run is made.
    """
    metrics = [reading.goal.metric for reading in readings]
    length: Any = {"budget": BUDGET} if customers is None else {"customers": customers}
    report = validate(queue, metrics, **length, **options)
    readings = [replace(reading, check=report[reading.goal.metric]) for reading in readings]
    if customers is None and report.verdict != "disagree":
        needed = max(_customers_to_decide(reading, report.customers) for reading in readings)
        if report.customers < needed <= BUDGET:
            return confirmed(queue, readings, math.ceil(needed), **options)
    return readings


def _customers_to_decide(reading: Reading, customers: int) -> float:
    """About how long a run would decide the goal, from a run of `customers`."""
    check, gap = reading.check, abs(reading.exact - reading.goal.bound)
    assert check is not None
    if reading.decided:
        return customers
    if not (check.trusted and gap > 1e-100):
        return math.inf
    if check.low <= 0 < reading.exact:  # too few events to measure their spread: nearly Poisson
        return _RARE_SPREAD * reading.exact * (_MARGIN / gap) ** 2
    return customers * (_MARGIN * (check.high - check.low) / 2 / gap) ** 2
