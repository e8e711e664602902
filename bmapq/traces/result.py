"""A fitted scenario, with the evidence for and against it."""

from __future__ import annotations

import html
import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario, save
from bmapq.files.output import write_atomically
from bmapq.model import Arrivals, Queue
from bmapq.traces.comparison import GapCheck, WaitCheck
from bmapq.traces.description import Description
from bmapq.traces.trace import Trace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Order:
    """A model that was tried. ``misfit`` sums its squared errors in waits, gaps and dispersion."""

    phases: int
    regimes: int
    misfit: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` found.

    ``waits`` holds the predicted beside the replayed mean wait at each load, and ``gaps`` the
    share of long gaps in the model and in the trace. ``orders`` lists the models tried, the chosen
    one first. ``notices`` says what was assumed, and ``warnings`` where not to trust the model.
    """

    trace: Trace
    description: Description
    scenario: Scenario
    waits: tuple[WaitCheck, ...]
    gaps: tuple[GapCheck, ...]
    orders: tuple[Order, ...]
    notices: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def queue(self) -> Queue:
        return self.scenario.queue

    @property
    def arrivals(self) -> Arrivals:
        return self.queue.arrivals

    @property
    def summary(self) -> str:
        """The model in a sentence."""
        phases, largest = self.arrivals.phases, len(self.arrivals.matrices) - 1
        model = f"A MAP with {phases} phases" if phases > 1 else "A Poisson process"
        if largest > 1:
            model = f"A BMAP with {phases} phase{'s' * (phases > 1)} and batches of up to {largest}"
        tried = ", ".join(map(str, sorted({order.phases for order in self.orders})))
        return (
            f"{model} (orders tried: {tried}), at load {self.queue.load:.3g} "
            f"with a mean service time of {self.queue.service.mean:.4g} s."
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario file."""
        save(self.scenario, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page that draws the fit against the data."""
        from bmapq.traces.report import report_html

        write_atomically(path, report_html(self))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the predicted, replayed and Poisson mean waits against the load."""
        from bmapq.traces.plots import draw_waits

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        draw_waits(ax, self)
        return ax

    def _wait_records(self) -> list[dict[str, Any]]:
        return [asdict(each) | {"error": each.error, "parts": each.parts} for each in self.waits]

    def to_frame(self) -> pd.DataFrame:
        """A row for each load, with the predicted beside the replayed mean wait."""
        import pandas as pd

        return pd.DataFrame(self._wait_records())

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "trace": self.description.to_dict(),
            "model": {
                "phases": self.arrivals.phases,
                "largest_batch": len(self.arrivals.matrices) - 1,
                "rate": self.arrivals.mean_rate,
                "service_time": self.queue.service.mean,
                "load": self.queue.load,
                "orders": [asdict(order) for order in self.orders],
            },
            "waits": self._wait_records(),
            "gaps": [asdict(each) | {"parts": each.parts} for each in self.gaps],
            "notices": list(self.notices),
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        from bmapq.traces.report import report_text

        return "\n".join([report_text(self), *(f"warning: {each}" for each in self.warnings)])

    def __repr__(self) -> str:
        return f"<Fit of {self.trace.name!r}: {self.summary}>"

    def _repr_html_(self) -> str:
        paragraphs = "".join(
            f"<p>{html.escape(text)}</p>" for text in (self.summary, *self.warnings)
        )
        return paragraphs + self.to_frame().to_html(index=False, float_format="{:.4g}".format)
