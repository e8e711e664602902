"""`python -m benchmarks [SECTION ...]`: measures bmapq against its targets and its peers."""

import argparse
import os
import platform
import sys
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.measure import WrongAnswer

SECTIONS = ("solver", "everyday", "pools", "simulator", "transient", "growth", "hard", "startup")


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description="Print Markdown tables of speed and memory. Every answer is checked before "
        "its time counts; the exit status is 1 if one of bmapq's is wrong or missing.",
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--no-peers", action="store_true", help="leave out the other packages")
    parser.add_argument(
        "--peer-limit",
        type=float,
        default=10.0,
        metavar="SECONDS",
        help="CPU time after which a peer's solver is stopped (default %(default)g)",
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    for library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):  # before NumPy is loaded
        os.environ[f"{library}_NUM_THREADS"] = "1"

    from bmapq import BmapqError

    print(_machine(), end="\n\n")
    status = 0
    for section in options.sections or SECTIONS:
        try:
            import_module(f"benchmarks.{section}").report(options)
        except (WrongAnswer, BmapqError) as error:
            print(f"\n**Failed:** {error}\n")
            status = 1
    return status


def _machine() -> str:
    processor, listing = platform.machine(), Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            processor = line.partition(": ")[2]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "numba", "simpy"))
    return (
        f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}. "
        "Times are the least of several runs, in CPU time on one thread unless marked."
    )


if __name__ == "__main__":
    sys.exit(main())
