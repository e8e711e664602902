"""`bmapq sweep`."""

import os
from pathlib import Path
from typing import Any

import click

from bmapq.cli import common
from bmapq.cli.studying import Outputs, assignments, output_options


@click.command("sweep")
@click.argument("scenario")
@click.option(
    "--set",
    "settings",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A key of the scenario and its values: 1,2,5 or 10s,1min or start:stop:count or "
    "start:stop:count:log or start:stop (steps of 1). Repeat it for every combination.",
)
@common.metric_option
@click.option(
    "--simulate/--no-simulate",
    default=None,
    help="Simulate every point, with common random numbers, or none.  "
    "[default: those with no exact answer]",
)
@common.seed_option
@click.option(
    "--customers",
    type=common.Count(),
    metavar="N",
    help="Customers to simulate at each point.  [default: 2e6; 1e5 on SimPy]",
)
@common.engine_option
@output_options
@click.option(
    "--checkpoint",
    type=common.OutputFile(),
    help="Keep the finished points in this file, and reuse those it holds.  "
    "[default: a file in the user's cache, until the sweep ends]",
)
@common.jobs_option
@common.scheduler_option
def command(
    scenario: str,
    settings: tuple[str, ...],
    metrics: tuple[str, ...],
    checkpoint: str | None,
    **options: Any,
) -> None:
    """Vary keys of a scenario, and tabulate or plot its metrics.

    A point that is unstable, or has no answer for another reason, is a marked row. If the sweep
    is interrupted, the same command resumes it.

    \b
      bmapq sweep call-centre --set servers.count=18:24 -m abandon_probability
      bmapq sweep serverless-function --set idle.keep_alive=10s,1min,10min --plot cold.png
    """
    from bmapq.files import load
    from bmapq.studies import sweep

    loaded, vary, outputs = load(scenario), assignments(settings), Outputs.taken_from(options)
    outputs.spare([loaded], checkpoint)
    with common.about(loaded):
        place = checkpoint or _cache_folder()
        result = sweep(loaded, vary, metrics or None, checkpoint=place, **options)
    if result.resumed:
        common.note(f"Resumed: {result.resumed:,} points were already finished.")
    outputs.deliver(result, result.title)


def _cache_folder() -> Path | None:
    from platformdirs import user_cache_path

    try:
        folder = user_cache_path("bmapq")
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    common.note("Warning: the cache folder cannot be written; pass --checkpoint to allow resuming.")
    return None
