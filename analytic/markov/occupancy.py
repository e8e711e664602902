"""From the time that the chain spends in each state to the counts, shares and rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.analytic.distribution import CountDistribution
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
from bmapq.analytic.markov.chain.generator import Chain
from bmapq.analytic.markov.chain.size import require_few_states
from bmapq.analytic.markov.distributions import Table, TailedTable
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
            lost=float((batches * (sizes - chain.admitted(chain.levels))).sum()),
            abandoning=chain.rules.patience_rate * mean[LINE],
            cold=float(time @ chain.cold_start_rates) if chain.rules.has_setup else 0.0,
        )

    def count(self, quantity: str) -> CountDistribution:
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
            return Table(quantity, weights.sum(axis=0) / total).cut(self.error)
        if what == "active_servers":
            active = chain.queue.servers.count - states[:, IDLE] - states[:, AWAY]
            return Table(quantity, np.bincount(active, weights.sum(axis=1)) / total).cut(self.error)
        values = chain.levels - states[:, BUSY] if what == "waiting" else chain.levels
        values = np.maximum(values - (epoch == "departure"), 0)
        head = np.bincount(values, (time * seen).sum(axis=1)) / total
        if self.tail is None:
            return Table(quantity, head).cut(self.error)
        width = self.tail.inflow.shape[1]
        bases, seen = values[-width // chain.phases :].repeat(chain.phases), seen.ravel()[-width:]
        return TailedTable(quantity, head, self.tail, bases, seen / total)

    def listed(self, floor: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Configurations and their probabilities by phase, as far out as to leave `floor`; and
        what they leave."""
        if self.tail is None:
            return self.chain.states, self.time, self.error
        vectors, rest = self.tail.listed(np.inf, floor)
        top = self.chain.states[self.chain.levels == self.chain.top]
        require_few_states(len(vectors) * len(top))
        higher = np.tile(top, (len(vectors), 1))
        higher[:, LINE] += np.arange(1, len(vectors) + 1, dtype=np.int32).repeat(len(top))
        time = np.vstack([self.time, vectors.reshape(-1, self.chain.phases)])
        return np.vstack([self.chain.states, higher]), time, float(rest.sum())
