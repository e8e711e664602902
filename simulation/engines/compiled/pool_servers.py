"""A pool's servers: the rules by which each moves from stage to stage.

A rule gives a server and its next stage, and `enter` makes the move. Warm servers, those setting up
for nobody, and idle ones lie in three stacks, which are rings of links through `loop.servers`.
"""

import math

from bmapq.simulation.engines.compiled import calendar
from bmapq.simulation.engines.compiled.pool_line import leave, record, take_head
from bmapq.simulation.engines.compiled.steps import index, rule_at, take
from bmapq.simulation.engines.compiled.tables import (
    COINS,
    IDLE_VACATIONS,
    KEEP_ALIVES,
    SERVICES,
    SETUPS,
    Loop,
)
from bmapq.simulation.engines.kernel_kinds import inlined
from bmapq.simulation.engines.records import AWAY, BUSY, DEPARTURE, IDLE, SETUP, VACATION, WARM

NOBODY = -1
FREE = 6  # no stage, but an order: take the head of the line, or else be warm
UNPLACED = 7  # the stage of a server that has yet to make its first move
WARM_STACK, SETUP_STACK, IDLE_STACK = range(3)  # their bases follow the last server

Move = tuple[int, int]


# The rules that apply at once, whenever their conditions hold.


@inlined
def prompted_move(loop: Loop) -> Move:
    """The move that the state of the pool calls for; by `NOBODY`, if it is at rest."""
    state, given = loop.state, loop.given
    if state.unplaced:
        return _first_move(loop)
    if (state.waiting > 0) & (state.warm > 0):
        return _top(loop, WARM_STACK), FREE
    if (state.idle > 0) & _is_needed(loop):
        return _take_idle(loop), _wake(loop)
    if given.cancels and state.setups > state.waiting and state.active > state.minimum:
        return _top(loop, SETUP_STACK), given.first_rest + 0
    return NOBODY, FREE


@inlined
def _is_needed(loop: Loop) -> bool:
    state = loop.state
    crowded = state.waiting >= loop.given.threshold * (1 + state.setups)
    return (state.active < state.minimum) | crowded


@inlined
def _wake(loop: Loop) -> int:
    chance = loop.given.setup_chance
    return SETUP if chance > 0 and take(loop, COINS) < chance else FREE


@inlined
def _after_service(loop: Loop) -> int:
    chance = rule_at(loop, loop.state.level).chance
    return VACATION if chance > 0 and loop.state.waiting and take(loop, COINS) < chance else FREE


@inlined
def _first_move(loop: Loop) -> Move:
    """At the start a server acts as if it had just finished a service, or rests."""
    state, given = loop.state, loop.given
    stays = state.waiting > 0 or given.keep_alive or state.active < state.minimum
    starts = state.used < given.start_servers and stays
    if not starts and given.first_rest == IDLE:  # and so do all the others
        record(loop, IDLE, BUSY, state.unplaced - 1.0, 0)
        state.idle, state.unplaced = state.unplaced, 0
        return NOBODY, FREE
    state.unplaced -= 1
    return _take_unused(loop, UNPLACED), _after_service(loop) if starts else AWAY


# The rules that apply when a stage ends.


@inlined
def timed_move(loop: Loop, server: int) -> Move:
    state, unit = loop.state, loop.servers[index(server)]
    state.now = unit.end
    if unit.stage == BUSY:
        record(loop, DEPARTURE, BUSY, state.now - unit.arrived, unit.number)
        state.departed += 1
        leave(loop, unit.number)
        return server, _after_service(loop)
    if unit.stage == AWAY:
        return server, _wake(loop) if _is_needed(loop) else loop.given.next_rest
    if unit.stage != WARM:
        return server, FREE
    if state.active > state.minimum:
        return server, loop.given.first_rest + 0
    set_end(loop, server, math.inf)  # warm until it is taken, or the minimum falls
    return NOBODY, FREE


@inlined
def restart_keep_alives(loop: Loop) -> None:
    """The minimum has fallen, so the servers that it held warm start their keep-alives anew."""
    server = _top(loop, WARM_STACK)
    while server < loop.given.servers:
        unit = loop.servers[index(server)]
        if unit.end == math.inf:
            length = take(loop, KEEP_ALIVES) if loop.given.keep_alive else 0.0
            set_end(loop, server, loop.state.now + length)
        server = unit.below + 0


# Making a move.


@inlined
def enter(loop: Loop, server: int, stage: int) -> None:
    state, given, unit = loop.state, loop.given, loop.servers[index(server)]
    before = unit.stage + 0
    _withdraw(loop, server, before)
    if stage == FREE and (state.waiting > 0 or unit.bound):
        stage, wait, length = BUSY, _start_service(loop, server), _service_time(loop, server)
    else:
        if stage == FREE:
            stays = given.keep_alive or state.active < state.minimum
            stage = WARM if stays else given.first_rest
        wait, length = 0.0, _start_pause(loop, server, stage)
    record(loop, stage, BUSY if before == UNPLACED else before, wait, unit.number)
    state.active += stage <= WARM
    state.busy += stage == BUSY
    unit.stage = stage
    set_end(loop, server, state.now + length)


@inlined
def _withdraw(loop: Loop, server: int, stage: int) -> None:
    """Stop counting the server in its present stage."""
    state = loop.state
    state.active -= stage <= WARM
    state.busy -= stage == BUSY
    if stage == WARM or (stage == SETUP and not loop.servers[index(server)].bound):
        _unlink(loop, server)
        state.warm -= stage == WARM
        state.setups -= stage == SETUP


@inlined
def _start_service(loop: Loop, server: int) -> float:
    """Give the wait of the customer that the server has with it, or now takes."""
    unit = loop.servers[index(server)]
    if not unit.bound:
        take_head(loop, server)
    unit.bound = False
    return max(loop.state.now - unit.arrived, 0.0)


@inlined
def _service_time(loop: Loop, server: int) -> float:
    buffer = rule_at(loop, loop.state.level).service + 0
    if buffer == SERVICES or loop.given.settled:
        return loop.servers[index(server)].service
    return take(loop, buffer)


@inlined
def _start_pause(loop: Loop, server: int, stage: int) -> float:
    """Give the length of a stage other than a service."""
    state, given = loop.state, loop.given
    if stage == IDLE:
        _push(loop, IDLE_STACK, server)
        state.idle += 1
        return math.inf
    if stage == WARM:
        _push(loop, WARM_STACK, server)
        state.warm += 1
        return take(loop, KEEP_ALIVES) if given.keep_alive else math.inf
    if stage != SETUP:
        return take(loop, IDLE_VACATIONS if stage == AWAY else rule_at(loop, state.level).vacation)
    if given.binds and state.waiting:
        take_head(loop, server)
        loop.servers[index(server)].bound = True
    else:
        _push(loop, SETUP_STACK, server)
        state.setups += 1
    return take(loop, SETUPS)


@inlined
def set_end(loop: Loop, server: int, end: float) -> None:
    unit = loop.servers[index(server)]
    unit.end = end
    calendar.enter(loop.calendar, server, end + unit.stage * loop.given.slack)


# The stacks.


@inlined
def _top(loop: Loop, stack: int) -> int:
    return loop.servers[index(loop.given.servers + stack)].below + 0


@inlined
def _push(loop: Loop, stack: int, server: int) -> None:
    base, top, unit = loop.given.servers + stack, _top(loop, stack), loop.servers[index(server)]
    unit.below, unit.above = top, base
    loop.servers[index(top)].above = loop.servers[index(base)].below = server


@inlined
def _unlink(loop: Loop, server: int) -> None:
    unit = loop.servers[index(server)]
    below, above = unit.below, unit.above
    loop.servers[below].above, loop.servers[above].below = above, below


@inlined
def _take_idle(loop: Loop) -> int:
    loop.state.idle -= 1
    server = _top(loop, IDLE_STACK)
    if server >= loop.given.servers:
        return _take_unused(loop, IDLE)
    _unlink(loop, server)
    return server


@inlined
def _take_unused(loop: Loop, stage: int) -> int:
    server = loop.state.used
    loop.state.used += 1
    unit = loop.servers[index(server)]
    unit.stage, unit.bound = stage, False
    return server
