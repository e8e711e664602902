"""Single histories of a queue: event logs, sample paths, and synthetic arrival times."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bmapq.model import Arrivals, Deterministic, InputError, NoAnswerError, Queue, checks
from bmapq.model.arrivals import as_arrivals
from bmapq.simulation import arguments
from bmapq.simulation.control.streams import StallCheck
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment, Horizon
from bmapq.simulation.simulating import check_span

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 20_000_000
_COLUMNS = ("gap", "value", "level", "server", "kind")


def event_log(
    queue: Queue,
    *,
    until: float | None = None,
    customers: int | None = None,
    seed: int | None = None,
    engine: str | type = "simpy",
) -> pd.DataFrame:
    """Every event from the queue's start, `until` a time or until so many `customers` have left.

    Columns: `time`; `event` ("arrival", "loss", "service", "departure", "setup", "vacation",
    "warm", "idle", and "end" at the last); `customers` and `server`, just after the event; `batch`,
    the number admitted or lost; `wait`, at the start of a service; `sojourn`, at a departure.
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
    """The level and the server's state along independent paths, from time 0 to `until`.

    Columns: `path`, `time`, `event`, `customers` and `server`. A row holds until the next, so
    plot with `drawstyle="steps-post"`.
    """
    frame = _history(queue, until, 0, checks.whole("paths", paths, 1, MOST_ROWS), seed, engine)
    return frame[["path", "time", "event", "customers", "server"]]


def arrival_times(arrivals: Arrivals, count: int, *, seed: int | None = None) -> np.ndarray:
    """The times of the first `count` customers of an arrival process; a batch repeats its time."""
    count = checks.whole("count", count, 1, 10 * MOST_ROWS)
    if not as_arrivals(arrivals, "arrivals").mean_rate:
        raise InputError("has rate 0, so it brings nobody", "arrivals")
    queue = Queue(arrivals, Deterministic(0.01 / arrivals.mean_rate))
    parts, clock = [], 0.0
    for log in _logs(Experiment(queue, Horizon(departures=count)), 1, seed, "compiled"):
        times = clock + np.cumsum(log["gap"])
        arrived, clock = log["kind"] == records.ARRIVAL, times[-1] if len(times) else clock
        parts.append(np.repeat(times[arrived], log["value"][arrived].astype(int)))
    return np.concatenate(parts)[:count]


def _logs(
    experiment: Experiment, paths: int, seed: int | None, engine: str | type
) -> Iterator[dict[str, np.ndarray]]:
    made = arguments.make_engine(engine, experiment)
    sequence = np.random.SeedSequence(arguments.check_seed(seed))
    stream = made.stream(sequence, experiment.queue.start.customers)
    stall = StallCheck(made, experiment)
    while stream.done < paths:
        log = stream.advance(paths)
        yield {name: records.column(log, name).copy() for name in _COLUMNS}
        stall.check(stream)


def _history(
    queue: Queue, until: float, departures: int, paths: int, seed: int | None, engine: str | type
) -> pd.DataFrame:
    import pandas as pd

    arguments.check_queue(queue)
    until = checks.non_negative("until", until)
    check_span(queue, until)
    experiment = Experiment(queue, Horizon(until * (1 + records.ROUNDING), departures))
    parts, rows = [], 0
    for part in _logs(experiment, paths, seed, engine):
        parts.append(part)
        if (rows := rows + len(part["gap"])) > MOST_ROWS:
            raise NoAnswerError(f"the log passed the limit of {MOST_ROWS:,} events; shorten it")
    log = {name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS}
    kind, value, last = log["kind"], log["value"], log["kind"] == records.END
    path = np.cumsum(last) - last
    after = np.arange(len(kind)) + ~last  # an entry describes the stretch before its event
    server = log["server"][after]
    each = np.split(log["gap"], np.flatnonzero(last) + 1)
    time = np.concatenate([gaps.cumsum() for gaps in each])
    return pd.DataFrame(
        {
            "path": path,
            "time": time if departures else np.where(last, until, np.minimum(time, until)),
            "event": np.array(records.EVENT_NAMES, object)[kind],
            "customers": log["level"][after].astype(int),
            "server": np.array(records.SERVER_NAMES, object)[server],
            "batch": np.where(np.isin(kind, (records.ARRIVAL, records.LOSS)), value, 0).astype(int),
            "wait": np.where(kind == records.BUSY, value, math.nan),
            "sojourn": np.where(kind == records.DEPARTURE, value, math.nan),
        }
    )
