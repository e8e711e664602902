"""How long the command takes to start, and to stop on Ctrl-C, by the wall clock."""

import signal
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

from benchmarks.measure import WrongAnswer, cpu_seconds, duration, print_table, verdict

BMAPQ = [sys.executable, "-m", "bmapq"]
INTERRUPTED = 130


def report(options: Namespace) -> None:
    print("## Start-up\n")
    rows = (
        [task, duration(t), f"under {limit} s: {verdict(t < limit)}"] for task, t, limit in _times()
    )
    print_table(["Command", "Wall clock", "Target"], rows)


def _times() -> Iterator[tuple[str, float, float]]:
    for arguments, limit in [
        ("--help", 0.3),
        ("solve textbook-mm1", 1.5),
        ("solve cold-start", 1.5),
    ]:
        yield f"`bmapq {arguments}`", _seconds(arguments), limit
    start_up = _seconds("simulate cold-start --customers 1e5")
    for jobs in (1, 2):
        yield f"Ctrl-C in a compiled run, `--jobs {jobs}`", _seconds_to_stop(jobs, start_up + 1), 1


def _seconds(arguments: str) -> float:
    run = partial(subprocess.run, [*BMAPQ, *arguments.split()], check=True, capture_output=True)
    return cpu_seconds(run, rounds=4, clock=time.perf_counter)  # the first run may compile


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
