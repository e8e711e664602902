"""`bmapq size`."""

from typing import Any

import click

from bmapq.cli import common
from bmapq.cli.sweep import assignments


@click.command("size")
@click.argument("scenario")
@click.option(
    "--vary",
    required=True,
    metavar="KEY[=LOW:HIGH]",
    help="The key to search, and its range.  [default range: a wide one, which is reported]",
)
@click.option(
    "--until",
    multiple=True,
    required=True,
    metavar="GOAL",
    help='A goal in quotation marks, such as "wait.quantile:0.99<=2". Repeat it to meet several.',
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
    "--confirm/--no-confirm",
    default=True,
    show_default=True,
    help="Check the answer by simulation.",
)
@common.seed_option
@common.customers_option
@common.json_option
@common.jobs_option
@common.scheduler_option
def command(
    scenario: str,
    vary: str,
    until: tuple[str, ...],
    least: bool,
    greatest: bool,
    settings: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Find the least or greatest value of a key that meets a goal.

    The exit status is 0 if a value is found, 2 if none is, and 1 if simulation contradicts it.

    \b
      bmapq size cold-start --vary buffer.capacity --until "loss_probability<1e-6"
      bmapq size cold-start --vary idle.keep_alive.mean=0:600 --until "wait.mean<0.5"
    """
    from bmapq.files import load
    from bmapq.files.text import parse_number
    from bmapq.studies import size

    if least and greatest:
        raise click.UsageError("choose one of --least and --greatest")
    key, equals, ends = (part.strip() for part in vary.partition("="))
    between: Any = [parse_number(end) for end in ends.split(":")] if equals else None
    if between and (len(between) != 2 or None in between):
        raise click.UsageError(f"--vary {vary!r}: write the range as LOW:HIGH, as in 1:500")
    loaded, given = load(scenario), assignments(settings)
    with common.about(loaded):
        result = size(
            loaded,
            key,
            until,
            between=between,
            find="least" if least else "greatest" if greatest else None,
            given=given,
            progress=common.show_progress(),
            **options,
        )
    document = result.to_dict()
    if as_json:
        common.print_json(document)
    else:
        common.say(loaded.title, bold=True)
        common.say(result.summary)
        if rows := document["rows"]:
            common.say()
            common.print_table(list(rows[0]), map(_cells, rows), digits=8)
    if result.value is None:
        common.note("To search another range, write --vary KEY=LOW:HIGH.")
        click.get_current_context().exit(common.NO_ANSWER)
    if result.verdict == "disagree":
        click.get_current_context().exit(common.DISAGREE)


def _cells(row: dict[str, Any]) -> list[Any]:
    simulated = {
        name: float(f"{row[name]:.4g}") for name in row.keys() & {"estimate", "low", "high"}
    }
    return list((row | simulated | {"met": "yes" if row["met"] else "no"}).values())
