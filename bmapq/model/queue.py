"""The queue: all that the solver and the simulator share."""

import bisect
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from bmapq.model import checks
from bmapq.model.arrivals import BMAP, Arrivals, as_arrivals
from bmapq.model.derived_arrivals import Scaled
from bmapq.model.errors import InputError, NoAnswerError, UnstableError
from bmapq.model.laws.base import Law
from bmapq.model.laws.from_scipy import as_law
from bmapq.model.policies import (
    HIGHEST_LEVEL,
    MOST_SERVERS,
    Buffer,
    Cost,
    Idle,
    Servers,
    Setup,
    Start,
    Vacation,
)
from bmapq.model.schedule import Schedule, Timetable
from bmapq.model.units import has_units

Row = TypeVar("Row")
Levels = Mapping[int, Row] | Iterable[tuple[int, Row]]


@dataclass(frozen=True, init=False)
class Queue:
    """Servers that share one line, first come first served.

    The *level* is the number of customers present, those in service included. A *law* is a bmapq
    law, a frozen `scipy.stats` distribution, or a time such as "10min" for a fixed duration.

    Parameters
    ----------
    arrivals : Arrivals
        The arrival process.
    service : law
        The service time.
    arrival_levels, service_levels, vacations : mapping, optional
        From a level to the process, law or `Vacation` that holds from there up to the next
        entry. Below the first hold `arrivals`, `service` and no vacation.
    setup : Setup or law, optional
        What a waking server needs before it serves: its cold start.
    idle : Idle, optional
        What a server does when nobody waits.
    buffer : Buffer or int, optional
        The most customers that may be present.
    start : Start, optional
        The state at time 0, which matters to transient metrics only.
    servers : Servers or int
        The pool, or just its size.
    patience : law, optional
        How long a customer waits in the line before giving up.
    schedule : Schedule, optional
        How the load and the pool's minimum change with time.
    cost : Cost, optional
        The prices behind the metric `cost`.

    Examples
    --------
    >>> from bmapq import Exponential, Poisson
    >>> Queue(Poisson("30/s"), Exponential("100ms"), servers=4, setup="1.5s").load
    0.75
    """

    arrivals: Arrivals
    service: Law
    arrival_levels: tuple[tuple[int, Arrivals], ...]
    service_levels: tuple[tuple[int, Law], ...]
    setup: Setup | None
    idle: Idle
    vacations: tuple[tuple[int, Vacation], ...]
    buffer: Buffer | None
    start: Start
    servers: Servers
    patience: Law | None
    schedule: Schedule | None
    cost: Cost | None

    def __init__(
        self,
        arrivals: Arrivals,
        service: Law | Any,
        *,
        arrival_levels: Levels[Arrivals] = (),
        service_levels: Levels[Law | Any] = (),
        setup: Setup | Law | Any = None,
        idle: Idle | None = None,
        vacations: Levels[Vacation] = (),
        buffer: Buffer | int | None = None,
        start: Start | None = None,
        servers: Servers | int = 1,
        patience: Law | Any = None,
        schedule: Schedule | None = None,
        cost: Cost | None = None,
    ) -> None:
        if not (setup is None or isinstance(setup, Setup)):
            setup = Setup(as_law(setup, "setup"))
        if not isinstance(servers, Servers):
            servers = Servers(checks.whole("servers", servers, 1, MOST_SERVERS))
        checks.store(
            self,
            arrivals=as_arrivals(arrivals, "arrivals"),
            service=_as_service(service, "service"),
            arrival_levels=_rows("arrivals.levels", arrival_levels, as_arrivals),
            service_levels=_rows("service.levels", service_levels, _as_service),
            setup=setup,
            idle=_instance(Idle)(idle or _PLAIN_IDLE, "idle"),
            vacations=_rows("vacations", vacations, _instance(Vacation)),
            buffer=buffer if buffer is None or isinstance(buffer, Buffer) else Buffer(buffer),
            start=_instance(Start)(start or _EMPTY_START, "start"),
            servers=servers,
            patience=None if patience is None else as_law(patience, "patience"),
            schedule=None if schedule is None else _instance(Schedule)(schedule, "schedule"),
            cost=None if cost is None else _instance(Cost)(cost, "cost"),
        )
        self._check_parts_fit()
        self._check_pool_fits()

    def _check_parts_fit(self) -> None:
        for level, arrivals in self.arrival_levels:
            if arrivals.phases != self.phases:
                raise InputError(
                    f"the row from level {level} has {arrivals.phases} phases and the first "
                    f"process {self.phases}; the phase is kept, so they must have the same number",
                    "arrivals.levels",
                )
        if not isinstance(self.start.phase, str):
            checks.same_length("transient.phase", self.start.phase, self.phases, "arrival phase")
        levels = {
            "idle.threshold": self.idle.threshold,
            "transient.customers": self.start.customers,
        }
        for key, level in levels.items():
            if level > (self.capacity or math.inf):
                raise InputError(f"is {level}, above the capacity {self.capacity}; lower it", key)

    def _check_pool_fits(self) -> None:
        servers = self.servers
        if self.buffer and self.buffer.capacity < servers.count:
            raise InputError(
                f"is {self.capacity}, below the {servers.count} servers. It counts those in "
                f"service too: raise it to {servers.count} plus the room to wait",
                "buffer.capacity",
            )
        servers.require_within_count("transient.servers", self.start.servers or 0)
        for index, change in enumerate(self.schedule.changes if self.schedule else ()):
            if change.minimum:
                servers.require_within_count(f"schedule.changes[{index}].minimum", change.minimum)

    @cached_property
    def timetable(self) -> Timetable:
        """The factor and the minimum in force at every time; one row if there is no schedule."""
        return Timetable.of(self.schedule, self.servers.minimum)

    @property
    def pool_features(self) -> tuple[str, ...]:
        """What this queue has beyond one server with patient customers and a constant load."""
        features = {
            f"{self.servers.count} servers": self.servers.count > 1,
            "a minimum of active servers": self.servers.minimum > 0,
            "patience": self.patience is not None,
            "a schedule": self.schedule is not None,
            "a steady start": self.start.steady,
            "servers at rest at time 0": self.start.servers not in (None, self.servers.count),
        }
        return tuple(name for name, present in features.items() if present)

    @cached_property
    def uses_units(self) -> bool:
        """Whether any time or rate was given with a unit, which makes all times seconds."""
        return has_units(self)

    def without_schedule(self) -> "Queue":
        """The queue whose steady state a steady start is drawn from."""
        return replace(self, schedule=None, start=_EMPTY_START)

    def in_the_long_run(self) -> "Queue":
        """A queue with the same steady state: no start, and a schedule only if it has a period.

        A schedule without a period leaves its last factor and minimum in force for ever.
        """
        if self.schedule is None or self.schedule.period:
            return self if self.start == _EMPTY_START else replace(self, start=_EMPTY_START)
        self._require_traffic()
        factor, minimum = self.timetable.long_run_factor, int(self.timetable.minimums[-1])

        def scaled(arrivals: Arrivals) -> Arrivals:
            if factor == 1:
                return arrivals
            if arrivals.mean_rate:
                return Scaled(arrivals, factor * arrivals.mean_rate)
            return BMAP(checks.frozen(factor * arrivals.matrices))

        return replace(
            self.without_schedule(),
            arrivals=scaled(self.arrivals),
            arrival_levels=tuple((level, scaled(row)) for level, row in self.arrival_levels),
            servers=replace(self.servers, minimum=minimum),
        )

    @property
    def phases(self) -> int:
        return self.arrivals.phases

    @property
    def capacity(self) -> int | None:
        return self.buffer.capacity if self.buffer else None

    def arrivals_at(self, level: int) -> Arrivals:
        return _in_force(self.arrival_levels, level) or self.arrivals

    def service_at(self, level: int) -> Law:
        """The law of a service that starts at this level."""
        return _in_force(self.service_levels, level) or self.service

    def vacation_at(self, level: int) -> Vacation | None:
        """The vacation that may follow a departure that leaves this level."""
        vacation = _in_force(self.vacations, level)
        return vacation if vacation and vacation.probability else None

    def admitted(self, level: int, batch: int) -> int:
        """How many of a batch that finds this level get in."""
        if self.buffer is None or level + batch <= self.buffer.capacity:
            return batch
        return self.buffer.capacity - level if self.buffer.rejection == "partial" else 0

    @property
    def homogeneous_from(self) -> int:
        """The level, at least 1, from which no rule changes but for the buffer's."""
        lists = (self.arrival_levels, self.service_levels, self.vacations)
        return max([self.idle.threshold, *(rows[-1][0] for rows in lists if rows)])

    @property
    def load(self) -> float:
        """Long-run arrival rate times the mean time per customer, vacation included, per server.

        It is taken at high levels, where the rules no longer change.
        """
        top = min(self.homogeneous_from, self.capacity or HIGHEST_LEVEL)
        vacation = self.vacation_at(top)
        pause = vacation.probability * vacation.length.mean if vacation else 0.0
        rate = self.arrivals_at(top).mean_rate
        if self.schedule:
            rate *= self.timetable.long_run_factor
        return rate * (self.service_at(top).mean + pause) / self.servers.count

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of every stage that can occur."""
        top = self.capacity or math.inf
        laws = [self.service_at(1), *(law for n, law in self.service_levels if 1 < n <= top)]
        laws += [row.length for n, row in self.vacations if row.probability and n < top]
        if self.setup and self.setup.probability:
            laws.append(self.setup.length)
        optional = (self.idle.vacation, self.idle.keep_alive, self.patience)
        return (*laws, *(law for law in optional if law))

    @property
    def start_phase(self) -> np.ndarray:
        """The law of the phase at time 0; "stationary" is that of the starting level's process."""
        if isinstance(self.start.phase, str):
            return self.arrivals_at(self.start.customers).stationary
        return np.array(self.start.phase)

    def require_steady_state(self) -> None:
        """Raise `UnstableError`, or `NoAnswerError` if the servers can fall asleep for good.

        A buffer makes any load stable, and so does patience, whose mean is always finite.
        """
        self._require_traffic()
        if self.patience:
            return
        if self.buffer is None and self.load >= 1 - 1e-12:
            raise UnstableError(self.load)
        minimums = self.timetable.minimums if self.schedule else [self.servers.minimum]
        kept_awake = any(minimums) if self.schedule and self.schedule.period else minimums[-1]
        level = None if kept_awake else self._dead_end()
        if level is not None:
            raise NoAnswerError(
                f"there is no steady state with customers in it: at level {level} nobody more is "
                f"admitted, and the server waits for level {self.idle.threshold} for ever"
            )

    def _require_traffic(self) -> None:
        if self.schedule and not self.timetable.long_run_factor:
            raise NoAnswerError(
                "the schedule leaves a factor of 0 for ever, so there is no steady state with "
                "customers in it; ask for a time or a window, as in @t=8..16"
            )

    def _dead_end(self) -> int | None:
        """A level below the threshold that a sleeping server can reach but never leave."""
        threshold = self.idle.threshold
        rows = [self.arrivals, *(row for level, row in self.arrival_levels if level < threshold)]
        strict = self.buffer is not None and self.buffer.rejection == "complete"
        if not strict and all(row.mean_rate for row in rows):
            return None
        reached = np.zeros(threshold, bool)
        reached[0] = True
        for level in range(threshold):
            if reached[level]:
                arrivals = self.arrivals_at(level)
                sizes = np.flatnonzero(arrivals.matrices[1:].sum(axis=2) @ arrivals.stationary) + 1
                steps = np.array([self.admitted(level, size) for size in sizes.tolist()], np.int64)
                if not steps.any():
                    return level
                reached[level + steps[level + steps < threshold]] = True
        return None

    def require_defined(self, quantity: str, *, steady: bool) -> None:
        """Raise `NoAnswerError` if the quantity has no value here, by whatever method."""
        if steady or self.start.steady:
            (self if steady else self.without_schedule()).require_steady_state()
        if quantity == "cost":
            self.require_cost()
        if quantity == "workload":
            self.require_workload()

    def require_cost(self) -> Cost:
        """The prices, or `NoAnswerError` if there are none."""
        if self.cost is None:
            raise NoAnswerError("cost needs prices; add a [cost] table, such as busy = 1, warm = 1")
        return self.cost

    def require_workload(self) -> None:
        """Raise `NoAnswerError` unless every customer's work is known when it arrives."""
        top, first = self.capacity or math.inf, self.service_at(1)
        if any(level <= top and law != first for level, law in self.service_levels):
            raise NoAnswerError(
                "the workload is not defined when the service law depends on the level: a "
                "waiting customer's work is settled only when its service starts. Ask for the wait."
            )


_PLAIN_IDLE, _EMPTY_START = Idle(), Start()


def _in_force(rows: tuple[tuple[int, Row], ...], level: int) -> Row | None:
    index = bisect.bisect_right(rows, level, key=itemgetter(0))
    return rows[index - 1][1] if index else None


def _as_service(value: Any, key: str) -> Law:
    law = as_law(value, key)
    if not law.mean:
        raise InputError("must have a positive mean", key)
    return law


def _instance(kind: type[Row]) -> Callable[[Any, str], Row]:
    def check(value: Any, key: str) -> Row:
        if not isinstance(value, kind):
            raise InputError(f"must be a {kind.__name__}(...), not {reprlib.repr(value)}", key)
        return value

    return check


def _rows(key: str, levels: Any, check: Callable[[Any, str], Row]) -> tuple[tuple[int, Row], ...]:
    try:
        pairs = [(n, row) for n, row in (levels.items() if isinstance(levels, Mapping) else levels)]
    except (TypeError, ValueError):
        raise InputError("must map each starting level to its row, as in {8: ...}", key) from None
    rows: dict[int, Row] = {}
    for given, row in pairs:
        level = checks.whole(f"{key}.from", given, 1, HIGHEST_LEVEL)
        if level in rows:
            raise InputError(f"two rows start from level {level}; keep one", f"{key}.from")
        rows[level] = check(row, key)
    return tuple(sorted(rows.items()))
