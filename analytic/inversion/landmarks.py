"""Where a function of time may jump or ripple, given the durations that drive it."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from bmapq.model import Law, Queue

SNAP = 1e-9
"""A time this close to a landmark, relatively, is on it."""

FEW_JUMPS = 16
"""The sums of more breakpoints than this lie so densely that their jumps are like noise."""

REGULAR_SCV = 0.2
"""Durations that vary less than this keep a beat when they repeat."""

_FINEST_LATTICE = 1_000_000
_MOST_SUMS = 20_000
_FINEST_BEAT = 10_000


def lattice_step(points: Iterable[float]) -> float | None:
    """The longest step of which every point is a multiple, or None if there is none."""
    ordered = np.unique(np.fromiter(points, float))
    if not len(ordered):
        return None
    divisions = 1
    while divisions <= _FINEST_LATTICE:
        multiples = ordered * (divisions / ordered[0])
        off = np.abs(multiples - np.rint(multiples)) > 1e-14 * multiples
        if not off.any():
            return float(ordered[0] / divisions)
        finer = Fraction(multiples[off][0]).limit_denominator(_FINEST_LATTICE).denominator
        if finer == 1:
            return None
        divisions *= finer
    return None


def sums_up_to(points: np.ndarray, limit: float) -> np.ndarray | None:
    """Every sum of the points, with repetition, from 0 to `limit`; None if there are too many."""
    sums = np.zeros(1)
    for point in points[points <= limit][::-1]:
        repeats = int(limit / point) + 1
        if repeats * len(sums) > 10 * _MOST_SUMS:
            return None
        sums = np.sort(np.add.outer(point * np.arange(repeats), sums), axis=None)
        sums = sums[(np.diff(sums, prepend=-limit) > 1e-13 * limit) & (sums <= limit)]
    return sums if len(sums) <= _MOST_SUMS else None


def breakpoints_of(queue: Queue) -> np.ndarray:
    """The times at which the cdf of any of the queue's durations jumps or kinks."""
    return np.unique(np.concatenate([np.asarray(law.breakpoints, float) for law in queue.laws]))


def periods_of(queue: Queue) -> list[float]:
    """The periods of the ripples that nearly regular durations can cause by repeating.

    Services repeat while the server is busy, alone or each after a vacation, and idle vacations
    repeat while it is not. Fixed or Erlang-1024 durations keep such a beat for hundreds of rounds.
    """
    changes = {1} | {max(1, level) for level, _ in (*queue.service_levels, *queue.vacations)}
    rounds: set[tuple[Law, ...]] = set()
    for level in changes:
        rounds.add((queue.service_at(level),))
        if (vacation := queue.vacation_at(level)) is not None and vacation.probability > 0.5:
            rounds.add((queue.service_at(level), vacation.length))
    if queue.idle.policy == "multiple-vacations" and queue.idle.vacation is not None:
        rounds.add((queue.idle.vacation,))
    periods: set[float] = set()
    for laws in rounds:
        mean = sum(law.mean for law in laws)
        if sum(law.scv * law.mean**2 for law in laws) < REGULAR_SCV * mean**2:
            periods.add(mean)
        step = lattice_step(point for law in laws for point in law.breakpoints)
        if step and (mean > _FINEST_BEAT * step or _coherence(laws, step, 1 / mean) > 0.02):
            periods.add(step)
    return sorted(periods)


def _coherence(laws: tuple[Law, ...], period: float, damping: float) -> float:
    """The share of a ripple that outlasts one of each of the durations."""
    s = damping + np.array([0, 2j * np.pi / period])
    steady, beating = np.prod([law.transform(s) for law in laws], axis=0)
    return float(abs(beating / steady))
