"""The models on which intervals and verdicts are calibrated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, stats

from bmapq import model
from bmapq.model import Queue


@dataclass(frozen=True)
class Case:
    """With a `precision`, the case calibrates `simulate`; without, a default `validate`."""

    title: str
    queue: Queue
    metrics: tuple[str, ...] | None = None
    precision: float | None = None
    planted: str | None = None
    """The mean whose exact value is made wrong by 2% before the run starts."""
    lengths: tuple[int, ...] = ()
    """Numbers of customers that the seeds take in turn, in place of the stopping rule."""
    exact: Callable[[], dict[str, float]] | None = None
    """The true values, where they do not come from the solver."""


def mm1(load: float, **parts: object) -> Queue:
    return Queue(model.Poisson(load), model.Exponential(1.0), **parts)  # type: ignore[arg-type]


def ample_pool(offered: float, keep_alive: float, count: int) -> dict[str, float]:
    """The means of an M/M/count pool that never fills, with a fixed keep-alive and no set-up.

    The server that became free last is taken first, so the active servers are as many as were
    ever busy at once during the last `keep_alive`. The number busy is that of M/M/infinity, and
    the chance that it stays below k comes from the eigenvalues of its generator, cut off at k and
    made symmetric. Levels more than eight standard deviations from the mean are left out.
    """
    least, most = (int(offered + side * 8 * offered**0.5) for side in (-1, 1))
    active = float(least)
    for k in range(least + 1, min(most, count) + 1):
        busy = np.arange(least, k)
        leaving = offered + busy * (busy > least)
        rates, vectors = linalg.eigh_tridiagonal(-leaving, np.sqrt(offered * busy[1:]))
        weights = (np.sqrt(stats.poisson.pmf(busy, offered)) @ vectors) ** 2
        active += 1 - weights @ np.exp(rates * keep_alive)
    warm = (active - offered) / count
    return {"customers.mean": offered, "active_servers.mean": active, "server.warm": warm}


_MEANS = ("wait.mean", "customers.mean")
_SLOW = model.MMPP(((-0.001, 0.001), (0.001, -0.001)), (0.8, 0.2))
_BURSTY = model.MMPP(((-0.2, 0.2), (0.1, -0.1)), (2.0, 0.4))
_BATCHES = model.Batched(model.Poisson(0.45), (0.5, 0.25, 0.25))
_BACKLOG = Queue(_BURSTY, model.Erlang(2, 0.7), start=model.Start(10))
_SMALL_BUFFER = Queue(model.Poisson(0.8), model.Erlang(2, 1.0), buffer=5)
_SHORT = (1_000, 3_000, 10_000, 30_000, 100_000)
_MANY = (
    *(f"{level}.pmf:{k}" for level in model.metrics.LEVELS for k in range(5)),
    *(f"{time}.{statistic}" for time in ("wait", "sojourn") for statistic in ("mean", "var")),
    *(f"wait.cdf:{k / 4}" for k in range(1, 17)),
    *(f"customers.mean@departure={n}" for n in range(1, 6)),
)
_POOL = Queue(
    model.Bursty(rate=4.0, peak=2.5, burst=5.0, share=0.2),
    model.Exponential(1.0),
    servers=model.Servers(8, minimum=1),
    setup=model.Exponential(3.0),
    idle=model.Idle(keep_alive=model.Exponential(5.0)),
    patience=model.Exponential(4.0),
)
_SURGE = replace(
    _POOL,
    arrivals=model.Poisson(2.5),
    patience=None,
    buffer=30,
    schedule=model.Schedule([(5, 3.0), (15, 1.0)]),
    start=model.Start(steady=True),
)
_FLEET = Queue(
    model.Poisson(1.5),
    model.Lognormal(1.0, 0.5),
    servers=3,
    setup=model.Deterministic(1.0),
    idle=model.Idle(keep_alive=model.Deterministic(2.0)),
)

CASES = {
    "load-0.95": Case("M/M/1, load 0.95", mm1(0.95), _MEANS, 0.06),
    "slow-mmpp": Case(
        "MMPP that switches every 1,000 services",
        Queue(_SLOW, model.Exponential(1.0)),
        _MEANS,
        0.04,
    ),
    "long-setup": Case(
        "Set-up of 100 services, load 0.5",
        mm1(0.5, setup=model.Exponential(100.0)),
        ("wait.mean", "server.setup"),
        0.04,
    ),
    "finite-buffer": Case(
        "Batches, room for 12",
        Queue(_BATCHES, model.Erlang(2, 1.0), buffer=12),
        ("loss_probability", "wait.mean"),
        0.04,
    ),
    "lognormal": Case(
        "Lognormal service, scv 3, load 0.6",
        Queue(model.Poisson(0.6), model.Lognormal(1.0, 3.0)),
        _MEANS,
        0.04,
    ),
    "quantile": Case(
        "M/M/1, load 0.8", mm1(0.8), ("wait.quantile:0.99", "wait.quantile:0.5"), 0.06
    ),
    "transient": Case(
        "Backlog of 10, 10 times",
        _BACKLOG,
        tuple(f"customers.mean@t={2 * n}" for n in range(1, 11)),
        0.02,
    ),
    "default-mm1": Case("M/M/1, load 0.8, one mean", mm1(0.8), _MEANS[1:], planted=_MEANS[1]),
    "default-threshold": Case(
        "M/D/1, load 0.8, wakes at 10",
        Queue(model.Poisson(0.8), model.Deterministic(1.0), idle=model.Idle(threshold=10)),
        planted="wait.mean",
    ),
    "default-buffer": Case("M/E2/1/5, load 0.8", _SMALL_BUFFER, planted="wait.mean"),
    "many-metrics": Case(
        "M/E2/1/5, load 0.8, 40 metrics",
        Queue(_SMALL_BUFFER.arrivals, _SMALL_BUFFER.service, buffer=5, start=model.Start(3)),
        _MANY,
    ),
    "short-mm1": Case("M/M/1, load 0.9, short runs", mm1(0.9), lengths=_SHORT),
    "short-bursty": Case(
        "MMPP, set-up, room for 40, short runs",
        Queue(_BURSTY, model.Erlang(2, 0.7), setup=model.Exponential(5.0), buffer=40),
        lengths=_SHORT,
    ),
    "pool": Case(
        "8 servers, bursts, set-ups, patience",
        _POOL,
        ("waiting.mean", "abandon_probability", "cold_start_probability"),
        0.04,
    ),
    "large-pool": Case(
        "1,000 servers, keep-alive of 100 services",
        Queue(
            model.Poisson(800.0),
            model.Exponential(1.0),
            servers=1000,
            idle=model.Idle(keep_alive=model.Deterministic(100.0)),
        ),
        ("customers.mean", "active_servers.mean", "server.warm"),
        0.04,
        exact=partial(ample_pool, 800.0, 100.0, 1000),
    ),
    "period": Case(
        "8 servers, a surge in every period",
        replace(_SURGE, schedule=replace(_SURGE.schedule, period=30.0)),
        ("customers.mean", "loss_probability", "active_servers.mean"),
        0.1,
    ),
    "surge": Case(
        "A surge from the steady state, 10 times",
        _SURGE,
        tuple(f"customers.mean@t={3 * n}" for n in range(1, 11)),
        0.05,
    ),
    "windows": Case(
        "The same surge, cold starts in 6 windows",
        _SURGE,
        tuple(f"cold_start_probability@t={t}..{t + 5}" for t in range(0, 30, 5)),
        0.06,
    ),
    "window-latency": Case(
        "The same surge, latency in it",
        _SURGE,
        ("latency.mean@t=5..15", "latency.p99@t=5..15"),
        0.06,
    ),
    "default-pool": Case(
        "8 servers, bursts, set-ups, patience, two means",
        _POOL,
        ("customers.mean", "active_servers.mean"),
        planted="customers.mean",
    ),
    "engines": Case(
        "3 servers, no exact answer: engines and twin",
        _FLEET,
        ("sojourn.mean", "cold_start_probability"),
    ),
}
SUITE = [name for name, case in CASES.items() if not (case.lengths or case.queue.pool_features)]
"""The single-server cases that are also judged together, as the scenarios of one run."""
