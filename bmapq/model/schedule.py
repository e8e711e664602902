"""Load and the minimum of active servers, as they change with time."""

import math
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.policies import MOST_SERVERS

MOST_CHANGES = 1_000_000


@dataclass(frozen=True)
class Change:
    """One step of a `Schedule`. It keeps what it does not name.

    Parameters
    ----------
    at : float or str
        The instant from which it holds.
    factor : float, optional
        Multiplies every rate of the arrival process, those of its phase too. It may be 0.
    minimum : int, optional
        How many servers are kept active.

    Examples
    --------
    >>> Change("9h", factor=3).at
    32400.0
    """

    at: float
    factor: float | None = None
    minimum: int | None = None

    def __post_init__(self) -> None:
        checks.store(self, at=checks.time("at", self.at, checks.non_negative))
        if self.factor is None and self.minimum is None:
            raise InputError("changes nothing; give it a factor, a minimum or both")
        if self.factor is not None:
            checks.store(self, factor=checks.non_negative("factor", self.factor))
        if self.minimum is not None:
            checks.store(self, minimum=checks.whole("minimum", self.minimum, 0, MOST_SERVERS))


@dataclass(frozen=True, init=False)
class Schedule:
    """Changes of the load and of the pool's minimum over time.

    Time 0, and the start of every period, has factor 1 and the minimum of the queue's `Servers`.

    Parameters
    ----------
    changes : iterable of Change, or of (at, factor) pairs
        In any order, each at its own instant.
    period : float or str, optional
        The schedule repeats after this time. Without it the last change holds for ever.

    Examples
    --------
    >>> surge = Schedule([Change("5min", factor=3), Change("15min", factor=1)])
    >>> [(change.at, change.factor) for change in surge.changes]
    [(300.0, 3.0), (900.0, 1.0)]
    """

    changes: tuple[Change, ...] = ()
    period: float | None = None

    def __init__(self, changes: Iterable[Any] = (), period: float | str | None = None) -> None:
        ordered = sorted(_as_changes(changes), key=lambda change: change.at)
        checks.store(self, changes=tuple(ordered))
        checks.store(self, period=None if period is None else checks.time("period", period))
        for earlier, later in pairwise(ordered):
            if earlier.at == later.at:
                raise InputError(f"two are at time {later.at:g}; merge them", "changes")
        if self.period and ordered and ordered[-1].at >= self.period:
            raise InputError(
                f"one is at time {ordered[-1].at:g}, but the period ends at {self.period:g}; "
                "move it earlier or lengthen the period",
                "changes",
            )

    def __repr__(self) -> str:
        changes = self.changes if len(self.changes) <= 6 else f"<{len(self.changes):,} changes>"
        return f"Schedule(changes={changes}, period={self.period})"

    @classmethod
    def ramp(
        cls, start: float | str, end: float | str, factor: float, *, step: float | str
    ) -> "Schedule":
        """A factor that moves in a straight line from 1 to `factor`, and then stays there.

        Parameters
        ----------
        start, end : float or str
            When the ramp begins and ends.
        factor : float
            The factor from `end` on.
        step : float or str
            The length of a stair. Each has the line's mean over it, so no traffic is lost.

        Examples
        --------
        >>> [change.factor for change in Schedule.ramp(0, 2, 3, step=1).changes]
        [1.5, 2.5, 3.0]
        """
        first, last = checks.time("start", start, checks.non_negative), checks.time("end", end)
        if last <= first:
            raise InputError(f"must come after the start ({first:g})", "end")
        slope = (checks.non_negative("factor", factor) - 1) / (last - first)
        stairs = _stairs(first, last, step, lambda middle, _: 1 + slope * (middle - first))
        return cls([*stairs, Change(last, factor)])

    @classmethod
    def sine(
        cls, period: float | str, amplitude: float, *, step: float | str, peak_at: Any = None
    ) -> "Schedule":
        """The repeating factor 1 + amplitude * cos(2 pi (t - peak_at) / period).

        Parameters
        ----------
        period : float or str
            The length of the cycle.
        amplitude : float
            From 0 to 1.
        step : float or str
            The length of a stair. Each has the wave's mean over it, so no traffic is lost.
        peak_at : float or str, optional
            When the load is highest; by default after a quarter of the period.

        Examples
        --------
        >>> len(Schedule.sine("24h", 0.6, step="1min", peak_at="14h").changes)
        1440
        """
        length, height = checks.time("period", period), checks.between("amplitude", amplitude, 0, 1)
        peak = checks.time(
            "peak_at", length / 4 if peak_at is None else peak_at, checks.non_negative
        )

        def mean(middle: np.ndarray, width: np.ndarray) -> np.ndarray:
            wave = np.cos(2 * np.pi * (middle - peak) / length)
            return 1 + height * wave * np.sinc(width / length)

        return cls(_stairs(0.0, length, step, mean), length)


def _as_changes(rows: Any) -> Iterable[Change]:
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise InputError(f"must be a list of changes, not {reprlib.repr(rows)}", "changes")
    for index, row in enumerate(rows):
        if index == MOST_CHANGES:
            raise InputError(f"has more than the limit of {MOST_CHANGES:,} entries", "changes")
        if isinstance(row, tuple | list | np.ndarray) and len(row) in (2, 3):
            row = Change(*row)
        if not isinstance(row, Change):
            found = reprlib.repr(row)
            raise InputError(f"must hold Change(...) or (at, factor) pairs, not {found}", "changes")
        yield row


def _stairs(
    start: float, end: float, step: Any, mean: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Change]:
    """Changes `step` apart; `mean` gives the factors from the stairs' middles and widths."""
    width = checks.time("step", step)
    count = math.ceil((end - start) / width * (1 - 1e-12))
    if count > MOST_CHANGES:
        raise InputError(f"gives more than the limit of {MOST_CHANGES:,} changes", "step")
    edges = np.append(start + width * np.arange(count), end)
    factors = mean((edges[:-1] + edges[1:]) / 2, np.diff(edges))
    return list(map(Change, edges[:-1].tolist(), np.maximum(factors, 0).tolist()))


@dataclass(frozen=True, eq=False)
class Timetable:
    """A schedule with nothing left unsaid: row i holds from `times[i]`, and `times[0]` is 0."""

    times: np.ndarray
    factors: np.ndarray
    minimums: np.ndarray
    period: float | None

    @classmethod
    def of(cls, schedule: Schedule | None, minimum: int) -> "Timetable":
        rows, factor = {0.0: (1.0, minimum)}, 1.0
        for change in schedule.changes if schedule else ():
            factor = factor if change.factor is None else change.factor
            minimum = minimum if change.minimum is None else change.minimum
            rows[float(change.at)] = (factor, minimum)
        columns = (list(rows), *zip(*rows.values(), strict=True))
        times, factors, minimums = (checks.read_only(np.array(column)) for column in columns)
        period = schedule.period if schedule else None
        return cls(times, factors, minimums, period and float(period))

    @property
    def long_run_factor(self) -> float:
        """The factor's mean over a period or, without one, its last value."""
        if self.period is None:
            return float(self.factors[-1])
        return float(self.factors @ np.diff(self.times, append=self.period) / self.period)
