"""The compiled engine: it lays the queue out in arrays, and feeds an event loop."""

import numpy as np

from bmapq.model import Arrivals, Law, Queue
from bmapq.simulation.engines import records
from bmapq.simulation.engines.compiled import tables
from bmapq.simulation.engines.compiled.buffers import LARGEST_BLOCK, Buffers, CommonBuffers
from bmapq.simulation.engines.compiled.calendar import calendar_of, new_calendar
from bmapq.simulation.engines.compiled.plain_stream import PlainStream, is_plain
from bmapq.simulation.engines.compiled.pool import run_pool
from bmapq.simulation.engines.compiled.single_server import run_single_server
from bmapq.simulation.engines.experiment import Experiment, Horizon, Recording, Stream, check_level
from bmapq.simulation.engines.sampling import (
    UNIT_EXPONENTIAL,
    UNIT_UNIFORM,
    Sampler,
    generator_states,
    jump_tables,
    sampler,
)

LONGEST_CLOCK = 2**13  # in mean service times; a later clock would cost a wait its last digits


class CompiledEngine:
    """The tables that all streams of an experiment share."""

    name = "compiled"
    speed = 2e7

    def __init__(self, experiment: Experiment) -> None:
        queue, recording = experiment.queue, experiment.recording
        self.experiment, self.queue, self.is_plain = experiment, queue, is_plain(experiment)
        self.arrival_levels = () if recording else queue.arrival_levels
        processes = [queue.arrivals, *(process for _, process in self.arrival_levels)]
        rows = [row for process in processes for row in _moves(process)]
        rows.append((experiment.start_phase, np.arange(queue.phases)))
        self.holds, self.moves = jump_tables(rows)
        self.samplers: list[Sampler | None] = [UNIT_EXPONENTIAL, UNIT_UNIFORM, UNIT_UNIFORM]
        self.samplers += [sampler(law) if law else None for law in _buffered_laws(queue)]
        self.trace, self.trace_services = _batches(recording)
        self.timetable = _stairs(experiment)
        self.settings = _settings(experiment)
        largest_batch = max(len(process.matrices) - 1 for process in processes)
        self.settings["largest_batch"] = self.trace["customers"].max() or largest_batch
        self.settings["branches"] = self.holds["count"][:-1].max() > 1
        self.settings["patiences"] = len(self.samplers)

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> Stream:
        if self.is_plain:
            return PlainStream(self.experiment, self.timetable, seed)
        return (PoolStream if self.experiment.pooled else SingleServerStream)(
            self, seed, start_level
        )

    def rules(self, highest_level: int) -> np.ndarray:
        """A row for each level up to `highest_level`, or to the last at which a rule changes."""
        queue = self.queue
        lists = (self.arrival_levels, queue.service_levels, queue.vacations)
        top = min(highest_level, max((rows[-1][0] for rows in lists if rows), default=0))
        arrival_row, service_row, vacation_row = (
            np.searchsorted([level for level, _ in rows], np.arange(top + 1), side="right")
            for rows in lists
        )
        rules = np.zeros(top + 1, tables.RULE)
        rules["regime"] = arrival_row * queue.phases
        rules["service"] = tables.SERVICES + service_row
        rules["vacation"] = tables.SERVICES + len(queue.service_levels) + vacation_row
        chances = [0.0, *(vacation.probability for _, vacation in queue.vacations)]
        rules["chance"] = np.take(chances, vacation_row)
        return rules


class SingleServerStream:
    """The state of one run of an event loop. It is all in arrays, so it is always parked."""

    shortest_line = 1024

    def __init__(self, engine: CompiledEngine, seed: np.random.SeedSequence, level: int) -> None:
        self.engine = engine
        self.settings, self.state = engine.settings.copy(), np.zeros(1, tables.STATE)
        self.settings["start_level"] = level
        given = self.settings[0]
        self.counts_laps = bool(given["ends"] or given["periodic"])
        self.extras = True if given["ends"] or given["details"] else None
        self.margin = int(given["largest_batch"])
        self.servers = np.zeros(given["servers"] + 3, tables.SERVER)
        self.calendar, self.deadlines = new_calendar(int(given["servers"])), new_calendar(1)
        self.line = np.zeros(0, tables.CUSTOMER)
        self._make_room(0, level)
        self.buffers = self._buffers(seed, max(self.margin, level))
        self.done = self.departures = self.steps = 0

    def advance(self, goal: int) -> np.record:
        engine, buffers, log, state = self.engine, self.buffers, records.shared_log(), self.state[0]
        buffers.refill(self._steps_to(goal))
        state["goal"], state["entries"] = goal, 0
        arrays = (self.rules, engine.holds, engine.moves, buffers.cursors, buffers.variates)
        arrivals = (self.line, engine.trace, engine.trace_services)
        pool = (self.servers, self.calendar, self.deadlines, engine.timetable)
        self._run(tables.Loop(state, self.settings[0], log, *arrays, *arrivals, *pool))
        log["count"] = state["entries"]
        self.departures = int(state["departed"] + state["abandoned"])
        self.steps += int(state["step"])
        self.done = int(state["laps"]) if self.counts_laps else self.departures
        self._make_room(*self._numbers_in_line(state))
        return log

    def park(self) -> None:
        """Nothing needs to be done."""

    def _run(self, loop: tables.Loop) -> None:
        run_single_server(loop, self.extras)

    def _numbers_in_line(self, state: np.record) -> tuple[int, int]:
        return self.departures, self.departures + int(state["level"])

    def _buffers(self, seed: np.random.SeedSequence, at_once: int) -> Buffers:
        samplers = self.engine.samplers
        reserves = [1] * len(samplers)
        reserves[tables.SERVICES] = at_once if self.settings["workload"][0] else 1
        return Buffers(samplers, generator_states(seed, len(samplers)), reserves)

    def _steps_to(self, goal: int) -> int:
        """A guess at the steps left, so that a short run draws few variates in vain."""
        return (goal - self.done) * self.steps // self.done if self.done else LARGEST_BLOCK

    def _make_room(self, first: int, end: int) -> None:
        """Lengthen the line, if a batch might not fit behind the numbers from `first` to `end`."""
        needed = end - first + self.margin + tables.SMALL_BATCH
        if needed <= len(self.line):
            return
        check_level(end - first)
        line = np.zeros(max(self.shortest_line, 1 << needed.bit_length()), tables.CUSTOMER)
        line["deadline"] = np.inf
        if len(self.line):
            present = np.arange(first, end)
            line[present % len(line)] = self.line[present % len(self.line)]
        self.line, self.rules = line, self.engine.rules(len(line) + len(self.servers) - 4)
        if self.settings["impatient"][0]:
            deadlines = line["deadline"] + records.PATIENCE_RANK * self.settings["slack"]
            self.deadlines = calendar_of(np.where(deadlines == tables.GONE, np.inf, deadlines))


class PoolStream(SingleServerStream):
    """The same for a pool, whose line holds only those who wait."""

    shortest_line = 64

    def _run(self, loop: tables.Loop) -> None:
        run_pool(loop)

    def _numbers_in_line(self, state: np.record) -> tuple[int, int]:
        return int(state["head"]), int(state["admitted"])

    def _buffers(self, seed: np.random.SeedSequence, at_once: int) -> Buffers:
        """The buffers of a lone server, that of patience, and four spare ones."""
        shared, patience = self.engine.samplers, self.engine.queue.patience
        added = [sampler(patience) if patience else None]
        spare = [shared[tables.GAPS], shared[tables.MOVES], shared[tables.SERVICES], *added]
        added += spare if self.settings["ends"][0] else [None] * len(spare)
        reserves = [2] * len(shared) + [at_once, 2, 2, self.margin, self.margin]
        reserves[tables.SERVICES] = at_once
        if len(self.engine.timetable) > 1 or self.settings["lead_in"][0]:
            reserves[tables.KEEP_ALIVES] = len(self.servers)
        own_states = generator_states(seed.spawn(1)[0], len(added))
        states = np.vstack([generator_states(seed, len(shared)), own_states])
        return CommonBuffers(shared + added, states, reserves)


def _moves(process: Arrivals) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each phase, the rates of its moves and their codes."""
    sizes, targets = np.indices((len(process.matrices), process.phases))
    codes = (sizes << tables.PHASE_BITS | targets).ravel()
    return [(process.matrices[:, phase].ravel(), codes) for phase in range(process.phases)]


def _buffered_laws(queue: Queue) -> list[Law | None]:
    """The laws in the order of their buffers, after the gaps, moves and coins."""
    return [
        queue.setup.length if queue.setup else None,
        queue.idle.vacation,
        queue.idle.keep_alive,
        queue.service_at(1),
        *(law for _, law in queue.service_levels),
        *(vacation.length for _, vacation in queue.vacations),
    ]


def _batches(recording: Recording | None) -> tuple[np.ndarray, np.ndarray]:
    """The trace, closed by a batch that never comes, and its service times."""
    trace = np.zeros(len(recording.times) + 1 if recording else 1, tables.BATCH)
    trace["gap"][-1] = np.inf
    if recording:
        trace["gap"][:-1] = np.diff(recording.times, prepend=0.0)
        trace["customers"][:-1] = recording.sizes
        trace["first"][1:] = np.cumsum(recording.sizes)
        if recording.services is not None:
            return trace, recording.services
    return trace, np.empty(0)


def _stairs(experiment: Experiment) -> np.ndarray:
    table = experiment.timetable
    stairs = np.empty(len(table.times), tables.STAIR)
    stairs["ends"] = np.append(table.times[1:], table.period or np.inf)
    stairs["factor"], stairs["minimum"] = table.factors, table.minimums
    return stairs


def _settings(experiment: Experiment) -> np.ndarray:
    queue, horizon, policy = experiment.queue, experiment.horizon, experiment.queue.idle.policy
    values = {
        **vars(horizon or Horizon()),
        "ends": horizon is not None,
        "capacity": queue.capacity or records.NEVER,
        "partial": queue.buffer is None or queue.buffer.rejection == "partial",
        "threshold": queue.idle.threshold,
        "setup_chance": queue.setup.probability if queue.setup else 0.0,
        "keep_alive": queue.idle.keep_alive is not None,
        "first_rest": records.IDLE if policy == "wait" else records.AWAY,
        "next_rest": records.AWAY if policy == "multiple-vacations" else records.IDLE,
        "slack": experiment.slack,
        "replays": experiment.recording is not None,
        "prescribed": experiment.has_own_services,
        "workload": experiment.workload,
        "settled": experiment.workload or experiment.has_own_services,
        "details": experiment.details,
        "servers": queue.servers.count,
        "minimum": queue.servers.minimum,
        "start_servers": experiment.start_servers,
        "cancels": queue.servers.setups == "cancel",
        "binds": queue.servers.setups == "bound",
        "impatient": queue.patience is not None,
        "periodic": experiment.periodic,
        "lead_in": experiment.lead_in,
        "longest_clock": LONGEST_CLOCK * experiment.service_scale,
    }
    settings = np.zeros(1, tables.SETTINGS)
    for key, value in values.items():
        settings[key] = value
    return settings
