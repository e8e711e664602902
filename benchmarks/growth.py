"""How time and peak memory grow when one size of the problem is made ten times larger."""

import gc
import math
import tracemalloc
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import bmapq
from benchmarks.measure import cpu_seconds, duration, figure, print_table, require_close, verdict
from benchmarks.simulator import MEANS, MM1, require_agreement
from benchmarks.transient import backlog

# The greatest ratio that each shape allows: its power of ten, and a margin for noise.
SHAPES = {"flat": 2.0, "linear": 12.5, "cubic": 1250.0}

Task = Callable[[], Callable[[], None]]
"""Does the work to be measured, and returns the check of its answer."""


def _mmpp(scale: float = 1.0) -> bmapq.MMPP:
    return bmapq.MMPP([[-0.2, 0.2], [0.1, -0.1]], [2.0 * scale, 0.4 * scale])


def _solved(queue: bmapq.Queue, *more: str) -> Callable[[], None]:
    exact = bmapq.solve(queue)
    exact.evaluate([*MEANS, *more])

    def check() -> None:
        work = exact["throughput"] * queue.service.mean
        require_close("the busy fraction", exact["server.busy"], work, 1e-8)
        if queue.arrivals.matrices.shape[0] == 2 and queue.buffer is None:
            seen, left = (exact[f"customers_at_{at}.mean"] for at in ("arrival", "departure"))
            require_close("the mean level at arrivals", seen, left, 1e-8)

    return check


def capacity(size: int) -> Callable[[], None]:
    queue = bmapq.Queue(_mmpp(), bmapq.Deterministic(0.999 / _mmpp().mean_rate), buffer=size)
    return _solved(queue, "loss_probability")


def distinct_levels(size: int) -> Callable[[], None]:
    levels = {n: _mmpp(1.2 - 0.4 * n / size) for n in range(1, size + 1)}
    return _solved(bmapq.Queue(_mmpp(1.2), bmapq.Deterministic(1.0), arrival_levels=levels))


def phases(size: int) -> Callable[[], None]:
    sources = bmapq.IPP(10 / (size - 1), 0.1, 0.9, size - 1)
    return _solved(bmapq.Queue(sources, bmapq.Deterministic(0.8)))


def load(value: float) -> Callable[[], None]:
    queue = bmapq.Queue(_mmpp(), bmapq.Deterministic(value / _mmpp().mean_rate))
    return _solved(queue, "customers.var", "wait.moment:2")


def run_length(size: int) -> Callable[[], None]:
    run = bmapq.simulate(MM1, [*MEANS, "wait.quantile:0.99"], seed=1, customers=size, jobs=1)
    return partial(require_agreement, MM1, run)


def replications(size: int) -> Callable[[], None]:
    names = [f"customers.mean@t={time}" for time in range(1, 11)]
    run = bmapq.simulate(backlog(), names, seed=1, replications=size, jobs=1)
    return partial(require_agreement, backlog(), run)


CASES: list[tuple[str, Callable[..., Callable[[], None]], float, float, str, str]] = [
    ("Solver: capacity", capacity, 1000, 10_000, "linear", "linear"),
    ("Solver: distinct levels", distinct_levels, 100, 1000, "linear", "linear"),
    ("Solver: phases", phases, 20, 200, "cubic", "cubic"),
    ("Solver: load, for moments", load, 0.9, 0.9999, "flat", "flat"),
    ("Simulator: customers", run_length, 2_000_000, 20_000_000, "linear", "flat"),
    ("Simulator: replications", replications, 100_000, 1_000_000, "linear", "flat"),
]


def report(options: Namespace) -> None:
    print("## Growth\n")
    limits = ", ".join(f"{shape} {figure(limit)}" for shape, limit in SHAPES.items())
    print(f"Memory is the peak that `tracemalloc` sees. The greatest ratios allowed: {limits}.\n")
    header = ["Size", "From, to", "Time", "Ratio", "Peak memory, MB", "Ratio"]
    print_table(header, _rows())


def _rows() -> Iterator[list[str]]:
    for name, task, small, large, time_shape, memory_shape in CASES:
        times, peaks = zip(*(_measure(partial(task, size)) for size in (small, large)), strict=True)
        yield [
            name,
            f"{small:,}; {large:,}",
            "; ".join(map(duration, times)),
            _ratio(times[1] / times[0], time_shape),
            "; ".join(figure(peak / 1e6) for peak in peaks),
            _ratio(peaks[1] / peaks[0] if peaks[0] else math.inf, memory_shape),
        ]


def _measure(task: Task) -> tuple[float, int]:
    task()()
    seconds = cpu_seconds(task, rounds=2)
    gc.collect()
    tracemalloc.start()
    try:
        task()
        return seconds, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _ratio(ratio: float, shape: str) -> str:
    return f"{figure(ratio)} ({shape}: {verdict(ratio <= SHAPES[shape])})"
