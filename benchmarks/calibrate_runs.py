"""What one seed measures on one case of the calibration."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

from benchmarks.calibrate_cases import CASES, SUITE
from bmapq.files import Scenario
from bmapq.model import Metric
from bmapq.simulation import Estimate, simulate
from bmapq.validation.plan import Plan, make_plan
from bmapq.validation.request import make_request
from bmapq.validation.run import Samples, run_plan
from bmapq.validation.verdict import judge_plan
from bmapq.validation.verdicts.check import worst
from bmapq.validation.verdicts.engines import BETWEEN_ENGINES, compare_engines
from bmapq.validation.verdicts.names import by_curve
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, is_mean
from bmapq.validation.verdicts.targets import Targets

ERROR = 0.02
Record = dict[str, float]
"""What happened with one seed: 1 or 0 for each event, and the number of "customers"."""


def measure(name: str) -> Callable[[int], Record]:
    """The function that runs the case with one seed."""
    return partial(_intervals if CASES[name].precision else _verdicts, name)


@cache
def _plan(name: str) -> Plan:
    case = CASES[name]
    if case.exact:
        values = {metric: Target(value) for metric, value in case.exact().items()}
        return Plan(Scenario(case.queue), Targets(values, FALSE_ALARM))
    return make_plan(Scenario(case.queue), make_request(case.metrics, papers=False))


def _wrong(targets: Targets, names: list[str], factor: float) -> Targets:
    planted = {name: Target(targets.values[name].value * factor) for name in names}
    return replace(targets, values={**targets.values, **planted})


def _intervals(name: str, seed: int) -> Record:
    case, targets = CASES[name], _plan(name).targets
    run = simulate(case.queue, case.metrics, seed=seed, precision=case.precision or 0, jobs=1)
    exact = {metric: found.value for metric, found in targets.values.items()}
    record: Record = {
        f"covers {metric}": run[metric].low <= value <= run[metric].high
        for metric, value in exact.items()
    }
    if len(by_curve(exact)) < len(exact):
        bands = zip(exact.values(), *run.band(list(exact)), strict=True)
        record["covers the whole curve"] = all(low <= value <= high for value, low, high in bands)
    return record | _judged(targets, run) | {"customers": run.customers}


def _verdicts(name: str, seed: int) -> Record:
    """The error is upwards for even seeds. The same run is then judged by the right values."""
    case, plan = CASES[name], _plan(name)
    right = plan.targets
    if case.planted:
        plan = replace(plan, targets=_wrong(right, [case.planted], 1 + ERROR * (-1) ** seed))
    customers = case.lengths[seed % len(case.lengths)] if case.lengths else None
    request = make_request(None, seed=seed, customers=customers, jobs=1)
    samples = run_plan(plan, request)
    report = judge_plan(plan, samples, request)
    if plan.unsolved:
        alarm = {"false alarm": report.verdict == "disagree", "customers": report.second_customers}
        return alarm | _between_engines(plan, samples)
    record = _judged(right, samples.first.estimates)
    if case.planted:
        record["caught"] = report[case.planted].verdict == "disagree"
        record["missed"] = record["missed"] or report[case.planted].verdict == "agree"
    for fit in report.distributions.values():
        if not case.lengths:
            record[f"p < 0.05 for {fit.quantity}"] = fit.p_value < 0.05
        record["false alarm"] = record["false alarm"] or fit.verdict == "disagree"
        alarm = fit.p_value < right.share / len(SUITE)
        record["false alarm in a suite"] = record["false alarm in a suite"] or alarm
    return record | {"customers": report.customers}


def _judged(targets: Targets, evidence: Mapping[str, Estimate]) -> Record:
    """Verdicts on the right values, alone and as one scenario of all; and on wrong means."""

    def verdict(alpha: float) -> str:
        checks = replace(targets, alpha=alpha).checks(evidence)
        return worst(check.verdict for check in checks.values())

    means = [metric for metric in targets.values if is_mean(Metric.parse(metric))]
    missed = False
    for factor in (1 - ERROR, 1 + ERROR):
        checks = _wrong(targets, means, factor).checks(evidence)
        missed |= any(checks[metric].verdict == "agree" for metric in means)
    return {
        "false alarm": verdict(FALSE_ALARM) == "disagree",
        "false alarm in a suite": verdict(FALSE_ALARM / len(SUITE)) == "disagree",
        "missed": missed,
    }


def _between_engines(plan: Plan, samples: Samples) -> Record:
    """The same two runs judged again, with the first engine's means off by their tolerance."""
    assert samples.second
    names = [name for name in plan.unsolved if is_mean(Metric.parse(name))]
    verdicts = set()
    for factor in (1 - BETWEEN_ENGINES.mean, 1 + BETWEEN_ENGINES.mean):
        wrong = {name: _Scaled(samples.first.estimates[name], factor) for name in names}
        checks = compare_engines(names, wrong, samples.second.estimates, plan.targets.share)
        verdicts |= {check.verdict for check in checks.values()}
    return {"caught": verdicts == {"disagree"}, "missed": "agree" in verdicts}


class _Scaled:
    def __init__(self, found: Estimate, factor: float) -> None:
        self.estimate, self.trouble, self.reason = factor * found.estimate, found.trouble, None
        self.interval = lambda level: tuple(factor * bound for bound in found.interval(level))
