"""A fitted scenario, with the evidence for and against it."""

from __future__ import annotations

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmapq.files.output import write_atomically
from bmapq.traces.checks.findings import Findings
from bmapq.traces.reports.text import report_text
from bmapq.traces.reports.trust import answer, trust

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Fit(Findings):
    """What `fit` found. Printed, it says what to trust and what not to.

    Attributes
    ----------
    scenario, queue, arrivals
        The model.
    trace, description
        The log, with the service times that were replayed, and its statistics.
    waits : tuple of WaitCheck
        The predicted beside the replayed mean, median and p99 wait at each load; ``own`` is the
        one at the scenario's load.
    blocks : tuple of Block
        The replayed mean and p99 in consecutive parts of the log, which show how much is luck.
    gaps : tuple of GapCheck
        The share of long gaps in the model and in the log.
    orders : tuple of Order
        The models tried, the chosen one first.
    notices, warnings : tuple of str
        What was assumed, and where not to trust the model.

    Examples
    --------
    >>> from bmapq.traces import Trace, fit
    >>> fit(Trace(range(100)), service_time=0.5, max_phases=4).summary
    'A MAP with 4 phases, at load 0.5 with a mean service time of 500 ms.'
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario file. In one that exists, only the fitted tables are replaced."""
        from bmapq.traces.saving import save_fit

        save_fit(self, path)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one HTML page, or as .md, .tex or .pdf if the name ends so."""
        from bmapq.traces.reports.document import document
        from bmapq.validation.reports.saving import WRITERS

        write = WRITERS.get(Path(path).suffix.lower(), WRITERS[".html"])
        write_atomically(path, write(document(self)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the predicted, replayed and Poisson mean waits against the load."""
        from bmapq.traces.reports.plots import draw_waits

        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        draw_waits(ax, self)
        return ax

    def _wait_records(self) -> list[dict[str, Any]]:
        records = []
        for check in self.waits:
            records.append(asdict(check) | {"error": check.error, "parts": check.parts})
            for name in ("median", "p99"):
                records[-1][f"error_{name}"] = check.error_in(name)
                records[-1][f"parts_{name}"] = check.parts_in(name)
        return records

    def to_frame(self) -> pd.DataFrame:
        """A row for each load, with the predicted beside the replayed waits."""
        import pandas as pd

        return pd.DataFrame(self._wait_records())

    def to_dict(self) -> dict[str, Any]:
        """What `bmapq fit --json` prints. Times are in seconds."""
        slow = self.slow_rate
        return {
            "format": 1,
            "answer": answer(self),
            "trust": dict(trust(self)),
            "trace": self.description.to_dict(),
            "model": {
                "phases": self.arrivals.phases,
                "largest_batch": len(self.arrivals.matrices) - 1,
                "rate": self.arrivals.mean_rate,
                "service_time": self.queue.service.mean,
                "servers": self.queue.servers.count,
                "load": self.queue.load,
                "schedule": slow and {"period": slow.period, "steps": slow.factors.size},
                "waits": "simulated" if self.is_simulated else "exact",
                "orders": [asdict(order) for order in self.orders],
            },
            "waits": self._wait_records(),
            "blocks": [asdict(block) for block in self.blocks],
            "gaps": [asdict(each) | {"parts": each.parts} for each in self.gaps],
            "notices": list(self.notices),
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        return "\n".join([report_text(self), *(f"warning: {each}" for each in self.warnings)])

    def __repr__(self) -> str:
        return f"<Fit of {self.trace.name!r}: {self.summary}>"

    def _repr_html_(self) -> str:
        from bmapq.traces.reports.document import brief
        from bmapq.validation.reports.html import notebook_html

        return notebook_html(brief(self))
