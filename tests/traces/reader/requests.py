"""Forty made-up requests, to be written as each tool would write them."""

import datetime as dt
import json
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Request:
    """Times are in milliseconds."""

    n: int
    start: int
    ms: int

    @property
    def end(self):
        return self.start + self.ms

    @property
    def s(self):
        return self.ms / 1000


def iso(ms):
    return stamp(ms, "%Y-%m-%dT%H:%M:%S.%f") + "Z"


def stamp(ms, spelling="%d/%b/%Y:%H:%M:%S.%f"):
    moment = dt.datetime(1970, 1, 1) + dt.timedelta(milliseconds=ms)
    return moment.strftime(spelling.replace("%f", f"{ms % 1000:03}"))


_random = np.random.default_rng(5)
_starts = 1772445600_000 + np.cumsum(_random.integers(20, 2000, 40))
REQUESTS = [Request(n, int(t), int(_random.integers(20, 900))) for n, t in enumerate(_starts)]
TIMES = (_starts - _starts[0]) / 1000
SERVICES = np.array([request.s for request in REQUESTS])


def each(write, head="", noise=""):
    """A log with what `write` gives for each request (a line, a record or several), and noise."""
    lines = [head] * bool(head)
    for request in REQUESTS:
        lines += [noise] * bool(noise and request.n % 9 == 0)
        written = write(request)
        lines += written if isinstance(written, list) else [written]
    return "".join(f"{x if isinstance(x, str) else json.dumps(x)}\n" for x in lines)


def assert_the_requests(trace, *, served=True):
    np.testing.assert_allclose(trace.times, TIMES, atol=2e-6)
    if served:
        np.testing.assert_allclose(trace.services, SERVICES, atol=2e-6)
    else:
        assert trace.services is None
