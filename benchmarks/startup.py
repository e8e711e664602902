"""How long the command takes to start, and to stop on Ctrl-C, by the wall clock."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.measure import WrongAnswer, cpu_seconds, duration, print_table, verdict

BMAPQ = [sys.executable, "-m", "bmapq"]
INTERRUPTED = 130


def report(options: Namespace) -> None:
    print("## Start-up\n")
    print_table(["Command", "CPU time", "Wall clock", "Target"], _rows())


def _rows() -> Iterator[list[str]]:
    for arguments, limit in [
        ("--help", 0.3),
        ("solve textbook-mm1", 0.5),
        ("solve cold-start", 0.5),
        ("solve call-centre", 0.5),
    ]:
        cpu = duration(_seconds(arguments, _children_cpu_time))
        yield [f"`bmapq {arguments}`", cpu, *_judged(_seconds(arguments, time.perf_counter), limit)]
    for arguments, limit in [("solve cold-start -m latency.p99", 5), ("simulate cold-start", 10)]:
        cpu, wall = _first_use(arguments)
        yield [f"`bmapq {arguments}`, with nothing compiled", duration(cpu), *_judged(wall, limit)]
    start_up = _seconds("simulate cold-start --customers 1e5", time.perf_counter)
    for jobs in (1, 2):
        stopping = _seconds_to_stop(jobs, start_up + 1)
        yield [f"Ctrl-C in a compiled run, `--jobs {jobs}`", "", *_judged(stopping, 1)]


def _judged(seconds: float, limit: float) -> list[str]:
    return [duration(seconds), f"under {limit} s: {verdict(seconds < limit)}"]


def _children_cpu_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _seconds(arguments: str, clock: Callable[[], float]) -> float:
    run = partial(subprocess.run, [*BMAPQ, *arguments.split()], check=True, capture_output=True)
    return cpu_seconds(run, clock=clock)  # the first run may compile


def _first_use(arguments: str) -> tuple[float, float]:
    """CPU time and wall clock with an empty cache of machine code."""
    with tempfile.TemporaryDirectory() as empty:
        cpu, wall = _children_cpu_time(), time.perf_counter()
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run(
            [*BMAPQ, *arguments.split()], check=True, capture_output=True, env=environment
        )
        return _children_cpu_time() - cpu, time.perf_counter() - wall


def _seconds_to_stop(jobs: int, delay: float) -> float:
    process = subprocess.Popen(
        [*BMAPQ, "simulate", "cold-start", "--customers", "1e11", "--jobs", str(jobs)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    )
    try:
        time.sleep(delay)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        status = process.wait(30)
    except subprocess.TimeoutExpired:
        raise WrongAnswer("a compiled run went on for 30 s after Ctrl-C") from None
    finally:
        process.kill()
    if status != INTERRUPTED:
        raise WrongAnswer(f"an interrupted run ended with status {status}")
    return time.perf_counter() - start
