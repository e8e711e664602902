"""Single histories of a queue: event logs, sample paths, and synthetic arrival times."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bmapq.model import Arrivals, Deterministic, InputError, NoAnswerError, Queue, checks
from bmapq.model.arrivals import as_arrivals
from bmapq.progress import task
from bmapq.simulation import arguments
from bmapq.simulation.analysis.reading import Census
from bmapq.simulation.analysis.tally.channels import SERVER_SETS
from bmapq.simulation.control.streams import StallCheck
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment, Horizon

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 20_000_000
_COLUMNS = ("gap", "value", "level", "server", "kind")
_POOL_COLUMNS = ["waiting", "busy_servers", "active_servers"]

Log = dict[str, np.ndarray]


def event_log(
    queue: Queue,
    *,
    until: float | None = None,
    customers: int | None = None,
    seed: int | None = None,
    engine: str | type = "simpy",
) -> pd.DataFrame:
    """Every event of one history, from the queue's start.

    Parameters
    ----------
    queue : Queue
    until : float or str, optional
        The time at which the log ends.
    customers : int, optional
        Or else, the departure at which it ends.
    seed, engine
        As for `simulate`.

    Returns
    -------
    pandas.DataFrame
        `time`; `event` ("arrival", "loss", "service", "departure", "abandon", "setup", "vacation",
        "warm", "idle", "start" for a steady start, and "end" at the last); `customers` and
        `server`, just after the event; `batch`, the number admitted or lost; `wait`, at a service's
        start or an abandonment; and `sojourn`, at a departure.

        A pool also has `waiting`, `busy_servers` and `active_servers`, after all the events of that
        instant. Its `server` is the first of busy, setup, vacation, warm and idle that any is in.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.1), bmapq.Deterministic(1.0))
    >>> event_log(queue, customers=1, seed=1).event.tolist()
    ['idle', 'arrival', 'service', 'departure', 'idle', 'end']
    """
    if (until is None) == (customers is None):
        raise InputError("give either until or customers, to say where the log ends", "until")
    departures = arguments.optional_count("customers", customers, 1, MOST_ROWS // 3) or 0
    return _history(queue, until or 0, departures, 1, seed, engine).drop(columns="path")


def sample_paths(
    queue: Queue,
    until: float,
    *,
    paths: int = 1,
    seed: int | None = None,
    engine: str | type = "compiled",
) -> pd.DataFrame:
    """The level and the servers' states along independent paths.

    Parameters
    ----------
    queue : Queue
    until : float or str
        Each path goes from time 0 to this.
    paths : int
    seed, engine
        As for `simulate`.

    Returns
    -------
    pandas.DataFrame
        `path`, and the columns of `event_log` that describe the state. A row holds until the
        next, so plot with `drawstyle="steps-post"`.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(3.0), bmapq.Exponential(1.0), servers=4)
    >>> sample_paths(queue, 10, paths=2, seed=1).groupby("path").time.max().tolist()
    [10.0, 10.0]
    """
    frame = _history(queue, until, 0, checks.whole("paths", paths, 1, MOST_ROWS), seed, engine)
    return frame.drop(columns=["batch", "wait", "sojourn"])


def arrival_times(arrivals: Arrivals, count: int, *, seed: int | None = None) -> np.ndarray:
    """The times of the first customers of an arrival process; a batch repeats its time.

    Parameters
    ----------
    arrivals : Arrivals
        It starts in its stationary phase.
    count : int
        How many customers.
    seed : int, optional

    Examples
    --------
    >>> import bmapq
    >>> round(float(arrival_times(bmapq.Poisson(100.0), 10_000, seed=1)[-1]), -1)
    100.0
    """
    count = checks.whole("count", count, 1, 10 * MOST_ROWS)
    if not as_arrivals(arrivals, "arrivals").mean_rate:
        raise InputError("has rate 0, so it brings nobody", "arrivals")
    queue = Queue(arrivals, Deterministic(0.01 / arrivals.mean_rate))
    experiment = Experiment(queue, Horizon(departures=count))
    parts, clock = [], 0.0
    for log in _logs(experiment, 1, arguments.check_seed(seed), "compiled"):
        times = clock + np.cumsum(log["gap"])
        arrived, clock = log["kind"] == records.ARRIVAL, times[-1] if len(times) else clock
        parts.append(np.repeat(times[arrived], log["value"][arrived].astype(int)))
    return np.concatenate(parts)[:count]


def _logs(experiment: Experiment, paths: int, seed: int, engine: str | type) -> Iterator[Log]:
    """Copies of the logs of so many replications, without their lead-ins."""
    made = arguments.make_engine(engine, experiment)
    stream = made.stream(np.random.SeedSequence(seed), experiment.start_level)
    stall, started = StallCheck(made, experiment), 0
    census = Census(
        set(SERVER_SETS) if experiment.pooled else set(), experiment.queue.servers.count
    )
    names = (*_COLUMNS, "servers") if experiment.pooled else _COLUMNS
    with task("simulating", total=paths) as bar:
        while stream.done < paths:
            log = stream.advance(paths)
            census.fill(log)
            kind = records.column(log, "kind")
            kept = np.ones(len(kind), bool)
            if experiment.lead_in and len(kind):
                open_after = started + np.cumsum(
                    1 * (kind == records.START) - (kind == records.END)
                )
                kept, started = (open_after > 0) | (kind == records.END), open_after[-1]
            yield {name: records.column(log, name)[..., kept] for name in names}
            stall.check(stream)
            bar.done = stream.done


def _history(
    queue: Queue, until: float, departures: int, paths: int, seed: int | None, engine: str | type
) -> pd.DataFrame:
    arguments.check_queue(queue)
    until = float(checks.time("until", until, checks.non_negative))
    options, horizon = (
        arguments.check_options(seed),
        Horizon(until * (1 + records.ROUNDING), departures),
    )
    experiment = arguments.plan_experiment(queue, (), engine, options, horizon)
    parts, rows = [], 0
    for part in _logs(experiment, paths, options.seed, engine):
        parts.append(part)
        if (rows := rows + len(part["gap"])) > MOST_ROWS:
            raise NoAnswerError(f"the log passed the limit of {MOST_ROWS:,} events; shorten it")
    log = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    return _frame(log, None if departures else until)


def _frame(log: Log, until: float | None) -> pd.DataFrame:
    import pandas as pd

    kind, value, last = log["kind"], log["value"], log["kind"] == records.END
    after = np.arange(len(kind)) + ~last  # an entry describes the stretch before its event
    each = np.split(np.where(kind == records.START, 0.0, log["gap"]), np.flatnonzero(last) + 1)
    time = np.concatenate([gaps.cumsum() for gaps in each])
    server, counts = _pool_state(log, after) if "servers" in log else (log["server"][after], {})
    return pd.DataFrame(
        {
            "path": np.cumsum(last) - last,
            "time": time if until is None else np.where(last, until, np.minimum(time, until)),
            "event": np.array(records.EVENT_NAMES, object)[kind],
            "customers": log["level"][after].astype(int),
            "server": np.array(records.SERVER_NAMES, object)[server],
            **counts,
            "batch": np.where(np.isin(kind, (records.ARRIVAL, records.LOSS)), value, 0).astype(int),
            "wait": np.where(np.isin(kind, (records.BUSY, records.ABANDON)), value, math.nan),
            "sojourn": np.where(kind == records.DEPARTURE, value, math.nan),
        }
    )


def _pool_state(log: Log, after: np.ndarray) -> tuple[np.ndarray, Log]:
    """The servers in the first stretch, from `after` on, that takes any time."""
    lasting = np.flatnonzero((log["gap"] > 0) | (log["kind"] == records.END))
    settled = lasting[np.searchsorted(lasting, after)]
    *by_state, active = log["servers"][:, settled].astype(int)
    columns = log["level"][settled] - by_state[records.BUSY], by_state[records.BUSY], active
    return np.argmax(np.array(by_state) > 0, axis=0), dict(zip(_POOL_COLUMNS, columns, strict=True))
