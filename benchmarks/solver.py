"""A fresh solve against the fastest correct peer: means of plain queues, and then the rest."""

import statistics
from argparse import Namespace
from typing import Any

import bmapq
from benchmarks.measure import cpu_seconds, duration, figure, print_table, verdict
from benchmarks.peers import run_peers
from benchmarks.solver_rows import GENERAL_ROWS, ROWS, TOLERANCE, GeneralRow, Row


def report(options: Namespace) -> None:
    print("## Solver\n")
    print(
        "From the matrices to the mean level and the mean wait, checks of the input included. "
        f"An answer off by more than {TOLERANCE:g} counts as none.\n"
    )
    peers = None if options.no_peers else iter(list(run_peers("solvers", f"{options.peer_limit}")))
    ratios: list[float] = []
    wrong: list[str] = []

    def beside_peers(labels: list[str], ours: float) -> list[str]:
        outcomes: dict[str, Any] = next(peers) if peers else {}
        wrong.extend(
            f"- {name}, {', '.join(labels)}: {outcome.removeprefix('wrong: ')}"
            for name, outcome in outcomes.items()
            if str(outcome).startswith("wrong")
        )
        times = {name: time for name, time in outcomes.items() if isinstance(time, float)}
        if not times:
            missing = f"none within {options.peer_limit:g} s" if outcomes else "none offers it"
            return [*labels, duration(ours), missing if peers else "not run", "", ""]
        best = min(times, key=times.__getitem__)
        ratios.append(times[best] / ours)
        return [*labels, duration(ours), best, duration(times[best]), figure(ratios[-1])]

    header = ["bmapq", "Fastest correct peer", "Its time", "Ratio"]
    plain = (beside_peers([row.arrivals, row.service], seconds_to_solve(row)) for row in ROWS)
    print_table(["Arrivals", "Service", *header], plain)
    if ratios:
        least, mean = min(ratios), statistics.geometric_mean(ratios)
        print(f"Least ratio: {figure(least)} (target 5: {verdict(least >= 5)}). ", end="")
        print(f"Geometric mean: {figure(mean)} (target 10: {verdict(mean >= 10)}).\n")
    print("A buffer, a set-up or vacations take the general route, and a quantile an inversion.\n")
    general = (beside_peers([r.label, f"`{r.metric}`"], seconds_to_answer(r)) for r in GENERAL_ROWS)
    print_table(["Queue", "Question", *header], general)
    if wrong:
        print("Wrong answers:\n", *wrong, "", sep="\n")


def _queue(row: Row, **parts: Any) -> bmapq.Queue:
    law = bmapq.Erlang(row.stages, row.mean) if row.stages else bmapq.Deterministic(row.mean)
    return bmapq.Queue(bmapq.BMAP(row.D), law, **parts)


def seconds_to_solve(row: Row) -> float:
    def fresh_solve() -> tuple[float, float]:
        exact = bmapq.solve(_queue(row))
        return exact["customers.mean"], exact["wait.mean"]

    row.check(*fresh_solve())
    return cpu_seconds(fresh_solve)


def seconds_to_answer(row: GeneralRow) -> float:
    def fresh_solve() -> float:
        pause = bmapq.Erlang(2, 3 * row.base.mean) if row.pause else None
        setup = pause if row.pause == "set-up" else None
        idle = bmapq.Idle("multiple-vacations", pause) if pause and not setup else None
        return bmapq.solve(_queue(row.base, buffer=row.capacity, setup=setup, idle=idle))[
            row.metric
        ]

    row.check(fresh_solve())
    return cpu_seconds(fresh_solve)
