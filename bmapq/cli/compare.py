"""`bmapq compare`."""

from dataclasses import replace
from typing import Any

import click

from bmapq.cli import common
from bmapq.cli.studying import Outputs, output_options, with_settings


@click.command("compare")
@click.argument("scenarios", nargs=-1, required=True)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="With one scenario: compare it with a copy in which this key is changed. Repeatable.",
)
@common.metric_option
@click.option(
    "--simulate/--no-simulate",
    default=None,
    help="Simulate every metric, or none.  [default: those with no exact answer]",
)
@common.seed_option
@click.option(
    "--customers",
    type=common.Count(),
    metavar="N",
    help="Customers to simulate in each scenario.  [default: 4e6; 1e5 on SimPy]",
)
@common.engine_option
@output_options
@common.jobs_option
def command(
    scenarios: tuple[str, ...], settings: tuple[str, ...], metrics: tuple[str, ...], **options: Any
) -> None:
    """Set scenarios side by side, with their differences from the first.

    Simulated scenarios meet the same random numbers, which makes the differences precise.

    \b
      bmapq compare today.toml proposed.toml -m latency.p99 -m cost --report change.html
      bmapq compare inference-fleet --set servers.minimum=4
    """
    from bmapq.files import load
    from bmapq.studies import compare

    if bool(settings) != (len(scenarios) == 1):
        raise click.UsageError("name two or more scenarios, or one and what to --set in its copy")
    loaded, outputs = list(map(load, scenarios)), Outputs.taken_from(options)
    outputs.spare(loaded)
    if settings:
        with common.about(loaded[0]):
            changed = with_settings(loaded[0], settings)
        loaded.append(replace(changed, name=f"the same with {', '.join(settings)}"))
    outputs.deliver(compare(*loaded, metrics=metrics or None, **options))
