"""`bmapq metrics`: everything that can be asked, with its meaning."""

import click

from bmapq.cli import common
from bmapq.tabulating import format_table

_WHEN = {
    "(nothing)": "in the long run; with a period, over one period",
    "@t=90s": "at that time",
    "@t=8h..9h": "over that window; latency and wait are of those who arrive in it",
    "@departure=5": "at the fifth departure",
    "@arrival=5": "of the fifth customer admitted",
}


@click.command("metrics")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@common.json_option
def command(names: tuple[str, ...], as_json: bool) -> None:
    """List the metrics with their meanings, or explain those named.

    \b
    Examples:
      bmapq metrics
      bmapq metrics latency.p99@t=1min..2min wait.tail:500ms
    """
    from bmapq.files.writing import FORMAT

    tables = {"metric": {name: _meaning(name) for name in names}} if names else _vocabulary()
    if as_json:
        plurals = {"metric": "metrics", "quantity": "quantities", "statistic": "statistics"}
        common.print_json({"format": FORMAT} | {plurals.get(k, k): v for k, v in tables.items()})
        return
    if not names:
        common.say(
            "A metric is quantity[.statistic][@when], as in latency.p99 or waiting.mean@t=5."
        )
        common.say("Throughput, cost and the shares take no statistic.\n")
    for index, (title, meanings) in enumerate(tables.items()):
        if index:
            common.say()
        common.say(format_table([title, "meaning"], meanings.items(), left=[title, "meaning"]))


def _meaning(name: str) -> str:
    from bmapq.model import Metric
    from bmapq.model.vocabulary import OTHER_NAMES, QUANTITIES

    quantity = QUANTITIES.get(OTHER_NAMES.get(name, name))
    return quantity.meaning if quantity else Metric.parse(name).meaning


def _vocabulary() -> dict[str, dict[str, str]]:
    from bmapq.model.vocabulary import OTHER_NAMES, QUANTITIES, STATISTICS

    quantities = {name: quantity.meaning for name, quantity in QUANTITIES.items()}
    quantities |= {name: f"the same as {same}" for name, same in OTHER_NAMES.items()}
    statistics = {}
    for name, statistic in STATISTICS.items():
        shown = f"{statistic.example:.0%}" if name == "quantile" else statistic.example
        meaning = statistic.meaning.format(of=statistic.only_for or "value", x=shown)
        statistics[name if statistic.example is None else f"{name}:{statistic.example}"] = meaning
    statistics["median, p99, p99.9"] = "short for quantile:0.5, quantile:0.99, quantile:0.999"
    return {"quantity": quantities, "statistic": statistics, "when": _WHEN}
