"""A user's or a paper's value, on trial against both the solver and the simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import InputError, Metric, Queue
from bmapq.validation.verdicts.check import Check, PaperCheck, Verdict, size_of_error
from bmapq.validation.verdicts.rule import ZERO_ROUNDING, is_probability, rounding

if TYPE_CHECKING:
    from bmapq.analytic.papers import PaperValue

FEWEST_DIGITS = 3

Expected = Mapping[str, float | Callable[[Queue], float]] | Callable[[Queue], Mapping[str, float]]
"""Numbers or functions of the queue by metric name, or one function that gives all the numbers."""


@dataclass(frozen=True)
class Claim:
    """A value, and how far from the truth it may be and still count as right."""

    value: float
    error: float = 0.0

    @classmethod
    def typed(cls, value: float) -> Claim:
        """A number as a person wrote it, which is right to half a unit of its last digit.

        A float does not remember trailing zeros, so 4 stands for 4.00. The error is thus at most
        0.5%, and few digits hide no error of 2%.
        """
        if value == 0 or math.isinf(value):
            return cls(value)
        written = Decimal(repr(value)).normalize()
        digits = max(len(written.as_tuple().digits), FEWEST_DIGITS)
        return cls(value, 0.5 * 10.0 ** (written.adjusted() + 1 - digits))


def claims_of(expected: Expected, queue: Queue) -> dict[str, Claim]:
    """The expected values for this queue. What a function gives has no rounded digits."""
    given: Any = expected(queue) if callable(expected) else expected
    if not isinstance(given, Mapping):
        raise InputError(
            "must give a number, or a function of the queue, for each of some metric names, as in "
            '{"wait.mean": my_formula}',
            "expected",
        )
    values = {name: value(queue) if callable(value) else value for name, value in given.items()}
    plain = {name: v.item() if getattr(v, "size", 0) == 1 else v for name, v in values.items()}
    checked = Scenario(queue, expected=plain).expected
    return {
        name: Claim(value) if callable(expected) or callable(source) else Claim.typed(value)
        for (name, value), source in zip(checked.items(), given.values(), strict=True)
    }


def against_exact(
    metric: str | Metric, claim: Claim, exact: float, exact_error: float = 0.0
) -> Verdict:
    """Whether the claim is the exact value, up to the errors of the two."""
    if math.isnan(exact):
        return "inconclusive"
    close = abs(claim.value - exact) <= _slack(metric, claim) + exact_error
    return "agree" if close or claim.value == exact else "disagree"


def against_interval(metric: str | Metric, claim: Claim, low: float, high: float) -> bool:
    """Whether the claim is inside the interval, up to its own error."""
    slack = _slack(metric, claim)
    return low - slack <= claim.value <= high + slack


def with_claims(check: Check, expected: Claim | None, papers: Sequence[PaperValue] = ()) -> Check:
    """`check` with the verdicts on the user's value and the papers'. If one disagrees, it does."""
    objections = []
    if expected is not None:
        vs_exact, vs_simulation = _verdicts(check, expected)
        objections.append(_objection(check, expected, "the expected"))
        check = replace(
            check,
            expected=expected.value,
            expected_vs_exact=vs_exact,
            expected_vs_simulation=vs_simulation,
        )
    tried = []
    for paper in papers:
        if paper.value is None:
            tried.append(PaperCheck(paper.source, None, reason=paper.reason))
            continue
        claim = Claim(paper.value, paper.error)
        tried.append(PaperCheck(paper.source, paper.value, *_verdicts(check, claim)))
        objections.append(_objection(check, claim, f"by {paper.source}, the value"))
    check = replace(check, papers=tuple(tried))
    if not any(objections):
        return check
    objections.append(check.reason if check.verdict == "disagree" else None)
    return replace(check, verdict="disagree", reason="; ".join(filter(None, objections)))


def _slack(name: str | Metric, claim: Claim) -> float:
    metric = Metric.parse(name)
    by_subtraction = is_probability(metric) and metric.quantity != "loss_probability"
    return rounding(metric, claim.value, claim.error) + ZERO_ROUNDING * by_subtraction


def _verdicts(check: Check, claim: Claim) -> tuple[Verdict, Verdict]:
    vs_exact = against_exact(check.metric, claim, check.exact, check.exact_error)
    if not check.trusted:
        return vs_exact, "inconclusive"
    margin = check.exact_error
    if not against_interval(check.metric, claim, check.low - margin, check.high + margin):
        return vs_exact, "disagree"
    return vs_exact, "agree" if check.verdict == "agree" else "inconclusive"


def _objection(check: Check, claim: Claim, whose: str) -> str | None:
    """Why the claim is wrong, if it is."""
    value, (vs_exact, vs_simulation) = claim.value, _verdicts(check, claim)
    place = "outside" if vs_simulation == "disagree" else "inside"
    simulated = f"{place} the simulated interval"
    if vs_exact != "disagree":
        return f"{whose} {value:.12g} is {simulated}" if place == "outside" else None
    gap = abs(value - check.exact)
    side = "above" if value > check.exact else "below"
    relation = f"{size_of_error(gap, check.exact)} {side}" if math.isfinite(gap) else "not"
    text = f"{whose} {value:.12g} is {relation} the exact {check.exact:.12g}"
    if check.trusted:
        text += f", {'and' if place == 'outside' else 'though'} {simulated}"
    roundings = [float(f"{check.exact:.{digits}g}") for digits in range(1, FEWEST_DIGITS)]
    if claim.error and claim == Claim.typed(value) and value in roundings:
        text += f" (if it is rounded, give at least {FEWEST_DIGITS} digits)"
    return text
