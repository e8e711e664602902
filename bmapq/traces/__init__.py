"""From a request log to a scenario, with the evidence for and against it. Read `fitting.py` first.

reader/     log files in, a `Trace` out; `description.py` gives its statistics
fitter/     a trace in, a Markovian arrival process that queues as it does out
checks/     the model's waits against those of the replayed trace, and the warnings
reports/    a fit as text, as a page and as plots; `saving.py` writes its scenario
"""

from bmapq.traces.description import Description, describe
from bmapq.traces.example import example_log
from bmapq.traces.fitting import fit
from bmapq.traces.reader.read import read_trace
from bmapq.traces.result import Fit
from bmapq.traces.trace import Trace

__all__ = ["Description", "Fit", "Trace", "describe", "example_log", "fit", "read_trace"]
