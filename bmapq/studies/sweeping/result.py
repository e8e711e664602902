"""The result of a sweep, as a table, a picture or a report."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import InputError, did_you_mean
from bmapq.studies.points.cells import Cell, Cells
from bmapq.studies.reporting import reported
from bmapq.studies.reporting.notation import Notation, listed
from bmapq.studies.sweeping.checkpoint import Point
from bmapq.studies.sweeping.formulas import Judgements
from bmapq.validation.reports.document import Block, Document, Heading, Picture, Table, Text
from bmapq.validation.verdicts.check import worst

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmapq.studies.sweeping.plot import SweepPlot


@dataclass(frozen=True, eq=False)
class Sweep(reported.Reported):
    """Metrics at each combination of some keys' values, as `bmapq.sweep` returns them.

    Attributes
    ----------
    keys, metrics : tuple of str
        As they were typed.
    seed, customers : int or None
        Of the run at each simulated point; None if nothing was simulated.
    resumed : int
        How many points were taken from a checkpoint.
    """

    keys: tuple[str, ...]
    metrics: tuple[str, ...]
    _points: dict[Point, Cells] = field(repr=False)
    _: KW_ONLY
    title: str = ""
    seed: int | None = None
    customers: int | None = None
    resumed: int = 0
    _scenario: Scenario | None = field(default=None, repr=False)
    _notation: Notation = field(default=Notation(), repr=False)
    _judgements: Judgements = field(default_factory=dict, repr=False)

    @property
    def verdict(self) -> str | None:
        """The verdict on the `expected` formulas over the whole grid; None if none was judged."""
        verdicts: list[Any] = [judgement.verdict for judgement in self._judgements.values()]
        return worst(verdicts) if verdicts else None

    def to_frame(self) -> pd.DataFrame:
        """A row for each point and metric: the keys, `metric`, the numbers, `status` and `note`.

        The numbers are `value` or, if any was simulated, `estimate` and its 95% interval from
        `low` to `high`. Where simulation stood in for the solver, `method` tells the rows apart.
        With formulas there are also `expected` and `verdict`.
        """
        import pandas as pd

        marked = bool(self._obstacle)
        return pd.DataFrame(
            {
                **self._settings(point),
                "metric": name,
                **self._numbers(cells[name], marked),
                **self._judged(point, name),
                "status": cells[name].status,
                "note": cells[name].note,
            }
            for point, cells in self._points.items()
            for name in self.metrics
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq sweep --json` prints; a metric with no answer is NaN."""
        head: dict[str, Any] = {"format": 1}
        if self.seed is not None:
            head |= {"seed": self.seed, "customers": self.customers}
        if why := self._obstacle:
            head["simulated_because"] = why
        if self._judgements:
            head["verdict"] = self.verdict
        points = [self._record(point, cells, bool(why)) for point, cells in self._points.items()]
        return head | {"keys": list(self.keys), "points": points}

    def plot(self, metric: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw each metric against the key with most values.

        Parameters
        ----------
        metric : str, optional
            Draw only this one.
        ax : matplotlib.axes.Axes, optional
            Draw here, and not on a new figure.
        """
        if metric is not None and metric not in self.metrics:
            raise InputError(f"{metric!r} was not swept. {did_you_mean(metric, self.metrics)}")
        metrics = self.metrics if metric is None else (metric,)
        if ax is not None and len(metrics) > 1:
            raise InputError(f"name the one metric to draw on ax: {', '.join(metrics)}")
        return self._plot().shown(metrics, self.title, ax)

    def __str__(self) -> str:
        table, notes = self._table()
        return "\n".join([str(table), *notes])

    def _plot(self) -> SweepPlot:
        from bmapq.studies.sweeping.plot import SweepPlot

        return SweepPlot(self.to_frame(), self.keys, self._notation)

    @property
    def _obstacle(self) -> str:
        cells = (cell for cells in self._points.values() for cell in cells.values())
        return next((cell.obstacle for cell in cells if cell.obstacle and cell.simulated), "")

    def _settings(self, point: Point) -> dict[str, Any]:
        return dict(zip(self.keys, point, strict=True))

    def _numbers(self, cell: Cell, marked: bool) -> dict[str, Any]:
        if self.seed is None:
            return {"value": cell.value}
        exact = cell.answered and not cell.simulated
        low, high = (cell.value, cell.value) if exact else (cell.low, cell.high)
        method = "exact" if exact else "simulation" if cell.simulated else None
        numbers = {"estimate": cell.value, "low": low, "high": high}
        return numbers | ({"method": method} if marked else {})

    def _judged(self, point: Point, name: str) -> dict[str, Any]:
        if found := self._judgements.get((point, name)):
            return {"expected": found.expected, "verdict": found.verdict}
        return {"expected": math.nan, "verdict": None} if self._judgements else {}

    def _record(self, point: Point, cells: Cells, marked: bool) -> dict[str, Any]:
        troubled = {name: cell for name, cell in cells.items() if cell.status != "ok"}
        judged = {n: self._judged(point, n) for n in cells if (point, n) in self._judgements}
        return {
            "set": self._settings(point),
            "status": _status(cells),
            "metrics": {
                name: cell.value if self.seed is None else self._numbers(cell, marked)
                for name, cell in cells.items()
            },
            "notes": {name: cell.note for name, cell in troubled.items()},
            **({"expected": judged} if judged else {}),
        }

    def _table(self) -> tuple[Table, list[str]]:
        """A row for each point, with a short note in the row and a long one below the table."""
        notation, footnotes, rows = self._notation, dict[str, int](), []
        claimed = {name for _, name in self._judgements}
        marked = any(_status(cells) != "ok" for cells in self._points.values())
        for point, cells in self._points.items():
            row = [notation.setting(*setting) for setting in self._settings(point).items()]
            for name in self.metrics:
                row.append(notation.cell(cells[name], name))
                if name in claimed:
                    found = self._judged(point, name)
                    row += [notation.value(found["expected"], name), found["verdict"] or "-"]
            notes = [
                f"({n})" if len(n) < 20 else f"[{footnotes.setdefault(n, len(footnotes) + 1)}]"
                for n in dict.fromkeys(cell.note for cell in cells.values() if cell.note)
            ]
            rows.append([*row, " ".join([_status(cells), *notes])] if marked else row)
        header = [*self.keys]
        for name in self.metrics:
            header += [name, "expected", "verdict"] if name in claimed else [name]
        notes = [f"[{number}] {note}" for note, number in footnotes.items()]
        return Table(header + ["status"] * marked, rows), notes + self._method()

    def _method(self) -> list[str]:
        if self.seed is None:
            return []
        why = self._obstacle
        return [f"Values with ± are simulated, because {why}."] * bool(why) + [
            f"± is the longer side of a 95% interval; {self.customers:,} customers at each "
            f"point, all from seed {self.seed}."
        ]

    def _answer(self) -> str:
        name, notation = self.metrics[0], self._notation
        found = {p: c[name] for p, c in self._points.items() if not math.isnan(c[name].value)}
        ends = [
            f"{notation.cell(found[point], name)} (at {notation.settings(self._settings(point))})"
            for point in sorted(found, key=lambda point: found[point].value)[:: len(found) - 1 or 1]
        ]
        first = f"{name} runs from {' to '.join(ends)}." if len(ends) > 1 else ""
        first = first or (f"{name} is {ends[0]}." if ends else f"{name} has no value on this grid.")
        if self._judgements:
            tally = Counter(judgement.verdict for judgement in self._judgements.values())
            counts = ", ".join(f"{count:,} {verdict}" for verdict, count in tally.most_common())
            return f"Of {len(self._judgements):,} expected values: {counts}. {first}"
        kinds = Counter(
            "simulated" if cell.simulated else "exact" if cell.answered else cell.status
            for cell in (cells[name] for cells in self._points.values())
        )
        if len(kinds) == 1:
            return f"{first} Every point is {next(iter(kinds))}."
        counts = listed(f"{count:,} {kind}" for kind, count in kinds.most_common())
        return f"{first} Its points are {counts}."

    def _document(self) -> Document:
        table, notes = self._table()
        plot, meaning = self._plot(), self._notation.meaning
        size = (9, 3.6) if len(self.metrics) <= 2 else Picture.size
        blocks: list[Block] = [
            Picture(partial(plot.alone, name), f"{name} over the grid", meaning(name), size)
            for name in self.metrics
            if plot.fits
        ]
        blocks += [Heading("Every point"), table, *(Text(note, note=True) for note in notes)]
        return Document(self.title or "Sweep", self._answer(), blocks, self.verdict)

    def _appendix(self) -> list[Block]:
        model = (
            reported.model(self._scenario, "The scenario that was varied") if self._scenario else []
        )
        return [*reported.terms(self.metrics, self._notation), *model]


def _status(cells: Cells) -> str:
    marks = dict.fromkeys(cell.status for cell in cells.values() if cell.status != "ok")
    return ", ".join(marks) or "ok"
