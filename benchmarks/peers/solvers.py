"""Times every peer routine that applies to each row, and prints one line of JSON a row.

A routine is asked for as little as it allows: where one mean is cheaper than two, Little's law
supplies the other. Each runs in a child process, so that a limit can stop it anywhere.
"""

import json
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from line_solver import Det
from line_solver.api.qsys.mapdc import qsys_mapd1
from line_solver.api.qsys.mapphc import qsys_mapphc
from line_solver.api.qsys.mmapgk1 import qsys_mmapgk1
from line_solver.lib.thirdparty.butools.queues import MMAPPH1FCFS
from most_queue.random.map_ph import BMAPParams, MAPParams, PHParams
from most_queue.theory.calc_params import CalcParams
from most_queue.theory.matrix.bmap_ph1 import BmapPh1Calc
from most_queue.theory.matrix.map_ph1 import MapPh1Calc

from benchmarks.measure import WrongAnswer, cpu_seconds
from benchmarks.solver_rows import ROWS, Row

MeanWait = Callable[[], Any]


def routines(row: Row) -> Iterator[tuple[str, MeanWait]]:
    """The routines that accept this row, those that are usually quickest first."""
    D, stages, mean = list(row.D), row.stages, row.mean
    single = len(D) == 2

    def general(law: Any) -> MeanWait:
        return lambda: qsys_mmapgk1([*D, D[1]], [law], num_w_moms=1).meanWaitingTime[0]

    def transform(s: complex) -> complex:
        return np.exp(-s * mean) if stages is None else (1 + s * mean / stages) ** -stages

    if single:
        law = {"lst": transform, "moments": [mean, row.second_moment]}
        yield "LINE `qsys_mmapgk1` (transform)", general(law)
    if stages is None:
        yield "LINE `qsys_mmapgk1`", general(Det(mean))
        yield "LINE `qsys_mapd1`", lambda: qsys_mapd1(D[0], D[1], mean)["mean_waiting_time"]
        return

    alpha = np.eye(stages)[0]
    T = (np.eye(stages, k=1) - np.eye(stages)) * stages / mean
    restart = np.outer(-T.sum(axis=1), alpha)

    def most_queue(calculator: Any, sources: Any) -> float:
        calculator.set_sources(sources)
        calculator.set_servers(PHParams(alpha, T))
        return float(calculator.get_w(1)[0])

    if single:
        butools = [np.matrix(block) for block in D], [np.matrix(alpha)], [np.matrix(T)]
        yield "BuTools `MMAPPH1FCFS`", lambda: MMAPPH1FCFS(*butools, "stMoms", 1)[0] - mean
        yield "LINE `qsys_mmapgk1`", general([T, restart])
        yield "LINE `qsys_mapphc`", lambda: qsys_mapphc(*D, alpha, T, 1, 1, 1).meanWaitingTime
        yield "most-queue `MapPh1Calc`", lambda: most_queue(MapPh1Calc(), MAPParams(*D))
        return
    # LINE's solver_mam_bmap_map_1 is of another queue: its service phase runs on while idle.
    yield (
        "most-queue `BmapPh1Calc`",
        lambda: most_queue(BmapPh1Calc(CalcParams(p_num=100)), BMAPParams(D)),
    )


def check_and_time(row: Row, mean_wait: MeanWait, limit: float, pipe: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    signal.setitimer(signal.ITIMER_PROF, limit)  # unhandled, the signal ends this process
    clock = time.thread_time  # once that timer has been set, the process's clock moves in ticks
    try:
        start = clock()
        wait = float(mean_wait())
        first = clock() - start
        signal.setitimer(signal.ITIMER_PROF, 0)
        row.check(row.rate * (wait + row.mean), wait)
        pipe.send(first if first > 1 else cpu_seconds(mean_wait, budget=0.2, clock=clock))
    except WrongAnswer as error:
        pipe.send(f"wrong: {error}")
    except Exception as error:
        pipe.send(f"fails: {type(error).__name__}")


def measure(row: Row, limit: float) -> dict[str, float | str]:
    """For each routine its CPU seconds, or why it has none."""
    context = multiprocessing.get_context("fork")
    outcomes: dict[str, float | str] = {}
    for name, mean_wait in routines(row):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=check_and_time, args=(row, mean_wait, limit, sender))
        child.start()
        child.join()
        if receiver.poll():
            outcomes[name] = outcome = receiver.recv()
            if isinstance(outcome, float):  # a routine far behind cannot be the fastest
                limit = min(limit, 1 + 2 * outcome)
        else:
            stopped = child.exitcode == -signal.SIGPROF
            outcomes[name] = f"stopped after {limit:.2g} s" if stopped else "crashes"
    return outcomes


if __name__ == "__main__":
    for row in ROWS:
        row.mean_wait  # noqa: B018  (computed once, before the children are forked)
        print(json.dumps(measure(row, float(sys.argv[1]))), flush=True)
