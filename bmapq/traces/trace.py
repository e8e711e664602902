"""A trace: when customers arrived and, if it is known, how long each was served."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import InputError
from bmapq.model.units import format_time

if TYPE_CHECKING:
    import pandas as pd

MOST_ARRIVALS = 10_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trace:
    """When requests arrived and, if it is known, how long each was served.

    Parameters
    ----------
    times : array_like
        Arrival times in seconds, or NumPy's or pandas' dates. Equal times are a batch.
    services : array_like, optional
        The service time of each arrival, in seconds.
    name : str
        What to call the trace in messages and reports.
    notices : tuple of str
        How a file was read.

    Attributes
    ----------
    times, services : numpy.ndarray
        In order of arrival, with the times counted from the first.

    Examples
    --------
    >>> Trace([10, 12, 11, 16], [0.2, 0.3, 0.1, 0.2]).summary
    '4 requests over 6 s, 0.5 a second, with a median service time of 200 ms'
    """

    times: np.ndarray
    services: np.ndarray | None
    name: str
    notices: tuple[str, ...]

    def __init__(
        self,
        times: ArrayLike,
        services: ArrayLike | None = None,
        *,
        name: str = "trace",
        notices: tuple[str, ...] = (),
    ) -> None:
        moments = _seconds(times, f"{name}: times")
        if not 2 <= moments.size <= MOST_ARRIVALS:
            raise InputError(
                f"{name}: a trace needs from 2 to {MOST_ARRIVALS:,} arrivals, not {moments.size:,}"
            )
        if early := int((np.diff(moments) < 0).sum()):
            notices += (f"sorted by time: {early:,} row(s) were earlier than the row before",)
        order = np.argsort(moments, kind="stable")
        moments = moments[order] - moments[order[0]]
        moments.flags.writeable = False
        durations = None
        if services is not None:
            durations = _seconds(services, f"{name}: services")
            if durations.size != moments.size or durations.min() < 0 or durations.max() == 0:
                raise InputError(
                    f"{name}: give one service time for each of the {moments.size:,} arrivals, "
                    "none negative and not all zero"
                )
            durations = durations[order]
            durations.flags.writeable = False
        vars(self).update(times=moments, services=durations, name=name, notices=notices)

    def __len__(self) -> int:
        return self.times.size

    @property
    def span(self) -> float:
        """The seconds from the first arrival to the last."""
        return float(self.times[-1])

    @property
    def rate(self) -> float:
        """Arrivals a second: the mean size of a batch over the mean gap between batches."""
        gaps = int(np.count_nonzero(np.diff(self.times)))
        return len(self) / (gaps + 1) * gaps / self.span if gaps else np.inf

    @property
    def summary(self) -> str:
        """One line by which to check that a log was read rightly."""
        service = "no service times"
        if self.services is not None:
            service = f"a median service time of {format_time(float(np.median(self.services)), 3)}"
        extent = f"{len(self):,} requests over {format_time(self.span, 3)}"
        return f"{extent}, {format_rate(self.rate)}, with {service}"

    def __repr__(self) -> str:
        return f"<Trace {self.name!r}: {len(self):,} arrivals in {self.span:.6g} s>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each arrival: its time and, if known, its service time."""
        import pandas as pd

        services = {} if self.services is None else {"service": self.services}
        return pd.DataFrame({"time": self.times, **services})


def format_rate(rate: float) -> str:
    """A rate per second as people would say it."""
    units = (("a second", 1), ("a minute", 60), ("an hour", 3600))
    unit, seconds = next((each for each in units if rate * each[1] >= 0.1), units[-1])
    return f"{rate * seconds:{',.0f' if rate >= 999 else '.3g'}} {unit}"


def _seconds(values: ArrayLike, what: str) -> np.ndarray:
    """Numbers as they are, and NumPy's or pandas' dates and durations in seconds."""
    try:
        zoned = getattr(getattr(values, "dtype", None), "tz", None)
        array = np.asarray(values, dtype="datetime64[ns]" if zoned else None)
        if array.dtype.kind == "M" and array.size:
            array = array - array.min()
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
        seconds = array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a list of numbers") from None
    if seconds.ndim != 1 or not (np.abs(seconds) < 1e100).all():
        raise InputError(f"{what} must be a flat list of finite numbers (below 1e100)")
    return seconds
