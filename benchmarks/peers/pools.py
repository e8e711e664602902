"""Answers and times of other packages on the pools, as one line of JSON for each."""

import contextlib
import io
import json
import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from line_solver import CTMC, Exp, Network, OpenClass, Queue, SchedStrategy, Sink, Source
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.theory.matrix.map_phc import MapPhCCalc
from pyworkforce.queuing import ErlangC

from benchmarks import pools_rows as rows
from benchmarks.measure import cpu_seconds


def most_queue(count: int, whole: bool) -> float:
    """The mean wait, from the `whole` of the results or from the least that gives it."""
    arrive, calculator = np.diag(rows.burst_rates(count)), MapPhCCalc(count)
    calculator.set_sources(MAPParams(rows.SWITCHING - arrive, arrive))
    calculator.set_servers(PHParams(np.array([1.0, 0.0]), rows.STAGES))
    return float((calculator.run().w if whole else calculator.get_w(1))[0])


def pyworkforce() -> float:
    erlang = ErlangC(transactions=rows.ERLANG_RATE, aht=1, asa=rows.ANSWER_TIME, interval=1)
    return float(erlang.service_level(rows.ERLANG_COUNT))


def line() -> list[float]:
    model = Network("wave")
    source, pool, sink = (
        Source(model, "in"),
        Queue(model, "pool", SchedStrategy.FCFS),
        Sink(model, "out"),
    )
    customers = OpenClass(model, "customers")
    source.setArrival(customers, Exp(rows.WAVE_RATE))
    pool.setService(customers, Exp(1.0))
    pool.setNumberOfServers(rows.WAVE_COUNT)
    model.link(Network.serialRouting(source, pool, sink))
    wave = {"station": 0, "class": 0, "tgrid": rows.WAVE_TIMES}
    wave["rates"] = rows.WAVE_RATE * rows.WAVE_EDGES
    solver = CTMC(model, cutoff=rows.WAVE_CUT, timespan=[0, rows.WAVE_TIMES[-1]], verbose=False)
    solver.options.config = {"rate_sched": [wave], "ctmc_tv_ngrid": len(rows.WAVE_TIMES)}
    return np.ravel(solver.getTranAvg()[0][1][0].metric)[1:].tolist()


def answer_and_time(name: str, call: Callable[[], Any], limit: float) -> None:
    """In a process of its own, which the timer's signal ends."""
    warnings.simplefilter("ignore")
    signal.setitimer(signal.ITIMER_PROF, limit)
    clock = time.thread_time  # once that timer has been set, the process's clock moves in ticks
    with contextlib.redirect_stdout(io.StringIO()):
        start, answer = clock(), call()
        first = clock() - start
        signal.setitimer(signal.ITIMER_PROF, 0)
        seconds = first if first > 3 else cpu_seconds(call, rounds=2, clock=clock)
    print(json.dumps({"name": name, "answer": answer, "seconds": seconds}), flush=True)


if __name__ == "__main__":
    calls = {
        f"most-queue {method} {count}": partial(most_queue, count, method == "run")
        for count in rows.BURSTY_COUNTS
        for method in ("run", "get_w")
    }
    for name, call in (calls | {"pyworkforce": pyworkforce, "LINE": line}).items():
        arguments = name, call, float(sys.argv[1])
        child = multiprocessing.get_context("fork").Process(target=answer_and_time, args=arguments)
        child.start()
        child.join()
