"""bmapq fit, and the options with which any command reads a trace."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli.common import (
    Count,
    Measured,
    OutputFile,
    encoding_option,
    json_option,
    note,
    print_json,
    require_distinct,
    say,
)

if TYPE_CHECKING:
    from bmapq.traces import Fit, Trace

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
@click.argument("trace", metavar="LOG...", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    type=OutputFile(),
    help="The scenario to write. In one that exists, only the fitted tables are replaced.  "
    "[default: the log's name with .toml, in this folder]",
)
@click.option(
    "--report", type=OutputFile(), help="Draw the fit against the log: .html, .md, .tex or .pdf."
)
@click.option("--service-time", type=Measured("time"), help="A fixed service time, such as 27ms.")
@click.option(
    "--load",
    type=float,
    metavar="LOAD",
    help="Scale the service times to this load on each server.  [default: as in the log, or 0.5]",
)
@click.option(
    "--servers",
    type=Count(),
    metavar="N",
    help="Tune and check the fit on a pool.  [default: as in the scenario to write, or 1]",
)
@click.option(
    "--schedule/--no-schedule",
    default=None,
    help="Fit a schedule to a daily cycle or a drift.  [default: only for counts]",
)
@click.option(
    "--max-phases", default=24, show_default=True, metavar="N", help="The largest order to try."
)
@trace_options
@encoding_option
@json_option
def command(
    trace: tuple[str, ...],
    output: str | None,
    report: str | None,
    servers: int | None,
    trace_format: dict[str, Any],
    as_json: bool,
    **options: Any,
) -> None:
    """Fit a scenario to a request log, and say how far to trust it.

    A LOG is a table, JSON, a server's or load tester's own log, counts per interval, an array or
    Parquet, packed or not. Give several files of one log, or - for standard input. The model's
    mean, median and p99 wait are printed beside those of the log itself at several loads.

    \b
    Examples:
      bmapq fit requests.csv --report fit.html
      bmapq fit access.log* --where 'path=/api/*' --servers 8 --schedule
      bmapq fit gaps.txt.gz --unit ms --service-time 20ms -o link.toml
    """
    from bmapq.traces import fit
    from bmapq.traces.reports.text import report_text

    output = output or _unused_name("log" if trace[0] == "-" else trace[0])
    require_distinct([output, report], [_piped_file() if path == "-" else path for path in trace])
    count, named_files = _earlier_scenario(output)
    require_distinct([report], named_files)
    read = read_log(trace, trace_format, servers or count)
    result = fit(read, servers=servers or count, **options)
    for notice in result.notices[len(read.notices) :]:
        note(notice)
    _save(result, output)
    if report:
        result.write_report(report)
    if as_json:
        print_json({**result.to_dict(), "scenario": output, "report": report})
    else:
        say(f"\n{report_text(result)}")
        say(f"\nWrote {output}{f' and {report}' if report else ''}.")
    for warning in result.warnings:
        note(f"warning: {warning}")


def _piped_file() -> str | None:
    """A name for the file that standard input is, where the system has one."""
    return "/dev/stdin" if Path("/dev/stdin").is_file() else None


def _earlier_scenario(path: str) -> tuple[int, Sequence[str]]:
    """The number of servers in the file to write into, and the files that it names."""
    from bmapq.files import load
    from bmapq.model import BmapqError
    from bmapq.traces.saving import existing

    if (document := existing(path)) is None:
        return 1, ()
    try:
        scenario = load(path)
    except BmapqError:  # It may lack only what the fit is about to bring.
        servers = document.get("servers")
        count = servers.get("count") if isinstance(servers, dict) else servers
        return int(count) if isinstance(count, int) and count > 0 else 1, ()
    return scenario.queue.servers.count, scenario.inputs


def _save(result: Fit, output: str) -> None:
    """If the fit cannot join the user's file, neither is lost."""
    from bmapq.model import InputError
    from bmapq.traces.saving import save_fit

    try:
        notices = save_fit(result, output)
    except InputError as error:
        if not Path(output).is_file():
            raise
        result.save(spare := _unused_name(output))
        raise InputError(f"{error}. The fit itself is in {spare}") from None
    for notice in notices:
        note(f"{output}: {notice}")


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
