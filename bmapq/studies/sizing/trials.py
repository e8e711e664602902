"""Whether one setting meets the goals: exactly or, where that cannot be, by simulation.

A simulated trial is a sequential test. The run grows until every goal's interval lies on one side
of its bound, or one goal is seen to fail, or the budget is spent. Clear cases thus cost one short
run, and the effort goes to the close ones. A look decides at `DECISIVE` confidence, so it errs to
a given side with probability 0.0005. A run at least doubles between looks, which makes fewer than
20 of them, and by Bonferroni's inequality such a decision is at least 99% sure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bmapq.model import InputError, Queue
from bmapq.progress import Task
from bmapq.studies.points import cells
from bmapq.studies.points.cells import Cell, Cells
from bmapq.studies.points.template import Template
from bmapq.studies.points.values import Settings
from bmapq.studies.sizing.goals import Goal
from bmapq.studies.sizing.traffic import with_more_traffic

if TYPE_CHECKING:
    from bmapq.simulation import Estimate, Run
    from bmapq.validation import Check

DECISIVE = 0.999
VERY_SURE, SURE = 0.99, 0.95


@dataclass(frozen=True)
class Question:
    """The goals, the metric to minimize if any, and the queue with the `given` keys set.

    A solve that is expected to take more than `most_seconds` is left to simulation.
    """

    template: Template
    given: Settings
    goals: tuple[Goal, ...]
    objective: str | None = None
    most_seconds: float = math.inf

    def queue(self, settings: Settings, traffic: float = 1.0) -> Queue:
        return with_more_traffic(self.template.queue({**self.given, **settings}), traffic)

    def is_valid(self, settings: Settings) -> bool:
        try:
            self.queue(settings)
        except InputError:
            return False
        return True

    def metrics(self, goals: Sequence[Goal]) -> list[str]:
        names = [*(goal.metric for goal in goals), self.objective]
        return list(dict.fromkeys(filter(None, names)))


@dataclass(frozen=True)
class Simulation:
    """How to simulate: for a fixed number of `customers`, or else within a `budget` of them.

    With `always`, even where there is an exact answer. All settings share the `seed`.
    """

    seed: int
    customers: int | None = None
    budget: int = 30_000_000
    always: bool = False
    jobs: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class Reading:
    """A goal's metric at one setting.

    `confidence` is how sure it is which side of the bound the metric lies on; 0 if that is not
    known. `check` is the verdict of a confirming simulation.
    """

    goal: Goal
    cell: Cell
    confidence: float
    check: Check | None = None

    @classmethod
    def of(cls, goal: Goal, cell: Cell) -> Reading:
        holds = goal.holds
        if cell.bounded:
            return cls(goal, cell, float(holds(0.0) == holds(cell.high)))
        if not cell.simulated:
            return cls(goal, cell, float(cell.answered and not math.isnan(cell.value)))
        if holds(cell.strict_low) == holds(cell.strict_high):
            return cls(goal, cell, VERY_SURE)
        return cls(goal, cell, SURE if holds(cell.low) == holds(cell.high) else 0.0)

    @property
    def value(self) -> float:
        """The value or, of a tail that is too small to give, its bound."""
        return self.cell.high if self.cell.bounded else self.cell.value

    @property
    def met(self) -> bool | None:
        return self.goal.holds(self.value) if self.confidence else None

    @property
    def shortfall(self) -> float:
        known = self.confidence or self.cell.simulated and not math.isnan(self.value)
        return self.goal.shortfall(self.value) if known else math.inf


@dataclass(frozen=True)
class Outcome:
    """The readings of one setting, and how far the worst of them falls short."""

    settings: Settings
    cells: Cells
    readings: tuple[Reading, ...]
    shortfall: float

    @property
    def status(self) -> str:
        """One of met, failed, close (too close to call), unstable, invalid and refused."""
        for status in ("invalid", "unstable"):
            if any(cell.status == status for cell in self.cells.values()):
                return status
        verdicts = {reading.met for reading in self.readings}
        if False in verdicts or verdicts == {True}:
            return "failed" if False in verdicts else "met"
        open_cells = (reading.cell for reading in self.readings if reading.met is None)
        return "close" if all(cell.simulated for cell in open_cells) else "refused"

    @property
    def met(self) -> bool:
        return self.status == "met"

    @property
    def looks_met(self) -> bool:
        """Whether the values meet the goals, though their intervals may not."""
        known = self.status in ("met", "close")
        return known and all(reading.goal.holds(reading.value) for reading in self.readings)

    @property
    def confidence(self) -> float:
        """That the goals are all met, or else that one of them is not."""
        if self.met:
            return min(reading.confidence for reading in self.readings)
        return max((r.confidence for r in self.readings if r.met is False), default=0.0)

    @property
    def simulated(self) -> bool:
        return any(cell.simulated for cell in self.cells.values())

    @property
    def obstacle(self) -> str:
        return next((cell.obstacle for cell in self.cells.values() if cell.obstacle), "")

    def notes(self, status: str) -> list[str]:
        """Those of the cells with this status, other than tails that are known to be small."""
        decided = {reading.goal.metric for reading in self.readings if reading.confidence}
        return [
            cell.note
            for name, cell in self.cells.items()
            if cell.status == status and not (cell.bounded and name in decided)
        ]


@dataclass
class Trials:
    """The outcomes of a search, each computed once. The solver is asked for stand-in goals."""

    question: Question
    simulation: Simulation | None
    bar: Task
    outcomes: dict[tuple[object, ...], Outcome] = field(default_factory=dict)

    def __call__(self, settings: Settings, traffic: float = 1.0) -> Outcome:
        key = (*settings.values(), traffic)
        if key not in self.outcomes:
            stand_ins = [goal.stand_in for goal in self.question.goals]
            self.outcomes[key] = judge(self.question, settings, self.simulation, stand_ins, traffic)
            if self.outcomes[key].status not in ("invalid", "unstable"):  # those take no time
                self.bar.update()
                self.bar.total = max(self.bar.total or 0, self.bar.done + 2)
        return self.outcomes[key]

    def in_full(self, settings: Settings) -> Outcome:
        """The outcome with the goals' own metrics, unless the solver refuses those."""
        key, outcome, goals = (*settings.values(), "in full"), self(settings), self.question.goals
        if tuple(reading.goal for reading in outcome.readings) == goals:
            return outcome
        if key not in self.outcomes:
            full = judge(replace(self.question, most_seconds=math.inf), settings, None, goals)
            self.outcomes[key] = outcome if full.status == "refused" else full
        return self.outcomes[key]

    @property
    def tried(self) -> list[Outcome]:
        return [outcome for key, outcome in self.outcomes.items() if key[-1] == 1.0]


def judge(
    question: Question,
    settings: Settings,
    simulation: Simulation | None,
    stand_ins: Sequence[Goal],
    traffic: float = 1.0,
) -> Outcome:
    goals = question.goals
    try:
        queue = question.queue(settings, traffic)
    except InputError as error:
        invalid = Cell(status="invalid", note=str(error))
        return _outcome(settings, dict.fromkeys(question.metrics(goals), invalid), goals, goals)
    found: Cells = {}
    if not (simulation and simulation.always):
        found = cells.solved(queue, question.metrics(stand_ins), question.most_seconds)
        if not (simulation and any(cell.obstacle for cell in found.values())):
            # A bound that falls on a jump of the distribution may be refused, and the quantile not.
            undecided = (Reading.of(other, found[other.metric]).met is None for other in stand_ins)
            asked = [
                goal if again else other
                for goal, other, again in zip(goals, stand_ins, undecided, strict=True)
            ]
            names = question.metrics(asked)
            missing = [name for name in names if name not in found]
            found |= cells.solved(queue, missing, question.most_seconds)
            return _outcome(settings, {name: found[name] for name in names}, asked, asked)
    assert simulation is not None
    why = next((cell.obstacle for cell in found.values() if cell.obstacle), "")
    found = {name: cell for name, cell in found.items() if cell.answered}
    left = [name for name in question.metrics([*goals, *stand_ins]) if name not in found]
    exact = [Reading.of(goal, found[goal.metric]) for goal in goals if goal.metric in found]
    lost = any(reading.met is False for reading in exact)
    estimates = _simulated(queue, left, () if lost else goals, simulation)
    found |= {name: replace(cell, obstacle=why) for name, cell in estimates.items()}
    outcome = _outcome(settings, found, goals, stand_ins)
    return replace(outcome, cells={name: found[name] for name in question.metrics(goals)})


def _outcome(
    settings: Settings, found: Cells, goals: Sequence[Goal], guides: Sequence[Goal]
) -> Outcome:
    readings = tuple(Reading.of(goal, found[goal.metric]) for goal in goals)
    shortfall = max(Reading.of(goal, found[goal.metric]).shortfall for goal in guides)
    return Outcome(dict(settings), found, readings, shortfall)


def _simulated(queue: Queue, names: list[str], goals: Sequence[Goal], how: Simulation) -> Cells:
    def growth(run: Run) -> float:
        estimates = [(goal, run[goal.metric]) for goal in goals if goal.metric in run]
        factors = [(goal.holds(each.estimate), _growth(goal, each)) for goal, each in estimates]
        failing = [factor for holds, factor in factors if not holds]
        return min(failing) if failing else max((factor for _, factor in factors), default=1.0)

    length = (
        {"customers": how.customers} if how.customers else {"budget": how.budget, "until": growth}
    )
    return cells.simulated(
        queue, names, DECISIVE, seed=how.seed, jobs=how.jobs, scheduler=how.scheduler, **length
    )


def _growth(goal: Goal, estimate: Estimate) -> float:
    """About how many times as long a run would decide the goal; 1 if this one does."""
    low, high = estimate.interval(DECISIVE)
    if goal.holds(low) == goal.holds(high):
        # A run that is too short to trust may still fail by too much to be worth lengthening.
        least, most = sorted([goal.shortfall(low), goal.shortfall(high)])
        hopeless = least > min(1, max(0.1, 2 * (most - least)))
        return 1.0 if estimate.trouble != "short" or hopeless else 4.0
    gap = abs(estimate.estimate - goal.bound)
    return max(2.0, min((high - low) / 2 / gap, 1e3) ** 2 if gap > 0 else math.inf)
