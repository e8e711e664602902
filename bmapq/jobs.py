"""The one way bmapq runs independent jobs: here, on local cores, or on a Dask cluster.

Results come back in the order of the items, and every job runs its linear algebra on one
thread, so where the jobs ran changes no digit of what they return.
"""

from __future__ import annotations

import functools
import itertools
import numbers
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, TypeVar

from bmapq.model import BmapqError, InputError, NoAnswerError

__all__ = ["run_jobs", "worker_count"]

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_JOBS = 1024
CLUSTER_TIMEOUT = 10.0  # seconds to wait for the scheduler, and again for its first worker

_this_thread = threading.local()


def worker_count(jobs: int | None) -> int:
    """How many local workers `jobs` asks for: by default all cores, but one inside a job."""
    if jobs is None:
        if getattr(_this_thread, "is_worker", False):
            return 1
        from joblib import cpu_count

        return int(cpu_count())
    if isinstance(jobs, bool) or not isinstance(jobs, numbers.Integral) or not 0 < jobs <= MAX_JOBS:
        raise InputError(f"must be a whole number from 1 to {MAX_JOBS}, not {jobs!r}", "jobs")
    return int(jobs)


def run_jobs(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    threads: bool = False,
    ordered: bool = True,
) -> Generator[Result, None, None]:
    """Yield `function(item)` for each item, in order, as the results arrive.

    The work goes to `jobs` local processes (threads, with `threads=True`, for a function that
    releases the GIL), or to the Dask cluster whose scheduler is at the address `scheduler`.
    A job whose cluster worker dies is run again, so jobs must have no side effects.

    `items` may be endless: only a few are taken ahead of the workers, and closing the generator
    cancels the rest. A job's `BmapqError` is raised in its turn, after the results before it.
    With `ordered=False` each result comes as soon as it is ready.
    """
    workers = worker_count(jobs)
    items = iter(items)
    if scheduler is None:
        first = list(itertools.islice(items, workers))
        workers = len(first)
        items = itertools.chain(first, items)
        if workers <= 1:
            return (_call(function, item, threads) for item in items)
    return _run_in_parallel(function, items, workers, scheduler, threads, ordered)


@dataclass(frozen=True)
class _Refusal:
    error: BmapqError


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """Holds BLAS to one thread from when the first job starts until the last one ends.

    The limit is usually the whole process's, and only the thread that set it may lift it. Jobs
    start and end in any thread, so a thread of its own does both.
    """

    def __init__(self) -> None:
        self._lock, self._jobs, self._hold = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._jobs:
                keeper = self._hold.enter_context(ThreadPoolExecutor(1))
                limit = keeper.submit(lambda: _blas().limit(limits=1).__enter__()).result()
                self._hold.callback(keeper.submit, limit.__exit__, None, None, None)
            self._jobs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._hold.close()


_one_blas_thread = _OneBlasThread()


def _call(function: Callable[[Item], Result], item: Item, threads: bool) -> Result:
    if threads:  # compiled loops, with no linear algebra
        return function(item)
    with _one_blas_thread, _blas().limit(limits=1):  # the second for a limit per thread, as MKL's
        return function(item)


def _work(function: Callable[[Item], Result], item: Item, threads: bool) -> Result | _Refusal:
    _this_thread.is_worker = True
    try:
        return _call(function, item, threads)
    except BmapqError as error:
        return _Refusal(error)
    finally:
        _this_thread.is_worker = False


def _run_in_parallel(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int,
    scheduler: str | None,
    threads: bool,
    ordered: bool,
) -> Generator[Result, None, None]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    with ExitStack() as cleanup:
        place: dict[str, Any] = {"backend": "threading"}
        if scheduler is not None:
            from bmapq.cluster import connect

            place = {"backend": cleanup.enter_context(connect(scheduler, CLUSTER_TIMEOUT))}
        elif not threads:
            place = {"backend": "loky", "initializer": _die_with, "initargs": (os.getpid(),)}
        parallel = Parallel(
            n_jobs=workers,
            batch_size=1,
            max_nbytes=None,
            return_as="generator" if ordered else "generator_unordered",
            **place,
        )
        results = parallel(delayed(_work)(function, item, threads) for item in items)
        cleanup.callback(_close_quietly, results)
        try:
            for result in results:
                if isinstance(result, _Refusal):
                    raise result.error
                yield result
        except TerminatedWorkerError as error:
            raise NoAnswerError(
                "a worker process died, most likely for lack of memory; try fewer jobs"
            ) from error


def _die_with(parent: int) -> None:
    """End this worker process if its parent is killed, which gives it no other notice."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # not so where a launcher stands between the two
        threading.Thread(target=watch, daemon=True).start()


def _close_quietly(results: Generator[Any, None, None]) -> None:
    """Cancel the unfinished jobs, without joblib's advice to ask for fewer."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*input task iterator")
        results.close()
