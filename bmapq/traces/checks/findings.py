"""A fitted scenario and the evidence about it, as plain data."""

import math
from dataclasses import dataclass

from bmapq.files import Scenario
from bmapq.model import Arrivals, Queue
from bmapq.model.units import format_time
from bmapq.traces.description import Description
from bmapq.traces.fitter.slow_rate import SlowRate
from bmapq.traces.trace import Trace

TOLERANCE = 0.25
STATISTICS = ("mean", "median", "p99")
NEGLIGIBLE = {"mean": 0.02, "median": 0.25, "p99": 0.1}
"""Differences in the wait, in service times, that are too small to warn of."""


@dataclass(frozen=True)
class WaitCheck:
    """Waits in seconds, with the service times scaled to give this load.

    ``replayed`` and ``predicted`` are the means for the trace and for the model (NaN if the solver
    refused), and ``poisson`` is the Pollaczek-Khinchine formula's (NaN for a pool or a schedule).
    ``tuned`` says whether the fit aimed at this load.
    """

    load: float
    service_time: float
    replayed: float
    predicted: float
    poisson: float
    tuned: bool
    replayed_median: float = math.nan
    predicted_median: float = math.nan
    replayed_p99: float = math.nan
    predicted_p99: float = math.nan

    def pair(self, statistic: str) -> tuple[float, float]:
        """The replayed and the predicted value of one of STATISTICS."""
        ending = "" if statistic == "mean" else f"_{statistic}"
        return getattr(self, f"replayed{ending}"), getattr(self, f"predicted{ending}")

    def error_in(self, statistic: str) -> float:
        """Predicted / replayed - 1."""
        replayed, predicted = self.pair(statistic)
        return predicted / replayed - 1 if replayed > 1e-9 * self.service_time else math.nan

    def parts_in(self, statistic: str) -> bool:
        """Whether the two differ by over 25%, and by more than is negligible."""
        replayed, predicted = self.pair(statistic)
        allowed = max(TOLERANCE * replayed, NEGLIGIBLE[statistic] * self.service_time)
        return not abs(predicted - replayed) <= allowed

    def is_trifling(self, statistic: str) -> bool:
        """Whether the error is large only because the wait is next to nothing."""
        return abs(self.error_in(statistic)) > TOLERANCE and not self.parts_in(statistic)

    @property
    def error(self) -> float:
        return self.error_in("mean")

    @property
    def parts(self) -> bool:
        return self.parts_in("mean")


@dataclass(frozen=True)
class GapCheck:
    """The shares of the gaps that are longer than ``gap`` seconds."""

    gap: float
    observed: float
    predicted: float

    @property
    def parts(self) -> bool:
        """Whether the shares differ by over a factor of two."""
        return not self.observed / 2 <= self.predicted <= 2 * self.observed


@dataclass(frozen=True)
class Block:
    """The replayed mean and p99 wait of those who arrived from ``start`` to ``end``."""

    start: float
    end: float
    arrivals: int
    mean: float
    p99: float


@dataclass(frozen=True)
class Order:
    """A model that was tried. ``misfit`` sums its squared errors in waits, gaps and dispersion."""

    phases: int
    regimes: int
    misfit: float


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The fields of a `Fit`, which describes them."""

    trace: Trace
    description: Description
    scenario: Scenario
    waits: tuple[WaitCheck, ...]
    gaps: tuple[GapCheck, ...]
    orders: tuple[Order, ...]
    notices: tuple[str, ...]
    warnings: tuple[str, ...]
    blocks: tuple[Block, ...] = ()
    slow_rate: SlowRate | None = None
    service_is_assumed: bool = False

    @property
    def queue(self) -> Queue:
        return self.scenario.queue

    @property
    def arrivals(self) -> Arrivals:
        return self.queue.arrivals

    @property
    def own(self) -> WaitCheck | None:
        """The check at the scenario's own load, unless that is an overload."""
        near = (
            each for each in self.waits if math.isclose(each.load, self.queue.load, rel_tol=1e-4)
        )
        return next(near, None)

    @property
    def is_simulated(self) -> bool:
        """Whether the model's waits were simulated, as for a pool or a schedule, or solved."""
        return bool(self.queue.pool_features)

    @property
    def summary(self) -> str:
        """The model in a sentence."""
        phases, largest = self.arrivals.phases, len(self.arrivals.matrices) - 1
        model = f"A MAP with {phases} phases" if phases > 1 else "A Poisson process"
        if largest > 1:
            model = f"A BMAP with {phases} phase{'s' * (phases > 1)} and batches of up to {largest}"
        if slow := self.slow_rate:
            model += (
                f", under a schedule of {slow.factors.size} step{'s' * (slow.factors.size > 1)} "
                f"that repeats every {format_time(slow.period, 3)}"
            )
        count = self.queue.servers.count
        pool = f" on each of {count:,} servers" if count > 1 else ""
        return (
            f"{model}, at load {self.queue.load:.3g}{pool} "
            f"with a mean service time of {format_time(self.queue.service.mean)}."
        )
