"""The SimPy engine: it steps a `QueueModel`, and hands its records over as an event log."""

import math
import warnings
from typing import Any

import numpy as np
import simpy
from simpy.core import StopSimulation

from bmapq.model import BmapqWarning, NoAnswerError
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment, Horizon, check_level
from bmapq.simulation.engines.simpy.draws import Draws
from bmapq.simulation.engines.simpy.model import (
    DETAIL_FIELDS,
    RECORD_FIELDS,
    QueueModel,
    pack_details,
    pack_record,
)
from bmapq.simulation.engines.simpy.pool import Customer, Pool
from bmapq.simulation.engines.simpy.schedule import LEAD_IN

RECORD, DETAILS = (np.dtype(list(fields.items())) for fields in (RECORD_FIELDS, DETAIL_FIELDS))
NEW_CLOCK = -1
STEPS = 8192
LONGEST_CLOCK = 1e4  # in mean service times; a later clock would cost a wait its last digits
LONE_SERVER_RULES = ("work", "rest", "set_alarm", "enter")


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
        features = experiment.queue.pool_features
        settles_early = experiment.workload and not experiment.has_own_services
        if settles_early and model.service_time is not QueueModel.service_time:
            message = (
                "for the workload, service_time is called when a customer is admitted and not when "
                "its service starts; leave the workload out if that changes your rule"
            )
            warnings.warn(message, BmapqWarning, stacklevel=2)
        changed = [r for r in LONE_SERVER_RULES if getattr(model, r) is not getattr(QueueModel, r)]
        if features and changed:
            raise NoAnswerError(
                f"{model.__name__} changes `{changed[0]}`, which only a lone server runs, but this "
                f"queue has {features[0]}; change needs_setup, setup_time or vacation_after instead"
            )

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> "SingleServerStream":
        model = self.model(self.experiment, Draws(self.experiment.queue, seed))
        kind = PoolStream if self.experiment.queue.pool_features else SingleServerStream
        return kind(self.experiment, model, start_level)


class SingleServerStream:
    """A model and its clock.

    A SimPy process cannot be pickled. But at a departure the line and the phase are the whole
    state, so a stream is parked there, and carries on in a new environment.
    """

    def __init__(self, experiment: Experiment, model: QueueModel, start_level: int) -> None:
        self.experiment, self.model, self.start_level = experiment, model, start_level
        check_level(start_level)
        self.done = self.laps = self.steps = 0  # `laps` runs ahead of `done` until handed over
        self.running = False
        self.parked: tuple[list[Any], int] | None = None
        self.clock = 0.0

    @property
    def departures(self) -> int:
        return self.model.departures

    def advance(self, goal: int) -> np.record:
        horizon, limit = self.experiment.horizon, self.steps + STEPS
        while self.laps < goal and self.steps < limit and not self._is_log_full():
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
            model.env = None  # type: ignore[assignment]
            model.level, settled = self.start_level, self.experiment.workload
            line = [(0.0, model.service_time() if settled else None) for _ in range(model.level)]
        self.running, self.departed_before = True, model.departures
        model.begin(line, phase)
        if not model.pool:
            model.server.callbacks.append(_stop_at_departure)

    def _serve(self, goal: int, limit: int) -> None:
        """Step on towards departure `goal`, or towards the next one if the clock has run long."""
        model = self.model
        overdue = model.logged > LONGEST_CLOCK * model.queue.service.mean
        model.last_departure = model.departures + 1 if overdue else goal
        step, steps = model.env.step, 0
        try:
            for steps in range(1, limit - self.steps + 1):  # noqa: B007
                step()
        except StopSimulation:
            line = [(arrived - model.now, service) for arrived, service in model.line]
            self.parked = line, model.phase
            self._stop()
        self.laps, self.steps = model.departures, self.steps + steps

    def _replicate(self, horizon: Horizon, limit: int) -> None:
        model, env, until = self.model, self.model.env, horizon.until + self.experiment.lead_in
        earliest = -math.inf if self.experiment.recording or until == math.inf else until
        while self.steps < limit:
            following = env.peek()
            reached = not horizon.low < model.level < horizon.high and self._has_started()
            may_end = following > earliest and following > env.now
            if reached or (may_end and self._is_over(horizon, until, following)):
                self._end(horizon, until, reached)
                return
            env.step()
            self.steps += 1

    def _end(self, horizon: Horizon, until: float, reached: bool) -> None:
        stays = reached or self.experiment.recording
        stranded = horizon.follow and self._is_someone_followed(until)
        value = records.REACHED if reached else records.STRANDED if stranded else 0.0
        self._mark(records.END, max(self.model.logged, 0 if stays else until), value)
        self.laps += 1
        self._stop()

    def _has_started(self) -> bool:
        return True

    def _is_over(self, horizon: Horizon, until: float, following: float) -> bool:
        if following == math.inf:
            return True
        if self.experiment.recording:
            return not self.model.source.is_alive and self._is_at_rest()
        return (
            following > until
            and self._departures_since_start() >= horizon.departures
            and (not horizon.arrivals or self._have_waited(horizon.arrivals))
            and not (horizon.follow and self._is_someone_followed(until))
        )

    def _is_at_rest(self) -> bool:
        model = self.model
        return model.state >= records.WARM and model.level < model.queue.idle.threshold

    def _departures_since_start(self) -> int:
        return self.model.departures - self.departed_before

    def _have_waited(self, arrivals: int) -> bool:
        services = self._departures_since_start() + (self.model.state == records.BUSY)
        return services >= self.start_level + arrivals

    def _is_someone_followed(self, until: float) -> bool:
        model = self.model
        if model.state == records.BUSY and model.served_arrived <= until:
            return True
        return any(customer[0] <= until for customer in model.line)

    def _is_log_full(self) -> bool:
        """One step of a large pool can make many records."""
        return len(self.model.records) > records.LOG_LENGTH // 2 * RECORD.itemsize

    def _mark(self, kind: int, time: float, value: float) -> None:
        model = self.model
        model.records += pack_record(time, value, model.level, model.state, kind)
        if model.follows_details:
            model.details += pack_details(model.workload(time), 0, 0)

    def _stop(self) -> None:
        """Mark the end of a clock, by a record that `_hand_over` removes."""
        self._mark(NEW_CLOCK, 0.0, 0.0)
        self.running = False

    def _hand_over(self) -> np.record:
        """The records as a log. Those that do not fit wait for the next call."""
        model, log = self.model, records.shared_log()
        count = min(len(model.records) // RECORD.itemsize, records.LOG_LENGTH)
        table, details = _cut(model.records, RECORD, count), _cut(model.details, DETAILS, count)
        times, kinds = np.r_[self.clock, table["time"]], table["kind"]
        self.clock = times[-1]
        columns = {name: table[name] for name in ("level", "server", "kind")}
        columns |= {name: details[name] for name in DETAIL_FIELDS if model.follows_details}
        columns["gap"] = np.diff(times)
        timed = (kinds == records.BUSY) | (kinds == records.DEPARTURE) | (kinds == records.ABANDON)
        columns["value"] = np.where(timed, times[1:] - table["value"], table["value"])
        events = np.flatnonzero(kinds != NEW_CLOCK)
        log["count"] = len(events)
        for name, values in columns.items():
            records.column(log, name)[:] = values[events]
        counted = np.isin(kinds, self._counted_kinds()).sum() if model.records else None
        self.done = self.laps if counted is None else self.done + int(counted)
        return log

    def _counted_kinds(self) -> tuple[int, ...]:
        if self.experiment.horizon or self.experiment.periodic:
            return records.END, records.PERIOD
        return records.DEPARTURE, records.ABANDON


def _cut(packed: bytearray, kind: np.dtype, count: int) -> np.ndarray:
    """Take the first records off the packed ones."""
    first = np.frombuffer(packed[: count * kind.itemsize], kind)
    del packed[: count * kind.itemsize]
    return first


class PoolStream(SingleServerStream):
    """The same for a pool, which keeps its state in attributes and can stop after any event."""

    abandoned_before = 0

    @property
    def pool(self) -> Pool:
        assert self.model.pool
        return self.model.pool

    @property
    def departures(self) -> int:
        abandoned = self.model.pool.abandoned if self.model.pool else 0
        return self.model.departures + self.abandoned_before + abandoned

    def _serve(self, goal: int, limit: int) -> None:
        model, env, pool, periodic = self.model, self.model.env, self.pool, self.experiment.periodic
        longest = LONGEST_CLOCK * model.queue.service.mean
        while self.steps < limit:
            self.steps += 1
            if env.peek() == math.inf:
                continue
            env.step()
            self.laps = pool.schedule.periods if periodic else model.departures + pool.abandoned
            if self.laps >= goal or model.logged > longest:
                self._set_aside()
                return

    def _set_aside(self) -> None:
        model = self.model
        line = [each if isinstance(each, Customer) else Customer(*each) for each in model.line]
        for customer in line:
            customer.arrived -= model.now
        self.parked = line, model.phase
        self.pool.detach()
        self._stop()

    def _stop(self) -> None:
        super()._stop()
        if self.experiment.horizon:
            self.abandoned_before += self.pool.abandoned
            self.pool.detach()
            self.model.pool = None

    def _has_started(self) -> bool:
        return self.pool.schedule.stair != LEAD_IN

    def _is_at_rest(self) -> bool:
        pool, table = self.pool, self.experiment.timetable
        last_stair = not table.period and pool.schedule.stair == len(table.times) - 1
        stuck = not (pool.active or pool.is_needed() or pool.queue.patience) and last_stair
        return stuck or not self.model.level

    def _departures_since_start(self) -> int:
        return self.model.departures - self.pool.schedule.departed_before

    def _have_waited(self, arrivals: int) -> bool:
        numbers = (getattr(customer, "number", 0) for customer in self.pool.present())
        return self.pool.admitted >= arrivals and not any(0 < n <= arrivals for n in numbers)

    def _is_someone_followed(self, until: float) -> bool:
        return any(customer[0] <= until for customer in self.pool.present())
