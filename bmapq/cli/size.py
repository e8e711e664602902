"""`bmapq size`."""

from dataclasses import replace
from typing import Any

import click

from bmapq.cli import common
from bmapq.cli.studying import Outputs, assignments, output_options


@click.command("size")
@click.argument("scenario")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY[=LOW:HIGH]",
    help="A key to search, and its range or a list such as 10s,1min. Repeat it to search several.  "
    "[default range: one that suits the queue, which is reported]",
)
@click.option(
    "--until",
    multiple=True,
    required=True,
    metavar="GOAL",
    help='A goal in quotation marks, such as "latency.p99<500ms". Repeat it to meet several.',
)
@click.option(
    "--minimize",
    metavar="METRIC",
    help="Make this metric as small as the goals allow.  [default: cost, with several keys]",
)
@click.option("--least", is_flag=True, help="Find the least value that meets the goals.")
@click.option(
    "--greatest",
    is_flag=True,
    help="Find the greatest.  [default: the least, unless the goals hold at the start of the "
    "range and fail at its end]",
)
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Set another key.")
@click.option(
    "--simulate/--no-simulate",
    default=None,
    help="Search by simulation alone, or never.  [default: where there is no exact answer]",
)
@click.option(
    "--confirm/--no-confirm",
    default=True,
    show_default=True,
    help="Check an exact answer by simulation.",
)
@common.seed_option
@common.customers_option
@output_options
@common.jobs_option
@common.scheduler_option
def command(
    scenario: str,
    vary: tuple[str, ...],
    until: tuple[str, ...],
    least: bool,
    greatest: bool,
    settings: tuple[str, ...],
    **options: Any,
) -> None:
    """Find the least, the greatest or the cheapest setting that meets a goal.

    The exit status is 0 if a setting is found, 2 if none is, and 1 if simulation contradicts it.

    \b
      bmapq size call-centre --vary servers.count --until "wait.p90<20s"
      bmapq size cold-start --vary idle.keep_alive.mean=0:600 --until "wait.mean<0.5"
      bmapq size inference-fleet --vary servers.count --vary servers.minimum \\
          --vary idle.keep_alive --until "latency.p99<500ms" --minimize cost
    """
    from bmapq.files import load
    from bmapq.studies import size

    if least and greatest:
        raise click.UsageError("choose one of --least and --greatest")
    ranges: dict[str, str | None] = {}
    for text in vary:
        key, equals, values = (part.strip() for part in text.partition("="))
        if key in ranges:
            raise click.UsageError(f"--vary names {key!r} twice; keep one")
        ranges[key] = values if equals else None
    loaded, given, outputs = load(scenario), assignments(settings), Outputs.taken_from(options)
    outputs.spare([loaded])
    with common.about(loaded):
        find = "least" if least else "greatest" if greatest else None
        result = size(loaded, ranges, until, find=find, given=given, **options)
    if result.value is None and not result.to_dict()["rows"]:
        outputs = replace(outputs, plot=None)
    outputs.deliver(result, loaded.title)
    if result.value is None:
        common.note("To search another range, write --vary KEY=LOW:HIGH.")
        click.get_current_context().exit(common.NO_ANSWER)
    if result.verdict == "disagree":
        click.get_current_context().exit(common.DISAGREE)
