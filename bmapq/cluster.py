"""A joblib backend for an existing Dask cluster.

joblib's own Dask backend does not survive the loss of a worker: it keeps large arguments only
on the workers, and waits for ever on a job that the scheduler has given up. It also runs the
jobs locally when the cluster has a single core.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from joblib import ParallelBackendBase

from bmapq import __version__
from bmapq.model import InputError, NoAnswerError

try:
    import distributed
except ImportError as error:
    raise NoAnswerError(
        "a scheduler needs Dask, which is not installed: pip install 'dask[distributed]'"
    ) from error


@contextmanager
def connect(address: str, timeout: float) -> Iterator[ClusterBackend]:
    """Connect to the scheduler at `address`; leaving cancels the jobs still on the cluster."""
    example = "give a running Dask scheduler's address, such as tcp://127.0.0.1:8786"
    if not isinstance(address, str) or not address.strip():  # Dask would start its own cluster
        raise InputError(f"{address!r} is no address; {example}", "scheduler")
    try:
        # A client that fails to connect stalls the interpreter's exit, so knock first.
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs a loop
            thread.submit(asyncio.run, _knock(address, timeout)).result()
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"cannot connect to {address!r}; {example}", "scheduler") from error
    client = distributed.Client(address, timeout=timeout, set_as_default=False)
    try:
        try:
            client.submit(int, pure=False).result(timeout)  # also wakes an adaptive cluster
        except TimeoutError as error:
            raise NoAnswerError(
                f"no worker of the cluster at {address} was free within {timeout:g} seconds"
            ) from error
        for found in client.run(_version_finder()).values():
            _require_our_version(found, address)
        yield ClusterBackend(client, address)
    finally:
        client.close()


async def _knock(address: str, timeout: float) -> None:
    credentials = distributed.Security().get_connection_args("client")
    connection = await distributed.comm.connect(address, timeout, **credentials)
    await connection.close()


def _version_finder() -> Callable[[], str | None]:
    """A local function travels whole, so it runs on a worker with any bmapq, or none."""

    def installed_version() -> str | None:
        try:
            return str(__import__("bmapq").__version__)
        except ImportError:
            return None

    return installed_version


def _require_our_version(found: str | None, address: str) -> None:
    if found != __version__:
        has = f"has bmapq {found}" if found else "cannot import bmapq"
        raise NoAnswerError(
            f"a worker of the cluster at {address} {has}: install bmapq {__version__}, as here, "
            "on the scheduler and on every worker"
        )


class ClusterBackend(ParallelBackendBase):
    """Sends each job with its arguments, so the scheduler can run it again elsewhere."""

    supports_retrieve_callback = True

    def __init__(self, client: Any, address: str) -> None:
        super().__init__(nesting_level=0)
        self._client = client
        self._address = address
        self._cores = sum(client.nthreads().values())

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(self._cores, 2)  # at 1, joblib would run the jobs in this process

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        installed_version = _version_finder()  # A worker may join after the first check.
        try:
            future = self._client.submit(
                lambda: (installed_version(), func()), key=f"bmapq-{uuid4().hex}"
            )
        except Exception:  # The class of this error differs between versions of Dask.
            if self._client.status == "running":
                raise
            future = Future()
            future.cancel()
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        try:
            version, result = out.result()
        except distributed.KilledWorker as error:
            raise NoAnswerError(
                f"one job killed every worker of {self._address} that tried it, "
                "most likely for lack of memory"
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise NoAnswerError(f"lost the connection to the cluster at {self._address}") from error
        _require_our_version(version, self._address)
        return result
