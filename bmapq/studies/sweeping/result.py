"""The result of a sweep, as a table or a document."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from bmapq.studies.points.cells import Cell, Cells
from bmapq.studies.sweeping.checkpoint import Point

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `metrics` at each combination of values of the `keys`.

    `seed` and `customers` (for each point) are None unless the sweep was simulated. `resumed`
    counts the points that were taken from a checkpoint.
    """

    keys: tuple[str, ...]
    metrics: tuple[str, ...]
    _points: dict[Point, Cells] = field(repr=False)
    _: KW_ONLY
    title: str = ""
    seed: int | None = None
    customers: int | None = None
    resumed: int = 0

    def to_frame(self) -> pd.DataFrame:
        """A row for each point and metric: the keys, `metric`, the numbers, `status` and `note`.

        The numbers are `value` or, if simulated, `estimate` and its 95% interval `low`, `high`.
        """
        import pandas as pd

        return pd.DataFrame(
            {
                **dict(zip(self.keys, point, strict=True)),
                "metric": name,
                **self._numbers(cells[name]),
                "status": cells[name].status,
                "note": cells[name].note,
            }
            for point, cells in self._points.items()
            for name in self.metrics
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `bmapq sweep --json` prints; a metric with no answer is NaN."""
        simulation = {} if self.seed is None else {"seed": self.seed, "customers": self.customers}
        points = [self._record(point, cells) for point, cells in self._points.items()]
        return {"format": 1, **simulation, "keys": list(self.keys), "points": points}

    def plot(self, metric: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw each metric (or just one, on `ax` if given) against the key with most values."""
        from bmapq.studies.sweeping.plot import plot_sweep

        return plot_sweep(self, metric, ax)

    def __str__(self) -> str:
        return str(self.to_frame().to_string(index=False, na_rep="-"))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False, na_rep="-", max_rows=200))

    def _numbers(self, cell: Cell) -> dict[str, float]:
        if self.seed is None:
            return {"value": cell.value}
        return {"estimate": cell.value, "low": cell.low, "high": cell.high}

    def _record(self, point: Point, cells: Cells) -> dict[str, Any]:
        marked = {name: cell for name, cell in cells.items() if cell.status != "ok"}
        return {
            "set": dict(zip(self.keys, point, strict=True)),
            "status": ", ".join(dict.fromkeys(cell.status for cell in marked.values())) or "ok",
            "metrics": {
                name: cell.value if self.seed is None else self._numbers(cell)
                for name, cell in cells.items()
            },
            "notes": {name: cell.note for name, cell in marked.items()},
        }
