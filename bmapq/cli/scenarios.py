"""`bmapq scenarios`: the bundled scenarios."""

import click

from bmapq.cli import common


@click.command("scenarios")
@click.argument("name", required=False)
@common.json_option
def command(name: str | None, as_json: bool) -> None:
    """List the bundled scenarios, or print one to start from.

    \b
    Examples:
      bmapq scenarios
      bmapq scenarios cold-start > mine.toml
    """
    from bmapq.files import bundled, to_table
    from bmapq.files.storage import load_bundled
    from bmapq.files.writing import FORMAT

    if name is not None:
        scenario = load_bundled(name)
        if as_json:
            common.print_json(to_table(scenario))
        else:
            click.echo(scenario.text, nl=False)
        return
    descriptions = {name: load_bundled(name).description for name in bundled()}
    if as_json:
        common.print_json({"format": FORMAT, "scenarios": descriptions})
    else:
        common.print_table(["name", "what it shows"], descriptions.items())
        common.note("\nTo start from one: bmapq scenarios NAME > mine.toml")
