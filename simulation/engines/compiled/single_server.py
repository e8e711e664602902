"""The compiled engine's event loop: the rules of the queue, over flat arrays.

Only two events are ever pending, the arrival process's next move and the end of what the server
is doing, so there is no calendar. The loop allocates nothing. It returns when it needs something
(room in the log or in the line, or more variates), and carries on from `state` when called again.
"""

import math

import numpy as np

from bmapq.compiling import compiled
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
from bmapq.simulation.engines.variates import choose

LEFT = 6  # a stage that takes no time: a customer has just left, and the server must choose
UNSTARTED = 7  # between replications

# Pools of variates that every queue has, if only as empty places. Others follow them.
GAP_POOL, MOVE_POOL, COIN_POOL, SETUP_POOL, AWAY_POOL, WARM_POOL, SERVICE_POOL = range(7)
# The unused variates of a pool start at `next`. It wants refilling once `next` passes `low`.
POOL = np.dtype([("next", "u4"), ("low", "u4")])

# What depends on the level. `regime` is the row of `holds` for phase 0.
RULE = np.dtype([("chance", "f8"), ("regime", "u4"), ("service", "u4"), ("vacation", "u4")], True)

PHASE_BITS = 14  # a move of the arrival process is coded as batch << PHASE_BITS | next phase

SETTINGS = np.dtype(
    [
        ("capacity", "i8"),
        ("threshold", "i8"),
        ("setup_chance", "f8"),
        ("start_level", "i8"),
        ("largest_batch", "i8"),
        ("slack", "f8"),  # an arrival this close to the server's event comes after it
        ("until", "f8"),  # a replication ends once this time has passed,
        ("departures", "i8"),  # and this many have left,
        ("services", "i8"),  # and this many services have begun;
        ("low", "i8"),  # or at once if the level falls to this
        ("high", "i8"),  # or rises to this
        ("ends", "?"),  # whether replications end at all
        ("branches", "?"),  # whether any phase has a choice of moves
        ("partial", "?"),
        ("keep_alive", "?"),
        ("first_rest", "u1"),  # the idle policy: what it starts with,
        ("next_rest", "u1"),  # and what follows a vacation that ends below the threshold
        ("replays", "?"),
        ("workload", "?"),  # service times are then settled on admission
    ],
    align=True,
)

# Times are counted from the latest admission into an empty system, so that a wait keeps its
# digits however long the run. Customers are numbered as admitted, and number n has the place
# n % line.size in the line.
STATE = np.dtype(
    [
        ("now", "f8"),  # the latest logged event
        ("arrival", "f8"),
        ("end", "f8"),
        ("until", "f8"),
        ("backlog", "f8"),  # the work of those still waiting
        ("stage", "i8"),
        ("phase", "i8"),
        ("move", "i8"),  # due at `arrival`; drawn ahead, so that no branch has to wait for it
        ("admitted", "i8"),
        ("departed", "i8"),
        ("departed_before", "i8"),  # in earlier replications
        ("batches_read", "i8"),  # of a trace
        ("replications", "i8"),
        ("steps", "i8"),
        ("last_step", "i8"),  # of the present call
    ]
)
CUSTOMER = np.dtype([("arrived", "f8"), ("service", "f8")])
# A batch of a trace: the gap before it, its size, and where its service times start, if it has any.
BATCH = np.dtype([("gap", "f8"), ("size", "i8"), ("first", "i8")])

EVENTS_PER_STEP = 2
SMALL_BATCH = 4


@compiled(forceinline=True)
def _write(
    log: np.record, at: int, kind: int, gap: float, level: int, server: int, value: float
) -> int:
    entry = np.uint64(at)
    log.gap[entry], log.value[entry], log.level[entry] = gap, value, level
    log.server[entry], log.kind[entry] = server, kind
    return at + 1


@compiled(forceinline=True)
def _take(pools: np.ndarray, variates: np.ndarray, which: int, saved: np.record) -> float:
    """The pool's next variate. If the pool is running out, this step is the last."""
    pool = pools[np.uint64(which)]
    at = pool.next
    pool.next = at + 1
    if at >= pool.low:
        saved.last_step = 0
    return variates[at]


@compiled
def run_events(
    state: np.ndarray,
    settings: np.ndarray,
    rules: np.ndarray,
    holds: np.ndarray,
    moves: np.ndarray,
    pools: np.ndarray,
    variates: np.ndarray,
    line: np.ndarray,
    trace: np.ndarray,
    trace_services: np.ndarray,
    logs: np.ndarray,
    goal: int,
    extras: bool | None,
) -> None:
    """Fill the log with the next events.

    Stops at the latest when `goal` replications have ended (`goal` customers have left, if
    replications do not end). The last row of `holds` draws the first phase. `extras` is None
    for an endless run without the workload, which so gets a leaner compilation of its own.
    """
    saved, given, log = state[0], settings[0], logs[0]
    now, arrival, end, until = saved.now, saved.arrival, saved.end, saved.until
    backlog, stage, phase, move = saved.backlog, saved.stage, saved.phase, saved.move
    departed, level = saved.departed, saved.admitted - saved.departed
    full = extras is not None
    ends, replays, workload = full and given.ends, full and given.replays, full and given.workload
    slack, prescribed = given.slack if full else 0.0, full and trace_services.size > 0
    settled = workload or prescribed
    one_by_one = given.largest_batch == 1 and not settled
    top, places = rules.size - 1, line.size - 1
    crowd = line.size - given.largest_batch - SMALL_BATCH
    regime = rules[min(level, top)].regime
    saved.last_step = LOG_LENGTH // EVENTS_PER_STEP
    step = logged = 0

    while step < saved.last_step:
        step += 1
        redraw = False

        if stage == UNSTARTED:
            now = end = backlog = 0.0
            until, stage, level = given.until, LEFT, given.start_level
            saved.departed_before, saved.batches_read = departed, 0
            for number in range(departed, departed + level):
                customer = line[np.uint64(number & places)]
                customer.arrived = 0.0
                if settled:
                    customer.service = _take(pools, variates, SERVICE_POOL, saved)
                    backlog += customer.service
            u = _take(pools, variates, COIN_POOL, saved)
            hold = holds[holds.size - 1]
            phase = choose(moves, hold.first, hold.count, u)
            regime = rules[min(level, top)].regime
            arrival = trace[0].gap if replays else 0.0
            redraw = not replays

        elif ends and stage != LEFT and _is_over(
            given, level, stage, departed - saved.departed_before, arrival, end, until
        ):  # fmt: skip
            reached = level <= given.low or level >= given.high
            moment = now if reached or replays else max(now, until)
            if workload:
                log.work[logged] = backlog + (end - moment if stage == BUSY else 0.0)
            logged = _write(log, logged, END, moment - now, level, stage, 1.0 * reached)
            stage, level = UNSTARTED, 0
            saved.replications += 1
            if saved.replications >= goal:
                break

        elif arrival < end - slack:
            if replays:
                batch = trace[saved.batches_read].size
                saved.batches_read += 1
                moment = max(arrival, now)
                arrival += trace[saved.batches_read].gap
            else:
                batch, phase = move >> PHASE_BITS, move & ((1 << PHASE_BITS) - 1)
                moment = arrival
                redraw = True

            if batch > 0:
                admitted = batch
                if level + batch > given.capacity:
                    admitted = given.capacity - level if given.partial else 0
                if workload:
                    log.work[logged] = backlog + (end - moment if stage == BUSY else 0.0)
                logged = _write(log, logged, ARRIVAL, moment - now, level, stage, admitted)
                now = moment
                if stage >= WARM and admitted > 0:
                    if stage == WARM or (stage == IDLE and level + admitted >= given.threshold):
                        end = now
                    if level == 0:
                        arrival, end, now = arrival - now, end - now, 0.0
                        until -= moment if ends else 0.0

                first = departed + level
                if one_by_one:
                    line[np.uint64(first & places)].arrived = now
                elif admitted <= SMALL_BATCH and not settled:  # spare places too: no branching
                    for number in range(SMALL_BATCH):
                        line[np.uint64((first + number) & places)].arrived = now
                else:
                    for number in range(admitted):
                        customer = line[np.uint64((first + number) & places)]
                        customer.arrived = now
                        if prescribed:
                            offset = trace[saved.batches_read - 1].first
                            customer.service = trace_services[offset + number]
                        elif workload:
                            customer.service = _take(pools, variates, SERVICE_POOL, saved)
                        if workload:
                            backlog += customer.service
                level += admitted
                if admitted < batch:
                    if workload:
                        log.work[logged] = 0.0  # of a stretch that takes no time
                    logged = _write(log, logged, LOSS, 0.0, level, stage, batch - admitted)
                if level > crowd:
                    saved.last_step = 0
                if top:
                    regime = rules[np.uint64(min(level, top))].regime

        else:
            gap, now = end - now, end
            before = stage
            if stage == BUSY:
                sojourn = now - line[np.uint64(departed & places)].arrived
                if workload:
                    log.work[logged] = backlog
                logged = _write(log, logged, DEPARTURE, gap, level, BUSY, sojourn)
                departed, level, gap = departed + 1, level - 1, 0.0
                if departed == goal and not ends:
                    saved.last_step = 0
            rule = rules[np.uint64(min(level, top))]
            if rule.regime != regime:  # the rates change at once, and the past does not matter
                regime, arrival, redraw = rule.regime, now, True

            if stage in (BUSY, LEFT):
                stage = BUSY
                if level == 0:
                    stage = WARM if given.keep_alive else given.first_rest
                elif rule.chance > 0:
                    coin = _take(pools, variates, COIN_POOL, saved)
                    stage = VACATION if coin < rule.chance else BUSY
                before = BUSY
            elif stage == WARM:
                stage = BUSY if level > 0 else given.first_rest
            elif stage < WARM:
                stage = BUSY
            elif level < given.threshold:
                stage = given.next_rest
            elif given.setup_chance > 0:
                coin = _take(pools, variates, COIN_POOL, saved)
                stage = SETUP if coin < given.setup_chance else BUSY
            else:
                stage = BUSY

            if workload:
                log.work[logged] = backlog
            wait = 0.0
            if stage == BUSY:
                customer = line[np.uint64(departed & places)]
                wait = now - customer.arrived
                if settled:
                    length = customer.service
                    backlog = backlog - length if workload and level > 1 else 0.0
                else:
                    length = _take(pools, variates, np.int64(rule.service), saved)
            elif stage == IDLE:
                length = math.inf
            else:
                which = WARM_POOL if stage == WARM else AWAY_POOL if stage == AWAY else SETUP_POOL
                which = int(rule.vacation) if stage == VACATION else which
                length = _take(pools, variates, which, saved)
            logged = _write(log, logged, stage, gap, level, before, wait)
            end = now + length

        if redraw:
            hold = holds[np.uint64(regime + phase)]
            arrival += _take(pools, variates, GAP_POOL, saved) * hold.mean
            if hold.count == 0:
                arrival = math.inf
            elif given.branches:
                move = choose(
                    moves, hold.first, hold.count, _take(pools, variates, MOVE_POOL, saved)
                )
            else:
                move = np.int64(moves[np.uint64(hold.first)].outcome[0])

    saved.now, saved.arrival, saved.end, saved.until = now, arrival, end, until
    saved.backlog, saved.stage, saved.phase, saved.move = backlog, stage, phase, move
    saved.departed, saved.admitted = departed, departed + level
    saved.steps += step
    log.count = logged


@compiled(forceinline=True)
def _is_over(
    given: np.record,
    level: int,
    stage: int,
    departures: int,
    arrival: float,
    end: float,
    until: float,
) -> bool:
    if level <= given.low or level >= given.high:
        return True
    if given.replays:  # over when the trace is, and the server is at rest for good
        return arrival == math.inf and (level == 0 or (stage > WARM and level < given.threshold))
    following = min(arrival, end)
    if following == math.inf:  # nothing will ever happen again
        return True
    return (
        following > until
        and departures >= given.departures
        and departures + (stage == BUSY) >= given.services
    )
