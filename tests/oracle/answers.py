"""Every metric, read off the chain."""

from functools import cache, cached_property

import numpy as np
from scipy import sparse

from bmapq.model import Metric
from bmapq.model.metrics import SERVER_FRACTIONS
from tests.oracle.chain import Chain
from tests.oracle.markov import Absorption, Count, Uniformized, countdown, time_spent
from tests.oracle.phase_type import representation

MODES = {"server.vacation": ["vacation", "rest"]}
SHARES_AND_RATES = ("throughput", "loss_probability", "cold_start_probability", *SERVER_FRACTIONS)


class CutTooLow(ValueError):
    """The level at which the chain is cut has too much probability."""


class Oracle:
    """`oracle[name]` for any metric name, with the levels cut at `cut`.

    It raises CutTooLow rather than answer when the cut level holds more than `spill`.
    """

    def __init__(self, queue, cut=120, *, spill=1e-13):
        if cut <= queue.start.customers and (queue.buffer is None or cut < queue.buffer.capacity):
            raise CutTooLow(f"the queue starts at or above the cut, {cut}")
        self.queue, self.spill = queue, spill
        self.chain = Chain(queue, cut)
        self.distribution = cache(self._distribution)

    def __getitem__(self, name):
        metric = Metric.parse(str(name))
        quantity, clock, when = metric.quantity, metric.clock, metric.when
        if quantity.startswith("server."):
            modes = MODES.get(quantity, [quantity.removeprefix("server.")])
            return float(self.state(clock, when)[np.isin(self.chain.mode, modes)].sum())
        if quantity == "throughput":
            return float(self._flow @ self.chain.departed)
        if quantity == "cold_start_probability":
            before, after = self.chain.mode[self.chain.source], self.chain.mode[self.chain.target]
            return (
                float(self._flow @ ((before == "setup") & (after == "busy"))) / self["throughput"]
            )
        if quantity == "abandon_probability":
            return 0.0
        if quantity == "loss_probability":
            return float((self._flow @ self.chain.lost) / (self._flow @ self.chain.offered))
        law = self.distribution(quantity, clock, when)
        return float(law.statistic(metric.statistic, metric.argument))

    def state(self, clock=None, when=None):
        """The law of the chain's state: stationary, at a time, or just after a departure."""
        if clock is None:
            return self._checked(self.chain.stationary)
        if clock == "t":
            for earlier in (when / 4, when / 2):
                self._checked(self._in_time.at(earlier))
            return self._checked(self._in_time.at(when))
        vector = self.chain.start
        for _ in range(int(when)):
            vector = self._to_departure(vector)
            self._checked(vector / vector.sum())
            vector = vector @ self._departure_rates
        return vector

    def joint(self, quantity="customers", clock=None, when=None):
        """P(level, phase), levels by rows. At an arrival the phase is the one before it."""
        chain = self.chain
        if quantity == "customers":
            vector = self.state(clock, when)
        elif quantity == "customers_at_arrival":
            vector = np.bincount(chain.source, self._flow * (chain.offered > 0), chain.size)
        else:
            vector = np.bincount(chain.target, self._flow * chain.departed, chain.size)
        table = np.zeros((chain.level.max() + 1, chain.phases))
        np.add.at(table, (chain.level, chain.phase), vector / vector.sum())
        return table

    def _distribution(self, quantity, clock=None, when=None):
        match quantity:
            case "customers" | "customers_at_arrival" | "customers_at_departure":
                return Count(self.joint(quantity, clock, when).sum(axis=1))
            case "phase_at_arrival" | "phase_at_departure":
                return Count(self.joint(quantity.replace("phase", "customers")).sum(axis=0))
            case "waiting":
                waiting = self.chain.level - (self.chain.mode == "busy")
                return Count(np.bincount(waiting, self.state(clock, when)))
            case "active_servers":
                active = ~np.isin(self.chain.mode, ["idle", "rest"])
                return Count(np.bincount(active, self.state(clock, when)))
            case "wait" | "sojourn":
                entry = self._nth_admission(int(when)) if clock else self._any_admission()
                return self._tagged(entry, to_the_end=quantity == "sojourn")
            case "workload":
                return self._workload(self.state(clock, when))
            case "busy_period":
                chain = self.chain
                return Absorption.within(chain.level > 0, self._opening, chain.generator)
            case "busy_period_customers":
                return self._served_in_busy_period()
            case "departures":
                return self._departures_by(when)
            case "time":
                return self._time_of_departure(int(when))
        raise KeyError(quantity)

    def _checked(self, vector):
        mass = vector[self.chain.level == self.chain.top].sum()
        if self.chain.is_cut and mass > self.spill:
            raise CutTooLow(f"level {self.chain.top} has probability {mass:.1e}: raise the cut")
        return vector

    @cached_property
    def _flow(self):
        """How often each transition happens, in steady state."""
        return self.state()[self.chain.source] * self.chain.rate

    @cached_property
    def _in_time(self):
        return Uniformized.of(self.chain.generator, self.chain.start)

    @cached_property
    def _between_departures(self):
        return self.chain.until(self.chain.departed)

    @cached_property
    def _departure_rates(self):
        return self.chain.rates(self.chain.departed)

    @cached_property
    def _to_departure(self):
        return time_spent(self._between_departures)

    def _any_admission(self):
        """Weights of (customers ahead, state) for an admitted customer, as it enters."""
        chain = self.chain
        entry = np.zeros((chain.top, chain.size))
        for place in range(chain.admitted.max()):
            moves = chain.admitted > place
            ahead = chain.level[chain.source[moves]] + place
            np.add.at(entry, (ahead, chain.target[moves]), self._flow[moves])
        return entry / entry.sum()

    def _nth_admission(self, n):
        chain = self.chain
        to_admission = time_spent(chain.until(chain.admitted > 0))
        after = np.zeros((n, chain.size))
        after[0] = chain.start
        entry = np.zeros((chain.top, chain.size))
        for count in range(n):
            flow = to_admission(self._checked(after[count]))[chain.source] * chain.rate
            early = (chain.admitted > 0) & (count + chain.admitted < n)
            np.add.at(after, (count + chain.admitted[early], chain.target[early]), flow[early])
            last = count + chain.admitted >= n
            ahead = chain.level[chain.source[last]] + n - count - 1
            np.add.at(entry, (ahead, chain.target[last]), flow[last])
        self._checked(entry.sum(axis=0))
        return entry

    def _tagged(self, entry, *, to_the_end):
        """Follow one customer through the whole chain, counting down those ahead of it."""
        chain = self.chain
        places = np.flatnonzero(entry.any(axis=1)).max() + 1
        ahead = np.arange(places)[::-1, None]
        alive = chain.level > ahead
        if not to_the_end:
            alive &= (ahead > 0) | (chain.mode != "busy")
        generator = countdown(self._between_departures, self._departure_rates, places)
        return Absorption.within(alive.ravel(), entry[:places][::-1].ravel(), generator)

    def _workload(self, vector):
        if any(law != self.queue.service for _, law in self.queue.service_levels):
            raise ValueError("the workload needs one service law")
        chain, (alpha, T) = self.chain, representation(self.queue.service)
        stage = np.tile(alpha, (chain.size, 1))
        busy = chain.mode == "busy"
        stage[busy] = np.eye(len(alpha))[chain.stage[busy]]
        entry = np.zeros((chain.level.max() + 1, len(alpha)))
        np.add.at(entry, chain.level, vector[:, None] * stage)
        generator = countdown(T, np.outer(-T.sum(axis=1), alpha), len(entry) - 1)
        return Absorption(entry[:0:-1].ravel(), generator)

    @cached_property
    def _opening(self):
        """The law of the state just after an admission into an empty system."""
        chain = self.chain
        opens = (chain.level[chain.source] == 0) & (chain.admitted > 0)
        vector = np.bincount(chain.target, self._flow * opens, chain.size)
        return vector / vector.sum()

    def _served_in_busy_period(self):
        vector, empty, masses = self._opening, self.chain.level == 0, [0.0]
        departure = self._departure_rates.T.tocsr()
        while vector.sum() > 1e-18:
            if len(masses) > 200_000:
                raise ValueError("the busy period is too long to step through")
            vector = departure @ self._to_departure(vector)
            masses.append(vector[empty].sum())
            vector[empty] = 0
        return Count(masses)

    @cached_property
    def _counting(self):
        """The chain together with the number of departures so far, which indexes the columns."""
        rate = -self._between_departures.diagonal().min()
        stay = (sparse.eye_array(self.chain.size) + self._between_departures / rate).T.tocsr()
        depart = (self._departure_rates / rate).T.tocsr()

        def jump(table):
            if table[:, -1].sum() > 1e-20:
                table = np.pad(table, ((0, 0), (0, 1)))
            moved = stay @ table
            moved[:, 1:] += depart @ table[:, :-1]
            return moved

        return Uniformized(rate, self.chain.start[:, None], jump, lambda table: table.sum(axis=0))

    def _departures_by(self, t):
        self.state("t", t)
        weights, seen = self._counting.terms(t)
        masses = np.zeros(len(seen[-1]))
        for weight, counts in zip(weights, seen, strict=True):
            masses[: len(counts)] += weight * counts
        return Count(masses)

    def _time_of_departure(self, n):
        self.state("departure", n)
        generator = countdown(self._between_departures, self._departure_rates, n)
        return Absorption(np.pad(self.chain.start, (0, (n - 1) * self.chain.size)), generator)


def brute_force(queue, names, *, cut=40, spill=1e-13):
    """The metrics by name, raising the cut by half until it is high enough."""
    while True:
        try:
            oracle = Oracle(queue, cut, spill=spill)
            return {name: oracle[name] for name in names}
        except CutTooLow:
            if cut > 2000:
                raise
            cut += cut // 2
