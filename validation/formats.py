"""Reports as files: HTML, Markdown, CSV, JUnit XML and JSON."""

from __future__ import annotations

import math
import os
import platform
import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

from bmapq.files.output import to_csv, to_json, write_atomically
from bmapq.model import InputError
from bmapq.validation import tables
from bmapq.validation.page import printable
from bmapq.validation.report import Report, Suite
from bmapq.validation.words import describe


def save(result: Report | Suite, path: str | os.PathLike[str]) -> None:
    write_atomically(path, writer_for(path)(result))


def writer_for(path: str | os.PathLike[str]) -> Callable[[Report | Suite], str]:
    writers: dict[str, Callable[[Report | Suite], str]] = {
        ".html": _html,
        ".htm": _html,
        ".md": _markdown,
        ".csv": _csv,
        ".xml": _junit,
        ".json": lambda result: to_json(result.to_dict()) + "\n",
    }
    ending = Path(path).suffix.lower()
    if ending not in writers:
        raise InputError(f"{path}: a report's name must end in .html, .md, .csv, .xml or .json")
    return writers[ending]


def reports_of(result: Report | Suite) -> tuple[Report, ...]:
    return result.reports if isinstance(result, Suite) else (result,)


def versions() -> str:
    names = {
        "bmapq": "bmapq",
        "NumPy": "numpy",
        "SciPy": "scipy",
        "Numba": "numba",
        "SimPy": "simpy",
    }
    found = [f"{name} {import_module(module).__version__}" for name, module in names.items()]
    system = f"{platform.system()} {platform.machine()}"
    return f"{', '.join(found)}, Python {platform.python_version()} on {system}"


def scenario_text(report: Report) -> str:
    try:
        return report.scenario.text
    except InputError as error:
        return f"# This model exists only in Python: {error}"


def model_in_words(report: Report) -> list[tuple[str, str]]:
    return describe(report.scenario.queue, transient=any("@" in name for name in report.checks))


def _html(result: Report | Suite) -> str:
    from bmapq.validation.html_report import html_page

    return html_page(result)


def _markdown(result: Report | Suite) -> str:
    blocks = []
    depth = "##" if isinstance(result, Suite) else "#"
    if isinstance(result, Suite):
        overview = _markdown_table(*tables.overview(result.reports))
        blocks += [f"# Verdict: {result.verdict}", result.headline, overview]
    for report in reports_of(result):
        rows = tables.rows(report)
        blocks += [
            f"{depth} {_escaped(report.scenario.title)}: {report.verdict}",
            _escaped(report.headline),
            _bullets(model_in_words(report)),
            _markdown_table(*tables.cells(rows)) if rows else "",
            _bullets(tables.notes(rows)),
            report.effort,
            _fenced(scenario_text(report), "toml"),
        ]
    blocks += ["## To repeat this run", _fenced(result.command, "sh"), f"{versions()}."]
    return printable("\n\n".join(filter(None, blocks))) + "\n"


def _escaped(text: str) -> str:
    """`text` on one line, with nothing left that Markdown, HTML or inline maths would act on."""
    special = r"[\\`*\[\]<>|$&~#!]|(?<![a-z])_|_(?![a-z])|:(?=//)|(?<=www)\."
    return re.sub(special, r"\\\g<0>", tables.one_line(text))


def _bullets(items: list[tuple[str, str]]) -> str:
    return "\n".join(f"- **{_escaped(label)}**: {_escaped(text)}" for label, text in items)


def _markdown_table(header: list[str], body: list[list[str]]) -> str:
    rule = ["---" if name in tables.TEXT_COLUMNS else "---:" for name in header]
    lines = [header, rule, *([_escaped(cell) for cell in line] for line in body)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _fenced(text: str, language: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text.rstrip()}\n{fence}"


def _csv(result: Report | Suite) -> str:
    """A line for each metric, and one for each distribution, drift or refusal."""
    import pandas as pd

    records = []
    for report in reports_of(result):
        lines = report.to_frame().reset_index().to_dict("records")
        lines += [
            {"metric": row.label, "verdict": row.verdict, "reason": row.reason or row.summary}
            for row in tables.rows(report)
            if row.check is None
        ]
        if report.refusal:
            lines.append({"verdict": report.verdict, "reason": report.refusal})
        title = printable(report.scenario.title)
        records += [{"scenario": title, **line, "seed": report.seed} for line in lines]
    return to_csv(pd.DataFrame(records))


def _junit(result: Report | Suite) -> str:
    """A test case for each metric: `disagree` fails, `inconclusive` is skipped, a refusal errs."""
    root = ElementTree.Element("testsuites", name="bmapq validate")
    for report in reports_of(result):
        title = report.scenario.title
        suite = ElementTree.SubElement(root, "testsuite", name=title)
        properties = ElementTree.SubElement(suite, "properties")
        for name, value in (("seed", report.seed), ("command", result.command)):
            ElementTree.SubElement(properties, "property", name=name, value=str(value))
        for row in tables.rows(report, longest_curve=math.inf):
            case = ElementTree.SubElement(suite, "testcase", classname=title, name=row.label)
            if row.verdict != "agree":
                tag = "failure" if row.verdict == "disagree" else "skipped"
                details = ElementTree.SubElement(case, tag, message=f"{row.verdict}: {row.reason}")
                details.text = tables.as_text(*tables.cells([row]))
        if report.refusal:
            case = ElementTree.SubElement(suite, "testcase", classname=title, name="scenario")
            ElementTree.SubElement(case, "error", message=report.refusal)
    counted = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for element in (root, *root):
        for attribute, tag in counted.items():
            element.set(attribute, str(len(list(element.iter(tag)))))
    ElementTree.indent(root)
    document = ElementTree.tostring(root, encoding="unicode")
    return printable(f'<?xml version="1.0" encoding="utf-8"?>\n{document}\n')
