"""Simulating a trial for as long as its verdicts need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bmapq.model import Metric, NoAnswerError, Queue
from bmapq.simulation import Run, simulate
from bmapq.validation.goodness import Fit, judge_fit
from bmapq.validation.rule import Check, is_mean
from bmapq.validation.trial import Trial, by_curve, with_others

BUDGET = 1_000_000_000
SIMPY_BUDGET = 30_000_000
EFFORT_WHEN_HOPELESS = 0.01
"""The part of the budget spent looking for gross errors in a metric that it cannot settle."""
LONG_RUN = 100_000_000
"""Past this many customers, a run goes on only if it can settle all of its means."""
OVERSHOOT = 1.1


@dataclass(frozen=True)
class Effort:
    """How to simulate: the simulator's arguments of the same names."""

    seed: int
    customers: int | None = None
    replications: int | None = None
    budget: int | None = None
    engine: Any = "compiled"
    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False

    @property
    def limit(self) -> int:
        if self.budget is not None:
            return self.budget
        return BUDGET if self.engine == "compiled" else SIMPY_BUDGET


@dataclass
class Outcome:
    """The verdicts of a trial, and the runs (in steady state, and transient) behind them."""

    checks: dict[str, Check] = field(default_factory=dict)
    fits: list[Fit] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    replications: int = 0


def run_trial(queue: Queue, trial: Trial, alpha: float, effort: Effort) -> Outcome:
    """Simulate until every verdict that can be settled within the budget is settled."""
    stationary = [name for name in trial.exact if not Metric.parse(name).clock]
    transient = [name for name in trial.exact if Metric.parse(name).clock]
    cuts = [name for cdf in trial.cuts.values() for name in cdf]
    outcome = Outcome()
    for names, in_steady_state in ((with_others(stationary, cuts), True), (transient, False)):
        if names:
            _Part(queue, trial, alpha, effort, in_steady_state).settle(names, outcome)
    return outcome


@dataclass(frozen=True)
class _Part:
    """The steady-state or the transient metrics of a trial: each has a run of its own."""

    queue: Queue
    trial: Trial
    alpha: float
    effort: Effort
    in_steady_state: bool

    def settle(self, names: Sequence[str], outcome: Outcome) -> None:
        try:
            run = self._simulate(names)
        except NoAnswerError:
            refused = self._refusals(names)
            if not refused or len(refused) == len(self.trial.exact):
                raise
            outcome.checks |= refused
            if rest := [name for name in names if name not in refused]:
                self.settle(rest, outcome)
            return
        checks, fits = self._verdicts(run)
        outcome.checks |= checks
        outcome.fits += fits
        outcome.runs.append(run)
        if not self.in_steady_state:
            outcome.replications = run.replications

    def _simulate(self, names: Sequence[str]) -> Run:
        effort = self.effort
        replications = effort.replications
        if self.in_steady_state and any(Metric.parse(name).clock for name in self.trial.exact):
            replications = None
        return simulate(
            self.queue,
            names,
            seed=effort.seed,
            customers=effort.customers,
            replications=replications,
            budget=effort.limit,
            until=self._growth,
            engine=effort.engine,
            jobs=effort.jobs,
            scheduler=effort.scheduler,
            progress=effort.progress,
        )

    def _refusals(self, names: Sequence[str]) -> dict[str, Check]:
        """The metrics that the simulator refuses, found by asking for each curve alone."""
        refused = {}
        for curve in by_curve(name for name in names if name in self.trial.exact).values():
            try:
                simulate(self.queue, curve, seed=0, customers=1000, engine="simpy", jobs=1)
            except NoAnswerError as error:
                reason = f"the simulator gives no value: {error}"
                for name in curve:
                    exact = self.trial.exact[name]
                    refused[name] = Check(
                        name, "inconclusive", exact.value, exact_error=exact.error, reason=reason
                    )
        return refused

    def _verdicts(self, run: Run) -> tuple[dict[str, Check], list[Fit]]:
        fits = []
        for cdf in self.trial.cuts.values() if self.in_steady_state else ():
            doubts = [run[name] for name in cdf if run[name].trouble in ("short", "heavy")]
            doubt = doubts[0].reason if doubts else None
            fits.append(
                judge_fit(cdf, run.replicates(list(cdf)), self.trial.share(self.alpha), doubt)
            )
        return self.trial.judge(run, self.alpha), fits

    def _growth(self, run: Run) -> float:
        """By what factor the run should grow. Only a blatant disagreement shortens it.

        Stopping at the first sign of one would test at every look, and multiply false alarms.
        """
        checks, fits = self._verdicts(run)
        growths = [check.growth for check in checks.values()] + [fit.growth for fit in fits]
        wishes = [growth for growth in growths if growth > 1]
        if not wishes:
            return 1.0
        room = self.effort.limit / (run.customers + run.replications * (1 + len(run) / 4))
        within_reach = [wish * OVERSHOOT for wish in wishes if wish <= 2 * room]
        means = [check for check in checks.values() if is_mean(Metric.parse(check.metric))]
        if any(check.growth > 2 * room for check in means):
            within_reach = [min(wish, LONG_RUN / max(run.customers, 1)) for wish in within_reach]
        return max([*within_reach, min(min(wishes), EFFORT_WHEN_HOPELESS * room)])
