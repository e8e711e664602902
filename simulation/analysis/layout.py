"""Which totals a list of metrics needs, and where in a row of totals each one is."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bmapq.model import InputError, Metric
from bmapq.model.metrics import SERVER_FRACTIONS
from bmapq.simulation.analysis.tally import channels
from bmapq.simulation.analysis.tally.adding import guide_table
from bmapq.simulation.analysis.tally.windows import BY_SOJOURN, BY_WAIT, Pieces
from bmapq.simulation.engines.experiment import Experiment
from bmapq.simulation.engines.records import ROUNDING

MOST_MEMBERS = 2**24  # pairs of a window's channel and a piece of time in it
STEEPEST_DECAY = 800.0  # at which exp(-decay) is 0
COST_PARTS = (*SERVER_FRACTIONS, "loss_probability", "abandon_probability")


class Key(NamedTuple):
    """What a channel follows. With a `decay` s, it is exp(-s X) of the quantity X."""

    quantity: str
    clock: str | None = None
    when: float = 0.0
    until: float = 0.0
    decay: float = channels.NO_TRANSFORM


LEVEL, ACTIVE = Key("customers"), Key("active_servers")


def channel_key(metric: Metric, pooled: bool) -> Key:
    """A lone server's fractions of time all come from the one channel of its state."""
    quantity = metric.quantity if pooled else metric.quantity.partition(".")[0]
    return Key(quantity, metric.clock, metric.when or 0.0, metric.until or 0.0, decay_of(metric))


def decay_of(metric: Metric) -> float:
    """The s for which a transform is the mean of exp(-s X)."""
    x = metric.argument or 0.0
    if metric.statistic == "pgf":
        return abs(math.log(x)) if x else STEEPEST_DECAY
    return x if metric.statistic == "lst" else channels.NO_TRANSFORM


def event_range(metric: Metric, pooled: bool = False) -> tuple[float, float] | None:
    """For a probability, the range (low, high] of the channel's values that it counts."""
    if metric.quantity in SERVER_FRACTIONS and not pooled:
        code = SERVER_FRACTIONS.index(metric.quantity)
        return code - 0.5, code + 0.5
    if metric.quantity in ("loss_probability", "cold_start_probability"):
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
    mean_only: bool = True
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
    follows the level, and the active servers if they have a life of their own: from these the
    warm-up and the correlation time are judged.
    """

    def __init__(
        self,
        experiment: Experiment,
        metrics: Iterable[Metric],
        grids: Mapping[Key, np.ndarray],
        origins: Mapping[Key, float],
    ) -> None:
        self.pooled = experiment.pooled
        self.channels: dict[Key, Channel] = {}
        points: dict[Key, set[float]] = {key: set(grid.tolist()) for key, grid in grids.items()}
        for metric in metrics:
            for key in self.keys_of(metric):
                channel = self.channels.setdefault(key, Channel(key.quantity))
                channel.powers = max(channel.powers, power_needed(metric))
                channel.mean_only &= metric.statistic == "mean" and not metric.clock
                points.setdefault(key, set()).update(event_range(metric, self.pooled) or ())
        self.transient = any(key.clock for key in self.channels)
        if not self.transient:
            queue = experiment.queue
            lingering = queue.servers.count > 1 and (queue.idle.keep_alive or queue.setup)
            for key in (LEVEL, ACTIVE) if lingering else (LEVEL,):
                self.channels.setdefault(key, Channel(key.quantity))
        self._arrange(points, origins)

    def keys_of(self, metric: Metric) -> list[Key]:
        """The metric's channel; for the cost, those of its parts."""
        key = channel_key(metric, self.pooled)
        if metric.quantity == "cost":
            return [key._replace(quantity=part) for part in COST_PARTS]
        return [key]

    @property
    def server_sets(self) -> set[str]:
        """The sets of states whose servers must be counted."""
        keys = self.channels
        counts_busy = any(
            key.quantity == "waiting"
            or (key.quantity == "workload" and (self.pooled or key.clock == "window"))
            for key in keys
        )
        return {key.quantity for key in keys} | ({"server.busy"} if counts_busy else set())

    def _arrange(self, points: Mapping[Key, set[float]], origins: Mapping[Key, float]) -> None:
        clocks = {key: channels.CLOCKS.index(key.clock or "t") for key in self.channels}
        self.keys = sorted(
            self.channels, key=lambda key: (clocks[key], key.when, *key[::2], key.until)
        )
        self.firsts = np.searchsorted(sorted(clocks.values()), range(len(channels.CLOCKS) + 1))
        rows, self.width, edges = [], 0, 0
        for key in self.keys:
            channel = self.channels[key]
            channel.column = self.width
            channel.origin = origins.get(key, 0.0) if channel.powers == 2 else 0.0
            channel.points = np.array(sorted(points.get(key, set()) - {-np.inf, np.inf}), float)
            count = len(channel.points)
            follows = (channels.QUANTITIES.index(key.quantity), key.when, key.decay, channel.origin)
            place = (channel.powers, edges, count, channel.column, 0, 0, 0)
            rows.append((*follows, *place, channel.mean_only, self.pooled, 0.0))
            self.width, edges = channel.cells.stop, edges + count
        self.table = np.array(rows, channels.CHANNEL)
        every_point = np.concatenate([self.channels[key].points for key in self.keys])
        self.edges = every_point + ROUNDING * np.abs(every_point)
        if not self.transient:
            self._add_guides()
        first = int(self.firsts[-2])
        untils = np.array([key.until for key in self.keys[first:]])
        self.pieces = _cut_pieces(self.table, first, untils) if len(untils) else None

    def _add_guides(self) -> None:
        """Each channel's guide table follows all the edges."""
        for index in np.flatnonzero(self.table["edges"]):
            channel = self.table[index]
            first = channel["first_edge"]
            own = self.edges[first : first + channel["edges"]]
            guide, channel["buckets"], channel["first_bucket"] = guide_table(own)
            channel["guide"] = len(self.edges)
            self.edges = np.append(self.edges, guide)


def _cut_pieces(table: np.ndarray, first: int, untils: np.ndarray) -> Pieces:
    """The pieces of the channels from `first` on, whose windows end at `untils`."""
    windows = table[first:]
    cuts = np.unique(np.r_[0.0, windows["when"], untils, np.inf])
    starts = np.searchsorted(cuts, windows["when"]) + 1
    lengths = np.searchsorted(cuts, untils) + 1 - starts
    if lengths.sum() > MOST_MEMBERS:
        raise InputError("has too many windows that overlap; ask for fewer", "metrics")
    owners = np.repeat(np.arange(len(windows)), lengths)
    pieces = np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]
    quantities = windows["quantity"][owners]
    lists = (
        3 * pieces
        + BY_WAIT * (quantities == channels.WAIT)
        + BY_SOJOURN * (quantities == channels.SOJOURN)
    )
    order = np.argsort(lists, kind="stable")
    firsts = np.searchsorted(lists[order], np.arange(3 * len(cuts) + 1))
    return Pieces(cuts, firsts, first + owners[order])
