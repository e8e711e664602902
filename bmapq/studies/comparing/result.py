"""The result of a comparison, as a table, a picture or a report."""

from __future__ import annotations

import math
import string
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import InputError, did_you_mean
from bmapq.studies.points.cells import Cell
from bmapq.studies.reporting import reported
from bmapq.studies.reporting.notation import Notation, listed
from bmapq.validation.reports.document import Block, Document, Facts, Picture, Table, Text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Row:
    """One metric: its value in each scenario, and for each but the first, that minus the first."""

    values: Sequence[Cell]
    differences: Sequence[Cell]


@dataclass(frozen=True, eq=False)
class Comparison(reported.Reported):
    """Scenarios side by side, as `bmapq.compare` returns them.

    Attributes
    ----------
    metrics : tuple of str
        As they were typed.
    seed, customers : int or None
        Of each scenario's run; None if nothing was simulated.
    """

    metrics: tuple[str, ...]
    _: KW_ONLY
    seed: int | None
    customers: int | None
    _rows: dict[str, Row] = field(repr=False)
    _scenarios: tuple[Scenario, ...] = field(repr=False)
    _obstacle: str = field(repr=False)
    _notation: Notation = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """A row for each metric and scenario: `value`, and its `difference` from scenario A.

        A simulated number has a 95% interval: `low` to `high`, and `difference_low` to
        `difference_high`. That of an exact one is the number itself.
        """
        import pandas as pd

        return pd.DataFrame(
            {"metric": name, "scenario": label, **entry}
            for name in self.metrics
            for label, entry in self._entries(name).items()
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq compare --json` prints; a missing number is NaN."""
        document: dict[str, Any] = {"format": 1, "scenarios": self._titles}
        if self.seed is not None:
            document |= {"seed": self.seed, "customers": self.customers}
        if self._obstacle:
            document["simulated_because"] = self._obstacle
        return document | {"metrics": {name: self._entries(name) for name in self.metrics}}

    def plot(self, metric: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw a bar for each scenario, in a panel for each metric.

        Parameters
        ----------
        metric : str, optional
            Draw only this one.
        ax : matplotlib.axes.Axes, optional
            Draw here, and not on a new figure.
        """
        from bmapq.studies.comparing import plot

        if metric is not None and metric not in self.metrics:
            raise InputError(f"{metric!r} was not compared. {did_you_mean(metric, self.metrics)}")
        rows = {name: row.values for name, row in self._rows.items() if metric in (None, name)}
        return plot.shown(rows, self._titles, self._notation, ax)

    def __str__(self) -> str:
        legend = "\n".join(f"{label}: {title}" for label, title in self._titles.items())
        closing = "\n".join([*self._answer(), *self._notes()])
        return "\n\n".join([legend, str(self._table()), closing])

    @property
    def _titles(self) -> dict[str, str]:
        """By label. Copies of one file often keep its name, and are told apart by their paths."""
        names = [scenario.title for scenario in self._scenarios]
        titles = (
            f"{name} ({each.source})"
            if names.count(name) > 1 and each.name and each.source
            else name
            for name, each in zip(names, self._scenarios, strict=True)
        )
        return dict(zip(string.ascii_uppercase, titles, strict=False))

    def _entries(self, name: str) -> dict[str, dict[str, Any]]:
        row, entries = self._rows[name], {}
        for label, cell, gap in zip(
            self._titles, row.values, [Cell(), *row.differences], strict=True
        ):
            entries[label] = {
                **dict(zip(("value", "low", "high"), _bounds(cell), strict=True)),
                **dict(zip(_DIFFERENCE, _bounds(gap), strict=True)),
                "method": "simulation" if cell.simulated else "exact" if cell.answered else None,
                "status": cell.status,
                "note": cell.note,
            }
        return entries

    def _table(self) -> Table:
        first, *others = self._titles
        header = ["metric", first, *others]
        for label in others:
            header += [f"{label} - {first}", "change"]
        body = []
        for name, row in self._rows.items():
            line = [name, *(self._text(cell, name) for cell in row.values)]
            for gap in row.differences:
                sign = "+" if gap.value > 0 else ""
                line += [sign + self._notation.cell(gap, name), _change(gap, row.values[0])]
            body.append(line)
        glosses = dict(enumerate(map(self._notation.meaning, self.metrics)))
        return Table(header, body, glosses=glosses)

    def _text(self, cell: Cell, name: str) -> str:
        return cell.status if cell.status == "unstable" else self._notation.cell(cell, name)

    def _answer(self) -> list[str]:
        """A sentence on the first metric, and one on the others."""
        first, *rest = self.metrics
        if len(rest) < 2:
            return list(map(self._sentence, self.metrics))
        differing = sum(any(map(_is_clear, self._rows[name].differences)) for name in rest)
        tally = f"A difference shows in {differing} of the {len(rest)} other metrics."
        return [self._sentence(first), tally]

    def _sentence(self, name: str) -> str:
        (base, *cells), gaps = self._rows[name].values, self._rows[name].differences
        clauses = (
            f"{self._text(cell, name)} in {label}{_in_words(gap, base)}"
            for label, cell, gap in zip(self._titles, [base, *cells], [Cell(), *gaps], strict=True)
        )
        return f"{name} is {listed(clauses)}."

    def _notes(self) -> list[str]:
        troubles: dict[tuple[str, str], list[str]] = {}
        for name, row in self._rows.items():
            for label, cell in zip(self._titles, row.values, strict=True):
                if cell.note:
                    troubles.setdefault((label, f"{cell.status}: {cell.note}"), []).append(name)
        notes = [f"{label}, {listed(names)}: {note}" for (label, note), names in troubles.items()]
        if self._obstacle:
            notes.append(f"Values with ± are simulated, because {self._obstacle}.")
        if self.seed is None:
            return [*notes, "All values are exact."]
        return [
            *notes,
            f"± is the longer side of a 95% interval; {self.customers:,} customers in each "
            f"scenario, all from seed {self.seed}, so that the differences are paired.",
        ]

    def _document(self) -> Document:
        from bmapq.studies.comparing import plot

        labels, notation = list(self._titles), self._notation
        pictures = [
            Picture(
                partial(plot.alone, name, row.values, labels, notation),
                name,
                notation.meaning(name),
            )
            for name, row in self._rows.items()
        ]
        blocks: list[Block] = [Facts(list(self._titles.items())), self._table()]
        blocks += [*(Text(note, note=True) for note in self._notes()), *pictures]
        title = " against ".join(dict.fromkeys(scenario.title for scenario in self._scenarios[:3]))
        return Document(title, " ".join([*self._answer(), *self._notes()][:2]), blocks)

    def _appendix(self) -> list[Block]:
        described = zip(self._titles, self._scenarios, strict=True)
        return [b for label, each in described for b in reported.model(each, f"Scenario {label}")]


_DIFFERENCE = ("difference", "difference_low", "difference_high")


def _bounds(cell: Cell) -> tuple[float, float, float]:
    if cell.simulated or cell.bounded:
        return cell.value, cell.low, cell.high
    return cell.value, cell.value, cell.value


def _is_clear(gap: Cell) -> bool:
    _, low, high = _bounds(gap)
    return low > 0 or high < 0


def _change(gap: Cell, base: Cell) -> str:
    if math.isnan(gap.value):
        return "-"
    if not _is_clear(gap):
        return "unclear" if gap.simulated and gap.low < gap.high else "none"
    if not base.value or not math.isfinite(ratio := gap.value / base.value):
        return "higher" if gap.value > 0 else "lower"
    return f"{100 * ratio:+.3g}%" if ratio < 9 else f"{1 + ratio:.3g} times"


def _in_words(gap: Cell, base: Cell) -> str:
    change = _change(gap, base)
    words = {"-": "", "unclear": " (no clear difference)", "none": " (no difference)"}
    return words.get(change, f" ({change})")
