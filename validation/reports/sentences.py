"""What a report says of its verdict in words."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bmapq.model import Metric
from bmapq.model.units import format_value
from bmapq.validation.reports import tables
from bmapq.validation.verdicts.check import Check, Verdict, size_of_error

if TYPE_CHECKING:
    from bmapq.validation.report import Report

_VERBS: dict[Verdict, tuple[str, str]] = {
    "disagree": ("disagrees", "disagree"),
    "inconclusive": ("is inconclusive", "are inconclusive"),
    "agree": ("agrees", "agree"),
}
_NOUNS = {"wait": "wait", "sojourn": "latency", "customers": "number present"}
MOST_FIGURES_QUOTED = 3


def tally(verdicts: Sequence[Verdict], noun: str) -> str:
    counts, total = Counter(verdicts), len(verdicts)
    if total == 1:
        return f"The one {noun} {_VERBS[verdicts[0]][0]}."
    if len(counts) == 1:
        every = "Both" if total == 2 else f"All {total:,}"
        return f"{every} {noun}s {_VERBS[verdicts[0]][1]}."
    parts = [f"{n:,} {verbs[n > 1]}" for key, verbs in _VERBS.items() if (n := counts[key])]
    return f"Of {total:,} {noun}s, {_listed(parts)}."


def headline(report: Report) -> str:
    if report.refusal:
        return f"No answer: {report.refusal}"
    text = tally([row.verdict for row in tables.all_rows(report)], "check")
    if report.changes and not any(change.drifted for change in report.changes):
        text += " Nothing has drifted from the baseline."
    if not math.isnan(report.detectable):
        size = size_of_error(report.detectable, 1)
        text += f" The run would have detected an error of {size} in any mean."
    return text


def answer(report: Report) -> str:
    """Two sentences: what was compared with what result; then what is wrong, or the numbers."""
    if report.refusal:
        return f"This scenario has no answer. {_sentence(report.refusal)}"
    rows = tables.all_rows(report)
    counted = tally([row.verdict for row in rows], "check")
    first = _sentence(f"{tested(report)}: {counted[0].lower()}{counted[1:]}")
    if wrong := next((row for row in rows if row.verdict == "disagree"), None):
        place = "" if wrong in tables.rows(report) else " on the twin"
        return f"{first} For {wrong.label}{place}, {wrong.reason}."
    return f"{first} {_main_figures(report) or effort(report)}"


def tested(report: Report) -> str:
    """What was set against what."""
    checks = list(report.checks.values())
    sides = ["exact values"]
    if any(paper.value is not None for check in checks for paper in check.papers):
        sides.append("the papers' formulas")
    if any(check.expected is not None for check in checks):
        sides.append("your own values")
    if not (report.customers or report.replications or report.twin):
        others = sides[1:] + ["the baseline"] * bool(report.changes)
        return f"exact values were set against {_listed(others or ['nothing'])}, with no simulation"
    usual = f"{_listed(sides)} were set against {'simulation' if report.engine else 'your results'}"
    if not report.unsolved:
        return usual
    engines = "the two simulation engines were set against each other"
    pair = engines if report.engine else "your results were set against simulation"
    instead = [pair] * bool(report.second_customers)
    instead += ["the solver was set against simulation on a Markov twin"] * bool(report.twin)
    if not report.distributions and all(math.isnan(check.exact) for check in checks):
        return f"no exact value is within reach, so {', and '.join(instead)}"
    return f"{usual}, and where there is no exact value {', and '.join(instead)}"


def effort(report: Report) -> str:
    if report.engine is None:
        if report.twin:
            return f"On the twin, {effort(report.twin)}"
        own = f"Your own results: {report.replications:,} replications"
        if report.second_customers:
            own += f"; {report.second_customers:,} customers simulated, with seed {report.seed}"
        return f"{own}." if report.replications else "Nothing was simulated."
    parts = [f"{report.customers:,} customers on the {report.engine} engine"]
    if report.warmup is not None:
        parts.append(f"{report.warmup.customers:,} of them warm-up")
    if report.replications:
        parts.append(f"{report.replications:,} transient replications")
    others = [f"{report.second_customers:,} on the other engine"] * bool(report.second_customers)
    others += [f"{report.twin.customers:,} on the twin"] if report.twin else []
    return f"{'; '.join([', '.join(parts), *others])}; seed {report.seed}."


def why_engines(report: Report) -> str:
    """Why the solver is not the judge, and what the engines' agreement shows."""
    reason = re.split(r"; |\. ", str(report.unsolved))[0].rstrip(".")
    text = (
        f"The solver gives no value here: {reason}. So two simulators, written separately, ran the "
        "real model. To agree, they must rule out a difference of 10% in a mean."
    )
    if report.twin or not report.engine:
        return text
    return f"{text} No Markov twin was tested: the solver can decide none."


def about_twin(report: Report, twin: Report) -> str:
    text = (
        f"The twin is this model with {twin.scenario.description}. Its numbers are not the real "
        "model's: they show that the simulator follows the model's rules."
    )
    between = [name for name, check in report.checks.items() if check.second_engine]
    left = list(
        dict.fromkeys(name.partition("=")[0] for name in between if name not in twin.checks)
    )
    if left:
        text += f" It leaves out {_listed(left)}, being unsolved or too rare there too."
    return text


def _main_figures(report: Report) -> str:
    """The values that a reader most likely came for: the wait and the latency first."""

    def interest(check: Check) -> tuple[bool, bool]:
        metric = Metric.parse(check.metric)
        return metric.clock is not None, metric.quantity not in ("wait", "sojourn")

    known = [c for c in report.checks.values() if c.verdict == "agree" or not math.isnan(c.exact)]
    phrases, units = [], report.scenario.queue.uses_units
    for check in sorted(known, key=interest)[:MOST_FIGURES_QUOTED]:
        metric = Metric.parse(check.metric)
        value = format_value(float(f"{check.value:.3g}"), metric, units)
        phrases.append(f"{_called(metric)} is {'about ' * math.isnan(check.exact)}{value}")
    return _sentence(_listed(phrases)) if phrases else ""


def _called(metric: Metric) -> str:
    noun = None if metric.clock else _NOUNS.get(metric.quantity)
    if noun and metric.statistic == "mean":
        return f"the mean {noun}"
    if noun and metric.statistic == "quantile":
        return f"the p{100 * (metric.argument or 0):.6g} {noun}"
    return f"the value of {metric}"


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
