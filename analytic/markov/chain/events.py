"""The rules of the pool: what happens to a configuration at a rate, and what follows at once.

An exponential keep-alive has no memory, so warm servers need no order, and one that the minimum
holds is like any other: none may leave while no more than the minimum are active.
"""

import numpy as np

from bmapq.analytic.markov.chain.configuration import (
    AWAY,
    BECOME_WARM,
    BOUND,
    BUSY,
    DISMISSED,
    FIRST_PHASE,
    FREED,
    IDLE,
    LINE,
    MINIMUM,
    OWN_SERVICE,
    OWN_SETUP,
    PAUSED,
    PLACE,
    REST,
    SETUP,
    UNTAGGED,
    WAKE,
    WAKE_BOUND,
    WARM,
    Rules,
)
from bmapq.compiling import compiled

OTHER, DEPARTURE, CHANGE, GAVE_UP, SERVED = 0, -1, -2, -3, -4
"""Kinds of event; the last two befall the tagged customer. A positive kind is an arrival:
1 + process * (K + 1) + the size of the batch."""

inner = compiled(_nrt=False, no_cpython_wrapper=True)
"""For kernels that only kernels call, which then compile much faster."""


@inner
def instant_step(state: np.ndarray, rules: Rules) -> tuple[int, int]:
    """The column that a server must leave at once, and the choice of where to; or (0, 0)."""
    line, spare = state[LINE], _active(state) - state[MINIMUM]
    if state[WARM] and line:
        return WARM, rules.by_level[1, _range_of(state, rules)]
    if state[FREED]:
        return FREED, rules.by_level[2, _range_of(state, rules)] if line else BECOME_WARM
    if state[DISMISSED]:
        return DISMISSED, REST
    if state[IDLE] and (spare < 0 or line >= rules.threshold * (1 + state[SETUP])):
        return IDLE, WAKE_BOUND if rules.binds and line else WAKE
    if rules.cancels and spare > 0 and state[SETUP] > line:
        for column in range(FIRST_PHASE, len(state)):
            if state[column] and rules.totals[column] == SETUP:
                return column, REST
    if state[WARM] and spare > 0 and not rules.keeps_alive:
        return WARM, REST
    if state[IDLE] and rules.repeats_vacations:
        return IDLE, REST
    return 0, 0


@inner
def timed_events(
    state: np.ndarray, rules: Rules, after: np.ndarray, rates: np.ndarray, kinds: np.ndarray
) -> int:
    """List what can happen next: unsettled configurations, rates and kinds. Returns how many.

    The rates of arrivals are left as 1, since they belong to the arrival phase.
    """
    count, line, place = 0, state[LINE], state[PLACE]
    for column in range(WARM, len(state)):
        if not state[column] or (column == WARM and _active(state) <= state[MINIMUM]):
            continue
        row = rules.first_move + column
        for entry in range(rules.starts[row], rules.starts[row + 1]):
            kinds[count] = OTHER
            if rules.targets[entry] == FREED:
                kinds[count] = SERVED if place == OWN_SERVICE else DEPARTURE
            rates[count] = state[column] * rules.weights[entry]
            move(copied(state, after[count]), column, rules.targets[entry], rules)
            count += 1
    ahead, tagged = max(place - 1, 0), int(place > 0)
    for group, customers in enumerate((ahead, tagged, line - ahead - tagged)):
        if customers and rules.patience_rate:
            kinds[count] = GAVE_UP if group == 1 else OTHER
            rates[count] = customers * rules.patience_rate
            copied(state, after[count])[LINE] -= 1
            after[count, PLACE] -= group == 0
            count += 1
    process, room = rules.by_level[3, _range_of(state, rules)], rules.capacity - level_of(state)
    for size in range(rules.brings.shape[1]):
        if rules.brings[process, size]:
            kinds[count], rates[count] = 1 + process * rules.brings.shape[1] + size, 1.0
            copied(state, after[count])[LINE] += size if size <= room else room * rules.partial
            count += 1
    for pair in range(rules.changes.shape[1]):
        if rules.changes[0, pair] == state[MINIMUM]:
            kinds[count], rates[count] = CHANGE, 1.0
            copied(state, after[count])[MINIMUM] = rules.changes[1, pair]
            count += 1
    return count


@inner
def move(state: np.ndarray, source: int, target: int, rules: Rules) -> None:
    """Move one server between columns, with the head of the line if it takes one."""
    was, becomes = rules.totals[source], rules.totals[target]
    if was == BOUND and becomes != BOUND:  # Its customer steps in front, to be taken at once.
        state[LINE] += 1
        if source >= FIRST_PHASE + rules.own_offset:
            state[PLACE] = 1
        elif state[PLACE] > 0:
            state[PLACE] += 1
    state[source] -= 1
    state[was] -= was != source
    if was != becomes and becomes in (BUSY, BOUND):
        state[LINE] -= 1
        if state[PLACE] > 1:
            state[PLACE] -= 1
        elif state[PLACE] == 1:
            state[PLACE] = OWN_SERVICE if becomes == BUSY else OWN_SETUP
            target += rules.own_offset
            if becomes == BUSY or not rules.service_varies:  # Nothing else matters to it now.
                state[LINE] = 0
                for column in range(WARM, len(state)):
                    state[column] = 0
    state[target] += 1
    state[becomes] += becomes != target


@inner
def forget_behind(state: np.ndarray, rules: Rules) -> None:
    """Drop those behind the tagged customer who can no longer affect it.

    They matter by waking servers, by keeping set-ups from being cancelled, and by choosing the
    laws of service and vacation. Without patience they stay as long as it waits, so any number
    that does all of this is as good as a larger one.
    """
    place = state[PLACE]
    if place == UNTAGGED or (place != OWN_SERVICE and rules.binds and rules.service_varies):
        return
    if place < 0:
        state[LINE] = 0
        return
    enough, resting = rules.last_rule - 1, state[IDLE] + state[AWAY]
    if resting or (rules.cancels and state[SETUP]):
        steps = resting + state[SETUP] if rules.has_setup else 1
        enough = max(enough, rules.threshold * steps - 1)
    if not (enough and rules.patience_rate):
        state[LINE] = min(state[LINE], place + enough)


@inner
def level_of(state: np.ndarray) -> int:
    return state[LINE] + state[BUSY] + state[BOUND]


@inner
def copied(state: np.ndarray, out: np.ndarray) -> np.ndarray:
    for column in range(len(state)):
        out[column] = state[column]
    return out


@inner
def _active(state: np.ndarray) -> int:
    return state[WARM] + state[FREED] + state[BUSY] + state[SETUP] + state[BOUND] + state[PAUSED]


@inner
def _range_of(state: np.ndarray, rules: Rules) -> int:
    level, low, high = level_of(state), 0, rules.by_level.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rules.by_level[0, middle] <= level else (low, middle)
    return low
