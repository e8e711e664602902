"""From a request log to a model: read a trace, describe it and fit an arrival process."""

from bmapq.traces.example import example_log

__all__ = ["example_log"]
