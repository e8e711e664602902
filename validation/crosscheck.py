"""`validate` and its relatives: from a request to a report."""

from __future__ import annotations

import numbers
import os
import secrets
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bmapq.files import Scenario, load
from bmapq.jobs import run_jobs
from bmapq.model import BmapqWarning, InputError, Metric, NoAnswerError, Queue
from bmapq.validation.baseline import Saved, changes, read_baseline
from bmapq.validation.goodness import checked_quantity
from bmapq.validation.own_results import estimate_from, read_results
from bmapq.validation.report import Report, Suite
from bmapq.validation.rule import FALSE_ALARM
from bmapq.validation.runs import Effort, run_trial
from bmapq.validation.trial import (
    DEFAULT_DISTRIBUTIONS,
    Trial,
    as_names,
    prepare,
    usual_metrics,
    with_others,
)

Source = Queue | Scenario | str | os.PathLike[str]


@dataclass(frozen=True)
class Request:
    """What to judge in each of a run's `scenarios`, and with what effort."""

    effort: Effort
    metrics: Sequence[str] | None = None
    distributions: Sequence[str] | None = None
    scenarios: int = 1
    baseline: Mapping[str, Saved] | None = None
    baseline_path: str | os.PathLike[str] | None = None

    def command(self, *arguments: str) -> str:
        """The command line that repeats the run."""
        effort = self.effort
        options = [
            *(("metric", name) for name in self.metrics or ()),
            *(("distribution", name) for name in self.distributions or ()),
            *(
                (key, getattr(effort, key))
                for key in ("seed", "customers", "replications", "budget")
            ),
            ("engine", "simpy" if effort.engine == "simpy" else None),
            ("baseline", self.baseline_path),
        ]
        flags = [
            word for key, value in options if value is not None for word in (f"--{key}", value)
        ]
        return shlex.join(["bmapq", "validate", *arguments, *map(str, flags)])

    def saved(self, scenario: Scenario) -> Saved:
        """The scenario's part of the baseline: by name, unless each side has only one."""
        if self.baseline and self.scenarios == len(self.baseline) == 1:
            return next(iter(self.baseline.values()))
        return (self.baseline or {}).get(scenario.title, {})


def validate(
    queue: Source,
    metrics: Iterable[str] | None = None,
    *,
    expected: Mapping[str, float] | None = None,
    distributions: Iterable[str] | None = None,
    results: Any = None,
    baseline: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    customers: int | None = None,
    replications: int | None = None,
    budget: int | None = None,
    engine: Any = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Solve and simulate `queue` (or a scenario, a path or a bundled name), and compare the two.

    Without `metrics` it judges the scenario's own or else the usual ones, every expected value,
    and the whole distributions of the level and the wait; `distributions` names others.
    `expected` puts your own numbers on trial against both sides. `baseline` is the JSON file of
    an earlier run, from which nothing may have drifted.

    `results` replaces the simulation by your own: one value for each independent replication, as
    an array with a column for each of `metrics`, a mapping or data frame keyed by metric, or the
    path of a CSV file.

    Without `customers` or `replications`, the run lasts until every verdict is settled, or for
    `budget` customers. The remaining arguments are those of `bmapq.simulate`.
    """
    scenario = as_scenario(queue)
    if expected is not None:
        given = Scenario(scenario.queue, expected=expected).expected  # type: ignore[arg-type]
        scenario = replace(scenario, expected=scenario.expected | given, source="")
        if metrics is not None and results is None:
            metrics = with_others(as_names(metrics, "metrics"), given)
    request = make_request(
        metrics,
        distributions=distributions,
        baseline=baseline,
        seed=seed,
        customers=customers,
        replications=replications,
        budget=budget,
        engine=engine,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )
    if results is not None:
        return judge_results(scenario, results, request)
    return cross_check(scenario, request)


def validate_all(
    scenarios: Iterable[Source], metrics: Iterable[str] | None = None, **options: Any
) -> Suite:
    """Validate several scenarios side by side, with one false-alarm rate for all of them.

    The options are those of `validate`, but for `expected` and `results`. A scenario that has no
    answer gets a report with its `refusal`, and does not stop the others.
    """
    if isinstance(scenarios, str | os.PathLike):
        scenarios = [scenarios]
    loaded = [as_scenario(source) for source in scenarios]
    if not loaded:
        raise InputError("give at least one", "scenarios")
    request = make_request(metrics, **options)
    command = request.command(*map(source_of, loaded))
    return Suite(tuple(cross_check_each(loaded, request)), request.effort.seed, command)


def as_scenario(source: Source) -> Scenario:
    if isinstance(source, str | os.PathLike):
        return load(source)
    return source if isinstance(source, Scenario) else Scenario(source)


def source_of(scenario: Scenario) -> str:
    return scenario.source or "scenario.toml"


def make_request(
    metrics: Iterable[str] | None,
    *,
    distributions: Iterable[str] | None = None,
    baseline: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    **effort: Any,
) -> Request:
    """Check the arguments of `validate`, draw a seed if there is none, and read the baseline."""
    if seed is None:
        seed = secrets.randbelow(10**9)
    elif isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"must be a whole number that is not negative, not {seed!r}", "seed")
    names = None if metrics is None else as_names(metrics, "metrics")
    for name in names or ():
        Metric.parse(name)
    if distributions is not None:
        distributions = [checked_quantity(q) for q in as_names(distributions, "distributions")]
    return Request(
        Effort(int(seed), **effort),
        names,
        distributions,
        baseline=None if baseline is None else read_baseline(baseline),
        baseline_path=baseline,
    )


def trial_for(scenario: Scenario, request: Request) -> Trial:
    """Choose the metrics and distributions, and solve for them."""
    names, distributions = request.metrics, request.distributions
    if names is None:
        names = with_others(usual_metrics(scenario), [*scenario.expected, *request.saved(scenario)])
        if distributions is None and any(not Metric.parse(name).clock for name in names):
            distributions = DEFAULT_DISTRIBUTIONS
    return prepare(scenario, names, distributions or ())


def cross_check(scenario: Scenario, request: Request) -> Report:
    trial = trial_for(scenario, request)
    outcome = run_trial(scenario.queue, trial, FALSE_ALARM / request.scenarios, request.effort)
    runs = outcome.runs
    report = Report(
        scenario,
        trial.with_expected(outcome.checks),
        {fit.quantity: fit for fit in (*outcome.fits, *trial.untested)},
        seed=request.effort.seed,
        engine=runs[0].engine if runs else None,
        customers=sum(run.customers for run in runs),
        replications=outcome.replications,
        warmup=runs[0].warmup if runs else None,
        command=request.command(source_of(scenario)),
    )
    return _finished(report, request)


def judge_results(scenario: Scenario, results: Any, request: Request) -> Report:
    """The same verdict, on the per-replication results of the user's own simulator."""
    effort = request.effort
    if request.distributions or effort.customers or effort.replications or effort.budget:
        raise InputError(
            "are judged as they are, with no simulation; leave out distributions, customers, "
            "replications and budget",
            "results",
        )
    columns = read_results(results, request.metrics)
    trial = prepare(scenario, list(columns))
    evidence = {
        name: estimate_from(scenario.queue, name, values) for name, values in columns.items()
    }
    is_file = isinstance(results, str | os.PathLike)
    arguments = [source_of(scenario), "--results", str(results) if is_file else "results.csv"]
    report = Report(
        scenario,
        trial.with_expected(trial.judge(evidence, FALSE_ALARM)),
        replications=max(map(len, columns.values())),
        command=request.command(*arguments).replace(f" --seed {effort.seed}", ""),
    )
    return _finished(report, request)


def cross_check_each(
    scenarios: Sequence[Scenario | Callable[[], Scenario]], request: Request
) -> Iterator[Report]:
    """The reports, in order, as they finish. An item may be a function that makes a scenario."""
    effort = request.effort
    if len(scenarios) > 1:
        alone = replace(effort, jobs=1, scheduler=None, progress=False)
        request = replace(request, effort=alone, scenarios=len(scenarios))
    work = partial(_cross_check_job, request=request)
    scheduler = effort.scheduler if len(scenarios) > 1 else None
    for report, messages in run_jobs(work, scenarios, jobs=effort.jobs, scheduler=scheduler):
        for message in messages:
            warnings.warn(f"{report.scenario.title}: {message}", BmapqWarning, stacklevel=2)
        yield report


def _cross_check_job(
    item: Scenario | Callable[[], Scenario], request: Request
) -> tuple[Report, list[str]]:
    """A report with the warnings that it caused, which would be lost in another process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BmapqWarning)
        scenario = item if isinstance(item, Scenario) else item()
        try:
            report = cross_check(scenario, request)
        except NoAnswerError as error:
            report = Report(scenario, seed=request.effort.seed, refusal=str(error))
    return report, list(dict.fromkeys(str(warning.message) for warning in caught))


def _finished(report: Report, request: Request) -> Report:
    """Compare with the baseline, and say what was left unchecked."""
    judged = {Metric.parse(name) for name in report.checks}
    skipped = [name for name in report.scenario.expected if Metric.parse(name) not in judged]
    if skipped:
        listed = ", ".join(skipped[:3]) + (f" and {len(skipped) - 3} more" * (len(skipped) > 3))
        message = f"expected values not checked, as their metrics were not asked for: {listed}"
        warnings.warn(message, BmapqWarning, stacklevel=4)
    if request.baseline is None:
        return report
    found = changes(request.saved(report.scenario), report.checks)
    if not found:
        raise NoAnswerError(
            f"the baseline {request.baseline_path} has no value to compare with for "
            f"{report.scenario.title!r}; scenarios are matched by name. Save a new one with --json."
        )
    return replace(report, changes=found)
