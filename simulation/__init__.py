"""Estimates of a queue's metrics by simulation: a `Queue` comes in, and a `Run` goes out.

Read `simulating.py` first. It plans an experiment, and `control/` runs it for as long as needed.
One of the `engines/` writes its events in a log, which `analysis/` turns into estimates.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmapq.simulation.analysis.estimate import Estimate
from bmapq.simulation.analysis.independent import estimate_from as estimate_from
from bmapq.simulation.analysis.intervals import Binomial as Binomial
from bmapq.simulation.analysis.intervals import Student as Student
from bmapq.simulation.analysis.warmup import Warmup as Warmup
from bmapq.simulation.passage import passage_time
from bmapq.simulation.paths import arrival_times, event_log, sample_paths
from bmapq.simulation.replaying import replay
from bmapq.simulation.run import Run
from bmapq.simulation.simulating import simulate

if TYPE_CHECKING:
    from bmapq.simulation.embedding import Station, start_arrivals
    from bmapq.simulation.engines.simpy.model import QueueModel

__all__ = [
    "Estimate",
    "QueueModel",
    "Run",
    "Station",
    "arrival_times",
    "event_log",
    "passage_time",
    "replay",
    "sample_paths",
    "simulate",
    "start_arrivals",
]
_NEED_SIMPY = {
    "QueueModel": "engines.simpy.model",
    "Station": "embedding",
    "start_arrivals": "embedding",
}


def __getattr__(name: str) -> Any:
    """SimPy is imported only for those who use it."""
    if name not in _NEED_SIMPY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_NEED_SIMPY[name]}"), name)
