"""From a paper's results to the statistics of a metric, each with an estimate of its error.

A paper lists its `Formula`s. The functions here build them from what papers have in common: a
plain number, a list of moments, a table of probabilities, or a Laplace-Stieltjes transform.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from bmapq.analytic.papers.common.cost import afford, terms_for
from bmapq.analytic.papers.common.inversion import Transform, at_time
from bmapq.analytic.papers.common.matrices import resolvent
from bmapq.model import Law, Metric, NoAnswerError, Queue

Estimate = tuple[float, float]
"""A value, and an estimate of its absolute error."""

Estimates = tuple[np.ndarray, np.ndarray]
"""Values for 0, 1, 2, ..., and their errors."""

DIRECT = 1e-8
"""The relative error of a formula that has passed the checks of transforms.py."""

GUARDED = 10 * DIRECT
"""The same where `require_digits` was passed, since that rests on an estimate itself."""

_PROBABILITY_ROUNDING = 1e-13
_STEPS_FOR_QUANTILE = 10


@dataclass(frozen=True)
class Formula:
    """How to `compute` some `statistics` of a `quantity` on a `clock`, and whom to cite."""

    source: str
    quantity: str
    statistics: tuple[str | None, ...]
    compute: Callable[[Metric], Estimate]
    clock: str | None = None

    def gives(self, metric: Metric) -> bool:
        same = (metric.quantity, metric.clock) == (self.quantity, self.clock)
        return same and metric.statistic in self.statistics


def when(metric: Metric) -> Any:
    """The time, or the number of the departure or arrival; None in steady state."""
    return int(metric.when or 0) if metric.clock in ("departure", "arrival") else metric.when


def argument(metric: Metric) -> float:
    assert metric.argument is not None
    return float(metric.argument)


def rounded_up(count: int) -> int:
    """The next of 4, 6, 8, 12, 16, 24, ..., so that metrics share their tables."""
    power = 2 ** max(2, (count - 1).bit_length())
    return 3 * power // 4 if 4 < count <= 3 * power // 4 else power


def from_number(source: str, name: str, value: Callable[[], Any], error: float = DIRECT) -> Formula:
    """One metric, such as "customers.mean", with a relative `error`."""
    metric = Metric.parse(name)

    def compute(_: Metric) -> Estimate:
        found = float(value())
        return found, error * abs(found) + _PROBABILITY_ROUNDING * (metric.statistic is None)

    return Formula(source, metric.quantity, (metric.statistic,), compute)


def from_transform(source: str, quantity: str, transform: Callable[[float], Any]) -> Formula:
    """pgf:z or lst:s in steady state, from a transform that may be split by phase."""

    def compute(metric: Metric) -> Estimate:
        found = float(np.sum(transform(argument(metric))).real)
        return found, DIRECT * abs(found) + _PROBABILITY_ROUNDING

    return Formula(source, quantity, ("pgf", "lst"), compute)


def from_moments(
    source: str, quantity: str, moments: Callable[[int, Any], Estimates], clock: str | None = None
) -> Formula:
    """mean, var and moment:k, from `moments(order, when)`: the raw moments from order 0 on."""
    known = cache(moments)

    def compute(metric: Metric) -> Estimate:
        order = {"mean": 1, "var": 2}.get(metric.statistic or "") or int(argument(metric))
        values, errors = known(order, when(metric))
        if math.isinf(values[order]):
            return math.inf, 0.0
        errors = errors + DIRECT * np.abs(values)
        if metric.statistic == "var":
            return values[2] - values[1] ** 2, errors[2] + 2 * abs(values[1]) * errors[1]
        return values[order], errors[order]

    return Formula(source, quantity, ("mean", "var", "moment"), compute, clock)


def padded_with_infinity(table: Estimates, order: int) -> Estimates:
    """The finite moments, followed by inf up to this order."""
    missing = (0, order + 1 - len(table[0]))
    return np.pad(table[0], missing, constant_values=math.inf), np.pad(table[1], missing)


def finite_order(laws: Iterable[Law], order: int) -> int:
    """The highest order, up to this one, at which the moments of all the laws are finite."""
    return int(min(order, np.ceil(min(law.tail_index for law in laws)) - 1))


def require_moment(queue: Queue, order: int) -> None:
    """Refuse a transient moment that is finite or not depending on which stages can be reached."""
    if finite_order(queue.laws, order) < order:
        raise NoAnswerError(f"it needs moment {order} of every duration, and one is infinite")


def from_probabilities(
    source: str, quantity: str, table: Callable[[int, Any], Estimates], clock: str | None = None
) -> Formula:
    """pmf, cdf, tail and quantile of a count, from `table(count, when)`, the start of its pmf."""
    known = cache(table)

    def compute(metric: Metric) -> Estimate:
        if metric.statistic == "quantile":
            return _count_quantile(lambda count: known(count, when(metric)), argument(metric))
        k = int(argument(metric))
        values, errors = known(rounded_up(k + 1), when(metric))
        chosen = slice(k if metric.statistic == "pmf" else 0, k + 1)
        found = values[chosen].sum()
        error = errors[chosen].sum() + DIRECT * abs(found)
        return float(np.clip(1 - found if metric.statistic == "tail" else found, 0, 1)), error

    return Formula(source, quantity, ("pmf", "cdf", "tail", "quantile"), compute, clock)


def with_recursion_error(queue: Queue, vectors: np.ndarray) -> Estimates:
    """The levels' probabilities from a recursion that subtracts and then divides by D_0."""
    gaps = resolvent(queue.arrivals, queue.arrivals.matrices[0]).sum(axis=1)
    step = _PROBABILITY_ROUNDING * max(1.0, queue.arrivals.mean_rate * gaps.max())
    return vectors.sum(axis=1), step * np.arange(1, len(vectors) + 1)


def from_fixed_table(source: str, quantity: str, law: Callable[[], Estimates]) -> list[Formula]:
    """Every statistic of a count that takes finitely many values, such as a phase."""
    known = cache(law)

    def expectation(function: Callable[[np.ndarray], np.ndarray]) -> Estimates:
        values, errors = known()
        weights = function(np.arange(len(values), dtype=float))
        return weights @ values, weights @ (errors + DIRECT * values)

    def moments(order: int, _: None) -> Estimates:
        return expectation(lambda k: k ** np.arange(order + 1)[:, None])

    def pgf(metric: Metric) -> Any:
        return expectation(lambda k: argument(metric) ** k)

    return [
        from_moments(source, quantity, moments),
        from_probabilities(source, quantity, lambda count, _: known()),
        Formula(source, quantity, ("pgf",), pgf),
    ]


def from_phase_law(source: str, quantity: str, law: Callable[[], np.ndarray]) -> list[Formula]:
    def table() -> Estimates:
        found = law()
        return found, np.full(len(found), DIRECT)

    return from_fixed_table(source, quantity, table)


def _count_quantile(table: Callable[[int], Estimates], probability: float) -> Estimate:
    count = 16
    while True:
        values, errors = table(count)
        cdf, margin = values.cumsum(), errors.cumsum() + DIRECT
        surely = np.flatnonzero(cdf - margin >= probability)
        if len(surely) and np.argmax(cdf + margin >= probability) == surely[0]:
            return float(surely[0]), 0.0
        if len(values) < count or cdf[-1] + margin[-1] >= probability:
            raise NoAnswerError("the probability is within rounding of a step of the distribution")
        count *= 2


def in_time(
    queue: Queue, transform: Transform, t: float, cost: float, *, growing: bool = False
) -> Estimates:
    """A transient curve at time t from its Laplace transform, which takes `cost` a point."""
    if not t:
        raise NoAnswerError("a Laplace transform is inverted only at a time after 0")
    return at_time(transform, t, terms_for(queue, t, cost), growing=growing)


def by_inversion(
    source: str,
    quantity: str,
    queue: Queue,
    transform: Callable[[np.ndarray, Any], np.ndarray],
    cost: Callable[[Any], float],
    clock: str | None = None,
) -> Formula:
    """cdf, tail and quantile of a duration, from `transform(s, when)` at `cost(when)` a point."""

    def tail(x: float, at: Any, times: int = 1) -> Estimate:
        if x == 0:  # The transform tends to the atom at zero.
            afford(2 * cost(at))
            near, nearer = transform(np.array([1e30, 1e60]) / queue.service.mean, at).real
            return 1 - nearer, abs(near - nearer) + DIRECT
        terms = terms_for(queue, x, times * cost(at))
        found, error = at_time(lambda s: (1 - transform(s, at)) / s, x, terms)
        return float(np.clip(found, 0, 1)), float(error) + DIRECT

    def compute(metric: Metric) -> Estimate:
        if metric.statistic == "quantile":
            search = cache(partial(tail, at=when(metric), times=_STEPS_FOR_QUANTILE))
            return _duration_quantile(search, 1 - argument(metric), queue.service.mean)
        found, error = tail(argument(metric), when(metric))
        return (found if metric.statistic == "tail" else 1 - found), error

    return Formula(f"{source}, inverted", quantity, ("cdf", "tail", "quantile"), compute, clock)


def _duration_quantile(tail: Callable[[float], Estimate], share: float, scale: float) -> Estimate:
    """The root of tail(x) = share, and how far away its errors leave no doubt on either side."""
    from scipy.optimize import brentq

    def side(x: float) -> int:
        value, error = tail(x)
        return int(np.sign(value - share)) if abs(value - share) > error else 0

    if side(0.0) < 0:
        return 0.0, 0.0
    low, high = 0.0, 1.37 * scale  # No multiple of a fixed service, where the tail may jump.
    while tail(high)[0] > share and high < 1e12 * scale:
        low, high = high, 2.9 * high
    if side(0.0) > 0 and tail(high)[0] <= share:
        root = brentq(
            lambda x: tail(x)[0] - share, low, high, xtol=1e-9 * high, maxiter=25, disp=False
        )
        for distance in root * np.array([1e-6, 3e-5, 1e-3]):
            if side(root - distance) > 0 > side(root + distance):
                return root, distance
    raise NoAnswerError("the inversion is not accurate enough near this quantile to locate it")
