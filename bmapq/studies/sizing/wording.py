"""A sizing in sentences: the answer, how sure it is, and what else the reader should know."""

from __future__ import annotations

from dataclasses import dataclass

from bmapq.studies.reporting.notation import Notation, listed
from bmapq.studies.sizing.choice import Choice
from bmapq.studies.sizing.confirmation import decides
from bmapq.studies.sizing.headroom import MOST_HEADROOM
from bmapq.studies.sizing.ranges import Range
from bmapq.studies.sizing.trials import Outcome, Question


@dataclass(frozen=True)
class Wording:
    choice: Choice
    question: Question
    notation: Notation

    def answer(self) -> str:
        choice, answer = self.choice, self.choice.answer
        goals, key = " and ".join(map(str, self.question.goals)), choice.ranges[0].key
        objective = self.question.objective
        if answer is None:
            sought = "setting" if objective else f"value of {key}"
            scope = self._ranges() if choice.exhaustive else f"among {self._searched()}"
            return f"No {sought} {'is sure to meet' if choice.close else 'meets'} {goals}, {scope}."
        if not objective:
            return f"The {choice.find} {key} that meets {goals} is {self._name(answer)}."
        value = self.notation.cell(answer.cells[objective], objective)
        return f"The least {objective} that meets {goals} is {value}, with {self._name(answer)}."

    def search(self) -> str:
        """How far the search rules out a better answer."""
        choice, span = self.choice, self.choice.ranges[0]
        if choice.answer is None:
            return "The table shows the closest." if choice.runner_up else ""
        if choice.find == "cheapest":
            if choice.exhaustive:
                return f"Every setting was tried, {self._ranges()}."
            return f"It is the best of {self._searched()}."
        least = choice.find == "least"
        side = "smaller" if least else "greater"
        if not choice.exhaustive:
            does = "is sure to" if choice.close else "does"
            return f"Of {self._searched()}, no {side} one {does}."
        end = self.notation.setting(span.key, span.low if least else span.high)
        return f"Every {side} value was tried, {'down' if least else 'up'} to {end}."

    def sureness(self, seed: int | None) -> list[str]:
        """For a search that simulated."""
        choice, answer, other = self.choice, self.choice.answer, self.choice.runner_up
        lines, goal = [], "the goal" + "s" * (len(self.question.goals) > 1)
        if answer:
            subject = "this setting" if self.question.objective else self._name(answer)
            text = f"{_how_sure(answer)} that {subject} meets {goal}"
            if other:
                text += f", and {_how_sure(other)} that {self._name(other)} does not"
            lines.append(f"It is {text}.")
        if close := [self._name(outcome) for outcome in choice.close[:3]]:
            names = "; ".join(close) if self.question.objective else listed(close)
            lines.append(f"Too close to call, and so passed over: {names}.")
        why = f", because {choice.obstacle}" if choice.obstacle else ""
        return [*lines, f"The search simulated (seed {seed}){why}."]

    def doubts(self) -> list[str]:
        readings = self.choice.answer.readings if self.choice.answer else ()
        doubtful = [reading for reading in readings if reading.cell.status == "doubtful"]
        return [f"{r.goal.metric} is doubtful: {r.cell.note.removesuffix('.')}." for r in doubtful]

    def headroom(self, share: float | None) -> list[str]:
        if share is None:
            return []
        if not share:
            return ["It has next to no traffic to spare."]
        rough = "about " if self.choice.answer and self.choice.answer.simulated else ""
        rough = "at least " if share >= MOST_HEADROOM else rough
        return [f"It can take {rough}{share:.0%} more traffic."]

    def confirmation(self, seed: int | None, verdict: str | None) -> list[str]:
        if verdict is None:
            return []
        simulation = f"Simulation (seed {seed})"
        outcomes = filter(None, [self.choice.answer, self.choice.runner_up])
        readings = [r for outcome in outcomes for r in outcome.readings if not r.cell.simulated]
        checks = [reading.check for reading in readings if reading.check]
        reasons = [f"{c.metric}: {c.reason}" for c in checks if c.verdict == verdict]
        if verdict == "disagree":
            return [f"{simulation} contradicts the solver; do not use this answer. {reasons[0]}"]
        if all(map(decides, readings)):
            return [f"{simulation} confirms it: no interval includes a goal's bound."]
        if verdict == "agree":
            return [
                f"{simulation} agrees with the exact values.",
                "It cannot settle the last digits by itself: an interval includes the bound.",
            ]
        reasons += [f"{reading.cell.note}." for reading in readings if reading.cell.bounded]
        reason = "".join(reasons[:1])
        return [f"{simulation} cannot decide, so this rests on the solver alone. {reason}".strip()]

    def _name(self, outcome: Outcome) -> str:
        if self.question.objective:
            return self.notation.settings(outcome.settings)
        return self.notation.setting(*next(iter(outcome.settings.items())))

    def _searched(self) -> str:
        what = "settings tried," if self.question.objective else "values tried"
        return f"{len(self.choice.tried)} {what} {self._ranges()}"

    def _ranges(self) -> str:
        if not self.question.objective:
            return self._range(self.choice.ranges[0])
        return "with " + listed(f"{span.key} {self._range(span)}" for span in self.choice.ranges)

    def _range(self, span: Range) -> str:
        low, high = (self.notation.setting(span.key, end) for end in (span.low, span.high))
        if isinstance(span.low, str):
            return f"one of {', '.join(map(str, span.listed))}"
        return f"from {low} to {high}"


def _how_sure(outcome: Outcome) -> str:
    return "certain" if outcome.confidence == 1 else f"at least {outcome.confidence:.0%} sure"
