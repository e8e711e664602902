"""`bmapq validate`: exact values against simulation."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import click

from bmapq import progress
from bmapq.cli import common

if TYPE_CHECKING:
    from bmapq.files import Scenario
    from bmapq.validation import Report, Suite
    from bmapq.validation.request import Request

MOST_RANDOM_MODELS = 100_000
_COLOURS = {"agree": "green", "disagree": "red", "inconclusive": "yellow"}
_VERDICT_AT_LINE_END = re.compile(r"\b(agree|disagree|inconclusive)$", re.MULTILINE)


@click.command("validate")
@click.argument("sources", metavar="[SCENARIO]...", nargs=-1)
@common.metric_option
@click.option(
    "--distribution",
    "distributions",
    multiple=True,
    metavar="QUANTITY",
    help="Test the whole distribution of a quantity. Repeatable.  "
    "[default: customers and wait, unless --metric is given]",
)
@click.option(
    "--report",
    "report_paths",
    type=common.OutputFile(),
    multiple=True,
    help="Also write a report: FILE.html, .md, .tex (tables), .pdf (figures), .csv, .xml (JUnit) "
    "or .json. Repeatable.",
)
@click.option("--baseline", metavar="OLD.json", help="Disagree if a result has drifted from these.")
@click.option(
    "--results",
    metavar="FILE.csv",
    help="Judge your own simulator: a row for each replication, a column for each metric.",
)
@click.option(
    "--no-simulation",
    "simulate",
    flag_value=False,
    default=True,
    help="Let the solver alone judge the expected values, the papers and the baseline.",
)
@click.option(
    "--no-papers", "papers", flag_value=False, default=True, help="Skip the papers' formulas."
)
@click.option(
    "--random",
    "random_count",
    type=click.IntRange(1, MOST_RANDOM_MODELS),
    metavar="N",
    help="Validate N random models, and save each that disagrees as a scenario file.",
)
@click.option(
    "--save-to",
    type=click.Path(file_okay=False, writable=True),
    default=".",
    metavar="DIR",
    help="Where --random saves.  [default: the current folder]",
)
@common.json_option
@common.seed_option
@common.customers_option
@common.replications_option
@click.option(
    "--budget",
    type=common.Count(),
    metavar="N",
    help="Most customers to simulate for a scenario.  [default: 1e9, or 3e7 on SimPy]",
)
@common.engine_option
@common.jobs_option
@common.scheduler_option
@common.encoding_option
@click.pass_context
def command(
    ctx: click.Context,
    sources: tuple[str, ...],
    metrics: tuple[str, ...],
    distributions: tuple[str, ...],
    report_paths: tuple[str, ...],
    random_count: int | None,
    save_to: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Check exact values against a simulation, and give a verdict.

    With no SCENARIO it checks all the bundled ones. Without --metric it checks the scenario's
    own metrics, or else the usual ones, and every value in its [expected] table. Where a paper's
    formula gives a metric, it is tried too. Where a pool has no exact answer, the two engines are
    set against each other, and the solver against simulation on a Markov twin of the pool.

    \b
    agree         (exit 0) the exact values are inside intervals narrow enough
                  to rule out an error of 2% in a mean (10% between engines)
    disagree      (exit 1) something is wrong; a correct model gets this verdict
                  in under 1% of runs
    inconclusive  (exit 3) the run cannot decide; a note says what would help

    \b
    Examples:
      bmapq validate
      bmapq validate mine.toml --seed 1 --report mine.html
      bmapq validate mine.toml --baseline last-week.json
      bmapq validate mine.toml --results my-simulator.csv
      bmapq validate --random 20 --seed 1
    """
    from bmapq.files import bundled, load
    from bmapq.validation.reports.formats import checked_ending, reports_of
    from bmapq.validation.request import make_request

    results = options["results"]
    if random_count and (sources or results):
        raise click.UsageError("--random draws its own models; give no SCENARIO and no --results.")
    if results and len(sources) != 1:
        raise click.UsageError("--results needs the one SCENARIO that your simulator ran.")
    scenarios = [] if random_count else [load(source) for source in sources or bundled()]
    inputs = [path for scenario in scenarios for path in scenario.inputs]
    common.require_distinct(report_paths, [*sources, *inputs, results, options["baseline"]])
    for path in report_paths:
        checked_ending(path)
    request = make_request(
        metrics or None,
        distributions=distributions or None,
        progress=common.show_progress(),
        **options,
    )
    result: Report | Suite
    if random_count:
        result = _random(random_count, request, save_to, as_json)
    elif len(sources) == 1:
        result = _one(scenarios[0], request)
    else:
        result = _several(scenarios, request, request.command(*sources), as_json)

    for path in report_paths:
        result.save(path)
        common.note(f"Wrote {path}")
    if as_json:
        common.print_json(result.to_dict())
    elif random_count:
        common.say(f"Verdict: {result.verdict}. {result.headline} Seed {result.seed}.")
    else:
        _show(result)
    if result.verdict == "disagree":
        ctx.exit(common.DISAGREE)
    if any(report.refusal for report in reports_of(result)):
        ctx.exit(common.NO_ANSWER)
    ctx.exit(0 if result.verdict == "agree" else common.INCONCLUSIVE)


def _one(scenario: Scenario, request: Request) -> Report:
    from bmapq.validation.validating import cross_check

    with nullcontext() if request.results else common.about(scenario):
        return cross_check(scenario, request)


def _several(scenarios: list[Scenario], request: Request, command: str, quiet: bool) -> Suite:
    from bmapq.validation import Suite

    reports = []
    for report in _each(scenarios, request):
        reports.append(report)
        if not quiet:
            _show(f"{report}\n\n")
    return Suite(tuple(reports), request.effort.seed, command)


def _random(count: int, request: Request, folder: str, quiet: bool) -> Suite:
    from dataclasses import replace
    from functools import partial

    from bmapq.files.output import write_atomically
    from bmapq.validation import Suite
    from bmapq.validation.random_models import DISTRIBUTIONS, random_scenario

    seed, repeat = request.effort.seed, request.command("--random", str(count))
    if request.simulate and request.metrics is None and request.distributions is None:
        request = replace(request, distributions=DISTRIBUTIONS)
    reports = []
    for report in _each([partial(random_scenario, seed, i) for i in range(count)], request):
        reports.append(report)
        if report.verdict != "agree" and not quiet:
            _show(f"{report}\n\n")
        if report.verdict == "disagree":
            os.makedirs(folder, exist_ok=True)
            path = os.path.join(folder, f"{report.scenario.name}.toml")
            write_atomically(path, report.scenario.text)
            common.note(f"Saved {path}")
    return Suite(tuple(reports), seed, repeat)


def _each(scenarios: list[Any], request: Request) -> Iterator[Report]:
    from bmapq.validation.validating import cross_check_each

    for report in cross_check_each(scenarios, request):
        if report.refusal:
            scenario = report.scenario
            common.note(f"Error: {scenario.source or scenario.title}: {report.refusal}")
        yield report


def _show(result: object) -> None:
    text = common.printable(result)
    progress.clear()
    click.echo(_VERDICT_AT_LINE_END.sub(lambda m: click.style(m[0], fg=_COLOURS[m[0]]), text))
