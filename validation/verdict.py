"""Step 4: a plan's values judged by its runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from bmapq.model import Metric, NoAnswerError
from bmapq.validation.plan import Plan
from bmapq.validation.report import Report, Tail
from bmapq.validation.request import Request
from bmapq.validation.run import Samples
from bmapq.validation.verdicts.baseline import changes
from bmapq.validation.verdicts.check import Check, worst
from bmapq.validation.verdicts.claims import with_claims
from bmapq.validation.verdicts.engines import compare_engines, with_second_engine
from bmapq.validation.verdicts.goodness import Fit

NOTHING_TO_COMPARE = (
    "with no simulation, it needs an expected value, a baseline or a paper's formula"
)


def judge_plan(plan: Plan, samples: Samples, request: Request) -> Report:
    """The report on one scenario."""
    report = _report(plan, samples, request)
    if not request.simulate and request.results is None:
        report = replace(report, checks=_without_simulation(plan, request))
    seed = ["--seed", str(report.seed)] if plan.results and samples.second else []
    report = replace(
        report, command=request.command(plan.scenario.source or "scenario.toml", *seed)
    )
    if request.baseline is None:
        return report
    found = changes(request.saved(plan.scenario), report.checks)
    if not found:
        raise NoAnswerError(
            f"the baseline {request.baseline_path} has no value to compare with for "
            f"{plan.scenario.title!r}; scenarios are matched by name. Save a new one with --json."
        )
    return replace(report, changes=found)


def _report(plan: Plan, samples: Samples, request: Request) -> Report:
    first, second = samples.first, samples.second
    refusals = [reason for name, reason in plan.unsolved.items() if name not in first.refused]
    refusals += plan.untested.values() if plan.twin else ()
    return Report(
        plan.scenario,
        _checks(plan, samples),
        _fits(plan, samples, request),
        seed=request.effort.seed if request.runs_engines or second else None,
        engine=first.runs[0].engine if first.runs else None,
        customers=first.customers,
        replications=first.replications,
        warmup=first.runs[0].warmup if first.runs else None,
        unsolved=next(iter(refusals), None),
        second_customers=second.customers if second else 0,
        twin=_report(plan.twin, samples.twin, request) if plan.twin and samples.twin else None,
        steps=plan.steps,
        tails=_tails(plan, samples),
    )


def _checks(plan: Plan, samples: Samples) -> dict[str, Check]:
    first, second = samples.first, samples.second
    own, compared, engine = plan.targets.checks(first.estimates), {}, ""
    if second:
        names, engine = list(plan.unsolved), second.runs[0].engine
        compared = compare_engines(names, first.estimates, second.estimates, plan.targets.alpha)
    checks = {}
    for name in plan.targets.values:
        check = own.get(name) or _unsimulated(plan, name)
        if name in plan.unsolved:
            check = replace(check, exact=math.nan, exact_error=0.0)
        if name in compared:
            check = _between_engines(plan, check, compared[name], engine)
        elif refusal := first.refused.get(name) or (second and second.refused.get(name)):
            reason = f"the simulator gives no value: {refusal}"
            check = _claimed(plan, replace(check, verdict="inconclusive", reason=reason))
        else:
            check = _claimed(plan, check)
        checks[name] = check
    return checks


def _claimed(plan: Plan, check: Check) -> Check:
    metric = Metric.parse(check.metric)
    return with_claims(check, plan.expected.get(metric), plan.papers.get(metric, ()))


def _unsimulated(plan: Plan, name: str) -> Check:
    target = plan.targets.values[name]
    reason = target.refusal and f"the solver gives no value: {target.refusal}"
    return Check(name, "inconclusive", target.value, exact_error=target.error, reason=reason)


def _between_engines(plan: Plan, own: Check, compared: Check, engine: str) -> Check:
    """If there is an expected value, `own` is the first engine's verdict on it."""
    check = with_second_engine(own, compared, engine)
    if math.isnan(own.estimate):
        reason = f"nothing was observed, and the solver gives no value: {plan.unsolved[own.metric]}"
        return replace(check, reason=reason)
    claim = plan.expected.get(Metric.parse(own.metric))
    if claim is None:
        return check
    verdict = worst([own.verdict, check.verdict])
    reasons = dict.fromkeys(str(c.reason) for c in (own, check) if c.verdict == verdict != "agree")
    return replace(
        check,
        verdict=verdict,
        reason="; ".join(reasons) or None,
        expected=claim.value,
        expected_vs_exact="inconclusive",
        expected_vs_simulation=own.verdict,
    )


def _without_simulation(plan: Plan, request: Request) -> dict[str, Check]:
    """A metric agrees if its exact value was compared with anything, and nothing objects."""
    checks = {name: _claimed(plan, _unsimulated(plan, name)) for name in plan.targets.values}
    in_baseline = {change.metric for change in changes(request.saved(plan.scenario), checks)}
    for name, check in checks.items():
        if check.reason is None:
            tried = any(paper.value is not None for paper in check.papers)
            if tried or check.expected is not None or name in in_baseline:
                checks[name] = replace(check, verdict="agree")
            else:
                checks[name] = replace(check, reason=NOTHING_TO_COMPARE)
    compared = {name: c for name, c in checks.items() if c.reason != NOTHING_TO_COMPARE}
    return checks if request.metrics is not None or not compared else compared


def _fits(plan: Plan, samples: Samples, request: Request) -> dict[str, Fit]:
    """A distribution with no exact form is inconclusive, unless other tests stand in for it."""
    fits = {fit.quantity: fit for run in samples.first.runs for fit in plan.targets.fits(run)}
    on_twin: Mapping[str, object] = plan.twin.targets.cdfs if plan.twin else {}
    excused = request.distributions is None and bool(plan.scenario.queue.pool_features)
    for quantity, refusal in plan.untested.items():
        if not (excused or quantity in on_twin):
            reason = f"the solver gives no value: {refusal}"
            fits[quantity] = Fit(quantity, "inconclusive", reason=reason)
    return fits


def _tails(plan: Plan, samples: Samples) -> tuple[Tail, ...]:
    """The wait's tail by each method that has it."""
    if not samples.tail:
        return ()
    points = tuple(Metric.parse(name).argument or 0.0 for name in samples.tail)
    tails = [Tail("exact", points, tuple(plan.tail.values()))] if plan.tail else []
    for sample in filter(None, (samples.first, samples.second)):
        found = [sample.estimates[name] for name in samples.tail]
        low, high = zip(*(each.interval(1 - plan.targets.share) for each in found), strict=True)
        chances = tuple(each.estimate for each in found)
        tails.append(Tail(sample.runs[0].engine, points, chances, low, high))
    return tuple(tails)
