"""The result of a transient study, as a table, a picture or a report."""

from __future__ import annotations

from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import InputError, Metric, did_you_mean
from bmapq.studies.reporting import reported
from bmapq.studies.reporting.notation import Notation, listed
from bmapq.studies.transients import surge, tables
from bmapq.studies.transients.curve import Curve, Distance
from bmapq.studies.transients.requests import P99
from bmapq.studies.transients.surge import Aftermath, Peak, Recovery
from bmapq.validation.reports.document import Block, Document, Facts, Heading, Picture, Table, Text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmapq.studies.transients.plot import TransientPlot

_FINDINGS = {
    P99: "p99 latency",
    "customers.mean": "The mean number present",
    "loss_probability": "The share of customers lost",
    "abandon_probability": "The share of customers who give up",
}


@dataclass(frozen=True, eq=False)
class Transient(reported.Reported):
    """Curves of metrics over time, as `bmapq.transient` returns them.

    Where a method takes a `metric`, it names a curve: "customers.mean", or "customers.mean@t" if
    that has two grids. It may be left out if there is only one.

    Attributes
    ----------
    seed, replications, confidence : optional
        Of the simulation; None if there was none.
    """

    _curves: tuple[Curve, ...] = field(repr=False)
    _within: Distance = field(repr=False)
    _: KW_ONLY
    title: str = ""
    seed: int | None = None
    replications: int | None = None
    confidence: float | None = None
    _scenario: Scenario = field(repr=False)
    _notation: Notation = field(repr=False)
    _overview: bool = field(default=False, repr=False)
    _aftermath: Aftermath | None = field(default=None, repr=False)

    @property
    def summary(self) -> str:
        """The peaks and recoveries, or when each curve settles; and how the numbers were found."""
        return "\n".join([*self._findings(), *self._method()])

    def settled(self, metric: str | None = None) -> float | None:
        """The first point of the grid from which a curve stays near its steady state.

        None if it is not near at the last point, or has no steady state.
        """
        return self._one(metric).settled_at(self._within)

    def peak(self, metric: str | None = None) -> Peak | None:
        """A curve's highest `value` (`low` to `high`), and `when` (`earliest` to `latest`)."""
        return surge.peak_of(self._one(metric))

    def recovery(self, metric: str | None = None) -> Recovery | None:
        """The `time` (`low` to `high`) after the highest load until a curve is back to normal.

        None without a schedule, or if the curve has no steady value to return to.
        """
        return surge.recovery_of(self._one(metric), self._aftermath, self._within)

    def to_frame(self) -> pd.DataFrame:
        """A row for each point: `metric`, `clock`, `when`, `exact`, its `error`, and `steady`.

        A window runs from `when` to `until`. A simulation adds `estimate`, and the band from
        `low` to `high`.
        """
        import pandas as pd

        return pd.DataFrame([row for curve in self._curves for row in curve.rows()])

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq transient --json` prints; a missing number is NaN."""
        simulation = {name: getattr(self, name) for name in ("seed", "replications", "confidence")}
        by_name = {
            str(metric): _without(row, "metric", "clock", "when", "until")
            for curve in self._curves
            for metric, row in zip(curve.metrics, curve.rows(), strict=True)
        }
        head = {"format": 1, "scenario": self.title, **(simulation if self.replications else {})}
        curves = list(map(self._record, self._curves))
        return head | {"within": str(self._within), "curves": curves, "metrics": by_name}

    def plot(self, metric: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the curves with their bands; under a schedule, on one time axis with the load.

        Parameters
        ----------
        metric : str, optional
            Draw only this curve.
        ax : matplotlib.axes.Axes, optional
            Draw here, and not on a new figure.
        """
        curves = self._curves if metric is None and ax is None else (self._one(metric),)
        return self._plot(curves).shown(self.title, ax)

    def __str__(self) -> str:
        return "\n\n".join([self.summary, *map(str, self._tables())])

    def _record(self, curve: Curve) -> dict[str, Any]:
        record = {
            "metric": curve.name,
            "clock": curve.clock,
            "settled": curve.settled_at(self._within),
            "summary": self._summary(curve),
            "doubt": curve.doubt,
        }
        if curve.obstacle:
            record["not_exact_because"] = curve.obstacle
        if self._scenario.queue.schedule:
            found = {"peak": self.peak(curve.key), "recovery": self.recovery(curve.key)}
            record |= {name: each and asdict(each) for name, each in found.items()}  # type: ignore[misc]
        return record | {"points": [_without(row, "clock") for row in curve.rows()]}

    def _summary(self, curve: Curve) -> str:
        peak = self._scenario.queue.schedule and self.peak(curve.key)
        if not peak:
            return curve.summary(self._within, self._notation)
        text = f"{self._subject(curve)} {surge.peak_in_words(curve, peak, self._notation)}"
        if recovery := self.recovery(curve.key):
            text += (
                f", and {surge.recovery_in_words(curve, recovery, self._within, self._notation)}"
            )
        elif curve.lack and "unstable" in curve.lack:
            text += ", and never recovers, since the load stays too high"
        return f"{text}."

    def _subject(self, curve: Curve) -> str:
        return _FINDINGS.get(curve.name, curve.label) if self._overview else curve.label

    def _findings(self) -> list[str]:
        """A sentence on each curve; of an overview, on those that matter most."""
        curves = self._curves
        if self._overview:
            peaks = ((curve, self.peak(curve.key)) for curve in curves)
            named = {c.name: c for c, peak in peaks if peak and peak.value and peak.low != 0}
            curves = tuple(named[name] for name in _FINDINGS if name in named)
        return list(map(self._summary, curves))

    def _tables(self) -> list[Table]:
        if self._overview:
            return tables.overview_tables(self._curves, self._scenario.queue, self._notation)
        return [tables.curve_table(curve, self._notation) for curve in self._curves]

    def _method(self) -> list[str]:
        """Where the numbers come from, and what to doubt."""
        lines = []
        if inexact := [curve for curve in self._curves if not curve.is_exact]:
            some = len(inexact) < len(self._curves)
            what = listed(curve.label for curve in inexact) if some else "These curves"
            state = "simulated only" if self.replications else "left out"
            why = f", because {inexact[0].obstacle}" * bool(inexact[0].obstacle)
            lines.append(f"{what} {'is' if len(inexact) == 1 and some else 'are'} {state}{why}.")
        if doubtful := [curve for curve in self._curves if curve.doubt]:
            first, *others = doubtful
            lines.append(f"The simulated band of {first.label} is doubtful: {first.doubt}.")
            lines += [f"So is that of {listed(curve.label for curve in others)}."] * bool(others)
        if self.confidence:
            subject = "The intervals come from bands that" if self._overview else "low and high"
            lines.append(
                f"{subject} hold a whole curve with {100 * self.confidence:g}% confidence; "
                f"{self.replications:,} replications, seed {self.seed}."
            )
        return lines

    def _plot(self, curves: tuple[Curve, ...]) -> TransientPlot:
        from bmapq.studies.transients.plot import TransientPlot

        facts = (self._scenario.queue, self._aftermath, self._within, self.confidence)
        return TransientPlot(curves, *facts, self._notation, self._overview)

    def _document(self) -> Document:
        findings, plot = self._findings(), self._plot(self._curves)
        lines = [*findings, *self._method()]
        blocks: list[Block] = [*map(Text, findings[2:])]
        if plot.is_timeline:
            blocks.append(Picture(plot.draw, "The load and the queue over time", size=plot.size))
        else:
            for curve in self._curves:
                draw, size = (
                    partial(self._draw, curve),
                    (9, 4) if len(findings) == 1 else (4.2, 3.1),
                )
                blocks.append(Picture(draw, f"{curve.label} over time", size=size))
        blocks += [Text(line, note=True) for line in lines[max(len(findings), 2) :]]
        blocks += [Heading("The numbers"), *self._tables()]
        return Document(self.title or "Transient", " ".join(lines[:2]), blocks)

    def _draw(self, curve: Curve, figure: Figure) -> None:
        self._plot((curve,)).draw(figure)

    def _appendix(self) -> list[Block]:
        glosses = {
            _title(curve, self._overview): self._notation.meaning(curve.request.metric)
            for curve in self._curves
            if not curve.request.is_profile
        }
        terms: list[Block] = [Heading("What the metrics mean"), Facts(list(glosses.items()))]
        return [*terms * bool(glosses), *reported.model(self._scenario, transient=True)]

    def _one(self, metric: str | None) -> Curve:
        keys = [curve.key for curve in self._curves]
        found = [curve for curve in self._curves if _is_named(curve, metric)]
        if not found:
            raise InputError(f"there is no curve {metric!r}. {did_you_mean(metric or '', keys)}")
        if len(found) > 1:
            raise InputError(f"name one curve: {', '.join(curve.key for curve in found)}")
        return found[0]


def _is_named(curve: Curve, name: str | None) -> bool:
    if name in (None, curve.name, curve.key):
        return True
    try:
        return Metric.parse(name or "") == replace(curve.request.metric, clock=None)
    except InputError:
        return False


def _title(curve: Curve, short: bool) -> str:
    return f"{tables.SHORT_NAMES[curve.name]} ({curve.label})" if short else curve.label


def _without(row: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name not in names}
