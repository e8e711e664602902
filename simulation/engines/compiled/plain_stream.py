"""A stream of a plain M/G/c queue, by the recursion."""

import math

import numpy as np

from bmapq.simulation.engines import records
from bmapq.simulation.engines.compiled import recursion, tables
from bmapq.simulation.engines.compiled.buffers import LARGEST_BLOCK
from bmapq.simulation.engines.compiled.calendar import new_calendar
from bmapq.simulation.engines.experiment import Experiment, check_level
from bmapq.simulation.engines.sampling import UNIT_EXPONENTIAL, generator_states, sampler

LIGHTEST_LOAD = 0.05  # below it a block spans so long that a wait would lose digits


def is_plain(experiment: Experiment) -> bool:
    """Whether the recursion gives what an event loop would."""
    queue, table = experiment.queue, experiment.timetable
    idle, count = queue.idle, queue.servers.count
    features = (
        *(queue.arrival_levels, queue.service_levels, queue.vacations, queue.buffer),
        *(queue.setup, queue.patience, idle.keep_alive, idle.vacation, idle.threshold > 1),
        *(table.minimums.any(), experiment.horizon, experiment.phases),
        experiment.workload and count > 1,
    )
    return (
        not any(features)
        and queue.arrivals.matrices.shape == (2, 1, 1)
        and queue.load >= LIGHTEST_LOAD
        and len(table.times) <= 100 * experiment.customer_rate * (table.period or math.inf)
        and (experiment.pooled or sampler(queue.service).is_sequential)
    )


class PlainStream:
    """Customers are computed a block ahead of the log, in `times`."""

    def __init__(
        self, experiment: Experiment, timetable: np.ndarray, seed: np.random.SeedSequence
    ) -> None:
        queue, count = experiment.queue, experiment.queue.servers.count
        self.timetable, self.workload, self.pooled = (
            timetable,
            experiment.workload,
            experiment.pooled,
        )
        self.mean_gap, self.service = 1 / queue.arrivals.mean_rate, sampler(queue.service)
        self.period = experiment.timetable.period or math.inf
        self.states = generator_states(seed, tables.SERVICES + 1)
        self.progress = np.zeros(1, recursion.PROGRESS)
        self.progress[["arrivals", "departures", "arrived", "departed"]] = 1
        self.progress["period_ends"] = self.period
        self.servers = np.tile([0.0, records.NO_WAIT, 0.0], (count, 1))
        self.tree, self.times = new_calendar(count), np.zeros((5, 1))
        self.block = 64
        self.done = self.departures = self.steps = 0

    def advance(self, goal: int) -> np.record:
        log, at, left = records.shared_log(brief=True), self.progress[0], goal - self.done
        arrivals, departures, arrived, departed = at.item()[:4]
        if arrived == arrivals or departed == departures:
            self._add_block(at, left + len(self.servers) if self.period == math.inf else math.inf)
            departed = 1
        self.done += recursion.merge(at, self.times, left, self.period, self.workload, log)
        served = int(at["departed"]) - departed
        self.departures, self.steps = self.departures + served, self.steps + 3 * served
        if self.done == goal and not self.pooled and at["arrived"] > at["departed"]:
            self._log_next_service(log, at, served)
        return log

    def park(self) -> None:
        """Give up the room for a block, so that the next stream can have it."""
        at = self.progress[0]
        recursion.drop_departed(at, self.times, self.tree, self.servers)
        self.times = self.times[:, : at["arrivals"]].copy()

    def _add_block(self, at: np.record, wanted: float) -> None:
        """The blocks of a law that depends on them are those of `CommonBuffers`."""
        count = self.block = min(8 * self.block, LARGEST_BLOCK, self.service.largest_block)
        if self.service.is_sequential:
            count = int(min(LARGEST_BLOCK, self.service.largest_block, wanted + 64))
        recursion.drop_departed(at, self.times, self.tree, self.servers)
        first = int(at["arrivals"])
        if first + count >= self.times.shape[1]:
            check_level(first)
            present, self.times = self.times[:, :first], np.empty((5, 2 * first + count + 1024))
            self.times[:, :first] = present
        gaps, services = self.times[recursion.ARRIVALS :, first : first + count]
        UNIT_EXPONENTIAL.fill(self.states[tables.GAPS], gaps)
        recursion.add_arrivals(at, gaps, self.mean_gap, self.timetable)
        self.service.fill(self.states[tables.SERVICES], services)
        recursion.serve(at, count, self.times, self.tree, self.servers)

    def _log_next_service(self, log: np.record, at: np.record, served: int) -> None:
        """A service that starts as the goal is reached counts now, as in the event loop."""
        waits, level = self.times[recursion.WAITS], at["arrived"] - at["departed"]
        entry = {"kind": records.BUSY, "server": records.BUSY, "level": level, "gap": 0, "work": 0}
        for name, value in (entry | {"value": 0}).items():
            log[name][log["count"]] = value
        log["count"] += 1
        log["waits"][served], waits[at["departed"]] = waits[at["departed"]], records.NO_WAIT
