"""Timing and tables. Only the standard library: the peers' environment imports this too."""

import time
from collections.abc import Callable, Iterable, Sequence


def cpu_seconds(
    call: Callable[[], object],
    *,
    budget: float = 0.3,
    rounds: int = 3,
    clock: Callable[[], float] = time.process_time,
) -> float:
    """The least time of one call, over at least `rounds` calls and `budget` seconds.

    Other work on the machine only ever adds time, so the least is the best estimate.
    """
    best, spent, calls = float("inf"), 0.0, 0
    while calls < rounds or spent < budget:
        start = clock()
        call()
        elapsed = clock() - start
        best, spent, calls = min(best, elapsed), spent + elapsed, calls + 1
    return best


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{figure(seconds / size)} {unit}"
    return f"{figure(seconds / 1e-6)} µs"


def figure(number: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{number:.3g}'):,.10g}"


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


class WrongAnswer(Exception):
    """An answer failed its check, so its time means nothing."""


def require_close(what: str, value: float, exact: float, tolerance: float) -> None:
    if not abs(value - exact) <= tolerance * abs(exact):
        raise WrongAnswer(f"{what} is {value:.10g}, not {exact:.10g}")
