"""The event log, which is all that an engine produces and all that the statistics read.

These constants are frozen into the kernels by numba.
"""

import numpy as np

# What the server is doing. The last three are its ways of resting.
BUSY, SETUP, VACATION, WARM, IDLE, AWAY = range(6)
# AWAY is a vacation of the idle policy; VACATION is one taken with customers waiting.
SERVER_NAMES = ("busy", "setup", "vacation", "warm", "idle", "vacation")

# An event is the start of one of those six, under the same code, or one of these.
ARRIVAL, LOSS, DEPARTURE, END = range(6, 10)
EVENT_NAMES = ("service", *SERVER_NAMES[1:], "arrival", "loss", "departure", "end")

# An event, and the stretch of time since the one before it.
EVENT = np.dtype(
    [
        ("gap", "f8"),  # the length of the stretch
        # ARRIVAL: customers admitted. LOSS: customers lost. BUSY: the wait. DEPARTURE: the sojourn.
        # END, which closes a replication: 1 if it reached its target level, else 0.
        ("value", "f8"),
        ("work", "f8"),  # the workload at the end of the stretch, if anyone asked for it
        ("level", "i4"),  # during the stretch
        ("server", "u1"),  # during the stretch
        ("kind", "u1"),
    ],
    align=True,
)

# Durations that differ by less than this fraction count as equal, so that three services of 0.8
# are over at time 2.4.
ROUNDING = 1e-9
