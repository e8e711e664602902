"""The models on which intervals and verdicts are calibrated, and what one seed measures on each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

from bmapq import model
from bmapq.files import Scenario
from bmapq.model import Metric, Queue
from bmapq.simulation import Estimate, simulate
from bmapq.validation.plan import Plan, make_plan
from bmapq.validation.request import make_request
from bmapq.validation.run import run_plan
from bmapq.validation.verdict import judge_plan
from bmapq.validation.verdicts.check import worst
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, is_mean
from bmapq.validation.verdicts.targets import Targets

ERROR = 0.02
Record = dict[str, float]
"""What happened with one seed: 1 or 0 for each event, and the number of "customers"."""


@dataclass(frozen=True)
class Case:
    """With a `precision`, the case calibrates `simulate`; without, a default `validate`."""

    title: str
    queue: Queue
    metrics: tuple[str, ...] | None = None
    precision: float | None = None
    planted: str | None = None
    """The mean whose exact value is made wrong by `ERROR` before the run starts."""
    lengths: tuple[int, ...] = ()
    """Numbers of customers that the seeds take in turn, in place of the stopping rule."""


def mm1(load: float, **parts: object) -> Queue:
    return Queue(model.Poisson(load), model.Exponential(1.0), **parts)  # type: ignore[arg-type]


_MEANS = ("wait.mean", "customers.mean")
_SLOW = model.MMPP(((-0.001, 0.001), (0.001, -0.001)), (0.8, 0.2))
_BURSTY = model.MMPP(((-0.2, 0.2), (0.1, -0.1)), (2.0, 0.4))
_BATCHES = model.Batched(model.Poisson(0.45), (0.5, 0.25, 0.25))
_BACKLOG = Queue(_BURSTY, model.Erlang(2, 0.7), start=model.Start(10))
_SMALL_BUFFER = Queue(model.Poisson(0.8), model.Erlang(2, 1.0), buffer=5)
_SHORT = (1_000, 3_000, 10_000, 30_000, 100_000)
_MANY = (
    *(f"{level}.pmf:{k}" for level in model.metrics.LEVELS for k in range(5)),
    *(f"{time}.{statistic}" for time in ("wait", "sojourn") for statistic in ("mean", "var")),
    *(f"wait.cdf:{k / 4}" for k in range(1, 17)),
    *(f"customers.mean@departure={n}" for n in range(1, 6)),
)

CASES = {
    "load-0.95": Case("M/M/1, load 0.95", mm1(0.95), _MEANS, 0.06),
    "slow-mmpp": Case(
        "MMPP that switches every 1,000 services",
        Queue(_SLOW, model.Exponential(1.0)),
        _MEANS,
        0.04,
    ),
    "long-setup": Case(
        "Set-up of 100 services, load 0.5",
        mm1(0.5, setup=model.Exponential(100.0)),
        ("wait.mean", "server.setup"),
        0.04,
    ),
    "finite-buffer": Case(
        "Batches, room for 12",
        Queue(_BATCHES, model.Erlang(2, 1.0), buffer=12),
        ("loss_probability", "wait.mean"),
        0.04,
    ),
    "lognormal": Case(
        "Lognormal service, scv 3, load 0.6",
        Queue(model.Poisson(0.6), model.Lognormal(1.0, 3.0)),
        _MEANS,
        0.04,
    ),
    "quantile": Case(
        "M/M/1, load 0.8", mm1(0.8), ("wait.quantile:0.99", "wait.quantile:0.5"), 0.06
    ),
    "transient": Case(
        "Backlog of 10, 10 times",
        _BACKLOG,
        tuple(f"customers.mean@t={2 * n}" for n in range(1, 11)),
        0.02,
    ),
    "default-mm1": Case("M/M/1, load 0.8, one mean", mm1(0.8), _MEANS[1:], planted=_MEANS[1]),
    "default-threshold": Case(
        "M/D/1, load 0.8, wakes at 10",
        Queue(model.Poisson(0.8), model.Deterministic(1.0), idle=model.Idle(threshold=10)),
        planted="wait.mean",
    ),
    "default-buffer": Case("M/E2/1/5, load 0.8", _SMALL_BUFFER, planted="wait.mean"),
    "many-metrics": Case(
        "M/E2/1/5, load 0.8, 40 metrics",
        Queue(_SMALL_BUFFER.arrivals, _SMALL_BUFFER.service, buffer=5, start=model.Start(3)),
        _MANY,
    ),
    "short-mm1": Case("M/M/1, load 0.9, short runs", mm1(0.9), lengths=_SHORT),
    "short-bursty": Case(
        "MMPP, set-up, room for 40, short runs",
        Queue(_BURSTY, model.Erlang(2, 0.7), setup=model.Exponential(5.0), buffer=40),
        lengths=_SHORT,
    ),
}
SUITE = [name for name, case in CASES.items() if not case.lengths]
"""The cases that are also judged together, as the scenarios of one run."""


def measure(name: str) -> Callable[[int], Record]:
    """The function that runs the case with one seed."""
    return partial(_intervals if CASES[name].precision else _verdicts, name)


@cache
def _plan(name: str) -> Plan:
    case = CASES[name]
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
    if Metric.parse(next(iter(exact))).clock:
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
