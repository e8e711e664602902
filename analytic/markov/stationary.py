"""The steady state of a pool's Markov chain."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.markov.chain.cuts import FLOORS, last_level, steady_top
from bmapq.analytic.markov.chain.generator import Chain, start_state
from bmapq.analytic.markov.chain.rules import largest_batch, rules_of
from bmapq.analytic.markov.chain.search import REPEAT
from bmapq.analytic.markov.chain.size import MOST_OPERATIONS, TooLargeError, steady_states
from bmapq.analytic.markov.distributions import MARGIN, Cut
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.levels import solve_levels
from bmapq.analytic.markov.occupancy import Occupancy
from bmapq.analytic.value import Value
from bmapq.model import Metric, NoAnswerError, Queue

if TYPE_CHECKING:
    from bmapq.analytic.markov.durations.busy_period import BusyPeriod
    from bmapq.analytic.markov.durations.tagged import TaggedCustomer

_WORST_IMBALANCE = 1e-8


class Stationary:
    """The steady state. If its levels must be cut, the cut leaves out `FLOORS[depth]` at most."""

    def __init__(self, queue: Queue, depth: int = 0) -> None:
        self.queue, self._depth, self._floor = queue, depth, FLOORS[depth]
        self._rules = rules_of(queue)
        self._distributions: dict[str, Distribution] = {}

    @cached_property
    def occupancy(self) -> Occupancy:
        top = steady_top(self.queue, self._floor)
        while (occupancy := self._solve(top)).error > self._floor:
            top = min(last_level(self.queue), self._higher_top(occupancy))
        if not occupancy.flows.imbalance < _WORST_IMBALANCE:
            raise NoAnswerError(
                "rounding spoiled the solution: arrivals and departures differ by "
                f"{occupancy.flows.imbalance:.1e}"
            )
        return occupancy

    def _solve(self, top: int) -> Occupancy:
        queue, m, reach = self.queue, self.queue.phases, largest_batch(self.queue)
        whole = top == last_level(queue)
        repeats = whole and queue.buffer is None
        seed = start_state(queue, self._rules, customers=0, servers=queue.servers.minimum)
        # The digits of a tiny probability are worth seconds, not a minute.
        states = steady_states(queue, top, MOST_OPERATIONS / (20 if self._depth else 1))
        chain = Chain(queue, self._rules, seed, top, repeats, states / m)
        widths, down = (np.bincount(chain.levels) * m).tolist(), None
        if repeats and len(widths) > top:
            first = chain.size - widths[top]
            down = chain.rates(REPEAT).shifted(-first, -first).dense(widths[top], widths[top])
        rates = Entries.joined(chain.fixed, chain.arrivals)
        vector, tail = solve_levels(rates, widths, reach, down)
        time = vector.reshape(-1, m)
        # A tail that falls to the floor within `top` levels holds less than `top` times its start.
        error = 0.0 if whole else top * float(time[chain.levels > top - reach].sum())
        return Occupancy(chain, time, time, tail, error=error)

    def _higher_top(self, found: Occupancy) -> int:
        """Where the levels would reach the floor, if they fell as they do near the cut."""
        top = found.chain.top
        pmf = np.bincount(found.chain.levels, found.time.sum(axis=1), top + 1)
        span = max(top // 8, 1)
        upper, lower = pmf[-2 * span : -span].sum(), pmf[-3 * span : -2 * span].sum()
        if not 0 < upper < lower:
            return 2 * top
        more = span * math.log(found.error / self._floor * 100) / math.log(lower / upper)
        return top + int(min(max(1.1 * more, span), 4 * top)) + 1

    @cached_property
    def _deeper(self) -> "Stationary | None":
        if self._depth + 1 == len(FLOORS):
            return None
        deeper = Stationary(self.queue, self._depth + 1)
        if not self.occupancy.error:
            deeper.occupancy = self.occupancy
        return deeper

    def _deeper_distribution(self, quantity: str) -> Distribution | None:
        """None if the deeper chain is past a limit; the value in hand then keeps its error."""
        try:
            return self._deeper.distribution(quantity) if self._deeper else None
        except TooLargeError:
            return None

    @property
    def residuals(self) -> dict[str, float]:
        found = {"flow": self.occupancy.flows.imbalance}
        return found | {"cut": self.occupancy.error} if self.occupancy.error else found

    def value(self, metric: Metric) -> Value | None:
        """Of a metric that needs no distribution."""
        queue, occupancy, flows = self.queue, self.occupancy, self.occupancy.flows
        if metric.statistic is None:
            found = flows.value(queue, metric.quantity, occupancy.error)
            rare = metric.quantity == "loss_probability" and found.value < MARGIN * occupancy.error
            try:
                return (
                    self._deeper.value(metric) if rare and queue.buffer and self._deeper else found
                )
            except TooLargeError:
                return found
        if metric.quantity.startswith("busy_period") and metric.statistic == "mean":
            occupied, periods = occupancy.busy_periods
            if not periods > 1e-300:
                raise NoAnswerError("the pool is never empty, or never occupied, within rounding")
            return Value((occupied if metric.quantity == "busy_period" else flows.served) / periods)
        counted = {"wait": "waiting", "sojourn": "customers"}.get(metric.quantity)
        if counted and metric.statistic == "mean" and not queue.patience and flows.served:
            count = self.distribution(counted)._values("mean", [None])[0]  # Little's law
            return Value(count.value / flows.served, count.error and count.error / flows.served)
        return None

    def distribution(self, quantity: str) -> Distribution:
        if quantity not in self._distributions:
            law = self._distributions[quantity] = self._make_distribution(quantity)
            if isinstance(law, Cut) and not quantity.startswith(
                ("phase", "active", "work", "busy")
            ):
                law.deeper = partial(self._deeper_distribution, quantity)
        return self._distributions[quantity]

    def _make_distribution(self, quantity: str) -> Distribution:
        if quantity in ("wait", "sojourn"):
            _, time, error = self.listed
            return self._tagged.duration(quantity, time.ravel()).cut(error)
        if quantity == "busy_period":
            return self._busy_period.length()
        if quantity == "busy_period_customers":
            from bmapq.analytic.markov.durations.busy_period import NumberServed

            return NumberServed(self._busy_period)
        return self.occupancy.distribution(quantity)

    @cached_property
    def _busy_period(self) -> "BusyPeriod":
        from bmapq.analytic.markov.durations.busy_period import BusyPeriod

        return BusyPeriod(self.occupancy.chain, *self.listed[:2])

    @cached_property
    def listed(self) -> tuple[np.ndarray, np.ndarray, float]:
        return self.occupancy.listed(self._floor)

    @cached_property
    def _tagged(self) -> "TaggedCustomer":
        from bmapq.analytic.markov.durations.tagged import TaggedCustomer

        return TaggedCustomer(self.occupancy.chain, self.listed[0])
