"""The averages from which every metric without a statistic follows."""

import math
from dataclasses import dataclass

from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError, Queue


@dataclass(frozen=True)
class Flows:
    """The mean number of servers in each state, and customers per unit time."""

    servers: dict[str, float]
    offered: float
    served: float
    started: float
    lost: float = 0.0
    abandoning: float = 0.0
    cold: float = 0.0

    def value(self, queue: Queue, quantity: str, error: float) -> Value:
        """`error` is that of the probabilities behind the averages."""
        number = self._number(queue, quantity)
        return Value(number, error * max(1.0, number) if error else None)

    def _number(self, queue: Queue, quantity: str) -> float:
        if quantity == "throughput":
            return self.served
        if quantity == "cost":
            prices = queue.require_cost()
            running = math.fsum(getattr(prices, name) * n for name, n in self.servers.items())
            return running + prices.loss * self.lost + prices.abandon * self.abandoning
        if quantity.startswith("server."):
            return min(1.0, self.servers[quantity.removeprefix("server.")] / queue.servers.count)
        part, whole, nothing = {
            "loss_probability": (self.lost, self.offered, "nobody arrives"),
            "abandon_probability": (self.abandoning, self.offered, "nobody arrives"),
            "cold_start_probability": (self.cold, self.started, "no service starts"),
        }[quantity]
        # Starts are found as departures plus the growth of the busy, which may all but cancel.
        if not whole > 1e-9 * self.served * (quantity == "cold_start_probability"):
            raise NoAnswerError(f"{quantity} is not defined where {nothing}")
        # Those who give up in a window may have come before it, so their share can exceed 1.
        return part / whole if quantity == "abandon_probability" else min(1.0, part / whole)

    @property
    def imbalance(self) -> float:
        """In steady state, the share of those offered who are not accounted for."""
        gone = self.served + self.lost + self.abandoning
        return abs(1 - gone / self.offered) if self.offered else 0.0
