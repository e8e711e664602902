"""The document of a validation: which blocks it has, in which order."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING

from bmapq.model import InputError
from bmapq.validation.reports import sentences, tables
from bmapq.validation.reports.document import Block, Document, Facts, Heading, Listing, Text
from bmapq.validation.reports.words import describe
from bmapq.validation.verdicts.check import Verdict, worst

if TYPE_CHECKING:
    from bmapq.validation.report import Report

MOST_ILLUSTRATED = 30
"""Pictures take half a second a scenario, so a large suite has them where they matter most."""

_GAUGE = (
    "In each small drawing the upright line is the value on trial, the dot and bar are the "
    "estimate and its interval, the shading is the error that “agree” rules out, and a triangle is "
    "your own value or a paper's that differs."
)
_VERDICTS = (
    (
        "Agree",
        "The value is inside the interval, and the interval rules out an error of 2% in a mean, of "
        "10% in a variance, moment or quantile, and of 0.01 (or a fifth, if that is less) in a "
        "probability. Between two engines, these are 10%, 25% and 0.02 (or a half).",
    ),
    (
        "Disagree",
        "The value is outside the interval, or an expected value or a paper's is wrong, or a "
        "result has drifted from the baseline. A correct model gets this verdict in under 1% of "
        "runs, however many checks there are.",
    ),
    ("Inconclusive", "This run cannot decide. The note says why, and what would help."),
    (
        "Detects",
        "The smallest error that the run would have caught 99 times in 100. For a distribution it "
        "is a gap between the two cdfs.",
    ),
)


def document(reports: Sequence[Report], command: str, *, gauges: bool = False) -> Document:
    """Everything about the reports. `gauges` says whether the format draws them."""
    title, answer = opening(reports)
    blocks: list[Block] = [tables.overview(reports)] if len(reports) > 1 else []
    by_interest = sorted(range(len(reports)), key=lambda i: reports[i].verdict != "disagree")
    if len(reports) > MOST_ILLUSTRATED and gauges:
        limit = f"Only {MOST_ILLUSTRATED} scenarios have pictures, those that disagree first."
        blocks.append(Text(limit, note=True))
    for index, report in enumerate(reports):
        if len(reports) > 1:
            heading = Heading(report.scenario.title, 1, report.verdict)
            blocks += [heading, Text(sentences.answer(report))]
        blocks += _chapter(report, index in by_interest[:MOST_ILLUSTRATED], gauges)
    blocks.append(Heading("How to repeat and read this run", 1 if len(reports) > 1 else 2))
    if " scenario.toml" in command:
        blocks.append(Text("Save the scenario above as scenario.toml, then run:"))
    blocks += [Listing(command, "sh"), Text(f"{_versions()}.", note=True), Facts(_VERDICTS)]
    return Document(title, answer, blocks, worst(report.verdict for report in reports))


def opening(reports: Sequence[Report]) -> tuple[str, str]:
    """The title, and the answer in two sentences."""
    if len(reports) == 1:
        return reports[0].scenario.title, sentences.answer(reports[0])
    verdicts: list[Verdict] = [report.verdict for report in reports]
    first = sentences.tally(verdicts, "scenario")
    if (verdict := worst(verdicts)) == "agree":
        checks = sum(len(tables.all_rows(report)) for report in reports)
        second = f"They passed {checks:,} checks in all."
    else:
        second = f"Look first at “{reports[verdicts.index(verdict)].scenario.title}”."
    return f"{len(reports):,} scenarios", f"{first} {second}"


def findings(report: Report) -> list[Block]:
    """A table for each kind of test that was made, under a heading that names it."""
    rows, units = tables.rows(report), report.scenario.queue.uses_units
    solved = [row for row in rows if not (row.check and row.check.second_engine)]
    between = [row for row in rows if row.check and row.check.second_engine]
    blocks: list[Block] = []
    if solved:
        judge = "simulation" if report.engine else "your results" if report.replications else ""
        blocks.append(Heading(f"The solver against {judge}" if judge else "The exact values"))
        blocks.append(tables.checks_table(solved, report.engine, units))
    if (papers := tables.papers_table(report)).rows:
        blocks += [Heading("The papers' own formulas"), papers]
    if between:
        blocks += [Heading("Engine against engine, on the real model")]
        blocks += [Text(sentences.why_engines(report))]
        blocks.append(tables.checks_table(between, report.engine, units))
    if twin := report.twin:
        blocks += [Heading("The solver against simulation, on a Markov twin")]
        blocks += [Text(sentences.about_twin(report, twin))]
        blocks.append(tables.checks_table(tables.rows(twin), twin.engine, units))
    return blocks


def _chapter(report: Report, illustrated: bool, gauges: bool) -> list[Block]:
    from bmapq.validation.reports.panels import pictures

    scenario = report.scenario
    blocks: list[Block] = [Heading("The model")]
    blocks += [Text(scenario.description)] if scenario.description else []
    blocks.append(Facts(describe(scenario.queue, transient=any("@" in n for n in report.checks))))
    if not report.refusal:
        blocks += [*findings(report), Text(f"{report.headline} {report.effort}", note=True)]
        blocks += [Text(_GAUGE, note=True)] * (gauges and bool(report.seed is not None))
    blocks += pictures(report) if illustrated else []
    try:
        text = scenario.text
    except InputError as error:
        text = f"# This model exists only in Python: {error}"
    return [*blocks, Heading("The scenario file"), Listing(text, "toml")]


def _versions() -> str:
    names = ("bmapq", "NumPy", "SciPy", "Numba", "SimPy")
    found = [f"{name} {import_module(name.lower()).__version__}" for name in names]
    system = f"{platform.system()} {platform.machine()}"
    return f"{', '.join(found)}, Python {platform.python_version()} on {system}"
