"""The steps that all event loops share: a variate, an entry of the log, the arrivals' next move."""

import math
from typing import Any

import numpy as np

from bmapq.simulation.engines.compiled.tables import PHASE_BITS, Loop
from bmapq.simulation.engines.kernel_kinds import inlined
from bmapq.simulation.engines.variates import choose

# An unsigned index spares the test for a negative one.
index: Any = np.uint64


@inlined
def take(loop: Loop, buffer: int) -> float:
    """The buffer's next variate. If the buffer is running out, this step is the last."""
    cursor = loop.cursors[index(buffer)]
    at = cursor.next
    cursor.next = at + 1
    if at >= cursor.low:
        loop.state.last_step = 0
    return loop.variates[at]


@inlined
def write(loop: Loop, kind: int, gap: float, level: int, server: int, value: float) -> None:
    log, entry = loop.log, index(loop.state.entries)
    loop.state.entries += 1
    log.gap[entry], log.value[entry], log.level[entry] = gap, value, level
    log.server[entry], log.kind[entry] = server, kind


@inlined
def rule_at(loop: Loop, level: int) -> Any:
    return loop.rules[index(min(level, loop.rules.size - 1))]


@inlined
def place(loop: Loop, number: int) -> Any:
    """The record in the line of the customer with this number."""
    return loop.line[index(number & (loop.line.size - 1))]


@inlined
def admissible(given: Any, level: int, batch: int) -> int:
    """How many of a batch that finds this level get in."""
    if level + batch <= given.capacity:
        return batch
    return given.capacity - level if given.partial else 0


@inlined
def first_phase(loop: Loop, buffer: int) -> int:
    hold = loop.holds[loop.holds.size - 1]
    return choose(loop.moves, hold.first, hold.count, take(loop, buffer))


@inlined
def decode(move: int) -> tuple[int, int]:
    """The batch that a move brings, and the phase that it leads to."""
    return move >> PHASE_BITS, move & ((1 << PHASE_BITS) - 1)


@inlined
def draw_move(loop: Loop, gaps: int, moves: int) -> float:
    """Choose the arrival process's next move, from these buffers, and give the time until it."""
    state = loop.state
    hold = loop.holds[index(state.regime + state.phase)]
    time = take(loop, gaps) * hold.time
    if hold.count == 0:
        time = math.inf
    elif loop.given.branches:
        state.move = choose(loop.moves, hold.first, hold.count, take(loop, moves))
    else:
        state.move = loop.moves[index(hold.first)].outcome[0]
    return time
