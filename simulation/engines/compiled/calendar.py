"""The event calendar of a pool: a tournament tree (Knuth, "Sorting and Searching", 5.4.1).

A tree of n slots is an array of 2 n keys. Key n + i is the time of slot i, every other key is the
lesser of its two children, and so key 1 is the earliest. Moving or cancelling an event takes
log2(n) steps, and none of them branches. A key is the time's bits as an integer, which sort as
the times do, with the slot in place of the last few; the exact time is kept elsewhere.
"""

import numpy as np

from bmapq.simulation.engines.compiled.steps import index
from bmapq.simulation.engines.kernel_kinds import inlined

EMPTY = int(np.float64(np.inf).view(np.int64))


def new_calendar(slots: int) -> np.ndarray:
    """An empty calendar with at least this many slots."""
    return np.full(2 << (slots - 1).bit_length(), EMPTY)


def calendar_of(times: np.ndarray) -> np.ndarray:
    """The calendar that has these times in its slots, whose number is a power of two."""
    rows = [times.view(np.int64) & -len(times) | np.arange(len(times))]
    while len(rows[0]) > 1:
        rows.insert(0, rows[0].reshape(-1, 2).min(axis=1))
    return np.concatenate([[EMPTY], *rows])


@inlined
def enter(tree: np.ndarray, slot: int, time: float) -> None:
    """Give the slot a new time; infinity cancels its event."""
    slots = tree.size >> 1
    key = np.float64(time).view(np.int64) & -slots | slot
    node = slots + slot
    tree[index(node)] = key
    while node > 1:
        key = min(key, tree[index(node ^ 1)])
        node >>= 1
        tree[index(node)] = key


@inlined
def earliest(tree: np.ndarray) -> tuple[float, int]:
    """The time, rounded down, and the slot of the next event."""
    key, slots = tree[1], tree.size >> 1
    return np.int64(key & -slots).view(np.float64), key & (slots - 1)
