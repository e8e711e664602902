"""Exact transients: the queue at a time, at its n-th departure, and for its n-th arrival."""

from bmapq.analytic.transient.evaluation import evaluate

__all__ = ["evaluate"]
