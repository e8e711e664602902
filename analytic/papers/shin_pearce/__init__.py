"""Shin and Pearce, "The BMAP/G/1 vacation queue with queue-length dependent vacation schedule".

The model is the idle policy "multiple-vacations" with any rows of vacations; a row's probability
is their 1 - nu. Vectors run over the arrival phase. Read steps.py first, then stationary.py and
transient.py. docs/reference/errata.md lists where these formulas depart from the text.
"""

from bmapq.analytic.papers.shin_pearce.stationary import (
    censored_chain,
    mean_at_departures,
    mean_queue_length,
    probabilities,
    probabilities_at_departures,
    queue_length_transform,
    transform_at_departures,
)
from bmapq.analytic.papers.shin_pearce.steps import mean_arrivals
from bmapq.analytic.papers.shin_pearce.transient import (
    passage_transform,
    recurrence_transform,
    renewal_transform,
    renewal_vectors,
    transient_transform,
)

__all__ = [
    "censored_chain",
    "mean_arrivals",
    "mean_at_departures",
    "mean_queue_length",
    "passage_transform",
    "probabilities",
    "probabilities_at_departures",
    "queue_length_transform",
    "recurrence_transform",
    "renewal_transform",
    "renewal_vectors",
    "transform_at_departures",
    "transient_transform",
]
