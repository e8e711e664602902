"""One transient curve, and when it settles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bmapq.model import Metric
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.transients.requests import Request

_USUAL_ERROR = 1e-6


@dataclass(frozen=True)
class Distance:
    """A distance from steady state: in the metric's unit, or a share of the steady value."""

    size: float
    relative: bool

    def __str__(self) -> str:
        if self.relative:
            return f"{100 * self.size:g}%"
        return str(getattr(self.size, "spelling", f"{self.size:g}"))

    def around(self, value: float) -> float:
        return self.size * (abs(value) if self.relative else 1)


@dataclass(frozen=True, eq=False)
class Curve:
    """The arrays follow `metrics`, and hold NaN where a number is missing.

    `obstacle` says why there is no `exact` curve, and `lack` why there is no `steady` value, whose
    error is `steady_error` if it was simulated. The band from `low` to `high` holds the whole
    curve, unless there is a `doubt`.
    """

    request: Request
    metrics: tuple[Metric, ...]
    exact: np.ndarray
    error: np.ndarray
    steady: np.ndarray
    obstacle: str | None = None
    lack: str | None = None
    steady_error: float = 0.0
    estimate: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    doubt: str | None = None

    @classmethod
    def blank(cls, request: Request, metrics: list[Metric], obstacle: str | None) -> Curve:
        missing = np.full(len(metrics), np.nan)
        return cls(request, tuple(metrics), missing, missing, missing, obstacle)

    @property
    def name(self) -> str:
        return str(self.request.metric)

    @property
    def label(self) -> str:
        """The name as the user knows it."""
        return self.request.label or self.name

    @property
    def clock(self) -> str:
        return self.request.metric.clock or ""

    @property
    def key(self) -> str:
        return f"{self.name}@{self.clock}"

    @property
    def in_time(self) -> bool:
        """Whether it is one number against time."""
        return self.clock in ("t", "window") and not self.request.is_profile

    @property
    def is_exact(self) -> bool:
        return not np.isnan(self.exact).all()

    @property
    def values(self) -> np.ndarray:
        """The exact values, or else the simulated ones."""
        return self.exact if self.is_exact or self.estimate is None else self.estimate

    @property
    def starts(self) -> np.ndarray:
        return np.array(self.request.points, float)

    @property
    def ends(self) -> np.ndarray:
        return np.array([until or when for when, until in self.request.places], float)

    @property
    def middles(self) -> np.ndarray:
        return (self.starts + self.ends) / 2

    def place(self, when: float, notation: Notation) -> str:
        """A point of the grid, in words."""
        if self.clock in ("t", "window"):
            return f"t = {notation.instant(when)}"
        return f"{self.clock} {when:.0f}"

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """A row for each point of the grid; a distribution has a column for each count."""
        return values.reshape(len(self.request.places), -1)

    def rows(self) -> list[dict[str, str | float | None]]:
        """The metric, the clock, the place and the numbers of each entry."""
        names = ("exact", "error", "estimate", "low", "high", "steady")
        columns = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return [
            {"metric": str(replace(metric, when=None)), "clock": self.clock, "when": metric.when}
            | ({"until": metric.until} if metric.until else {})
            | {name: float(column[index]) for name, column in columns.items()}
            for index, metric in enumerate(self.metrics)
        ]

    def settled_at(self, within: Distance) -> float | None:
        """The first point from which the curve stays near its limit, to the end of the grid.

        Distributions are compared by total variation. A simulated curve counts as near wherever
        its band does not show that it is not.
        """
        if self.lack or not np.isfinite(self.steady).all():
            return None
        gaps = self.by_point(self.values - self.steady)
        if self.request.is_profile:
            near = (np.abs(gaps).sum(axis=1) + np.abs(gaps.sum(axis=1))) / 2 <= within.size
        elif self.is_exact or self.low is None or self.high is None:
            near = np.abs(gaps[:, 0]) <= within.around(self.steady[0]) + self.error
            near &= ~self._too_rough(within)
        else:
            beyond = np.maximum(self.low - self.steady, self.steady - self.high)
            near = beyond <= within.around(self.steady[0]) + self.steady_error
        first = 0 if near.all() else np.flatnonzero(~near)[-1] + 1
        return self.request.points[first] if first < len(near) else None

    def _too_rough(self, within: Distance) -> np.ndarray:
        """Where the solver's error is too large to tell whether the curve is near its limit."""
        return self.error > max(within.around(self.steady[0]) / 10, _USUAL_ERROR)

    def summary(self, within: Distance, notation: Notation) -> str:
        """A sentence on how the curve stands to its steady state."""
        if self.lack:
            return f"{self.label} does not settle: {self.lack}."
        if not np.isfinite(self.steady).all():
            return f"{self.label} does not settle: its steady-state value is infinite."
        points, when = self.request.points, self.settled_at(within)
        limit = " (in total variation)"
        if not self.request.is_profile:
            limit = f", {notation.value(self.steady[0], self.request.metric, self.digits)},"
        near = f"within {within} of its steady state{limit}"
        subject = self.label if self.is_exact else f"As far as the simulation shows, {self.label}"
        if not self.request.is_profile and self._too_rough(within)[-1]:
            return f"The solver's error is too large to tell whether {subject} comes {near[:-1]}."
        if when is None:
            return f"{subject} is not yet {near} at {self.place(points[-1], notation)}."
        if when == points[0]:
            return f"{subject} is {near} at every point."
        if when == points[-1]:
            last = f"only at the last point, {self.place(when, notation)}"
            return f"{subject} is {near} {last}; extend the grid to see whether it stays."
        before = points.index(when) - 1
        doubt = not self.request.is_profile and self._too_rough(within)[before]
        then = f"at {self.place(points[before], notation)} it {'may not be' if doubt else 'is not'}"
        return f"{subject} is {near} from {self.place(when, notation)} on; {then}."

    @property
    def digits(self) -> int:
        return 3 if self.steady_error else 6
