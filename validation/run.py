"""Step 3: the simulations of a plan, each for as long as its verdicts need."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bmapq.model import Metric, NoAnswerError, Queue
from bmapq.simulation import Estimate, Run, estimate_from, simulate
from bmapq.validation.exact import TAIL_SCALES, tail_names
from bmapq.validation.plan import Plan
from bmapq.validation.request import Effort, Request
from bmapq.validation.verdicts.check import Check
from bmapq.validation.verdicts.engines import compare_engines
from bmapq.validation.verdicts.goodness import Fit
from bmapq.validation.verdicts.names import by_curve, is_transient, with_others
from bmapq.validation.verdicts.rule import is_mean

EFFORT_WHEN_HOPELESS = 0.01
"""The part of the budget spent looking for gross errors in a metric that it cannot settle."""
LONG_RUN = 100_000_000
"""Past this many customers, a run goes on only if it can settle all of its means."""
OVERSHOOT = 1.1
SIMPY_SHARE = 0.003
SIMPY_AT_LEAST = 1_000_000
"""As the second engine, SimPy gets `SIMPY_SHARE` of the first's customers, but at least these."""
AGAINST_RESULTS = 10_000_000
"""The most customers simulated to judge a user's own results, where the solver cannot."""
PILOT = 50_000

Judge = Callable[[Run], Sequence[Check | Fit]]


@dataclass
class Sample:
    """The runs of one engine on one model: one in steady state, one transient, or both.

    `refused` has the simulator's reason for each metric that it gives no value of.
    """

    runs: list[Run] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)
    replications: int = 0
    own: Mapping[str, Estimate] = field(default_factory=dict)

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        parts: list[Any] = [*self.runs, self.own]
        return ChainMap(*parts)

    @property
    def customers(self) -> int:
        return sum(run.customers for run in self.runs)


@dataclass(frozen=True)
class Samples:
    """The model on the chosen engine and on the other, and its twin on the chosen one.

    `tail` names the points of the wait's tail that were simulated on the model.
    """

    first: Sample
    second: Sample | None = None
    twin: Samples | None = None
    tail: Sequence[str] = ()


def run_plan(plan: Plan, request: Request) -> Samples:
    """Simulate until every verdict that can be settled within the budget is settled."""
    queue, targets, effort = plan.scenario.queue, plan.targets, request.effort

    def by_targets(run: Run) -> list[Check | Fit]:
        return [*targets.checks(run).values(), *targets.fits(run)]

    if request.runs_engines:
        tail = list(plan.tail) or _tail_by_pilot(plan, effort.seed)
        cuts = [name for cdf in targets.cdfs.values() for name in cdf]
        first = _settle(queue, list(targets.values), [*cuts, *tail], by_targets, effort)
        other = _second_effort(effort)
    else:
        own = {name: estimate_from(queue, name, values) for name, values in plan.results.items()}
        first = Sample(replications=max(map(len, plan.results.values()), default=0), own=own)
        tail, other = [], replace(effort, budget=AGAINST_RESULTS)
    names = [name for name in plan.unsolved if name not in first.refused]

    def by_first(run: Run) -> list[Check]:
        return list(compare_engines(names, first.estimates, run, targets.alpha).values())

    second = _settle(queue, names, tail, by_first, other) if names else None
    return Samples(first, second, run_plan(plan.twin, request) if plan.twin else None, tail)


def _second_effort(effort: Effort) -> Effort:
    """The other engine, on random numbers of its own."""
    if effort.engine != "compiled":
        return replace(effort, seed=effort.seed + 1, engine="compiled")

    def share(customers: int) -> int:
        return min(customers, max(SIMPY_AT_LEAST, int(SIMPY_SHARE * customers)))

    return replace(
        effort,
        seed=effort.seed + 1,
        engine="simpy",
        customers=effort.customers and share(effort.customers),
        budget=share(effort.limit),
    )


def _tail_by_pilot(plan: Plan, seed: int) -> list[str]:
    """Where to draw the wait's tail when the solver cannot say."""
    if not (plan.unsolved and "wait" in plan.untested):
        return []
    pilot = simulate(plan.scenario.queue, TAIL_SCALES, seed=seed, customers=PILOT, jobs=1)
    scales = [found.estimate for found in pilot.values() if 0 < found.estimate < math.inf]
    return tail_names(scales[0]) if scales else []


def _settle(
    queue: Queue, names: Sequence[str], extras: Sequence[str], judge: Judge, effort: Effort
) -> Sample:
    """Run the steady-state metrics with the `extras`, and then the transient ones."""
    sample = Sample()
    steady = with_others([name for name in names if not is_transient(name)], extras)
    transient = [name for name in names if is_transient(name)]
    streams = None if transient else effort.replications
    for wanted, replications in ((steady, streams), (transient, effort.replications)):
        while wanted := [name for name in wanted if name not in sample.refused]:
            try:
                run = _simulate(queue, wanted, judge, replace(effort, replications=replications))
            except NoAnswerError:
                refused = _refusals(queue, [name for name in wanted if name in names])
                sample.refused |= refused
                if not refused or len(sample.refused) == len(names):
                    raise
            else:
                sample.runs.append(run)
                sample.replications = run.replications * is_transient(wanted[0])
                break
    return sample


def _simulate(queue: Queue, names: Sequence[str], judge: Judge, effort: Effort) -> Run:
    return simulate(
        queue,
        names,
        seed=effort.seed,
        customers=effort.customers,
        replications=effort.replications,
        budget=effort.limit,
        until=lambda run: _growth(run, judge(run), effort.limit),
        engine=effort.engine,
        jobs=effort.jobs,
        scheduler=effort.scheduler,
        progress=effort.progress,
    )


def _refusals(queue: Queue, names: Sequence[str]) -> dict[str, str]:
    """The metrics that the simulator refuses, found by asking for each curve alone."""
    refused: dict[str, str] = {}
    for curve in by_curve(names).values():
        try:
            simulate(queue, curve, seed=0, customers=1000, engine="simpy", jobs=1)
        except NoAnswerError as error:
            refused |= dict.fromkeys(curve, str(error))
    return refused


def _growth(run: Run, verdicts: Sequence[Check | Fit], budget: int) -> float:
    """By what factor the run should grow. Only a blatant disagreement shortens it.

    Stopping at the first sign of one would test at every look, and multiply false alarms.
    """
    wishes = [verdict.growth for verdict in verdicts if verdict.growth > 1]
    if not wishes:
        return 1.0
    room = budget / (run.customers + run.replications * (1 + len(run) / 4))
    within_reach = [wish * OVERSHOOT for wish in wishes if wish <= 2 * room]
    means = [v for v in verdicts if isinstance(v, Check) and is_mean(Metric.parse(v.metric))]
    if any(check.growth > 2 * room for check in means):
        within_reach = [min(wish, LONG_RUN / max(run.customers, 1)) for wish in within_reach]
    return max([*within_reach, min(min(wishes), EFFORT_WHEN_HOPELESS * room)])
