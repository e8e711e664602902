"""Ferrandiz, "The BMAP/GI/1 queue with server set-up times and server vacations" (1992).

The model is a queue with a set-up, one row of vacations from level 1, or both. Vectors run over
the arrival phase. Read model.py first: it defines the paper's symbols. docs/reference/errata.md
lists where these formulas depart from the text.
"""

from bmapq.analytic.papers.ferrandiz.poisson import (
    poisson_empty_probability,
    poisson_mean_queue_length,
    poisson_queue_length_transform,
    poisson_workload_transform,
)
from bmapq.analytic.papers.ferrandiz.queue_length import (
    empty_probabilities,
    mean_queue_length,
    mean_queue_length_by_phase,
    phase_at_arrivals,
    phase_at_departures,
    queue_length_transform,
    transform_at_arrivals,
    transform_at_departures,
)
from bmapq.analytic.papers.ferrandiz.workload import workload_transform

__all__ = [
    "empty_probabilities",
    "mean_queue_length",
    "mean_queue_length_by_phase",
    "phase_at_arrivals",
    "phase_at_departures",
    "poisson_empty_probability",
    "poisson_mean_queue_length",
    "poisson_queue_length_transform",
    "poisson_workload_transform",
    "queue_length_transform",
    "transform_at_arrivals",
    "transform_at_departures",
    "workload_transform",
]
