"""From the time that the chain spends in each state to the counts, shares and rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.analytic.distribution import CountDistribution, Distribution
from bmapq.analytic.markov.chain.configuration import (
    AWAY,
    BOUND,
    BUSY,
    IDLE,
    LINE,
    PAUSED,
    SETUP,
    WARM,
)
from bmapq.analytic.markov.chain.cuts import FLOORS
from bmapq.analytic.markov.chain.generator import Chain
from bmapq.analytic.markov.chain.size import require_few_states
from bmapq.analytic.markov.distributions import CountsWithTail, ListedCounts
from bmapq.analytic.markov.flows import Flows
from bmapq.analytic.markov.numerics.geometric import GeometricTail
from bmapq.model import NoAnswerError


@dataclass(frozen=True)
class Occupancy:
    """The law of the state: in steady state, at a time, or at a random instant of a window.

    `time` has shape (configurations, phases), and `exposure` is the same weighted by the
    schedule's factor. A `tail` adds the levels above the top one. `filling` is the rate at which
    the number of busy servers grows, and `error` that of all the probabilities together.
    """

    chain: Chain
    time: np.ndarray
    exposure: np.ndarray
    tail: GeometricTail | None = None
    filling: float = 0.0
    error: float = 0.0

    def _with_tail(self, weights: np.ndarray) -> np.ndarray:
        """With the tail's probability moved down to the top level."""
        if self.tail is None:
            return weights
        total, beyond = weights.copy(), self.tail.power_sum(0)
        total.reshape(-1)[-len(beyond) :] += beyond
        return total

    @cached_property
    def flows(self) -> Flows:
        chain, time = self.chain, self._with_tail(self.time).sum(axis=1)
        mean = (time @ chain.states[:, : AWAY + 1]).tolist()
        batches = np.einsum(
            "nkj,nj->nk", chain.batch_rates(chain.levels), self._with_tail(self.exposure)
        )
        sizes = np.arange(1, batches.shape[1] + 1)
        refused = sizes - chain.admitted(chain.levels) if chain.queue.buffer else 0
        served = float(time @ chain.departure_rates)
        return Flows(
            servers={
                "busy": mean[BUSY],
                "setup": mean[SETUP] + mean[BOUND],
                "vacation": mean[PAUSED] + mean[AWAY],
                "warm": mean[WARM],
                "idle": mean[IDLE],
            },
            offered=float(batches.sum(axis=0) @ sizes),
            served=served,
            started=served + self.filling,
            lost=float(np.sum(batches * refused)) if chain.queue.buffer else 0.0,
            abandoning=chain.rules.patience_rate * mean[LINE],
            cold=float(time @ chain.cold_start_rates) if chain.rules.has_setup else 0.0,
        )

    def distribution(self, quantity: str) -> Distribution:
        """The law of the workload or of a count."""
        if quantity != "workload":
            return self._count(quantity)
        from bmapq.analytic.markov.durations.workload import Workload

        states, time, error = self.listed(FLOORS[0])
        return Workload(self.chain.queue.service_at(1), states, time.sum(axis=1)).cut(error)

    @property
    def busy_periods(self) -> tuple[float, float]:
        """The share of time with customers present, and the rate at which such periods start."""
        chain, empty = self.chain, self.chain.levels == 0
        level = np.zeros(1, np.int64)
        entering = (chain.admitted(level)[0] > 0) @ chain.batch_rates(level)[0]
        return float(self._with_tail(self.time)[~empty].sum()), float(
            self.exposure[empty].sum(axis=0) @ entering
        )

    def _count(self, quantity: str) -> CountDistribution:
        """The law of a count of customers or servers, or of the phase."""
        chain, states = self.chain, self.chain.states
        what, _, epoch = quantity.partition("_at_")
        seen = np.ones(self.time.shape)
        if epoch == "arrival":
            seen = chain.batch_rates(chain.levels).sum(axis=1)
        elif epoch == "departure":
            seen = seen * chain.departure_rates[:, None]
        time = self.exposure if epoch == "arrival" else self.time
        weights = self._with_tail(time) * seen
        if not (total := weights.sum()) > 0:
            raise NoAnswerError(f"{quantity} is not defined, since nobody arrives")
        if what == "phase":
            return ListedCounts(quantity, weights.sum(axis=0) / total).cut(self.error)
        if what == "active_servers":
            active = chain.queue.servers.count - states[:, IDLE] - states[:, AWAY]
            return ListedCounts(quantity, np.bincount(active, weights.sum(axis=1)) / total).cut(
                self.error
            )
        values = chain.levels - states[:, BUSY] if what == "waiting" else chain.levels
        values = np.maximum(values - (epoch == "departure"), 0)
        head = np.bincount(values, (time * seen).sum(axis=1)) / total
        if self.tail is None:
            return ListedCounts(quantity, head).cut(self.error)
        width = self.tail.inflow.shape[1]
        bases, seen = values[-width // chain.phases :].repeat(chain.phases), seen.ravel()[-width:]
        return CountsWithTail(quantity, head, self.tail, bases, seen / total)

    def listed(self, floor: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The likeliest configurations and their probabilities by phase, as many as leave about
        `floor`; and the error of these probabilities together."""
        states, time, error = self.chain.states, self.time, self.error
        if self.tail is not None:
            vectors, rest = self.tail.listed(np.inf, floor)
            top, error = states[self.chain.levels == self.chain.top], float(rest.sum())
            time = np.vstack([time, vectors.reshape(-1, self.chain.phases)])
        chances = time @ np.ones(self.chain.phases)
        rare = np.sort(chances[chances < floor])
        likely = chances >= np.append(rare, floor)[rare.cumsum().searchsorted(floor)]
        kept, error = np.flatnonzero(likely), error + float(chances.sum(where=~likely))
        require_few_states(len(kept))
        listed, beyond = states[kept[kept < len(states)]], kept[kept >= len(states)] - len(states)
        if beyond.size:
            higher = top[beyond % len(top)]
            higher[:, LINE] += 1 + beyond // len(top)
            listed = np.vstack([listed, higher])
        return listed, time[kept], error
