"""Which totals a list of metrics needs, and where in a row of totals each one is."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bmapq.model import Metric
from bmapq.model.metrics import SERVER_FRACTIONS
from bmapq.simulation.analysis import tally
from bmapq.simulation.engines.records import ROUNDING

Key = tuple[str, str | None, float]
"""A channel's quantity, clock, and time or index."""

LEVEL: Key = ("customers", None, 0.0)


def channel_key(metric: Metric) -> Key:
    return metric.quantity.partition(".")[0], metric.clock, metric.when or 0.0


def event_range(metric: Metric) -> tuple[float, float] | None:
    """For a probability, the range (low, high] of the channel's values that it counts."""
    if metric.quantity in SERVER_FRACTIONS:
        code = SERVER_FRACTIONS.index(metric.quantity)
        return code - 0.5, code + 0.5
    if metric.quantity == "loss_probability":
        return 0.5, np.inf
    x = metric.argument or 0.0
    ranges = {"pmf": (x - 0.5, x + 0.5), "cdf": (-np.inf, x), "tail": (x, np.inf)}
    return ranges.get(metric.statistic or "")


def power_needed(metric: Metric) -> int:
    """The highest power of the quantity that the metric averages; 0 for a probability."""
    orders = {"mean": 1, "var": 2, "moment": int(metric.argument or 0)}
    return orders.get(metric.statistic or "", 0)


@dataclass
class Channel:
    """The columns of one quantity: its weight, its powers, and the cells between `points`."""

    quantity: str
    column: int = 0
    origin: float = 0.0
    powers: int = 2
    points: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def cells(self) -> slice:
        first = self.column + 1 + self.powers
        return slice(first, first + len(self.points) + (len(self.points) > 0))

    def sums(self, totals: np.ndarray, order: int) -> np.ndarray:
        """The weighted sums of a power of the quantity, about zero."""
        if not self.origin:
            return totals[..., self.column + order]
        factors = [math.comb(order, k) * self.origin ** (order - k) for k in range(order + 1)]
        return totals[..., self.column : self.column + order + 1] @ factors

    def cells_within(self, low: float, high: float) -> slice:
        """The columns that hold the values in (low, high]; both are among the points, or inf."""
        first, last = np.searchsorted(self.points, (low, high), side="right")
        return slice(self.cells.start + first, self.cells.start + last + (high == np.inf))


class Layout:
    """The channels of some metrics, all stationary or all transient, as the kernels want them.

    `grids` gives extra points for the channels whose quantiles are wanted, and `origins` a value
    to subtract from those whose variance would drown in their mean. A stationary layout always
    follows the level, from which the warm-up and the correlation time are judged.
    """

    def __init__(
        self,
        metrics: Iterable[Metric],
        grids: Mapping[Key, np.ndarray],
        origins: Mapping[Key, float],
    ) -> None:
        self.channels: dict[Key, Channel] = {}
        points: dict[Key, set[float]] = {key: set(grid.tolist()) for key, grid in grids.items()}
        for metric in metrics:
            key = channel_key(metric)
            channel = self.channels.setdefault(key, Channel(key[0]))
            channel.powers = max(channel.powers, power_needed(metric))
            points.setdefault(key, set()).update(event_range(metric) or ())
        self.transient = any(clock for _, clock, _ in self.channels)
        if not self.transient:
            self.channels.setdefault(LEVEL, Channel(LEVEL[0]))
        clocks = {key: tally.CLOCKS.index(key[1]) if key[1] else 0 for key in self.channels}
        self.keys = sorted(self.channels, key=lambda key: (clocks[key], key[2], key[0]))
        self.firsts = np.searchsorted(sorted(clocks.values()), range(len(tally.CLOCKS) + 1))

        rows, self.width, edges = [], 0, 0
        for key in self.keys:
            channel = self.channels[key]
            channel.column = self.width
            channel.origin = origins.get(key, 0.0) if channel.powers == 2 else 0.0
            channel.points = np.array(sorted(points.get(key, set()) - {-np.inf, np.inf}), float)
            count = len(channel.points)
            quantity = tally.QUANTITIES.index(key[0])
            rows.append(
                (quantity, key[2], channel.origin, channel.powers, edges, count, channel.column)
            )
            self.width, edges = channel.cells.stop, edges + count
        self.table = np.array(rows, tally.CHANNEL)
        every_point = np.concatenate([self.channels[key].points for key in self.keys])
        self.edges = every_point + ROUNDING * np.abs(every_point)
