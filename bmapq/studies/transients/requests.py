"""Which curves to draw: each metric with its clock and its points."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bmapq.analytic import Solution
from bmapq.files import Grid
from bmapq.model import InputError, Metric, Queue
from bmapq.model.vocabulary import QUANTITIES
from bmapq.studies.transients.horizon import default_points

GRID_KEYS = {"t": "times", "departure": "departures", "arrival": "arrivals"}
PROFILES = ("customers.pmf", "departures.pmf")
LEVEL_BAND = ("customers.quantile:0.05", "customers.quantile:0.95")
MEDIAN, P99 = "sojourn.quantile:0.5", "sojourn.quantile:0.99"

_LABELS = {MEDIAN: "latency.p50", P99: "latency.p99"}
_USUAL = {"t": "customers.mean", "departure": "customers.mean", "arrival": "wait.mean"}

Place = tuple[float, float | None]
"""A time, a departure or an arrival, and None; or the two ends of a window."""


@dataclass(frozen=True)
class Request:
    """One metric along one clock. A `pmf` with no argument stands for the whole distribution."""

    metric: Metric
    places: tuple[Place, ...]
    label: str = ""

    @property
    def is_profile(self) -> bool:
        return self.metric.statistic == "pmf" and self.metric.argument is None

    @property
    def points(self) -> tuple[float, ...]:
        return tuple(when for when, _ in self.places)

    def along(self, metric: Metric | None = None) -> list[Metric]:
        """The request's metric, or another, at each place."""
        return [replace(metric or self.metric, when=a, until=b) for a, b in self.places]


def overview(solution: Solution, times: Sequence[float]) -> list[Request]:
    """What to watch under a schedule.

    Latency and shares are taken over the windows between the times. So is the state, unless the
    times were given: a window's average is far more precise than an instant of the same runs.
    """
    queue = solution.queue
    instants = tuple((time, None) for time in times)
    windows = tuple(itertools.pairwise(times or default_points(solution, "t")))
    shares = {
        "loss_probability": queue.buffer,
        "abandon_probability": queue.patience,
        "cold_start_probability": queue.setup,
    }
    state = ["customers.mean", *LEVEL_BAND, "active_servers.mean"]
    flow = [MEDIAN, P99, *(name for name, part in shares.items() if part)] if windows else []
    return [
        Request(replace(Metric.parse(name), clock="t"), instants)
        if instants and name in state
        else Request(replace(Metric.parse(name), clock="window"), windows, _LABELS.get(name, ""))
        for name in [*state[:3], *flow[:2], state[3], *flow[2:]]
    ]


def requests(solution: Solution, names: Sequence[str], given: Grid, stored: Grid) -> list[Request]:
    """Pair each name with each grid that suits it: the given ones, the stored, or a default."""
    explicit, usual = _by_clock(given), _by_clock(given) or _by_clock(stored)
    default = functools.cache(functools.partial(default_points, solution))
    places: dict[Metric, set[Place]] = {}
    labels: dict[Metric, str] = {}
    for name in names or dict.fromkeys(_USUAL[clock] for clock in usual or ["t"]):
        choices = _on_each_clock(name)
        typed = str(name).partition("@")[0].strip().lower()
        labels |= {replace(each, when=None, until=None): typed for each in choices}
        if (fixed := choices[0]).when is not None:
            curve = replace(fixed, when=None, until=None)
            places.setdefault(curve, set()).add((fixed.when, fixed.until))
            continue
        for metric in _suited(name, choices, solution.queue, explicit, usual):
            clock = "t" if metric.clock == "window" else metric.clock or ""
            points = usual.get(clock) or default(clock)
            windows = metric.clock == "window"
            found = itertools.pairwise(points) if windows else ((when, None) for when in points)
            places.setdefault(metric, set()).update(found)
    return [
        Request(metric, tuple(sorted(where)), labels[metric]) for metric, where in places.items()
    ]


def _suited(
    name: str,
    choices: list[Metric],
    queue: Queue,
    explicit: dict[str, tuple[float, ...]],
    usual: dict[str, tuple[float, ...]],
) -> list[Metric]:
    """The clocks for a name. Windows between the times serve what has no value at an instant."""
    windowed = [metric for metric in choices if metric.clock == "window"]
    pointwise = [metric for metric in choices if metric.clock != "window"]
    if suited := [metric for metric in pointwise if metric.clock in usual]:
        return suited
    times = usual.get("t", ())
    if windowed and len(times) > 1 and (explicit or queue.pool_features or not pointwise):
        return windowed
    if explicit or (times and not pointwise):
        keys = [GRID_KEYS[metric.clock or ""] for metric in pointwise]
        keys += ["at least two times"] if windowed and "times" not in keys else []
        raise InputError(
            f"{name} needs a grid of {' or '.join(keys)}; give one, or choose another metric"
        )
    if pointwise and (pointwise[0].clock == "t" or not (windowed and queue.pool_features)):
        return pointwise[:1]
    if windowed[0].statistic is None and not queue.pool_features:
        raise InputError(f"{name} has no transient form but over windows; give times, as 0:100:21")
    return windowed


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
        for example in ("t=1", "departure=1", "arrival=1", "t=0..1"):
            try:
                found.append(replace(Metric.parse(f"{what}@{example}"), when=None, until=None))
            except InputError:
                continue
    if not found:
        others = (name for name, quantity in QUANTITIES.items() if any(quantity.clocks))
        raise InputError(
            f"{Metric.parse(what).quantity} has no transient form; choose from {', '.join(others)}"
        )
    return [replace(metric, argument=None) for metric in found] if profile else found
