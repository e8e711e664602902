"""Which functions of time a metric needs, as transforms, and how it is read from their values."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bmapq.analytic.embedded.rules import ACTIVE_STAGES, SERVER_STATE
from bmapq.analytic.linalg.masses import added
from bmapq.analytic.transient.at_time import workload
from bmapq.analytic.transient.statistics import from_moments, moment_order
from bmapq.analytic.transient.transforms.level_by_level import LevelSnapshot
from bmapq.analytic.transient.transforms.snapshot import Snapshot
from bmapq.analytic.value import Value
from bmapq.model import Metric, NoAnswerError, Queue

Curves = Callable[[Snapshot], np.ndarray]
"""The transforms of some functions of t, one to a row."""

_CENTRED = ("customers", "waiting")


def family(metric: Metric) -> Metric | str:
    """Metrics of one family are read from the same curves."""
    return metric.quantity if moment_order(metric) else replace(metric, when=None, until=None)


def unit_of(queue: Queue, metric: Metric) -> float:
    """The unit in which the moments' curves count."""
    return queue.service_at(1).mean if metric.quantity == "workload" else 1.0


def curves_of(queue: Queue, metric: Metric, order: int) -> Curves:
    """One curve, or two for a ratio; or the moments up to `order`, and three about the start."""
    quantity, argument = metric.quantity, metric.argument or 0
    if metric.statistic is None:
        return lambda now: _plain_number(now, queue, quantity)
    if quantity == "workload":
        if order:
            return lambda now: workload.moment_transforms(now, queue.service_at(1), order)
        return lambda now: _workload_lst(now, argument)
    if order:
        return lambda now: _moments(now, quantity, order, queue.start.customers)
    if metric.statistic == "pgf":
        return lambda now: _pgf(now, quantity, argument)
    count = int(argument)
    rows = {"pmf": slice(count, count + 1), "cdf": slice(count + 1), "tail": slice(count + 1, None)}
    return lambda now: pmf(now, quantity)[rows[metric.statistic or ""]].sum(axis=0)


def read(queue: Queue, metric: Metric, curves: np.ndarray, errors: np.ndarray) -> Value:
    """The metric from the values of its curves at one time, or their averages over a window."""
    order = moment_order(metric)
    if metric.quantity == "loss_probability":
        if curves[0] <= errors[0]:
            raise NoAnswerError(f"nobody arrives in the window of '{metric}'")
        share = curves[1] / curves[0]
        return Value(float(share), float((errors[1] + abs(share) * errors[0]) / curves[0]))
    if not order:
        scale = _scale(queue, metric.quantity)
        return Value(float(curves[0] * scale), float(errors[0] * scale))
    if metric.quantity == "workload" and order >= queue.service_at(1).tail_index:
        return Value(math.inf if curves[1] > errors[1] else 0.0, 0.0)
    found = from_moments(metric, curves, errors, unit_of(queue, metric))
    if metric.quantity in _CENTRED and metric.statistic == "var":
        shifted = from_moments(metric, curves[-3:], errors[-3:])
        return min(found, shifted, key=lambda value: value.error or 0)
    return found


def pmf(now: Snapshot, quantity: str) -> np.ndarray:
    """A row for each count from 0; the last is for all that remain."""
    if quantity == "active_servers":
        return np.array([now.chance(set(now.stages) - {*ACTIVE_STAGES}), now.chance(ACTIVE_STAGES)])
    total = np.zeros((0, len(now.s)), complex)
    for stage in now.stages:
        total = added(total, now.levels(stage)[_in_service(quantity, stage) :])
    return total


def _in_service(quantity: str, stage: str) -> int:
    """How many of those present the quantity leaves out."""
    return int(quantity == "waiting" and stage == "service")


def _moments(now: Snapshot, quantity: str, order: int, start: int) -> np.ndarray:
    if quantity == "active_servers":
        return np.array([now.chance(now.stages), *[now.chance(ACTIVE_STAGES)] * order])
    if quantity == "departures":
        return _raw(now.departures(order))

    def about(centre: int, order: int) -> np.ndarray:
        parts = [now.binomials(x, order, centre + _in_service(quantity, x)) for x in now.stages]
        return _raw(np.sum(parts, axis=0))

    return np.vstack([about(0, order), about(start, 2)]) if order > 1 else about(0, order)


def _raw(binomials: np.ndarray) -> np.ndarray:
    """E X^n from E C(X, k), by the number of ways to map n things onto k."""
    counts = np.arange(len(binomials))
    onto = np.eye(len(counts))
    for n in counts[1:]:
        onto[n, 1:] = counts[1:] * (onto[n - 1, 1:] + onto[n - 1, :-1])
    return onto @ binomials


def _pgf(now: Snapshot, quantity: str, z: float) -> np.ndarray:
    if quantity == "active_servers":
        return np.array([1, z]) @ pmf(now, quantity)
    return np.sum([now.pgf(x, z, _in_service(quantity, x)) for x in now.stages], axis=0)


def _workload_lst(now: Snapshot, w: float) -> np.ndarray:
    assert isinstance(now, LevelSnapshot)
    return workload.double_transform(now, np.array([w + 0j]))[:, 0]


def _scale(queue: Queue, quantity: str) -> float:
    """The unit of a rate's curve, which makes it a number of the order of 1."""
    if quantity == "cost":
        cost = queue.require_cost()
        prices = (getattr(cost, state) for state in SERVER_STATE.values())
        return max(*prices, cost.loss / queue.service_at(1).mean) or 1.0
    return 1 / queue.service_at(1).mean if quantity == "throughput" else 1.0


def _plain_number(now: Snapshot, queue: Queue, quantity: str) -> np.ndarray:
    if quantity == "throughput":
        return now.s * now.departures(1)[1] / _scale(queue, quantity)
    if quantity == "loss_probability":
        return now.offered_and_lost() * queue.service_at(1).mean
    if quantity == "cost":
        cost = queue.require_cost()
        total = sum(getattr(cost, SERVER_STATE[x]) * now.chance([x]) for x in now.stages)
        return (total + cost.loss * now.offered_and_lost()[1]) / _scale(queue, quantity)
    return now.chance(x for x, state in SERVER_STATE.items() if quantity == f"server.{state}")
