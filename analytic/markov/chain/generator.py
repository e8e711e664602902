"""The pool's Markov chain: its configurations in order of level, and its transition rates."""

from functools import cached_property

import numpy as np

from bmapq.analytic.markov.chain.configuration import (
    BOUND,
    BUSY,
    DISMISSED,
    FREED,
    LINE,
    MINIMUM,
    SETUP,
    WARM,
    Rules,
)
from bmapq.analytic.markov.chain.events import DEPARTURE, OTHER
from bmapq.analytic.markov.chain.rules import arrival_matrices
from bmapq.analytic.markov.chain.search import ENTRY, NOWHERE, search
from bmapq.analytic.markov.chain.size import MOST_STATES, TooLargeError
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.model import Queue


def levels_of(states: np.ndarray) -> np.ndarray:
    return states[:, LINE] + states[:, BUSY] + states[:, BOUND]


def start_state(queue: Queue, rules: Rules, customers: int, servers: int) -> np.ndarray:
    """As one row: `servers` have just finished a service, and the others are about to rest."""
    state = np.zeros((1, len(rules.totals)), np.int32)
    state[0, LINE], state[0, MINIMUM] = customers, queue.servers.minimum
    state[0, FREED], state[0, DISMISSED] = servers, queue.servers.count - servers
    return state


class Chain:
    """All that `seeds` lead to up to level `top`, sorted by the minimum and then by the level.

    With m arrival phases, state `i * m + j` is configuration i in phase j. If the chain
    `repeats`, the top level stands for every level above it; otherwise arrivals that would pass
    it are left out, and `overflow` has their rate. If the rules bring no arrivals, m is 1.
    """

    def __init__(
        self,
        queue: Queue,
        rules: Rules,
        seeds: np.ndarray,
        top: int,
        repeats: bool = False,
        expected: float = 0,
    ) -> None:
        self.queue, self.rules, self.top = queue, rules, top
        self.phases = queue.phases if rules.brings.size else 1
        graph = search(rules, seeds, top, repeats, int(expected), MOST_STATES // self.phases)
        if graph is None:
            raise TooLargeError(f"more states than the limit of {MOST_STATES:,}, or too many rates")
        levels = levels_of(graph.states)
        order = np.lexsort((levels, graph.states[:, MINIMUM]))
        self.states, self.levels = graph.states[order], levels[order]
        self.size = len(order) * self.phases
        # Seeds are numbered from the end, and NOWHERE picks the last entry.
        rank = np.concatenate([order.argsort(), np.arange(len(seeds))])
        sources, targets, self._kinds, jumps = graph.links.T
        self._sources = rank[sources]
        self._targets = np.where(targets == NOWHERE, NOWHERE, rank[targets])
        if repeats:
            self._targets += jumps * np.count_nonzero(levels == top)
        self._weights = graph.weights

    def links(self, kind: int) -> Entries:
        """The links of one kind, between configurations."""
        return self._chosen((self._kinds == kind).nonzero()[0])

    def _chosen(self, chosen: np.ndarray) -> Entries:
        return Entries(self._sources[chosen], self._targets[chosen], self._weights[chosen])

    def rates(self, kind: int) -> Entries:
        """The links of a kind that keeps the arrival phase, between states."""
        return self.links(kind).times_identity(self.phases)

    @property
    def fixed(self) -> Entries:
        """The rates between states that no factor scales: all but those of the arrivals."""
        timed = (self._kinds == OTHER) | (self._kinds == DEPARTURE)
        return self._chosen(timed.nonzero()[0]).times_identity(self.phases)

    def leaving(self, kind: int) -> np.ndarray:
        """For each state, the total rate of the links of one kind."""
        return self.links(kind).row_sums(len(self.states)).repeat(self.phases)

    def entered(self, weights: np.ndarray) -> np.ndarray:
        """The vector over states into which weights over seeds, of shape (seeds, m), settle."""
        return self.rates(ENTRY).carry(weights.ravel(), self.size)

    @property
    def arrivals(self) -> Entries:
        """The rates of the arrival process between states, without the diagonal."""
        entries = self._arrival_entries
        return entries.where((entries.columns >= 0) & (entries.columns != entries.rows))

    @property
    def overflow(self) -> np.ndarray:
        """For each state, the rate of the arrivals that are left out."""
        entries = self._arrival_entries
        return entries.where(entries.columns < 0).row_sums(self.size)

    @cached_property
    def _arrival_entries(self) -> Entries:
        """Each link of a batch of k times the matrix Dk: their Kronecker product."""
        m, links = self.phases, (self._kinds > 0).nonzero()[0]
        matrices = self._matrices.reshape(-1, *self._matrices.shape[2:])
        matrix, before, after = (matrices > 0).nonzero()
        counts = np.bincount(matrix, minlength=len(matrices))
        kinds = self._kinds[links] - 1
        copies = counts[kinds]
        which = (counts.cumsum()[kinds] - copies.cumsum()).repeat(copies)
        which += np.arange(len(which))
        links = links.repeat(copies)
        return Entries(
            self._sources[links] * m + before[which],
            self._targets[links] * m + after[which],
            self._weights[links] * matrices[matrix, before, after][which],
        )

    @cached_property
    def _matrices(self) -> np.ndarray:
        return arrival_matrices(self.queue)

    def processes(self, levels: np.ndarray) -> np.ndarray:
        """The number of the arrival process in force at each of these levels."""
        by_level = self.rules.by_level
        return by_level[3, by_level[0].searchsorted(levels, "right") - 1]

    def batch_rates(self, levels: np.ndarray) -> np.ndarray:
        """Rates of batches of 1, ..., K at these levels, by phase: shape (levels, K, m)."""
        return self._matrices[:, 1:].sum(axis=3)[self.processes(levels)]

    def admitted(self, levels: np.ndarray) -> np.ndarray:
        """How many of a batch of 1, ..., K get in at these levels: shape (levels, K)."""
        sizes, room = np.arange(1, self._matrices.shape[1]), self.rules.capacity - levels[:, None]
        return np.where(sizes <= room, sizes, room * self.rules.partial)

    def _ending(self, total: int, ending: int) -> np.ndarray:
        """For each configuration, the rate at which the stages of one total end."""
        rules = self.rules
        starts = rules.starts[rules.first_move :]
        columns = np.arange(len(rules.totals)).repeat(starts[1:] - starts[:-1])
        ends = (rules.targets[starts[0] :] == ending) & (rules.totals[columns] == total)
        return self.states[:, columns[ends]] @ rules.weights[starts[0] :][ends]

    @cached_property
    def departure_rates(self) -> np.ndarray:
        return self._ending(BUSY, FREED)

    @property
    def cold_start_rates(self) -> np.ndarray:
        return self._ending(BOUND, WARM) + self._ending(SETUP, WARM) * (self.states[:, LINE] > 0)
