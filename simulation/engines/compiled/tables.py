"""The arrays and records that the event loops work on. The loops allocate nothing.

A loop returns when it needs something (room in the log or in the line, or more variates), and
carries on from its `state` when called again.
"""

from typing import Any, NamedTuple

import numpy as np

from bmapq.simulation.engines.records import record_type

# Buffers of variates that every queue has, if only as empty places. Others follow them.
GAPS, MOVES, COINS, SETUPS, IDLE_VACATIONS, KEEP_ALIVES, SERVICES = range(7)
# The unused variates of a buffer start at `next`. It wants refilling once `next` passes `low`.
CURSOR = record_type([("next", "u4"), ("low", "u4")])

# What depends on the level. `regime` is the row of `holds` for phase 0.
RULE = record_type([("chance", "f8"), ("regime", "u4"), ("service", "u4"), ("vacation", "u4")])
PHASE_BITS = 14  # a move of the arrival process is coded as batch << PHASE_BITS | next phase
SMALL_BATCH = 4  # the line always has this many spare places

# A batch of a trace: the gap before it, its size, and where its service times start, if it has any.
BATCH = record_type([("gap", "f8"), ("customers", "i8"), ("first", "i8")])
# A row of the timetable, which holds until `ends`, counted from the start of the period.
STAIR = record_type([("ends", "f8"), ("factor", "f8"), ("minimum", "i8")])

# Customers are numbered as admitted, and number n has the place n % line.size in the line.
CUSTOMER = record_type([("arrived", "f8"), ("service", "f8"), ("deadline", "f8")])
GONE = -np.inf  # the deadline of one who has abandoned, and left a hole in the line
SERVER = record_type(
    [
        ("end", "f8"),  # of its present stage
        *[("arrived", "f8"), ("service", "f8"), ("number", "i8")],  # of its customer
        *[("below", "u4"), ("above", "u4")],  # its neighbours in a stack of servers
        ("stage", "i4"),
        ("bound", "?"),  # it is setting up for its customer
    ]
)

SETTINGS = record_type(
    [
        *[("capacity", "i8"), ("partial", "?"), ("threshold", "i8"), ("setup_chance", "f8")],
        ("keep_alive", "?"),
        ("first_rest", "u1"),  # the idle policy: what it starts with,
        ("next_rest", "u1"),  # and what follows a vacation after which the server is not needed
        ("largest_batch", "i8"),
        ("branches", "?"),  # whether any phase has a choice of moves
        ("start_level", "i8"),
        ("slack", "f8"),  # events this close are simultaneous
        ("replays", "?"),
        ("prescribed", "?"),  # the trace has its own service times
        ("workload", "?"),
        ("settled", "?"),  # either of those two: service times are fixed on admission
        ("details", "?"),  # whether the log's last columns are wanted
        ("ends", "?"),  # whether replications end at all; the fields of `Horizon` say when
        *[("until", "f8"), ("departures", "i8"), ("arrivals", "i8"), ("follow", "?")],
        *[("low", "i8"), ("high", "i8")],
        # The rest is for pools.
        *[("servers", "i8"), ("minimum", "i8"), ("start_servers", "i8")],
        *[("cancels", "?"), ("binds", "?"), ("impatient", "?")],
        ("periodic", "?"),  # whether the goal counts periods
        ("lead_in", "f8"),
        ("longest_clock", "f8"),
        ("patiences", "i8"),  # a buffer; spare ones for gaps, moves, services and patience follow
    ]
)

STATE = record_type(
    [
        *[
            ("step", "i8"),
            ("last_step", "i8"),
            ("goal", "i8"),
            ("entries", "i8"),
        ],  # of the present call
        ("now", "f8"),
        ("until", "f8"),
        ("arrival", "f8"),  # when the arrival process next moves
        ("move", "i8"),  # and how; drawn ahead, so that no branch has to wait for it
        *[("phase", "i8"), ("regime", "i8"), ("batches_read", "i8")],
        ("level", "i8"),
        ("departed", "i8"),
        ("departed_before", "i8"),  # time 0 of this replication
        ("laps", "i8"),  # replications or periods ended
        ("under_way", "?"),  # a replication is
        ("work", "f8"),  # of a lone server, only that of those still waiting
        *[("stage", "i8"), ("end", "f8")],  # of a lone server; the rest is for pools
        ("logged", "f8"),  # the time of the latest entry
        *[("head", "i8"), ("admitted", "i8")],  # the line is the numbers from one up to the other
        ("waiting", "i8"),  # in the line, so without those bound to a set-up
        *[("abandoned", "i8"), ("admitted_before", "i8")],
        *[("active", "i8"), ("busy", "i8"), ("warm", "i8"), ("idle", "i8")],
        ("setups", "i8"),  # bound to nobody
        ("used", "i8"),  # servers from this one on have been idle since the start
        ("unplaced", "i8"),  # servers that have yet to make their first move
        *[("factor", "f8"), ("pace", "f8"), ("minimum", "i8"), ("stair", "i8")],  # pace: 1 / factor
        ("hold", "f8"),  # what is left of the phase's holding time, at factor 1
        ("zero", "f8"),  # when the period began
        ("change", "f8"),  # when the next stair, or time 0, comes
        ("alarm", "f8"),  # the first of `change` and `until`, in the calendar's order
        ("closing", "?"),  # `until` has passed
        *[("followed", "i8"), ("owed", "i8")],  # `owed` of the numbers below `followed` are present
        *[("gaps", "i8"), ("moves", "i8"), ("services", "i8"), ("patiences", "i8")],  # buffers
    ]
)


class Loop(NamedTuple):
    """All that an event loop reads and writes. The last four are empty for a lone server."""

    state: Any  # a STATE
    given: Any  # a SETTINGS
    log: Any  # a LOG
    rules: np.ndarray  # a RULE for each level; the last holds from there up
    holds: np.ndarray  # a HOLD for each regime and phase, and a last that draws the first phase
    moves: np.ndarray  # the alias tables of the holds
    cursors: np.ndarray
    variates: np.ndarray
    line: np.ndarray
    trace: np.ndarray
    trace_services: np.ndarray
    servers: np.ndarray  # and, after them, the three bases of their stacks
    calendar: np.ndarray  # of the servers' events
    deadlines: np.ndarray  # a calendar of the places in the line
    timetable: np.ndarray
