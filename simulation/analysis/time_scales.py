"""How long a pool remembers its past, as far as its laws tell.

A lone server forgets everything when it empties, and its level shows how long that takes. A pool
never empties, and a server kept warm for ten minutes remembers a burst that the level forgot in a
second.
"""

import numpy as np

from bmapq.model import Law, Queue
from bmapq.simulation.engines.sampling import generator_states, sampler

SAMPLES = 2**15


def lingering_laws(queue: Queue) -> list[list[Law]]:
    """The laws of the stages whose progress outlasts the level's memory, by kind of stage."""
    idle, count = queue.idle, queue.servers.count
    least = min(queue.servers.minimum, queue.timetable.minimums.min())
    groups = [
        [queue.service_at(1), *(law for _, law in queue.service_levels)],
        [row.length for _, row in queue.vacations if row.probability],
        [queue.setup.length] if queue.setup and queue.setup.probability else [],
        [idle.vacation] if idle.vacation else [],
        [idle.keep_alive] if idle.keep_alive and least < count and count > 1 else [],
    ]
    return [group for group in groups if group]


def memory_time(queue: Queue) -> float:
    """The mean length of the longest stage."""
    return max(law.mean for group in lingering_laws(queue) for law in group)


def settling_time(queue: Queue, share: float) -> float:
    """The time for one stage of each kind to run its course, but for this share of its length."""
    return sum(max(_reach(law, share) for law in group) for group in lingering_laws(queue))


def _reach(law: Law, share: float) -> float:
    """The t at which E[max(X - t, 0)] is `share` of E[X], judged by a fixed sample."""
    drawer, state = sampler(law), generator_states(np.random.SeedSequence(0), 1)[0]
    sample = np.sort(drawer.draw(state, min(SAMPLES, drawer.largest_block)))[::-1]
    beyond = sample.cumsum() - sample * np.arange(1, len(sample) + 1)
    return float(sample[beyond <= share * sample.sum()].min(initial=sample[0]))
