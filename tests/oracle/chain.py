"""The queue's rules, written out as the transitions of a continuous-time Markov chain."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.oracle.markov import stationary_vector
from tests.oracle.phase_type import NotPhaseType, representation


class Server(NamedTuple):
    """`mode` is busy, setup, warm, idle, "vacation" (with customers left) or "rest" (without)."""

    mode: str
    law: object = None
    stage: int = 0


def row_at(rows, level, parent=None):
    """The last row that starts at or below the level."""
    return next((value for start, value in reversed(rows) if start <= level), parent)


class Rules:
    """What the server does next. Each method returns a list of (probability, Server)."""

    def __init__(self, queue):
        self.queue = queue
        self.after = cache(self._after)

    def serve(self, level):
        law = row_at(self.queue.service_levels, level, self.queue.service)
        if representation(law)[0].sum() < 1 - 1e-12:
            raise NotPhaseType("the oracle cannot follow a service that takes no time")
        return self._begin("busy", law, level)

    def on_admission(self, server, level):
        if server.mode == "warm":
            return self.serve(level)
        if server.mode == "idle":
            return self._idle(level)
        return [(1.0, server)]

    def _after(self, mode, level):
        """When a period of this mode ends, and leaves `level` customers."""
        idle = self.queue.idle
        if mode in ("setup", "vacation"):
            return self.serve(level)
        if mode == "busy" and level > 0:
            return self._perhaps("vacation", row_at(self.queue.vacations, level), level)
        if mode == "busy" and idle.keep_alive is not None:
            return self._begin("warm", idle.keep_alive, level)
        if idle.policy == "multiple-vacations" and level < idle.threshold:
            alpha = representation(idle.vacation)[0]  # vacations of no length just repeat
            return self._stages("rest", idle.vacation, alpha / alpha.sum())
        if idle.policy == "single-vacation" and mode != "rest":
            return self._begin("rest", idle.vacation, level)
        return self._idle(level)

    def _idle(self, level):
        if level < self.queue.idle.threshold:
            return [(1.0, Server("idle"))]
        return self._perhaps("setup", self.queue.setup, level)

    def _perhaps(self, mode, delay, level):
        if delay is None:
            return self.serve(level)
        taken = _scaled(delay.probability, self._begin(mode, delay.length, level))
        return taken + _scaled(1 - delay.probability, self.serve(level))

    def _begin(self, mode, law, level):
        alpha = representation(law)[0]
        atom = 1 - alpha.sum()
        skipped = _scaled(atom, self.after(mode, level)) if atom > 1e-12 else []
        return self._stages(mode, law, alpha) + skipped

    @staticmethod
    def _stages(mode, law, alpha):
        return [(p, Server(mode, law, stage)) for stage, p in enumerate(alpha) if p > 0]


def _scaled(factor, outcomes):
    return [(factor * p, server) for p, server in outcomes if factor > 0]


class Chain:
    """The states (level, Server, phase) in order of level, and one array entry per transition.

    A transition has a `source`, `target` and `rate`; the customers `offered`, `lost` to the buffer
    and `admitted`; and whether one `departed`. Customers beyond the cut vanish uncounted.
    """

    def __init__(self, queue, cut):
        self.queue = queue
        self.rules = Rules(queue)
        self.is_cut = queue.buffer is None or queue.buffer.capacity > cut
        self.top = cut if self.is_cut else queue.buffer.capacity
        self.phases = len(queue.arrivals.matrices[0])
        moves = self._explore()
        self.states = sorted(moves, key=lambda state: state[0])
        self.index = {state: i for i, state in enumerate(self.states)}
        self.size = len(self.states)
        self.level = np.array([level for level, _, _ in self.states])
        self.mode = np.array([server.mode for _, server, _ in self.states])
        self.stage = np.array([server.stage for _, server, _ in self.states])
        self.phase = np.array([phase for _, _, phase in self.states])
        rows = [
            (self.index[state], self.index[target], *rest)
            for state, found in moves.items()
            for target, *rest in found
        ]
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        self.source, self.target, self.rate, self.offered, self.lost, self.departed = columns
        self.admitted = np.maximum(self.level[self.target] - self.level[self.source], 0)

    def _explore(self):
        first = [self.queue.start.customers, *range(self.top)]
        pending = [
            (level, server, phase)
            for level in first
            for _, server in self.rules.after("busy", level)
            for phase in range(self.phases)
        ]
        moves = {}
        while pending:
            state = pending.pop()
            if state not in moves:
                moves[state] = [*self._arrival_moves(*state), *self._server_moves(*state)]
                pending += [move[0] for move in moves[state]]
        return moves

    def _arrival_moves(self, level, server, phase):
        matrices = row_at(self.queue.arrival_levels, level, self.queue.arrivals).matrices
        for batch, next_phase in np.argwhere(matrices[:, phase] > 0).tolist():
            rate = matrices[batch, phase, next_phase]
            fitting = self._fitting(level, batch)
            reached = max(level, min(level + fitting, self.top))
            unchanged = [(1.0, server)]
            outcomes = self.rules.on_admission(server, reached) if reached > level else unchanged
            for p, then in outcomes:
                yield (reached, then, next_phase), rate * p, batch, batch - fitting, False

    def _fitting(self, level, batch):
        buffer = self.queue.buffer
        if buffer is None or level + batch <= buffer.capacity:
            return batch
        return max(buffer.capacity - level, 0) if buffer.rejection == "partial" else 0

    def _server_moves(self, level, server, phase):
        if server.mode == "idle":
            return
        row = representation(server.law)[1][server.stage]
        for stage in np.flatnonzero(row > 0).tolist():
            yield (level, server._replace(stage=stage), phase), row[stage], 0, 0, False
        ending, departed = -row.sum(), server.mode == "busy"
        if ending > 1e-14 * -row[server.stage]:
            for p, then in self.rules.after(server.mode, level - departed):
                yield (level - departed, then, phase), ending * p, 0, 0, departed

    def rates(self, chosen):
        """The matrix of the rates of the chosen transitions."""
        where = (self.source[chosen], self.target[chosen])
        return sparse.csr_array((self.rate[chosen], where), shape=(self.size, self.size))

    def until(self, chosen):
        """The generator of the chain that stops at the first of the chosen transitions."""
        leaving = np.bincount(self.source, self.rate, self.size)
        return (self.rates(~chosen) - sparse.diags_array(leaving)).tocsr()

    @cached_property
    def generator(self):
        return self.until(np.zeros(len(self.rate), dtype=bool))

    @cached_property
    def stationary(self):
        return stationary_vector(self.generator)

    def after_departure(self, level, phase):
        """The law of the state just after a departure that leaves this level and law of phase."""
        vector = np.zeros(self.size)
        for p, server in self.rules.after("busy", level):
            for j in range(self.phases):
                vector[self.index[level, server, j]] += p * phase[j]
        return vector

    @cached_property
    def start(self):
        level, phase = self.queue.start.customers, self.queue.start.phase
        if isinstance(phase, str):
            phase = self.queue.start_phase
        return self.after_departure(level, phase)
