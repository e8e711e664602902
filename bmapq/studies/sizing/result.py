"""The result of sizing: the setting, how it was found, and how sure it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import NoAnswerError
from bmapq.studies.points.values import Setting
from bmapq.studies.reporting import reported
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.sizing.choice import Choice
from bmapq.studies.sizing.trials import Outcome, Question, Reading
from bmapq.studies.sizing.wording import Wording
from bmapq.validation.reports.document import Block, Document, Heading, Picture, Table, Text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmapq.studies.sizing.plot import TradeOffPlot

_NUMBERS = ("exact", "at_most", "estimate", "low", "high")
_MET = {True: "yes", False: "no", None: "?"}


@dataclass(frozen=True, kw_only=True)
class Sizing(reported.Reported):
    """The setting that meets some goals, as `bmapq.size` returns it.

    Attributes
    ----------
    value : number, dict or None
        The value found for the `key`, or for several keys their values; None if none was found.
    find : {"least", "greatest", "cheapest"}
        What was sought, `between` the ends of a range (for several keys, a dict of them).
    tried : int
        How many settings were tried.
    exhaustive : bool
        Whether every better setting in the range was among them.
    method : {"exact", "simulation"}
        How they were judged.
    confidence : float or None
        How sure it is that the answer meets the goals: 1 if it is exact.
    headroom : float or None
        The share of more traffic with which it still meets them.
    notes : tuple of str
        Caveats.
    seed : int or None
        Of the simulations, if there were any.
    """

    key: str
    goals: tuple[str, ...]
    find: str
    between: Any
    value: Any
    exhaustive: bool
    tried: int
    notes: tuple[str, ...]
    seed: int | None
    method: str
    confidence: float | None
    headroom: float | None
    _words: Wording = field(repr=False, compare=False)
    _confirmed: bool = field(repr=False)
    _scenario: Scenario = field(repr=False, compare=False)
    _neighbourhood: Callable[[], Sequence[Outcome]] = field(repr=False, compare=False)

    @classmethod
    def of(
        cls,
        choice: Choice,
        question: Question,
        *,
        keys: Sequence[str],
        headroom: float | None,
        seed: int | None,
        confirmed: bool,
        scenario: Scenario,
        notation: Notation,
        neighbourhood: Callable[[], Sequence[Outcome]],
    ) -> Sizing:
        words, answer, one = Wording(choice, question, notation), choice.answer, len(keys) == 1
        ends = {span.key: (span.low, span.high) for span in choice.ranges}
        values = answer and {key: answer.settings[key] for key in keys}
        return cls(
            key=", ".join(keys),
            goals=tuple(map(str, question.goals)),
            find=choice.find,
            between=ends[keys[0]] if one else ends,
            value=values[keys[0]] if values and one else values,
            exhaustive=choice.exhaustive,
            tried=len(choice.tried),
            notes=(*choice.notes, *words.doubts()),
            seed=seed,
            method="simulation" if choice.simulated else "exact",
            confidence=answer.confidence if answer else None,
            headroom=headroom,
            _words=words,
            _confirmed=confirmed,
            _scenario=scenario,
            _neighbourhood=neighbourhood,
        )

    @property
    def verdict(self) -> str | None:
        """Simulation's verdict on the solver's numbers, as in `validate`; None if not asked for."""
        if not self._confirmed:
            return None
        from bmapq.validation.verdicts.check import worst

        readings = [r for _, r in self._readings if not r.cell.simulated]
        return worst(r.check.verdict if r.check else "inconclusive" for r in readings)

    @property
    def summary(self) -> str:
        """The answer and its standing, in a few lines."""
        words = self._words
        standing = words.sureness(self.seed) if self.method == "simulation" else []
        lines = [words.answer(), *standing[:-1], words.search(), *words.headroom(self.headroom)]
        lines += [*self.notes, *standing[-1:], *words.confirmation(self.seed, self.verdict)]
        return "\n".join(filter(None, lines))

    def to_frame(self) -> pd.DataFrame:
        """A row for each goal at the answer and at the nearest settings that do not meet it.

        A tail that is too small to give has `at_most` in place of `exact`.
        """
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=None if self._readings else [self.key, "goal"])

    def trade_off(self) -> pd.DataFrame:
        """Other settings beside the answer: the keys, the metrics, `met` and `chosen`.

        With a metric to minimize, they are those tried that no cheaper one betters in the first
        goal. Otherwise they are values around the answer, which are computed when first asked for.
        """
        import pandas as pd

        return pd.DataFrame(map(self._option, self._options))

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq size --json` prints."""
        names = ("key", "goals", "find", "between", "value", "exhaustive", "tried", "notes", "seed")
        more = ("verdict", "method", "confidence", "headroom")
        document = {"format": 1, **{name: getattr(self, name) for name in (*names, *more)}}
        choice, objective = self._words.choice, self._words.question.objective
        if choice.obstacle:
            document["simulated_because"] = choice.obstacle
        if objective:
            least = choice.answer and choice.answer.cells[objective].value
            document["minimized"] = {objective: least}
            document["trade_off"] = list(map(self._option, self._options))
        return document | {"rows": self._rows()}

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the first goal's metric against the cost, or else against the key.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw here, and not on a new figure.
        """
        if not self._options:
            raise NoAnswerError("there is nothing to plot: no setting has a value for the goal")
        return self._plot().shown(self._scenario.title, ax)

    def __str__(self) -> str:
        parts = [self.summary, str(self._table())] if self._readings else [self.summary]
        if self.find == "cheapest" and len(self._options) > 1:
            parts.append(f"{self._caption()}\n{self._options_table()}")
        return "\n\n".join(parts)

    @property
    def _readings(self) -> list[tuple[Outcome, Reading]]:
        choice = self._words.choice
        close = [each for each in choice.close[:3] if each is not choice.runner_up]
        outcomes = filter(None, [choice.answer, *close, choice.runner_up])
        return [(outcome, reading) for outcome in outcomes for reading in outcome.readings]

    @cached_property
    def _options(self) -> Sequence[Outcome]:
        return self._words.choice.trade_off if self.find == "cheapest" else self._neighbourhood()

    def _is_chosen(self, outcome: Outcome) -> bool:
        answer = self._words.choice.answer
        return bool(answer and answer.settings == outcome.settings)

    def _meets(self, outcome: Outcome) -> bool | None:
        return self._is_chosen(outcome) or (None if outcome.status == "close" else outcome.met)

    def _option(self, outcome: Outcome) -> dict[str, Any]:
        values = {name: cell.value for name, cell in outcome.cells.items()}
        marks = {"met": self._meets(outcome), "chosen": self._is_chosen(outcome)}
        return {**outcome.settings, **values, **marks}

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {**outcome.settings, "goal": str(reading.goal), "met": reading.met, **_numbers(reading)}
            for outcome, reading in self._readings
        ]

    def _table(self) -> Table:
        notation, rows = self._words.notation, self._rows()
        keys: list[str] = list(self._readings[0][0].settings)
        columns = [name for name in (*_NUMBERS, "verdict") if any(name in row for row in rows)]
        body = []
        for row, (_, reading) in zip(rows, self._readings, strict=True):
            cells = [notation.setting(key, row[key]) for key in keys]
            cells += [row["goal"], _MET[row["met"]]]
            for name in columns:
                digits = {"exact": 8, "at_most": 2}.get(name, 4)
                number = row.get(name) if name in _NUMBERS else None
                text = notation.value(number, reading.goal.metric, digits)
                cells.append(row.get(name, "-") if name == "verdict" else text)
            body.append(cells)
        return Table([*keys, "goal", "met", *(name.replace("_", " ") for name in columns)], body)

    def _options_table(self) -> Table:
        notation = self._words.notation
        keys = list(self._options[0].settings)
        metrics = list(dict.fromkeys(name for each in self._options for name in each.cells))
        rows = [
            [
                *(notation.setting(key, each.settings[key]) for key in keys),
                *(notation.cell(each.cells[m], m) if m in each.cells else "-" for m in metrics),
                _MET[self._meets(each)] + " (chosen)" * self._is_chosen(each),
            ]
            for each in self._options
        ]
        return Table([*keys, *metrics, "met"], rows)

    def _caption(self) -> str:
        question = self._words.question
        if not question.objective:
            return f"{question.goals[0].metric} at values around the answer:"
        return f"The best {question.goals[0].metric} found for each {question.objective}:"

    def _plot(self) -> TradeOffPlot:
        from bmapq.studies.sizing.plot import TradeOffPlot

        words = self._words
        return TradeOffPlot(self._options, words.choice.answer, words.question, words.notation)

    def _document(self) -> Document:
        lines = self.summary.splitlines()
        blocks: list[Block] = [Text(" ".join(lines[2:]))] if lines[2:] else []
        blocks += [self._table()] if self._readings else []
        if self._options:
            picture = Picture(self._plot().alone, "The trade-off", size=(9, 4.2))
            blocks += [Heading("The trade-off"), picture, Text(self._caption())]
            blocks.append(self._options_table())
        trouble = self.value is None or self.verdict == "disagree"
        return Document(self._scenario.title, " ".join(lines[:2]), blocks, warning=trouble)

    def _appendix(self) -> list[Block]:
        question, notation = self._words.question, self._words.notation
        answer = self._words.choice.answer
        settings: dict[str, Setting] = dict(answer.settings) if answer else {}
        sized = self._scenario
        if question.is_valid(settings):
            sized = Scenario(question.queue(settings), name=sized.name)
        heading = "The scenario, with this setting" if answer else "The scenario"
        terms = reported.terms(question.metrics(question.goals), notation)
        return [*terms, *reported.model(sized, heading)]


def _numbers(reading: Reading) -> dict[str, Any]:
    cell, check = reading.cell, reading.check
    if cell.simulated:
        interval = {"estimate": cell.value, "low": cell.low, "high": cell.high}
        return interval | {"confidence": reading.confidence or None}
    numbers = {"exact": math.nan, "at_most": cell.high} if cell.bounded else {"exact": cell.value}
    fields = ("estimate", "low", "high", "verdict") if check else ()
    return numbers | {name: getattr(check, name) for name in fields}
