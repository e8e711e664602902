"""The results of validation: a `Report` for one scenario, and a `Suite` for several."""

from __future__ import annotations

import math
import os
import textwrap
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import Metric
from bmapq.validation import tables
from bmapq.validation.baseline import Change
from bmapq.validation.goodness import Fit
from bmapq.validation.page import printable
from bmapq.validation.rule import Check, Verdict, is_mean, size_of_error, worst
from bmapq.validation.trial import by_curve

if TYPE_CHECKING:
    import pandas as pd

    from bmapq.simulation import Warmup

FORMAT = 1
_INTERNAL_FIELDS = ("metric", "quantity", "growth")
_COLUMNS = (
    *("exact", "estimate", "low", "high", "verdict", "detectable"),
    *("expected", "expected_vs_exact", "expected_vs_simulation", "reason"),
)


@dataclass(frozen=True, repr=False)
class Report:
    """The verdict on one scenario. `report[name]` is the `Check` of one metric.

    `distributions` are the goodness-of-fit tests, and `changes` the comparisons with a baseline.
    `refusal` says why a scenario of a suite has no answer at all.
    """

    scenario: Scenario
    checks: dict[str, Check] = field(default_factory=dict)
    distributions: dict[str, Fit] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()
    seed: int | None = None
    engine: str | None = None
    customers: int = 0
    replications: int = 0
    warmup: Warmup | None = None
    command: str = ""
    refusal: str | None = None

    def __getitem__(self, name: str) -> Check:
        wanted = Metric.parse(name)
        for check in self.checks.values():
            if Metric.parse(check.metric) == wanted:
                return check
        raise KeyError(f"{name!r} is not among the metrics of this report")

    @property
    def verdict(self) -> Verdict:
        return worst(row.verdict for row in tables.rows(self))

    @property
    def curves(self) -> dict[str, Verdict]:
        """The verdict on each transient curve as a whole, by a name like "customers.mean@t"."""
        return {
            curve: worst(self.checks[name].verdict for name in names)
            for curve, names in by_curve(self.checks).items()
            if len(names) > 1 and "@" in curve
        }

    @property
    def detectable(self) -> float:
        """The smallest relative error that the run would have caught in any of its means."""
        means = [c for c in self.checks.values() if is_mean(Metric.parse(c.metric)) and c.exact]
        errors = [check.relative_detectable for check in means]
        return max(errors) if errors and all(map(math.isfinite, errors)) else math.nan

    @property
    def headline(self) -> str:
        """What the verdict rests on, in a sentence or two."""
        if self.refusal:
            return f"No answer: {self.refusal}"
        text = _tally([row.verdict for row in tables.rows(self)], "check")
        if self.changes and not any(change.drifted for change in self.changes):
            text += " Nothing has drifted from the baseline."
        if not math.isnan(self.detectable):
            size = size_of_error(self.detectable, 1)
            text += f" The run would have detected an error of {size} in any mean."
        return text

    @property
    def effort(self) -> str:
        """What was simulated, in a sentence."""
        if self.engine is None:
            return f"Your own results: {self.replications:,} replications." * bool(
                self.replications
            )
        parts = [f"{self.customers:,} customers on the {self.engine} engine"]
        if self.warmup is not None:
            parts.append(f"{self.warmup.customers:,} of them warm-up")
        if self.replications:
            parts.append(f"{self.replications:,} transient replications")
        return f"{', '.join(parts)}; seed {self.seed}."

    def to_dict(self) -> dict[str, Any]:
        """What `bmapq validate --json` prints."""
        document = {
            "format": FORMAT,
            "scenario": self.scenario.title,
            "seed": self.seed,
            "verdict": self.verdict,
            "engine": self.engine,
            "customers": self.customers,
            "replications": self.replications,
            "warmup": self.warmup.customers if self.warmup else None,
            "detectable": self.detectable,
            "metrics": {name: _public(check) for name, check in self.checks.items()},
            "curves": self.curves,
            "distributions": {name: _public(fit) for name, fit in self.distributions.items()},
        }
        if self.changes:
            document["baseline"] = [asdict(c) | {"drifted": c.drifted} for c in self.changes]
        return document | ({"error": self.refusal} if self.refusal else {})

    def to_frame(self) -> pd.DataFrame:
        """One row for each metric."""
        import pandas as pd

        rows = [[getattr(check, key) for key in _COLUMNS] for check in self.checks.values()]
        index = pd.Index(list(self.checks), name="metric")
        return pd.DataFrame(rows, index=index, columns=list(_COLUMNS)).astype({"expected": float})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as .html, .md, .csv, .xml (JUnit) or .json, by the end of `path`."""
        from bmapq.validation.formats import save

        save(self, path)

    def __str__(self) -> str:
        rows = tables.rows(self)
        blocks = [
            f"{tables.one_line(self.scenario.title)}: {self.verdict}\n{_wrap(self.headline)}",
            tables.as_text(*tables.cells(rows)) if rows else "",
            "\n".join(_wrap(f"{labels}: {reason}") for labels, reason in tables.notes(rows)),
            self.effort,
        ]
        return printable("\n\n".join(filter(None, blocks)))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from bmapq.validation.html_report import notebook_table

        rows = tables.rows(self)
        title = f"{self.scenario.title}: {self.verdict}"
        return notebook_table(title, self.headline, *tables.cells(rows), tables.notes(rows))


@dataclass(frozen=True, repr=False)
class Suite:
    """The reports on several scenarios, which share one false-alarm rate."""

    reports: tuple[Report, ...]
    seed: int | None = None
    command: str = ""

    @property
    def verdict(self) -> Verdict:
        return worst(report.verdict for report in self.reports)

    @property
    def headline(self) -> str:
        return _tally([report.verdict for report in self.reports], "scenario")

    def to_dict(self) -> dict[str, Any]:
        """What `bmapq validate --json` prints for several scenarios."""
        reports = [report.to_dict() for report in self.reports]
        return {"format": FORMAT, "seed": self.seed, "verdict": self.verdict, "scenarios": reports}

    def to_frame(self) -> pd.DataFrame:
        """One row for each metric of each scenario."""
        import pandas as pd

        frames = [report.to_frame() for report in self.reports]
        titles = [report.scenario.title for report in self.reports]
        return pd.concat(frames, keys=titles, names=["scenario"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the reports as one .html, .md, .csv, .xml (JUnit) or .json file."""
        from bmapq.validation.formats import save

        save(self, path)

    def __str__(self) -> str:
        table = tables.as_text(*tables.overview(self.reports))
        return printable(f"{table}\n\nVerdict: {self.verdict}. {self.headline}")

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from bmapq.validation.html_report import notebook_table

        return notebook_table(self.verdict, self.headline, *tables.overview(self.reports), [])


def _public(result: Check | Fit) -> dict[str, Any]:
    fields = asdict(result).items()
    return {
        key: value for key, value in fields if key not in _INTERNAL_FIELDS and value is not None
    }


def _tally(verdicts: list[Verdict], noun: str) -> str:
    counts, total = Counter(verdicts), len(verdicts)
    wording = {
        "disagree": ("disagrees", "disagree"),
        "inconclusive": ("is inconclusive", "are inconclusive"),
        "agree": ("agrees", "agree"),
    }
    if total == 1:
        return f"The one {noun} {wording[verdicts[0]][0]}."
    if len(counts) == 1:
        every = "Both" if total == 2 else f"All {total:,}"
        return f"{every} {noun}s {wording[verdicts[0]][1]}."
    parts = [f"{n:,} {verbs[n > 1]}" for key, verbs in wording.items() if (n := counts[key])]  # type: ignore[index]
    return f"Of {total:,} {noun}s, {', '.join(parts[:-1])} and {parts[-1]}."


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
