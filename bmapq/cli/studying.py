"""What the commands sweep, size, transient and compare share: `--set`, and their output files."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli import common

if TYPE_CHECKING:
    from bmapq.files import Scenario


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


def with_settings(scenario: Scenario, texts: Iterable[str]) -> Scenario:
    """The scenario with the keys of `--set KEY=VALUE` options changed."""
    from bmapq.studies.points.keys import require_distinct
    from bmapq.studies.points.template import Template
    from bmapq.studies.points.values import one_value_each

    settings = one_value_each(assignments(texts))
    if not settings:
        return scenario
    require_distinct(settings)
    template = Template(scenario.queue)
    changed = replace(scenario, queue=template.queue(settings))
    template.announce_additions(settings)
    return changed


def _check_reports(ctx: click.Context, _: click.Parameter, paths: tuple[str, ...]) -> Any:
    if paths and not ctx.resilient_parsing:
        from bmapq.validation.reports.saving import report_ending

        for path in paths:
            report_ending(path, (".csv", ".json"))
    return paths


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that `Outputs` holds."""
    options = [
        common.json_option,
        click.option(
            "--output",
            "-o",
            type=common.OutputFile(),
            help="Also write the table as CSV, or as JSON if the name ends in .json.",
        ),
        click.option(
            "--plot", type=common.OutputFile(picture=True), help="Draw to a .png, .svg or .pdf."
        ),
        click.option(
            "--report",
            "reports",
            multiple=True,
            type=common.OutputFile(),
            callback=_check_reports,
            help="Write a report: .html, .md, .tex (the tables) or .pdf (the figures). Repeatable.",
        ),
        common.encoding_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@dataclass(frozen=True)
class Outputs:
    """Where a result goes."""

    as_json: bool
    output: str | None
    plot: str | None
    reports: tuple[str, ...]

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Outputs:
        return cls(*(options.pop(name) for name in ("as_json", "output", "plot", "reports")))

    def spare(self, scenarios: Iterable[Scenario], *also_written: str | None) -> None:
        """Refuse to overwrite any file that the scenarios were read from."""
        inputs = [path for scenario in scenarios for path in scenario.inputs]
        common.require_distinct([self.output, self.plot, *self.reports, *also_written], inputs)

    def deliver(self, result: Any, title: str = "") -> None:
        """The numbers go to their file first, so that a closed pipe or a bad plot loses nothing."""
        self.write_numbers(result)
        if self.as_json:
            common.print_json(result.to_dict())
        else:
            if title:
                common.say(title, bold=True)
            common.say(result)
        self.write_pictures(result)

    def write_numbers(self, result: Any) -> None:
        from bmapq.files.output import to_csv, to_json, write_atomically

        if self.output and self.output.lower().endswith(".json"):
            write_atomically(self.output, to_json(result.to_dict()) + "\n")
        elif self.output:
            write_atomically(self.output, to_csv(result.to_frame()))

    def write_pictures(self, result: Any) -> None:
        from bmapq.progress import task

        with task("drawing"):
            for path in self.reports:
                result.save(path)
            if self.plot:
                from matplotlib import pyplot

                from bmapq.validation.reports.style import save_figure

                pyplot.switch_backend("agg")
                figure = result.plot()
                save_figure(figure, self.plot)
                pyplot.close(figure)
