"""A pool's customers: how they arrive, wait, abandon and leave."""

import math

from bmapq.simulation.engines.compiled import calendar
from bmapq.simulation.engines.compiled.steps import (
    admissible,
    decode,
    draw_move,
    index,
    place,
    rule_at,
    take,
    write,
)
from bmapq.simulation.engines.compiled.tables import GONE, SMALL_BATCH, Loop
from bmapq.simulation.engines.kernel_kinds import inlined
from bmapq.simulation.engines.records import ABANDON, ARRIVAL, BUSY, LOSS, PATIENCE_RANK


@inlined
def record(loop: Loop, kind: int, server: int, value: float, number: int) -> None:
    """Log an event that happens now. Simultaneous events may come a rounding error out of order."""
    state, log = loop.state, loop.log
    gap = max(state.now - state.logged, 0.0)
    state.logged = max(state.now, state.logged)
    if loop.given.details:
        entry = index(state.entries)
        state.work = max(state.work - state.busy * gap, 0.0) if state.level else 0.0
        log.work[entry], log.phase[entry] = state.work, state.phase
        log.number[entry] = number - state.admitted_before + 1
    write(loop, kind, gap, state.level, server, value)


@inlined
def schedule_arrival(loop: Loop, hold: float) -> None:
    """The arrival process moves after this time, at factor 1."""
    state = loop.state
    state.hold = hold
    state.arrival = state.now + hold * state.pace if state.factor > 0 else math.inf


@inlined
def redraw_arrival(loop: Loop) -> None:
    state = loop.state
    state.regime = rule_at(loop, state.level).regime
    schedule_arrival(loop, draw_move(loop, state.gaps, state.moves))


@inlined
def move_arrivals(loop: Loop) -> None:
    state, given = loop.state, loop.given
    batch, phase = decode(state.move)
    if given.replays:
        batch = loop.trace[state.batches_read].customers
    if batch > 0:
        admitted = admissible(given, state.level, batch)
        record(loop, ARRIVAL, BUSY, 1.0 * admitted, 0)
        admit(loop, batch, admitted)
        if admitted < batch:
            record(loop, LOSS, BUSY, 1.0 * (batch - admitted), 0)
    state.phase = phase
    if given.replays:
        state.batches_read += 1
        state.arrival = state.now + loop.trace[state.batches_read].gap
    else:
        redraw_arrival(loop)


@inlined
def admit(loop: Loop, batch: int, admitted: int) -> None:
    """Put the first customers of a batch in the line.

    The lost ones draw a service time and a patience too, so that the n-th customer offered is the
    same in every scenario that is run with this seed.
    """
    state, given, offset = loop.state, loop.given, 0
    while offset < batch:
        if given.prescribed:
            service = loop.trace_services[loop.trace[state.batches_read].first + offset]
        else:
            service = take(loop, state.services)
        patience = take(loop, state.patiences) if given.impatient else math.inf
        if offset < admitted:
            _line_up(loop, service, patience)
        offset += 1
    if state.admitted - state.head > loop.line.size - given.largest_batch - SMALL_BATCH:
        state.last_step = 0


@inlined
def _line_up(loop: Loop, service: float, patience: float) -> None:
    state, customer = loop.state, place(loop, loop.state.admitted)
    customer.arrived, customer.service, customer.deadline = state.now, service, math.inf
    if loop.given.impatient and state.waiting >= state.warm:  # else a warm server takes it at once
        set_deadline(loop, state.admitted, state.now + patience)
    state.admitted, state.waiting = state.admitted + 1, state.waiting + 1
    state.level, state.work = state.level + 1, state.work + service


@inlined
def set_deadline(loop: Loop, number: int, deadline: float) -> None:
    place(loop, number).deadline = deadline
    slot = number & (loop.line.size - 1)
    calendar.enter(loop.deadlines, slot, deadline + PATIENCE_RANK * loop.given.slack)


@inlined
def take_head(loop: Loop, server: int) -> None:
    """Hand the head of the line to a server."""
    state, unit = loop.state, loop.servers[index(server)]
    customer = place(loop, state.head)
    unit.arrived, unit.service, unit.number = customer.arrived, customer.service, state.head
    _remove(loop, state.head)


@inlined
def _remove(loop: Loop, number: int) -> None:
    state, customer = loop.state, place(loop, number)
    state.waiting -= 1
    if not loop.given.impatient:
        state.head += 1
        return
    if customer.deadline < math.inf:
        set_deadline(loop, number, math.inf)
    customer.deadline = GONE
    while state.head < state.admitted and place(loop, state.head).deadline == GONE:
        state.head += 1


@inlined
def abandon(loop: Loop, slot: int) -> None:
    """The patience of the customer in this place of the line has run out."""
    state, customer = loop.state, loop.line[index(slot)]
    number = state.head + ((slot - state.head) & (loop.line.size - 1))
    state.now = customer.deadline
    record(loop, ABANDON, BUSY, state.now - customer.arrived, number)
    state.work, state.abandoned = state.work - customer.service, state.abandoned + 1
    _remove(loop, number)
    leave(loop, number)


@inlined
def leave(loop: Loop, number: int) -> None:
    """A customer has been served, or has abandoned."""
    state, given = loop.state, loop.given
    state.level -= 1
    state.owed -= number < state.followed
    if state.departed + state.abandoned == state.goal and not (given.ends or given.periodic):
        state.last_step = 0
    if loop.rules.size > 1 and rule_at(loop, state.level).regime != state.regime:
        redraw_arrival(loop)  # the rates change at once, and the past does not matter
