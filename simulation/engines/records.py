"""The event log, which is all that an engine produces and all that the statistics read.

These constants are frozen into the kernels by numba.
"""

import threading

import numpy as np

# What the server is doing. The last three are its ways of resting.
BUSY, SETUP, VACATION, WARM, IDLE, AWAY = range(6)
# AWAY is a vacation of the idle policy; VACATION is one taken with customers waiting.
SERVER_NAMES = ("busy", "setup", "vacation", "warm", "idle", "vacation")

# An event is the start of one of those six, under the same code, or one of these.
ARRIVAL, LOSS, DEPARTURE, END = range(6, 10)
EVENT_NAMES = ("service", *SERVER_NAMES[1:], "arrival", "loss", "departure", "end")

LOG_LENGTH = 130_000

# Each entry is an event, and the stretch of time since the one before it. A log is an array of
# one such record: columns suit vector instructions, and one record takes only one register.
LOG = np.dtype(
    [
        ("count", "i8"),
        ("gap", "f8", LOG_LENGTH),  # the length of the stretch
        # ARRIVAL: customers admitted. LOSS: customers lost. BUSY: the wait. DEPARTURE: the sojourn.
        # END, which closes a replication: 1 if it reached its target level, else 0.
        ("value", "f8", LOG_LENGTH),
        ("work", "f8", LOG_LENGTH),  # the workload at the end of the stretch, if it is asked for
        ("level", "i4", LOG_LENGTH),  # during the stretch
        ("server", "u1", LOG_LENGTH),  # during the stretch
        ("kind", "u1", LOG_LENGTH),
    ],
    align=True,
)

# Durations that differ by less than this fraction count as equal, so that three services of 0.8
# are over at time 2.4.
ROUNDING = 1e-9

_this_thread = threading.local()


def shared_log() -> np.ndarray:
    """The log that all streams on this thread write in turn."""
    if not hasattr(_this_thread, "log"):
        _this_thread.log = np.empty(1, LOG)
    return _this_thread.log


def column(log: np.ndarray, name: str) -> np.ndarray:
    """A view of one column of the log's entries."""
    return log[name][0, : log["count"][0]]
