"""Brute force for small pools with a buffer: a Markov chain in which every server has a name.

It keeps the order of the warm servers, which of them the minimum holds, and everyone in the line.
It reads a queue's fields, and shares nothing else with the solver.
"""

from collections import defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

from tests.oracle.phase_type import representation

SHOWN_AS = {"busy": "busy", "setup": "setup", "pause": "vacation", "away": "vacation"}
SHOWN_AS |= {"warm": "warm", "held": "warm", "idle": "idle"}


class Server(NamedTuple):
    doing: str
    law: object = None
    stage: int = 0
    customer: str | None = None  # "me" or "other"


class State(NamedTuple):
    phase: int
    minimum: int
    line: tuple
    servers: tuple
    warm: tuple = ()  # names, in the order in which they became free

    @property
    def level(self):
        return len(self.line) + len([s for s in self.servers if s.customer])

    @property
    def active(self):
        return len([s for s in self.servers if s.doing not in ("idle", "away", "resting")])

    def named(self, *doings):
        return [name for name, server in enumerate(self.servers) if server.doing in doings]

    def set(self, name, server):
        warm = tuple(other for other in self.warm if other != name)
        warm = self.warm if server.doing == "held" else warm + (name,) * (server.doing == "warm")
        servers = (*self.servers[:name], server, *self.servers[name + 1 :])
        return self._replace(servers=servers, warm=warm)


class Rules:
    def __init__(self, queue):
        self.queue, self.settled = queue, cache(self._settled)
        self.laws = []

    def begin(self, state, name, doing, law, customer=None, chance=1.0):
        self.laws += [law] * (law not in self.laws)
        return [
            (chance * p, state.set(name, Server(doing, self.laws.index(law), stage, customer)))
            for stage, p in enumerate(representation(law)[0])
        ]

    def serve(self, state, name, customer, level):
        return self.begin(state, name, "busy", self.queue.service_at(level), customer)

    def step(self, state):
        """One thing that happens at once, as (chance, state) pairs; None if nothing does."""
        queue, line, idle = self.queue, state.line, self.queue.idle
        if line and state.warm:
            return self.serve(state._replace(line=line[1:]), state.warm[-1], line[0], state.level)
        for name in state.named("freed"):
            vacation, stays = queue.vacation_at(state.level), state.set(name, Server("warm"))
            if not (line and vacation):
                return [(1.0, stays)]
            chance = vacation.probability
            return [
                (1 - chance, stays),
                *self.begin(state, name, "pause", vacation.length, None, chance),
            ]
        for name in state.named("resting"):
            if idle.vacation:
                return self.begin(state, name, "away", idle.vacation)
            return [(1.0, state.set(name, Server("idle")))]
        unbound = [name for name in state.named("setup") if not state.servers[name].customer]
        if state.active < state.minimum or len(line) >= idle.threshold * (1 + len(unbound)):
            for name in state.named("idle"):
                chance = queue.setup.probability if queue.setup else 0.0
                skips = [(1 - chance, state.set(name, Server("warm")))]
                if not chance:
                    return skips
                taken = line[0] if line and queue.servers.setups == "bound" else None
                state = state._replace(line=line[bool(taken) :])
                return skips + self.begin(state, name, "setup", queue.setup.length, taken, chance)
        spare = state.active > state.minimum
        if queue.servers.setups == "cancel" and spare and len(unbound) > len(line):
            return [(1.0, state.set(unbound[-1], Server("resting")))]
        for name in state.named("warm") if not idle.keep_alive else ():
            return [(1.0, state.set(name, Server("resting" if spare else "held")))]
        for name in state.named("idle") if idle.policy == "multiple-vacations" else ():
            return [(1.0, state.set(name, Server("resting")))]
        return None

    def _settled(self, state):
        if (following := self.step(state)) is None:
            return {state: 1.0}
        outcomes = defaultdict(float)
        for chance, after in following:
            for final, p in self.settled(after).items() if chance > 0 else ():
                outcomes[final] += chance * p
        return outcomes

    def server_events(self, state):
        """(rate, state, label)."""
        for name, server in enumerate(state.servers):
            if server.doing == "warm":
                then = "resting" if state.active > state.minimum else "held"
                yield 1 / self.queue.idle.keep_alive.mean, state.set(name, Server(then)), None
            if server.law is None:
                continue
            row = representation(self.laws[server.law])[1][server.stage]
            for stage in np.flatnonzero(row > 0):
                yield row[stage], state.set(name, server._replace(stage=int(stage))), None
            if (rate := -row.sum()) < 1e-12:
                continue
            if server.doing == "setup" and server.customer:
                for p, after in self.serve(state, name, server.customer, state.level):
                    yield rate * p, after, "cold"
                continue
            then = {"busy": "freed", "away": "idle"}.get(server.doing, "warm")
            label = {"busy": "served", "setup": "cold" if state.line else None}.get(server.doing)
            yield rate, state.set(name, Server(then)), label
        for place in range(len(state.line)) if self.queue.patience else ():
            line = state.line[:place] + state.line[place + 1 :]
            yield 1 / self.queue.patience.mean, state._replace(line=line), "abandoning"

    def batches(self, state):
        """(rate, size, admitted, state with the new phase)."""
        matrices = self.queue.arrivals_at(state.level).matrices[:, state.phase]
        for size, phase in zip(*np.nonzero(matrices > 0), strict=True):
            admitted = self.queue.admitted(state.level, int(size))
            yield matrices[size, phase], size, admitted, state._replace(phase=int(phase))

    def with_minimum(self, state, minimum):
        if minimum < state.minimum:
            held = Server("held")
            servers = tuple(Server("warm") if each == held else each for each in state.servers)
            state = state._replace(servers=servers)
        return state._replace(minimum=minimum)


def stage_of(state):
    """Where the tagged customer is: 0 waiting, 1 in service, 2 gone."""
    doings = [server.doing for server in state.servers if server.customer == "me"]
    return 1 if doings == ["busy"] else 0 if doings or "me" in state.line else 2


class NamedPool:
    """One chain on states with and without a tagged customer. Once that customer is served the
    state is "served", and once it gives up, "gone"."""

    def __init__(self, queue):
        self.queue, self.rules = queue, Rules(queue)
        self.states, self.index = ["served", "gone"], {"served": 0, "gone": 1}
        self._entries, self._rates = defaultdict(list), defaultdict(lambda: defaultdict(float))
        count, working = queue.servers.count, queue.start.servers
        working = count if working is None else working
        servers = (Server("freed"),) * working + (Server("resting"),) * (count - working)
        self._minimums = {queue.servers.minimum, *queue.timetable.minimums.tolist()}
        for phase, p in enumerate(queue.start_phase):
            line = ("other",) * queue.start.customers
            minimum = queue.servers.minimum if queue.start.steady else queue.timetable.minimums[0]
            self._link("start", 0, State(phase, int(minimum), line, servers), p)
        for row, state in enumerate(self.states):
            if row > 1:
                self._explore(row, state)
        self.stages = np.array(
            [2, 3, *(stage_of(s) if stage_of(s) < 2 else -1 for s in self.states[2:])]
        )
        self.plain = np.flatnonzero(self.stages < 0)

    def _link(self, matrix, row, state, rate):
        for final, p in (
            {state: 1} if state in ("served", "gone") else self.rules.settled(state)
        ).items():
            if final not in self.index:
                self.index[final] = len(self.states)
                self.states.append(final)
            self._entries[matrix].append((rate * p, row, self.index[final]))

    def _explore(self, row, state):
        tagged = stage_of(state) < 2
        for rate, after, label in self.rules.server_events(state):
            if tagged and stage_of(after) == 2:
                after = "served" if label == "served" else "gone"
            self._link("fixed", row, after, rate)
            self._rates[label][row] += rate
        for rate, size, admitted, after in self.rules.batches(state):
            others = ("other",) * admitted
            self._link("scaled", row, after._replace(line=after.line + others), rate)
            for label, amount in (
                ("offered", size),
                ("lost", size - admitted),
                ("batches", size > 0),
            ):
                self._rates[label][row] += rate * amount
            for place in range(0 if tagged else admitted):
                line = (*after.line, *others[:place], "me", *others[place + 1 :])
                self._link("join", row, after._replace(line=line), rate)
        for minimum in self._minimums:
            self._link(minimum, row, self.rules.with_minimum(state, minimum), 1.0)

    @cache  # noqa: B019
    def matrix(self, name):
        rates, rows, columns = zip(*self._entries[name], strict=True)
        return sparse.csr_array((rates, (rows, columns)), (len(self.states),) * 2)

    @cache  # noqa: B019
    def generator(self, factor=1.0):
        moves = self.matrix("fixed") + factor * self.matrix("scaled")
        return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))

    def rate(self, label):
        return np.array([self._rates[label][row] for row in range(len(self.states))])

    def observed(self, function):
        return np.array([0, 0, *map(function, self.states[2:])])

    def stationary(self):
        """Of the queue without its schedule. Names may be permuted in closed classes, so the
        answer is a limit from the start."""
        generator, vector = self.generator()[self.plain][:, self.plain], self._entered()
        system = sparse.csc_array(sparse.eye_array(len(self.plain)) - 1e6 * generator.T)
        for _ in range(4):
            vector[self.plain] = spsolve(system, vector[self.plain])
        return vector / vector.sum()

    def _entered(self):
        return self.matrix("start")[[0]].toarray()[0]

    def start(self):
        if self.queue.start.steady:
            return self.stationary() @ self.matrix(int(self.queue.timetable.minimums[0]))
        return self._entered()

    def stretches(self, start, end):
        """(from, to, factor, the minimum at `to`)."""
        table = self.queue.timetable
        cycles = range(int(end // table.period) + 1) if table.period else [0]
        times = np.concatenate([table.times + cycle * (table.period or 0) for cycle in cycles])
        for first, last in pairwise([start, *times[(start < times) & (times < end)], end]):
            now, then = (times.searchsorted([first, last], "right") - 1) % len(table.times)
            yield first, last, table.factors[now], int(table.minimums[then])

    def advance(self, vector, start, end):
        for first, last, factor, minimum in self.stretches(start, end):
            vector = expm_multiply(self.generator(factor).T * (last - first), vector)
            ended = vector[:2]
            vector = vector @ self.matrix(minimum)
            vector[:2] = ended
        return vector

    def nodes(self, vector, start, end, kinks=()):
        """(time, weight, factor, vector) for Gauss's rule over a window."""
        points, weights = np.polynomial.legendre.leggauss(12)
        now = start
        for first, last, factor, _ in self.stretches(start, end):
            for low, high in pairwise(
                sorted({first, last, *(k for k in kinks if first < k < last)})
            ):
                for time, weight in zip(
                    low + (high - low) * (1 + points) / 2, weights, strict=True
                ):
                    vector, now = self.advance(vector, now, time), time
                    yield time, weight * (high - low) / 2, factor, vector

    def state_metrics(self, time):
        count, found = self.queue.servers.count, {}
        counts = {
            "customers": lambda s: s.level,
            "waiting": lambda s: s.level - len(s.named("busy")),
            "active_servers": lambda s: s.active,
        }
        for name, function in counts.items():
            found |= count_metrics(name, self.observed(function), time)
        for shown in set(SHOWN_AS.values()):
            doings = [doing for doing, name in SHOWN_AS.items() if name == shown]
            found[f"server.{shown}"] = (
                time @ self.observed(lambda s, d=doings: len(s.named(*d))) / count
            )
        return found

    def flow_metrics(self, time, exposure, filling=0.0):
        offered, served = exposure @ self.rate("offered"), time @ self.rate("served")
        return {
            "throughput": served,
            "loss_probability": exposure @ self.rate("lost") / offered,
            "abandon_probability": time @ self.rate("abandoning") / offered,
            "cold_start_probability": time @ self.rate("cold") / (served + filling),
        }

    def steady_metrics(self):
        time, level = self.stationary(), self.observed(lambda s: s.level)
        found, phase = (
            self.state_metrics(time) | self.flow_metrics(time, time),
            self.observed(lambda s: s.phase),
        )
        for epoch, label, drop in (("arrival", "batches", 0), ("departure", "served", 1)):
            weights = time * self.rate(label)
            found |= count_metrics(f"customers_at_{epoch}", np.maximum(level - drop, 0), weights)
            found |= count_metrics(f"phase_at_{epoch}", phase, weights)
        joined = time @ self.matrix("join")
        for name, last in (("wait", 0), ("sojourn", 1)):
            inside = (self.stages >= 0) & (self.stages <= last)
            ends = (self.stages > last) & (self.stages < 3)
            rows = self.generator()[inside]
            found |= duration_metrics(
                name, joined[inside], rows[:, inside], rows @ ends, joined @ ends
            )
        return found


def count_metrics(name, values, weights):
    weights = weights / weights.sum()
    return {
        f"{name}.mean": weights @ values,
        f"{name}.moment:3": weights @ values**3,
        f"{name}.pmf:1": weights @ (values == 1),
        f"{name}.tail:2": weights @ (values > 2),
        f"{name}.pgf:0.6": weights @ 0.6**values,
    }


def duration_metrics(name, start, generator, success, at_once):
    def solved(vector, s=0.0):
        matrix = sparse.csc_array(s * sparse.eye_array(len(start)) - generator)
        return spsolve(matrix, vector) if len(start) else vector

    chance = solved(success)
    total = at_once + start @ chance
    later = expm_multiply(generator.T * 0.8, start) if len(start) else start
    return {
        f"{name}.mean": start @ solved(chance) / total,
        f"{name}.moment:2": 2 * start @ solved(solved(chance)) / total,
        f"{name}.cdf:0": at_once / total,
        f"{name}.tail:0.8": later @ chance / total,
        f"{name}.lst:1.3": (at_once + start @ solved(success, 1.3)) / total,
    }
