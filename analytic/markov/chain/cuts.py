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
