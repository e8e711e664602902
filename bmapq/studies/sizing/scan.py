"""The first value in a range that meets a goal, when the goal may be met only here and there.

Bisection alone needs a monotone metric, and many are not: a longer queue threshold saves set-ups
but adds waiting. So the range is scanned from one end, each dip towards the goal is searched
to its bottom, and only the step in which the goal is first met is narrowed down.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

DIGITS = 6
_SECANT_STEPS = 8  # after these, a metric is taken to be too rough for anything but bisection


class Trial(Protocol):
    """Whether a value meets the goal, and how far it falls short (inf if it has no answer)."""

    @property
    def met(self) -> bool: ...

    @property
    def shortfall(self) -> float: ...


@dataclass(frozen=True)
class Care:
    """How closely to look.

    A scan takes at least `steps` steps, of at most `ratio` each, and from 0 it starts at `floor`
    times the top of the range. Of whole numbers it tries the first `all_up_to`, and the
    `look_back` before the answer. It looks at `look_ahead` values beyond the answer. Shortfalls
    that differ by less than `noise` are alike, as are values that differ by less than `grain`;
    both are relative.
    """

    steps: int = 48
    ratio: float = math.sqrt(2)
    floor: float = 1e-6
    all_up_to: int = 128
    look_back: int = 16
    look_ahead: int = 4
    noise: float = 1e-8
    grain: float = 0.0


THOROUGH = Care()
"""For exact values, which are cheap and smooth."""
SPARING = Care(4, 3.0, 1e-2, all_up_to=0, look_back=0, look_ahead=0, noise=0.2, grain=0.02)
"""For simulated values, which are dear and noisy."""


def scan_values(
    low: float, high: float, whole: bool, care: Care = THOROUGH, origin: float | None = None
) -> list[float]:
    """Rising values from `low` to `high`, which lie closer together just above `origin`."""
    if low == high:
        return [low]
    start = low or (1 if whole else high * care.floor)
    count = max(care.steps, math.ceil(math.log2(high / start) / math.log2(care.ratio) - 1e-9)) + 1
    spread = [*np.geomspace(start, high, count)]
    if high < 1000 * start or not low:
        spread += [*np.linspace(low, high, max(care.steps // 2, 4) + 1)]
    if whole:
        spread += range(int(low), int(low) + care.all_up_to)
    if origin is not None and origin < high:
        spread += [origin, *(origin + 2**k for k in range(int(math.log2(high - origin + 1)) + 1))]
    digits = 2 if care.grain and high > 2 * low else DIGITS
    inner = (_rounded(value, whole, digits) for value in spread)
    return sorted({low, high, *(value for value in inner if low < value < high)})


@dataclass(frozen=True)
class Scan:
    """A search along `values`, which rise or fall, and unless they are `listed` between them too.

    `trial` should remember its answers.
    """

    trial: Callable[[float], Trial]
    values: Sequence[float]
    whole: bool
    care: Care = THOROUGH
    listed: bool = False

    def reversed(self) -> "Scan":
        return replace(self, values=self.values[::-1])

    def first_meeting(self) -> float | None:
        """The value nearest to `values[0]` that is found to meet the goal."""
        for index, value in enumerate(self.values):
            before = self.values[max(index - 2, 0) : index]
            if self.trial(value).met:
                for beyond in self.values[index + 1 : index + 1 + self.care.look_ahead]:
                    self.trial(beyond)  # so that the caller learns if the goal is soon lost again
                return self.boundary(before[-1], value) if before and not self.listed else value
            if (
                len(before) == 2
                and (bottom := self._in_dip(before[0], before[1], value)) is not None
            ):
                return self.boundary(before[0], bottom)
        return None

    def onwards(self, fails: float) -> float | None:
        """The first value beyond `fails` that meets the goal, which is expected to be near."""
        if self.listed:
            return replace(self, values=self.values[self.values.index(fails) :]).first_meeting()
        end = self.values[-1]
        step = math.copysign(1 if self.whole else _last_digit(fails), end - self.values[0])
        while fails != end:
            value = _rounded(fails + step, self.whole) if abs(step) < abs(end - fails) else end
            if self.trial(value).met:
                return self.boundary(fails, value)
            fails, step = value, 4 * step
        return None

    def boundary(self, fails: float, meets: float) -> float:
        """Narrow a step in which the goal comes to be met, by secants and then by halves."""
        latest = [fails, meets]
        smooth = not (self.whole or self.care.grain)
        while (middle := self._between(fails, meets)) is not None:
            if smooth and len(latest) < 2 + _SECANT_STEPS:
                middle = self._secant(latest[-2], latest[-1], sorted((fails, meets))) or middle
            latest.append(middle)
            fails, meets = (fails, middle) if self.trial(middle).met else (middle, meets)
        if self.whole:  # batches that are rejected whole make a metric zigzag with the capacity
            start = self.values[0]
            step, value = (1 if start > meets else -1), meets
            while value != start and abs(value - meets) < self.care.look_back:
                value += step
                meets = value if self.trial(value).met else meets
        return meets

    def _in_dip(self, left: float, middle: float, right: float) -> float | None:
        """If `middle` is closer to the goal than its neighbours, look between them."""
        trial, noise = self.trial, self.care.noise
        here, sides = trial(middle).shortfall, (trial(left).shortfall, trial(right).shortfall)
        # A slope that ends in a plain is no dip, though noise may make it look like one.
        rise = min(sides) if self.care.grain else max(sides)
        if not (here <= min(sides) and rise - here > noise * (1 + abs(here))):
            return None
        while True:
            if abs(right - middle) < abs(middle - left):
                left, right = right, left
            probe = self._between(middle, right)
            if probe is None:
                return None
            if trial(probe).met:
                return probe
            if trial(probe).shortfall < trial(middle).shortfall:
                left, middle = middle, probe
            else:
                right = probe

    def _secant(self, one: float, other: float, within: Sequence[float]) -> float | None:
        """Where the logarithm of metric / bound, taken for a straight line, is zero."""
        heights = [self.trial(value).shortfall for value in (one, other)]
        if not all(-1 < height < math.inf for height in heights):
            return None
        first, second = map(math.log1p, heights)
        if first == second:
            return None
        low, high = within
        root = other - second * (other - one) / (second - first)
        if not low <= root <= high:
            return None
        root = _rounded(min(max(root, low + _last_digit(low)), high - _last_digit(high)), False)
        return root if low < root < high else None

    def _between(self, one: float, other: float) -> float | None:
        """A value near the middle, with few digits if the search is coarse; or else None."""
        low, high = sorted((one, other))
        span = abs(self.values[-1] - self.values[0])
        if self.listed:
            return None
        if not self.whole and high - low <= self.care.grain * max(min(high, span), span * 1e-5):
            return None
        for digits in range(1 if self.care.grain else DIGITS, DIGITS + 1):
            middle = _rounded((low + high) / 2, self.whole, digits)
            if abs(2 * middle - low - high) < (high - low) / 3:
                break
        return middle if low < middle < high and high - low > 1e-30 else None


def _rounded(value: float, whole: bool, digits: int = DIGITS) -> float:
    return round(value) if whole else float(f"{value:.{digits}g}")


def _last_digit(value: float) -> float:
    return 10.0 ** (math.floor(math.log10(abs(value) or 1e-30)) + 1 - DIGITS)
