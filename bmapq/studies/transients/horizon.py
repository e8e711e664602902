"""Where to look at a transient when nobody says: round steps, until the queue has calmed down."""

import math

import numpy as np

from bmapq.analytic import Solution
from bmapq.model import NoAnswerError, Queue

_MOST_SERVICES = {"t": 2000, "departure": 500, "arrival": 100}
_STEPS = {"t": 50, "departure": 50, "arrival": 20}
_MOST_STEPS_OF_A_SCHEDULE = 72
_FEW_CHANGES = 24
_CLOCK_STEPS = (15, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def default_points(solution: Solution, clock: str) -> list[float]:
    """Round, evenly spaced times, departures or arrivals."""
    queue = solution.queue
    if clock == "t" and queue.pool_features:
        return _times_around_changes(queue)
    service = queue.service_at(queue.homogeneous_from).mean
    services = min(_settling_guess(solution) / service, _MOST_SERVICES[clock])
    step = _round_up(services * (service if clock == "t" else 1) / _STEPS[clock])
    if clock == "t":
        return _multiples(step, 0, math.ceil(services * service / step))
    step = math.ceil(step)
    return [1, *range(step, math.ceil(services) + step, step)]


def _times_around_changes(queue: Queue) -> list[float]:
    """From a little before the first change until the backlog has gone; or whole periods."""
    table, calming = queue.timetable, _calming_time(queue)
    changes = table.times[1:]
    if table.period:
        start, end = 0.0, table.period * (1 if calming < table.period / 4 else 2)
    else:
        first, last = (changes[0], changes[-1]) if len(changes) else (0.0, 0.0)
        end = last + max(calming, (last - first) / 2)
        start = 0.0 if queue.start.customers else max(0.0, first - (end - first) / 4)
    step = _round_up((end - start) / _MOST_STEPS_OF_A_SCHEDULE, by_the_clock=queue.uses_units)
    times = np.array(_multiples(step, math.floor(start / step), math.ceil(end / step - 1e-9)))
    if not 0 < len(changes) <= _FEW_CHANGES:
        return list(times.tolist())
    apart = np.abs(times[:, None] - changes).min(axis=1) > step / 3
    return sorted({times[0].item(), *times[apart].tolist(), *changes.tolist()})


def _calming_time(queue: Queue) -> float:
    """The time after the last change to drain the backlog, as a fluid, and then to forget it."""
    table, count, service = queue.timetable, queue.servers.count, queue.service.mean
    rates, speed = table.factors * queue.arrivals.mean_rate, count / service
    room = queue.capacity or math.inf
    if queue.patience:
        room = min(room, queue.start.customers + rates.max() * queue.patience.mean)
    backlog = float(queue.start.customers)
    for rate, length in zip(rates.tolist(), np.diff(table.times).tolist(), strict=False):
        backlog = min(max(backlog + (rate - speed) * length, 0.0), room)
    if rates[-1] >= speed and room == math.inf:  # it never calms down; show it growing
        return max(float(table.times[-1]), 50 * service) + _pauses(queue, keep_alive=False)
    load = min(rates[-1] / speed, 0.95)
    draining = backlog / (speed * (1 - load))
    forgetting = service * (6 + 4 * math.sqrt(backlog * load) / count / (1 - load))
    forgetting += 4 * service * load / (count * (1 - load) ** 2)
    calming = 1.5 * draining + forgetting
    if queue.patience:  # then everybody leaves soon, one way or the other
        calming = min(calming, (queue.patience.mean + service) * (3 + math.log1p(backlog)))
    return calming + _pauses(queue, keep_alive=not queue.schedule)


def _multiples(step: float, first: int, last: int) -> list[float]:
    return [float(f"{step * index:.12g}") for index in range(first, last + 1)]


def _round_up(number: float, *, by_the_clock: bool = False) -> float:
    if by_the_clock and 10 < number <= _CLOCK_STEPS[-1]:
        return float(next(step for step in _CLOCK_STEPS if step >= number))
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
    pauses = _pauses(queue, keep_alive=True)
    if math.isinf(level):
        return service * max(50, 2 * backlog) + pauses
    drift = max(abs(1 - queue.load), 1 / (queue.capacity or math.inf), 1e-9)
    spread = level if queue.load < 1 else max((queue.capacity or 0) - level, 0)
    way, spread = abs(backlog - level), 1 + spread
    return service * (way + 4 * math.sqrt(way * spread) + 4 * spread) / drift + pauses


def _pauses(queue: Queue, *, keep_alive: bool) -> float:
    """Time for a few set-ups and idle vacations, for the threshold, and for the phase to mix."""
    stages = (queue.setup.length if queue.setup else None, queue.idle.vacation)
    time = 3 * sum(law.mean for law in stages if law)
    if keep_alive and queue.idle.keep_alive and not queue.start.customers:
        time += 2 * queue.idle.keep_alive.mean
    if queue.arrivals.mean_rate:
        time += 2 * queue.idle.threshold / queue.arrivals.mean_rate
    if queue.phases > 1 and not isinstance(queue.start.phase, str):
        decays = np.sort(-np.linalg.eigvals(queue.arrivals.matrices.sum(axis=0)).real)
        time += 10 / decays[1] if decays[1] > 0 else 0
    return time
