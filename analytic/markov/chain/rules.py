"""What a state of the pool holds, and the queue's rules as tables that a kernel can read.

A *configuration* is a row of whole numbers: the length of the line, and how many servers are in
each phase of each law. Servers are counted, not named. A state of the Markov chain is a
configuration and a phase of the arrival process.
"""

from typing import NamedTuple

import numpy as np

from bmapq.analytic.markov.chain.phase_type import exit_rates, representation
from bmapq.model import Law, Queue

# The columns of a configuration.
LINE = 0  # customers who wait and are bound to no server
PLACE = 1  # the tagged customer's place in the line from 1, or one of the three codes below
MINIMUM = 2  # the minimum of active servers now in force
WARM, IDLE = 3, 4
FREED, DISMISSED = 5, 6  # for an instant only: a service has just ended; a rest is to begin
BUSY, SETUP, BOUND = 7, 8, 9  # totals over phases; SETUP counts set-ups bound to nobody
PAUSED, AWAY = 10, 11  # totals on a vacation after a service, and on an idle vacation
FIRST_PHASE = 12  # from here on, one column for each phase

UNTAGGED, OWN_SETUP, OWN_SERVICE = 0, -1, -2

# The first rows of the table of choices.
BECOME_WARM, REST, WAKE, WAKE_BOUND = 0, 1, 2, 3

NO_LIMIT = 2**31 - 1


class Rules(NamedTuple):
    """The queue, for `events`.

    Row r of the table is entries `starts[r]:starts[r + 1]` of `targets` (columns) and `weights`.
    Row `first_move + column` holds the rates at which one server leaves that column. Earlier rows
    are choices: they hold the probabilities of the column that a server goes to.
    """

    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    first_move: int
    totals: np.ndarray
    """For each column, the column that holds its total; itself, if it is not a phase."""
    own_offset: int
    """Adding it to a column of service or of bound set-up gives the tagged customer's copy."""
    by_level: np.ndarray
    """Shape (4, ranges): a range's first level, its service choice, its choice after a service,
    and its arrival process."""
    brings: np.ndarray
    """Shape (processes, K + 1): whether a process moves with a batch of that size."""
    changes: np.ndarray
    """Shape (2, pairs): the minimums before and after the schedule's changes, sorted."""
    capacity: int
    partial: bool
    threshold: int
    patience_rate: float
    has_setup: bool
    cancels: bool
    binds: bool
    keeps_alive: bool
    repeats_vacations: bool
    last_rule: int
    """The level from which the laws of service and vacation change no more."""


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
        """Columns for the phases of a law; returns where it starts, `ending` if it takes no time."""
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
        brings=arrival_matrices(queue).any(axis=(2, 3)),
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
    )
