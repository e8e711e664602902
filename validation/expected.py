"""A user's own numbers, on trial against both the solver and the simulation."""

from __future__ import annotations

import math
from dataclasses import replace
from decimal import Decimal

from bmapq.model import Metric
from bmapq.validation.rule import (
    ZERO_ROUNDING,
    Check,
    Verdict,
    is_probability,
    rounding,
    size_of_error,
)

FEWEST_DIGITS = 3


def last_digit_slack(value: float) -> float:
    """Half a unit of the last digit typed.

    A float does not remember trailing zeros, so 4 stands for 4.00. The slack is thus at most
    0.5%, and few digits hide no error of 2%.
    """
    if value == 0 or math.isinf(value):
        return 0.0
    typed = Decimal(repr(value)).normalize()
    digits = max(len(typed.as_tuple().digits), FEWEST_DIGITS)
    return 0.5 * 10.0 ** (typed.adjusted() + 1 - digits)


def try_expected(check: Check, value: float) -> Check:
    """`check` with the verdicts on the user's `value`; if either is `disagree`, so is its own."""
    metric = Metric.parse(check.metric)
    slack = last_digit_slack(value) + rounding(metric, value, check.exact_error)
    if is_probability(metric) and metric.quantity != "loss_probability":
        slack += ZERO_ROUNDING
    vs_exact = _against_exact(check, value, slack)
    vs_simulation = _against_simulation(check, value, slack)
    check = replace(
        check, expected=value, expected_vs_exact=vs_exact, expected_vs_simulation=vs_simulation
    )
    if "disagree" not in (vs_exact, vs_simulation):
        return check
    reasons = [_explain(check, value), *([check.reason] if check.verdict == "disagree" else [])]
    return replace(check, verdict="disagree", reason="; ".join(map(str, reasons)))


def _against_exact(check: Check, value: float, slack: float) -> Verdict:
    if math.isnan(check.exact):
        return "inconclusive"
    return "agree" if value == check.exact or abs(value - check.exact) <= slack else "disagree"


def _against_simulation(check: Check, value: float, slack: float) -> Verdict:
    if not check.trusted:
        return "inconclusive"
    if not check.low - slack <= value <= check.high + slack:
        return "disagree"
    return "agree" if check.verdict == "agree" else "inconclusive"


def _explain(check: Check, value: float) -> str:
    place = "outside" if check.expected_vs_simulation == "disagree" else "inside"
    simulated = f"{place} the simulated interval"
    if check.expected_vs_exact != "disagree":
        return f"the expected {value:.12g} is {simulated}"
    gap = abs(value - check.exact)
    side = "above" if value > check.exact else "below"
    relation = f"{size_of_error(gap, check.exact)} {side}" if math.isfinite(gap) else "not"
    text = f"the expected {value:.12g} is {relation} the exact {check.exact:.12g}"
    if check.trusted:
        text += f", {'and' if place == 'outside' else 'though'} {simulated}"
    if value and value in (float(f"{check.exact:.{digits}g}") for digits in (1, 2)):
        text += f" (if it is rounded, give at least {FEWEST_DIGITS} digits)"
    return text
