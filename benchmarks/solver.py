"""A fresh solve for the mean level and the mean wait, against the fastest correct peer."""

import statistics
from argparse import Namespace
from collections.abc import Iterator

import bmapq
from benchmarks.measure import cpu_seconds, duration, figure, print_table, verdict
from benchmarks.peers import run_peers
from benchmarks.solver_rows import ROWS, TOLERANCE, Row


def report(options: Namespace) -> None:
    print("## Solver\n")
    print(
        "From the matrices to the mean level and the mean wait, checks of the input included. "
        f"An answer off by more than {TOLERANCE:g} counts as none.\n"
    )
    peers = (
        [{} for _ in ROWS] if options.no_peers else run_peers("solvers", f"{options.peer_limit}")
    )
    ratios: list[float] = []
    wrong: list[str] = []

    def rows() -> Iterator[list[str]]:
        for row, outcomes in zip(ROWS, list(peers), strict=True):
            ours = seconds_to_solve(row)
            times = {name: time for name, time in outcomes.items() if isinstance(time, float)}
            wrong.extend(
                f"- {name}, {row.arrivals}, {row.service}: {outcome.removeprefix('wrong: ')}"
                for name, outcome in outcomes.items()
                if str(outcome).startswith("wrong")
            )
            peer = [f"none within {options.peer_limit:g} s" if outcomes else "not run", "", ""]
            if times:
                best = min(times, key=times.__getitem__)
                ratios.append(times[best] / ours)
                peer = [best, duration(times[best]), figure(ratios[-1])]
            yield [row.arrivals, row.service, duration(ours), *peer]

    print_table(
        ["Arrivals", "Service", "bmapq", "Fastest correct peer", "Its time", "Ratio"], rows()
    )
    if ratios:
        least, mean = min(ratios), statistics.geometric_mean(ratios)
        print(f"Least ratio: {figure(least)} (target above 1: {verdict(least > 1)}). ", end="")
        print(f"Geometric mean: {figure(mean)} (target 10: {verdict(mean >= 10)}).\n")
    if wrong:
        print("Wrong answers:\n", *wrong, "", sep="\n")


def seconds_to_solve(row: Row) -> float:
    def fresh_solve() -> tuple[float, float]:
        law = bmapq.Erlang(row.stages, row.mean) if row.stages else bmapq.Deterministic(row.mean)
        exact = bmapq.solve(bmapq.Queue(bmapq.BMAP(row.D), law))
        return exact["customers.mean"], exact["wait.mean"]

    row.check(*fresh_solve())
    return cpu_seconds(fresh_solve)
