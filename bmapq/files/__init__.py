"""Files, read and written.

TOML, delimited text and arrays come in as a `Scenario`; results go out whole or not at all. Read
`storage.py` first, then `reading.py`. All text passes through `text.decode`.
"""

from bmapq.files.grid import Grid
from bmapq.files.scenario import Scenario
from bmapq.files.schedules import read_schedule
from bmapq.files.storage import bundled, dumps, from_table, load, loads, save, to_table

__all__ = [
    "Grid", "Scenario", "bundled", "dumps", "from_table", "load", "loads", "read_schedule",
    "save", "to_table",
]  # fmt: skip
