"""A made-up request log to try the tools on."""

from os import PathLike
from pathlib import Path

import numpy as np

_START = np.datetime64("2025-03-03T00:00:00", "ms")
_SESSIONS_PER_HOUR = 14.0
_REQUESTS_PER_SESSION = 14.0
_ENDPOINTS = ("/v1/embed", "/v1/classify", "/v1/rerank")


def example_log(path: str | PathLike[str], *, seed: int = 1, hours: float = 48.0) -> Path:
    """Write the log of a lightly used inference endpoint as CSV, and return its path.

    Users open sessions at random, more often by day than by night. A session sends a
    geometric number of requests, some in quick succession and some after a pause for thought.
    The worker is therefore idle for minutes and then swamped, which is when cold starts hurt.
    The columns are ``timestamp``, ``endpoint`` and ``duration_ms``. Nothing here is Markovian:
    a fitted model can only approximate this log, as it would a real one.

    Parameters
    ----------
    path : path
        The file to write.
    seed : int
        Another seed gives another log of the same kind.
    hours : float
        How long the log runs.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     example_log(f"{folder}/requests.csv").read_text().splitlines()[0]
    'timestamp,endpoint,duration_ms'
    """
    random = np.random.default_rng(seed)
    times = _request_times(random, hours * 3600.0)
    stamps = np.datetime_as_string(_START + np.round(times * 1000).astype("timedelta64[ms]"))
    endpoints = random.choice(_ENDPOINTS, times.size)
    durations = random.lognormal(np.log(350.0), 0.45, times.size)
    rows = (f"{t}Z,{e},{d:.0f}\n" for t, e, d in zip(stamps, endpoints, durations, strict=True))
    Path(path).write_text("timestamp,endpoint,duration_ms\n" + "".join(rows), encoding="utf-8")
    return Path(path)


def _request_times(random: np.random.Generator, span: float) -> np.ndarray:
    """Sorted request times in [0, span), the sessions' starts drawn by thinning."""
    starts = random.uniform(0.0, span, random.poisson(2 * _SESSIONS_PER_HOUR * span / 3600.0))
    activity = 0.5 - 0.35 * np.cos(2 * np.pi * (starts / 86400.0 - 3 / 24))
    sessions = [np.empty(0)]
    for start in starts[random.random(starts.size) < activity]:
        count = random.geometric(1 / _REQUESTS_PER_SESSION)
        typical = np.where(random.random(count) < 0.6, 0.4, 6.0)
        sessions.append(start + np.cumsum(random.lognormal(np.log(typical), 0.8)))
    times = np.sort(np.concatenate(sessions))
    return times[times < span]
