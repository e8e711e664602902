"""`bmapq transient`."""

from __future__ import annotations

from typing import Any

import click

from bmapq.cli import common


@click.command("transient")
@click.argument("scenario")
@click.option(
    "--metric",
    "-m",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="A metric without its @, such as workload.mean or server.busy; customers.pmf gives the "
    "whole distribution. Repeatable.  [default: customers.mean; wait.mean by arrival]",
)
@click.option("--times", metavar="GRID", help="Times: 1,2,5 or start:stop:count, as in 0:100:51.")
@click.option("--departures", metavar="GRID", help="Departure numbers: 1,5,10 or 1:20.")
@click.option("--arrivals", metavar="GRID", help="Numbers of admitted customers: 1,5,10 or 1:20.")
@click.option(
    "--backlog",
    type=click.IntRange(min=0),
    metavar="N",
    help="Start with this many customers.  [default: the scenario's]",
)
@click.option(
    "--within",
    default="5%",
    show_default=True,
    metavar="DISTANCE",
    help="How near steady state counts as settled: a percentage, or a number in the metric's unit.",
)
@click.option(
    "--simulate/--no-simulate", default=True, show_default=True, help="Add a simulated band."
)
@common.seed_option
@click.option(
    "--replications",
    type=common.Count(),
    metavar="N",
    help="Independent replications.  [default: 10,000; 500 on SimPy]",
)
@common.engine_option
@common.jobs_option
@common.json_option
@click.option(
    "--output",
    "-o",
    type=common.OutputFile(),
    help="Also write the table as CSV, or as JSON if the name ends in .json.",
)
@click.option("--plot", type=common.OutputFile(picture=True), help="Draw to a .png, .svg or .pdf.")
def command(
    scenario: str,
    metrics: tuple[str, ...],
    backlog: int | None,
    as_json: bool,
    output: str | None,
    plot: str | None,
    **options: Any,
) -> None:
    """Follow a queue from its starting state, and say when it settles.

    The grid comes from the options, or else from the scenario's [transient] table, or else runs
    to about when the start is forgotten. Any load will do, overload included.

    \b
      bmapq transient overload-recovery --plot recovery.png
      bmapq transient cold-start --backlog 200 --times 0:150:31 -m workload.mean -o drain.csv
      bmapq transient bursty-sources-0.8 --departures 1,5,10 -m customers.pmf --plot pmf.png
    """
    from dataclasses import replace

    from bmapq.files import load
    from bmapq.files.output import save_figure, to_csv, to_json, write_atomically
    from bmapq.studies import transient

    common.require_distinct([output, plot], [scenario])
    loaded = load(scenario)
    with common.about(loaded):
        if backlog is not None:
            start = replace(loaded.queue.start, customers=backlog)
            subject = replace(loaded, queue=replace(loaded.queue, start=start))
        else:
            subject = loaded
        result = transient(subject, metrics, progress=common.show_progress(), **options)
    document = {"format": 1, "scenario": loaded.title} | result.to_dict()
    if output:
        as_document = output.lower().endswith(".json")
        write_atomically(
            output, to_json(document) + "\n" if as_document else to_csv(result.to_frame())
        )
    if as_json:
        common.print_json(document)
    else:
        _print(document)
    if plot:
        from matplotlib import pyplot

        pyplot.switch_backend("agg")
        figure = result.plot()
        save_figure(figure, plot)
        pyplot.close(figure)


def _print(document: dict[str, Any]) -> None:
    """A table for each curve, with its summary below."""
    simulated = ["estimate", "low", "high"] if "seed" in document else []
    common.say(document["scenario"], bold=True)
    for curve in document["curves"]:
        counted = curve["points"][0]["metric"] != curve["metric"]
        header = [curve["clock"], *["count"] * counted, curve["metric"], "error", *simulated]
        rows = [
            [
                point["when"],
                *([int(point["metric"].partition(":")[2])] if counted else []),
                point["exact"],
                float(f"{point['error']:.0e}"),
                *(point[name] for name in simulated),
                *[point["steady"]] * counted,
            ]
            for point in curve["points"]
        ]
        common.say()
        common.print_table([*header, *["steady"] * counted], rows)
        common.say(curve["summary"])
        if curve["doubt"]:
            common.say(f"The simulated band is doubtful: {curve['doubt']}")
    if simulated:
        common.say(
            f"\nlow and high hold a whole curve with {100 * document['confidence']:g}% confidence; "
            f"{document['replications']:,} replications, seed {document['seed']}."
        )
