"""Higher moments of the stationary level, by differentiating its transform."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bmapq.analytic.papers.common.cost import afford, transform_cost
from bmapq.analytic.papers.common.formulas import Estimates, finite_order, padded_with_infinity
from bmapq.analytic.papers.common.series import (
    Shake,
    factorials,
    polynomial,
    quotient,
    taylor_terms,
    with_rounding_error,
    z_near_one,
)
from bmapq.model import Queue


def level_moments(
    queue: Queue,
    sides: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    weight: float,
) -> Callable[[str, int, None], Estimates]:
    """A function from a quantity and an order to the moments of the level up to that order.

    At departures the transform solves p(z) (zI - A(z)) = U(z), and at an arbitrary time
    q(z) D(z) = lambda (z - 1) p(z). `sides(z, D(z))` gives U and A for a power series z. U is a
    difference of terms of about `weight` times A, which sets its rounding error.
    """
    arrivals, m = queue.arrivals, queue.phases
    batches = arrivals.matrices[1:].sum(axis=(0, 2))

    @cache
    def of_all(order: int) -> Estimates:
        terms = order + 2
        afford(3 * transform_cost(queue, terms * m, stacked=False))
        z = z_near_one(terms)
        D = polynomial(arrivals.matrices, z)
        U, A, D = (taylor_terms(series, terms) for series in (*sides(z, D), D))
        exponential = 1 / factorials(terms)
        hidden = weight * np.abs(A).max(axis=1)

        def compute(shake: Shake) -> np.ndarray:
            divisor = exponential[:, None, None] * np.eye(m) - shake(A)
            p = quotient(shake(U) + (shake(hidden) - hidden), divisor)
            flow = [exponential[r:0:-1] @ p[:r] for r in range(terms)]
            q = quotient(arrivals.mean_rate * shake(np.array(flow)), shake(D))
            found = [p.sum(axis=1), q.sum(axis=1), q @ batches / (arrivals.stationary @ batches)]
            return np.array(found) * factorials(order + 1)

        return with_rounding_error(compute)

    def moments(quantity: str, order: int, _: None) -> Estimates:
        values, errors = of_all(finite_order(queue.laws, order + 1) - 1)
        row = ("customers_at_departure", "customers", "customers_at_arrival").index(quantity)
        return padded_with_infinity((values[row], 20 * errors[row]), order)

    return moments
