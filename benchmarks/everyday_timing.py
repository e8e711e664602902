"""`python everyday_timing.py TREE solve|simulate LIMIT [MODEL...]`: one line of JSON a question.

It times the bmapq of the source tree TREE, which may be an earlier one, so it uses only what every
version offers.
"""

import json
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

MODELS = sorted(Path(__file__).with_name("everyday_models").glob("*.toml"))


class OutOfTime(BaseException):
    """Not an Exception, so that nothing on the way catches it."""


def _stop(*_: Any) -> None:
    raise OutOfTime


def _solve(bmapq: Any, queue: Any, metric: str) -> dict[str, Any]:
    found = bmapq.solve(queue).evaluate([metric])[metric]
    return {"value": found.value, "error": found.error or 0.0}


def _simulate(bmapq: Any, queue: Any, metric: str) -> dict[str, Any]:
    found = bmapq.simulate(queue, [metric], seed=1, precision=0.01, jobs=1)[metric]
    return {"value": found.estimate, "error": (found.high - found.low) / 2}


def _timed(answer: Callable[[], dict[str, Any]], limit: float) -> dict[str, Any]:
    """The least CPU time of a few runs, not counting one that compiled."""
    from numba.core import event

    import bmapq

    best, spent, runs = float("inf"), 0.0, 0
    while not runs or (runs < 5 and spent < 1):
        signal.setitimer(signal.ITIMER_PROF, limit)
        start = time.thread_time()  # The process's clock moves in ticks once that timer is set.
        with event.install_recorder("numba:compile") as compilations:
            try:
                outcome = answer()
            except OutOfTime:
                outcome = {"failure": "stopped"}
            except bmapq.BmapqError:
                outcome = {"failure": "refused"}
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        if not compilations.buffer:
            seconds = time.thread_time() - start
            best, spent, runs = min(best, seconds), spent + seconds, runs + 1
    return outcome | {"seconds": best}


def main(tree: str, method: str, limit: str, *names: str) -> None:
    sys.path.insert(0, tree)
    import bmapq

    assert Path(bmapq.__file__).is_relative_to(tree), f"bmapq came from {bmapq.__file__}"
    signal.signal(signal.SIGPROF, _stop)
    answer = {"solve": _solve, "simulate": _simulate}[method]
    answer(bmapq, bmapq.load("cold-start").queue, "wait.quantile:0.9")  # Loads what all need.

    def afresh(path: Path, metric: str) -> dict[str, Any]:
        return answer(bmapq, bmapq.load(path).queue, metric)

    for path in (path for path in MODELS if path.stem in names or not names):
        for metric in bmapq.load(path).metrics:
            outcome = _timed(partial(afresh, path, metric), float(limit))
            print(json.dumps({"model": path.stem, "metric": metric} | outcome), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
