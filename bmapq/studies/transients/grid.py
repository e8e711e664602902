"""Which curves to draw, and where to look when nobody says."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmapq.analytic import Solution
from bmapq.files import Grid
from bmapq.model import InputError, Metric, NoAnswerError, Queue

GRID_KEYS = {"t": "times", "departure": "departures", "arrival": "arrivals"}
PROFILES = ("customers.pmf", "departures.pmf")

_USUAL = {"t": "customers.mean", "departure": "customers.mean", "arrival": "wait.mean"}
_MOST_SERVICES = {"t": 2000, "departure": 500, "arrival": 100}
_DEFAULT_STEPS = {"t": 50, "departure": 50, "arrival": 20}


@dataclass(frozen=True)
class Request:
    """One metric along one clock. A `pmf` with no argument stands for the whole distribution."""

    metric: Metric
    points: tuple[float, ...]

    @property
    def is_profile(self) -> bool:
        return self.metric.statistic == "pmf" and self.metric.argument is None


def requests(solution: Solution, names: Sequence[str], given: Grid, stored: Grid) -> list[Request]:
    """Pair each name with each grid that suits it: the given ones, the stored, or a default."""
    explicit, usual = _by_clock(given), _by_clock(given) or _by_clock(stored)
    if not names:
        names = list(dict.fromkeys(_USUAL[clock] for clock in usual or ["t"]))
    points: dict[Metric, set[float]] = {}
    for name in names:
        choices = _on_each_clock(name)
        if choices[0].when is not None:
            points.setdefault(replace(choices[0], when=None), set()).add(choices[0].when)
            continue
        suited = [metric for metric in choices if metric.clock in usual]
        if explicit and not suited:
            keys = " or ".join(GRID_KEYS[metric.clock or ""] for metric in choices)
            raise InputError(f"{name} needs a grid of {keys}; give one, or choose another metric")
        for metric in suited or choices[:1]:
            clock = metric.clock or ""
            points.setdefault(metric, set()).update(usual.get(clock) or _default(solution, clock))
    return [Request(metric, tuple(sorted(where))) for metric, where in points.items()]


def _by_clock(grid: Grid) -> dict[str, tuple[float, ...]]:
    return {clock: getattr(grid, key) for clock, key in GRID_KEYS.items() if getattr(grid, key)}


def _on_each_clock(name: str) -> list[Metric]:
    """The metric on every clock that it goes with; `when` is None unless the name has one."""
    what, at, when = str(name).partition("@")
    profile = what.strip().lower() in PROFILES
    if profile:
        what = what.strip() + ":0"
    if at:
        found = [Metric.parse(what + at + when)]
    else:
        found = []
        for clock in GRID_KEYS:
            try:
                found.append(replace(Metric.parse(f"{what}@{clock}=1"), when=None))
            except InputError:
                continue
    if not found:
        quantity = Metric.parse(what).quantity
        raise InputError(
            f"{quantity} has no transient form; choose customers, workload, departures, "
            "server.*, time or wait"
        )
    return [replace(metric, argument=None) for metric in found] if profile else found


def _default(solution: Solution, clock: str) -> list[float]:
    """Round, evenly spaced points up to about when the start is forgotten."""
    service = solution.queue.service_at(solution.queue.homogeneous_from).mean
    services = min(_settling_guess(solution) / service, _MOST_SERVICES[clock])
    step = _round_up(services * (service if clock == "t" else 1) / _DEFAULT_STEPS[clock])
    if clock == "t":
        count = math.ceil(services * service / step)
        return [float(f"{step * index:.12g}") for index in range(count + 1)]
    step = math.ceil(step)
    return [1, *range(step, math.ceil(services) + step, step)]


def _round_up(number: float) -> float:
    power = 10.0 ** math.floor(math.log10(number))
    return next(power * digit for digit in (1, 2, 5, 10) if power * digit >= number)


def _settling_guess(solution: Solution) -> float:
    """The time to drain or fill, plus a few times the diffusion's relaxation time."""
    queue = solution.queue
    service, backlog = queue.service_at(queue.homogeneous_from).mean, queue.start.customers
    try:
        level = solution["customers.mean"]
    except NoAnswerError:
        level = math.inf
    if math.isinf(level):
        return service * max(50, 2 * backlog) + _pauses(queue)
    drift = max(abs(1 - queue.load), 1 / (queue.capacity or math.inf))
    spread = level if queue.load < 1 else (queue.capacity or 0) - level
    way, spread = abs(backlog - level), 1 + spread
    return service * (way + 4 * math.sqrt(way * spread) + 4 * spread) / drift + _pauses(queue)


def _pauses(queue: Queue) -> float:
    """Time for a few set-ups and idle vacations, for the threshold, and for the phase to mix."""
    stages = (queue.setup.length if queue.setup else None, queue.idle.vacation)
    time = 3 * sum(law.mean for law in stages if law)
    if queue.idle.keep_alive and not queue.start.customers:
        time += 2 * queue.idle.keep_alive.mean
    if queue.arrivals.mean_rate:
        time += 2 * queue.idle.threshold / queue.arrivals.mean_rate
    if queue.phases > 1 and not isinstance(queue.start.phase, str):
        decays = np.sort(-np.linalg.eigvals(queue.arrivals.matrices.sum(axis=0)).real)
        time += 10 / decays[1] if decays[1] > 0 else 0
    return time
