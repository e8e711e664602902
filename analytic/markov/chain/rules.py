"""The queue's laws and levels as the tables of `Rules`, and what follows from them at a glance."""

import numpy as np

from bmapq.analytic.markov.chain.configuration import (
    AWAY,
    BECOME_WARM,
    BOUND,
    BUSY,
    DISMISSED,
    FIRST_PHASE,
    FREED,
    IDLE,
    NO_LIMIT,
    PAUSED,
    REST,
    SETUP,
    WAKE,
    WAKE_BOUND,
    WARM,
    Rules,
)
from bmapq.analytic.markov.chain.phase_type import exit_rates, representation
from bmapq.model import Law, Queue


def has_setup(queue: Queue) -> bool:
    return queue.setup is not None and queue.setup.probability > 0


def keeps_alive(queue: Queue) -> bool:
    return queue.idle.keep_alive is not None and queue.idle.keep_alive.mean > 0


def largest_batch(queue: Queue) -> int:
    processes = (queue.arrivals, *(row for _, row in queue.arrival_levels))
    return max(len(process.matrices) for process in processes) - 1


def last_rule(queue: Queue) -> int:
    """The level from which the laws of service and vacation change no more."""
    top = queue.capacity or NO_LIMIT
    return max([1, *(n for n, _ in queue.service_levels + queue.vacations if n <= top)])


def level_ranges(queue: Queue) -> list[int]:
    """The levels from which some rule holds, the first being 0."""
    rows = queue.arrival_levels + queue.service_levels + queue.vacations
    return sorted({0, *(level for level, _ in rows if level <= (queue.capacity or NO_LIMIT))})


def repeating_level(queue: Queue) -> int:
    """A level from which, but for a buffer and patience, every level has the same transitions."""
    count, threshold = queue.servers.count, queue.idle.threshold
    all_awake = threshold * count if has_setup(queue) else count - 1 + threshold
    return max(all_awake, queue.homogeneous_from) + 1


def later_arrivals_matter(queue: Queue) -> bool:
    """Whether a customer's wait or service can depend on those who come after it."""
    if queue.idle.threshold > 1 or last_rule(queue) > 1:
        return True
    if not has_setup(queue) or queue.servers.count == 1:
        return False
    all_bound = not (queue.servers.minimum or queue.timetable.minimums.any())
    return not (queue.servers.setups == "bound" and all_bound)


def arrival_matrices(queue: Queue) -> np.ndarray:
    """D0, ..., DK of each arrival process, padded to one K: shape (processes, K + 1, m, m)."""
    if not queue.arrival_levels:
        return queue.arrivals.matrices[None]
    processes = [queue.arrivals, *(row for _, row in queue.arrival_levels)]
    sizes = max(len(process.matrices) for process in processes)
    matrices = np.zeros((len(processes), sizes, queue.phases, queue.phases))
    for padded, process in zip(matrices, processes, strict=True):
        padded[: len(process.matrices)] = process.matrices
    return matrices


Row = list[tuple[int, float]]


class _Table:
    """Gives out columns and rows while the laws are read."""

    def __init__(self) -> None:
        self.totals = list(range(FIRST_PHASE))
        self.moves: list[Row] = [[] for _ in self.totals]
        self.choices: list[Row] = [[(WARM, 1.0)], [], [], []]
        self._entries: dict[tuple[Law, int], Row] = {}

    def stage(self, law: Law, total: int, ending: int) -> Row:
        """Columns for a law's phases; returns where it starts, or `ending` if it takes no time."""
        if (law, total) not in self._entries:
            (alpha, generator), first = representation(law), len(self.totals)
            for rates, out in zip(generator.tolist(), exit_rates(generator).tolist(), strict=True):
                self.totals.append(total)
                self.moves.append(_positive([*enumerate(rates, first), (ending, out)]))
            entry = [*enumerate(alpha.tolist(), first), (ending, law.mass_at_zero)]
            self._entries[law, total] = _positive(entry)
        return self._entries[law, total]

    def optional_stage(self, chance: float, law: Law, total: int) -> Row:
        """A stage taken with that chance, after which, or instead, the server is warm."""
        taken = [(column, chance * p) for column, p in self.stage(law, total, WARM)]
        return _positive([*taken, (WARM, 1 - chance)])

    def choice(self, row: Row) -> int:
        self.choices.append(row)
        return len(self.choices) - 1

    def copy_for_tagged(self, end: int) -> int:
        """Repeat the phases before column `end`; returns how far on the copies lie."""
        offset = len(self.totals) - FIRST_PHASE
        self.totals += self.totals[FIRST_PHASE:end]
        for row in self.moves[FIRST_PHASE:end]:
            self.moves.append([(c + offset * (c >= FIRST_PHASE), rate) for c, rate in row])
        return offset


def _positive(row: Row) -> Row:
    return [entry for entry in row if entry[1] > 0]


def rules_of(queue: Queue) -> Rules:
    """The tables of a queue whose laws are of phase type, with the minimum held fixed."""
    table, levels, idle, setup = _Table(), level_ranges(queue), queue.idle, queue.setup
    services = [table.choice(table.stage(queue.service_at(n or 1), BUSY, FREED)) for n in levels]
    binds = has_setup(queue) and queue.servers.setups == "bound"
    if setup and binds:
        table.choices[WAKE_BOUND] = table.optional_stage(setup.probability, setup.length, BOUND)
    with_customer = len(table.totals)
    table.choices[WAKE] = table.choices[BECOME_WARM]
    if setup and setup.probability:
        table.choices[WAKE] = table.optional_stage(setup.probability, setup.length, SETUP)
    table.choices[REST] = table.stage(idle.vacation, AWAY, IDLE) if idle.vacation else [(IDLE, 1.0)]
    if idle.keep_alive and idle.keep_alive.mean:
        table.moves[WARM] = [(DISMISSED, 1 / idle.keep_alive.mean)]
    pauses = [
        table.choice(table.optional_stage(row.probability, row.length, PAUSED)) if row else 0
        for row in (queue.vacation_at(n) if n != queue.capacity else None for n in levels)
    ]
    own_offset = table.copy_for_tagged(with_customer)
    rows = table.choices + table.moves
    processes = [sum(first <= n for first, _ in queue.arrival_levels) for n in levels]
    return Rules(
        starts=np.array([0, *map(len, rows)]).cumsum(),
        targets=np.array([column for row in rows for column, _ in row]),
        weights=np.array([weight for row in rows for _, weight in row]),
        first_move=len(table.choices),
        totals=np.array(table.totals),
        own_offset=own_offset,
        by_level=np.array([levels, services, pauses, processes]),
        brings=np.asarray(arrival_matrices(queue).any(axis=(2, 3))),
        changes=np.zeros((2, 0), np.int64),
        capacity=queue.capacity or NO_LIMIT,
        partial=queue.buffer is None or queue.buffer.rejection == "partial",
        threshold=idle.threshold,
        patience_rate=1 / queue.patience.mean if queue.patience else 0.0,
        has_setup=has_setup(queue),
        cancels=has_setup(queue) and queue.servers.setups == "cancel",
        binds=binds,
        keeps_alive=keeps_alive(queue),
        repeats_vacations=idle.policy == "multiple-vacations",
        last_rule=last_rule(queue),
        service_varies=len(levels) > 1 and len({queue.service_at(n or 1) for n in levels}) > 1,
    )
