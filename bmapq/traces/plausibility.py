"""Noticing when a unit that had to be assumed gives an unlikely trace."""

import numpy as np

from bmapq.model.units import format_time
from bmapq.traces.counts import CountedTrace
from bmapq.traces.trace import Trace

WARNING = "warning: "
COARSE_CLOCK = "The tick is longer than a service, so as batches they wait longer than they did"
_YEAR = 365 * 86400


def doubts(trace: Trace, assumed: list[str], servers: int | None) -> tuple[str, ...]:
    """Warnings about the options in ``assumed``, for these servers if their number is known."""
    found = []
    span, count = trace.span, len(trace)
    load = 0.0 if trace.services is None or not span else trace.services.sum() / span
    if "--service-unit" in assumed and trace.services is not None:
        # Whole numbers of several seconds are far more often milliseconds.
        whole = not (trace.services % 1).any() and np.median(trace.services) >= 5
        if load > (2 * servers if servers else 100) or (whole and load > (servers or 1)):
            have = f", against {servers:,} here" if servers else ""
            found.append(
                f"with a mean service time of {format_time(trace.services.mean(), 3)}, these "
                f"requests would keep {load:,.0f} servers busy{have}; if the durations are in "
                "another unit, give --service-unit, as in --service-unit ms"
            )
    if "--unit" in assumed:
        gaps = np.zeros(1) if isinstance(trace, CountedTrace) else np.diff(np.unique(trace.times))
        whole = gaps.size > 20 and not (gaps % 1).any() and np.median(gaps) >= 100
        if span > _YEAR or whole or (0 < load < 2e-3 and count > 20 and len(assumed) == 1):
            found.append(
                f"in seconds, the log runs for {format_time(span, 3)} with a request every "
                f"{format_time(span / count, 3)}; if its times are in another unit, give --unit, "
                "as in --unit ms"
            )
    return tuple(WARNING + text for text in found)
