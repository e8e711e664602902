"""A pool's clock: the start and the end of a replication, and the changes of the schedule."""

import math

from bmapq.simulation.engines.compiled.pool_line import (
    admit,
    record,
    redraw_arrival,
    schedule_arrival,
    set_deadline,
)
from bmapq.simulation.engines.compiled.pool_servers import restart_keep_alives, set_end
from bmapq.simulation.engines.compiled.steps import first_phase, index, place
from bmapq.simulation.engines.compiled.tables import GAPS, GONE, MOVES, SERVICES, Loop
from bmapq.simulation.engines.kernel_kinds import inlined
from bmapq.simulation.engines.records import (
    ARRIVAL_RANK,
    BUSY,
    CHANGE_RANK,
    END,
    NEVER,
    PERIOD,
    REACHED,
    START,
    STRANDED,
)

LEAD_IN = -1  # the stair before time 0


@inlined
def begin(loop: Loop) -> None:
    state, given = loop.state, loop.given
    shift_clock(loop, -math.inf)  # which cancels every event
    state.now = state.logged = state.work = 0.0
    state.head, state.unplaced, state.under_way = state.admitted, given.servers, True
    state.level = state.waiting = state.batches_read = state.used = 0
    state.active = state.busy = state.warm = state.idle = state.setups = 0
    for base in range(given.servers, loop.servers.size):
        loop.servers[base].below = loop.servers[base].above = base
    state.gaps, state.moves, state.services = GAPS, MOVES, SERVICES
    state.patiences, state.followed, state.owed, state.closing = given.patiences, 0, NEVER, False
    state.zero, state.until = given.lead_in, given.lead_in + given.until if given.ends else math.inf
    admit(loop, given.start_level, given.start_level)
    state.admitted_before, state.departed_before = state.admitted, state.departed
    _enter_stair(loop, LEAD_IN if given.lead_in > 0 else 0)
    state.phase = first_phase(loop, MOVES)
    if given.replays:
        state.arrival = loop.trace[0].gap
    else:
        redraw_arrival(loop)


@inlined
def _enter_stair(loop: Loop, stair: int) -> None:
    state = loop.state
    state.stair, state.factor, state.minimum, ends = stair, 1.0, loop.given.minimum, 0.0
    if stair != LEAD_IN:
        row = loop.timetable[index(stair)]
        state.factor, state.minimum, ends = row.factor, row.minimum, row.ends
    state.pace = 1 / state.factor if state.factor > 0 else math.inf
    state.change = state.zero + ends
    _set_alarm(loop)


@inlined
def _set_alarm(loop: Loop) -> None:
    state, slack = loop.state, loop.given.slack
    closes = math.inf if state.closing else state.until + (ARRIVAL_RANK + 1) * slack
    state.alarm = min(state.change + CHANGE_RANK * slack, closes)


@inlined
def ring_alarm(loop: Loop) -> None:
    """The schedule changes, or the replication passes its last time."""
    state = loop.state
    if state.alarm == state.change + CHANGE_RANK * loop.given.slack:
        _change(loop)
        return
    state.now, state.closing = max(state.now, state.until), True
    _set_alarm(loop)
    # From here on scenarios use different amounts of variates. Spare buffers keep their next
    # replications in step.
    spare = loop.given.patiences + 1
    state.gaps, state.moves, state.services, state.patiences = (
        spare,
        spare + 1,
        spare + 2,
        spare + 3,
    )


@inlined
def _change(loop: Loop) -> None:
    """Move on to the next stair. What is left of the arrivals' holding time runs at its rate."""
    state, given, stair, minimum = loop.state, loop.given, loop.state.stair + 1, loop.state.minimum
    state.now = state.change
    hold = max(state.arrival - state.now, 0.0) * state.factor if state.factor > 0 else state.hold
    if stair == 0:
        state.admitted_before, state.departed_before = state.admitted, state.departed
        record(loop, START, BUSY, 0.0, 0)
    elif stair == loop.timetable.size:
        state.zero, stair = state.now, 0
        if given.periodic:
            _close_lap(loop, PERIOD, 0.0)
    _enter_stair(loop, stair)
    if not given.replays:
        schedule_arrival(loop, hold)
    if state.minimum < minimum:
        restart_keep_alives(loop)


@inlined
def is_over(loop: Loop) -> bool:
    state, given = loop.state, loop.given
    if _has_reached_level(loop):
        return True
    if given.replays:  # over when the trace is, and nobody more will be served or abandon
        stuck = state.active == 0 and state.minimum == 0 and state.waiting < given.threshold
        stuck = stuck and state.change == math.inf and not given.impatient
        return state.arrival == math.inf and (state.level == 0 or stuck)
    if not state.closing or state.admitted - state.admitted_before < given.arrivals:
        return False
    if state.owed == NEVER:  # whoever is here now is followed until they leave
        follows = given.follow or given.arrivals > 0
        state.followed, state.owed = (state.admitted, state.level) if follows else (0, 0)
    return state.owed == 0 and state.departed - state.departed_before >= given.departures


@inlined
def _has_reached_level(loop: Loop) -> bool:
    state, given = loop.state, loop.given
    return state.stair != LEAD_IN and (state.level <= given.low or state.level >= given.high)


@inlined
def end(loop: Loop) -> None:
    state = loop.state
    stranded = loop.given.follow and state.owed > 0
    _close_lap(loop, END, REACHED if _has_reached_level(loop) else STRANDED if stranded else 0.0)
    state.under_way = False


@inlined
def _close_lap(loop: Loop, kind: int, value: float) -> None:
    record(loop, kind, BUSY, value, 0)
    loop.state.laps += 1
    if loop.state.laps >= loop.state.goal:
        loop.state.last_step = 0


@inlined
def shift_clock(loop: Loop, by: float) -> None:
    """Count time from `by`, so that a wait keeps its digits however long the run."""
    state = loop.state
    for server in range(state.used):
        unit = loop.servers[server]
        unit.arrived -= by
        if unit.end < math.inf:
            set_end(loop, server, unit.end - by)
    for number in range(state.head, state.admitted):
        customer = place(loop, number)
        customer.arrived -= by
        if GONE < customer.deadline < math.inf:
            set_deadline(loop, number, customer.deadline - by)
    if by > 0:
        state.now, state.logged = state.now - by, state.logged - by
        state.until, state.zero, state.change = state.until - by, state.zero - by, state.change - by
        _set_alarm(loop)
