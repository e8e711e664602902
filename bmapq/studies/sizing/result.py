"""The result of sizing: the value, how it was found, and what simulation made of it."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bmapq.studies.sizing.goals import Goal

if TYPE_CHECKING:
    import pandas as pd

    from bmapq.validation.rule import Check


@dataclass(frozen=True)
class Reading:
    """A goal's metric at one value of the key and, if it was simulated, the verdict on it."""

    value: float
    goal: Goal
    exact: float
    check: Check | None = None

    @property
    def decided(self) -> bool:
        """Whether the simulation alone puts the metric on the solver's side of the bound."""
        check, holds = self.check, self.goal.holds
        return bool(
            check and check.trusted and holds(check.low) == holds(check.high) == holds(self.exact)
        )


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The least or greatest `value` of `key` that meets the `goals`, or None if none was found.

    `exhaustive` says that every value of the range that comes before it was tried, and `notes`
    hold any caveats. `seed` is that of the confirming simulation, if there was one.
    """

    key: str
    goals: tuple[str, ...]
    find: str
    between: tuple[float, float]
    value: float | None
    exhaustive: bool
    tried: int
    notes: tuple[str, ...]
    seed: int | None
    _readings: tuple[Reading, ...] = field(repr=False)

    @property
    def verdict(self) -> str | None:
        """Simulation's verdict on the solver's numbers, as in `validate`; None if not simulated."""
        if self.seed is None:
            return None
        from bmapq.validation.rule import worst

        return worst(reading.check.verdict for reading in self._readings if reading.check)

    @property
    def summary(self) -> str:
        """The answer and its standing, in a few lines."""
        goals, (low, high) = " and ".join(self.goals), self.between
        searched = f"{self.tried} values tried from {low:g} to {high:g}"
        if self.value is None:
            scope = f"from {low:g} to {high:g}" if self.exhaustive else f"among {searched}"
            lines = [f"No value of {self.key} meets {goals}, {scope}."]
            lines += ["The table shows the closest."] * bool(self._readings)
        else:
            lines = [f"The {self.find} {self.key} that meets {goals} is {self.value:.12g}."]
            side = "smaller" if self.find == "least" else "greater"
            if self.exhaustive:
                reach = f"down to {low:g}" if self.find == "least" else f"up to {high:g}"
                lines.append(f"Every {side} value was tried, {reach}.")
            else:
                lines.append(f"Of {searched}, no {side} one does.")
        return "\n".join([*lines, *self.notes, *self._confirmation()])

    def to_frame(self) -> pd.DataFrame:
        """A row for each goal at the answer and its failing neighbour, or at the closest miss."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=None if self._readings else [self.key, "goal"])

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq size --json` prints."""
        names = ("key", "goals", "find", "between", "value", "exhaustive", "tried", "notes")
        fields = {name: getattr(self, name) for name in (*names, "seed", "verdict")}
        return {"format": 1, **fields, "rows": self._rows()}

    def __str__(self) -> str:
        table = self.to_frame().to_string(index=False) if self._readings else ""
        return f"{self.summary}\n\n{table}".rstrip()

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(html.escape, self.summary.splitlines()))
        return f"<p>{lines}</p>{self.to_frame().to_html(index=False)}"

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for reading in self._readings:
            goal, exact = reading.goal, reading.exact
            row = {self.key: reading.value, "goal": str(goal), "met": goal.holds(exact)}
            row["exact"] = exact
            for name in ("estimate", "low", "high", "verdict") if reading.check else ():
                row[name] = getattr(reading.check, name)
            rows.append(row)
        return rows

    def _confirmation(self) -> list[str]:
        if self.seed is None:
            return []
        simulation = f"Simulation (seed {self.seed})"
        checks = [reading.check for reading in self._readings if reading.check]
        reasons = [f"{c.metric}: {c.reason}" for c in checks if c.verdict == self.verdict]
        if self.verdict == "disagree":
            return [f"{simulation} contradicts the solver; do not use this answer. {reasons[0]}"]
        if all(reading.decided for reading in self._readings):
            return [f"{simulation} confirms it: no interval includes a goal's bound."]
        if self.verdict == "agree":
            return [
                f"{simulation} agrees with the exact values.",
                "It cannot settle the last digits by itself: an interval includes the bound.",
            ]
        return [f"{simulation} cannot decide, so this rests on the solver alone. {reasons[0]}"]
