"""A guess of how long the chain over time will take, from its size alone."""

from bmapq.analytic.markov.chain.cuts import transient_top
from bmapq.analytic.markov.chain.phase_type import order
from bmapq.analytic.markov.chain.rules import later_arrivals_matter
from bmapq.model import Metric, Queue

_TICK, _KRYLOV_STEP = 6e-9, 2e-5
"""Seconds for each state, in one product of uniformization and in one Krylov step."""


def seconds(queue: Queue, states: float, horizon: float, metrics: list[Metric]) -> float:
    """For these metrics, up to the horizon, on a chain of that many states."""
    table, top = queue.timetable, transient_top(queue, horizon)
    states /= len(set(table.minimums.tolist()))
    rate = table.factors.max() * -queue.arrivals.matrices[0].diagonal().min()
    rate += min(queue.servers.count, top) * (order(queue.service) or 1) / queue.service.mean
    rate += top / queue.patience.mean if queue.patience else 0
    changes = (table.times <= horizon).sum() * max(1, horizon / (table.period or horizon or 1))

    def passage(size: float, duration: float, stretches: float) -> float:
        ticks = rate * duration / stretches + 30
        return stretches * (5e-5 + min(ticks * size * _TICK, 5e-3 + size * _KRYLOV_STEP))

    total = passage(states, horizon, changes + len({metric.when for metric in metrics}))
    minds_later = later_arrivals_matter(queue)
    tagged = states * (min(queue.servers.count, top) / 2 if minds_later else 1)
    longest_wait = queue.service.mean * (5 + top / queue.servers.count)
    for metric in metrics:
        if metric.quantity in ("wait", "sojourn"):
            passes = {"quantile": 10, "cdf": 1, "tail": 1}.get(metric.statistic or "", 0.5)
            share = ((metric.until or 0) - (metric.when or 0) + longest_wait) / horizon
            nodes = 1 + 21 * changes * min(share, 1) if minds_later and queue.schedule else 0.3
            total += passes * nodes * passage(tagged, longest_wait / 3, 1)
    return float(total)
