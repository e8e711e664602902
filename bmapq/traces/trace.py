"""A trace: when customers arrived and, if it is known, how long each was served."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bmapq.model import InputError

if TYPE_CHECKING:
    import pandas as pd

MOST_ARRIVALS = 10_000_000


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trace:
    """Arrival times in seconds, sorted and counted from the first. Equal times are a batch.

    ``services`` holds each arrival's service time, or is None. ``notices`` says how a file was
    read.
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

    def __repr__(self) -> str:
        return f"<Trace {self.name!r}: {len(self):,} arrivals in {self.times[-1]:.6g} s>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each arrival: its time and, if known, its service time."""
        import pandas as pd

        services = {} if self.services is None else {"service": self.services}
        return pd.DataFrame({"time": self.times, **services})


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
