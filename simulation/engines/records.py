"""The event log, which is all that an engine produces and all that the statistics read.

These constants are frozen into the kernels by numba.
"""

import threading
from typing import Any

import numba
import numpy as np

# What a server is doing. It is active in the first four, and rests in the last two.
BUSY, SETUP, VACATION, WARM, IDLE, AWAY = range(6)
# AWAY is a vacation of the idle policy; VACATION is one taken with customers waiting.
SERVER_NAMES = ("busy", "setup", "vacation", "warm", "idle", "vacation")

# An event is a server's move into one of those six states, under the same code, or one of these.
# END closes a replication, PERIOD a period of the schedule, and START the lead-in to time 0.
ARRIVAL, LOSS, DEPARTURE, ABANDON, END, PERIOD, START, NOTHING = range(6, 14)
EVENT_NAMES = (
    *("service", *SERVER_NAMES[1:], "arrival", "loss", "departure", "abandon"),
    *("end", "period", "start"),
)
NO_WAIT = -1.0
REACHED, STRANDED = 1.0, -1.0  # values of an END: at the target level, or with customers stuck

# Events at one instant happen in this order: a change of the schedule, the ends of the servers'
# states in the order of their codes, the ends of patience, and last an arrival.
CHANGE_RANK, PATIENCE_RANK, ARRIVAL_RANK = -1, 6, 7

LOG_LENGTH = 130_000
NEVER = 2**62  # a count that is not reached

# Durations that differ by less than this fraction count as equal, so that three services of 0.8
# are over at time 2.4.
ROUNDING = 1e-9


def record_type(fields: list[Any]) -> np.dtype:
    """A structured type whose fields the kernels read as attributes, compiled or not."""
    plain = np.dtype(fields, align=True)
    return np.dtype((np.record, plain)) if numba.config.DISABLE_JIT else plain  # type: ignore[attr-defined]


# Each entry is an event, and the stretch of time since the one before it. A log is one such
# record: columns suit vector instructions, and one record takes only one register.
LOG = record_type(
    [
        ("count", "i8"),
        # A brief log leaves out the servers' moves: a server is busy if it has a customer, and else
        # idle. Its waits are in a list of their own: one for each DEPARTURE or BUSY, or NO_WAIT.
        ("brief", "?"),
        ("waits", "f8", LOG_LENGTH),
        ("gap", "f8", LOG_LENGTH),  # the length of the stretch
        # ARRIVAL: customers admitted. LOSS: customers lost. BUSY and ABANDON: the wait.
        # DEPARTURE: the sojourn. IDLE: how many more servers make the same move.
        ("value", "f8", LOG_LENGTH),
        ("level", "i4", LOG_LENGTH),  # during the stretch
        # The state that the event's server leaves; a lone server's state, whatever the event.
        # Every server counts as busy when a replication begins.
        ("server", "u1", LOG_LENGTH),
        ("kind", "u1", LOG_LENGTH),
        # The details are written only if the experiment asks for them.
        ("work", "f8", LOG_LENGTH),  # the workload at the end of the stretch
        ("phase", "i2", LOG_LENGTH),  # of the arrival process, just before the event
        ("number", "i8", LOG_LENGTH),  # in a pool, of the event's customer: 1 is the first arrival
        # The statistics fill these in, from the servers' moves: a row for each set of states.
        ("servers", "i4", (6, LOG_LENGTH)),
    ]
)

_this_thread = threading.local()


def shared_log(*, brief: bool = False) -> np.record:
    """The log that all streams on this thread write in turn, emptied."""
    if not hasattr(_this_thread, "log"):
        _this_thread.log = np.empty(1, LOG)[0]
    log = _this_thread.log
    log["count"], log["brief"] = 0, brief
    return log


def column(log: np.record, name: str) -> np.ndarray:
    """A view of one column of the log's entries."""
    return log[name][..., : log["count"]]
