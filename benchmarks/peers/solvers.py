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
from line_solver.api.qsys.mapg1k import qsys_mapg1k
from line_solver.api.qsys.mapphc import qsys_mapphc
from line_solver.api.qsys.mmapgk1 import qsys_mmapgk1
from line_solver.lib.thirdparty.butools.queues import MMAPPH1FCFS
from most_queue.random.map_ph import BMAPParams, MAPParams, PHParams
from most_queue.theory.calc_params import CalcParams
from most_queue.theory.matrix.bmap_ph1 import BmapPh1Calc
from most_queue.theory.matrix.map_ph1 import MapPh1Calc
from most_queue.theory.vacations.mg1_vacations import MG1MultipleVacationsCalc
from most_queue.theory.vacations.mg1_warm_calc import MG1WarmCalc
from scipy.linalg import expm
from scipy.optimize import brentq

from benchmarks.measure import WrongAnswer, cpu_seconds
from benchmarks.solver_rows import GENERAL_ROWS, ROWS, GeneralRow, Row

Answer = Callable[[], Any]


def routines(row: Row) -> Iterator[tuple[str, Answer]]:
    """The routines that accept this row, those that are usually quickest first."""
    D, stages, mean = list(row.D), row.stages, row.mean
    single = len(D) == 2

    def general(law: Any) -> Answer:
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


def general_routines(row: GeneralRow) -> Iterator[tuple[str, Answer]]:
    """The same for the rows beyond the plain mean. A quantile is a root of the peer's cdf."""
    base, k = row.base, row.base.stages
    D, mean = list(base.D), base.mean
    service = [mean, base.second_moment, mean**3 * (k + 1) * (k + 2) / k**2]
    pause = [3 * mean, 1.5 * (3 * mean) ** 2, 3 * (3 * mean) ** 3]
    if row.capacity:
        law = {"type": "gamma", "alpha": k, "theta": mean / k}
        yield "LINE `qsys_mapg1k`", lambda: qsys_mapg1k(*D, law, row.capacity)["meanQueueLength"]
    elif row.pause == "set-up" and len(D[0]) == 1:

        def with_set_up() -> float:
            first = [mean + pause[0], service[1] + 2 * mean * pause[0] + pause[1]]
            calculator = MG1WarmCalc()
            calculator.set_sources(base.rate)
            calculator.set_servers(service[:2], first)
            return base.rate * calculator.get_v(1)[0]

        yield "most-queue `MG1WarmCalc`", with_set_up
    elif row.pause and len(D[0]) == 1:

        def with_vacations() -> float:
            calculator = MG1MultipleVacationsCalc()
            calculator.set_sources(base.rate)
            calculator.set_servers(service)
            calculator.set_vacations(pause)
            return base.rate * (calculator.get_w(1)[0] + mean)

        yield "most-queue `MG1MultipleVacationsCalc`", with_vacations
    elif not row.pause:
        alpha, T = np.eye(k)[0], (np.eye(k, k=1) - np.eye(k)) * k / mean

        def by_butools() -> float:
            arguments = [np.matrix(block) for block in D], [np.matrix(alpha)], [np.matrix(T)]
            start, A = map(np.asarray, MMAPPH1FCFS(*arguments, "stDistrME"))
            # The wait's transform is the sojourn's over the service's, (1 + s mean / k)^-k.
            start = start @ np.linalg.matrix_power(np.eye(len(A)) + A * mean / k, k)
            return brentq(lambda x: (start @ expm(A * x)).sum() - 0.01, 0, 1e3 * mean, rtol=1e-8)

        yield "BuTools `MMAPPH1FCFS`", by_butools


def check_and_time(row: Row | GeneralRow, answer: Answer, limit: float, pipe: Any) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    warnings.simplefilter("ignore")
    signal.setitimer(signal.ITIMER_PROF, limit)  # unhandled, the signal ends this process
    clock = time.thread_time  # once that timer has been set, the process's clock moves in ticks
    try:
        start = clock()
        value = float(answer())
        first = clock() - start
        signal.setitimer(signal.ITIMER_PROF, 0)
        row.check(*((row.rate * (value + row.mean), value) if isinstance(row, Row) else (value,)))
        pipe.send(first if first > 1 else cpu_seconds(answer, budget=0.2, clock=clock))
    except WrongAnswer as error:
        pipe.send(f"wrong: {error}")
    except Exception as error:
        pipe.send(f"fails: {type(error).__name__}")


def measure(row: Row | GeneralRow, limit: float) -> dict[str, float | str]:
    """For each routine its CPU seconds, or why it has none."""
    context = multiprocessing.get_context("fork")
    outcomes: dict[str, float | str] = {}
    for name, answer in routines(row) if isinstance(row, Row) else general_routines(row):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=check_and_time, args=(row, answer, limit, sender))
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
    for row in (*ROWS, *GENERAL_ROWS):
        row.mean_wait if isinstance(row, Row) else row.answer  # Once, before the forks.
        print(json.dumps(measure(row, float(sys.argv[1]))), flush=True)
