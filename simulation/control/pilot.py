"""A short run, apart from the real one, that shows what a run costs and where its quantiles lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model import InputError, Metric
from bmapq.model.metrics import COUNTS
from bmapq.simulation.analysis import tally
from bmapq.simulation.analysis.layout import Key, Layout, channel_key
from bmapq.simulation.analysis.quantiles import quantile_grid
from bmapq.simulation.control.streams import Reader, StallCheck
from bmapq.simulation.engines.experiment import Engine, Experiment, Stream

STEPS_PER_CUSTOMER = 3  # in a plain queue, at which an engine has its nominal speed
MOST_QUANTILES = 1000
GLANCE = 0.02  # seconds at the nominal speed, after which a pilot settles for what it has

Sample = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Pilot:
    effort: float
    """The work in one departure, or one replication, counted in customers of a plain queue."""
    layout: Layout


def run_pilot(
    engine: Engine, experiment: Experiment, stream: Stream, metrics: Sequence[Metric], units: int
) -> Pilot:
    """Run `stream` for `units` departures or replications; for few, if no quantile is wanted."""
    wanted: dict[Key, list[float]] = {}
    for metric in metrics:
        if metric.statistic == "quantile" and metric.argument:
            wanted.setdefault(channel_key(metric), []).append(metric.argument)
    if sum(map(len, wanted.values())) > MOST_QUANTILES:
        raise InputError(f"may list at most {MOST_QUANTILES:,} quantiles in one run", "metrics")
    varying = {channel_key(metric) for metric in metrics if metric.statistic == "var"}
    keys = list(varying | set(wanted))
    if not wanted:
        units = min(units, 1 if experiment.recording else 16 if experiment.horizon else 256)
    transient = any(clock for _, clock, _ in keys)
    sampler = _Replications(experiment, keys, units) if transient else _Observations(keys)
    stall = StallCheck(engine, experiment)
    enough = STEPS_PER_CUSTOMER * engine.speed * GLANCE * (50 if wanted else 1)
    while stream.done < units and (stream.steps < enough or not stream.done):
        log = stream.advance(units)
        sampler.read(log, stream.done)
        stall.check(stream)
    settling = 0.0 if experiment.horizon else 0.2
    grids = {
        key: quantile_grid(*sampler.sample(key, settling), chances, whole=key[0] in COUNTS)
        for key, chances in wanted.items()
    }
    origins = {key: _origin(sampler.sample(key, settling)[0]) for key in varying}
    effort = max(1.0, stream.steps / stream.done / STEPS_PER_CUSTOMER)
    return Pilot(effort, Layout(metrics, grids, origins))


def _origin(values: np.ndarray) -> float:
    """The least value, if all lie close to it; else 0."""
    return float(values.min()) if len(values) and values.max() < 1.01 * values.min() else 0.0


class _Observations:
    """Every observation of some stationary quantities, with its weight."""

    MOST = 2**24

    def __init__(self, keys: list[Key]) -> None:
        self.parts: dict[Key, list[np.ndarray]] = {key: [] for key in keys}
        self.carried, self.kept = np.zeros(2), 0

    def read(self, log: np.ndarray, done: int) -> None:
        for key, parts in self.parts.items():
            x, w = np.empty((2, log["count"][0]))
            tally.observe(log, 0, tally.QUANTITIES.index(key[0]), self.carried, x, w)
            x, w = x[w != 0], w[w != 0]
            if self.kept < self.MOST or not parts:
                self.kept += len(x)
                parts.append(np.array([x - np.minimum(w, 0) / 2, np.abs(w)]))  # mid-fall

    def sample(self, key: Key, settling: float) -> Sample:
        x, w = np.concatenate(self.parts[key], axis=1)
        return x[int(settling * len(x)) :], w[int(settling * len(x)) :]


class _Replications:
    """Each replication's value of some transient quantities, as totals of one replication each."""

    def __init__(self, experiment: Experiment, keys: list[Key], units: int) -> None:
        means = [Metric(quantity, "mean", None, clock, when) for quantity, clock, when in keys]
        self.reader = Reader(Layout(means, {}, {}), experiment)
        self.reader.begin(np.arange(1, units + 1))
        self.read = self.reader.read

    def sample(self, key: Key, settling: float) -> Sample:
        column = self.reader.layout.channels[key].column
        weights, values = self.reader.totals[:, column : column + 2].T
        return values[weights > 0], weights[weights > 0]
