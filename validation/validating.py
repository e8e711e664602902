"""`validate` and `validate_all`: the five steps from a request to a report."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bmapq.files import Scenario, load
from bmapq.jobs import run_jobs
from bmapq.model import BmapqWarning, InputError, NoAnswerError, Queue
from bmapq.progress import showing, task
from bmapq.validation.plan import make_plan
from bmapq.validation.report import Report, Suite
from bmapq.validation.request import Request, make_request
from bmapq.validation.run import run_plan
from bmapq.validation.verdict import judge_plan
from bmapq.validation.verdicts.claims import Expected

Source = Queue | Scenario | str | os.PathLike[str]


def cross_check(scenario: Scenario, request: Request) -> Report:
    """Plan, run and judge one scenario."""
    with showing(request.effort.progress):
        with task("solving"):
            plan = make_plan(scenario, request)
        samples = run_plan(plan, request)
    return judge_plan(plan, samples, request)


def validate(
    queue: Source,
    metrics: Iterable[str] | None = None,
    *,
    expected: Expected | None = None,
    distributions: Iterable[str] | None = None,
    results: Any = None,
    baseline: str | os.PathLike[str] | None = None,
    simulate: bool = True,
    papers: bool = True,
    seed: int | None = None,
    customers: int | None = None,
    replications: int | None = None,
    budget: int | None = None,
    engine: Any = "compiled",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Solve and simulate a queue, and say whether the answers agree.

    Where a published formula gives a metric, its value is judged too. Where a pool or a window
    has no exact answer, the two simulation engines are set against each other, and the solver
    against simulation on a Markov twin of the model.

    Parameters
    ----------
    queue : Queue, Scenario, path or the name of a bundled scenario
    metrics : list of str, optional
        By default the scenario's own or else the usual ones, every expected value, and the whole
        distributions of the level and the wait.
    expected : mapping or function, optional
        Your own values, to be judged by both sides: a number or a function of the queue for each
        metric name, or one function that returns such a mapping. A number passes if it is right
        to the digits typed. A function's value gets no such slack.
    distributions : list of str, optional
        The quantities whose whole distribution is tested.
    results : array, mapping, data frame or path of a CSV file, optional
        Your own simulator's output, in place of ours: a row for each independent replication, and
        a column for each metric.
    baseline : path, optional
        The JSON file of an earlier run, from which nothing may have drifted.
    simulate : bool
        If false, the solver alone judges the expected values, the papers and the baseline.
    papers : bool
        If false, the published formulas are not tried.
    seed : int, optional
        By default a fresh one, which the report gives.
    customers, replications, budget : int, optional
        Without the first two, the run lasts until every verdict is settled, or for `budget`
        customers.
    engine, jobs, scheduler, progress
        As for `bmapq.simulate`.

    Returns
    -------
    Report

    Raises
    ------
    NoAnswerError
        If nothing can be tested, as in the steady state of an unstable queue.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.3), bmapq.Exponential(1.0))
    >>> bmapq.validate(queue, ["server.busy"], seed=1).verdict
    'agree'
    >>> bmapq.validate(queue, expected={"wait.mean": lambda q: q.load}, simulate=False).verdict
    'disagree'
    """
    scenario = as_scenario(queue)
    request = make_request(
        metrics,
        expected=expected,
        distributions=distributions,
        results=results,
        baseline=baseline,
        simulate=simulate,
        papers=papers,
        seed=seed,
        customers=customers,
        replications=replications,
        budget=budget,
        engine=engine,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    )
    return cross_check(scenario, request)


def validate_all(
    scenarios: Iterable[Source], metrics: Iterable[str] | None = None, **options: Any
) -> Suite:
    """Validate several scenarios side by side, with one false-alarm rate for all of them.

    Parameters
    ----------
    scenarios : list of Queue, Scenario, path or bundled name
    metrics, **options
        As for `validate`, but for `results`. A function in `expected` is tried on every queue.

    Returns
    -------
    Suite
        A scenario that has no answer gets a report with its `refusal`, and stops no other.

    Examples
    --------
    >>> import bmapq
    >>> queues = [bmapq.Queue(bmapq.Poisson(r), bmapq.Exponential(1.0)) for r in (0.2, 0.5, 0.9)]
    >>> formula = {"customers.mean": lambda queue: queue.load / (1 - queue.load)}
    >>> validate_all(queues, expected=formula, simulate=False, jobs=1).headline
    'All 3 scenarios agree.'
    """
    if isinstance(scenarios, str | os.PathLike):
        scenarios = [scenarios]
    loaded = [as_scenario(source) for source in scenarios]
    if not loaded:
        raise InputError("give at least one", "scenarios")
    if options.get("results") is not None:
        raise InputError("belong to one scenario; pass them to validate", "results")
    request = make_request(metrics, **options)
    command = request.command(*(scenario.source or "scenario.toml" for scenario in loaded))
    return Suite(tuple(cross_check_each(loaded, request)), request.effort.seed, command)


def as_scenario(source: Source) -> Scenario:
    if isinstance(source, str | os.PathLike):
        return load(source)
    return source if isinstance(source, Scenario) else Scenario(source)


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
    with showing(effort.progress), task("validating", total=len(scenarios)) as bar:
        for report, messages in run_jobs(work, scenarios, jobs=effort.jobs, scheduler=scheduler):
            for message in messages:
                warnings.warn(f"{report.scenario.title}: {message}", BmapqWarning, stacklevel=2)
            yield report
            bar.update(1)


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
