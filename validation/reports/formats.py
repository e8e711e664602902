"""A `Report` or a `Suite` for a terminal, a notebook or a file."""

from __future__ import annotations

import os
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING

from bmapq.files.output import to_json, write_atomically
from bmapq.model import InputError
from bmapq.validation.reports import contents, records, saving, tables
from bmapq.validation.reports.document import (
    Block,
    Document,
    Heading,
    Table,
    Text,
    one_line,
    printable,
)
from bmapq.validation.reports.html import notebook_html

if TYPE_CHECKING:
    from bmapq.validation.report import Report, Suite


def reports_of(result: Report | Suite) -> tuple[Report, ...]:
    return getattr(result, "reports", (result,))  # type: ignore[arg-type]


def checked_ending(path: str | os.PathLike[str]) -> str:
    return saving.report_ending(path, (".csv", ".xml", ".json"))


def save(result: Report | Suite, path: str | os.PathLike[str]) -> None:
    reports, ending = reports_of(result), checked_ending(path)
    inputs = {os.path.realpath(file) for report in reports for file in report.scenario.inputs}
    if os.path.realpath(path) in inputs:
        raise InputError(f"{path}: the scenario was read from this file; choose another name")
    if ending == ".json":
        write_atomically(path, to_json(result.to_dict()) + "\n")
    elif ending == ".csv":
        write_atomically(path, records.as_csv(reports))
    elif ending == ".xml":
        write_atomically(path, records.as_junit(reports, result.command))
    else:
        document = contents.document(reports, result.command, gauges=ending == ".html")
        if ending == ".pdf":
            from bmapq.validation.reports.panels import pictures_for_print

            pages = [picture for report in reports for picture in pictures_for_print(report)]
            document = replace(document, blocks=pages)
        saving.save_document(document, path)


def notebook(result: Report | Suite) -> str:
    reports = reports_of(result)
    blocks = contents.findings(reports[0]) if len(reports) == 1 else [tables.overview(reports)]
    return notebook_html(Document(*contents.opening(reports), blocks, result.verdict))


def report_text(report: Report) -> str:
    blocks = contents.findings(report)
    if not report.unsolved:
        blocks = blocks[1:]  # the usual table needs no heading
    opening = f"{one_line(report.scenario.title)}: {report.verdict}\n{_wrap(report.headline)}"
    parts = [opening, *map(_as_text, blocks), "" if report.refusal else report.effort]
    return printable("\n\n".join(filter(None, parts)))


def suite_text(suite: Suite) -> str:
    table = tables.overview(suite.reports)
    return printable(f"{table}\n\nVerdict: {suite.verdict}. {suite.headline}")


def _as_text(block: Block) -> str:
    if isinstance(block, Table):
        notes = (_wrap(f"{labels}: {note}", "  ") for labels, note in block.remarks)
        return "\n\n".join(filter(None, [str(block), "\n".join(notes)]))
    if isinstance(block, Heading):
        return f"{block.text}:"
    return _wrap(block.text) if isinstance(block, Text) else ""


def _wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False)
