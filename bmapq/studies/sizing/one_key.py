"""The least or greatest value of one key that meets the goals."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from bmapq.model import Queue
from bmapq.studies.points.keys import path_of
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.sizing.choice import (
    HELD_TO_BE_TRIED,
    Choice,
    closest,
    require_some_answer,
    why_refused,
)
from bmapq.studies.sizing.ranges import COUNT, Range, servers_busy, usual_range
from bmapq.studies.sizing.scan import SPARING, THOROUGH, Scan, scan_values
from bmapq.studies.sizing.trials import Outcome, Trials

WIDEST_WHOLE_RANGE = 100_000
_INVERSION_NOISE = 1e-4  # of a tail, relative to a goal's bound
_SECONDS_TO_TRY_ALL = 0.3  # for one solve; if they take longer, whole numbers are bisected
_BUDGET_SHARE = 4  # all trials near the answer are close calls, if the key is continuous


class _OutOfEasyReach(Exception):
    """The search has come to a value that the solver cannot answer, or not quickly."""


def search_one_key(
    trials: Trials, queue: Queue, asked: Range, find: str | None, notation: Notation
) -> Choice:
    """Search closely while exact answers are cheap; otherwise sparingly, and by simulation."""
    simulation, trials.bar.total = trials.simulation, 50
    if not (simulation and simulation.always):
        exact = replace(trials, simulation=None)
        if simulation and asked.whole:
            exact.question = replace(trials.question, most_seconds=_SECONDS_TO_TRY_ALL)
        try:
            return _Search(exact, queue, asked, notation, give_up=bool(simulation)).choose(find)
        except _OutOfEasyReach:
            trials.outcomes = {k: o for k, o in exact.outcomes.items() if not o.obstacle}
    assert simulation is not None
    if not (asked.whole or asked.listed):
        trials.simulation = replace(simulation, budget=simulation.budget // _BUDGET_SHARE)
    trials.bar.total, trials.bar.done = 10 if asked.whole else 16, 0
    return _Search(trials, queue, asked, notation, give_up=False).choose(find)


class _Search:
    def __init__(
        self, trials: Trials, queue: Queue, asked: Range, notation: Notation, *, give_up: bool
    ) -> None:
        self.trials, self.notation, self.give_up = trials, notation, give_up
        self.key, self.whole = asked.key, asked.whole
        exact = trials.simulation is None
        self.range = usual_range(self.key, queue, wide=exact) if asked.is_open else asked
        bounded = path_of(self.key)[-1] in ("minimum", "servers")
        self.may_grow = asked.is_open and self.whole and not bounded
        self.origin = math.floor(servers_busy(queue)) if path_of(self.key) == COUNT else None
        self.care = THOROUGH if exact else SPARING
        if exact and any(goal.stand_in != goal for goal in trials.question.goals):
            self.care = replace(THOROUGH, noise=_INVERSION_NOISE)
        self.outcomes: dict[float, Outcome] = {}

    def trial(self, value: float) -> Outcome:
        outcome = self.trials({self.key: value})
        if self.give_up and outcome.obstacle and not any(o.met for o in self.outcomes.values()):
            raise _OutOfEasyReach
        return self.outcomes.setdefault(value, outcome)

    def trial_in_full(self, value: float) -> Outcome:
        self.outcomes[value] = self.trials.in_full({self.key: value})
        return self.outcomes[value]

    def choose(self, find: str | None) -> Choice:
        scan = self._scan()
        if not any(map(self._is_valid, scan.values)):
            self.trials.question.queue({self.key: scan.values[0]})
        end, answer = self._answer(scan, find)
        while self._may_change_beyond(scan.values, answer, find):
            high = min(self.range.high * (10 if self.origin is None else 4), WIDEST_WHOLE_RANGE)
            self.range = replace(self.range, high=high)
            scan = self._scan()
            end, answer = self._answer(scan, find)
        scan = scan if end == "least" else scan.reversed()
        rough, first = dict(self.outcomes), scan.values[0]
        passed = (
            o for v, o in rough.items() if answer is None or abs(v - first) < abs(answer - first)
        )
        if self.give_up and any(outcome.obstacle for outcome in passed):
            raise _OutOfEasyReach
        if answer is not None and not self.trial_in_full(answer).met:
            # The goal's stand-in was met, but the quantile lies on the bound itself.
            answer = replace(scan, trial=self.trial_in_full).onwards(answer)
        if answer is None:
            require_some_answer(list(self.outcomes.values()))
        return self._choice(end, answer, rough)

    def _scan(self) -> Scan:
        if listed := self.range.listed:
            return Scan(self.trial, listed, self.whole, self.care, listed=True)  # type: ignore[arg-type]
        values = scan_values(self.range.low, self.range.high, self.whole, self.care, self.origin)
        if not self.whole and not self._is_valid(high := self.range.high):
            # A change may come as close to the next one as it likes, but not coincide with it.
            inside = float(f"{high - (high - self.range.low) / 1000:.6g}")
            values = sorted({*values, inside})
        return Scan(self.trial, values, self.whole, self.care)

    def _is_valid(self, value: float) -> bool:
        return self.trials.question.is_valid({self.key: value})

    def _fails(self, value: float) -> bool:
        return self.trial(value).status not in ("met", "invalid")

    def _fails_below(self, answer: float) -> bool:
        return any(self._fails(value) for value in self.outcomes if value < answer)

    def _answer(self, scan: Scan, find: str | None) -> tuple[str, float | None]:
        """Whether the least or the greatest value is sought, and that value."""
        if find != "greatest":
            least = scan.first_meeting()
            if find or least is None or self._fails_below(least):
                return "least", least
            top = self.trial(next(filter(self._is_valid, reversed(scan.values))))
            if top.met or top.obstacle and top.status == "refused":
                return "least", least
        return "greatest", scan.reversed().first_meeting()

    def _may_change_beyond(
        self, values: Sequence[float], answer: float | None, find: str | None
    ) -> bool:
        """Whether the outcome rests on the top of the range, where the goals are still turning."""
        if not self.may_grow or self.range.high >= WIDEST_WHOLE_RANGE:
            return False
        if answer is not None and answer != values[-1] and (find or self._fails_below(answer)):
            return False
        before, last = self.trial(values[-2]), self.trial(values[-1])
        approach = (before.shortfall - last.shortfall) * (-1 if last.met else 1)
        least_approach = max(1e-6, self.care.noise) * abs(last.shortfall)
        return last.met == (answer is not None) and approach > least_approach

    def _choice(self, end: str, answer: float | None, rough: dict[float, Outcome]) -> Choice:
        """`before` runs from the answer back to the start of the range."""
        outcomes, (low, high) = self.outcomes, (self.range.low, self.range.high)
        if answer is not None:
            low, high = (low, answer) if end == "least" else (answer, high)
        within = (value for value in outcomes if low <= value <= high and value != answer)
        before = sorted(within, reverse=answer is not None and end == "least")
        possible = sum(low <= value <= high for value in self.range.listed)
        possible = (possible or (high - low + 1 if self.whole else math.inf)) - (answer is not None)
        close = [outcomes[value] for value in before if outcomes[value].status == "close"]
        runner_up = closest(map(outcomes.__getitem__, before))
        if answer is not None:
            others = (outcomes[value] for value in before if outcomes[value].status != "close")
            runner_up = next(others, None)
            steps = self.whole or self.range.listed or runner_up and runner_up.simulated
            runner_up = runner_up if steps and runner_up and runner_up.status == "failed" else None
        return Choice(
            end,
            [self.range],
            list(outcomes.values()),
            None if answer is None else outcomes[answer],
            runner_up and self.trials.in_full(runner_up.settings),
            close,
            exhaustive=sum(outcomes[v].status in HELD_TO_BE_TRIED for v in before) == possible,
            notes=[*self._caveats(answer, before), *self._turns(rough)],
        )

    def _caveats(self, answer: float | None, before: list[float]) -> Iterable[str]:
        """All that should make the reader slower to trust the answer."""
        outcomes = self.outcomes
        if refused := sorted(value for value in before if outcomes[value].status == "refused"):
            yield (
                f"The solver refused {len(refused)} of the values, from {self._text(refused[0])} "
                f"to {self._text(refused[-1])}, which might meet the goal: "
                + why_refused(outcomes[refused[0]])
            )
        if answer is None:
            if all(outcome.status in ("unstable", "invalid") for outcome in outcomes.values()):
                yield "The queue is unstable at every value tried."
            return
        if not any(map(self._fails, before)):
            yield "The goal is already met at this end of the range."
        elif self.whole and outcomes[before[0]].status == "unstable":
            yield f"At {self._text(before[0])} the queue is unstable."
        later = sorted(set(outcomes) - set(before), key=lambda value: abs(value - answer))
        if lost := [value for value in later if outcomes[value].status in ("failed", "unstable")]:
            yield f"The goal is not met everywhere beyond it: it fails at {self._text(lost[0])}."

    def _turns(self, outcomes: dict[float, Outcome]) -> Iterable[str]:
        goals = self.trials.question.goals
        for name, goal in {goal.stand_in.metric: goal for goal in goals}.items():
            found = (outcomes[value].cells.get(name) for value in sorted(outcomes))
            exact = [cell for cell in found if cell and cell.answered and not cell.simulated]
            directions = {
                b.value > a.value
                for a, b in itertools.pairwise(exact)
                if not math.isclose(
                    a.value, b.value, rel_tol=1e-5, abs_tol=1e-12 + 10 * (a.error + b.error)
                )
            }
            if len(directions) > 1:
                what = name if name == goal.metric else f"The share beyond the bound of {goal}"
                yield f"{what} both rises and falls with {self.key}; a sweep shows how."

    def _text(self, value: float) -> str:
        return self.notation.setting(self.key, value)
