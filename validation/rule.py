"""The verdict on one metric, and why its promises hold.

Let h be the half-width of the metric's interval at its share of the false-alarm rate.

- `disagree`: the exact value is outside the interval. The shares of a run add up to
  `FALSE_ALARM`, so by Bonferroni's inequality a correct model is accused no more often than
  that, however many metrics there are and however they depend on each other.
- An error of h + z(`POWER`) standard errors puts the value outside the interval with probability
  `POWER`. That is the `detectable` error, and a default run lasts until it is within tolerance.
- `agree`: the exact value is inside, the detectable error is within tolerance, and an error as
  large as the tolerance is ruled out by two one-sided tests at level `FALSE_AGREEMENT`.
- Anything else is `inconclusive`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS, SERVER_FRACTIONS

if TYPE_CHECKING:
    from bmapq.simulation import Estimate

Verdict = Literal["agree", "disagree", "inconclusive"]

FALSE_ALARM = 0.002
"""A fifth of the 1% promised: the rest covers repeated looks and approximate normality."""
POWER = 0.995
FALSE_AGREEMENT = 1e-5
BLATANT = 3.0
"""A disagreement by fewer half-widths than this is confirmed by running to full precision."""
OUT_OF_REACH = 1e9

MEAN_TOLERANCE = 0.02
SHAPE_TOLERANCE = 0.10
PROBABILITY_TOLERANCE = 0.01
RARE_TOLERANCE = 0.20

RELATIVE_ROUNDING = 2e-6
TRANSIENT_ROUNDING = 1e-7
ZERO_ROUNDING = 1e-11


@dataclass(frozen=True)
class Exact:
    """The solver's answer: a value with its estimated error, or a refusal."""

    value: float = math.nan
    error: float = 0.0
    refusal: str | None = None


@dataclass(frozen=True)
class Check:
    """One metric's exact value against its simulation. A missing number is NaN.

    `low` and `high` bound the interval that the verdict rests on, whose level is `confidence`.
    `detectable` is the smallest error, in the metric's unit, that the run would have caught
    99 times in 100. `growth` is about how many times as long a run would settle the verdict.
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

    @property
    def relative_detectable(self) -> float:
        return self.detectable / abs(self.exact) if self.exact else math.nan

    @property
    def deviation(self) -> float:
        """From the estimate to the exact value, in half-widths: beyond 1 it is outside."""
        gap = self.exact - self.estimate
        reach = self.high - self.estimate if gap > 0 else self.estimate - self.low
        if not math.isfinite(gap) or gap == 0:
            return 0.0
        return gap / reach if reach else math.copysign(math.inf, gap)


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on a whole: one disagreement decides, and so does one open question."""
    found = set(verdicts)
    if "disagree" in found:
        return "disagree"
    return "agree" if found == {"agree"} else "inconclusive"


def is_probability(metric: Metric) -> bool:
    fractions = ("loss_probability", *SERVER_FRACTIONS)
    return metric.statistic in ("pmf", "cdf", "tail") or metric.quantity in fractions


def is_mean(metric: Metric) -> bool:
    first_moment = metric.statistic == "moment" and metric.argument == 1
    return metric.statistic == "mean" or first_moment or metric.quantity == "throughput"


def _is_count(metric: Metric) -> bool:
    return metric.statistic == "quantile" and metric.quantity in COUNTS


def tolerance(metric: Metric, value: float) -> float:
    """The smallest error in `value` that `agree` rules out, in the metric's unit."""
    if is_probability(metric):
        return min(PROBABILITY_TOLERANCE, RARE_TOLERANCE * max(0.0, min(value, 1 - value)))
    fraction = MEAN_TOLERANCE if is_mean(metric) else SHAPE_TOLERANCE
    # A value that is 2% above the truth is off by only 2% / 1.02 of itself.
    allowed = abs(value) * fraction / (1 + fraction)
    if _is_count(metric):
        return max(allowed, 2.0)  # No run tells a count from its neighbour at a step of the cdf.
    return allowed


def rounding(metric: Metric, value: float, error: float) -> float:
    """How far apart two correct computations of `value` may be."""
    floor = TRANSIENT_ROUNDING if metric.clock else 0.0
    return error + floor + (RELATIVE_ROUNDING * abs(value) if math.isfinite(value) else 0.0)


def judge(
    name: str, exact: Exact, evidence: Estimate, alpha: float, *, curve_tolerance: float = 0.0
) -> Check:
    """The verdict on one metric, which may be a false alarm with probability `alpha`.

    A probability on a curve is held to `curve_tolerance` if that is more than its own.
    """
    metric = Metric.parse(name)
    low, high = evidence.interval(1 - alpha)
    check = Check(
        name,
        "inconclusive",
        exact=exact.value,
        estimate=evidence.estimate,
        low=low,
        high=high,
        confidence=1 - alpha,
        exact_error=exact.error,
        trusted=evidence.trouble in (None, "rare") and not math.isnan(low + high),
    )
    if exact.refusal:
        return replace(check, reason=f"the solver gives no value: {exact.refusal}")
    if math.isinf(exact.value):
        reason = "the exact value is infinite, which no run can confirm; ask for a quantile"
        return replace(check, trusted=False, reason=reason)

    slack = rounding(metric, exact.value, exact.error)
    slack += ZERO_ROUNDING * (low == high == 0)
    if low - slack <= exact.value <= high + slack:
        check = replace(check, low=min(low, exact.value), high=max(high, exact.value))
    reach = _reach(evidence, 1 - alpha) + _reach(evidence, 2 * POWER - 1) + exact.error
    check = replace(
        check,
        detectable=max(reach, 1.0 if _is_count(metric) else slack),
        tolerance=max(tolerance(metric, exact.value), curve_tolerance),
    )
    if evidence.trouble == "constant" and abs(exact.value - evidence.estimate) <= slack:
        return _certain(check, slack)
    if not check.trusted:
        hopeless = evidence.trouble == "heavy"
        growth = 1.0 if hopeless else max(2.0, _shortfall(check) ** 2)
        return replace(check, detectable=math.nan, reason=evidence.reason, growth=growth)
    if not check.low <= exact.value <= check.high:
        side = "above" if exact.value > evidence.estimate else "below"
        gap = size_of_error(abs(exact.value - evidence.estimate), evidence.estimate)
        reason = f"the exact value is {gap} {side} the estimate, outside the interval"
        growth = max(1.0, _shortfall(check) ** 2) if abs(check.deviation) < BLATANT else 1.0
        return replace(check, verdict="disagree", reason=reason, growth=growth)
    if evidence.trouble == "rare":
        return _judge_rare(check, metric, evidence, curve_tolerance)
    return _judge_width(check, metric, evidence, slack)


def size_of_error(error: float, value: float) -> str:
    """An error as a percentage of `value`, or as it is where that would say little."""
    if not 0 <= error < 10 * abs(value):
        return f"{error:.2g}"
    percent = 100 * error / abs(value)
    return f"{percent:.0f}%" if percent >= 10 else f"{percent:.2g}%"


def _reach(evidence: Estimate, confidence: float) -> float:
    low, high = evidence.interval(confidence)
    return max(evidence.estimate - low, high - evidence.estimate)


def _shortfall(check: Check) -> float:
    """By what factor the interval must still shrink; 1 if that cannot be told."""
    ratio = check.detectable / check.tolerance if check.tolerance else math.nan
    return min(ratio, 1e100) if math.isfinite(ratio) else 1.0


def _certain(check: Check, slack: float) -> Check:
    """Agreement on a value that never varied, and that the solver gives to its last digits."""
    low, high = sorted((check.exact, check.estimate))
    return replace(
        check, verdict="agree", low=low - slack, high=high + slack, detectable=slack, trusted=True
    )


def _judge_rare(check: Check, metric: Metric, evidence: Estimate, curve_tolerance: float) -> Check:
    """Too few events confirm no probability, but for an impossible event or on a larger curve."""
    if is_probability(metric):
        distance = min(check.exact, 1 - check.exact)
        impossible = distance <= check.exact_error and evidence.estimate in (0, 1)
        allowed = PROBABILITY_TOLERANCE if impossible else curve_tolerance
        if allowed:
            check = replace(check, tolerance=allowed)
            if check.detectable <= allowed:
                return replace(check, verdict="agree")
    # A bound from few events shrinks as 1 / n, not as 1 / sqrt(n).
    reason, growth = evidence.reason, max(2.0, _shortfall(check))
    if growth > OUT_OF_REACH:
        reason = (
            "the event was never seen, and is too rare for any run, so the interval is only a "
            "bound; check it where it is commoner, as with a smaller buffer or a higher load"
        )
    return replace(check, reason=reason, growth=growth)


def _judge_width(check: Check, metric: Metric, evidence: Estimate, slack: float) -> Check:
    allowed = max(check.tolerance, slack)
    low, high = evidence.interval(1 - 2 * FALSE_AGREEMENT)
    not_ruled_out = max(check.exact - low, high - check.exact)
    if max(check.detectable, not_ruled_out) <= allowed:
        return replace(check, verdict="agree")
    if check.exact_error >= allowed / 2:
        reason = f"the solver's own error, {check.exact_error:.2g}, is too large to judge by"
        return replace(check, reason=reason)
    growth = max(1.5, _shortfall(check) ** 2)
    needed = size_of_error(
        allowed, check.exact if is_probability(metric) else check.exact - allowed
    )
    if check.detectable > allowed:
        problem = f"only an error of {size_of_error(check.detectable, check.exact)} would show"
    else:
        problem = "the exact value is close to the edge of the interval"
    reason = (
        f"too short a run: {problem}, and one of {needed} must be ruled out; "
        f"simulate about {float(f'{growth:.2g}'):,.10g} times as much"
    )
    return replace(check, reason=reason, growth=growth)
