"""`bmapq simulate`: estimates with confidence intervals, from the model's arrivals or a trace's."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli import common
from bmapq.cli.fit import given_options, read_log, trace_options

if TYPE_CHECKING:
    from bmapq.files import Scenario
    from bmapq.simulation import Run
    from bmapq.traces import Trace

LOGGED_CUSTOMERS = 1000
_FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)
_ENDINGS = {
    "precision": "Stopped when precise enough.",
    "budget": "Stopped at the budget, short of the precision; raise --budget for more.",
}


@click.command("simulate")
@click.argument("sources", metavar="SCENARIO...", nargs=-1, required=True)
@common.metric_option
@common.json_option
@common.seed_option
@common.customers_option
@common.replications_option
@click.option(
    "--precision",
    type=_FRACTION,
    metavar="FRACTION",
    help="Stop when each interval's half-width is this much of its estimate.  [default: 0.01]",
)
@click.option(
    "--budget",
    type=common.Count(),
    metavar="N",
    help="Stop after so many customers even if not precise.  [default: 2e8, or 1e6 on SimPy]",
)
@click.option(
    "--confidence", type=_FRACTION, metavar="LEVEL", help="Of the intervals.  [default: 0.95]"
)
@common.engine_option
@common.jobs_option
@common.scheduler_option
@click.option(
    "--events",
    type=common.OutputFile(),
    metavar="FILE.csv",
    help="Also log every event of one further history, from the scenario's start.",
)
@click.option(
    "--event-customers",
    type=common.Count(),
    metavar="N",
    help=f"End the log at this departure.  [default: {LOGGED_CUSTOMERS}]",
)
@click.option(
    "--trace",
    "traces",
    multiple=True,
    metavar="FILE",
    help="Replay these arrivals in place of the scenario's. Repeat it for a log in several files.",
)
@trace_options
@common.encoding_option
def command(
    sources: tuple[str, ...],
    metrics: tuple[str, ...],
    as_json: bool,
    events: str | None,
    event_customers: int | None,
    traces: tuple[str, ...],
    trace_format: dict[str, Any],
    **options: Any,
) -> None:
    """Estimate metrics by simulation, with confidence intervals.

    A SCENARIO is a TOML file or the name of a bundled one. `bmapq metrics` lists what can be
    asked. The warm-up is found and discarded automatically.

    With --trace, recorded arrivals go through the scenario's servers, starting empty. The
    scenario's times must then be in seconds.

    \b
    Examples:
      bmapq simulate cold-start --seed 1
      bmapq simulate mine.toml -m latency.p99 --customers 1e7 --json
      bmapq simulate flash-crowd -m latency.p99@t=1min..6min --replications 2000
      bmapq simulate mine.toml --trace requests.csv --column timestamp
    """
    from bmapq.files import load

    options = {name: value for name, value in options.items() if value is not None}
    _check_trace_options(traces, trace_format, options)
    _check_event_options(events, event_customers, sources, traces)
    recorded = None
    if traces:
        servers = max(load(source).queue.servers.count for source in sources)
        recorded = _read_trace(traces, trace_format, servers)

    def answer(scenario: Scenario) -> dict[str, Any]:
        common.require_distinct([events], scenario.inputs)
        run = _run(scenario, metrics, recorded, options)
        options["seed"] = run.seed  # The one seed that is reported repeats every scenario.
        if events:
            _write_events(events, run, event_customers or LOGGED_CUSTOMERS)
        return run.to_dict() | ({"trace": ", ".join(traces)} if traces else {})

    common.answer_each(sources, answer, _show, as_json=as_json)


def _check_trace_options(
    traces: tuple[str, ...], trace_format: dict[str, Any], options: dict[str, Any]
) -> None:
    if (given := given_options(trace_format)) and not traces:
        raise click.UsageError(f"{given[0]} says how to read a trace; add --trace FILE.")
    if traces and "customers" in options:
        raise click.UsageError("A replay takes the whole trace; leave out --customers.")


def _check_event_options(
    events: str | None, count: int | None, sources: tuple[str, ...], traces: tuple[str, ...]
) -> None:
    if count and not events:
        raise click.UsageError("--event-customers says where the log ends; add --events FILE.csv.")
    if events and (traces or len(sources) > 1):
        raise click.UsageError("--events logs one SCENARIO, with its own arrivals.")
    common.require_distinct([events], sources)


def _read_trace(paths: tuple[str, ...], trace_format: dict[str, Any], servers: int) -> Trace:
    trace = read_log(paths, trace_format, servers)
    if trace.services is not None:
        common.note(
            "The trace's service times replace the scenario's [service]; "
            "--service-column none keeps it."
        )
    return trace


def _run(
    scenario: Scenario, metrics: tuple[str, ...], trace: Trace | None, options: dict[str, Any]
) -> Run:
    from bmapq.simulation import replay, simulate

    if trace is None:
        return simulate(scenario.queue, metrics or scenario.metrics or None, **options)
    names = metrics or [name for name in scenario.metrics if "@" not in name] or None
    return replay(scenario.queue, trace.times, services=trace.services, metrics=names, **options)


def _write_events(path: str, run: Run, customers: int) -> None:
    from bmapq.files.output import to_csv, write_atomically
    from bmapq.simulation import event_log

    log = event_log(run.queue, customers=customers, seed=run.seed, engine=run.engine)
    write_atomically(path, to_csv(log))
    common.note(f"Wrote {len(log):,} events to {path}")


def _show(document: dict[str, Any]) -> None:
    from bmapq.model import Metric
    from bmapq.model.units import format_value

    notes: dict[str, int] = {}
    rows, units = [], "time_unit" in document
    for name, found in document["metrics"].items():
        remark = "exact" if found["exact"] else ""
        if found["reason"]:
            remark = f"see [{notes.setdefault(found['reason'], len(notes) + 1)}]"
        values, metric = [found[key] for key in ("estimate", "low", "high")], Metric.parse(name)
        digits = _digits(found["low"], found["high"], least=4 if units else 6)
        rows.append([name, *(format_value(x, metric, units, digits) for x in values), remark])
    level = f"{document['confidence'] * 100:g}%"
    header = ["metric", "estimate", f"{level} low", f"{level} high", "note"]
    columns = 5 if any(row[4] for row in rows) else 4
    common.print_table(header[:columns], (row[:columns] for row in rows))
    common.say(f"\n{_effort(document)}")
    for reason, number in notes.items():
        common.say(f"[{number}] {reason}")


def _digits(low: float, high: float, least: int) -> int:
    """Enough significant digits to tell the bounds of an interval apart."""
    narrowness = high / (high - low) if 0 <= low < high < math.inf else 1
    return max(least, 1 + math.ceil(math.log10(narrowness)))


def _effort(document: dict[str, Any]) -> str:
    facts = [f"{document['customers']:,} customers"]
    if document["warmup"]:
        facts[0] += f" ({document['warmup']:,} discarded as warm-up)"
    if "periods" in document:
        facts.append(f"{document['periods']:,} periods")
    if document["replications"] > 1:
        facts.append(f"{document['replications']:,} replications")
    facts += [f"{document['engine']} engine", f"seed {document['seed']}"]
    return f"{', '.join(facts)}. {_ENDINGS.get(document['stopped'], '')}".rstrip()
