"""Metrics over time. A queue with its start and schedule comes in, and a `Transient` goes out.

Read `study` first. `requests` decides what to look at and `horizon` for how long, `curve` holds
one metric's numbers, and `surge` finds its peak and its recovery.
"""

from bmapq.studies.transients.result import Transient
from bmapq.studies.transients.study import transient

__all__ = ["Transient", "transient"]
