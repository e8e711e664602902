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
from dataclasses import dataclass, replace
from typing import Protocol

from bmapq.model import Metric
from bmapq.model.metrics import COUNTS, SERVER_FRACTIONS
from bmapq.validation.verdicts.check import Check, size_of_error

FALSE_ALARM = 0.002
"""A fifth of the 1% promised: the rest covers repeated looks and approximate normality."""
POWER = 0.995
FALSE_AGREEMENT = 1e-5
BLATANT = 3.0
"""A disagreement by fewer half-widths than this is confirmed by running to full precision."""
OUT_OF_REACH = 1e9

RELATIVE_ROUNDING = 2e-6
TRANSIENT_ROUNDING = 1e-7
ZERO_ROUNDING = 1e-11


_SHARES = ("loss_probability", "abandon_probability", "cold_start_probability", *SERVER_FRACTIONS)


@dataclass(frozen=True)
class Tolerances:
    """The errors that "agree" rules out.

    `mean` is relative, and so is `shape`, for variances, higher moments and quantiles. For a
    probability p it is `probability`, or `rare` times the lesser of p and 1 - p if that is less,
    but never below `negligible`.
    """

    mean: float = 0.02
    shape: float = 0.10
    probability: float = 0.01
    rare: float = 0.20
    negligible: float = 0.0


@dataclass(frozen=True)
class Target:
    """The value on trial with its estimated error, or the solver's `refusal` to give one."""

    value: float = math.nan
    error: float = 0.0
    refusal: str | None = None
    label: str = "the exact value"
    tolerances: Tolerances = Tolerances()


class Evidence(Protocol):
    """What the rule reads of a simulation's `Estimate`."""

    @property
    def estimate(self) -> float: ...

    @property
    def trouble(self) -> str | None: ...

    @property
    def reason(self) -> str | None: ...

    def interval(self, confidence: float) -> tuple[float, float]: ...


def is_probability(metric: Metric) -> bool:
    """Whether the metric lies between 0 and 1, as a transform does too."""
    return metric.statistic in ("pmf", "cdf", "tail", "pgf", "lst") or metric.quantity in _SHARES


def is_mean(metric: Metric) -> bool:
    first_moment = metric.statistic == "moment" and metric.argument == 1
    return metric.statistic == "mean" or first_moment or metric.quantity in ("throughput", "cost")


def _is_count(metric: Metric) -> bool:
    return metric.statistic == "quantile" and metric.quantity in COUNTS


def tolerance(metric: Metric, target: Target) -> float:
    """The smallest error in the target that `agree` rules out, in the metric's unit."""
    value, limits = target.value, target.tolerances
    if is_probability(metric):
        rarer = min(value, 1 - value)
        return min(limits.probability, max(limits.negligible, limits.rare * rarer))
    fraction = limits.mean if is_mean(metric) else limits.shape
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
    name: str, target: Target, evidence: Evidence, alpha: float, *, curve_tolerance: float = 0.0
) -> Check:
    """The verdict on one metric, which may be a false alarm with probability `alpha`.

    A probability on a curve is held to `curve_tolerance` if that is more than its own.
    """
    metric = Metric.parse(name)
    low, high = evidence.interval(1 - alpha)
    check = Check(
        name,
        "inconclusive",
        exact=target.value,
        estimate=evidence.estimate,
        low=low,
        high=high,
        confidence=1 - alpha,
        exact_error=target.error,
        trusted=evidence.trouble in (None, "rare") and not math.isnan(low + high),
    )
    if target.refusal:
        return replace(check, reason=f"the solver gives no value: {target.refusal}")
    if math.isnan(target.value):
        return replace(check, trusted=False, reason=evidence.reason, growth=OUT_OF_REACH)
    if math.isinf(target.value):
        reason = f"{target.label} is infinite, which no run can confirm; ask for a quantile"
        return replace(check, trusted=False, reason=reason)

    slack = rounding(metric, target.value, target.error)
    slack += ZERO_ROUNDING * (low == high == 0)
    if low - slack <= target.value <= high + slack:
        check = replace(check, low=min(low, target.value), high=max(high, target.value))
    reach = _reach(evidence, 1 - alpha) + _reach(evidence, 2 * POWER - 1) + target.error
    check = replace(
        check,
        detectable=max(reach, 1.0 if _is_count(metric) else slack),
        tolerance=max(tolerance(metric, target), curve_tolerance),
    )
    if evidence.trouble == "constant" and abs(target.value - evidence.estimate) <= slack:
        return _certain(check, slack)
    if not check.trusted:
        hopeless = evidence.trouble == "heavy"
        growth = 1.0 if hopeless else max(2.0, _shortfall(check) ** 2)
        return replace(check, detectable=math.nan, reason=evidence.reason, growth=growth)
    if not check.low <= target.value <= check.high:
        side = "above" if target.value > evidence.estimate else "below"
        gap = size_of_error(abs(target.value - evidence.estimate), evidence.estimate)
        reason = f"{target.label} is {gap} {side} the estimate, outside the interval"
        growth = max(1.0, _shortfall(check) ** 2) if abs(check.deviation) < BLATANT else 1.0
        return replace(check, verdict="disagree", reason=reason, growth=growth)
    if evidence.trouble == "rare":
        return _judge_rare(check, target, evidence, curve_tolerance)
    return _judge_width(check, target, evidence, slack)


def _reach(evidence: Evidence, confidence: float) -> float:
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


def _judge_rare(check: Check, target: Target, evidence: Evidence, curve_tolerance: float) -> Check:
    """Too few events confirm no probability, but for an impossible event or on a larger curve."""
    if is_probability(Metric.parse(check.metric)):
        distance = min(check.exact, 1 - check.exact)
        impossible = distance <= check.exact_error and evidence.estimate in (0, 1)
        limits = target.tolerances
        allowed = limits.probability if impossible else curve_tolerance
        if limits.negligible:  # then the value is an estimate too, and proves nothing impossible
            allowed = max(limits.negligible, curve_tolerance)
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


def _judge_width(check: Check, target: Target, evidence: Evidence, slack: float) -> Check:
    allowed = max(check.tolerance, slack)
    low, high = evidence.interval(1 - 2 * FALSE_AGREEMENT)
    not_ruled_out = max(check.exact - low, high - check.exact)
    if max(check.detectable, not_ruled_out) <= allowed:
        return replace(check, verdict="agree")
    if check.exact_error >= allowed / 2:
        reason = f"the solver's own error, {check.exact_error:.2g}, is too large to judge by"
        return replace(check, reason=reason)
    growth = max(1.5, _shortfall(check) ** 2)
    relative = not is_probability(Metric.parse(check.metric))
    needed = size_of_error(allowed, check.exact - allowed * relative)
    if check.detectable > allowed:
        size = size_of_error(check.detectable, check.exact)
        problem = f"only an error of {size} would show, and one"
    else:
        problem = f"{target.label} is close to the edge of the interval, and an error"
    reason = (
        f"too short a run: {problem} of {needed} must be ruled out; "
        f"simulate about {float(f'{growth:.2g}'):,.10g} times as much"
    )
    return replace(check, reason=reason, growth=growth)
