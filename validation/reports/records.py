"""Reports as programs read them: JSON, data frames, CSV and JUnit XML. Times are in seconds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

from bmapq.files.output import to_csv
from bmapq.validation.reports import sentences, tables
from bmapq.validation.reports.document import printable
from bmapq.validation.verdicts.check import Check, PaperCheck

if TYPE_CHECKING:
    import pandas as pd

    from bmapq.validation.report import Report

FORMAT = 1
_INTERNAL_FIELDS = ("metric", "quantity", "growth", "papers")
_COLUMNS = (
    *("exact", "estimate", "low", "high", "verdict", "detectable"),
    *("expected", "expected_vs_exact", "expected_vs_simulation", "reason"),
)


def as_dict(report: Report) -> dict[str, Any]:
    document = {
        "format": FORMAT,
        "scenario": report.scenario.title,
        "seed": report.seed,
        "verdict": report.verdict,
        "engine": report.engine,
        "customers": report.customers,
        "replications": report.replications,
        "warmup": report.warmup.customers if report.warmup else None,
        "detectable": report.detectable,
        "metrics": {name: _metric_entry(check) for name, check in report.checks.items()},
        "curves": report.curves,
        "distributions": {name: _public(fit) for name, fit in report.distributions.items()},
    }
    twin = report.twin
    optional = {
        "tested": not report.refusal and sentences.tested(report),
        "baseline": [asdict(change) | {"drifted": change.drifted} for change in report.changes],
        "unsolved": report.unsolved,
        "second_customers": report.second_customers,
        "twin": twin and {"differences": twin.scenario.description} | as_dict(twin),
        "error": report.refusal,
    }
    return document | {key: value for key, value in optional.items() if value}


def _metric_entry(check: Check) -> dict[str, Any]:
    entry = _public(check)
    if paper := _leading_paper(check):
        entry["paper"] = _public(paper)
    if check.papers:
        entry["papers"] = [{"tried": p.value is not None} | _public(p) for p in check.papers]
    return entry


def _leading_paper(check: Check) -> PaperCheck | None:
    """The most specific formula that was tried, or else the first that the solver contradicts."""
    tried = [paper for paper in check.papers if paper.value is not None]
    return max(tried, key=lambda paper: paper.vs_exact == "disagree", default=None)


def _public(result: Any) -> dict[str, Any]:
    fields = asdict(result).items()
    return {key: v for key, v in fields if key not in _INTERNAL_FIELDS and v is not None}


def as_frame(report: Report) -> pd.DataFrame:
    import pandas as pd

    def line(check: Check) -> list[Any]:
        paper, second = _leading_paper(check), check.second_engine
        more = [paper and paper.value, paper and paper.source, second and second.estimate]
        return [*(getattr(check, key) for key in _COLUMNS), *more]

    index = pd.Index(list(report.checks), name="metric")
    columns = [*_COLUMNS, "paper", "paper_source", "second_engine"]
    frame = pd.DataFrame(list(map(line, report.checks.values())), index=index, columns=columns)
    return frame.astype(dict.fromkeys(["expected", "paper", "second_engine"], float))


def _with_twins(reports: Sequence[Report]) -> Iterator[tuple[str, Report]]:
    for report in reports:
        title = printable(report.scenario.title)
        yield title, report
        if report.twin:
            yield f"{title} (Markov twin)", report.twin


def as_csv(reports: Sequence[Report]) -> str:
    """A line for each metric, and one for each further formula, distribution, drift or refusal."""
    import pandas as pd

    records = []
    for title, report in _with_twins(reports):
        lines = as_frame(report).reset_index().to_dict("records")
        lines += [
            {
                "metric": f"{check.metric} by {paper.source}",
                "verdict": paper.vs_exact or "not tried",
                "reason": paper.reason,
                "paper": paper.value,
                "paper_source": paper.source,
            }
            for check in report.checks.values()
            for paper in check.papers
            if paper is not _leading_paper(check)
        ]
        lines += [
            {"metric": row.label, "verdict": row.verdict, "reason": row.reason or row.summary}
            for row in tables.rows(report)
            if row.check is None
        ]
        if report.refusal:
            lines.append({"verdict": report.verdict, "reason": report.refusal})
        records += [{"scenario": title, **line, "seed": report.seed} for line in lines]
    frame = pd.DataFrame(records)
    newer = [name for name in ("paper", "paper_source", "second_engine") if name in frame]
    return to_csv(frame[[*frame.columns.drop(newer), *newer]])  # scripts may count on positions


def as_junit(reports: Sequence[Report], command: str) -> str:
    """A test case for each metric: `disagree` fails, `inconclusive` is skipped, a refusal errs."""
    root = ElementTree.Element("testsuites", name="bmapq validate")
    for title, report in _with_twins(reports):
        suite = ElementTree.SubElement(root, "testsuite", name=title)
        properties = ElementTree.SubElement(suite, "properties")
        facts = {"seed": report.seed, "command": command}
        facts |= {} if report.refusal else {"tested": sentences.tested(report)}
        for name, value in facts.items():
            ElementTree.SubElement(properties, "property", name=name, value=str(value))
        for row in tables.rows(report, longest_curve=math.inf):
            _test_case(ElementTree.SubElement(suite, "testcase", classname=title), row, report)
        if report.refusal:
            case = ElementTree.SubElement(suite, "testcase", classname=title, name="scenario")
            ElementTree.SubElement(case, "error", message=report.refusal)
    counted = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for element in (root, *root):
        for attribute, tag in counted.items():
            element.set(attribute, str(len(list(element.iter(tag)))))
    del root.attrib["skipped"]  # the schema allows it only on a suite
    ElementTree.indent(root)
    document = ElementTree.tostring(root, encoding="unicode")
    return printable(f'<?xml version="1.0" encoding="utf-8"?>\n{document}\n')


def _test_case(case: ElementTree.Element, row: tables.Row, report: Report) -> None:
    case.set("name", row.label)
    numbers = str(tables.checks_table([row], report.engine, units=False))
    if row.verdict == "disagree":
        ElementTree.SubElement(case, "failure", message=f"disagree: {row.reason}").text = numbers
    elif row.verdict == "inconclusive":
        skipped = ElementTree.SubElement(case, "skipped", message=f"inconclusive: {row.reason}")
        skipped.text = numbers
    if row.check and row.check.papers:
        ElementTree.SubElement(case, "system-out").text = "\n".join(
            f"{paper.source}: not tried: {paper.reason}"
            if paper.value is None
            else f"{paper.source}: {paper.value:.12g} ({paper.vs_exact} with the solver)"
            for paper in row.check.papers
        )
