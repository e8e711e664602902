"""A breadth-first search for the configurations that the pool can reach, and the links between."""

from typing import NamedTuple

import numpy as np

from bmapq.analytic.markov.chain.configuration import LINE, Rules
from bmapq.analytic.markov.chain.events import (
    GAVE_UP,
    SERVED,
    copied,
    forget_behind,
    inner,
    instant_step,
    level_of,
    move,
    timed_events,
)
from bmapq.compiling import compiled

ENTRY, REPEAT = -5, -6
"""More kinds of link: from a seed to where it settles; from one level above the top to the top."""

NOWHERE = -1
"""The target of a link that passes the top level, or with which the tagged customer goes."""

_MOST_LINKS, _MOST_ENTRIES = 40_000_000, 150_000_000


class Graph(NamedTuple):
    """Configurations, one a row, and links: `links[i]` is (source, target, kind, jump).

    A link to `jump` levels above the top ends on the top level's copy of its target.
    """

    states: np.ndarray
    links: np.ndarray
    weights: np.ndarray


class _Workspace(NamedTuple):
    states: np.ndarray
    slots: np.ndarray  # a hash table of 1 + the row in `states`
    links: np.ndarray
    weights: np.ndarray
    used: np.ndarray  # how many states and links there are
    outcomes: np.ndarray  # shape (2, room, columns): two rounds of instant steps
    chances: np.ndarray


def search(
    rules: Rules, seeds: np.ndarray, top: int, repeats: bool, expected: int, most: int
) -> Graph | None:
    """All that `seeds` lead to up to level `top`, or None if that is over `most` configurations.

    If the chain `repeats`, the top level stands for all above it too.
    """
    columns = seeds.shape[1]
    events = len(rules.targets) + rules.brings.shape[1] + rules.changes.shape[1] + 3
    listed = np.empty((events, columns), np.int32), np.empty(events), np.empty(events, np.int64)
    most = min(most, _MOST_ENTRIES // columns)
    limits = np.array([most, _MOST_LINKS, min(most, 20_000)])
    room = np.minimum([expected + 16, 8 * expected + 2 * len(seeds) + 64, 64], limits)
    while True:
        states, links, outcomes = room.tolist()
        work = _Workspace(
            np.empty((states, columns), np.int32),
            np.zeros(2 << states.bit_length(), np.int32),
            np.empty((links, 4), np.int32),
            np.empty(links),
            np.zeros(2, np.int64),
            np.empty((2, outcomes, columns), np.int32),
            np.empty((2, outcomes)),
        )
        if _search(rules, seeds, top, repeats, work, *listed):
            states, links = work.used
            return Graph(work.states[:states], work.links[:links], work.weights[:links])
        full = 0 if work.used[0] >= states - 1 else 1 if work.used[1] >= links - 1 else 2
        if room[full] == limits[full]:
            return None
        room = np.minimum(room * ([4, 4, 1], [1, 4, 1], [1, 1, 8])[full], limits)


@compiled(_nrt=False)
def _search(
    rules: Rules,
    seeds: np.ndarray,
    top: int,
    repeats: bool,
    work: _Workspace,
    after: np.ndarray,
    rates: np.ndarray,
    kinds: np.ndarray,
) -> bool:
    """Fill the workspace; False if some part of it is too small. Seeds go first, as sources < 0."""
    source = -len(seeds)
    while source < work.used[0]:
        if source < 0:
            copied(seeds[source], after[0])
            events, rates[0], kinds[0], from_top = 1, 1.0, ENTRY, False
        else:
            events = timed_events(work.states[source], rules, after, rates, kinds)
            from_top = repeats and level_of(work.states[source]) == top
        for event in range(events):
            kind, side, count = kinds[event], 0, 1
            leaves = kind in (GAVE_UP, SERVED)
            work.chances[0, 0] = 1.0
            if not leaves:
                side, count = _settle(after[event], rules, work.outcomes, work.chances)
            for outcome in range(count):
                if work.used[0] >= len(work.states) - 1 or work.used[1] >= len(work.links) - 1:
                    return False
                state = work.outcomes[side, outcome]
                weight = rates[event] * work.chances[side, outcome]
                jump = max(level_of(state) - top, 0)
                if leaves or (jump and not repeats):
                    _link(work, source, NOWHERE, kind, 0, weight)
                    continue
                state[LINE] -= jump
                _link(work, source, _index(work, state), kind, jump, weight)
                if from_top and level_of(state) < top:
                    state[LINE] += 1
                    _link(work, source, _index(work, state), REPEAT, 0, weight)
            if not count:
                return False
        source += 1
    return True


@inner
def _settle(
    start: np.ndarray, rules: Rules, outcomes: np.ndarray, chances: np.ndarray
) -> tuple[int, int]:
    """Take instant steps until none is due. Returns the side and the number of the outcomes.

    A round takes one random step in every outcome and merges those that are equal, so n servers
    that draw a phase cost a polynomial in n. No outcomes are returned if they do not fit.
    """
    copied(start, outcomes[0, 0])
    chances[0, 0], side, count, branched = 1.0, 0, 1, True
    while branched:
        following, made, branched = outcomes[1 - side], 0, False
        for index in range(count):
            state = outcomes[side, index]
            source, choice = instant_step(state, rules)
            while source and rules.starts[choice + 1] - rules.starts[choice] == 1:
                move(state, source, rules.targets[rules.starts[choice]], rules)
                source, choice = instant_step(state, rules)
            if not source:
                forget_behind(state, rules)
                if count == 1:
                    return side, 1
            first = rules.starts[choice]
            for option in range(first, rules.starts[choice + 1] if source else first + 1):
                if made == len(following):
                    return side, 0
                chance = chances[side, index]
                copied(state, following[made])
                if source:
                    move(following[made], source, rules.targets[option], rules)
                    chance, branched = chance * rules.weights[option], True
                twin = 0
                while not _equal(following[twin], following[made]):
                    twin += 1
                chances[1 - side, twin] = chance + (chances[1 - side, twin] if twin < made else 0)
                made += twin == made
        side, count = 1 - side, made
    return side, count


@inner
def _index(work: _Workspace, state: np.ndarray) -> int:
    """The row of a configuration, which is added if it is new."""
    code, mask = 0, len(work.slots) - 1
    for column in range(len(state)):
        code = (code + state[column]) * 0x2545F4914F6CDD1D
    slot = (code >> 32) & mask
    while work.slots[slot] and not _equal(work.states[work.slots[slot] - 1], state):
        slot = (slot + 1) & mask
    if not work.slots[slot]:
        copied(state, work.states[work.used[0]])
        work.used[0] += 1
        work.slots[slot] = work.used[0]
    return work.slots[slot] - 1


@inner
def _link(work: _Workspace, source: int, target: int, kind: int, jump: int, weight: float) -> None:
    link = work.links[work.used[1]]
    link[0], link[1], link[2], link[3] = source, target, kind, jump
    work.weights[work.used[1]] = weight
    work.used[1] += 1


@inner
def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    column = 0
    while column < len(first) and first[column] == second[column]:
        column += 1
    return column == len(first)
