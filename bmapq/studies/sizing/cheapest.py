"""The setting of several keys that meets the goals with the least value of a metric.

Where the solver cannot answer, every setting gets a short run from one seed, so that neighbours
are compared on the same traffic. The best of many noisy estimates is too good, so the leaders are
then tested again, cheapest first, by long runs from another seed.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bmapq.model import Queue
from bmapq.model.units import time_unit
from bmapq.studies.points.keys import dimension_of, path_of
from bmapq.studies.points.template import Template
from bmapq.studies.points.values import Setting
from bmapq.studies.sizing.choice import (
    HELD_TO_BE_TRIED,
    Choice,
    closest,
    require_some_answer,
    why_refused,
)
from bmapq.studies.sizing.descent import Index, Merit, best_of_all, descend
from bmapq.studies.sizing.ranges import COUNT, Range, servers_busy, usual_range
from bmapq.studies.sizing.trade_off import GLANCE, frontier
from bmapq.studies.sizing.trials import Outcome, Trials

ALL_OF_A_GRID_UP_TO = {"exact": 200, "simulated": 30}
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_MOST_CLOSE_CALLS = 5
# Of settings whose costs differ by less than about this share, the smaller is preferred.
_TIE = {"exact": 1e-7, "simulated": 5e-3}


def search_cheapest(trials: Trials, queue: Queue, asked: Sequence[Range], units: bool) -> Choice:
    ranges, thorough = _filled(asked, queue), trials.simulation
    grid = _Grid(trials, ranges, [_candidates(each, units) for each in ranges])
    start = tuple(map(_nearest, grid.axes, (_first_guess(each.key, queue) for each in ranges)))
    if not any(map(grid.is_valid, [start, (0,) * len(start), tuple(n - 1 for n in grid.sizes)])):
        middle = tuple(size // 2 for size in grid.sizes)
        trials.question.queue(grid.settings(middle))
    if thorough:
        trials.simulation = replace(thorough, customers=min(GLANCE, thorough.customers or GLANCE))
    trials.bar.total = min(math.prod(grid.sizes), 4 * 4 ** len(ranges))

    grid.outcome(start)
    whole_grid = math.prod(grid.sizes) <= ALL_OF_A_GRID_UP_TO[grid.method]
    best = (
        best_of_all(grid.merit, grid.sizes)
        if whole_grid
        else descend(grid.merit, grid.sizes, start)
    )
    continuous = not all(each.whole or each.listed for each in ranges)
    if continuous and grid.method == "exact" and grid.outcome(best).met:
        grid.refine(best)

    tried = trials.tried
    leaders = sorted(filter(grid.may_meet, tried), key=grid.price)
    if grid.method == "simulated" and thorough:
        again = replace(thorough, seed=thorough.seed + 1, budget=thorough.budget // 3)
        answer, close = _first_proved(leaders, replace(trials, simulation=again, outcomes={}))
    else:
        answer, close = _first_proved(leaders, trials)
    if answer is None:
        require_some_answer(tried)
    miss = None if answer else closest([*close, *tried])
    return Choice(
        "cheapest",
        ranges,
        tried,
        answer,
        miss and (miss if miss.simulated else trials.in_full(miss.settings)),
        close,
        exhaustive=whole_grid
        and not continuous
        and all(o.status in HELD_TO_BE_TRIED for o in tried),
        notes=list(_caveats(answer, tried, ranges, asked)),
        trade_off=frontier(trials, answer, close),
    )


class _Grid:
    """The candidate values of each key, and the merit of each combination of them."""

    def __init__(self, trials: Trials, ranges: list[Range], axes: list[Sequence[Any]]) -> None:
        self.trials, self.ranges, self.axes = trials, ranges, axes
        self.sizes = [len(axis) for axis in axes]
        self.objective = trials.question.objective or ""

    @property
    def method(self) -> str:
        return "simulated" if any(outcome.simulated for outcome in self.trials.tried) else "exact"

    def settings(self, index: Index) -> dict[str, Setting]:
        return {r.key: axis[i] for r, axis, i in zip(self.ranges, self.axes, index, strict=True)}

    def is_valid(self, index: Index) -> bool:
        return self.trials.question.is_valid(self.settings(index))

    def outcome(self, index: Index) -> Outcome:
        return self.trials(self.settings(index))

    def may_meet(self, outcome: Outcome) -> bool:
        return outcome.status in ("met", "close") and outcome.cells[self.objective].answered

    def price(self, outcome: Outcome) -> float:
        cell = outcome.cells[self.objective]
        values = [outcome.settings[each.key] for each in self.ranges if each.whole]
        bulk = sum(math.log1p(float(value)) for value in values)
        tie = _TIE["simulated" if cell.simulated else "exact"]
        return cell.value + abs(cell.value) * tie * bulk if math.isfinite(cell.value) else math.inf

    def merit(self, index: Index) -> Merit:
        """First those that meet the goals, by price; then those that miss them, by how much."""
        outcome = self.outcome(index)
        if outcome.status == "unstable":
            return 2, self.trials.question.queue(outcome.settings).load
        if self.may_meet(outcome) and outcome.looks_met:
            return 0, self.price(outcome), sum(index)
        return (1, outcome.shortfall) if outcome.shortfall < math.inf else (math.inf,)

    def refine(self, best: Index) -> None:
        """Descend again from the best round numbers, with three digits to each continuous key."""
        settings, axes = self.settings(best), list(self.axes)
        for position, each in enumerate(self.ranges):
            if not (each.whole or each.listed):
                near = axes[position][max(best[position] - 3, 0) : best[position] + 4]
                steps = (near[0] + (near[-1] - near[0]) * i / 2000 for i in range(1, 2000))
                finer = (float(f"{value:.3g}") for value in steps)
                axes[position] = sorted({*near, *(x for x in finer if near[0] < x < near[-1])})
        fine = _Grid(self.trials, self.ranges, axes)
        start = tuple(
            axis.index(value) for axis, value in zip(axes, settings.values(), strict=True)
        )
        descend(fine.merit, fine.sizes, start, survey=False)


def _first_proved(leaders: list[Outcome], trials: Trials) -> tuple[Outcome | None, list[Outcome]]:
    """The first of the leaders that passes a full trial, and those that were too close to call."""
    close: list[Outcome] = []
    attempts = 0
    for leader in leaders:
        if attempts >= _MOST_CLOSE_CALLS and not leader.met:
            continue
        outcome = trials.in_full(leader.settings)
        if outcome.met:
            return outcome, close
        attempts += 1
        close += [outcome] * (outcome.status == "close")
    return None, close


def _filled(asked: Sequence[Range], queue: Queue) -> list[Range]:
    """Ranges for all keys. The count comes first in the search, since it bounds other keys."""
    ranges, servers = [], None
    for each in sorted(asked, key=lambda each: (path_of(each.key) != COUNT, not each.whole)):
        if each.is_open:
            each = usual_range(each.key, queue, wide=False, servers=servers)
        servers = each.high if path_of(each.key) == COUNT else servers
        ranges.append(each)
    return ranges


def _candidates(span: Range, units: bool) -> Sequence[Any]:
    """Every whole number; even steps for an instant or a narrow range; else ten to a decade."""
    if span.listed or span.whole:
        return span.listed or range(span.low, span.high + 1)
    low, high = span.low, span.high
    if high < 3 * low or path_of(span.key)[-1] == "at":
        values = {low + (high - low) * step / 60 for step in range(1, 60)}
    else:
        decades = range(math.floor(math.log10(low or high / 1e3)), math.ceil(math.log10(high)))
        values = {float(f"{digits}e{decade}") for decade in decades for digits in _ROUND_NUMBERS}
        if units and dimension_of(span.key) == "time":
            values = set(map(_round_in_its_unit, values))
    return sorted({low, high, *(float(f"{x:.6g}") for x in values if low < x < high)})


def _round_in_its_unit(seconds: float) -> float:
    _, length = time_unit(seconds)
    return round(2 * seconds / length) / 2 * length if length > 1 else seconds


def _first_guess(key: str, queue: Queue) -> Any:
    if path_of(key) == COUNT:
        busy = servers_busy(queue)
        return max(queue.servers.count, math.ceil(busy + 2 * math.sqrt(busy)))
    return Template(queue).value(key)


def _nearest(axis: Sequence[Any], value: Any) -> int:
    if value in axis:
        return axis.index(value)
    if not isinstance(value, int | float) or isinstance(axis[0], str):
        return 0 if isinstance(axis, range) and not axis[0] else len(axis) // 2
    if isinstance(axis, range):
        return 0 if value < axis[0] else len(axis) - 1
    return min(range(len(axis)), key=lambda index: abs(axis[index] - value))


def _caveats(
    answer: Outcome | None, tried: list[Outcome], ranges: list[Range], asked: Sequence[Range]
) -> Iterable[str]:
    if refused := [outcome for outcome in tried if outcome.notes("refused")]:
        yield f"{len(refused)} of the settings got no answer: {why_refused(refused[0])}"
    if answer is None and all(outcome.status in ("unstable", "invalid") for outcome in tried):
        yield "The queue is unstable at every setting tried."
    chosen = {each.key for each in asked if each.is_open and path_of(each.key)[-1] != "minimum"}
    for each in ranges if answer else ():
        ends = [each.high] + [each.low] * (not each.whole and each.low != 0)
        if answer and each.key in chosen and answer.settings[each.key] in ends:
            yield f"{each.key} is at an end of the range searched; a wider one may do better."
