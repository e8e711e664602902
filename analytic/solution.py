"""`solve`: every exact answer about one queue, computed when asked for and then kept."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bmapq.analytic.stationary.equilibrium import SERVER_STATE
from bmapq.analytic.stationary.queue_length import LevelDistribution, loss_probability
from bmapq.analytic.stationary.steady_state import SteadyState, to_relative_accuracy
from bmapq.analytic.value import Value
from bmapq.model import InputError, Metric, NoAnswerError, Queue, default_metrics

if TYPE_CHECKING:
    import pandas

    from bmapq.analytic.busy_period.length import BusyPeriodLength
    from bmapq.analytic.busy_period.number_served import BusyPeriodCount
    from bmapq.analytic.waiting.waiting_time import BacklogDistribution

Names = Iterable[str] | str | None


def solve(queue: Queue) -> "Solution":
    """The exact side. Nothing is computed until a metric or a distribution is asked for."""
    if not isinstance(queue, Queue):
        raise InputError("must be a Queue; of a scenario, pass its .queue", "queue")
    return Solution(queue)


class Solution:
    """Exact results: `solution["wait.mean"]` is a float, and `solution.wait` a distribution.

    A steady-state question about an unstable queue raises `UnstableError`, and any other number
    that cannot be had raises `NoAnswerError`.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self._known: dict[Metric, Value] = {}

    def __getitem__(self, name: str) -> float:
        metric = Metric.parse(name)
        if metric not in self._known:
            self._compute([metric])
        return self._known[metric].value

    def evaluate(self, metrics: Names = None) -> dict[str, Value]:
        """Values with their error estimates. Metrics that are asked for together share work."""
        names = [metrics] if isinstance(metrics, str) else metrics
        parsed = {name: Metric.parse(name) for name in names or default_metrics(self.queue)}
        self._compute([m for m in dict.fromkeys(parsed.values()) if m not in self._known])
        return {name: self._known[metric] for name, metric in parsed.items()}

    def _compute(self, metrics: list[Metric]) -> None:
        groups: dict[tuple[str, str | None], list[Metric]] = {}
        for metric in metrics:
            if not metric.clock:
                groups.setdefault((metric.quantity, metric.statistic), []).append(metric)
        for (quantity, statistic), group in groups.items():
            if statistic is None:
                values = [Value(self._plain_number(quantity))]
            else:
                values = getattr(self, quantity)._values(statistic, [m.argument for m in group])
            self._known.update(zip(group, values, strict=True))
        if transient := [metric for metric in metrics if metric.clock]:
            from bmapq.analytic.transient import evaluate

            self._known.update(evaluate(self.queue, transient))

    @cached_property
    def customers(self) -> LevelDistribution:
        """The level at an arbitrary time."""
        return LevelDistribution("customers", self._steady)

    @cached_property
    def customers_at_departure(self) -> LevelDistribution:
        """The level just after a departure."""
        return LevelDistribution("customers_at_departure", self._steady)

    @cached_property
    def customers_at_arrival(self) -> LevelDistribution:
        """The level just before a batch arrives, admitted or not."""
        return LevelDistribution("customers_at_arrival", self._steady)

    @cached_property
    def wait(self) -> "BacklogDistribution":
        """From the arrival of an admitted customer to the start of its service."""
        return self._backlog("wait")

    @cached_property
    def sojourn(self) -> "BacklogDistribution":
        """From the arrival of an admitted customer to the end of its service."""
        return self._backlog("sojourn")

    @cached_property
    def workload(self) -> "BacklogDistribution":
        """The unfinished service time at an arbitrary time."""
        return self._backlog("workload")

    @cached_property
    def busy_period(self) -> "BusyPeriodLength":
        """From an admission into an empty system until it is next empty."""
        from bmapq.analytic.busy_period.length import BusyPeriodLength

        return BusyPeriodLength(self._steady)

    @cached_property
    def busy_period_customers(self) -> "BusyPeriodCount":
        """How many are served in a busy period."""
        from bmapq.analytic.busy_period.number_served import BusyPeriodCount

        return BusyPeriodCount(self._steady)

    @property
    def G(self) -> np.ndarray:
        """G[i, j]: from phase i at a high level, the chance of phase j when it first falls."""
        if self.queue.buffer:
            raise NoAnswerError("with a buffer every level has its own G; see analytic.hofmann")
        return self._steady.fundamental[0].copy()

    @property
    def residuals(self) -> dict[str, float]:
        """How far the steady state is from its defining equations, relatively.

        "balance" is that of the chain at departures, "flow" compares admissions with
        departures, and "G" is the residual of G's equation, if there is no buffer.
        """
        from bmapq.analytic.waiting.work_ahead import flow_error

        equilibrium = self._steady.solve()
        residuals = {"balance": equilibrium.balance_error, "flow": flow_error(equilibrium)}
        return residuals if self.queue.buffer else residuals | {"G": self._steady.fundamental[1]}

    def to_dict(self, metrics: Names = None) -> dict[str, Any]:
        """What `bmapq solve --json` prints."""
        values = self.evaluate(metrics)
        result: dict[str, Any] = {"format": 1, "load": self.queue.load}
        result["metrics"] = {name: v.value for name, v in values.items()}
        result["errors"] = {name: v.error for name, v in values.items() if v.error is not None}
        if any(Metric.parse(name).clock is None for name in values):
            result["residuals"] = self.residuals
        return result

    def to_frame(self, metrics: Names = None) -> "pandas.DataFrame":
        """The exact value and its estimated error (NaN if only rounding), by metric."""
        import pandas

        rows = {name: (v.value, v.error) for name, v in self.evaluate(metrics).items()}
        frame = pandas.DataFrame.from_dict(rows, "index", float, ["exact", "error"])
        return frame.rename_axis("metric")

    def __repr__(self) -> str:
        return f"<exact solution of a queue at load {self.queue.load:.6g}>"

    def __str__(self) -> str:
        try:
            values = self.evaluate()
        except NoAnswerError as refusal:
            return f"No steady-state answer: {refusal}"
        width = max(map(len, values))
        return "\n".join(f"{name:<{width}}  {v.value:.10g}" for name, v in values.items())

    def _repr_html_(self) -> str:
        import html

        try:
            return str(self.to_frame()[["exact"]].to_html())
        except NoAnswerError:
            return f"<p>{html.escape(str(self))}</p>"

    @cached_property
    def _steady(self) -> SteadyState:
        return SteadyState(self.queue)

    def _backlog(self, quantity: str) -> "BacklogDistribution":
        from bmapq.analytic.waiting.waiting_time import BacklogDistribution

        return BacklogDistribution(quantity, self._steady)

    def _plain_number(self, quantity: str) -> float:
        steady = self._steady
        if quantity == "throughput":
            return steady.solve().departures.mass
        if quantity == "loss_probability":
            return loss_probability(steady)
        stages = [
            name for name in steady.solve().times if f"server.{SERVER_STATE[name]}" == quantity
        ]

        def fraction(floor: float) -> np.ndarray:
            return np.array(sum(steady.solve(floor=floor).times[stage].mass for stage in stages))

        return min(1.0, float(to_relative_accuracy(fraction))) if stages else 0.0
