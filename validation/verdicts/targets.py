"""Many values judged by one run, which share its false-alarm rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bmapq.model import Metric
from bmapq.validation.verdicts.check import Check
from bmapq.validation.verdicts.goodness import Fit, judge_fit
from bmapq.validation.verdicts.names import by_curve
from bmapq.validation.verdicts.rule import Evidence, Target, is_probability, judge, tolerance

if TYPE_CHECKING:
    from bmapq.simulation import Run


@dataclass(frozen=True)
class Targets:
    """The values on trial, which together may raise a false alarm with probability `alpha`.

    `cdfs` holds, for each distribution to be tested, the exact cdf by metric name. A target with
    neither a value nor a refusal stands for the estimate itself, so only its precision is judged.
    """

    values: Mapping[str, Target]
    alpha: float
    cdfs: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def share(self) -> float:
        """The part of `alpha` for each metric, curve and distribution."""
        return self.alpha / max(1, len(by_curve(self.values)) + len(self.cdfs))

    def checks(self, evidence: Mapping[str, Evidence]) -> dict[str, Check]:
        """Verdicts on the metrics that `evidence` has. A curve divides its share by its points."""
        checks, share = {}, self.share
        for names in by_curve(name for name in self.values if name in evidence).values():
            targets = {name: self._target(name, evidence[name]) for name in names}
            shared, alpha = _curve_tolerance(targets), share / len(names)
            for name, target in targets.items():
                checks[name] = judge(name, target, evidence[name], alpha, curve_tolerance=shared)
        return checks

    def fits(self, run: Run) -> list[Fit]:
        """Verdicts on the distributions that `run` has."""
        fits = []
        for cdf in self.cdfs.values():
            if all(name in run for name in cdf):
                doubts = [run[name] for name in cdf if run[name].trouble in ("short", "heavy")]
                doubt = doubts[0].reason if doubts else None
                fits.append(judge_fit(dict(cdf), run.replicates(list(cdf)), self.share, doubt))
        return fits

    def _target(self, name: str, evidence: Evidence) -> Target:
        target = self.values[name]
        if target.refusal or not math.isnan(target.value):
            return target
        return replace(target, value=evidence.estimate)


def _curve_tolerance(targets: Mapping[str, Target]) -> float:
    metric = Metric.parse(next(iter(targets)))
    if len(targets) == 1 or not is_probability(metric):
        return 0.0
    finite = (target for target in targets.values() if math.isfinite(target.value))
    return max((tolerance(metric, target) for target in finite), default=0.0)
