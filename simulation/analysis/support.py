"""What the model's structure alone says about a metric, before anything is simulated.

A run that sees no set-up cannot tell "never" from "rarely". These bounds can: a queue with no
set-up spends exactly no time in one. They are safe, not sharp, and never replace what was seen.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmapq import model
from bmapq.model import Law, Metric, Queue
from bmapq.model.metrics import SERVER_FRACTIONS
from bmapq.simulation.analysis.layout import decay_of, event_range, power_needed
from bmapq.simulation.engines.records import ROUNDING

Range = tuple[float, float]

POSITIVE = 1e-300  # the lower bound of a duration that can be as short as you like, but never 0
ANY: Range = (0.0, math.inf)


def law_range(law: Law) -> Range:
    """Bounds on every draw."""
    match law:
        case model.Deterministic():
            return law.mean, law.mean
        case model.Empirical():
            return min(law.samples), max(law.samples)
        case model.Uniform():
            return max(law.low, POSITIVE), law.high
        case model.Pareto():
            return law.mean * (law.shape - 1) / law.shape, math.inf
        case model.Mixture():
            return _hull(list(law.parts))
        case model.Sum():
            lows, highs = zip(*map(law_range, law.parts), strict=True)
            return sum(lows), sum(highs)
        case model.RandomSum():
            (low, high), counts = law_range(law.law), np.flatnonzero(law.counts)
            return _times(counts[0], low), _times(math.inf if law.repeat else counts[-1], high)
        case model.ScipyLaw():
            low, high = map(float, law.frozen.support())
            return low if hasattr(law.frozen, "pmf") else max(low, POSITIVE), high
    return POSITIVE, math.inf


def _hull(laws: list[Law]) -> Range:
    ranges = [law_range(law) for law in laws] or [(0.0, 0.0)]
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _times(count: float, length: float) -> float:
    return float(count * length) if count and length else 0.0


def _timeless(metric: Metric) -> Metric:
    """Of a window, only what holds at all times is known."""
    return (
        replace(metric, clock=None, when=None, until=None) if metric.clock == "window" else metric
    )


def ceiling(queue: Queue, start: int = 0) -> float:
    """A level that would not be passed even with no buffer, because the arrivals stop."""
    rows = [(0, queue.arrivals), *queue.arrival_levels]
    level: float = start
    for (first, process), (beyond, _) in zip(rows, [*rows[1:], (math.inf, None)], strict=True):
        if first <= level and process.matrices[1:].any():
            level = max(level, beyond - 1 + len(process.matrices) - 1)
    return level


class Support:
    """Bounds on the quantities of a queue. For a replay, nothing is assumed of the arrivals."""

    def __init__(self, queue: Queue, *, start: int = 0, replayed: bool = False) -> None:
        self.queue, self.start, self.replayed = queue, start, replayed
        self.ceiling = math.inf if replayed else ceiling(queue, start)
        self.top = min(self.ceiling, queue.capacity or math.inf)

    def known_value(self, metric: Metric) -> float | None:
        """The metric's value, if the bounds leave only one."""
        metric = _timeless(metric)
        if metric.quantity == "cost":
            return self._known_cost(metric)
        if metric.quantity == "abandon_probability":
            return None if self._can_abandon() else 0.0
        if metric.quantity == "cold_start_probability":
            setup = self.queue.setup
            return None if setup and setup.probability else 0.0
        if metric.quantity in SERVER_FRACTIONS:
            possible = self._server_states(metric)
            name = metric.quantity.removeprefix("server.")
            return 0.0 if name not in possible else 1.0 if len(possible) == 1 else None
        if metric.quantity == "loss_probability":
            return None if self._can_lose() else 0.0
        low, high = self.range(metric)
        if (decay := decay_of(metric)) >= 0:
            return math.exp(-decay * low) if low == high or not decay else None
        if within := event_range(metric):
            above, up_to = (x + ROUNDING * abs(x) if math.isfinite(x) else x for x in within)
            if high <= above or low > up_to:
                return 0.0
            return 1.0 if above < low and high <= up_to else None
        if not math.isclose(low, high, rel_tol=ROUNDING):
            return None
        return 0.0 if metric.statistic == "var" else float(high) ** max(power_needed(metric), 1)

    def _known_cost(self, metric: Metric) -> float | None:
        """A price that is the same in every state is paid whatever happens."""
        prices = self.queue.require_cost()
        found = {float(getattr(prices, state)) for state in self._server_states(metric)}
        varies = (prices.loss and self._can_lose()) or (prices.abandon and self._can_abandon())
        return None if varies or len(found) > 1 else found.pop() * self.queue.servers.count

    def _can_lose(self) -> bool:
        return self.queue.capacity is not None and self.top != self.ceiling

    def _can_abandon(self) -> bool:
        return False

    def range(self, metric: Metric) -> Range:
        """Bounds on the metric's quantity."""
        metric = _timeless(metric)
        when, (shortest, longest) = metric.when or 0.0, self._service
        fewest, most = self._level(metric)
        match metric.quantity:
            case "customers" | "customers_at_arrival":
                return fewest, most
            case "customers_at_departure":
                return 0, most - 1
            case "waiting":
                return max(fewest - 1, 0), most
            case "active_servers":
                return 0, 1
            case "phase_at_arrival" | "phase_at_departure":
                return 0, self.queue.phases - 1
            case "departures":
                return self._departures(when)
            case "workload":
                elapsed = when if metric.clock else math.inf
                least = max(self.start * shortest - elapsed, POSITIVE if fewest and shortest else 0)
                return least, _times(most, longest)
            case "wait":
                return self._wait
            case "sojourn":
                return self._wait[0] + shortest, self._wait[1] + longest
            case "busy_period":
                return shortest, self._wait[1] + longest if self.top == 1 else math.inf
            case "busy_period_customers":
                least = 1 if self.queue.idle.keep_alive else self.queue.idle.threshold
                return least, 1 if self.top == 1 else math.inf
            case "time" if metric.clock == "departure":
                return when * shortest, when * self._cycle if when <= self.start else math.inf
        return ANY

    @cached_property
    def _service(self) -> Range:
        if self.replayed:
            return ANY
        rows = self.queue.service_levels
        return _hull([self.queue.service_at(1), *(law for n, law in rows if n <= self.top)])

    @cached_property
    def _pause(self) -> float:
        """The longest vacation between two services."""
        rows = self.queue.vacations
        return _hull([row.length for n, row in rows if row.probability and n < self.top])[1]

    @property
    def _cycle(self) -> float:
        return self._service[1] + self._pause

    @cached_property
    def _setup(self) -> Range:
        setup = self.queue.setup
        low, high = law_range(setup.length) if setup and setup.probability else (0.0, 0.0)
        return low if setup and setup.probability == 1 else 0.0, high

    @cached_property
    def _wait(self) -> Range:
        idle = self.queue.idle
        delayed = self._setup[0] > 0 or idle.policy == "multiple-vacations"
        low = POSITIVE if delayed and not idle.keep_alive and not self.replayed else 0.0
        if idle.threshold > 1:
            return low, math.inf
        waking = self._setup[1] + (law_range(idle.vacation)[1] if idle.vacation else 0.0)
        if self.top == 1 and not idle.vacation and not idle.keep_alive:
            low = self._setup[0]
        return low, waking + self._pause + _times(self.top - 1, self._cycle)

    def _departures(self, time: float) -> Range:
        shortest, time = self._service[0], time * (1 + ROUNDING)
        fewest = min(self.start, math.floor(min(time / self._cycle, 1e18)))
        return fewest, math.floor(min(time / shortest, 1e18)) if shortest else math.inf

    def _level(self, metric: Metric) -> Range:
        when = metric.when or 0.0
        if metric.clock == "t":
            fewest = max(0, self.start - self._departures(when)[1])
            return fewest, self.top if when else self.start
        if metric.clock == "departure":
            return max(0, self.start - when), self.top - 1
        return 0, self.top

    def _server_states(self, metric: Metric) -> set[str]:
        idle, time = self.queue.idle, (metric.when or 0.0) * (1 + ROUNDING)
        serving = {"busy", "vacation"} if self._pause else {"busy"}
        warmth = law_range(idle.keep_alive) if idle.keep_alive else (0.0, 0.0)
        if metric.clock and self._level(metric)[0] > 0:
            return serving
        if metric.clock and time < warmth[0]:
            return serving | {"warm"} if time or self.start else {"warm"}
        away = law_range(idle.vacation) if idle.vacation else (0.0, 0.0)
        if metric.clock and not self.start and not warmth[1] and time < away[0]:
            return {"vacation"}
        states = {
            "warm": warmth[1] > 0,
            "vacation": away[1] > 0,
            "idle": idle.policy != "multiple-vacations",
        }
        resting = {name for name, possible in states.items() if possible}
        if metric.clock and not time and not self.start:
            return resting
        return serving | resting | ({"setup"} if self._setup[1] else set())
