"""The verdict on one metric, with the numbers that it rests on."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["agree", "disagree", "inconclusive"]


@dataclass(frozen=True)
class PaperCheck:
    """A metric by the formula at `source`. If that was not tried, `reason` says why."""

    source: str
    value: float | None
    vs_exact: Verdict | None = None
    vs_simulation: Verdict | None = None
    reason: str | None = None


@dataclass(frozen=True)
class SecondEngine:
    """The other engine's estimate of a metric that has no exact value.

    `low` and `high` allow for the noise of both runs, and the first engine's estimate must lie
    between them.
    """

    engine: str
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Check:
    """One metric's verdict. A missing number is NaN.

    Attributes
    ----------
    metric : str
        The name, as typed.
    verdict : {"agree", "disagree", "inconclusive"}
        `reason` explains any but "agree".
    exact, exact_error : float
        The solver's value, and its estimate of its own error.
    estimate, low, high, confidence : float
        The simulated value, with the interval that the verdict rests on and that interval's level.
    detectable, tolerance : float
        The smallest error that the run would have caught 99 times in 100, and the smallest that
        "agree" must rule out, both in the metric's unit.
    trusted : bool
        Whether the interval can be relied on.
    growth : float
        About how many times as long a run would settle the verdict.
    expected, expected_vs_exact, expected_vs_simulation
        Your own value, if you gave one, and each side's verdict on it.
    papers : tuple of PaperCheck
        The metric by each published formula that covers the queue.
    second_engine : SecondEngine or None
        What the estimate was set against, where there is no exact value.
    """

    metric: str
    verdict: Verdict
    exact: float = math.nan
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    confidence: float = math.nan
    detectable: float = math.nan
    tolerance: float = math.nan
    exact_error: float = 0.0
    trusted: bool = False
    reason: str | None = None
    growth: float = 1.0
    expected: float | None = None
    expected_vs_exact: Verdict | None = None
    expected_vs_simulation: Verdict | None = None
    papers: tuple[PaperCheck, ...] = ()
    second_engine: SecondEngine | None = None

    @property
    def value(self) -> float:
        """The exact value, or else the estimate."""
        return self.estimate if math.isnan(self.exact) else self.exact

    @property
    def comparison(self) -> tuple[float, float, float, float]:
        """The value on trial, then the estimate that judges it, with its two bounds."""
        if other := self.second_engine:
            return self.estimate, other.estimate, other.low, other.high
        return self.exact, self.estimate, self.low, self.high

    @property
    def relative_detectable(self) -> float:
        return self.detectable / abs(self.value) if self.value else math.nan

    @property
    def deviation(self) -> float:
        """From the estimate to the value on trial, in half-widths: beyond 1 it is outside."""
        value, estimate, low, high = self.comparison
        gap = value - estimate
        reach = high - estimate if gap > 0 else estimate - low
        if not math.isfinite(gap) or gap == 0:
            return 0.0
        return gap / reach if reach else math.copysign(math.inf, gap)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on a whole: one disagreement decides, and so does one open question."""
    found = set(verdicts)
    if "disagree" in found:
        return "disagree"
    return "agree" if found == {"agree"} else "inconclusive"


def size_of_error(error: float, value: float) -> str:
    """An error as a percentage of `value`, or as it is where that would say little."""
    if not 0 <= error < 10 * abs(value):
        return f"{error:.2g}"
    percent = 100 * error / abs(value)
    return f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"
