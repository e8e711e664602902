"""Pools, patience and schedules, solved exactly: a queue and metrics in, values out.

Read `scope` first: it says which method answers a metric, or why none does. Most queues become a
Markov chain (`chain/`), solved in steady state (`stationary`) or over time (`evolution`) by the
methods of `numerics/`; `occupancy` and `durations/` read the metrics off. `formulas/` has the
queues that need no chain, or have none.
"""

from bmapq.analytic.markov.scope import effort, refusal
from bmapq.analytic.markov.solution import PoolSolution

__all__ = ["PoolSolution", "effort", "refusal"]
