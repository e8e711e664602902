"""Five questions on each of 13 models with the numbers of real services.

Each exact answer is timed beside the first release's, and beside the simulator run to 1%.
"""

import io
import json
import statistics
import subprocess
import sys
import tarfile
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.everyday_timing import MODELS
from benchmarks.measure import WrongAnswer, duration, figure, print_table, verdict

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "6e8135f"
SLOW = 2.0
"""CPU seconds that no question should take."""

Outcome = dict[str, Any]


def report(options: Namespace) -> None:
    limit = 3 * options.peer_limit
    print("## Everyday models\n")
    print(
        "Each question afresh, from reading its scenario. The simulator runs until its interval "
        f"is within 1%, or its budget ends. It is stopped after {options.peer_limit:g} s and the "
        f"release after {limit:g} s; the ratio is then a lower bound.\n"
    )
    times, gains, against_simulation = [], [], []

    def rows() -> Iterator[list[str]]:
        for now, then, run in _side_by_side(options, limit):
            check(now, then, run)
            times.append(now["seconds"])
            against_simulation.append(run["seconds"] / now["seconds"])
            if then and (then["seconds"] > SLOW or "failure" in then):
                gains.append(then["seconds"] / now["seconds"])
            question = [now["model"], f"`{now['metric']}`", duration(now["seconds"])]
            yield [*question, *_beside(then, now), *_beside(run, now)]

    header = ["Model", "Question", "Exact", f"At {RELEASE}", "Ratio", "Simulator", "Ratio"]
    print_table(header, rows())
    slowest, mean = max(times), statistics.geometric_mean(against_simulation)
    print(f"Median: {duration(statistics.median(times))}.")
    print(f"Slowest: {duration(slowest)} (target {SLOW:g} s: {verdict(slowest <= SLOW)}).")
    print(
        f"Against the simulator, geometric mean: {figure(mean)} (target 10: {verdict(mean >= 10)})."
    )
    if gains:
        print(
            f"Of the {len(gains)} that were slow or unanswered at {RELEASE}, "
            f"{sum(gain >= 10 for gain in gains)} are at least 10 times as fast; the least ratio "
            f"is {figure(min(gains))}."
        )
    print()


def timings(tree: Path, method: str, limit: float, *models: str) -> Iterator[Outcome]:
    """The outcome of each question, from a process that imports bmapq from `tree`."""
    script = Path(__file__).with_name("everyday_timing.py")
    command = [sys.executable, str(script), str(tree), method, str(limit), *models]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        yield from map(json.loads, process.stdout)
    if process.returncode:
        raise WrongAnswer(f"timing `{method}` in {tree} ended with status {process.returncode}")


def _side_by_side(
    options: Namespace, limit: float
) -> Iterator[tuple[Outcome, Outcome | None, Outcome]]:
    """Today's outcome, the release's and the simulator's.

    They are taken a model at a time, for the speed of a shared machine drifts within minutes.
    """
    with tempfile.TemporaryDirectory() as folder:
        release = None if options.no_peers else _unpack_release(Path(folder))
        for model in (path.stem for path in MODELS):
            ours = list(timings(ROOT, "solve", limit, model))
            released = _released(release, limit, model) if release else [None] * len(ours)
            simulated = timings(ROOT, "simulate", options.peer_limit, model)
            yield from zip(ours, released, simulated, strict=True)


def _unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise WrongAnswer(f"commit {RELEASE} is not here: run in a clone, or pass --no-peers")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _released(tree: Path, limit: float, model: str) -> list[Outcome]:
    """A value that misses the promised accuracy is no answer, and no standard for today's."""
    found = timings(tree, "solve", limit, model)
    return [each if _is_accurate(each) else each | {"failure": "inaccurate"} for each in found]


def _is_accurate(outcome: Outcome) -> bool:
    return outcome.get("error", 0) <= 1e-6 * max(1, outcome.get("value", 0))


def check(now: Outcome, then: Outcome | None, run: Outcome) -> None:
    """The answer must exist, be accurate, and lie within the errors of the other two."""
    question = f"{now['model']}, {now['metric']}"
    if "failure" in now:
        raise WrongAnswer(f"{question}: {now['failure']}")
    value = now["value"]
    if not _is_accurate(now):
        raise WrongAnswer(f"{question}: {value:.10g} is known only within {now['error']:.1e}")
    for name, other, slack in ((RELEASE, then, 1e-8), ("the simulator", run, 0.01)):
        if other and "failure" not in other:
            allowed = 3 * (now["error"] + other["error"]) + slack * value
            if abs(value - other["value"]) > allowed:
                raise WrongAnswer(f"{question}: {value:.10g}, but {other['value']:.10g} by {name}")


def _beside(other: Outcome | None, ours: Outcome) -> list[str]:
    if other is None:
        return ["not run", ""]
    time = duration(other["seconds"])
    shown = f"{other['failure']} after {time}" if "failure" in other else time
    return [shown, figure(other["seconds"] / ours["seconds"])]
