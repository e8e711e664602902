"""What is on trial for one scenario: the metrics, their exact values and their shares of risk."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from bmapq.analytic import Solution, solve
from bmapq.files import Scenario
from bmapq.model import InputError, Metric, NoAnswerError, default_metrics
from bmapq.simulation import Estimate
from bmapq.validation import goodness
from bmapq.validation.expected import try_expected
from bmapq.validation.goodness import Fit
from bmapq.validation.rule import Check, Exact, is_probability, judge, tolerance

WAIT_METRICS = ("wait.quantile:0.99",)
DEFAULT_DISTRIBUTIONS = ("customers", "wait")


def curve_name(name: str) -> str:
    """What the points of one curve share, such as "customers.mean@t"; else the plain name."""
    return str(Metric.parse(name)).partition("=")[0]


def by_curve(names: Iterable[str]) -> dict[str, list[str]]:
    curves: dict[str, list[str]] = {}
    for name in names:
        curves.setdefault(curve_name(name), []).append(name)
    return curves


def as_names(names: str | Iterable[str], key: str) -> list[str]:
    if isinstance(names, str):
        return [names]
    if not isinstance(names, Iterable):
        raise InputError(f"must be a list of names, not {names!r}", key)
    return list(dict.fromkeys(map(str, names)))


def with_others(names: Sequence[str], others: Iterable[str]) -> list[str]:
    """`names`, then those of `others` that are not among them in any spelling."""
    known = {Metric.parse(name) for name in names}
    spelt = {Metric.parse(name): name for name in others}
    return [*names, *(name for metric, name in spelt.items() if metric not in known)]


def usual_metrics(scenario: Scenario) -> list[str]:
    """What is judged when nothing is asked for, apart from the expected values."""
    if scenario.metrics:
        return list(scenario.metrics)
    grid = scenario.grid
    curves = [
        *(Metric("customers", "mean", None, "t", time) for time in grid.times),
        *(Metric("customers", "mean", None, "departure", n) for n in grid.departures),
        *(Metric("wait", "mean", None, "arrival", n) for n in grid.arrivals),
    ]
    try:
        scenario.queue.require_steady_state()
        stationary = [*default_metrics(scenario.queue), *WAIT_METRICS]
    except NoAnswerError:
        if not curves and not any(Metric.parse(name).clock for name in scenario.expected):
            raise
        stationary = []
    return with_others(stationary, map(str, curves))


@dataclass(frozen=True)
class Trial:
    """The exact side of a validation, ready to judge any number of runs.

    `cuts` holds, for each distribution to be tested, the exact cdf by metric name; `untested`
    holds those that the solver refused.
    """

    exact: dict[str, Exact]
    expected: dict[Metric, float] = field(default_factory=dict)
    cuts: dict[str, dict[str, float]] = field(default_factory=dict)
    untested: tuple[Fit, ...] = ()

    def share(self, alpha: float) -> float:
        """The part of `alpha` for each metric, curve and distribution."""
        return alpha / (len(by_curve(self.exact)) + len(self.cuts))

    def judge(self, evidence: Mapping[str, Estimate], alpha: float) -> dict[str, Check]:
        """Verdicts on the metrics that `evidence` has. A curve divides its share by its points."""
        checks, share = {}, self.share(alpha)
        for names in by_curve(name for name in self.exact if name in evidence).values():
            shared = self._curve_tolerance(names)
            for name in names:
                checks[name] = judge(
                    name,
                    self.exact[name],
                    evidence[name],
                    share / len(names),
                    curve_tolerance=shared,
                )
        return checks

    def with_expected(self, checks: Mapping[str, Check]) -> dict[str, Check]:
        """The checks in the order asked, each with the user's value, if any, put on trial."""
        tried = {}
        for name in self.exact:
            value = self.expected.get(Metric.parse(name))
            tried[name] = checks[name] if value is None else try_expected(checks[name], value)
        return tried

    def _curve_tolerance(self, names: list[str]) -> float:
        metric = Metric.parse(names[0])
        if len(names) == 1 or not is_probability(metric):
            return 0.0
        values = (self.exact[name].value for name in names)
        return max((tolerance(metric, v) for v in values if math.isfinite(v)), default=0.0)


def prepare(
    scenario: Scenario,
    names: Sequence[str],
    distributions: Sequence[str] = (),
) -> Trial:
    """Solve for `names` and `distributions`. Raises the solver's refusal if it refuses all."""
    if not names and not distributions:
        raise InputError("name at least one metric", "metrics")
    metrics = [Metric.parse(name) for name in names]
    if distributions or any(metric.clock is None for metric in metrics):
        scenario.queue.require_steady_state()
    solution = solve(scenario.queue)
    trial = Trial(
        exact_values(solution, names),
        {Metric.parse(name): value for name, value in scenario.expected.items()},
    )
    for quantity in distributions:
        try:
            if cdf := _cuts(solution, quantity):
                trial.cuts[quantity] = cdf
        except NoAnswerError as error:
            refused = Fit(quantity, "inconclusive", reason=f"the solver gives no value: {error}")
            trial = replace(trial, untested=(*trial.untested, refused))
    refusals = [exact.refusal for exact in trial.exact.values()]
    if all(refusals) and not trial.cuts and not any(m in trial.expected for m in metrics):
        reasons = [*refusals, *(fit.reason for fit in trial.untested)]
        raise NoAnswerError(reasons[0] if reasons else "these distributions hardly vary")
    return trial


def exact_values(solution: Solution, names: Sequence[str]) -> dict[str, Exact]:
    """The solver's answers. A refusal takes only its own metric, or curve, with it."""
    try:
        values = solution.evaluate(names)
    except NoAnswerError as error:
        curves = by_curve(names)
        if len(curves) == 1:
            return dict.fromkeys(names, Exact(refusal=str(error)))
        found: dict[str, Exact] = {}
        for curve in curves.values():
            found |= exact_values(solution, curve)
        return {name: found[name] for name in names}
    return {name: Exact(values[name].value, values[name].error or 0.0) for name in names}


def _cuts(solution: Solution, quantity: str) -> dict[str, float]:
    """The exact cdf at well-spread points; none if nearly all the mass is at one value."""
    typical = solution[f"{quantity}.mean"]
    if math.isinf(typical):
        typical = solution[f"{quantity}.quantile:0.75"]
    if not typical:
        return {}
    names = goodness.candidate_cuts(quantity, typical)
    # Any cuts make a valid test, so one that the solver refuses, next to a kink, is left out.
    found = exact_values(solution, names)
    cdf = {name: exact.value for name, exact in found.items() if not exact.refusal}
    refusals = [exact.refusal for exact in found.values() if exact.refusal]
    if len(refusals) > len(cdf):
        raise NoAnswerError(refusals[0])
    return goodness.choose_cuts(cdf)
