"""`bmapq solve`: exact values."""

from __future__ import annotations

import shlex
from typing import TYPE_CHECKING, Any

import click

from bmapq import progress
from bmapq.cli import common

if TYPE_CHECKING:
    from bmapq.files import Scenario


@click.command("solve")
@click.argument("sources", metavar="SCENARIO...", nargs=-1, required=True)
@common.metric_option
@common.json_option
@common.encoding_option
def command(sources: tuple[str, ...], metrics: tuple[str, ...], as_json: bool) -> None:
    """Compute metrics exactly.

    A SCENARIO is a TOML file or the name of a bundled one. Without --metric you get the
    scenario's own list of metrics, or else the usual means and the servers' time fractions.
    `bmapq metrics` lists everything that can be asked.

    \b
    Examples:
      bmapq solve cold-start
      bmapq solve mine.toml -m latency.p99 -m customers.mean@t=30s --json
    """
    from bmapq.analytic.linalg.kernel import interpreting

    with interpreting():
        common.answer_each(sources, lambda each: _solve(each, metrics), _show, as_json=as_json)


def _solve(scenario: Scenario, metrics: tuple[str, ...]) -> dict[str, Any]:
    from bmapq.analytic import solve
    from bmapq.model import NoAnswerError, default_metrics

    solution = solve(scenario.queue)
    names = metrics or scenario.metrics or default_metrics(scenario.queue)
    try:
        with progress.task("solving"):
            return solution.to_dict(names)
    except NoAnswerError as refusal:
        if not _can_be_simulated(scenario, names):
            raise
        options = [word for name in metrics for word in ("-m", name)]
        instead = shlex.join(["bmapq", "simulate", scenario.source, *options])
        raise NoAnswerError(f"{refusal}\nTo simulate it instead: {instead}") from refusal


def _can_be_simulated(scenario: Scenario, names: Any) -> bool:
    """Whether the numbers exist at all, so that only the solver's reach is in the way."""
    from bmapq.model import Metric, NoAnswerError

    try:
        for metric in map(Metric.parse, names):
            scenario.queue.require_defined(metric.quantity, steady=metric.clock is None)
    except NoAnswerError:
        return False
    return True


def _show(document: dict[str, Any]) -> None:
    from bmapq.model import Metric
    from bmapq.model.units import format_value

    units, errors = "time_unit" in document, document["errors"]
    rows = []
    for name, value in document["metrics"].items():
        metric = Metric.parse(name)
        error = format_value(errors[name], metric, units, 1) if errors.get(name) else ""
        rows.append([name, format_value(value, metric, units, 6 if units else 8), error])
    columns = 3 if any(errors.values()) else 2
    header = ["metric", "value", "estimated error"]
    common.print_table(header[:columns], (row[:columns] for row in rows))
