"""The event loop of a pool: several servers, patience and a schedule.

Each step makes one move. That is one which the state of the pool prompts, such as waking a server,
if there is any, and otherwise the earliest of the pending events. The rules are in
`pool_servers.py`, `pool_line.py` and `pool_clock.py`.
"""

import math

from bmapq.simulation.engines.compiled import calendar, pool_clock, pool_line, pool_servers
from bmapq.simulation.engines.compiled.borrowing import borrow, give_back
from bmapq.simulation.engines.compiled.pool_servers import FREE, NOBODY, Move
from bmapq.simulation.engines.compiled.tables import Loop
from bmapq.simulation.engines.kernel_kinds import inlined, outer
from bmapq.simulation.engines.records import ARRIVAL_RANK, LOG_LENGTH

ENTRIES_PER_STEP = 2


@outer
def run_pool(shared: Loop) -> None:
    """Fill the log with the next events, up to the state's goal at most."""
    loop = borrow(shared)
    state = loop.state
    state.last_step, step = LOG_LENGTH // ENTRIES_PER_STEP, 0
    while step < state.last_step:
        step += 1
        if not state.under_way:
            pool_clock.begin(loop)
            continue
        placing = state.unplaced
        server, stage = pool_servers.prompted_move(loop)
        if server == NOBODY and not placing:
            server, stage = _next_event(loop)
        if server != NOBODY:
            pool_servers.enter(loop, server, stage)
    state.step = step
    give_back(loop, shared)


@inlined
def _next_event(loop: Loop) -> Move:
    """Let the earliest event happen, and give the move of a server that it calls for."""
    state, given = loop.state, loop.given
    ending, server = calendar.earliest(loop.calendar)
    deadline, slot = calendar.earliest(loop.deadlines)
    arrival, other = state.arrival + ARRIVAL_RANK * given.slack, min(state.alarm, deadline)
    if given.ends and (pool_clock.is_over(loop) or min(arrival, ending, other) == math.inf):
        pool_clock.end(loop)
    elif arrival < min(ending, other):
        state.now = state.arrival
        if state.now > given.longest_clock:
            pool_clock.shift_clock(loop, state.now)
        pool_line.move_arrivals(loop)
    elif ending < other:
        return pool_servers.timed_move(loop, server)
    elif deadline < state.alarm:
        pool_line.abandon(loop, slot)
    elif state.alarm < math.inf:
        pool_clock.ring_alarm(loop)
    return NOBODY, FREE
