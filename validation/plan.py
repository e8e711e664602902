"""Step 2: what to test in one scenario, with every value that needs no simulation."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bmapq.analytic import Solution, solve
from bmapq.files import Scenario
from bmapq.model import BmapqWarning, InputError, Metric, NoAnswerError, Queue
from bmapq.validation.defaults import USUAL_DISTRIBUTIONS, usual_metrics
from bmapq.validation.exact import cdf_steps, cdf_to_test, exact_values, refusal, wait_tail
from bmapq.validation.own_results import read_results
from bmapq.validation.request import Request
from bmapq.validation.twin import markov_twin
from bmapq.validation.verdicts.claims import Claim, claims_of
from bmapq.validation.verdicts.engines import FIRST_ESTIMATE
from bmapq.validation.verdicts.names import is_transient, with_others
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, is_probability
from bmapq.validation.verdicts.targets import Targets

if TYPE_CHECKING:
    import numpy as np

    from bmapq.analytic.papers import PaperValue

RAREST_IN_TWIN = 1e-4
"""A rarer event of the twin is not tested: it is not the user's, and would take too long to see."""


@dataclass(frozen=True)
class Plan:
    """`targets` is what the simulation is to judge, and `expected` and `papers` what both sides do.

    `unsolved` gives the solver's refusal of each metric on which the two engines are set against
    each other instead, and `untested` that of each distribution. Those are tested on the `twin`.
    `steps` (a count's cdf) and `tail` (the wait's) are exact curves to draw.
    """

    scenario: Scenario
    targets: Targets
    expected: Mapping[Metric, Claim] = field(default_factory=dict)
    papers: Mapping[Metric, Sequence[PaperValue]] = field(default_factory=dict)
    unsolved: Mapping[str, str] = field(default_factory=dict)
    untested: Mapping[str, str] = field(default_factory=dict)
    twin: Plan | None = None
    results: Mapping[str, np.ndarray] = field(default_factory=dict)
    steps: Mapping[str, Mapping[float, float]] = field(default_factory=dict)
    tail: Mapping[str, float] = field(default_factory=dict)


def make_plan(scenario: Scenario, request: Request) -> Plan:
    """Choose the metrics and solve for them. Raises `NoAnswerError` if nothing can be tested."""
    queue = scenario.queue
    given = {} if request.expected is None else claims_of(request.expected, queue)
    typed = {name: Claim.typed(value) for name, value in scenario.expected.items()}
    if given:
        values = {name: claim.value for name, claim in given.items()}
        scenario = replace(scenario, expected=scenario.expected | values, source="")
    expected = {Metric.parse(name): claim for name, claim in [*typed.items(), *given.items()]}
    results = {} if request.results is None else read_results(request.results, request.metrics)
    names, distributions = (list(results), ()) if results else _choose(scenario, request, given)
    _warn_of_unchecked(scenario, names)
    if distributions or not all(map(is_transient, names)):
        queue.require_steady_state()

    plan = _solved(scenario, names, distributions, FALSE_ALARM / request.scenarios, tail=True)
    plan = replace(plan, expected=expected, results=results)
    if request.papers:
        from bmapq.analytic.papers import by_formula

        plan = replace(plan, papers=by_formula(queue, names))
    if request.simulate:
        plan = _with_other_tests(plan)
    _require_something(plan)
    return plan


def _choose(
    scenario: Scenario, request: Request, given: Mapping[str, Claim]
) -> tuple[list[str], Sequence[str]]:
    """The metrics and the distributions to judge."""
    distributions = request.distributions
    if request.metrics is not None:
        names = with_others(request.metrics, given)
    else:
        compared = [*scenario.expected, *request.saved(scenario)]
        usual = usual_metrics(scenario) if request.simulate or not compared else []
        names = with_others(usual, compared)
        if distributions is None and request.simulate and not all(map(is_transient, names)):
            distributions = USUAL_DISTRIBUTIONS
    if not names and not distributions:
        raise InputError("name at least one metric", "metrics")
    return names, distributions or ()


def _warn_of_unchecked(scenario: Scenario, names: Sequence[str]) -> None:
    skipped = with_others(names, scenario.expected)[len(names) :]
    if skipped:
        listed = ", ".join(skipped[:3]) + (f" and {len(skipped) - 3} more" * (len(skipped) > 3))
        message = f"expected values not checked, as their metrics were not asked for: {listed}"
        warnings.warn(message, BmapqWarning, stacklevel=5)


def _solved(
    scenario: Scenario,
    names: Sequence[str],
    distributions: Sequence[str],
    alpha: float,
    *,
    tail: bool,
) -> Plan:
    """The plan to set the solver against the simulation."""
    solution = solve(scenario.queue)
    values = _values_within_reach(solution, names)
    cdfs, untested = {}, {}
    for quantity in distributions:
        try:
            if cdf := cdf_to_test(solution, quantity):
                cdfs[quantity] = cdf
        except NoAnswerError as error:
            untested[quantity] = str(error)
    return Plan(
        scenario,
        Targets(values, alpha, cdfs),
        untested=untested,
        steps={quantity: cdf_steps(solution, quantity, cdf) for quantity, cdf in cdfs.items()},
        tail=wait_tail(solution) if tail and "wait" in {*distributions} - {*untested} else {},
    )


def _values_within_reach(solution: Solution, names: Sequence[str]) -> dict[str, Target]:
    refusals = {name: refusal(solution, Metric.parse(name)) for name in names}
    found = exact_values(solution, [name for name in names if not refusals[name]])
    return {name: found.get(name) or Target(refusal=refusals[name]) for name in names}


def _with_other_tests(plan: Plan) -> Plan:
    """Where a pool or a window has no exact value, plan the engines' test and the twin's.

    The three tests share the false-alarm rate equally. A single server's metric is refused only
    for its cost or its accuracy, which another law would not explain, so it stays inconclusive.
    """
    queue, targets = plan.scenario.queue, plan.targets
    unsolved = {
        name: target.refusal
        for name, target in targets.values.items()
        if target.refusal and (queue.pool_features or Metric.parse(name).clock == "window")
    }
    distributions = list(plan.untested) if queue.pool_features else []
    if not unsolved and not distributions:
        return plan
    values = dict(targets.values)
    for name in unsolved:
        claim = plan.expected.get(Metric.parse(name))
        values[name] = (
            Target(claim.value, claim.error, label="the expected value")
            if claim
            else FIRST_ESTIMATE
        )
    alpha = targets.alpha / 3
    return replace(
        plan,
        targets=replace(targets, values=values, alpha=alpha),
        unsolved=unsolved,
        twin=None if plan.results else _plan_twin(queue, list(unsolved), distributions, alpha),
    )


def _plan_twin(
    queue: Queue, names: Sequence[str], distributions: Sequence[str], alpha: float
) -> Plan | None:
    """The twin's plan, for as many of the metrics and distributions as it can decide."""
    cdfs = [Metric(quantity, "cdf", 1.0) for quantity in distributions]
    found = markov_twin(queue, [*map(Metric.parse, names), *cdfs])
    if found is None:
        return None
    scenario = Scenario(found[0], name="Markov twin", description=found[1])
    plan = _solved(scenario, names, distributions, alpha, tail=False)
    values = {name: t for name, t in plan.targets.values.items() if _is_decidable(name, t)}
    if not values and not plan.targets.cdfs:
        return None
    return replace(plan, targets=replace(plan.targets, values=values), untested={})


def _is_decidable(name: str, target: Target) -> bool:
    rarer = min(target.value, 1 - target.value)
    too_rare = is_probability(Metric.parse(name)) and 0 < rarer < RAREST_IN_TWIN
    return not (target.refusal or too_rare)


def _require_something(plan: Plan) -> None:
    values = plan.targets.values
    refusals = [target.refusal for target in values.values()]
    claimed = any(Metric.parse(name) in plan.expected for name in values)
    if all(refusals) and not (plan.targets.cdfs or plan.twin or claimed):
        reasons = [*refusals, *plan.untested.values()]
        raise NoAnswerError(reasons[0] if reasons else "these distributions hardly vary")
