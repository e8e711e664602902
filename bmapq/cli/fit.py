"""bmapq fit, and the options with which any command reads a trace."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli.common import OutputFile, json_option, note, print_json, say

if TYPE_CHECKING:
    from bmapq.traces import Trace

_UNITS = "ns, us, ms, s, min, h or d"
_READINGS = ["times", "ends", "gaps", "counts", "totals", "rates"]
_FLAGS = {"since": "--from", "until": "--to"}
_TRACE_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {"metavar": "NAME", "help": "The log's column of times, by name or number."},
    "unit": {"metavar": "UNIT", "help": f"The unit of its numbers: {_UNITS}."},
    "reading": {
        "type": click.Choice(_READINGS, case_sensitive=False),
        "help": "What a row is: a request's arrival, its end or the gap before it; or an interval "
        "with a count of requests, a running total or a rate.",
    },
    "date_order": {
        "type": click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        "help": "How to read a date such as 01/02/2024.",
    },
    "service_column": {"metavar": "NAME", "help": "The column of service times, or none."},
    "service_unit": {"metavar": "UNIT", "help": "The unit of the service times."},
    "count_column": {"metavar": "NAME", "help": "The column of counts, totals or rates."},
    "interval": {"metavar": "TIME", "help": "The time that one count covers, such as 1min."},
    "request_column": {
        "metavar": "NAME",
        "help": "The id that the rows of one request share, or none.",
    },
    "where": {
        "metavar": "COLUMN=VALUE",
        "multiple": True,
        "help": "Read only such rows. * is any text, and != leaves rows out. Repeatable.",
    },
    "since": {
        "metavar": "WHEN",
        "help": "Start at a timestamp, a time of day, or a time into the log such as 10min.",
    },
    "until": {"metavar": "WHEN", "help": "Stop before such a time."},
    "skip_bad_rows": {"is_flag": True, "help": "Leave out and count rows that cannot be read."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, if it is in doubt."},
    "spread": {
        "is_flag": True,
        "help": "Scatter arrivals over the clock's tick, so that rounding makes no batches.",
    },
}


def _flag(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def trace_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `read_trace`, and pass them on as the one keyword `trace_format`."""

    @functools.wraps(function)
    def gathered(*arguments: Any, **options: Any) -> Any:
        trace_format = {name: options.pop(name) for name in _TRACE_OPTIONS}
        return function(*arguments, trace_format=trace_format, **options)

    command: Callable[..., Any] = gathered
    for name, settings in reversed(_TRACE_OPTIONS.items()):
        command = click.option(_flag(name), name, **settings)(command)
    return command


def given_options(trace_format: dict[str, Any]) -> list[str]:
    """The flags of the reading options that the user gave."""
    return [_flag(name) for name, value in trace_format.items() if value]


def read_log(paths: str | Sequence[str], trace_format: dict[str, Any], servers: int = 1) -> Trace:
    """Read the files of a log, and say on standard error how. The last line sums it up."""
    from bmapq.traces.reader.options import Options
    from bmapq.traces.reader.read import read_files

    trace = read_files(paths, Options(**trace_format), servers)
    for line in (*trace.notices, trace.summary):
        note(f"{trace.name}: {line}")
    return trace


@click.command("fit")
@click.argument("trace")
@click.option(
    "--output",
    "-o",
    type=OutputFile(),
    help="The scenario to write.  [default: the trace's name with .toml, in this folder]",
)
@click.option("--report", type=OutputFile(), help="Draw the fit against the data, as HTML.")
@click.option(
    "--service-time", type=float, metavar="SECONDS", help="A fixed service time for the scenario."
)
@click.option(
    "--load",
    type=float,
    metavar="LOAD",
    help="Scale the service times to this load.  [default: as in the trace, or else 0.5]",
)
@click.option(
    "--max-phases", default=24, show_default=True, metavar="N", help="The largest order to try."
)
@trace_options
@json_option
def command(
    trace: str,
    output: str | None,
    report: str | None,
    service_time: float | None,
    load: float | None,
    max_phases: int,
    trace_format: dict[str, Any],
    as_json: bool,
) -> None:
    """Describe a request log and fit a scenario to it.

    TRACE holds timestamps or gaps, and perhaps service times, as CSV, TSV, text, JSON Lines, .npy
    or .mat, zipped or gzipped too. The model's mean wait is printed beside that of the trace
    itself at several loads, with a warning where they part.

    \b
    Examples:
      bmapq fit requests.csv --report fit.html
      bmapq fit gaps.txt.gz --unit ms --service-time 0.02 -o link.toml
    """
    from bmapq.traces import fit
    from bmapq.traces.report import report_text

    read = read_log(trace, trace_format)
    output = output or _unused_name(trace)
    paths = [Path(path).resolve() for path in (trace, output, report) if path]
    if len(set(paths)) < len(paths):
        raise click.UsageError("the trace, the scenario and the report must be different files")
    result = fit(read, service_time=service_time, load=load, max_phases=max_phases)
    for notice in result.notices[len(read.notices) :]:
        note(f"{read.name}: {notice}")
    result.save(output)
    if report:
        result.write_report(report)
    if as_json:
        print_json({**result.to_dict(), "scenario": output, "report": report})
    else:
        say(report_text(result))
        say(f"\nWrote {output}{f' and {report}' if report else ''}.")
    for warning in result.warnings:
        note(f"warning: {warning}")


def _unused_name(trace: str) -> str:
    """A default name never replaces a file: it may be an earlier fit that the user has edited."""
    from bmapq.files.output import require_writable

    path = Path(trace)
    if path.suffix.lower() in (".gz", ".zip", ".bz2", ".xz"):
        path = Path(path.stem)
    name, number = f"{path.stem}.toml", 1
    while Path(name).exists():
        number += 1
        name = f"{path.stem}-{number}.toml"
    require_writable(name)
    return name
