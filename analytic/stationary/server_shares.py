"""Shares of the server's time, and of customers who are lost or meet a cold start."""

from collections.abc import Collection

import numpy as np

from bmapq.analytic.embedded.counting import arrival_runs
from bmapq.analytic.stationary.steady_state import SteadyState, to_relative_accuracy

_STAGES_OF = {"busy": ("service",), "vacation": ("vacation", "idle_vacation")}
"""The stages behind the states of the server that are not named after their one stage."""

_RESTING = {"idle", "idle_vacation"}


def fraction_of_time(steady: SteadyState, state: str) -> float:
    """The share of time that the server is "busy", "setup", "vacation", "warm" or "idle"."""
    return _time_in(steady, _STAGES_OF.get(state, (state,)))


def activity(steady: SteadyState) -> np.ndarray:
    """The shares of time that the server rests, and that it is active."""
    return np.array(
        [_time_in(steady, _RESTING), _time_in(steady, {*steady.solve().times} - _RESTING)]
    )


def _time_in(steady: SteadyState, stages: Collection[str]) -> float:
    present = [stage for stage in steady.solve().times if stage in stages]

    def compute(floor: float) -> np.ndarray:
        return np.array(sum(steady.solve(floor=floor).times[stage].mass for stage in present))

    return min(1.0, float(to_relative_accuracy(compute))) if present else 0.0


def cold_start_probability(steady: SteadyState) -> float:
    """Set-ups per customer served: one service starts as each of them ends."""
    setup = steady.queue.setup
    if not (setup and setup.probability):
        return 0.0

    def compute(floor: float) -> np.ndarray:
        equilibrium = steady.solve(floor=floor)
        wakings = equilibrium.measure(equilibrium.starts["setup"]).mass
        return np.array(wakings / equilibrium.departures.mass)

    return setup.probability * min(1.0, float(to_relative_accuracy(compute)))


def loss(steady: SteadyState) -> tuple[float, float]:
    """Customers lost per customer offered, and per unit time."""
    buffer = steady.queue.buffer
    if buffer is None:
        return 0.0, 0.0

    def compute(floor: float) -> np.ndarray:
        time = steady.solve(floor=floor).customers.head
        offered = lost = 0.0
        for levels, by_size in arrival_runs(steady.queue, len(time)):
            sizes = np.arange(1, len(by_size) + 1)
            offered += sizes @ by_size @ time[levels].sum(axis=0)
            for level in range(max(levels.start, len(time) - len(sizes)), levels.stop):
                excess = np.maximum(level + sizes - buffer.capacity, 0)
                refused = excess if buffer.rejection == "partial" else sizes * (excess > 0)
                lost += refused @ by_size @ time[level]
        return np.array([lost / offered, lost])

    share, rate = to_relative_accuracy(compute).tolist()
    return share, rate
