"""Exact transients of a single server with general laws.

In: a `Queue` and metrics with a time. Out: their values, each with an estimate of its error. Read
`evaluation.py` first. It sends a time or a window to `at_time/`, which inverts Laplace transforms,
and a departure or an arrival to `by_index/`, which steps the embedded chain. `transforms/` computes
the transforms, and `ripples.py` tells an inversion which oscillations to look for.
"""

from bmapq.analytic.transient.evaluation import evaluate, refusal

__all__ = ["evaluate", "refusal"]
