"""Scenario files, read and written."""

from bmapq.files.grid import Grid
from bmapq.files.scenario import Scenario
from bmapq.files.storage import bundled, dumps, from_table, load, loads, save, to_table

__all__ = [
    "Grid", "Scenario", "bundled", "dumps", "from_table", "load", "loads", "save", "to_table",
]  # fmt: skip
