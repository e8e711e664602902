"""How a pool follows its schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bmapq.simulation.engines.records import BUSY, CHANGE_RANK, PERIOD, START

if TYPE_CHECKING:
    from bmapq.simulation.engines.simpy.pool import Pool

LEAD_IN = -1  # the stair before time 0


class ScheduleFollower:
    """Sets the factor and the minimum of each stair of the timetable, at its instant."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.experiment = pool, pool.model.experiment
        self.factor, self.periods = 1.0, 0
        self.stair: int | None = None
        self.departed_before = pool.model.departures

    def begin(self) -> None:
        if self.stair is None:
            self._enter(LEAD_IN if self.experiment.lead_in else 0, 0.0)
        self.pool.model.factor = self.factor

    def _enter(self, stair: int, lateness: float) -> None:
        table, self.stair = self.experiment.timetable, stair
        if stair == LEAD_IN:
            minimum, length = self.pool.queue.servers.minimum, self.experiment.lead_in
        else:
            self.factor, minimum = float(table.factors[stair]), int(table.minimums[stair])
            ends = table.times[stair + 1] if stair + 1 < len(table.times) else table.period
            length = float(ends - table.times[stair]) if ends else 0.0
        self.pool.set_minimum(minimum)
        if length:
            self.timer = self.pool.timers.set(length - lateness, CHANGE_RANK, self._change, stair)

    def _change(self, stair: int) -> None:
        pool, model = self.pool, self.pool.model
        stair += 1
        if stair == 0:  # time 0: customers and departures are numbered from here
            for customer in pool.present():
                customer.number = 0
            pool.admitted, self.departed_before = 0, model.departures
            pool.log(START, BUSY, 0.0)
        elif stair == len(self.experiment.timetable.times):
            stair, self.periods = 0, self.periods + 1
            if self.experiment.periodic:
                pool.log(PERIOD, BUSY, 0.0)
        self._enter(stair, model.now - self.timer.when)
        if self.factor != model.factor:
            model.factor = self.factor
            model.redraw_arrival()
        pool.settle()
