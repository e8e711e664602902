"""The hard inputs of the tests: how many digits the solver keeps, and how long it takes."""

import math
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import bmapq
from benchmarks.measure import WrongAnswer, cpu_seconds, duration, print_table, verdict
from bmapq.files import from_table, to_table
from tests.hard_inputs.cases import CASES, DIGITS, PAST_THE_LIMITS, relative_error

SECONDS = 10


def report(options: Namespace) -> None:
    print("## Hard inputs\n")
    print(
        "Means, variances, probabilities and moments of the wait against high-precision "
        f"arithmetic. The target is eight digits in all of them, within {SECONDS} s.\n"
    )
    print_table(["Input", "Metrics", "Fewest digits", "Time", "Target"], _rows())
    print_table(["Past the limits", "Refused in"], _refusals())


def _rows() -> Iterator[list[str]]:
    for name, (queue, exact_values) in CASES.items():
        exact, table = exact_values(queue), to_table(queue)

        def fresh_solve(exact: dict[str, float] = exact, table: dict = table) -> float:
            values = bmapq.solve(from_table(table).queue).evaluate(list(exact))
            return max(relative_error(values[metric].value, exact[metric]) for metric in exact)

        try:
            error = fresh_solve()
        except bmapq.NoAnswerError:
            yield [name, str(len(exact)), "refused", "", verdict(False)]
            continue
        seconds = cpu_seconds(fresh_solve, rounds=1, budget=0.05)
        digits = math.floor(-math.log10(max(error, 1e-15)))
        met = verdict(error <= DIGITS and seconds < SECONDS)
        yield [name, str(len(exact)), str(digits), duration(seconds), met]


def _refusals() -> Iterator[list[str]]:
    for name in PAST_THE_LIMITS:
        seconds = cpu_seconds(partial(_refuse, name), rounds=2, budget=0)  # the first may compile
        yield [name, duration(seconds)]


def _refuse(name: str) -> None:
    build, metric = PAST_THE_LIMITS[name]
    try:
        bmapq.solve(build())[metric]
    except bmapq.BmapqError:
        return
    raise WrongAnswer(f"{name} was not refused")
