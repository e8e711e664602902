"""From a request log to a model: read a trace, describe it and fit an arrival process."""

from bmapq.traces.description import Description, describe
from bmapq.traces.example import example_log
from bmapq.traces.fitting import fit
from bmapq.traces.reader.read import read_trace
from bmapq.traces.result import Fit
from bmapq.traces.trace import Trace

__all__ = ["Description", "Fit", "Trace", "describe", "example_log", "fit", "read_trace"]
