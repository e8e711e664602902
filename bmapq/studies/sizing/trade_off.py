"""What a better or a worse result would cost: the settings to show beside the answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from bmapq.studies.sizing.choice import Choice
from bmapq.studies.sizing.trials import Outcome, Question, Simulation, Trials, judge

GLANCE = 400_000
"""Customers in a run that only has to rank a setting, or place it in a picture."""
MOST_SHOWN = 9
_VAGUE, _LONGER = 1.0, 4  # an interval this wide, relatively, earns a run this many times as long
_DEAREST = 2.0  # times the answer's cost
_WORTH_SHOWING = 0.02  # the least relative gain in the goal's metric


def frontier(trials: Trials, answer: Outcome | None, close: list[Outcome]) -> list[Outcome]:
    """Of the settings tried, some that no cheaper one betters in the first goal, cheapest first.

    They all meet the other goals.
    """
    objective = trials.question.objective or ""

    def cost(outcome: Outcome) -> float:
        return outcome.cells[objective].value

    def fits(outcome: Outcome) -> bool:
        first, *others = outcome.readings
        known = outcome.cells[objective].answered and np.isfinite(first.shortfall + cost(outcome))
        return known and all(other.met is not False for other in others)

    def undominated(outcomes: list[Outcome], gain: float) -> list[Outcome]:
        kept: list[Outcome] = []
        for outcome in sorted(outcomes, key=cost):
            miss, last = outcome.readings[0].shortfall, kept[-1].readings[0] if kept else None
            if outcome is answer or not last or last.shortfall - miss > gain * abs(1 + miss):
                kept.append(outcome)
        return kept

    rows = [o for o in trials.tried if fits(o) and not (answer and o.settings == answer.settings)]
    if answer:  # a short run may have flattered a setting that is cheaper than the answer
        rows = [
            outcome
            for outcome in rows
            if cost(answer) < cost(outcome) <= _DEAREST * cost(answer) or outcome.status == "failed"
        ]
    rows = _thinned(undominated(rows, _WORTH_SHOWING), 2 * MOST_SHOWN)
    rows = [full for row in rows if fits(full := trials.in_full(row.settings))]
    rows = _thinned(undominated(rows, _WORTH_SHOWING), MOST_SHOWN)
    rows = [row for each in rows if fits(row := _sharpened(trials, each))]
    rows = undominated([*rows, *filter(fits, close), *filter(None, [answer])], _WORTH_SHOWING)
    place = next((i for i, row in enumerate(rows) if row is answer), None)
    if place is None:
        return _thinned(rows, MOST_SHOWN)
    cheaper, dearer = rows[:place], rows[place + 1 :]
    return [*_thinned(cheaper, MOST_SHOWN // 2), rows[place], *_thinned(dearer, MOST_SHOWN // 2)]


def _sharpened(trials: Trials, outcome: Outcome) -> Outcome:
    """The outcome from a longer run, if a short one left too little of it known to be shown."""
    how, question = trials.simulation, trials.question
    widths = (cell.high - cell.low - _VAGUE * cell.value for cell in outcome.cells.values())
    if not (how and how.customers and outcome.simulated and any(width > 0 for width in widths)):
        return outcome
    longer = replace(how, customers=_LONGER * how.customers)
    again = judge(question, outcome.settings, longer, question.goals)
    return outcome if again.met and not outcome.met else again


def neighbourhood(question: Question, choice: Choice, how: Simulation | None) -> list[Outcome]:
    """The goals' metrics, and the cost if there are prices, at values around a key's answer."""
    centre, span = choice.answer or choice.runner_up, choice.ranges[0]
    if centre is None:
        return []
    if question.queue(centre.settings).cost is not None:
        question = replace(question, objective="cost")
    value = float(centre.settings[span.key])
    values: list[Any]
    if span.listed:
        values = sorted(span.listed, key=lambda each: abs(float(each) - value))[:MOST_SHOWN]
    elif span.whole:
        values = [int(value) + max(1, int(value) // 25) * step for step in range(-3, 5)]
    else:
        step = min(value or np.inf, span.high - span.low) / 8
        values = [value, *(float(f"{value + step * k:.3g}") for k in (-6, -4, -2, 2, 4, 8))]
    values += [each.settings[span.key] for each in filter(None, [choice.runner_up])]
    how = how and replace(how, budget=min(how.budget, 5 * GLANCE))
    known = {
        o.settings[span.key]: o for o in choice.tried if o.simulated and not question.objective
    }
    outcomes = [
        known.get(each) or judge(question, {span.key: each}, how, question.goals)
        for each in sorted({each for each in values if span.low <= each <= span.high}, key=float)
    ]
    return [outcome for outcome in outcomes if outcome.status in ("met", "failed", "close")]


def _thinned(rows: list[Outcome], count: int) -> list[Outcome]:
    picks = np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)
    return [rows[index] for index in picks]
