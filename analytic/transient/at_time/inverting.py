"""From a method's transforms to values at times, or to averages over windows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bmapq.analytic.transient.at_time.curves import Curves
from bmapq.analytic.transient.at_time.snapshot import Method
from bmapq.analytic.transient.statistics import TOLERANCE, Estimate, inverse_for
from bmapq.model import Metric


class Span(NamedTuple):
    """A window; or a time, which begins where it ends."""

    begin: float
    end: float

    @classmethod
    def of(cls, metric: Metric) -> "Span":
        return cls(metric.when or 0, metric.until or metric.when or 0)


Spans = dict[Span, int]


def spans(metrics: Iterable[Metric]) -> Spans:
    """The distinct times or windows, each with its place."""
    return {span: place for place, span in enumerate(sorted({*map(Span.of, metrics)}))}


def inverted(
    method: Method,
    curves: Curves,
    places: Spans,
    tolerance: float = TOLERANCE,
    growth: int = 0,
    *,
    normalized: bool = True,
) -> Estimate:
    """The curves (columns) at each time, or averaged over each window (rows), and their errors.

    Rounding acts like a small change of s, which matters after very many services. It shows in the
    total probability, and dividing by that removes it from any curve that has settled. What is left
    is in proportion to how much s F(s) varies near s = 0. The integral of f has F / s.
    """
    begins, ends = np.array(list(places), float).T
    shortest, latest = (ends - begins).min(), ends.max()
    defect, variation = np.zeros(1), []

    def transform(s: np.ndarray) -> np.ndarray:
        now = method(s)
        values = curves(now)
        if method.conserves:
            total = s * now.chance(now.stages)
            values = values / total if normalized else values
            np.maximum(defect, np.abs(total - 1).max(), out=defect)
            if not variation:
                low = (s * values)[:, :4]
                variation.append(np.abs(low - low[:, :1] * normalized).max(axis=1))
        return (values / (s * shortest) if shortest else values).T

    if shortest:
        tolerance, growth = max(1e-12, tolerance * min(1, 10 * shortest / latest)), growth + 1
    inverse = inverse_for(
        method.queue, method.meter, transform, method.at_once, tolerance=tolerance, growth=growth
    )
    if shortest:
        both, each = inverse(np.array([begins, ends]))
        shares = shortest / (ends - begins)[:, None]
        values, errors = (both[1] - both[0]) * shares, each.sum(axis=0) * shares
    else:
        values, errors = inverse(ends)
    if variation and latest:
        errors += 50 * defect * np.outer(ends / latest, variation[0])
    return values, errors
