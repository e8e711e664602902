"""A guess of how long an answer from the Markov chain will take, from the chain's size alone."""

from bmapq.analytic.markov.chain.cuts import FLOORS, steady_top, transient_top
from bmapq.analytic.markov.chain.phase_type import order
from bmapq.analytic.markov.chain.rules import largest_batch, later_arrivals_matter
from bmapq.analytic.markov.chain.size import configurations, transient_states
from bmapq.model import Metric, Queue

_BUILDING, _TICK, _KRYLOV_STEP = 2e-6, 6e-9, 2e-5
"""Seconds for each state: to find it, in one product of uniformization, in one Krylov step."""

_OPERATION = 1e-10
_PERIODS = 3


def steady_seconds(queue: Queue, metrics: list[Metric]) -> float:
    top = steady_top(queue, FLOORS[0])
    widths = configurations(queue, top, queue.servers.minimum) * queue.phases
    total = 1e-3 + _BUILDING * widths.sum() + _OPERATION * largest_batch(queue) * (widths**3).sum()
    levels = queue.capacity or top + (
        50 if queue.patience else 50 * queue.phases / (1 - queue.load)
    )
    by_little = () if queue.patience else ("mean",)
    followed = [metric for metric in metrics if metric.statistic not in by_little]
    states = widths.sum() + widths[-1] * max(min(levels, 100 * top) - top, 0)
    return float(total + _following(queue, states, top, followed, 0.0))


def seconds_over_time(queue: Queue, horizon: float, metrics: list[Metric]) -> float:
    """Of metrics up to the horizon; of those without a clock, over periods of that length."""
    table, top = queue.timetable, transient_top(queue, horizon)
    states = transient_states(queue, top) / len(set(table.minimums.tolist()))
    changes = (table.times <= horizon).sum() * max(1, horizon / (table.period or horizon or 1))
    stretches = changes + len({metric.when for metric in metrics})
    total = stretches * _passage(queue, states, top, horizon / stretches)
    total = _BUILDING * states + total * (1 if metrics[0].clock else _PERIODS)
    changing = changes / (horizon or 1) if queue.schedule else 0.0
    return float(total + _following(queue, states, top, metrics, changing))


def _passage(queue: Queue, states: float, top: int, duration: float) -> float:
    rate = queue.timetable.factors.max() * -queue.arrivals.matrices[0].diagonal().min()
    rate += min(queue.servers.count, top) * (order(queue.service) or 1) / queue.service.mean
    rate += top / queue.patience.mean if queue.patience else 0
    return 2e-5 + min((rate * duration + 30) * states * _TICK, 1e-3 + states * _KRYLOV_STEP)


def _following(
    queue: Queue, states: float, top: int, metrics: list[Metric], changing: float
) -> float:
    """Of the tagged customer's chain, under a schedule with that many changes per unit time."""
    metrics = [metric for metric in metrics if metric.quantity in ("wait", "sojourn")]
    minds_later = later_arrivals_matter(queue)
    states *= 1 + min(queue.servers.count, top) / 4 * minds_later
    long_wait = queue.service.mean * (3 + top / queue.servers.count / 3)
    total = 2 * _BUILDING * states * bool(metrics)
    for metric in metrics:
        length = metric.until - (metric.when or 0) if metric.until else queue.timetable.period or 0
        nodes = 21 * changing * (length + long_wait) * minds_later
        passes = {"quantile": 3 + 10 * nodes, "cdf": 1 + nodes, "tail": 1 + nodes}
        total += passes.get(metric.statistic or "", 1) * _passage(queue, states, top, long_wait)
    return total
