"""The compiled engine: it lays the queue out in arrays, and feeds the event loop."""

import numpy as np

from bmapq.model import Arrivals, Law, Queue
from bmapq.simulation.engines import records
from bmapq.simulation.engines.compiled import single_server as events
from bmapq.simulation.engines.experiment import NEVER, Experiment, Horizon, Recording, check_level
from bmapq.simulation.engines.sampling import (
    UNIT_EXPONENTIAL,
    UNIT_UNIFORM,
    Sampler,
    generator_states,
    jump_tables,
    sampler,
)

LARGEST_POOL = 2**15
ALL_POOLS = 2**19  # variates, shared out when there are many laws


class CompiledEngine:
    """The tables that all streams of an experiment share."""

    name = "compiled"
    speed = 2e7

    def __init__(self, experiment: Experiment) -> None:
        queue, recording = experiment.queue, experiment.recording
        self.queue = queue
        self.extras = True if experiment.horizon or experiment.workload else None
        self.arrival_levels = () if recording else queue.arrival_levels
        processes = [queue.arrivals, *(process for _, process in self.arrival_levels)]
        rows = [row for process in processes for row in _moves(process)]
        rows.append((experiment.start_phase, np.arange(queue.phases)))
        self.holds, self.moves = jump_tables(rows)
        self.samplers: list[Sampler | None] = [UNIT_EXPONENTIAL, UNIT_UNIFORM, UNIT_UNIFORM]
        self.samplers += [sampler(law) if law else None for law in _pooled_laws(queue)]
        self.trace, self.trace_services = _batches(recording)
        largest_batch = max(len(process.matrices) - 1 for process in processes)
        self.settings = _settings(experiment, self.trace["size"].max() or largest_batch)
        self.settings["branches"] = self.holds["count"][:-1].max() > 1

    def stream(self, seed: np.random.SeedSequence, start_level: int) -> "CompiledStream":
        return CompiledStream(self, seed, start_level)

    def rules(self, highest_level: int) -> np.ndarray:
        """A row for each level up to `highest_level`, or to the last at which a rule changes."""
        queue = self.queue
        lists = (self.arrival_levels, queue.service_levels, queue.vacations)
        top = min(highest_level, max((rows[-1][0] for rows in lists if rows), default=0))
        arrival_row, service_row, vacation_row = (
            np.searchsorted([level for level, _ in rows], np.arange(top + 1), side="right")
            for rows in lists
        )
        rules = np.zeros(top + 1, events.RULE)
        rules["regime"] = arrival_row * queue.phases
        rules["service"] = events.SERVICE_POOL + service_row
        rules["vacation"] = events.SERVICE_POOL + len(queue.service_levels) + vacation_row
        chances = [0.0, *(vacation.probability for _, vacation in queue.vacations)]
        rules["chance"] = np.take(chances, vacation_row)
        return rules


class CompiledStream:
    """The state of one run of the event loop."""

    def __init__(self, engine: CompiledEngine, seed: np.random.SeedSequence, level: int) -> None:
        self.engine = engine
        self.settings = engine.settings.copy()
        self.settings["start_level"] = level
        given = self.settings[0]
        self.ends, self.margin = bool(given["ends"]), int(given["largest_batch"])
        self.state = np.zeros(1, events.STATE)
        self.state["stage"] = events.UNSTARTED
        self.line = np.zeros(0, events.CUSTOMER)
        self._make_room(level)
        at_once = max(self.margin, level) if given["workload"] else 1
        self.pools = Pools(engine.samplers, generator_states(seed, len(engine.samplers)), at_once)
        self.done = self.departures = self.steps = 0

    def advance(self, goal: int) -> np.ndarray:
        engine, log = self.engine, records.shared_log()
        self.pools.refill(self._steps_to(goal))
        events.run_events(
            self.state,
            self.settings,
            self.rules,
            engine.holds,
            engine.moves,
            self.pools.cursors,
            self.pools.variates,
            self.line,
            engine.trace,
            engine.trace_services,
            log,
            goal,
            engine.extras,
        )
        state = self.state[0]
        self.departures, self.steps = int(state["departed"]), int(state["steps"])
        self.done = int(state["replications"]) if self.ends else self.departures
        self._make_room(int(state["admitted"]) - self.departures)
        return log

    def park(self) -> None:
        """All of the state is in arrays already."""

    def _steps_to(self, goal: int) -> int:
        """A guess at the steps left, so that a short run draws few variates in vain."""
        return (goal - self.done) * self.steps // self.done if self.done else LARGEST_POOL

    def _make_room(self, level: int) -> None:
        """Lengthen the line, if the next batch might not fit."""
        needed = level + self.margin + events.SMALL_BATCH
        if needed <= len(self.line):
            return
        check_level(level)
        line = np.zeros(max(1024, 1 << needed.bit_length()), events.CUSTOMER)
        present = np.arange(self.state["departed"][0], self.state["admitted"][0])
        if len(present):
            line[present % len(line)] = self.line[present % len(self.line)]
        self.line, self.rules = line, self.engine.rules(len(line))


class Pools:
    """Variates drawn ahead, each law from its own generator, side by side in one array.

    One step of the event loop may take `at_once` service times, and one variate of any other law.
    """

    def __init__(self, samplers: list[Sampler | None], states: np.ndarray, at_once: int) -> None:
        self.samplers, self.states = samplers, states
        self.block = min(LARGEST_POOL, max(256, ALL_POOLS // len(samplers)))
        self.reserves = [1] * len(samplers)
        self.reserves[events.SERVICE_POOL] = at_once
        sizes = [
            self.block + reserve if drawer else 0
            for drawer, reserve in zip(samplers, self.reserves, strict=True)
        ]
        self.starts = np.cumsum([0, *sizes]).tolist()
        self.variates = np.empty(self.starts[-1])
        self.cursors = np.zeros(len(samplers), events.POOL)
        self.cursors["next"] = self.cursors["low"] = self.starts[:-1]
        self.filled = self.starts[:-1]
        self.marks = np.array(self.filled)
        self.amounts = [64] * len(samplers)
        for pool, drawer in enumerate(samplers):
            if drawer:
                self._top_up(pool, drawer, self.block)

    def refill(self, wanted: int) -> None:
        """Top up the pools that are nearly used, by more each time, but by little over `wanted`."""
        for pool in (self.cursors["next"] > self.marks).nonzero()[0].tolist():
            if drawer := self.samplers[pool]:
                self._top_up(pool, drawer, wanted + 64)

    def _top_up(self, pool: int, drawer: Sampler, wanted: int) -> None:
        start, reserve = self.starts[pool], self.reserves[pool]
        unused = self.variates[self.cursors[pool]["next"] : self.filled[pool]]
        self.variates[start : start + len(unused)] = unused
        self.amounts[pool] = min(8 * self.amounts[pool], self.block, drawer.largest_block)
        low = start + min(self.amounts[pool], wanted)
        low = max(low, start + len(unused) - reserve + 1)
        self.filled[pool], self.marks[pool] = low + reserve, low - (low - start) // 8
        drawer.fill(self.states[pool], self.variates[start + len(unused) : low + reserve])
        self.cursors[pool] = start, low


def _moves(process: Arrivals) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each phase, the rates of its moves and their codes."""
    sizes, targets = np.indices((len(process.matrices), process.phases))
    codes = (sizes << events.PHASE_BITS | targets).ravel()
    return [(process.matrices[:, phase].ravel(), codes) for phase in range(process.phases)]


def _pooled_laws(queue: Queue) -> list[Law | None]:
    """The laws in the order of the event loop's pools, after the gaps, moves and coins."""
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
    trace = np.zeros(len(recording.times) + 1 if recording else 1, events.BATCH)
    trace["gap"][-1] = np.inf
    if recording:
        trace["gap"][:-1] = np.diff(recording.times, prepend=0.0)
        trace["size"][:-1] = recording.sizes
        trace["first"][1:] = np.cumsum(recording.sizes)
        if recording.services is not None:
            return trace, recording.services
    return trace, np.empty(0)


def _settings(experiment: Experiment, largest_batch: int) -> np.ndarray:
    queue, horizon, recording = experiment.queue, experiment.horizon, experiment.recording
    policy = queue.idle.policy
    values = {
        **vars(horizon or Horizon()),
        "ends": horizon is not None,
        "capacity": queue.capacity or NEVER,
        "partial": queue.buffer is None or queue.buffer.rejection == "partial",
        "threshold": queue.idle.threshold,
        "setup_chance": queue.setup.probability if queue.setup else 0.0,
        "keep_alive": queue.idle.keep_alive is not None,
        "first_rest": records.IDLE if policy == "wait" else records.AWAY,
        "next_rest": records.AWAY if policy == "multiple-vacations" else records.IDLE,
        "largest_batch": largest_batch,
        "replays": recording is not None,
        "slack": recording.slack if recording else 0.0,
        "workload": experiment.workload,
    }
    settings = np.zeros(1, events.SETTINGS)
    for key, value in values.items():
        settings[key] = value
    return settings
