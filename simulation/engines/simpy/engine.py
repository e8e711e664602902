"""The SimPy engine: it steps a `QueueModel`, and hands its records over as an event log."""

import math

import numpy as np
import simpy
from simpy.core import StopSimulation

from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment, Horizon, check_level
from bmapq.simulation.engines.simpy.draws import Draws
from bmapq.simulation.engines.simpy.model import RECORD_FIELDS, Customer, QueueModel, pack_record

RECORD = np.dtype(list(RECORD_FIELDS.items()))
NEW_CLOCK = -1
STEPS = 8192
LONGEST_CLOCK = 1e4  # in mean service times; a later clock would cost a wait its last digits


def _stop_at_departure(server: simpy.Event) -> None:
    """The server's process has ended, at its last departure or by an error in a subclass."""
    if server.ok:
        raise StopSimulation


class SimpyEngine:
    """An experiment, and the class that models it."""

    name = "simpy"
    speed = 2e5

    def __init__(self, experiment: Experiment, model: type[QueueModel]) -> None:
        self.experiment, self.model = experiment, model

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> "SimpyStream":
        model = self.model(self.experiment, Draws(self.experiment.queue, seed))
        return SimpyStream(self.experiment, model, start_level)


class SimpyStream:
    """A model and its clock.

    A SimPy process cannot be pickled. But at a departure the line and the phase are the whole
    state, so a stream is parked there, and carries on in a new environment.
    """

    def __init__(self, experiment: Experiment, model: QueueModel, start_level: int) -> None:
        self.experiment, self.model, self.start_level = experiment, model, start_level
        check_level(start_level)
        self.done = self.steps = 0
        self.running = False
        self.parked: tuple[list[Customer], int] | None = None
        self.clock = 0.0

    @property
    def departures(self) -> int:
        return self.model.departures

    def advance(self, goal: int) -> np.ndarray:
        horizon, limit = self.experiment.horizon, self.steps + STEPS
        while self.done < goal and self.steps < limit:
            if not self.running:
                self._begin()
            if horizon:
                self._replicate(horizon, limit)
            else:
                self._serve(goal, limit)
        check_level(self.model.level)
        return self._hand_over()

    def park(self) -> None:
        self.model.draw.close()
        for name in ("env", "server", "source", "alarm", "moves"):
            setattr(self.model, name, None)

    def _begin(self) -> None:
        model = self.model
        if not model.draw.is_open:
            model.draw.open()
        if self.parked:
            line, phase = self.parked
        else:
            phase = model.draw.phase(self.experiment.start_phase)
            model.level, settled = self.start_level, self.experiment.workload
            line = [(0.0, model.service_time() if settled else None) for _ in range(model.level)]
        model.begin(line, phase)
        model.server.callbacks.append(_stop_at_departure)
        self.running, self.departed_before = True, model.departures

    def _serve(self, goal: int, limit: int) -> None:
        """Step on towards departure `goal`, or towards the next one if the clock has run long."""
        model = self.model
        overdue = model.now > LONGEST_CLOCK * model.queue.service.mean
        model.last_departure = model.departures + 1 if overdue else goal
        step, steps = model.env.step, 0
        try:
            for steps in range(1, limit - self.steps + 1):  # noqa: B007
                step()
        except StopSimulation:
            line = [(arrived - model.now, service) for arrived, service in model.line]
            self.parked = line, model.phase
            self._stop()
        self.done, self.steps = model.departures, self.steps + steps

    def _replicate(self, horizon: Horizon, limit: int) -> None:
        model, env = self.model, self.model.env
        while self.steps < limit:
            following = env.peek()
            reached = not horizon.low < model.level < horizon.high
            if (reached or following > env.now) and self._is_over(horizon, following, reached):
                stays = reached or self.experiment.recording
                end = model.now if stays else max(model.now, horizon.until)
                work = model.workload(end)
                model.records += pack_record(
                    end, reached, work, model.level, model.state, records.END
                )
                self.done += 1
                self._stop()
                return
            env.step()
            self.steps += 1

    def _is_over(self, horizon: Horizon, following: float, reached: bool) -> bool:
        model = self.model
        if reached or following == math.inf:
            return True
        if self.experiment.recording:
            resting = model.state >= records.WARM and model.level < model.queue.idle.threshold
            return resting and not model.source.is_alive
        departures = model.departures - self.departed_before
        return (
            following > horizon.until
            and departures >= horizon.departures
            and departures + (model.state == records.BUSY) >= horizon.services
        )

    def _stop(self) -> None:
        """Mark the end of a clock, by a record that `_hand_over` removes."""
        self.model.records += pack_record(0.0, 0.0, 0.0, 0, 0, NEW_CLOCK)
        self.running = False

    def _hand_over(self) -> np.ndarray:
        table = np.frombuffer(self.model.records, RECORD)
        self.model.records = bytearray()
        times, kinds = np.r_[self.clock, table["time"]], table["kind"]
        self.clock = times[-1]
        columns = {name: table[name] for name in ("work", "level", "server", "kind")}
        columns["gap"] = np.diff(times)
        timed = (kinds == records.BUSY) | (kinds == records.DEPARTURE)
        columns["value"] = np.where(timed, times[1:] - table["value"], table["value"])
        events, log = np.flatnonzero(kinds != NEW_CLOCK), records.shared_log()
        log["count"] = len(events)
        for name, values in columns.items():
            records.column(log, name)[:] = values[events]
        return log
