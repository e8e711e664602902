"""Hofmann, "The BMAP/G/1 queue with level dependent arrivals" (dissertation, Trier, 1998).

The model is a queue with levels of arrivals, a buffer, or both. Vectors run over the arrival
phase. Read counting.py first, then chain.py. docs/reference/errata.md lists where these functions
depart from the text.
"""

from bmapq.analytic.papers.hofmann.algorithms import (
    Series,
    algorithm_1,
    algorithm_2,
    fundamental_period_probabilities,
)
from bmapq.analytic.papers.hofmann.chain import (
    Period,
    busy_cycle_transform,
    fundamental_period_transform,
    mean_arrivals,
    mean_busy_period,
    mean_fundamental_period,
    probabilities,
    probabilities_at_departures,
)
from bmapq.analytic.papers.hofmann.conditions import Stability, stability, stability_of_rates
from bmapq.analytic.papers.hofmann.counting import (
    count_probabilities,
    count_transform,
    mean_counts,
    transition_blocks,
)
from bmapq.analytic.papers.hofmann.cutting import Cut, cut_arrivals
from bmapq.analytic.papers.hofmann.shrinking import shrinking_phases

__all__ = [
    "Cut",
    "Period",
    "Series",
    "Stability",
    "algorithm_1",
    "algorithm_2",
    "busy_cycle_transform",
    "count_probabilities",
    "count_transform",
    "cut_arrivals",
    "fundamental_period_probabilities",
    "fundamental_period_transform",
    "mean_arrivals",
    "mean_busy_period",
    "mean_counts",
    "mean_fundamental_period",
    "probabilities",
    "probabilities_at_departures",
    "shrinking_phases",
    "stability",
    "stability_of_rates",
    "transition_blocks",
]
