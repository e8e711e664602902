"""What every method of this package offers, and how metrics are read from it."""

from typing import Protocol

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.value import Value
from bmapq.model import Metric


class Answers(Protocol):
    """The pool in steady state, at one time or over one window."""

    def value(self, metric: Metric) -> Value | None:
        """The value of a metric that needs no distribution, and None for any other."""

    def distribution(self, quantity: str) -> Distribution: ...


def read_off(answers: Answers, metrics: list[Metric]) -> dict[Metric, Value]:
    """Arguments of one statistic go to its distribution together."""
    values: dict[Metric, Value] = {}
    groups: dict[tuple[str, str], list[Metric]] = {}
    for metric in metrics:
        if (value := answers.value(metric)) is not None:
            values[metric] = value
        else:
            groups.setdefault((metric.quantity, metric.statistic or ""), []).append(metric)
    for (quantity, statistic), group in groups.items():
        found = answers.distribution(quantity)._values(statistic, [m.argument for m in group])
        values.update(zip(group, found, strict=True))
    return values
