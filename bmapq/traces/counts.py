"""A trace of which only the number of requests in each interval is known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.model import InputError
from bmapq.traces.trace import MOST_ARRIVALS, Trace


@dataclass(frozen=True, eq=False)
class Counts:
    """``counts[i]`` requests arrived from ``edges[i]`` to ``edges[i + 1]``, in seconds from 0."""

    edges: np.ndarray
    counts: np.ndarray

    @classmethod
    def from_pieces(cls, starts: np.ndarray, stops: np.ndarray, counts: np.ndarray) -> Counts:
        """The sum of counts over intervals that may overlap. Fractions carry over to the next."""
        edges = np.unique(np.concatenate([starts, stops]))
        first, last = np.searchsorted(edges, starts), np.searchsorted(edges, stops)
        single = last - first == 1
        shares = np.bincount(first[single], counts[single], edges.size - 1).astype(float)
        rates = counts[~single] / (stops - starts)[~single]
        changes = np.bincount(first[~single], rates, edges.size)
        changes = changes - np.bincount(last[~single], rates, edges.size)
        shares += np.cumsum(changes)[:-1].clip(0) * np.diff(edges)
        if not shares.sum() < 1e18:
            raise InputError("the counts add up to more than the limit of 1e18 requests")
        whole = np.diff(np.round(np.cumsum(shares)), prepend=0).astype(np.int64)
        return cls(edges - edges[0], whole)

    def between(self, edges: np.ndarray) -> np.ndarray:
        """The expected requests between other edges."""
        return np.diff(np.interp(edges, self.edges, np.concatenate([[0], self.counts.cumsum()])))


class CountedTrace(Trace):
    """A trace of ``counts``. Its ``times`` are placed only when asked for, as they may be many."""

    NOTICE = (
        "arrivals are placed at random within their intervals, from a fixed seed: "
        "bursts shorter than an interval are unknown, and would make the waits longer"
    )
    counts: Counts

    def __init__(self, counts: Counts, *, name: str, notices: tuple[str, ...] = ()) -> None:
        if counts.counts.sum() < 2:
            raise InputError(f"{name}: the counts add up to {counts.counts.sum()} request(s)")
        vars(self).update(counts=counts, services=None, name=name, notices=notices)

    def __len__(self) -> int:
        return int(self.counts.counts.sum())

    @property
    def span(self) -> float:
        return float(self.counts.edges[-1])

    @property
    def rate(self) -> float:
        return len(self) / self.span

    @cached_property
    def placed(self) -> np.ndarray:
        """The arrival times on the clock of the counts' edges."""
        if len(self) > MOST_ARRIVALS:
            raise InputError(
                f"{self.name}: {len(self):,} requests are more than the {MOST_ARRIVALS:,} that can "
                "be replayed; take a part with --from and --to, or fit a schedule with bmapq fit"
            )
        edges, counts = self.counts.edges, self.counts.counts
        within = np.random.default_rng(0).random(len(self)) * np.repeat(np.diff(edges), counts)
        return np.sort(np.repeat(edges[:-1], counts) + within)

    @cached_property
    def times(self) -> np.ndarray:
        times = self.placed - self.placed[0]
        times.flags.writeable = False
        return times
