"""A short run, apart from the real one, that shows what a run costs and where its quantiles lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model import InputError, Metric
from bmapq.model.metrics import COUNTS
from bmapq.progress import task
from bmapq.simulation.analysis.layout import Key, Layout, channel_key
from bmapq.simulation.analysis.quantiles import quantile_grid, with_backbone
from bmapq.simulation.analysis.reading import Census, Reader
from bmapq.simulation.analysis.tally import channels
from bmapq.simulation.analysis.tally.observing import observe, observe_falls
from bmapq.simulation.control.streams import StallCheck
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Engine, Experiment, Stream

STEPS_PER_CUSTOMER = 3  # in a plain queue, at which an engine has its nominal speed
MOST_QUANTILES = 10_000
MOST_FINE_GRIDS = 1000
GLANCE = 0.02  # seconds at the nominal speed, after which a pilot settles for what it has

Sample = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Pilot:
    effort: float
    """The work in one departure, period or replication, counted in customers of a plain queue."""
    layout: Layout


def run_pilot(
    engine: Engine, experiment: Experiment, stream: Stream, metrics: Sequence[Metric], units: int
) -> Pilot:
    """Run `stream` until it has done `units`; for few, if no quantile is wanted."""
    wanted, pooled = _quantiles(metrics, experiment.pooled), experiment.pooled
    varying = {channel_key(metric, pooled) for metric in metrics if metric.statistic == "var"}
    keys = list(varying | set(wanted))
    if not wanted:
        whole = experiment.recording or experiment.periodic
        units = min(units, 1 if whole else 16 if experiment.horizon else 256)
    points = _Replications(experiment, [k for k in keys if k.clock not in (None, "window")], units)
    averages = _Observations(experiment, [key for key in keys if key.clock in (None, "window")])
    stall = StallCheck(engine, experiment)
    enough = STEPS_PER_CUSTOMER * engine.speed * GLANCE * ((10 if pooled else 50) if wanted else 1)
    with task("simulating a pilot run"):
        while stream.done < units and (stream.steps < enough or not stream.done):
            log = stream.advance(units)
            points.read(log, stream.done)
            averages.read(log)
            stall.check(stream)

    def sample(key: Key) -> Sample:
        return (averages if key in averages.parts else points).sample(key)

    count = sum(map(len, wanted.values()))
    coarse = count > (20 if any(key.clock == "window" for key in wanted) else MOST_FINE_GRIDS)
    grids = {
        key: quantile_grid(*sample(key), chances, whole=key.quantity in COUNTS, coarse=coarse)
        for key, chances in wanted.items()
    }
    for key, grid in grids.items():
        if pooled or key.clock == "window":
            scale = None if key.quantity in COUNTS else experiment.service_scale
            grids[key] = with_backbone(grid, scale)
    origins = {key: _origin(sample(key)[0]) for key in varying}
    effort = max(1.0, stream.steps / stream.done / STEPS_PER_CUSTOMER)
    return Pilot(effort, Layout(experiment, metrics, grids, origins))


def _quantiles(metrics: Sequence[Metric], pooled: bool) -> dict[Key, list[float]]:
    wanted: dict[Key, list[float]] = {}
    for metric in metrics:
        if metric.statistic == "quantile" and metric.argument:
            wanted.setdefault(channel_key(metric, pooled), []).append(metric.argument)
    if sum(map(len, wanted.values())) > MOST_QUANTILES:
        raise InputError(f"may list at most {MOST_QUANTILES:,} quantiles in one run", "metrics")
    return wanted


def _origin(values: np.ndarray) -> float:
    """The least value, if all lie close to it; else 0."""
    return float(values.min()) if len(values) and values.max() < 1.01 * values.min() else 0.0


class _Observations:
    """The observations of some quantities: their values, weights and times.

    Past a number of them a pool's are thinned evenly, because its load may change with time.
    """

    def __init__(self, experiment: Experiment, keys: list[Key]) -> None:
        self.experiment = experiment
        self.windowed = any(key.clock for key in keys)
        self.thins = experiment.pooled or self.windowed
        self.most = 2**19 * len({key.quantity for key in keys}) if self.thins else 2**24
        self.found: dict[str, list[np.ndarray]] = {key.quantity: [] for key in keys}
        self.parts = {key: self.found[key.quantity] for key in keys}
        self.channels = np.zeros(len(self.found), channels.CHANNEL)
        self.channels["quantity"] = [channels.QUANTITIES.index(name) for name in self.found]
        self.census = Census({"server.busy", *self.found}, experiment.queue.servers.count)
        self.joined: set[str] = set()
        self.kept, self.stride, self.clock = 0, 1, -experiment.lead_in

    def read(self, log: np.record) -> None:
        if not self.found:
            return
        if self.thins or {"waiting", "active_servers"} & set(self.found):
            self.census.fill(log)
        times = self._times(log)
        for channel, (name, parts) in zip(self.channels, self.found.items(), strict=True):
            x, w, falls = np.empty((3, log["count"]))
            w[observe(log, 0, channel, x, w) :] = 0
            if name == "workload":
                observe_falls(log, 0, self.experiment.pooled, falls)
                x += falls / 2
            columns, seen = [x, w], w != 0
            if self.windowed:
                columns.append(times - x if name in ("wait", "sojourn") else times)
                seen &= columns[2] >= 0
            if self.kept < self.most or not parts:
                taken = np.flatnonzero(seen)[:: self.stride]
                parts.append(np.array([column[taken] for column in columns]))
                self.kept += parts[-1].shape[1]
        while self.thins and self.kept >= self.most:
            for parts in self.found.values():
                parts[:] = [np.concatenate(parts, axis=1)[:, ::3]]  # odd, as events alternate
            self.kept, self.stride = self.kept // 3, 3 * self.stride

    def _times(self, log: np.record) -> np.ndarray:
        """Each entry's time since its replication's time 0."""
        if not (self.windowed and log["count"]):
            return np.empty(0)
        sums, lead_in = records.column(log, "gap").cumsum(), self.experiment.lead_in
        last = records.column(log, "kind") == records.END
        starts = np.r_[-self.clock, sums[last] + lead_in]
        times = sums - starts[np.cumsum(last) - last]
        self.clock = sums[-1] - starts[-1]
        return times

    def sample(self, key: Key) -> Sample:
        parts = self.parts[key]
        if key.quantity not in self.joined:
            self.joined.add(key.quantity)
            joined = np.concatenate(parts, axis=1)
            parts[:] = [joined[:, np.argsort(joined[2])] if key.clock else joined]
        x, w, *when = parts[0]
        if key.clock:  # a few neighbours too, in case the window saw nothing
            first, last = np.searchsorted(when[0], (key.when, key.until))
            chosen = slice(max(first - 16, 0), last + 16)
        else:
            steady = self.experiment.horizon is None and not self.experiment.periodic
            chosen = slice(int(0.2 * len(x)) if steady else 0, None)
        return x[chosen], w[chosen]


class _Replications:
    """Each replication's value of some transient quantities, as totals of one replication each."""

    def __init__(self, experiment: Experiment, keys: list[Key], units: int) -> None:
        self.keys = keys
        if keys:
            means = [Metric(key.quantity, "mean", None, key.clock, key.when) for key in keys]
            self.reader = Reader(Layout(experiment, means, {}, {}), experiment)
            self.reader.begin(np.arange(1, units + 1))

    def read(self, log: np.record, done: int) -> None:
        if self.keys:
            self.reader.read(log, done)

    def sample(self, key: Key) -> Sample:
        column = self.reader.layout.channels[key].column
        weights, values = self.reader.totals[:, column : column + 2].T
        return values[weights > 0], weights[weights > 0]
