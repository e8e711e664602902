"""One transient curve, and when it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmapq.model import Metric
from bmapq.studies.transients.grid import Request


@dataclass(frozen=True)
class Distance:
    """A distance from steady state: in the metric's unit, or a share of the steady value."""

    size: float
    relative: bool

    def __str__(self) -> str:
        return f"{100 * self.size:g}%" if self.relative else f"{self.size:g}"


@dataclass(frozen=True, eq=False)
class Curve:
    """The arrays follow `metrics`. `steady` is NaN, and `lack` says why, if there is no limit."""

    request: Request
    metrics: tuple[Metric, ...]
    exact: np.ndarray
    error: np.ndarray
    steady: np.ndarray
    lack: str | None
    estimate: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    doubt: str | None = None

    @property
    def name(self) -> str:
        return str(self.request.metric)

    @property
    def clock(self) -> str:
        return self.request.metric.clock or ""

    @property
    def key(self) -> str:
        return f"{self.name}@{self.clock}"

    def place(self, when: float) -> str:
        """A point of the grid, in words."""
        return f"t = {when:g}" if self.clock == "t" else f"{self.clock} {when:.0f}"

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """A row for each point of the grid; a distribution has a column for each count."""
        return values.reshape(len(self.request.points), -1)

    def columns(self) -> dict[str, np.ndarray]:
        """The numbers there are, by their names in tables."""
        names = ("exact", "error", "estimate", "low", "high", "steady")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def rows(self) -> list[dict[str, str | float | None]]:
        """The metric, the clock, the point and the numbers of each entry."""
        columns = self.columns()
        return [
            {"metric": str(replace(metric, when=None)), "clock": self.clock, "when": metric.when}
            | {name: float(column[index]) for name, column in columns.items()}
            for index, metric in enumerate(self.metrics)
        ]

    def settled_at(self, within: Distance) -> float | None:
        """The first point from which the curve stays near its limit, to the end of the grid.

        Distributions are compared by total variation.
        """
        if self.lack or not np.isfinite(self.steady).all():
            return None
        gaps = self.by_point(self.exact - self.steady)
        if self.request.is_profile:
            near = (np.abs(gaps).sum(axis=1) + np.abs(gaps.sum(axis=1))) / 2 <= within.size
        else:
            allowed = within.size * (abs(self.steady[0]) if within.relative else 1)
            near = np.abs(gaps[:, 0]) <= allowed + self.error
        first = 0 if near.all() else np.flatnonzero(~near)[-1] + 1
        return self.request.points[first] if first < len(near) else None

    def summary(self, within: Distance) -> str:
        """A sentence on how the curve stands to its steady state."""
        if self.lack:
            return f"{self.name} does not settle: {self.lack}."
        if not np.isfinite(self.steady).all():
            return f"{self.name} does not settle: its steady-state value is infinite."
        points, when = self.request.points, self.settled_at(within)
        limit = " (in total variation)" if self.request.is_profile else f", {self.steady[0]:.6g},"
        near = f"within {within} of its steady state{limit}"
        if when is None:
            return f"{self.name} is not yet {near} at {self.place(points[-1])}."
        if when == points[0]:
            return f"{self.name} is {near} at every point."
        if when == points[-1]:
            last = f"only at the last point, {self.place(when)}"
            return f"{self.name} is {near} {last}; extend the grid to see whether it stays."
        before = self.place(points[points.index(when) - 1])
        return f"{self.name} is {near} from {self.place(when)} on; at {before} it is not."
