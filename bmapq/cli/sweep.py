"""`bmapq sweep`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli import common

if TYPE_CHECKING:
    from bmapq.studies import Sweep


def assignments(texts: Iterable[str]) -> dict[str, str]:
    """The keys and values of repeated `--set KEY=VALUES` options."""
    pairs = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and values):
            raise click.UsageError(f"--set {text!r}: write KEY=VALUE, as in service.mean=0.5")
        if key in pairs:
            raise click.UsageError(f"--set names {key!r} twice; list its values with commas")
        pairs[key] = values
    return pairs


@click.command("sweep")
@click.argument("scenario")
@click.option(
    "--set",
    "settings",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A key of the scenario and its values: 1,2,5 or start:stop:count or "
    "start:stop:count:log or start:stop (steps of 1). Repeat it for every combination.",
)
@common.metric_option
@click.option("--simulate", is_flag=True, help="Simulate, with common random numbers.")
@common.seed_option
@click.option(
    "--customers",
    type=common.Count(),
    metavar="N",
    help="Customers to simulate at each point.  [default: 2e6; 1e5 on SimPy]",
)
@common.engine_option
@common.json_option
@click.option(
    "--output",
    "-o",
    type=common.OutputFile(),
    help="Also write the tidy table as CSV, or as JSON if the name ends in .json.",
)
@click.option("--plot", type=common.OutputFile(picture=True), help="Draw to a .png, .svg or .pdf.")
@click.option(
    "--checkpoint",
    type=common.OutputFile(),
    help="Keep the finished points in this file, and reuse those it holds.  "
    "[default: a file in the user's cache, until the sweep ends]",
)
@common.jobs_option
@common.scheduler_option
def command(
    scenario: str,
    settings: tuple[str, ...],
    metrics: tuple[str, ...],
    as_json: bool,
    output: str | None,
    plot: str | None,
    checkpoint: str | None,
    **options: Any,
) -> None:
    """Vary keys of a scenario, and tabulate or plot its metrics.

    A point that is unstable, or has no answer for another reason, is a marked row. If the sweep
    is interrupted, the same command resumes it.

    \b
      bmapq sweep cold-start --set idle.keep_alive.mean=1:60:20 -m wait.mean --plot wait.png
      bmapq sweep cold-start --set buffer.capacity=5,10,20 --set setup.mean=1:3 --simulate
    """
    from bmapq.files import load
    from bmapq.files.output import to_csv, to_json, write_atomically
    from bmapq.studies import sweep

    common.require_distinct([output, plot, checkpoint], [scenario])
    loaded, vary = load(scenario), assignments(settings)
    with common.about(loaded):
        result = sweep(
            loaded,
            vary,
            metrics or None,
            checkpoint=checkpoint or _cache_folder(),
            progress=common.show_progress(),
            **options,
        )
    if result.resumed:
        common.note(f"Resumed: {result.resumed:,} points were already finished.")
    if output:
        as_document = output.lower().endswith(".json")
        text = to_json(result.to_dict()) + "\n" if as_document else to_csv(result.to_frame())
        write_atomically(output, text)
    if as_json:
        common.print_json(result.to_dict())
    else:
        _print(result)
    if plot:
        _draw(result, plot)


def _cache_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bmapq"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):
        pass
    common.note("Warning: the cache folder cannot be written; pass --checkpoint to allow resuming.")
    return None


def _print(result: Sweep) -> None:
    """A row for each point, with a short note in the row and a long one below the table."""
    points = result.to_dict()["points"]
    marked = any(point["notes"] for point in points)
    simulated = result.seed is not None
    footnotes: dict[str, int] = {}
    rows = []
    for point in points:
        row = list(point["set"].values())
        for name in result.metrics:
            found = point["metrics"][name]
            row += [found["estimate"], _half_width(found)] if simulated else [found]
        notes = [
            f"({note})" if len(note) < 20 else f"[{footnotes.setdefault(note, len(footnotes) + 1)}]"
            for note in dict.fromkeys(point["notes"].values())
        ]
        rows.append([*row, " ".join([point["status"], *notes])] if marked else row)
    columns = [title for name in result.metrics for title in (name, "±")[: 1 + simulated]]
    common.say(result.title, bold=True)
    common.print_table([*result.keys, *columns, *["status"] * marked], rows)
    for note, number in footnotes.items():
        common.say(f"[{number}] {note}")
    if simulated:
        common.say(
            f"± is the longer side of a 95% interval; {result.customers:,} customers at each "
            f"point, all from seed {result.seed}."
        )


def _half_width(found: dict[str, float]) -> float:
    longer = max(found["high"] - found["estimate"], found["estimate"] - found["low"])
    return float(f"{longer:.2g}")


def _draw(result: Sweep, path: str) -> None:
    from matplotlib import pyplot

    from bmapq.files.output import save_figure

    pyplot.switch_backend("agg")
    figure = result.plot()
    save_figure(figure, path)
    pyplot.close(figure)
