"""Progress of long computations, on standard error.

A computation counts its work in a `task`, which costs next to nothing. Inside `showing()` a
thread reports the open tasks, so a step that counts nothing for a while is still seen to run.
"""

import math
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

DELAY = 1.0
"""Seconds of work before anything is shown."""
TERMINAL_INTERVAL = 0.2
LOG_INTERVAL = 15.0
"""Seconds between lines where they cannot be redrawn, as in a log file."""


@dataclass(eq=False)
class Task:
    """Work of which `done` out of `total` is done. Both may be set; `total` may be unknown."""

    what: str
    total: float | None = None
    done: float = 0
    started: float = field(default_factory=time.monotonic)

    def update(self, amount: float = 1) -> None:
        self.done += amount


_open_tasks: list[Task] = []
_displays: list["_Display"] = []


@contextmanager
def task(what: str, total: float | None = None) -> Iterator[Task]:
    """Count the work of a block, under a label such as "simulating"."""
    opened = Task(what, total)
    _open_tasks.append(opened)
    try:
        yield opened
    finally:
        _open_tasks.remove(opened)
        if not _open_tasks:
            clear()


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    """Show the tasks of a block, if `wanted`."""
    if not wanted or _displays:
        yield
        return
    display = _Display()
    _displays.append(display)
    display.start()
    try:
        yield
    finally:
        display.finished.set()
        display.join()
        clear()
        _displays.remove(display)


def clear() -> None:
    """Take the bar off the terminal, so that something else can be printed."""
    for display in _displays:
        display.draw("")


class _Display(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self.stream = sys.stderr
        self.redraws = self.stream.isatty() or "ipykernel" in sys.modules
        self.drawn = 0
        self.lock = threading.RLock()

    def run(self) -> None:
        logged, estimated = -math.inf, False
        self.finished.wait(DELAY)
        while not self.finished.is_set():
            with self.lock:
                tasks = list(_open_tasks)
                counted = [each for each in tasks if each.total and each.done]
                due = time.monotonic() > logged + LOG_INTERVAL or (counted and not estimated)
                if tasks and self.redraws:
                    self.draw(_line((counted or tasks)[0], bar=True))
                elif tasks and due:
                    print(_line((counted or tasks)[0], bar=False), file=self.stream, flush=True)
                    logged, estimated = time.monotonic(), estimated or bool(counted)
            self.finished.wait(TERMINAL_INTERVAL)

    def draw(self, line: str) -> None:
        with self.lock:
            if line or self.drawn:
                self.stream.write(f"\r{line:<{self.drawn}}" + ("" if line else "\r"))
                self.stream.flush()
                self.drawn = len(line)


def _line(shown: Task, *, bar: bool) -> str:
    from tqdm import tqdm

    elapsed = time.monotonic() - shown.started
    if not (shown.total and shown.done):
        return f"{shown.what}: {tqdm.format_interval(elapsed)} so far"
    picture = " |{bar}|" if bar else ","
    return tqdm.format_meter(
        min(shown.done, shown.total),
        shown.total,
        elapsed,
        ncols=min(shutil.get_terminal_size().columns - 1, 100) if bar else None,
        prefix=shown.what,
        bar_format="{desc}: {percentage:.0f}%"
        + picture
        + " {elapsed} so far, about {remaining} left",
    )
