"""The steady state of one server with any laws: from a metric to the code that computes it."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bmapq.analytic.distribution import Distribution, FiniteDistribution
from bmapq.analytic.stationary import server_shares
from bmapq.analytic.stationary.queue_length import EPOCHS, LevelDistribution, phase_pmf
from bmapq.analytic.stationary.steady_state import SteadyState
from bmapq.analytic.value import Value
from bmapq.model import Idle, Metric, NoAnswerError, Queue, Servers
from bmapq.model.metrics import SERVER_STATES


class SingleServerSolution:
    """For a queue with no pool features. If `always_warm`, its idle time counts as warm."""

    def __init__(self, queue: Queue, always_warm: bool = False) -> None:
        self._queue, self._always_warm = queue, always_warm
        self._distributions: dict[str, Distribution] = {}

    @classmethod
    def of(cls, queue: Queue) -> "SingleServerSolution | None":
        """For a queue whose pool features, if any, leave it one server in the long run."""
        if not queue.pool_features:
            return cls(queue)
        queue = queue.in_the_long_run()
        if queue.servers.count > 1 or queue.patience or queue.schedule:
            return None
        if not queue.servers.minimum:
            return cls(queue)
        return cls(replace(queue, servers=Servers(), setup=None, idle=Idle()), always_warm=True)

    def require(self, metric: Metric) -> None:
        """Raise `NoAnswerError` for what is known to be out of reach before any work."""
        steady = self._steady
        if metric.quantity == "cost":
            steady.queue.require_cost()
        if metric.statistic and (metric.statistic != "mean" or metric.quantity == "workload"):
            self.distribution(metric.quantity)._require(metric.statistic, metric.argument)

    def evaluate(self, metrics: list[Metric]) -> dict[Metric, Value]:
        groups: dict[tuple[str, str | None], list[Metric]] = {}
        known: dict[Metric, Value] = {}
        for metric in metrics:
            if metric.statistic == "mean" and (mean := self._steady.plain_mean(metric.quantity)):
                known[metric] = Value(mean)
            else:
                groups.setdefault((metric.quantity, metric.statistic), []).append(metric)
        for (quantity, statistic), group in groups.items():
            if statistic is None:
                values = [Value(self._plain_number(quantity))]
            else:
                values = self.distribution(quantity)._values(statistic, [m.argument for m in group])
            known.update(zip(group, values, strict=True))
        return known

    def distribution(self, quantity: str) -> Distribution:
        if quantity not in self._distributions:
            self._distributions[quantity] = self._new_distribution(quantity)
        return self._distributions[quantity]

    def fundamental_matrix(self) -> np.ndarray:
        if self._queue.buffer:
            raise NoAnswerError("with a buffer every level has its own G; see analytic.hofmann")
        return self._steady.fundamental[0].copy()

    @property
    def residuals(self) -> dict[str, float]:
        from bmapq.analytic.waiting.work_ahead import flow_error

        equilibrium = self._steady.solve()
        residuals = {"balance": equilibrium.balance_error, "flow": flow_error(equilibrium)}
        return residuals if self._queue.buffer else residuals | {"G": self._steady.fundamental[1]}

    @cached_property
    def _steady(self) -> SteadyState:
        return SteadyState(self._queue)

    def _new_distribution(self, quantity: str) -> Distribution:
        steady = self._steady
        if quantity in EPOCHS:
            return LevelDistribution(quantity, steady)
        if quantity in ("wait", "sojourn", "workload"):
            from bmapq.analytic.waiting.waiting_time import WaitingTime

            return WaitingTime(quantity, steady)
        if quantity == "busy_period":
            from bmapq.analytic.busy_period.length import BusyPeriodLength

            return BusyPeriodLength(steady)
        if quantity == "busy_period_customers":
            from bmapq.analytic.busy_period.number_served import BusyPeriodCount

            return BusyPeriodCount(steady)
        if quantity == "active_servers":
            return FiniteDistribution(quantity, self._activity)
        epoch = quantity.replace("phase", "customers")
        return FiniteDistribution(quantity, partial(phase_pmf, steady, epoch))

    def _activity(self) -> np.ndarray:
        return np.array([0.0, 1.0]) if self._always_warm else server_shares.activity(self._steady)

    def _plain_number(self, quantity: str) -> float:
        steady = self._steady
        if quantity == "throughput":
            return steady.solve().departures.mass
        if quantity == "loss_probability":
            return server_shares.loss(steady)[0]
        if quantity == "abandon_probability":
            return 0.0
        if quantity == "cold_start_probability":
            return server_shares.cold_start_probability(steady)
        if quantity == "cost":
            prices = self._queue.require_cost()
            servers = (getattr(prices, state) * self._fraction(state) for state in SERVER_STATES)
            return sum(servers) + prices.loss * server_shares.loss(steady)[1]
        return self._fraction(quantity.removeprefix("server."))

    def _fraction(self, state: str) -> float:
        if self._always_warm:
            state = {"warm": "idle", "idle": "warm"}.get(state, state)
        return server_shares.fraction_of_time(self._steady, state)
