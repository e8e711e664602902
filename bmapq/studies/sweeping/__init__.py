"""Metrics over a grid of settings. Keys with their values come in, and a `Sweep` goes out.

Read `study` first. `checkpoint` keeps finished points, and `formulas` judges a user's own.
"""

from bmapq.studies.sweeping.result import Sweep
from bmapq.studies.sweeping.study import sweep

__all__ = ["Sweep", "sweep"]
