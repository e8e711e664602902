"""The `bmapq` command: finds its subcommands, and turns every failure into a message."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
from click.exceptions import Exit

from bmapq import progress
from bmapq.cli.common import NO_ANSWER, note, show_progress

COMMANDS = (
    *("new", "fit", "solve", "simulate", "validate", "transient"),
    *("sweep", "size", "compare", "metrics", "scenarios"),
)
INTERRUPTED = 130
BROKEN_PIPE = 141


class Commands(click.Group):
    """A group whose exit status 1 always means "disagree", and never a crash."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return importlib.import_module(f"bmapq.cli.{cmd_name}").command
        if ctx.resilient_parsing:
            return None
        from bmapq.model import did_you_mean

        hint = did_you_mean(cmd_name, COMMANDS)
        raise click.UsageError(f"There is no command {cmd_name!r}. {hint}", ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _failures_as_messages():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with _failures_as_messages(), warnings.catch_warnings(), progress.showing(show_progress()):
            warnings.showwarning = _show_warning
            return super().invoke(ctx)


@contextmanager
def _failures_as_messages() -> Iterator[None]:
    try:
        yield
    except (click.ClickException, Exit):
        raise
    except (KeyboardInterrupt, click.Abort):
        note("\nInterrupted.")
        raise Exit(INTERRUPTED) from None
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise Exit(BROKEN_PIPE) from None
    except Exception as error:
        if os.environ.get("BMAPQ_TRACEBACK"):
            raise
        note(f"Error: {_explain(error)}")
        raise Exit(NO_ANSWER) from None


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {message}")


def _explain(error: Exception) -> str:
    from bmapq.model import BmapqError

    if isinstance(error, BmapqError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try a smaller model or a shorter run"
    return (
        f"a bug in bmapq ({type(error).__name__}: {error}). "
        "Set BMAPQ_TRACEBACK=1 to see where it happened."
    )


def _print_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not ctx.resilient_parsing:
        from bmapq import __version__

        click.echo(f"bmapq {__version__}")
        ctx.exit()


@click.group(
    "bmapq",
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 success or agree, 1 disagree, 2 bad input or no answer possible, "
    "3 inconclusive.",
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Size servers, cold starts and buffers under bursty traffic, exactly and by simulation.

    A SCENARIO is a TOML file or the name of a bundled one. To begin:

    \b
      bmapq new mine.toml       write a scenario from a few numbers (or: bmapq fit LOG)
      bmapq solve mine.toml     exact values
      bmapq validate mine.toml  exact values against a simulation
      bmapq scenarios           list the bundled examples
    """
