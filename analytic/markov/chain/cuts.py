"""Where to cut a chain that has too many levels, or no last one: first guesses, checked later."""

import math

import numpy as np

from bmapq.analytic.markov.chain.configuration import NO_LIMIT
from bmapq.analytic.markov.chain.rules import largest_batch, level_ranges, repeating_level
from bmapq.analytic.markov.chain.size import MOST_LEVELS
from bmapq.model import Queue

FLOORS = (1e-20, 1e-60, 1e-300)
"""What a cut may leave out of a steady state: at first, and when a tiny probability is wanted."""

_FEW_LEVELS = 40


def last_level(queue: Queue) -> int:
    """The capacity, or the level from which a steady state repeats; else NO_LIMIT."""
    return queue.capacity or (NO_LIMIT if queue.patience else repeating_level(queue))


def steady_top(queue: Queue, floor: float) -> int:
    """The level past which a birth-death process with the queue's mean rates has only `floor`."""
    last = last_level(queue)
    if last <= _FEW_LEVELS:
        return last
    return min(last, _birth_death_top(queue, floor, last) + largest_batch(queue))


def _birth_death_top(queue: Queue, floor: float, last: int) -> int:
    firsts, count = level_ranges(queue), queue.servers.count
    births = np.array([queue.arrivals_at(level).mean_rate for level in firsts])
    pauses = [
        row.probability * row.length.mean if row else 0 for row in map(queue.vacation_at, firsts)
    ]
    times = np.array([queue.service_at(level or 1).mean for level in firsts]) + pauses
    size = max(firsts[-1], min(queue.idle.threshold, last), 256)
    while size <= MOST_LEVELS:
        levels = np.arange(min(2 * size, last))
        ranges = np.searchsorted(firsts, levels, "right") - 1
        deaths = np.minimum(levels + 1, count) / times[ranges]
        if queue.patience:
            deaths += np.maximum(levels + 1 - count, 0) / queue.patience.mean
        logs = np.log(births[ranges] / deaths + 1e-300).cumsum()
        likely = np.flatnonzero(logs > max(logs.max(), 0) + math.log(floor / len(levels)))
        top = int(likely[-1]) + 3 if likely.size else 2
        if top < len(levels) or len(levels) == last:
            return top + queue.idle.threshold
        size *= 2
    return min(last, 2 * size)


def least_top(queue: Queue, floor: float) -> int:
    """A level that a cut must pass to leave out only `floor`, where bursts make the line long.

    By large deviations, the probabilities fall by exp(-theta) a level at the level n where the
    leading eigenvalue of D(exp(theta)) equals the like rate for the departures. Every doubt is
    settled for the lower level: the bursts may be in the rarest phase, a service varies no more
    than an exponential one, and no server pauses. It is 0 where the rules change with the level,
    or where the servers would hold most of those customers.
    """
    if queue.phases == 1 or queue.arrival_levels or queue.service_levels:
        return 0
    matrices, count = queue.arrivals.matrices, queue.servers.count
    stages = max(1.0, 1 / queue.service.scv)
    falls = np.geomspace(1e-5, 3, min(96, 12 + 1000 // queue.phases)) / (len(matrices) - 1)
    tilted = np.tensordot(np.exp(np.outer(falls, np.arange(len(matrices)))), matrices, 1)
    growth = np.linalg.eigvals(tilted).real.max(axis=1)
    served = -stages / queue.service.mean * np.expm1(-falls / stages)
    excess = growth - count * served
    if queue.patience:
        line = excess * queue.patience.mean / -np.expm1(-falls)
    else:
        line = np.full(len(falls), float(NO_LIMIT))
    levels = np.maximum.accumulate(np.where(excess > 0, count + line, growth / served))
    depths = np.append(0, (np.diff(levels) * falls[1:]).cumsum())
    rarest = max(queue.arrivals.stationary.min(), floor)
    top = float(np.interp(math.log(rarest / floor), depths, levels))
    return int(min(top, last_level(queue))) if top > 2 * count else 0


def transient_top(queue: Queue, horizon: float) -> int:
    """A level some standard deviations above the most that a fluid reaches by this time."""
    table, count, service = queue.timetable, queue.servers.count, queue.service_at(NO_LIMIT).mean
    rate, start = queue.arrivals_at(NO_LIMIT).mean_rate, queue.start.customers
    lengths = np.diff(
        np.minimum(table.times, horizon), append=min(horizon, table.period or math.inf)
    )
    peak = rate * table.factors[table.times <= horizon].max()
    surplus = np.append(0.0, ((rate * table.factors - count / service) * lengths).cumsum())
    line = float((surplus - np.minimum.accumulate(surplus)).max())
    if table.period:
        line += max(surplus[-1], 0) * (horizon // table.period)
    if queue.patience:
        line = min(line, max(peak - count / service, 0) * queue.patience.mean)
    level = max(start, min(peak * service, count, peak * horizon)) + line
    if queue.start.steady:
        level = max(level, min(rate * service, count))
    guess = level + 9 * math.sqrt(level) + 12 * largest_batch(queue) + queue.idle.threshold
    load = peak * service / count
    if guess > count and load < 1 and not queue.patience:  # A geometric tail, given time to grow.
        guess = max(guess, count + min(30 / (1 - load), 9 * math.sqrt(peak * horizon)))
    return int(min(guess, queue.capacity or NO_LIMIT))
