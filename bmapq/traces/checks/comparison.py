"""Holding a fitted queue against the replay of its trace."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.model import NoAnswerError, Queue, Scaled
from bmapq.traces.checks.findings import Block, GapCheck, WaitCheck
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.fitter.slow_rate import SlowRate
from bmapq.traces.lindley import replay_waits

_METRICS = ("wait.mean", "wait.quantile:0.5", "wait.quantile:0.99")
_MEAN_AND_P99 = [0, 2]
_TRACES_SIMULATED = 150
_FEWEST_SIMULATED, _MOST_SIMULATED = 300_000, 3_000_000
_BLOCKS = 5
_UNNOTICED = 0.004  # in service times: tuning pays no heed to smaller waits


def statistics(waits: np.ndarray) -> np.ndarray:
    """The mean, the median and the 99th percentile."""
    return np.array([waits.mean(), *np.quantile(waits, [0.5, 0.99])])


@dataclass(frozen=True, eq=False)
class Replay:
    """Arrivals at ``times``, in seconds, with ``services`` of mean 1, at a plain pool.

    ``rate`` is the model's arrival rate, by which a load becomes a mean service time.
    """

    times: np.ndarray
    services: np.ndarray | float
    rate: float
    servers: int = 1
    slow: SlowRate | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the solver answers for it."""
        return self.servers == 1 and self.slow is None

    def service_time(self, load: float) -> float:
        return load * self.servers / self.rate

    def waits(self, load: float) -> np.ndarray:
        return replay_waits(self.times, self.service_time(load) * self.services, self.servers)

    def blocks(self, load: float) -> tuple[Block, ...]:
        """The waits in consecutive parts of one replay: whole cycles, if there is a cycle."""
        times, waits = self.times, self.waits(load)
        cuts = np.linspace(0, times.size, min(_BLOCKS, times.size // 20) + 1).astype(int)
        if self.slow and self.slow.repeats:
            cycles = round(times[-1] / self.slow.period)
            starts = np.linspace(0, cycles, min(cycles, 2 * _BLOCKS) + 1).round()
            cuts = np.unique(np.searchsorted(times, starts * self.slow.period))
        parts = [slice(*ends) for ends in zip(cuts, cuts[1:], strict=False)]
        return tuple(
            Block(
                float(times[part][0]),
                float(times[part][-1]),
                waits[part].size,
                *statistics(waits[part])[_MEAN_AND_P99].tolist(),
            )
            for part in (parts if len(parts) > 1 else [])
        )


class Simulation:
    """One long run of a chain's arrivals, the same on every call, at the servers of a replay.

    With no schedule, the same run at one server as quick as the whole pool is a control variate:
    the estimate is scaled by that queue's exact value over its simulated one.
    """

    def __init__(self, chain: GapChain, replay: Replay) -> None:
        self._chain, self._replay = chain, replay

    @cached_property
    def _run(self) -> tuple[Replay, int]:
        """The arrivals, and how many of them only warm the servers up."""
        replay, slow, random = self._replay, self._replay.slow, np.random.default_rng(0)
        count = np.clip(_TRACES_SIMULATED * replay.times.size, _FEWEST_SIMULATED, _MOST_SIMULATED)
        count = max(count, 100 * replay.servers, 3.3 * replay.rate * slow.period if slow else 0)
        times = self._chain.draw(int(count), random) / replay.rate
        warm_up = times[-1] / 100
        if slow:
            times = slow.real_times(times)
            periods = times[-1] // slow.period
            times = times[times < max(1, periods) * slow.period]
            warm_up = slow.period * (periods > 1)
        services = replay.services
        if isinstance(services, np.ndarray):
            services = random.choice(services, times.size)
        run = Replay(times, services, replay.rate, replay.servers)
        return run, min(int(np.searchsorted(times, warm_up)), times.size // 2)

    def estimates(self, load: float, exact_if_one: np.ndarray) -> np.ndarray:
        """The statistics of the wait, given those at the one quick server."""
        run, skipped = self._run
        found = statistics(run.waits(load)[skipped:])
        if self._replay.slow:
            return found
        control = statistics(Replay(run.times, run.services, run.rate).waits(load)[skipped:])
        usable = (control > load / run.rate) & np.isfinite(exact_if_one)
        return found * np.where(usable, exact_if_one / np.where(usable, control, 1.0), 1.0)


def trial(
    replay: Replay, load: float, chain: GapChain, exact_if_one: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A `Trial` of the chain at this load. ``exact_if_one`` is on the fitter's clock."""
    mean, p99 = exact_if_one / replay.rate
    found = Simulation(chain, replay).estimates(load, np.array([mean, np.nan, p99]))
    floor = _UNNOTICED * replay.service_time(load)
    found = found[_MEAN_AND_P99] + floor
    wanted = statistics(replay.waits(load))[_MEAN_AND_P99] + floor
    # A pool's wait is about the quick server's less a constant, and so moves faster in proportion.
    above = np.maximum(1, np.array([mean, p99]) / np.maximum(found, wanted))
    return np.log(found / wanted), np.array([1 + np.log(above[0]), above[1]]).clip(max=5)


def check_wait(
    replay: Replay, queue: Queue, simulation: Simulation, load: float, *, tuned: bool
) -> WaitCheck:
    service, service_time = queue.service, replay.service_time(load)
    predicted = np.full(3, np.nan) if replay.slow else _at_one_server(queue, load)
    if not replay.is_plain:
        predicted = simulation.estimates(load, predicted)
    replayed = statistics(replay.waits(load)).tolist()
    poisson = service_time * load * (1 + service.scv) / (2 * (1 - load))
    return WaitCheck(
        load=load,
        service_time=service_time,
        replayed=replayed[0],
        predicted=float(predicted[0]),
        poisson=poisson if replay.is_plain else np.nan,
        tuned=tuned,
        replayed_median=replayed[1],
        predicted_median=float(predicted[1]),
        replayed_p99=replayed[2],
        predicted_p99=float(predicted[2]),
    )


def _at_one_server(queue: Queue, load: float) -> np.ndarray:
    """The solver's statistics. Slower service is quicker arrivals, on another clock."""
    from bmapq.analytic import solve

    factor = load / (queue.arrivals.mean_rate * queue.service.mean)
    quicker = Scaled(queue.arrivals, queue.arrivals.mean_rate * factor)
    solution = solve(Queue(quicker, queue.service))

    def value(name: str) -> float:
        try:
            return factor * solution[name]
        except NoAnswerError:
            return np.nan

    return np.array([value(name) for name in _METRICS])


def check_gaps(sample: Sample, chain: GapChain) -> tuple[GapCheck, ...]:
    """At the gaps' median and higher quantiles, as far as ten longer gaps were seen."""
    points = np.unique(np.quantile(sample.gaps, [0.5, 0.9, 0.99, 0.999])) * (1 + 1e-6)
    longer = np.array([(sample.gaps > point).sum() for point in points])
    return tuple(
        GapCheck(float(point * sample.mean_gap), float(count / sample.gaps.size), float(tail))
        for point, count, tail in zip(points, longer, chain.gap_tail(points), strict=True)
        if count >= 10
    )
