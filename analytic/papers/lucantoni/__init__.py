"""Lucantoni, "Further transient analysis of the BMAP/G/1 queue".

The model is the plain queue, at any load, from a departure at time 0. Each transform is a matrix:
its row is the phase at time 0, and its column the phase at the event in question. A(z, s) is
E exp((D(z) - sI) X) for a service X, and D[G] = sum_k D_k G^k. Read busy_period.py first, then
departures.py and delays.py. docs/reference/errata.md lists where these formulas depart from the
text.
"""

from bmapq.analytic.papers.lucantoni.busy_period import busy_cycle_transform, busy_period_transform
from bmapq.analytic.papers.lucantoni.delays import delay_transform
from bmapq.analytic.papers.lucantoni.departures import (
    departure_transform,
    embedded_chain_transform,
    level_at_departure_transform,
    mean_departures_transform,
    mg1_type_transform,
)

__all__ = [
    "busy_cycle_transform",
    "busy_period_transform",
    "delay_transform",
    "departure_transform",
    "embedded_chain_transform",
    "level_at_departure_transform",
    "mean_departures_transform",
    "mg1_type_transform",
]
