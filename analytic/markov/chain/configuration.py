"""What a state of the pool holds, and the form in which the kernels are given the queue.

A *configuration* is a row of whole numbers: the length of the line, and how many servers are in
each phase of each law. Servers are counted, not named. A state of the Markov chain is a
configuration and a phase of the arrival process.
"""

from typing import NamedTuple

import numpy as np

# The columns of a configuration.
LINE = 0  # customers who wait and are bound to no server
PLACE = 1  # the tagged customer's place in the line from 1, or one of the three codes below
MINIMUM = 2  # the minimum of active servers now in force
WARM, IDLE = 3, 4
FREED, DISMISSED = 5, 6  # for an instant only: a service has just ended; a rest is to begin
BUSY, SETUP, BOUND = 7, 8, 9  # totals over phases; SETUP counts set-ups bound to nobody
PAUSED, AWAY = 10, 11  # totals on a vacation after a service, and on an idle vacation
FIRST_PHASE = 12  # from here on, one column for each phase

UNTAGGED, OWN_SETUP, OWN_SERVICE = 0, -1, -2

# The first rows of the table of choices.
BECOME_WARM, REST, WAKE, WAKE_BOUND = 0, 1, 2, 3

NO_LIMIT = 2**31 - 1


class Rules(NamedTuple):
    """The queue, for `events`.

    Row r of the table is entries `starts[r]:starts[r + 1]` of `targets` (columns) and `weights`.
    Row `first_move + column` holds the rates at which one server leaves that column. Earlier rows
    are choices: they hold the probabilities of the column that a server goes to.
    """

    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    first_move: int
    totals: np.ndarray
    """For each column, the column that holds its total; itself, if it is not a phase."""
    own_offset: int
    """Adding it to a column of service or of bound set-up gives the tagged customer's copy."""
    by_level: np.ndarray
    """Shape (4, ranges): a range's first level, its service choice, its choice after a service,
    and its arrival process."""
    brings: np.ndarray
    """Shape (processes, K + 1): whether a process moves with a batch of that size."""
    changes: np.ndarray
    """Shape (2, pairs): the minimums before and after the schedule's changes, sorted."""
    capacity: int
    partial: bool
    threshold: int
    patience_rate: float
    has_setup: bool
    cancels: bool
    binds: bool
    keeps_alive: bool
    repeats_vacations: bool
    last_rule: int
    """The level from which the laws of service and vacation change no more."""
    service_varies: bool
