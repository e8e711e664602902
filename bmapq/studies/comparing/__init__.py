"""Scenarios side by side. Two or more come in, and a `Comparison` goes out. Read `study` first."""

from bmapq.studies.comparing.result import Comparison
from bmapq.studies.comparing.study import compare

__all__ = ["Comparison", "compare"]
