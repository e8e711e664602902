"""What the subcommands share: options, exit statuses and printing."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

import click

from bmapq import progress
from bmapq.tabulating import format_table, printable

if TYPE_CHECKING:
    from bmapq.files import Scenario
    from bmapq.model.units import Dimension

DISAGREE = 1
NO_ANSWER = 2
INCONCLUSIVE = 3

_VERDICT_COLOURS = {"agree": "green", "disagree": "red", "inconclusive": "yellow"}


class Count(click.ParamType):
    """A positive whole number, which may be typed as 1000000, 1_000_000 or 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            count = Decimal(str(value))
            if 1 <= count <= 10**18 and count == int(count):
                return int(count)
        except InvalidOperation:
            pass
        raise click.BadParameter(f"{value!r} is not a whole number from 1 to 1e18.", ctx, param)


class Measured(click.ParamType):
    """A positive time or rate: a number, or one with a unit, which keeps its spelling."""

    def __init__(self, dimension: Dimension) -> None:
        self.name = self.dimension = dimension

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        from bmapq.model import InputError, checks
        from bmapq.model.units import parse_quantity

        try:
            number = parse_quantity(value, self.dimension) if isinstance(value, str) else value
            checks.positive("", number)
        except InputError as error:
            self.fail(error.problem, param, ctx)
        return number


class OutputFile(click.ParamType):
    """The name of a file to write, checked before any work is done."""

    name = "file"

    def __init__(self, *, picture: bool = False) -> None:
        self.picture = picture

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from bmapq.files.output import figure_format, require_writable

        require_writable(value)
        if self.picture:
            figure_format(value)
        return str(value)


def _assume_encoding(ctx: click.Context, _: click.Parameter, name: str | None) -> None:
    if name and not ctx.resilient_parsing:
        from bmapq.files.text import legacy_encoding

        ctx.with_resource(legacy_encoding(name))


metric_option = click.option(
    "--metric",
    "-m",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="A metric, such as latency.p99 or customers.mean@t=5; see `bmapq metrics`. Repeatable.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="N",
    help="Seed of the random numbers.  [default: a fresh one, which is reported]",
)
engine_option = click.option(
    "--engine",
    type=click.Choice(["compiled", "simpy"], case_sensitive=False),
    default="compiled",
    show_default=True,
    help="The fast Numba engine, or the readable SimPy one.",
)
jobs_option = click.option(
    "--jobs",
    "-j",
    type=Count(),
    metavar="N",
    help="Cores to use. Results do not depend on it.  [default: all]",
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address (needs the dask extra).",
)
encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    expose_value=False,
    callback=_assume_encoding,
    help="The encoding of input files that are not UTF-8, such as cp1251.  [default: guessed]",
)
customers_option = click.option(
    "--customers",
    type=Count(),
    metavar="N",
    help="Customers to simulate in total, such as 1e7.  [default: until precise enough]",
)
replications_option = click.option(
    "--replications",
    type=Count(),
    metavar="N",
    help="Independent replications.  [default: chosen automatically]",
)


def require_distinct(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse an output that would overwrite an input or another output. None is no file."""
    taken = {_identity(path): "an input" for path in inputs if path}
    for path in filter(None, outputs):
        if (place := _identity(path)) in taken:
            raise click.UsageError(f"{path} would overwrite {taken[place]}; choose another name.")
        taken[place] = "another output"


def _identity(path: str) -> object:
    """The same for every name of one file, on a disk that ignores letter case too."""
    if os.path.isfile(path) and (status := os.stat(path)).st_ino:
        return status.st_dev, status.st_ino
    return os.path.realpath(path)


@contextmanager
def about(scenario: Scenario) -> Iterator[None]:
    """Name `scenario` in the message of any refusal raised inside the block."""
    from bmapq.model import BmapqError

    try:
        yield
    except BmapqError as error:
        raise BmapqError(f"{scenario.source}: {error}") from error


def answer_each(
    sources: Sequence[str],
    answer: Callable[[Scenario], dict[str, Any]],
    show: Callable[[dict[str, Any]], None],
    *,
    as_json: bool,
) -> None:
    """Print `answer` for each scenario, as JSON or by `show`, carrying on after a refusal."""
    from bmapq.files import load
    from bmapq.files.writing import FORMAT
    from bmapq.model import BmapqError

    documents = []
    for scenario in [load(source) for source in sources]:
        try:
            document = {"format": FORMAT, "scenario": scenario.title} | answer(scenario)
            if scenario.queue.uses_units:
                document["time_unit"] = "s"
        except BmapqError as error:
            note(f"Error: {scenario.source}: {error}")
            documents.append({"format": FORMAT, "scenario": scenario.title, "error": str(error)})
            continue
        if not as_json:
            say(("\n" if documents else "") + scenario.title + "\n", bold=True)
            show(document)
        documents.append(document)
    refused = any("error" in document for document in documents)
    if as_json and len(documents) > 1:
        print_json({"format": FORMAT, "scenarios": documents})
    elif as_json and not refused:
        print_json(documents[0])
    if refused:
        raise click.exceptions.Exit(NO_ANSWER)


def show_progress() -> bool:
    """Whether to report progress: on the process's own standard error, unless BMAPQ_PROGRESS=0."""
    wanted = os.environ.get("BMAPQ_PROGRESS") != "0"
    return wanted and (sys.stderr is sys.__stderr__ or sys.stderr.isatty())


def say(text: object = "", *, bold: bool = False) -> None:
    """Print a line of the result on standard output."""
    progress.clear()
    click.secho(printable(text), bold=bold or None)


def note(text: object) -> None:
    """Print a line that is not part of the result, on standard error."""
    progress.clear()
    click.echo(printable(text), err=True)


def print_json(document: Any) -> None:
    """Print strict JSON, with infinity as "inf"."""
    from bmapq.files.output import to_json

    click.echo(to_json(document))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, digits: int = 6) -> None:
    """Print aligned columns: numbers to the right, text to the left, verdicts in colour."""
    progress.clear()
    click.echo(format_table(header, rows, digits=digits, style=_coloured))


def _coloured(cell: str) -> str:
    return click.style(cell, fg=_VERDICT_COLOURS[cell]) if cell in _VERDICT_COLOURS else cell
