"""What the subcommands share: options, exit statuses and printing."""

from __future__ import annotations

import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import pandas as pd

    from bmapq.files import Scenario

DISAGREE = 1
NO_ANSWER = 2
INCONCLUSIVE = 3

_CONTROL_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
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


metric_option = click.option(
    "--metric",
    "-m",
    "metrics",
    multiple=True,
    metavar="NAME",
    help="A metric, such as wait.mean, wait.quantile:0.99 or customers.mean@t=5. Repeatable.",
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
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for path in filter(None, outputs):
        if (place := os.path.realpath(path)) in taken:
            raise click.UsageError(f"{path} would overwrite {taken[place]}; choose another name.")
        taken[place] = "another output"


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
    """Whether somebody is watching standard error."""
    return sys.stderr.isatty()


def printable(text: object) -> str:
    """`text` with its control codes, other than line ends, spelt out."""
    return _CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], str(text))


def say(text: object = "", *, bold: bool = False) -> None:
    """Print a line of the result on standard output."""
    click.secho(printable(text), bold=bold or None)


def note(text: object) -> None:
    """Print a line that is not part of the result, on standard error."""
    click.echo(printable(text), err=True)


def print_json(document: Any) -> None:
    """Print strict JSON, with infinity as "inf"."""
    from bmapq.files.output import to_json

    click.echo(to_json(document))


def number(value: float | None, digits: int = 6) -> str:
    """A number for a table; a missing one is a dash."""
    if value is None or math.isnan(value):
        return "-"
    return str(value) if isinstance(value, Integral) else f"{value:.{digits}g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, digits: int = 6) -> None:
    """Print aligned columns: numbers to the right, text to the left, verdicts in colour."""
    body = [list(row) for row in rows]
    numeric = [any(isinstance(row[i], Real) for row in body) for i in range(len(header))]
    cells = [[_cell(value, digits) for value in row] for row in [list(header), *body]]
    widths = [max(_width(row[i]) for row in cells) for i in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        padded = []
        for cell, width, right in zip(row, widths, numeric, strict=True):
            gap = " " * (width - _width(cell))
            if cell in _VERDICT_COLOURS:
                cell = click.style(cell, fg=_VERDICT_COLOURS[cell])
            padded.append(gap + cell if right else cell + gap)
        click.echo("  ".join(padded).rstrip())


def print_frame(frame: pd.DataFrame, *, digits: int = 6) -> None:
    """Print a data frame as `print_table` does, with its index if that has a name."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    print_table(list(map(str, frame.columns)), frame.itertuples(index=False), digits=digits)


def _cell(value: Any, digits: int) -> str:
    if value is None or isinstance(value, Real):
        return number(value, digits)  # type: ignore[arg-type]
    return printable(value).replace("\n", " ")


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(unicodedata.combining(char) > 0 for char in text)
