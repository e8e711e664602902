"""Brute force for phase-type laws: the whole queue as one sparse Markov chain.

It reads a queue's fields and shares no numerics with the solver or the simulators.
"""

from tests.oracle.answers import SHARES_AND_RATES, CutTooLow, Oracle, brute_force
from tests.oracle.phase_type import NotPhaseType
from tests.oracle.strategies import FEATURES, bmaps, laws, queues

__all__ = [
    "FEATURES",
    "SHARES_AND_RATES",
    "CutTooLow",
    "NotPhaseType",
    "Oracle",
    "bmaps",
    "brute_force",
    "laws",
    "queues",
]
