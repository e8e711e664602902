"""`bmapq transient`."""

import threading
from dataclasses import replace
from typing import Any

import click

from bmapq.cli import common
from bmapq.cli.studying import Outputs, output_options, with_settings

SECONDS_BEFORE_THE_TABLE = 10.0


@click.command("transient")
@click.argument("scenario")
@click.option(
    "--metric",
    "-m",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="A metric without its @, such as latency.p99 or server.busy; customers.pmf gives the "
    "whole distribution. Repeatable.  [default: customers.mean; under a schedule, an overview]",
)
@click.option("--times", metavar="GRID", help="Times: 1,2,5 or start:stop:count, as in 0:1h:61.")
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
    metavar="DISTANCE",
    help="How near steady state counts as settled: a percentage, or a number in the metric's "
    "unit.  [default: 5%; 10% under a schedule]",
)
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Set a key first.")
@click.option(
    "--exact/--no-exact", default=True, show_default=True, help="Solve, where that is possible."
)
@click.option(
    "--simulate/--no-simulate", default=True, show_default=True, help="Add a simulated band."
)
@common.seed_option
@click.option(
    "--replications",
    type=common.Count(),
    metavar="N",
    help="Independent replications.  [default: 10,000, or fewer if each is long]",
)
@common.engine_option
@common.jobs_option
@output_options
def command(
    scenario: str,
    metrics: tuple[str, ...],
    backlog: int | None,
    settings: tuple[str, ...],
    **options: Any,
) -> None:
    """Follow a queue through a backlog, a surge or a daily cycle.

    The times come from the options, or else from the scenario's [transient] table, or else from
    its schedule and its start. Any load will do, overload included.

    \b
      bmapq transient flash-crowd --report surge.html
      bmapq transient cold-start --backlog 200 --times 0:150:31 -m workload.mean -o drain.csv
      bmapq transient bursty-sources-0.8 --departures 1,5,10 -m customers.pmf --plot pmf.png
    """
    from bmapq.files import load
    from bmapq.studies import transient

    loaded, outputs = load(scenario), Outputs.taken_from(options)
    outputs.spare([loaded])
    early = _EarlyResult(outputs)
    with common.about(loaded):
        subject = with_settings(loaded, settings)
        if backlog is not None:
            start = replace(subject.queue.start, customers=backlog, steady=False)
            subject = replace(subject, queue=replace(subject.queue, start=start))
        try:
            result = transient(subject, metrics, meanwhile=early.show, **options)
        except KeyboardInterrupt:
            early.print_in_full()
            raise
        finally:
            early.timer.cancel()
    outputs.deliver(result, loaded.title)


class _EarlyResult:
    """The simulated curves, while the solver is still at work.

    Their files and sentences come at once. Their table comes only if the exact one keeps the user
    waiting, or is interrupted. As JSON, standard output gets one document and no more.
    """

    def __init__(self, outputs: Outputs) -> None:
        self.outputs = outputs
        self.unprinted: list[Any] = []
        self.timer = threading.Timer(SECONDS_BEFORE_THE_TABLE, self.print_in_full)
        self.timer.daemon = True

    def show(self, simulated: Any) -> None:
        self.unprinted.append(simulated)
        common.note(f"By simulation, while the solver works:\n{simulated.summary}")
        self.outputs.write_numbers(simulated)
        self.outputs.write_pictures(simulated)
        common.note("Ctrl-C keeps this result and its files; --no-exact skips the solver.\n")
        if not self.outputs.as_json:
            self.timer.start()

    def print_in_full(self) -> None:
        while self.unprinted:
            simulated = self.unprinted.pop()
            if self.outputs.as_json:
                common.print_json(simulated.to_dict())
            else:
                common.say(f"{simulated}\n")
