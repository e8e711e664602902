"""Exact answers for pools and schedules, beside other packages and plain NumPy and SciPy."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import bmapq
from benchmarks import pools_rows as rows
from benchmarks.measure import cpu_seconds, duration, figure, print_table, require_close, verdict
from benchmarks.peers import run_peers

TOLERANCE = 1e-6

Peers = dict[str, dict[str, Any]]


def report(options: Namespace) -> None:
    print("## Pools and schedules, exact\n")
    print(
        "From the parameters to the answer, checks of the input included. "
        f"An answer off by more than {TOLERANCE:g} counts as none.\n"
    )
    found = () if options.no_peers else run_peers("pools", f"{options.peer_limit}")
    peers = {outcome["name"]: outcome for outcome in found}
    parts = (_bursty, _setups, _erlang, _wave)
    print_table(
        ["Work", "bmapq", "Beside", "Its time", "Ratio", "Target"],
        (row for part in parts for row in part(peers)),
    )


def _row(
    work: str, ours: float, other: str, theirs: float | str, target: float | None
) -> list[str]:
    if isinstance(theirs, str):
        return [work, duration(ours), other, theirs, "", ""]
    aim = f"{target:g}: {verdict(theirs / ours >= target)}" if target else ""
    return [work, duration(ours), other, duration(theirs), figure(theirs / ours), aim]


def _peer(peers: Peers, name: str, exact: Any) -> float | str:
    """Its time, if its answer is right."""
    if name not in peers:
        return "no answer in time" if peers else "not run"
    right = np.allclose(peers[name]["answer"], exact, rtol=TOLERANCE, atol=0)
    return peers[name]["seconds"] if right else "wrong answer"


def bursty_means(count: int) -> tuple[float, float]:
    arrivals = bmapq.MMPP(rows.SWITCHING, rows.burst_rates(count))
    exact = bmapq.solve(bmapq.Queue(arrivals, bmapq.Erlang(2, 1.0), servers=count))
    return exact["customers.mean"], exact["wait.mean"]


def _bursty(peers: Peers) -> Iterator[list[str]]:
    for count in rows.BURSTY_COUNTS:
        work, (level, wait) = f"MMPP/E2/{count}, means", bursty_means(count)
        require_close(work, level, rows.dense_qbd(count), 1e-9)
        ours = cpu_seconds(partial(bursty_means, count))
        for method in ("run", "get_w"):
            theirs = _peer(peers, f"most-queue {method} {count}", wait)
            yield _row(work, ours, f"most-queue's `{method}`", theirs, 5)
        yield _row(work, ours, "a dense QBD", cpu_seconds(partial(rows.dense_qbd, count)), 1)


def setups_mean() -> float:
    queue = bmapq.Queue(
        bmapq.Poisson(rows.SETUP_RATE),
        bmapq.Exponential(1.0),
        setup=bmapq.Exponential(rows.SETUP_MEAN),
        servers=bmapq.Servers(rows.SETUP_COUNT, setups="cancel"),
    )
    return bmapq.solve(queue)["customers.mean"]


def _setups(_: Peers) -> Iterator[list[str]]:
    work = f"M/M/{rows.SETUP_COUNT} with set-ups, mean"
    require_close(work, setups_mean(), rows.sparse_setups(), 1e-9)
    theirs = cpu_seconds(rows.sparse_setups, rounds=2)
    yield _row(work, cpu_seconds(setups_mean), "a sparse solve", theirs, 10)


def service_level(count: int, rate: float, patience: float | None) -> float:
    law = bmapq.Exponential(patience) if patience else None
    queue = bmapq.Queue(bmapq.Poisson(rate), bmapq.Exponential(1.0), servers=count, patience=law)
    return bmapq.solve(queue)[f"wait.cdf:{rows.ANSWER_TIME}"]


def _erlang(peers: Peers) -> Iterator[list[str]]:
    theirs = _peer(peers, "pyworkforce", service_level(rows.ERLANG_COUNT, rows.ERLANG_RATE, None))
    for name, patience in (("C", None), ("A", 2.0)):
        call: Callable[[], float] = partial(
            service_level, rows.ERLANG_COUNT, rows.ERLANG_RATE, patience
        )
        work = f"Erlang {name}, {rows.ERLANG_COUNT:,} servers, service level"
        yield _row(work, cpu_seconds(call), "pyworkforce's Erlang C", theirs, 0.2)
        large = cpu_seconds(partial(service_level, 100_000, 99_990.0, patience))
        yield [f"Erlang {name}, 100,000 servers", duration(large), "", "", "", ""]


def wave_means() -> list[float]:
    queue = bmapq.Queue(
        bmapq.Poisson(rows.WAVE_RATE),
        bmapq.Exponential(1.0),
        servers=rows.WAVE_COUNT,
        schedule=bmapq.Schedule(zip(rows.WAVE_TIMES, rows.WAVE_FACTORS, strict=False)),
    )
    names = [f"customers.mean@t={time}" for time in rows.WAVE_TIMES[1:]]
    return [found.value for found in bmapq.solve(queue).evaluate(names).values()]


def _wave(peers: Peers) -> Iterator[list[str]]:
    work, means = f"M(t)/M/{rows.WAVE_COUNT}, mean at 100 times", wave_means()
    for mean, plain in zip(means, rows.plain_uniformization(), strict=True):
        require_close(work, mean, plain, TOLERANCE)
    ours = cpu_seconds(wave_means)
    yield _row(work, ours, "LINE", _peer(peers, "LINE", means), 30)
    yield _row(work, ours, "plain uniformization", cpu_seconds(rows.plain_uniformization), None)
