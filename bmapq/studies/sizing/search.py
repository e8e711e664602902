"""The first value in a range that meets a goal, when the goal may be met only here and there.

Bisection alone needs a monotone metric, and many are not: a longer queue threshold saves set-ups
but adds waiting. So the range is scanned from one end, each dip towards the goal is searched
to its bottom, and bisection only narrows the step in which the goal is first met.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

DIGITS = 6
ALL_UP_TO = 128  # this many whole numbers at the start of a range are all tried
_STEPS = 48
_LOOK_BACK = 16
_LOOK_AHEAD = 4
_NOISE = 1e-8


@dataclass(frozen=True)
class Trial:
    """Whether a value meets the goal, and how far it falls short (inf if it has no answer)."""

    met: bool
    shortfall: float


def scan_values(low: float, high: float, whole: bool) -> list[float]:
    """Rising values, at most a factor √2 apart, and closer if the range is narrow."""
    start = low or (1 if whole else high * 1e-6)
    count = max(_STEPS, math.ceil(2 * math.log2(high / start))) + 1
    spread = [*np.geomspace(start, high, count)]
    if high < 1000 * start or not low:
        spread += [*np.linspace(low, high, _STEPS // 2 + 1)]
    if whole:
        spread += range(int(low), int(low) + ALL_UP_TO)
    inner = (_rounded(value, whole) for value in spread)
    return sorted({low, high, *(value for value in inner if low < value < high)})


def first_meeting(
    trial: Callable[[float], Trial], values: Sequence[float], whole: bool
) -> float | None:
    """The value nearest to `values[0]` that is found to meet the goal; `trial` should cache."""
    for index, value in enumerate(values):
        before = values[max(index - 2, 0) : index]
        if trial(value).met:
            for beyond in values[index + 1 : index + 1 + _LOOK_AHEAD]:
                trial(beyond)  # so that the caller learns if the goal is soon lost again
            return _boundary(trial, before[-1], value, values[0], whole) if before else value
        if len(before) == 2:
            bottom = _search_dip(trial, before[0], before[1], value, whole)
            if bottom is not None:
                return _boundary(trial, before[0], bottom, values[0], whole)
    return None


def _search_dip(
    trial: Callable[[float], Trial], left: float, middle: float, right: float, whole: bool
) -> float | None:
    """If `middle` is closer to the goal than its neighbours, look between them for a success."""
    here, sides = trial(middle).shortfall, (trial(left).shortfall, trial(right).shortfall)
    if not (here <= min(sides) and max(sides) - here > _NOISE * (1 + abs(here))):
        return None
    while True:
        if abs(right - middle) < abs(middle - left):
            left, right = right, left
        probe = _between(middle, right, whole)
        if probe is None:
            return None
        if trial(probe).met:
            return probe
        if trial(probe).shortfall < trial(middle).shortfall:
            left, middle = middle, probe
        else:
            right = probe


def _boundary(
    trial: Callable[[float], Trial], fails: float, meets: float, start: float, whole: bool
) -> float:
    while (middle := _between(fails, meets, whole)) is not None:
        fails, meets = (fails, middle) if trial(middle).met else (middle, meets)
    if whole:  # batches that are rejected whole make a metric zigzag with the capacity
        step, value = (1 if start > meets else -1), meets
        while value != start and abs(value - meets) < _LOOK_BACK:
            value += step
            meets = value if trial(value).met else meets
    return meets


def _between(one: float, other: float, whole: bool) -> float | None:
    low, high = sorted((one, other))
    middle = _rounded((low + high) / 2, whole)
    return middle if low < middle < high and high - low > 1e-30 else None


def _rounded(value: float, whole: bool) -> float:
    return round(value) if whole else float(f"{value:.{DIGITS}g}")
