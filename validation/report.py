"""Step 5: the results of validation, a `Report` for one scenario and a `Suite` for several."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.model import Metric
from bmapq.validation.reports import formats, records, sentences
from bmapq.validation.verdicts.baseline import Change
from bmapq.validation.verdicts.check import Check, Verdict, worst
from bmapq.validation.verdicts.goodness import Fit
from bmapq.validation.verdicts.names import by_curve
from bmapq.validation.verdicts.rule import is_mean

if TYPE_CHECKING:
    import pandas as pd

    from bmapq.simulation import Warmup


@dataclass(frozen=True)
class Tail:
    """P(wait > x) at `points`, by one `method`: "exact", or an engine's name. It is not judged."""

    method: str
    points: tuple[float, ...]
    chances: tuple[float, ...]
    low: tuple[float, ...] = ()
    high: tuple[float, ...] = ()


@dataclass(frozen=True, repr=False)
class Report:
    """The verdict on one scenario. `report[name]` is the `Check` of one metric.

    Attributes
    ----------
    checks, distributions, changes
        The verdicts on metrics, on whole distributions, and on drift from a baseline.
    seed, engine, customers, replications, warmup
        What was simulated. `second_customers` counts those of the other engine.
    command : str
        The command line that repeats the run.
    refusal : str or None
        Why a scenario of a suite has no answer at all.
    unsolved : str or None
        Why the model, or some of its metrics, has no exact answer.
    twin : Report or None
        The solver against simulation on the Markov twin, which stands in for such a model.
    steps, tails
        Curves to draw: the exact cdf of each count that was tested, and the wait's tail.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.8), bmapq.Exponential(1.0))
    >>> report = bmapq.validate(queue, ["server.busy"], seed=1)
    >>> report.verdict, round(report["server.busy"].exact, 6)
    ('agree', 0.8)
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
    unsolved: str | None = None
    second_customers: int = 0
    twin: Report | None = None
    steps: Mapping[str, Mapping[float, float]] = field(default_factory=dict)
    tails: tuple[Tail, ...] = ()

    def __getitem__(self, name: str) -> Check:
        wanted = Metric.parse(name)
        for check in self.checks.values():
            if Metric.parse(check.metric) == wanted:
                return check
        raise KeyError(f"{name!r} is not among the metrics of this report")

    @property
    def verdict(self) -> Verdict:
        """One disagreement decides, and so does one open question."""
        verdicts = [check.verdict for check in self.checks.values()]
        verdicts += [fit.verdict for fit in self.distributions.values()]
        verdicts += [self.twin.verdict] if self.twin else []
        drifted = any(change.drifted for change in self.changes)
        return "disagree" if drifted else worst(verdicts)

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
        means = [c for c in self.checks.values() if is_mean(Metric.parse(c.metric)) and c.value]
        errors = [check.relative_detectable for check in means]
        return max(errors) if errors and all(map(math.isfinite, errors)) else math.nan

    @property
    def headline(self) -> str:
        """What the verdict rests on, in a sentence or two."""
        return sentences.headline(self)

    @property
    def effort(self) -> str:
        """What was simulated, in a sentence."""
        return sentences.effort(self)

    def to_dict(self) -> dict[str, Any]:
        """What `bmapq validate --json` prints."""
        return records.as_dict(self)

    def to_frame(self) -> pd.DataFrame:
        """One row for each metric."""
        return records.as_frame(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report in the format that the end of `path` asks for.

        That is .html, .md, .tex (the tables), .pdf (the figures), .csv, .xml (JUnit) or .json.
        """
        formats.save(self, path)

    def __str__(self) -> str:
        return formats.report_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return formats.notebook(self)


@dataclass(frozen=True, repr=False)
class Suite:
    """The `reports` on several scenarios, which share one false-alarm rate."""

    reports: tuple[Report, ...]
    seed: int | None = None
    command: str = ""

    @property
    def verdict(self) -> Verdict:
        return worst(report.verdict for report in self.reports)

    @property
    def headline(self) -> str:
        return sentences.tally([report.verdict for report in self.reports], "scenario")

    def to_dict(self) -> dict[str, Any]:
        """What `bmapq validate --json` prints for several scenarios."""
        heading = {"format": records.FORMAT, "seed": self.seed, "verdict": self.verdict}
        return heading | {"scenarios": [report.to_dict() for report in self.reports]}

    def to_frame(self) -> pd.DataFrame:
        """One row for each metric of each scenario."""
        import pandas as pd

        frames = [report.to_frame() for report in self.reports]
        titles = [report.scenario.title for report in self.reports]
        return pd.concat(frames, keys=titles, names=["scenario"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the reports as one file, in any format of `Report.save`."""
        formats.save(self, path)

    def __str__(self) -> str:
        return formats.suite_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return formats.notebook(self)
