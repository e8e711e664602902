"""Which method answers a metric of a pool, or why none does. Nothing here builds a chain."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bmapq.analytic.markov.chain.cuts import FLOORS, least_top, steady_top, transient_top
from bmapq.analytic.markov.chain.phase_type import order
from bmapq.analytic.markov.chain.rules import (
    has_setup,
    keeps_alive,
    later_arrivals_matter,
    level_ranges,
)
from bmapq.analytic.markov.chain.size import (
    TooLargeError,
    require_few_changes,
    steady_states,
    transient_states,
)
from bmapq.analytic.markov.timing import seconds_over_time, steady_seconds
from bmapq.model import Idle, Law, Metric, NoAnswerError, Queue

MOST_PHASES = 1000
MOST_STRETCHES = 5_000_000

_FEW_STATES = 1000

_NEEDS_PHASES = "the solver needs a phase-type law there, such as exponential or erlang"
_NEEDS_EXPONENTIAL = "the solver needs an exponential law there"
_BUT_FIXED_SERVICE = " (a fixed one is solved only for the level and wait of a steady BMAP/D/c)"
_BUT_ANY_PATIENCE = " (any other is solved only for the level and wait of a steady M/M/c)"

_NEED_CHAIN = ("workload", "busy_period", "busy_period_customers")
_NEED_KEEP_ALIVE = ("active_servers", "server.warm", "server.idle", "cost")


@dataclass(frozen=True)
class Route:
    """The class that answers, and the queue to give it: without what has no bearing.

    Two routes of one queue are equal if they lead to the same work.
    """

    method: str
    with_keep_alive: bool
    queue: Queue = field(compare=False)
    _states: dict[int, float] = field(default_factory=dict, compare=False)

    def states_until(self, horizon: float) -> float:
        top = transient_top(self.queue, horizon)
        if top not in self._states:
            self._states[top] = transient_states(self.queue, top)
        return self._states[top]


def refusal(queue: Queue, metric: Metric) -> str | None:
    """Say, without doing the work, why a metric of a pool has no exact answer.

    Parameters
    ----------
    queue : Queue
    metric : Metric

    Returns
    -------
    str or None
        The reason, or None if a method applies. The work may still run into one of its limits.

    Examples
    --------
    >>> from bmapq import Lognormal, Poisson
    >>> pool = Queue(Poisson(1), Lognormal(1, 2), servers=2)
    >>> refusal(pool, Metric.parse("wait.mean")).split(";")[0]
    'no exact answer is known for a lognormal service time with 2 servers'
    """
    try:
        route(queue, metric)
    except NoAnswerError as reason:
        return str(reason)
    return None


def effort(queue: Queue, metrics: Iterable[Metric]) -> float:
    """Guess the seconds of CPU that these metrics will take together.

    Parameters
    ----------
    queue : Queue
    metrics : iterable of Metric
        Those that `refusal` lets pass.

    Returns
    -------
    float
        Good to a factor of about five.

    Examples
    --------
    >>> from bmapq import Exponential, Poisson
    >>> pool = Queue(Poisson(8), Exponential(1), servers=10)
    >>> effort(pool, [Metric.parse("customers.mean@t=5")]) < 1
    True
    """
    groups: dict[Route, list[Metric]] = {}
    for metric in metrics:
        groups.setdefault(route(queue, metric), []).append(metric)
    total = 0.0
    for way, group in groups.items():
        if way.method == "Stationary":
            total += steady_seconds(way.queue, group)
        elif way.method in ("Evolution", "Periodic"):
            period = way.queue.timetable.period if way.method == "Periodic" else 0.0
            horizon = max(metric.until or metric.when or period or 0.0 for metric in group)
            total += seconds_over_time(way.queue, horizon, group)
        else:
            total += 5e-3 + 1e-5 * queue.servers.count * queue.phases**3 * (
                way.method == "Crommelin"
            )
    return total


def route(queue: Queue, metric: Metric) -> Route:
    """The way to a metric, or `NoAnswerError`."""
    _require_offered(queue, metric)
    with_keep_alive = keeps_alive(queue) and (
        metric.quantity in _NEED_KEEP_ALIVE or not _wakes_at_once(queue)
    )
    by_chain = metric.quantity in _NEED_CHAIN
    way = _route(_Same(queue), metric.clock is None, with_keep_alive, by_chain)
    if metric.clock:
        horizon, table = metric.until or metric.when or 0.0, queue.timetable
        way.states_until(horizon)
        if table.period and horizon / table.period * len(table.times) > MOST_STRETCHES:
            raise TooLargeError(f"more than {MOST_STRETCHES:,} changes to pass by that time")
    if way.method == "Crommelin" and metric.quantity == "phase_at_departure":
        raise NoAnswerError(f"{metric.quantity} has no exact answer with a fixed service time")
    spread = metric.statistic in ("cdf", "tail", "quantile")
    if way.queue.schedule and spread and metric.quantity in ("wait", "sojourn"):
        require_few_changes(metric.quantity, _changes_met(way.queue, metric))
    return way


def _changes_met(queue: Queue, metric: Metric) -> float:
    """The changes in the metric's window or period, if they bear on those who wait."""
    table = queue.timetable
    start, end = metric.when or 0.0, metric.until or table.period or 0.0
    cycles, offsets = np.divmod([start, end], table.period or math.inf)
    changes = np.diff(cycles * len(table.times) + table.times.searchsorted(offsets))[0]
    return changes if later_arrivals_matter(queue) else 0


def _require_offered(queue: Queue, metric: Metric) -> None:
    what = None
    if metric.clock in ("departure", "arrival"):
        what = f"a metric at @{metric.clock}="
    elif metric.quantity == "departures" and metric.statistic != "mean":
        what = "of the departures so far, anything but the mean"
    elif metric.quantity.startswith("busy_period") and queue.timetable.period:
        what = metric.quantity
    elif metric.quantity == "workload":
        queue.require_workload()
    if what:
        raise NoAnswerError(f"{what} has no exact answer with {_features(queue)}")


class _Same:
    """A key that is equal for the same queue object only: comparing queues can take long."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue

    def __hash__(self) -> int:
        return id(self.queue)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.queue is self.queue


@functools.lru_cache(maxsize=8)
def _route(key: _Same, steady: bool, with_keep_alive: bool, by_chain: bool) -> Route:
    queue = key.queue
    if steady:
        queue.require_steady_state()
        queue = queue.in_the_long_run()
    queue = _essentials(queue, with_keep_alive)
    if steady and not (queue.schedule or by_chain) and (formula := _formula(queue)):
        return Route(formula, with_keep_alive, queue)
    for feature, remedy in _obstacles(queue):
        raise NoAnswerError(
            f"no exact answer is known for {feature} with {_features(key.queue)}; {remedy}"
        )
    if steady and not queue.schedule:
        _require_small_steady_state(queue)
        return Route("Stationary", with_keep_alive, queue)
    if queue.start.steady:
        before = queue.without_schedule()
        before.require_steady_state()
        _require_small_steady_state(before)
    way = Route("Periodic" if steady else "Evolution", with_keep_alive, queue)
    if steady:
        way.states_until(queue.timetable.period or 0.0)
    return way


def _require_small_steady_state(queue: Queue) -> None:
    """At the first cut and, unless that is quickly solved, at one to which it must be raised."""
    top = steady_top(queue, FLOORS[0])
    if steady_states(queue, top) > _FEW_STATES and (queue.buffer or queue.patience):
        steady_states(queue, max(top, least_top(queue, FLOORS[0])))


def _features(queue: Queue) -> str:
    return " and ".join(queue.pool_features) or "a window of time"


def _wakes_at_once(queue: Queue) -> bool:
    """Whether a resting server is as good as a warm one."""
    return not has_setup(queue) and queue.idle.threshold == 1 and queue.idle.policy == "wait"


def _essentials(queue: Queue, with_keep_alive: bool) -> Queue:
    """Servers that are all kept active never rest or wake, so those laws may be of any kind."""
    count = queue.servers.count
    always = queue.servers.minimum == count and (queue.timetable.minimums == count).all()
    if always and queue.start.servers in (None, count):
        return replace(queue, setup=None, idle=Idle())
    return replace(queue, idle=Idle()) if keeps_alive(queue) and not with_keep_alive else queue


def _formula(queue: Queue) -> str | None:
    """The classical result that holds for a plain pool, if there is one."""
    extras = queue.arrival_levels or queue.service_levels or keeps_alive(queue)
    if extras or not _wakes_at_once(queue) or any(row.probability for _, row in queue.vacations):
        return None
    if not queue.arrivals.mean_rate:
        return None
    poisson = queue.arrivals.matrices.shape == (2, 1, 1)
    if poisson and (_is_exponential(queue.service) or queue.capacity == queue.servers.count):
        return "Erlang"
    fixed = queue.service.longest == queue.service.mean
    return "Crommelin" if fixed and not (queue.buffer or queue.patience) else None


def _is_exponential(law: Law) -> bool:
    return order(law) == 1 and not law.mass_at_zero


def _obstacles(queue: Queue) -> Iterator[tuple[str, str]]:
    """What keeps the queue from being a Markov chain, and what would mend that."""
    levels, idle = level_ranges(queue), queue.idle
    setup = queue.setup.length if queue.setup and has_setup(queue) else None
    stages = [
        *(("service time", queue.service_at(level or 1)) for level in levels),
        ("set-up", setup),
        *(("vacation", row.length) for row in map(queue.vacation_at, levels) if row),
        ("idle vacation", idle.vacation),
    ]
    for role, law in stages:
        phases = order(law) if law else 0
        if phases is None:
            fixed = role == "service time" and law is not None and law.longest == law.mean
            yield _named(law, role), _NEEDS_PHASES + _BUT_FIXED_SERVICE * fixed
        elif phases > MOST_PHASES:
            yield f"a {role} of {phases:,} phases", f"the limit is {MOST_PHASES:,}"
        elif law and law.mass_at_zero and role != "vacation":
            yield f"a {role} that can be 0", "the solver needs it to be positive"
    cancels = queue.servers.setups == "cancel" and queue.servers.count > 1
    memoryless = {
        "keep-alive": idle.keep_alive if keeps_alive(queue) else None,
        "patience": queue.patience,
        "set-up that can be cancelled": setup if cancels else None,
    }
    for role, law in memoryless.items():
        if law and not _is_exponential(law):
            yield _named(law, role), _NEEDS_EXPONENTIAL + _BUT_ANY_PATIENCE * (role == "patience")


def _named(law: Law | None, role: str) -> str:
    kind = getattr(law, "kind", "general")
    return f"{'an' if kind[0] in 'aeio' else 'a'} {kind} {role}"
