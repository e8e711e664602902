"""The picture of a trade-off: a goal's metric against the cost, or against the key."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bmapq.model import Metric
from bmapq.studies.points.keys import dimension_of, is_whole
from bmapq.studies.reporting import figures
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.sizing.trials import Outcome, Question
from bmapq.validation.reports.style import BLUE, GREY, INK, ORANGE

_LOOKS: dict[str, dict[str, Any]] = {
    "meets the goals": {"marker": "o", "color": BLUE},
    "does not": {"marker": "X", "color": ORANGE},
    "too close to call": {"marker": "o", "color": BLUE, "markerfacecolor": "white"},
    "chosen": {"marker": "*", "color": INK, "markersize": 14},
}


@dataclass(frozen=True)
class TradeOffPlot:
    options: Sequence[Outcome]
    answer: Outcome | None
    question: Question
    notation: Notation

    def shown(self, title: str, ax: Axes | None) -> Figure:
        if ax is None:
            return figures.shown(self.alone, (7, 4.4), title)
        self.draw(ax)
        return figures.figure_of(ax)

    def alone(self, figure: Figure) -> None:
        self.draw(figure.add_subplot())

    def draw(self, ax: Axes) -> None:
        goal, objective = self.question.goals[0], self.question.objective
        options = [each for each in self.options if goal.metric in each.cells]
        keys = list(self.options[0].settings)
        x: list[Any] = [
            each.cells[objective].value if objective else each.settings[keys[0]] for each in options
        ]
        cells = [each.cells[goal.metric] for each in options]
        y = np.array([cell.value for cell in cells])
        ax.plot(x, y, color=GREY, linewidth=1)
        ax.vlines(x, [cell.low for cell in cells], [cell.high for cell in cells], color=GREY)
        ax.axhline(goal.bound, color=INK, linestyle="--", linewidth=1, label=f"goal: {goal}")
        kinds = np.array(list(map(self._kind, options)))
        for kind, look in _LOOKS.items():
            if (chosen := kinds == kind).any():
                ax.plot(np.array(x)[chosen], y[chosen], linestyle="", label=kind, **look)
        if figures.spans_decades([*y, goal.bound], 5):
            ax.set_yscale("log")
        ax.margins(x=0.16, y=0.12)
        if objective:
            self._name_points(ax, options, list(zip(x, y, strict=True)))
            across = f"{objective}\nlabels: {', '.join(keys)}"
            figures.label(ax.xaxis, objective, Metric.parse(objective).dimension, self.notation)
            ax.set_xlabel(across.replace(objective, ax.get_xlabel(), 1), parse_math=False)
        else:
            if is_whole(keys[0]):
                ax.xaxis.set_major_locator(MaxNLocator(integer=True))
            figures.label(ax.xaxis, keys[0], dimension_of(keys[0]), self.notation)
        figures.label(ax.yaxis, goal.metric, Metric.parse(goal.metric).dimension, self.notation)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")

    def _kind(self, outcome: Outcome) -> str:
        if self.answer and outcome.settings == self.answer.settings:
            return "chosen"
        return {"met": "meets the goals", "close": "too close to call"}.get(
            outcome.status, "does not"
        )

    def _name_points(
        self, ax: Axes, options: Sequence[Outcome], points: Sequence[tuple[float, float]]
    ) -> None:
        """Write its settings beside each point that has room for them, the chosen one first."""
        ax.autoscale_view()
        places = (ax.transScale + ax.transLimits).transform(points)
        width = 1.0 / figures.figure_of(ax).get_figwidth()
        taken: list[np.ndarray] = []
        for index in sorted(range(len(options)), key=lambda i: self._kind(options[i]) != "chosen"):
            if all((np.abs(places[index] - other) > (width, 0.06)).any() for other in taken):
                taken.append(places[index])
                settings = options[index].settings.items()
                text = ", ".join(self.notation.setting(*setting) for setting in settings)
                offset = {"xytext": (6, 6), "textcoords": "offset points"}
                ax.annotate(text, points[index], fontsize="small", **offset)  # type: ignore[arg-type]
