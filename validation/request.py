"""Step 1: the arguments of `validate`, checked."""

from __future__ import annotations

import numbers
import os
import secrets
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bmapq.files import Scenario
from bmapq.model import InputError, Metric
from bmapq.validation.verdicts.baseline import Saved, read_baseline
from bmapq.validation.verdicts.claims import Expected
from bmapq.validation.verdicts.goodness import checked_quantity

BUDGET = 1_000_000_000
SIMPY_BUDGET = 30_000_000


@dataclass(frozen=True)
class Effort:
    """How to simulate: the simulator's arguments of the same names."""

    seed: int
    customers: int | None = None
    replications: int | None = None
    budget: int | None = None
    engine: Any = "compiled"
    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False

    @property
    def limit(self) -> int:
        if self.budget is not None:
            return self.budget
        return BUDGET if self.engine == "compiled" else SIMPY_BUDGET


@dataclass(frozen=True)
class Request:
    """What to judge in each of a run's `scenarios`, and with what effort.

    `results` are those of the user's own simulator, which take the place of ours.
    """

    effort: Effort
    metrics: Sequence[str] | None = None
    distributions: Sequence[str] | None = None
    expected: Expected | None = None
    results: Any = None
    simulate: bool = True
    papers: bool = True
    scenarios: int = 1
    baseline: Mapping[str, Saved] | None = None
    baseline_path: str | os.PathLike[str] | None = None

    @property
    def runs_engines(self) -> bool:
        return self.simulate and self.results is None

    def command(self, *arguments: str) -> str:
        """The command line that repeats the run."""
        effort, results = self.effort, self.results
        if not (results is None or isinstance(results, str | os.PathLike)):
            results = "results.csv"
        options = [
            ("results", results),
            *(("metric", name) for name in self.metrics or ()),
            *(("distribution", name) for name in self.distributions or ()),
            ("seed", effort.seed if self.runs_engines else None),
            *((key, getattr(effort, key)) for key in ("customers", "replications", "budget")),
            ("engine", "simpy" if effort.engine == "simpy" else None),
            ("baseline", self.baseline_path),
        ]
        flags = [str(w) for key, value in options if value is not None for w in (f"--{key}", value)]
        flags += ["--no-simulation"] * (not self.simulate) + ["--no-papers"] * (not self.papers)
        return shlex.join(["bmapq", "validate", *arguments, *flags])

    def saved(self, scenario: Scenario) -> Saved:
        """The scenario's part of the baseline: by name, unless each side has only one."""
        if self.baseline and self.scenarios == len(self.baseline) == 1:
            return next(iter(self.baseline.values()))
        return (self.baseline or {}).get(scenario.title, {})


def make_request(
    metrics: Iterable[str] | None,
    *,
    distributions: Iterable[str] | None = None,
    expected: Expected | None = None,
    results: Any = None,
    simulate: bool = True,
    papers: bool = True,
    baseline: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    **effort: Any,
) -> Request:
    """Check the arguments of `validate`, draw a seed if there is none, and read the baseline."""
    if seed is None:
        seed = secrets.randbelow(10**9)
    elif isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"must be a whole number that is not negative, not {seed!r}", "seed")
    names = None if metrics is None else _as_names(metrics, "metrics")
    for name in names or ():
        Metric.parse(name)
    if distributions is not None:
        distributions = [checked_quantity(q) for q in _as_names(distributions, "distributions")]
    request = Request(
        Effort(int(seed), **effort),
        names,
        distributions,
        expected,
        results,
        bool(simulate),
        bool(papers),
        baseline=None if baseline is None else read_baseline(baseline),
        baseline_path=baseline,
    )
    lengths = (request.effort.customers, request.effort.replications, request.effort.budget)
    if not request.runs_engines and (distributions or any(lengths)):
        mend = "leave out distributions, customers, replications and budget"
        if results is None:
            raise InputError(f"is switched off, so {mend}", "simulate")
        raise InputError(f"are judged as they are, with no simulation; {mend}", "results")
    return request


def _as_names(names: str | Iterable[str], key: str) -> list[str]:
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise InputError(f"must be a list of names, not {names!r}", key)
    return list(dict.fromkeys(map(str, names)))
