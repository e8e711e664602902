"""A chapter on the MAP/D/1 queue: its states (states.py), and its waiting times (waits.py).

Every formula holds for the plain BMAP/G/1 queue, so that is what these functions take. Vectors
run over the arrival phase, and beta(s) is the service's transform. docs/reference/errata.md lists
where these formulas depart from the text.
"""

from bmapq.analytic.papers.map_d_1.states import omega, omega_hat, probabilities
from bmapq.analytic.papers.map_d_1.waits import (
    actual_wait_moments,
    actual_wait_transform,
    virtual_wait_moments,
    virtual_wait_transform,
)

__all__ = [
    "actual_wait_moments",
    "actual_wait_transform",
    "omega",
    "omega_hat",
    "probabilities",
    "virtual_wait_moments",
    "virtual_wait_transform",
]
