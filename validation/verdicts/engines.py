"""One engine's estimates judged by the other's, where the solver has no value.

The first engine's estimate takes the place of the exact value in `rule.judge`, and the second's
interval is widened by the first's noise: each side becomes the root of the sum of the squares of
the two half-widths that face each other (Zou and Donner, "Construction of confidence limits about
effect measures: a general approach"). The two runs have different seeds, so they are independent.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bmapq.validation.verdicts.check import Check, SecondEngine
from bmapq.validation.verdicts.rule import Evidence, Target, Tolerances
from bmapq.validation.verdicts.targets import Targets

BETWEEN_ENGINES = Tolerances(mean=0.10, shape=0.25, probability=0.02, rare=0.50, negligible=0.001)
"""Ruling out 10% takes a twenty-fifth of the customers that 2% takes, which SimPy can afford."""
FIRST_ESTIMATE = Target(tolerances=Tolerances(negligible=BETWEEN_ENGINES.negligible / 3))
"""The first engine runs to the usual precision, so that it adds little noise of its own."""

_GRAVEST_FIRST = ("heavy", "short", "rare", "constant", None)


@dataclass(frozen=True)
class _WithBothNoises:
    first: Evidence
    second: Evidence

    @property
    def estimate(self) -> float:
        return self.second.estimate

    @property
    def _graver(self) -> Evidence:
        return min(self.first, self.second, key=lambda run: _GRAVEST_FIRST.index(run.trouble))

    @property
    def trouble(self) -> str | None:
        return self._graver.trouble

    @property
    def reason(self) -> str | None:
        reason = self._graver.reason
        return reason and reason.replace(", or use the exact solver", "")

    def interval(self, confidence: float) -> tuple[float, float]:
        (low, high), centre = self.second.interval(confidence), self.second.estimate
        (under, over), first = self.first.interval(confidence), self.first.estimate
        below, above = (centre - low, over - first), (high - centre, first - under)
        return max(0.0, centre - math.hypot(*below)), centre + math.hypot(*above)


def compare_engines(
    names: Sequence[str],
    first: Mapping[str, Evidence],
    second: Mapping[str, Evidence],
    alpha: float,
) -> dict[str, Check]:
    """Verdicts on those of `names` that both runs have. In each, `exact` is the first estimate."""
    targets = {
        name: Target(first[name].estimate, label="the first engine", tolerances=BETWEEN_ENGINES)
        for name in names
        if name in first
    }
    both = {name: _WithBothNoises(first[name], second[name]) for name in targets if name in second}
    return Targets(targets, alpha).checks(both) if both else {}


def with_second_engine(own: Check, compared: Check, engine: str) -> Check:
    """The first engine's `own` estimate and interval, with the verdict of the comparison."""
    reason = compared.reason
    if compared.verdict == "disagree":
        reason = str(reason).replace("the estimate,", f"the {engine} engine,")
    return replace(
        compared,
        exact=math.nan,
        estimate=own.estimate,
        low=own.low,
        high=own.high,
        confidence=own.confidence,
        trusted=own.trusted,
        reason=reason,
        second_engine=SecondEngine(engine, compared.estimate, compared.low, compared.high),
    )
