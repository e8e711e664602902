"""The result of a transient study, as a table, a document or a picture."""

from __future__ import annotations

import html
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from bmapq.model import InputError, did_you_mean
from bmapq.studies.transients.curve import Curve, Distance

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Transient:
    """Curves of metrics from a queue's starting state.

    `seed`, `replications` and `confidence` are None unless they were simulated too.
    """

    _curves: tuple[Curve, ...] = field(repr=False)
    _within: Distance = field(repr=False)
    _: KW_ONLY
    title: str = ""
    seed: int | None = None
    replications: int | None = None
    confidence: float | None = None

    def settled(self, metric: str | None = None) -> float | None:
        """The first point of the grid from which the exact curve stays near its steady state.

        None if it is not near at the last point, or has no steady state. With several curves,
        name one: "customers.mean", or "customers.mean@t" if it has two grids.
        """
        return self._one(metric).settled_at(self._within)

    def to_frame(self) -> pd.DataFrame:
        """A row for each point: `metric`, `clock`, `when`, `exact`, its `error`, and `steady`;
        if simulated, also `estimate` and the band from `low` to `high`."""
        import pandas as pd

        return pd.DataFrame([row for curve in self._curves for row in curve.rows()])

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq transient --json` prints; a missing steady state is NaN."""
        simulation = {name: getattr(self, name) for name in ("seed", "replications", "confidence")}
        curves = [
            {
                "metric": curve.name,
                "clock": curve.clock,
                "settled": curve.settled_at(self._within),
                "summary": curve.summary(self._within),
                "doubt": curve.doubt,
                "points": [_without(row, "clock") for row in curve.rows()],
            }
            for curve in self._curves
        ]
        by_name = {
            str(metric): _without(row, "metric", "clock", "when")
            for curve in self._curves
            for metric, row in zip(curve.metrics, curve.rows(), strict=True)
        }
        head = {"format": 1, **(simulation if self.replications else {})}
        return head | {"within": str(self._within), "curves": curves, "metrics": by_name}

    def plot(self, metric: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw each curve (or just one, on `ax` if given) with its band and its steady state."""
        from bmapq.studies.transients.plot import plot_curves

        curves = self._curves if metric is None and ax is None else (self._one(metric),)
        return plot_curves(curves, self._within, self.confidence, self.title, ax)

    def __str__(self) -> str:
        table = self.to_frame().to_string(index=False, na_rep="-")
        return "\n".join([table, *self._notes()])

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(index=False, na_rep="-", max_rows=60)
        return "".join([*(f"<p>{html.escape(note)}</p>" for note in self._notes()), table])

    def _notes(self) -> list[str]:
        doubts = [f"{curve.name}: {curve.doubt}" for curve in self._curves if curve.doubt]
        return [curve.summary(self._within) for curve in self._curves] + doubts

    def _one(self, metric: str | None) -> Curve:
        keys = [curve.key for curve in self._curves]
        found = [curve for curve in self._curves if metric in (None, curve.name, curve.key)]
        if not found:
            raise InputError(f"there is no curve {metric!r}. {did_you_mean(metric or '', keys)}")
        if len(found) > 1:
            raise InputError(f"name one curve: {', '.join(curve.key for curve in found)}")
        return found[0]


def _without(row: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in row.items() if name not in names}
