"""`PoolSolution`: each metric goes to the method that `scope` chooses, which is then kept."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.markov.reading import read_off
from bmapq.analytic.markov.scope import Route, route
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue

_MODULES = {
    "Erlang": "formulas.erlang",
    "Crommelin": "formulas.crommelin",
    "Stationary": "stationary",
    "Periodic": "evolution",
    "Evolution": "evolution",
}
"""Where each method lives. It is imported when used, so that a refusal comes at once."""


class PoolSolution:
    """Exact answers for a queue with several servers, patience or a schedule.

    Parameters
    ----------
    queue : Queue
        The model. It may also be a single server with phase-type laws.

    Examples
    --------
    >>> from bmapq import Exponential, Poisson
    >>> pool = PoolSolution(Queue(Poisson(1), Exponential(1), servers=2))
    >>> round(pool.distribution("wait").mean(), 6)
    0.333333
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self._methods: dict[Route, Any] = {}

    def evaluate(self, metrics: Iterable[Metric]) -> dict[Metric, Value]:
        """Values with their errors, or `NoAnswerError`. Times asked for together share one pass."""
        groups: dict[Route, list[Metric]] = {}
        for metric in metrics:
            groups.setdefault(route(self.queue, metric), []).append(metric)
        values: dict[Metric, Value] = {}
        for way, group in groups.items():
            method = self._method(way)
            values |= method.evaluate(group) if group[0].clock else read_off(method, group)
        return values

    def distribution(self, quantity: str) -> Distribution:
        """The steady-state law of a count or a duration."""
        return self._method(route(self.queue, Metric(quantity, "mean"))).distribution(quantity)

    @property
    def residuals(self) -> dict[str, float]:
        """Of the steady state: "flow" compares arrivals with all the ways of leaving, "cut" is
        the probability left out, and "period" the error of a periodic steady state."""
        if not self._methods:
            self._method(route(self.queue, Metric("throughput")))
        found: dict[str, float] = {}
        for method in self._methods.values():
            for name, residual in getattr(method, "residuals", {}).items():
                found[name] = max(residual, found.get(name, 0.0))
        return found

    def _method(self, way: Route) -> Any:
        if way not in self._methods:
            module = import_module(f"bmapq.analytic.markov.{_MODULES[way.method]}")
            self._methods[way] = getattr(module, way.method)(way.queue)
        return self._methods[way]
