"""The least or greatest value of one key that meets a goal."""

import itertools
import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tqdm import tqdm

from bmapq.files import Scenario
from bmapq.files.text import quoted
from bmapq.jobs import worker_count
from bmapq.model import InputError, NoAnswerError, Queue, checks
from bmapq.studies.points.cells import Cell, Cells, evaluate, metric_names
from bmapq.studies.points.template import (
    Setting,
    Template,
    is_whole,
    path_of,
    require_distinct,
    scenario_of,
    values_of,
)
from bmapq.studies.sizing.goals import Goal, parse_goals
from bmapq.studies.sizing.result import Reading, Sizing
from bmapq.studies.sizing.search import Trial, first_meeting, scan_values

_FIRST_RANGE, _WIDEST_RANGE = 1000, 100_000  # for whole numbers, whose cost grows with them
_ANSWERED = ("ok", "doubtful")


def size(
    queue: Queue | Scenario | str,
    vary: str,
    until: str | Sequence[str],
    *,
    between: tuple[float, float] | None = None,
    find: str | None = None,
    given: Mapping[str, Setting] | None = None,
    confirm: bool = True,
    seed: int | None = None,
    customers: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sizing:
    """Search the key `vary` for a value that meets every goal in `until`, as "wait.mean<0.5".

    `find` is "least" or "greatest". By default it is the least, unless the range `between`
    starts by meeting the goals and does not end so. `given` sets other keys first.
    No metric is assumed to be monotone. If no value is found, the result's `value` is None.

    With `confirm`, the answer (and for a whole number, its neighbour that fails) is validated
    by simulation.
    """
    if find is not None:
        checks.one_of("find", find, ("least", "greatest"))
    worker_count(jobs)
    search = _Search(scenario_of(queue).queue, vary, parse_goals(until), given or {}, progress)
    low, high = search.usual_range() if between is None else _checked_range(vary, between)
    search.require_some_valid(scan_values(low, high, search.whole))
    search.template.announce_additions([vary, *search.given])
    while True:
        values = scan_values(low, high, search.whole)
        end, answer = search.answer(values, find)
        growing = between is None and search.whole and high < _WIDEST_RANGE
        if not (growing and search.may_change_beyond(values, answer, find)):
            break
        high *= 10
    find = end
    if answer is None:
        search.require_some_answer()

    before = [v for v in search.cells if answer is None or _comes_before(v, answer, find)]
    settled = [value for value in before if "refused" not in search.statuses(value)]
    shown = search.closest() if answer is None else [answer]
    if answer is not None and search.whole:
        neighbour = answer - 1 if find == "least" else answer + 1
        shown += [neighbour] if neighbour in before and search.is_answered(neighbour) else []
    readings = {value: search.readings(value) for value in shown}
    search.counter.close()
    if confirm and answer is not None:
        from bmapq.studies.sizing.confirmation import confirmed

        seed = secrets.randbits(32) if seed is None else seed
        options = {"seed": seed, "jobs": jobs, "scheduler": scheduler, "progress": progress}
        for value in shown:
            readings[value] = confirmed(search.queue(value), readings[value], customers, **options)
    return Sizing(
        key=vary,
        goals=tuple(map(str, search.goals)),
        find=find,
        between=(low, high),
        value=answer,
        exhaustive=search.whole and len(settled) == _count_before(answer, low, high, find),
        notes=tuple(search.notes(answer, before)),
        seed=seed if confirm and answer is not None else None,
        tried=len(search.cells),
        _readings=tuple(itertools.chain(*readings.values())),
    )


def _comes_before(value: float, answer: float, find: str) -> bool:
    return value < answer if find == "least" else value > answer


def _count_before(answer: float | None, low: float, high: float, find: str) -> float:
    if answer is None:
        return high - low + 1
    return answer - low if find == "least" else high - answer


def _checked_range(key: str, between: Any) -> tuple[Any, Any]:
    ends = values_of(key, between) if isinstance(between, list | tuple) else ()
    kind = int if is_whole(key) else float
    if len(ends) != 2 or not all(isinstance(end, kind) for end in ends):
        wanted = "whole numbers" if is_whole(key) else "numbers"
        raise InputError(f"the range must be two different {wanted}, not {quoted(between)}", key)
    low, high = sorted(ends, key=lambda end: checks.non_negative(key, end))
    return low, high


class _Search:
    """The goals' metrics as a function of one key, remembered for every value tried."""

    def __init__(
        self,
        queue: Queue,
        key: str,
        goals: tuple[Goal, ...],
        given: Mapping[str, Setting],
        progress: bool,
    ) -> None:
        require_distinct([key, *given])
        self.original, self.key, self.goals, self.whole = queue, key, goals, is_whole(key)
        self.template = Template(queue)
        self.metrics = metric_names(goal.metric for goal in goals)
        self.cells: dict[float, Cells] = {}
        self.counter = tqdm(
            desc="Searching", unit=" values", delay=1, leave=False, disable=not progress
        )
        self.given = {}
        for other, setting in given.items():
            self.given[other], *more = values_of(other, setting)
            if more:
                raise InputError("must have one value here; a sweep takes several", other)

    def usual_range(self) -> tuple[float, float]:
        name = path_of(self.key)[-1]
        if self.whole:
            return int(name != "customers"), _FIRST_RANGE
        if name in ("probability", "repeat"):
            return 0.0, 1.0
        now = self.template.value(self.key)
        if not (isinstance(now, float) and now > 0):
            rate, service = self.original.arrivals.mean_rate, self.original.service.mean
            now = rate or 1 / service if "rate" in name else service
        decade = round(math.log10(now))
        return float(f"1e{decade - 4}"), float(f"1e{decade + 5}")

    def queue(self, value: float) -> Queue:
        return self.template.queue({**self.given, self.key: value})

    def is_valid(self, value: float) -> bool:
        try:
            self.queue(value)
        except InputError:
            return False
        return True

    def require_some_valid(self, values: Sequence[float]) -> None:
        if not any(map(self.is_valid, values)):
            self.queue(values[0])

    def trial(self, value: float) -> Trial:
        if value not in self.cells:
            settings = {**self.given, self.key: value}
            self.cells[value] = evaluate(self.template, self.metrics, settings)
            for name, cell in self.cells[value].items():
                # A tail that is too small to give may still be known to be below every bound.
                bounds = (goal.bound for goal in self.goals if goal.metric == name)
                if cell.status == "refused" and cell.high < min(bounds):
                    self.cells[value][name] = Cell(0.0, status="doubtful", note=cell.note)
            self.counter.update()
        if not self.is_answered(value):
            return Trial(False, math.inf)
        found = [(goal, self.cells[value][goal.metric].value) for goal in self.goals]
        return Trial(
            all(goal.holds(number) for goal, number in found),
            max(goal.shortfall(number) for goal, number in found),
        )

    def answer(self, values: list[float], find: str | None) -> tuple[str, float | None]:
        """Whether the least or the greatest value is sought, and that value."""
        if find != "greatest":
            least = first_meeting(self.trial, values, self.whole)
            if find or least is None or self.fails_below(least):
                return "least", least
            if not self.fails(next(filter(self.is_valid, reversed(values)))):
                return "least", least
        return "greatest", first_meeting(self.trial, values[::-1], self.whole)

    def may_change_beyond(
        self, values: list[float], answer: float | None, find: str | None
    ) -> bool:
        """Whether the outcome rests on the top of the range, where the goals are still turning."""
        if answer is not None and answer != values[-1] and (find or self.fails_below(answer)):
            return False
        before, last = self.trial(values[-2]), self.trial(values[-1])
        approach = (before.shortfall - last.shortfall) * (-1 if last.met else 1)
        return last.met == (answer is not None) and approach > 1e-6 * abs(last.shortfall)

    def statuses(self, value: float) -> set[str]:
        return {cell.status for cell in self.cells[value].values()}

    def is_answered(self, value: float) -> bool:
        return self.statuses(value) <= set(_ANSWERED)

    def fails(self, value: float) -> bool:
        return not self.trial(value).met and self.statuses(value) != {"invalid"}

    def fails_below(self, answer: float) -> bool:
        return any(self.fails(value) for value in self.cells if value < answer)

    def require_some_answer(self) -> None:
        """A search that the solver refused throughout has not shown that no value will do."""
        refusals = self._notes_of("refused", self.cells)
        if refusals and not any(map(self.is_answered, self.cells)):
            raise NoAnswerError(refusals[0])

    def closest(self) -> list[float]:
        answered = sorted(filter(self.is_answered, self.cells))
        return sorted(answered, key=lambda value: float(f"{self.trial(value).shortfall:.8g}"))[:1]

    def readings(self, value: float) -> list[Reading]:
        return [Reading(value, goal, self.cells[value][goal.metric].value) for goal in self.goals]

    def notes(self, answer: float | None, before: list[float]) -> Iterable[str]:
        """All that should make the reader slower to trust the answer."""
        tried = sorted(self.cells)
        if refused := sorted(value for value in before if "refused" in self.statuses(value)):
            yield (
                f"The solver refused {len(refused)} of the values, from {refused[0]:g} to "
                f"{refused[-1]:g}, which might meet the goal: "
                + self._notes_of("refused", refused)[0]
            )
        if answer is None and not any(map(self.is_answered, tried)):
            yield "The queue is unstable at every value tried."
        if answer is not None:
            yield from self._notes_of("doubtful", [answer])[:1]
            if not any(map(self.fails, before)):
                yield "The goal is already met at this end of the range."
            later = sorted(set(tried) - set(before), key=lambda value: abs(value - answer))
            if lost := [v for v in later if self.fails(v) and "refused" not in self.statuses(v)]:
                yield f"The goal is not met everywhere beyond it: it fails at {lost[0]:g}."
        for name in self.metrics:
            numbers = [self.cells[value][name].value for value in tried if self.is_answered(value)]
            if _rises_and_falls(numbers):
                yield f"{name} both rises and falls with {self.key}; a sweep shows how."

    def _notes_of(self, status: str, values: Iterable[float]) -> list[str]:
        cells = (cell for value in values for cell in self.cells[value].values())
        return [cell.note for cell in cells if cell.status == status]


def _rises_and_falls(numbers: Sequence[float]) -> bool:
    """Whether there is a step up and a step down, each beyond the solver's least accuracy."""
    pairs = itertools.pairwise(numbers)
    return len({b > a for a, b in pairs if not math.isclose(a, b, rel_tol=1e-5, abs_tol=1e-12)}) > 1
