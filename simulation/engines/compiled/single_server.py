"""The event loop of one server, with no patience and no schedule.

Only two events are ever pending, the arrival process's next move and the end of what the server
is doing, so there is no calendar. Times are counted from the latest admission into an empty
system, so that a wait keeps its digits however long the run. `state.now` is the latest entry's.
"""

import math

import numpy as np

from bmapq.simulation.engines.compiled.borrowing import borrow, give_back
from bmapq.simulation.engines.compiled.steps import (
    admissible,
    decode,
    draw_move,
    first_phase,
    index,
    place,
    rule_at,
    take,
    write,
)
from bmapq.simulation.engines.compiled.tables import (
    COINS,
    GAPS,
    IDLE_VACATIONS,
    KEEP_ALIVES,
    MOVES,
    SERVICES,
    SETUPS,
    SMALL_BATCH,
    Loop,
)
from bmapq.simulation.engines.kernel_kinds import inlined, outer
from bmapq.simulation.engines.records import (
    ARRIVAL,
    AWAY,
    BUSY,
    DEPARTURE,
    END,
    IDLE,
    LOG_LENGTH,
    LOSS,
    SETUP,
    VACATION,
    WARM,
)

LEFT = 6  # a stage that takes no time: a customer has just left, and the server must choose
ENTRIES_PER_STEP = 2
STAGE_BUFFERS = np.zeros(LEFT, np.int64)
STAGE_BUFFERS[[SETUP, WARM, AWAY]] = SETUPS, KEEP_ALIVES, IDLE_VACATIONS


@outer
def run_single_server(shared: Loop, extras: bool | None) -> None:
    """Fill the log with the next events, up to the state's goal at most.

    `extras` is None for an endless run without the log's details, which so gets a leaner
    compilation of its own.
    """
    loop = borrow(shared)
    state, given = loop.state, loop.given
    full = extras is not None
    state.last_step, step = LOG_LENGTH // ENTRIES_PER_STEP, 0
    if not (full or state.under_way):
        _begin(loop)
        step += 1
    while step < state.last_step:
        step += 1
        if full and not state.under_way:
            _begin(loop)
        elif full and given.ends and _is_over(loop):
            _end(loop)
        elif state.arrival < state.end - (given.slack if full else 0.0):
            _move_arrivals(loop, full)
        else:
            _move_server(loop, full)
    state.step = step
    give_back(loop, shared)


@inlined
def _begin(loop: Loop) -> None:
    state, given = loop.state, loop.given
    state.now = state.end = state.work = 0.0
    state.until, state.stage, state.level = given.until, LEFT, given.start_level
    state.departed_before, state.batches_read, state.under_way = state.departed, 0, True
    for number in range(state.departed, state.departed + state.level):
        customer = place(loop, number)
        customer.arrived = 0.0
        if given.settled:
            customer.service = take(loop, SERVICES)
            state.work += customer.service
    state.phase = first_phase(loop, COINS)
    state.regime = rule_at(loop, state.level).regime
    state.arrival = loop.trace[0].gap if given.replays else draw_move(loop, GAPS, MOVES)


@inlined
def _is_over(loop: Loop) -> bool:
    state, given = loop.state, loop.given
    level, departures = state.level, state.departed - state.departed_before
    if state.stage == LEFT:
        return False
    if level <= given.low or level >= given.high:
        return True
    if given.replays:  # over when the trace is, and the server is at rest for good
        resting = level == 0 or (state.stage > WARM and level < given.threshold)
        return state.arrival == math.inf and resting
    following = min(state.arrival, state.end)
    if following == math.inf:  # nothing will ever happen again
        return True
    served = departures + (state.stage == BUSY) - given.start_level
    enough = departures >= given.departures and (given.arrivals == 0 or served >= given.arrivals)
    return following > state.until and enough


@inlined
def _end(loop: Loop) -> None:
    state, given = loop.state, loop.given
    reached = state.level <= given.low or state.level >= given.high
    moment = state.now if reached or given.replays else max(state.now, state.until)
    _write_details(loop, moment, True)
    write(loop, END, moment - state.now, state.level, state.stage, 1.0 * reached)
    state.under_way, state.level = False, 0
    state.laps += 1
    if state.laps >= state.goal:
        state.last_step = 0


@inlined
def _write_details(loop: Loop, moment: float, full: bool) -> None:
    """The last columns of the entry that is about to be written."""
    state, log = loop.state, loop.log
    if full and loop.given.details:
        rest = state.end - moment if state.stage == BUSY else 0.0
        entry = index(state.entries)
        log.work[entry], log.phase[entry] = state.work + rest, state.phase


# The arrivals.


@inlined
def _move_arrivals(loop: Loop, full: bool) -> None:
    state, moment = loop.state, loop.state.arrival
    replays = full and loop.given.replays
    batch, phase = decode(state.move)
    if replays:
        batch, moment = loop.trace[state.batches_read].customers, max(moment, state.now)
        state.batches_read += 1
        state.arrival += loop.trace[state.batches_read].gap
    if batch > 0:
        _arrive(loop, batch, moment, full)
    state.phase = phase
    if not replays:
        state.arrival += draw_move(loop, GAPS, MOVES)


@inlined
def _arrive(loop: Loop, batch: int, moment: float, full: bool) -> None:
    state, given, level, stage = loop.state, loop.given, loop.state.level, loop.state.stage
    admitted = admissible(given, level, batch)
    _write_details(loop, moment, full)
    write(loop, ARRIVAL, moment - state.now, level, stage, 1.0 * admitted)
    state.now = moment
    if stage >= WARM and admitted > 0:
        if stage == WARM or (stage == IDLE and level + admitted >= given.threshold):
            state.end = moment
        if level == 0:
            state.arrival, state.end, state.now = state.arrival - moment, state.end - moment, 0.0
            state.until -= moment if full else 0.0
    _line_up(loop, state.departed + level, admitted, full)
    state.level = level = level + admitted
    if admitted < batch:
        _write_details(loop, state.now, full)
        write(loop, LOSS, 0.0, level, stage, 1.0 * (batch - admitted))
    if level > loop.line.size - given.largest_batch - SMALL_BATCH:
        state.last_step = 0
    if loop.rules.size > 1:
        state.regime = rule_at(loop, level).regime


@inlined
def _line_up(loop: Loop, first: int, admitted: int, full: bool) -> None:
    state, given, now = loop.state, loop.given, loop.state.now
    settled = full and given.settled
    if given.largest_batch == 1 and not settled:
        place(loop, first).arrived = now
        return
    if admitted <= SMALL_BATCH and not settled:  # spare places too, which saves a branch
        for offset in range(SMALL_BATCH):
            place(loop, first + offset).arrived = now
        return
    for offset in range(admitted):
        customer = place(loop, first + offset)
        customer.arrived = now
        if settled:
            if given.prescribed:
                start = loop.trace[state.batches_read - 1].first
                customer.service = loop.trace_services[start + offset]
            else:
                customer.service = take(loop, SERVICES)
            state.work += customer.service


# The server.


@inlined
def _move_server(loop: Loop, full: bool) -> None:
    state, before, now = loop.state, loop.state.stage, loop.state.end
    gap, state.now = now - state.now, now
    if before == BUSY:
        _write_details(loop, now, full)
        sojourn = now - place(loop, state.departed).arrived
        write(loop, DEPARTURE, gap, state.level, BUSY, sojourn)
        state.departed, state.level, gap = state.departed + 1, state.level - 1, 0.0
        if state.departed == state.goal and not (full and loop.given.ends):
            state.last_step = 0
    rule = rule_at(loop, state.level)
    if rule.regime != state.regime:  # the rates change at once, and the past does not matter
        state.regime = rule.regime
        state.arrival = now + draw_move(loop, GAPS, MOVES)
    stage = _next_stage(loop, before, rule.chance)
    _write_details(loop, now, full)
    wait = 0.0
    if stage == BUSY:
        wait = now - place(loop, state.departed).arrived
        length = _service_time(loop, rule.service + 0, full)
    else:
        length = _pause(loop, stage, rule.vacation + 0)
    write(loop, stage, gap, state.level, BUSY if before == LEFT else before, wait)
    state.stage, state.end = stage, now + length


@inlined
def _next_stage(loop: Loop, stage: int, vacation_chance: float) -> int:
    given, level = loop.given, loop.state.level
    if stage == BUSY or stage == LEFT:  # noqa: SIM109
        if level == 0:
            return WARM if given.keep_alive else given.first_rest
        return VACATION if vacation_chance > 0 and take(loop, COINS) < vacation_chance else BUSY
    if stage == WARM:
        return BUSY if level > 0 else given.first_rest
    if stage < WARM:
        return BUSY
    if level < given.threshold:
        return given.next_rest
    return SETUP if given.setup_chance > 0 and take(loop, COINS) < given.setup_chance else BUSY


@inlined
def _service_time(loop: Loop, buffer: int, full: bool) -> float:
    state = loop.state
    if not (full and loop.given.settled):
        return take(loop, buffer)
    length = place(loop, state.departed).service
    state.work = state.work - length if state.level > 1 else 0.0
    return length


@inlined
def _pause(loop: Loop, stage: int, vacations: int) -> float:
    """The length of a stage other than a service."""
    if stage == IDLE:
        return math.inf
    return take(loop, vacations if stage == VACATION else STAGE_BUFFERS[index(stage)])
