"""`bmapq solve`: exact values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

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
    scenario's own list of metrics, or else the usual means and the server's time fractions.

    \b
    A metric is quantity[.statistic[:argument]][@when]:
      quantity   customers, customers_at_arrival, customers_at_departure,
                 wait, sojourn, workload, busy_period, busy_period_customers;
                 with @ only: departures, time;
                 with no statistic: throughput, loss_probability, server.busy,
                 server.setup, server.vacation, server.warm, server.idle
      statistic  mean, var, moment:K, pmf:K, cdf:X, tail:X, quantile:P
      when       t=2.5, departure=5, arrival=5; none for steady state

    \b
    Examples:
      bmapq solve cold-start
      bmapq solve mine.toml -m wait.quantile:0.99 -m customers.mean@t=30 --json
    """
    common.answer_each(sources, lambda scenario: _solve(scenario, metrics), _show, as_json=as_json)


def _solve(scenario: Scenario, metrics: tuple[str, ...]) -> dict[str, Any]:
    from bmapq.analytic import solve

    return solve(scenario.queue).to_dict(metrics or scenario.metrics)


def _show(document: dict[str, Any]) -> None:
    errors = document["errors"]
    rows = [
        [name, value, f"{errors[name]:.0e}" if errors.get(name) else ""]
        for name, value in document["metrics"].items()
    ]
    columns = 3 if any(errors.values()) else 2
    header = ["metric", "value", "estimated error"]
    common.print_table(header[:columns], (row[:columns] for row in rows), digits=8)
